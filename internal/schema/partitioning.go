package schema

// PartitionID identifies a leaf partition while others are added and dropped.
// The only leaf of an unpartitioned table or index has id zero.
type PartitionID uint32

// A Method is a way to map values to partitions.
type Method string

// The partitioning methods.
const (
	Hash  Method = "hash"
	Key   Method = "key"
	Range Method = "range"
	List  Method = "list"
)

// A Scheme says how one level of partitioning reads a row.
type Scheme struct {
	Method Method `json:"method"`
	// Expr is the SQL expression of HASH, RANGE and LIST. It is empty for KEY,
	// RANGE COLUMNS and LIST COLUMNS, which use Columns as they are.
	Expr string `json:"expr,omitempty"`
	// Columns are the columns that the level reads, whether through Expr or not.
	Columns []ColumnID `json:"columns"`
}

// A Partitioning divides a table or a global index in one or two levels.
type Partitioning struct {
	By    Scheme  `json:"by"`
	SubBy *Scheme `json:"sub_by,omitempty"`
	// Template, if any, gave every partition its subpartitions and gives them to new ones.
	Template []Partition `json:"template,omitempty"`
	// Partitions always spell out their subpartitions, template or not.
	Partitions []Partition `json:"partitions"`
}

// MaxValue is the bound above every value.
const MaxValue = "MAXVALUE"

// A Partition is a partition or a subpartition. Bounds and values are SQL literals.
type Partition struct {
	// ID is set on leaves only.
	ID       PartitionID `json:"id,omitempty"`
	Name     string      `json:"name"`
	LessThan []string    `json:"less_than,omitempty"`
	In       [][]string  `json:"in,omitempty"`
	Default  bool        `json:"default,omitempty"`
	Subs     []Partition `json:"subs,omitempty"`
}

// A Leaf is a partition that holds rows, and so has a tablet.
type Leaf struct {
	ID                      PartitionID
	Partition, Subpartition string
	// First and Second are the leaf's positions in the two levels.
	First, Second int
}

// Leaves lists the leaves in definition order. Elsewhere a leaf's position in
// this list is called its ordinal. A nil partitioning has one unnamed leaf.
func (p *Partitioning) Leaves() []Leaf {
	if p == nil {
		return []Leaf{{}}
	}
	var leaves []Leaf
	for i, part := range p.Partitions {
		if p.SubBy == nil {
			leaves = append(leaves, Leaf{ID: part.ID, Partition: part.Name, First: i})
		}
		for j, sub := range part.Subs {
			leaves = append(leaves, Leaf{ID: sub.ID, Partition: part.Name, Subpartition: sub.Name, First: i, Second: j})
		}
	}
	return leaves
}
