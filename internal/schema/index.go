package schema

import (
	"encoding/binary"
	"errors"
	"slices"
	"strings"

	"github.com/shoaldb/shoal/internal/problem"
)

// CodeDuplicateKey is the code of the problem that Duplicate returns.
const CodeDuplicateKey = "duplicate_key"

// ErrPartitionGone is what Locate returns for an entry of a global index whose
// row went away with its partition. Such an entry counts as absent.
var ErrPartitionGone = errors.New("the index entry belongs to a partition that no longer exists")

type index struct {
	name     string
	columns  []*column
	prefixes []int
	unique   bool
	// partitioner is the table's own for the primary and for local indexes.
	partitioner *partitioner
	// virtual is set if an entry cannot be made without computing a column.
	virtual bool
}

// An Entry is what one row contributes to one index.
//
// The Value of a secondary entry is two uvarints, the PartitionID of the row and
// the offset in Key of its primary key. Where that is zero, the primary key follows.
type Entry struct {
	// Leaf is an ordinal in PartitioningOf(index).Leaves().
	Leaf       int
	Key, Value []byte
	// Unique is set if no other row may have this Key.
	Unique bool

	// buffer backs a secondary Value. Value itself may be the caller's row.
	buffer []byte
}

func (c *Codec) compileIndexes() error {
	t := c.table
	if len(t.PrimaryKey) == 0 {
		return invalid(1173, "invalid_key", "table '%s' has neither a primary key nor a hidden one", t.Name)
	}
	tablePartitioner, err := c.compilePartitioning(t.Partitioning)
	if err != nil {
		return err
	}
	primary := Index{Name: "PRIMARY", Unique: true}
	for _, id := range t.PrimaryKey {
		primary.Columns = append(primary.Columns, IndexColumn{ID: id})
	}
	for _, def := range append([]Index{primary}, t.Indexes...) {
		ix := &index{name: def.Name, unique: def.Unique, partitioner: tablePartitioner}
		if def.Global {
			if ix.partitioner, err = c.compilePartitioning(def.Partitioning); err != nil {
				return problem.Within("index '"+def.Name+"'", err)
			}
		}
		if err := c.compileKey(ix, def); err != nil {
			return err
		}
		c.indexes[def.ID] = ix
	}
	c.primary = c.indexes[Primary]
	if slices.ContainsFunc(c.primary.columns, (*column).Virtual) {
		return invalid(3106, "invalid_key", "a virtual column cannot be part of the primary key; make it STORED")
	}
	return nil
}

func (c *Codec) compileKey(ix *index, def Index) error {
	for _, part := range def.Columns {
		pos := c.table.Position(part.ID)
		if pos < 0 {
			return invalid(1072, codeUnknownColumn, "key '%s' has a column that is not in the table", def.Name)
		}
		col := &c.columns[pos]
		if col.class == classJSON {
			return invalid(3152, "invalid_key", "JSON column '%s' cannot be in a key; index a generated column instead", col.Name)
		}
		if part.Prefix > 0 && col.class != classText && col.class != classBytes {
			return invalid(1089, "invalid_key", "key '%s' takes a prefix of column '%s', which is not a string", def.Name, col.Name)
		}
		ix.columns, ix.prefixes = append(ix.columns, col), append(ix.prefixes, part.Prefix)
	}
	// Uniqueness is checked within a leaf, so equal keys must meet in one.
	if def.Unique && (def.ID != Primary || !c.table.Keyless()) {
		for _, col := range ix.partitioner.columns {
			if !slices.Contains(def.Columns, IndexColumn{ID: col.ID}) {
				return invalid(1503, "key_lacks_partition_column",
					"key '%s' must include partitioning column '%s'; only a global index need not follow the table's partitioning", def.Name, col.Name)
			}
		}
	}
	ix.virtual = slices.ContainsFunc(slices.Concat(ix.columns, ix.partitioner.columns), (*column).Virtual)
	return nil
}

func (c *Codec) index(id IndexID) (*index, error) {
	if id == Primary {
		return c.primary, nil
	}
	if ix := c.indexes[id]; ix != nil {
		return ix, nil
	}
	return nil, problem.NotFound("unknown_index", "table '%s' has no index %d", c.table.Name, id).WithErrno(1176)
}

