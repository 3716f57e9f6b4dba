package define

import (
	"slices"
	"strings"

	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/schema"
)

// keepDependents refuses to take a column from an object that outlives the
// statement. It runs after the drops and before the additions, so every object
// that it sees is an old one.
func (d *draft) keepDependents(clauses []grammar.AlterClause) error {
	t := d.Table
	var err error
	keep := func(ids []schema.ColumnID, byName bool, errno int, object string) {
		for _, id := range ids {
			if err == nil {
				err = d.keepColumn(id, byName, errno, object)
			}
		}
	}
	keepExpr := func(expr string, errno int, object string) {
		if err == nil {
			var ids []schema.ColumnID
			ids, err = schema.ExprColumns(d.old, expr)
			keep(ids, true, errno, object)
		}
	}
	keepPartitioning := func(p *schema.Partitioning, object string) {
		for _, scheme := range schemes(p) {
			if keep(scheme.Columns, scheme.Expr != "", 3855, object); err == nil {
				err = d.keepTypes(scheme.Columns, object)
			}
		}
	}
	if !slices.ContainsFunc(clauses, replacesPartitioning) {
		keepPartitioning(t.Partitioning, "the table's partitioning")
	}
	for _, key := range t.ForeignKeys {
		keep(key.Columns, false, 1828, "foreign key "+key.Name)
	}
	keep(t.PrimaryKey, false, 1072, "the primary key")
	for _, index := range t.Indexes {
		keep(keyColumns(index), false, 1072, "index "+index.Name)
		keepPartitioning(index.Partitioning, "the partitioning of index "+index.Name)
	}
	for _, c := range t.Columns {
		if c.Generated != "" && !d.redefined[c.ID] {
			keepExpr(c.Generated, 3108, "generated column "+c.Name)
		}
	}
	for _, check := range t.Checks {
		keepExpr(check.Expr, 3959, "CHECK "+check.Name)
	}
	if err != nil {
		return err
	}
	return d.keepTriggers()
}

func replacesPartitioning(clause grammar.AlterClause) bool {
	switch clause.(type) {
	case *grammar.Repartition, *grammar.RemovePartitioning:
		return true
	}
	return false
}

// keepColumn refuses the loss of a column and, where object knows it by name, of its name.
func (d *draft) keepColumn(id schema.ColumnID, byName bool, errno int, object string) error {
	before, after := columnByID(d.old, id), columnByID(d.Table, id)
	switch {
	case after == nil:
		return breaks(errno, "cannot drop column %s: %s depends on it; drop or change that first", before.Name, object)
	case byName && !strings.EqualFold(before.Name, after.Name):
		return breaks(errno, "cannot rename column %s: %s depends on it; drop or change that first", before.Name, object)
	}
	return nil
}

func (d *draft) keepTypes(ids []schema.ColumnID, object string) error {
	for _, id := range ids {
		if before, after := columnByID(d.old, id), columnByID(d.Table, id); !sameFamily(before.Type, after.Type) {
			return breaks(3855, "cannot change column %s from %s to %s: %s depends on it; partition anew in the same statement",
				before.Name, before.Type, after.Type, object)
		}
	}
	return nil
}
