package define

import (
	"encoding/json"
	"strings"

	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/schema"
)

// A TableShape is a table as the REST API reads and writes it. In a request, a
// list or a partitioning that is left out means none, while an option that is
// left out keeps its value. Triggers are not part of it, and are left as they are.
type TableShape struct {
	Columns     []ColumnShape     `json:"columns" doc:"The columns, in order."`
	PrimaryKey  []string          `json:"primary_key" required:"false" doc:"The columns of the primary key; none for a keyless table."`
	Indexes     []IndexShape      `json:"indexes" required:"false" doc:"The secondary indexes."`
	PartitionBy string            `json:"partition_by" required:"false" example:"HASH(id) PARTITIONS 8" doc:"What follows PARTITION BY in SQL; empty for one partition."`
	Checks      []CheckShape      `json:"checks" required:"false" doc:"The CHECK constraints."`
	ForeignKeys []ForeignKeyShape `json:"foreign_keys" required:"false" doc:"The foreign keys of which this table is the child."`
	Options     OptionsShape      `json:"options" required:"false" doc:"The table options. One that is left out keeps its value."`
}

// A ColumnShape is a column of a TableShape.
type ColumnShape struct {
	Name              string          `json:"name" doc:"The column's name."`
	Type              string          `json:"type" example:"varchar(64)" doc:"The type as in SQL, with CHARACTER SET and COLLATE where they differ from the table's."`
	Nullable          *bool           `json:"nullable" required:"false" doc:"Whether NULL is allowed. By default it is, except in the primary key and an auto-increment column."`
	Default           json.RawMessage `json:"default" required:"false" doc:"The default value, written as in a row; null for none."`
	DefaultExpression string          `json:"default_expression" required:"false" doc:"In place of default: CURRENT_TIMESTAMP or another SQL expression."`
	OnUpdate          string          `json:"on_update" required:"false" doc:"CURRENT_TIMESTAMP, to stamp the column whenever the row changes."`
	AutoIncrement     bool            `json:"auto_increment" required:"false" doc:"Whether the table's sequence fills the column."`
	Generated         string          `json:"generated" required:"false" doc:"The SQL expression that computes the column from others."`
	Stored            bool            `json:"stored" required:"false" doc:"Whether a generated column is stored rather than computed on reading."`
	Comment           string          `json:"comment" required:"false" doc:"Free text."`
	RenamedFrom       *string         `json:"renamed_from" required:"false" doc:"The column's former name, so that its values are kept. Ignored once the rename is done."`
}

// An IndexShape is a secondary index of a TableShape.
type IndexShape struct {
	Name        string   `json:"name" required:"false" doc:"The index's name; by default that of its first column."`
	Columns     []string `json:"columns" doc:"The key's columns. Write name(10) for a prefix of 10."`
	Unique      bool     `json:"unique" required:"false" doc:"Whether two rows may not share a key."`
	Global      bool     `json:"global" required:"false" doc:"Whether the index has its own tablets rather than living in the table's."`
	PartitionBy string   `json:"partition_by" required:"false" doc:"For a global index, what follows PARTITION BY in SQL."`
	Comment     string   `json:"comment" required:"false" doc:"Free text."`
}

// A CheckShape is a CHECK constraint of a TableShape.
type CheckShape struct {
	Name       string `json:"name" required:"false" doc:"The constraint's name; by default TABLE_chk_N."`
	Expression string `json:"expression" doc:"The SQL condition that no row may make false."`
	Enforced   *bool  `json:"enforced" required:"false" doc:"Whether rows are held to it. By default they are."`
}

// A ForeignKeyShape is a foreign key of a TableShape.
type ForeignKeyShape struct {
	Name           string   `json:"name" required:"false" doc:"The constraint's name; by default TABLE_ibfk_N."`
	Columns        []string `json:"columns" doc:"The columns of this table."`
	ParentDatabase string   `json:"parent_database" required:"false" doc:"The parent's database; by default this table's."`
	ParentTable    string   `json:"parent_table" doc:"The table referred to."`
	ParentColumns  []string `json:"parent_columns" doc:"The columns referred to."`
	OnDelete       string   `json:"on_delete" required:"false" doc:"RESTRICT (the default), CASCADE, SET NULL or NO ACTION."`
	OnUpdate       string   `json:"on_update" required:"false" doc:"RESTRICT (the default), CASCADE, SET NULL or NO ACTION."`
}

