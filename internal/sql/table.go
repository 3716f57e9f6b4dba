package sql

import (
	"slices"

	gms "github.com/dolthub/go-mysql-server/sql"

	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/txn"
)

// A table is one mention of a table in a statement.
//
// Only a statement that writes sees the hidden key of a keyless table, with which it
// finds each row again at no cost. And only one that does not sees CHECKs and foreign
// keys, for information_schema: enforcing them is the editor's work, not the engine's.
type table struct {
	withoutDDL
	*shape
	st *statement
	// rows is nil if the table is only described.
	rows *txn.Table
	// inTrigger makes scans see what the statement has written so far.
	inTrigger bool
	// updated makes the schema bytewise, so that the engine notices 'a' becoming 'A'.
	updated bool

	// projected are the names of the wanted columns and wanted their positions; nil for all.
	projected []string
	wanted    []int
	// named holds the table's leaves that a PARTITION clause allows, and pruned the
	// scanned index's leaves that the filter does.
	named, pruned leafSet
}

var (
	_ gms.ProjectedTable     = (*table)(nil)
	_ gms.ForeignKeyTable    = (*table)(nil)
	_ gms.CheckTable         = (*table)(nil)
	_ gms.PrimaryKeyTable    = (*table)(nil)
	_ gms.AutoIncrementTable = (*table)(nil)
	_ gms.StatisticsTable    = (*table)(nil)
	_ gms.ReplaceableTable   = (*table)(nil)
)

// assumedRows is every table's size to the planner, for want of statistics. It is
// large, so that the planner prefers an index wherever one fits.
const assumedRows = 100_000

func (t *table) Name() string                                 { return t.def.Name }
func (t *table) String() string                               { return t.def.Name }
func (t *table) Database() string                             { return t.meta.Database }
func (t *table) Comment() string                              { return t.def.Options.Comment }
func (t *table) Collation() gms.CollationID                   { return t.def.Options.Collation.SQL() }
func (t *table) Projections() []string                        { return t.projected }
func (t *table) GetIndexes(*gms.Context) ([]gms.Index, error) { return slices.Clone(t.indexes), nil }
func (*table) DataLength(*gms.Context) (uint64, error)        { return 0, nil }

// PreciseMatch keeps the filter above an index scan, where pruning finds it.
func (*table) PreciseMatch() bool { return false }

func (t *table) RowCount(*gms.Context) (rows uint64, exact bool, _ error) {
	if t.rows == nil {
		return 0, false, nil // SHOW TABLE STATUS must not present the assumption as a count
	}
	return assumedRows, false, nil
}

func (t *table) width() int {
	if t.st.writes && t.rows != nil {
		return len(t.columns)
	}
	return t.visible
}

func (t *table) Schema(*gms.Context) gms.Schema {
	all := t.columns
	if t.updated {
		all = t.bytewise
	}
	if t.projected == nil {
		return all[:t.width():t.width()]
	}
	columns := make(gms.Schema, len(t.wanted))
	for i, pos := range t.wanted {
		columns[i] = all[pos]
	}
	return columns
}

func (t *table) PrimaryKeySchema(*gms.Context) gms.PrimaryKeySchema {
	columns := t.columns[:t.width():t.width()]
	if t.key[0] >= len(columns) {
		return gms.PrimaryKeySchema{Schema: columns}
	}
	return gms.PrimaryKeySchema{Schema: columns, PkOrdinals: t.key}
}

func (t *table) WithProjections(_ *gms.Context, names []string) (gms.Table, error) {
	narrow := *t
	narrow.projected, narrow.wanted = append([]string{}, names...), make([]int, len(names))
	for i, name := range names {
		if narrow.wanted[i] = t.position(name); narrow.wanted[i] < 0 {
			return nil, gms.ErrTableColumnNotFound.New(t.Name(), name)
		}
	}
	return &narrow, nil
}

// An access is what the engine calls a partition: one whole scan, of an index if lookup names one.
type access struct{ lookup gms.IndexLookup }

func (access) Key() []byte { return nil }

func (*table) Partitions(*gms.Context) (gms.PartitionIter, error) {
	return gms.PartitionsToPartitionIter(access{}), nil
}

func (t *table) IndexedAccess(*gms.Context, gms.IndexLookup) gms.IndexedTable { return t }

func (*table) LookupPartitions(_ *gms.Context, lookup gms.IndexLookup) (gms.PartitionIter, error) {
	return gms.PartitionsToPartitionIter(access{lookup}), nil
}

func (t *table) PartitionRows(ctx *gms.Context, p gms.Partition) (_ gms.RowIter, err error) {
	if t.rows == nil {
		// SHOW … WHERE may have a subquery.
		opened := *t
		if opened.rows, err = t.st.open(t.meta.Database, t.Name()); err != nil {
			return nil, err
		}
		if t = &opened; t.rows.Meta() != t.meta {
			return nil, errTableChanged(t.meta)
		}
	}
	return t.scan(ctx, p.(access).lookup)
}

func (t *table) GetChecks(*gms.Context) (checks []gms.CheckDefinition, _ error) {
	for _, c := range t.def.Checks {
		if t.rows == nil {
			checks = append(checks, gms.CheckDefinition{Name: c.Name, CheckExpression: c.Expr, Enforced: !c.NotEnforced})
		}
	}
	return checks, nil
}

func (t *table) GetDeclaredForeignKeys(*gms.Context) (keys []gms.ForeignKeyConstraint, _ error) {
	for _, fk := range t.def.ForeignKeys {
		if t.rows == nil {
			keys = append(keys, gms.ForeignKeyConstraint{
				Name: fk.Name, Database: t.meta.Database, Table: t.Name(), Columns: columnNames(t.def, fk.Columns),
				ParentDatabase: fk.ParentDatabase, ParentTable: fk.ParentTable, ParentColumns: fk.ParentColumns,
				OnDelete: engineAction(fk.OnDelete), OnUpdate: engineAction(fk.OnUpdate), IsResolved: true,
			})
		}
	}
	return keys, nil
}

func (*table) GetReferencedForeignKeys(*gms.Context) ([]gms.ForeignKeyConstraint, error) {
	return nil, nil
}

func engineAction(action string) gms.ForeignKeyReferentialAction {
	if action == "" {
		return gms.ForeignKeyReferentialAction_DefaultAction
	}
	return gms.ForeignKeyReferentialAction(action)
}

func columnNames(def *schema.Table, ids []schema.ColumnID) []string {
	names := make([]string, len(ids))
	for i, id := range ids {
		names[i] = def.Columns[def.Position(id)].Name
	}
	return names
}