// Entry sets e to the entry of an encoded row in an index, reusing e's buffers. For
// Primary, e.Value is value itself. Unless a column or a partitioning expression
// must be computed, it does not allocate.
func (c *Codec) Entry(id IndexID, value []byte, e *Entry) error {
	ix, err := c.index(id)
	if err != nil {
		return err
	}
	if value == nil {
		return corrupt("it is empty")
	}
	src := source{value: value}
	if ix.virtual || c.primary.virtual {
		if src.row, err = c.Decode(value); err != nil {
			return err
		}
	}
	if e.Leaf, err = ix.partitioner.leaf(src, &e.Key); err != nil {
		return err
	}
	rowLeaf := e.Leaf
	if ix.partitioner != c.primary.partitioner {
		if rowLeaf, err = c.primary.partitioner.leaf(src, &e.Key); err != nil {
			return err
		}
	}
	var hasNull bool
	if e.Key, hasNull, err = ix.appendKey(e.Key[:0], src); err != nil {
		return err
	}
	if id == Primary {
		e.Value, e.Unique = value, true
		return nil
	}
	e.Unique = ix.unique && !hasNull
	e.buffer = binary.AppendUvarint(e.buffer[:0], uint64(c.primary.partitioner.ids[rowLeaf]))
	if e.Unique {
		e.buffer, _, err = c.primary.appendKey(append(e.buffer, 0), src)
	} else {
		e.buffer = binary.AppendUvarint(e.buffer, uint64(len(e.Key)))
		e.Key, _, err = c.primary.appendKey(e.Key, src)
	}
	e.Value = e.buffer
	return err
}

func (ix *index) appendKey(dst []byte, src source) (_ []byte, hasNull bool, _ error) {
	start := len(dst)
	for i, col := range ix.columns {
		f, err := src.field(col)
		if err != nil {
			return dst, false, err
		}
		hasNull = hasNull || f == nil
		dst = col.appendKey(dst, f, ix.prefixes[i])
	}
	if size := len(dst) - start; size > MaxKeySize && !ix.columns[0].Hidden {
		return dst, false, invalid(1071, "key_too_long", "a value of key '%s' takes %d bytes, more than the limit of %d", ix.name, size, MaxKeySize)
	}
	return dst, hasNull, nil
}

// Locate returns where the row of a secondary entry is: the ordinal of its leaf in
// the table, and its primary key, which aliases key or value.
func (c *Codec) Locate(id IndexID, key, value []byte) (leaf int, primaryKey []byte, err error) {
	partition, n := uvarint(value)
	offset, m := uvarint(value[max(n, 0):])
	if n <= 0 || m <= 0 || offset >= uint64(len(key)) {
		return 0, nil, corrupt("an entry of index %d of table '%s' does not name a row", id, c.table.Name)
	}
	if primaryKey = key[offset:]; offset == 0 {
		primaryKey = value[n+m:]
	}
	leaf, ok := c.primary.partitioner.ordinals[PartitionID(partition)]
	if !ok {
		return -1, primaryKey, ErrPartitionGone
	}
	return leaf, primaryKey, nil
}

// Key appends the key prefix shared by the entries whose leading columns have the
// given values. With every column of a unique index and no NULL, it is a whole key.
func (c *Codec) Key(dst []byte, id IndexID, values []any) ([]byte, error) {
	ix, err := c.index(id)
	if err != nil {
		return nil, err
	}
	if len(values) > len(ix.columns) {
		return nil, invalid(1136, "column_count", "key '%s' has %d columns, not %d", ix.name, len(ix.columns), len(values))
	}
	for i, v := range values {
		f, err := ix.columns[i].fieldOf(v)
		if err != nil {
			return nil, err
		}
		dst = ix.columns[i].appendKey(dst, f, ix.prefixes[i])
	}
	return dst, nil
}

// LeafOf returns the ordinal of the leaf of an index that row belongs in. It reads
// only the partitioning columns of row.
func (c *Codec) LeafOf(id IndexID, row Row) (int, error) {
	ix, err := c.index(id)
	if err != nil {
		return 0, err
	}
	if len(row) != len(c.columns) {
		return 0, c.wrongWidth(row)
	}
	return ix.partitioner.leaf(source{row: row}, new([]byte))
}

// Duplicate returns the problem of a row whose key in an index is taken.
func (c *Codec) Duplicate(id IndexID, value []byte) error {
	ix, err := c.index(id)
	if err != nil {
		return err
	}
	row, err := c.Decode(value)
	if err != nil {
		return err
	}
	values := make([]string, len(ix.columns))
	for i, col := range ix.columns {
		values[i] = abridge(col.Text(row[col.pos]))
	}
	return problem.Conflict(CodeDuplicateKey, "Duplicate entry '%s' for key '%s'", strings.Join(values, "-"), ix.name).WithErrno(1062)
}
