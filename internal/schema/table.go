// Package schema defines tables and turns their rows into bytes: types,
// collations, row and key codecs, and the partition function.
//
// Definitions are stored in the catalog as JSON, so field tags are a stored
// format. A definition is immutable once published; change a Clone.
package schema

// ColumnID identifies a column for the life of its table, across renames and rewrites.
type ColumnID uint32

// IndexID identifies an index for the life of its table. It is never reused.
type IndexID uint32

// Primary is the index that holds the rows themselves.
const Primary IndexID = 0

// A Row holds one value per column of a Table, in order and including a hidden
// key. Values have the SQL engine's Go types; nil is NULL.
type Row []any

// A Table is a table's logical definition. It says nothing about placement.
type Table struct {
	Name string `json:"name"`
	// Version rises whenever Columns change. Each stored row carries it.
	Version uint32   `json:"version"`
	Columns []Column `json:"columns"`
	// PrimaryKey is never empty: a keyless table has a hidden last column as its key.
	PrimaryKey   []ColumnID    `json:"primary_key"`
	Indexes      []Index       `json:"indexes,omitempty"`
	Partitioning *Partitioning `json:"partitioning,omitempty"`
	Checks       []Check       `json:"checks,omitempty"`
	ForeignKeys  []ForeignKey  `json:"foreign_keys,omitempty"`
	Triggers     []Trigger     `json:"triggers,omitempty"`
	Options      Options       `json:"options"`

	// The highest ids ever used in this table.
	LastColumn    ColumnID    `json:"last_column"`
	LastIndex     IndexID     `json:"last_index"`
	LastPartition PartitionID `json:"last_partition"`
}

// A Column is one column of a table. Expressions are SQL text.
type Column struct {
	ID       ColumnID `json:"id"`
	Name     string   `json:"name"`
	Type     Type     `json:"type"`
	Nullable bool     `json:"nullable,omitempty"`
	// Default is a literal, CURRENT_TIMESTAMP or a parenthesized expression; empty for none.
	Default       string `json:"default,omitempty"`
	OnUpdate      string `json:"on_update,omitempty"`
	AutoIncrement bool   `json:"auto_increment,omitempty"`
	// Generated is the expression of a generated column, which is virtual unless Stored.
	Generated string `json:"generated,omitempty"`
	Stored    bool   `json:"stored,omitempty"`
	// Hidden marks the key of a keyless table: a binary string that users never see.
	Hidden  bool   `json:"hidden,omitempty"`
	Comment string `json:"comment,omitempty"`
	// Missing is the encoded value of this column in rows written before it was
	// added; nil is NULL. It never changes, whatever happens to Default.
	Missing []byte `json:"missing,omitempty"`
}

// An Index is a secondary index. A local one is partitioned like its table.
type Index struct {
	ID      IndexID       `json:"id"`
	Name    string        `json:"name"`
	Columns []IndexColumn `json:"columns"`
	Unique  bool          `json:"unique,omitempty"`
	Global  bool          `json:"global,omitempty"`
	// Partitioning is set for a partitioned global index only.
	Partitioning *Partitioning `json:"partitioning,omitempty"`
	Comment      string        `json:"comment,omitempty"`
}

// An IndexColumn is one part of an index key.
type IndexColumn struct {
	ID ColumnID `json:"id"`
	// Prefix, if positive, indexes only that many leading characters or bytes.
	Prefix int `json:"prefix,omitempty"`
}

// A Check is a CHECK constraint.
type Check struct {
	Name        string `json:"name"`
	Expr        string `json:"expr"`
	NotEnforced bool   `json:"not_enforced,omitempty"`
}

// A ForeignKey names its parent, because a dump may declare it before the parent exists.
type ForeignKey struct {
	Name           string     `json:"name"`
	Columns        []ColumnID `json:"columns"`
	ParentDatabase string     `json:"parent_database"`
	ParentTable    string     `json:"parent_table"`
	ParentColumns  []string   `json:"parent_columns"`
	// OnDelete and OnUpdate are RESTRICT, CASCADE, SET NULL, NO ACTION or empty.
	OnDelete string `json:"on_delete,omitempty"`
	OnUpdate string `json:"on_update,omitempty"`
}

// A Trigger is kept as its CREATE TRIGGER statement.
type Trigger struct {
	Name      string `json:"name"`
	Statement string `json:"statement"`
}

// Options are the table options that have an effect.
type Options struct {
	// Collation is the default for new text columns; it implies the character set.
	Collation Collation `json:"collation"`
	// Compression of the baseline: none, snappy or zstd.
	Compression string `json:"compression"`
	// ProgressiveMergeNum is the number of major compactions over which old
	// macroblocks are rewritten; zero means 100.
	ProgressiveMergeNum int `json:"progressive_merge_num,omitempty"`
	// AutoIncrement is the least value that the table's sequence hands out.
	AutoIncrement uint64 `json:"auto_increment,omitempty"`
	// Duplicated is DUPLICATE_SCOPE = 'cluster'.
	Duplicated bool   `json:"duplicated,omitempty"`
	TableGroup string `json:"table_group,omitempty"`
	Comment    string `json:"comment,omitempty"`
}