// An OptionsShape holds the options of a TableShape.
type OptionsShape struct {
	Collation           *string `json:"collation" required:"false" doc:"The collation of text columns whose type names none."`
	Compression         *string `json:"compression" required:"false" doc:"none, snappy or zstd."`
	ProgressiveMergeNum *int    `json:"progressive_merge_num" required:"false" doc:"The major compactions over which old macroblocks are rewritten; 0 means 100."`
	AutoIncrement       *uint64 `json:"auto_increment" required:"false" doc:"The least value that the table's sequence hands out."`
	DuplicateScope      *string `json:"duplicate_scope" required:"false" doc:"cluster for a table replicated to every unit, else none."`
	TableGroup          *string `json:"table_group" required:"false" doc:"The table's group; empty for none."`
	Comment             *string `json:"comment" required:"false" doc:"Free text."`
}

// ShapeOf describes a table. Putting the result back changes nothing.
func ShapeOf(t *schema.Table) TableShape {
	shape := TableShape{
		Columns:     mapped(t.Columns[:endOfColumns(t)], func(c schema.Column) ColumnShape { return columnShape(t, c) }),
		PrimaryKey:  []string{},
		PartitionBy: oneLine.partitioning(t, t.Partitioning),
		Options:     optionsShape(t.Options),
		Indexes: mapped(t.Indexes, func(index schema.Index) IndexShape {
			return IndexShape{
				Name: index.Name, Unique: index.Unique, Global: index.Global, Comment: index.Comment,
				PartitionBy: oneLine.partitioning(t, index.Partitioning),
				Columns:     mapped(index.Columns, func(c schema.IndexColumn) string { return withPrefix(columnByID(t, c.ID).Name, c.Prefix) }),
			}
		}),
		Checks: mapped(t.Checks, func(check schema.Check) CheckShape {
			return CheckShape{Name: check.Name, Expression: check.Expr, Enforced: new(!check.NotEnforced)}
		}),
		ForeignKeys: mapped(t.ForeignKeys, func(key schema.ForeignKey) ForeignKeyShape {
			return ForeignKeyShape{
				Name: key.Name, Columns: columnNames(t, key.Columns), OnDelete: key.OnDelete, OnUpdate: key.OnUpdate,
				ParentDatabase: key.ParentDatabase, ParentTable: key.ParentTable, ParentColumns: mapped(key.ParentColumns, verbatim),
			}
		}),
	}
	if !t.Keyless() {
		shape.PrimaryKey = columnNames(t, t.PrimaryKey)
	}
	return shape
}

func columnShape(t *schema.Table, c schema.Column) ColumnShape {
	shape := ColumnShape{
		Name: c.Name, Type: typeText(c.Type, t.Options.Collation), Nullable: new(c.Nullable), Default: json.RawMessage("null"),
		OnUpdate: c.OnUpdate, AutoIncrement: c.AutoIncrement, Generated: c.Generated, Stored: c.Stored, Comment: c.Comment,
	}
	if c.Type.IsInteger() && c.Type.Length == 0 {
		shape.Type = string(c.Type.Kind) + shape.Type[strings.Index(shape.Type, ")")+1:] // without the display width
	}
	if shape.DefaultExpression = c.Default; strings.HasSuffix(c.Default, "'") {
		if value, err := literalValue(&c, grammar.Term(c.Default)); err == nil {
			if raw := c.AppendJSON(nil, value); string(raw) != "null" {
				shape.Default, shape.DefaultExpression = raw, ""
			}
		}
	}
	return shape
}

func optionsShape(o schema.Options) OptionsShape {
	scope := "none"
	if o.Duplicated {
		scope = "cluster"
	}
	return OptionsShape{
		Collation: new(string(o.Collation)), Compression: new(o.Compression), ProgressiveMergeNum: new(o.ProgressiveMergeNum),
		AutoIncrement: new(max(o.AutoIncrement, 1)), DuplicateScope: &scope, TableGroup: new(o.TableGroup), Comment: new(o.Comment),
	}
}
