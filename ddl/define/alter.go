package define

import (
	"cmp"
	"slices"
	"strings"

	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
)

// Alter applies the clauses of one ALTER TABLE to a table of a database.
//
// As in MySQL, clauses take effect together: what is dropped, changed or renamed
// is named as it was, and what is added may refer to the new names. Alter sees one
// table only; foreign keys between tables are for CheckReference and FollowParent.
func Alter(old *schema.Table, database string, clauses []grammar.AlterClause) (*Change, error) {
	d := newDraft(database, old, old.Clone())
	each := func(apply func(grammar.AlterClause) error) func() error {
		return func() error {
			for _, clause := range clauses {
				if err := apply(clause); err != nil {
					return err
				}
			}
			return nil
		}
	}
	var options []grammar.Option
	for _, clause := range clauses {
		if set, ok := clause.(*grammar.SetOption); ok {
			options = append(options, set.Option)
		}
	}
	err := firstError(
		each(d.alterTable), func() error { return d.setOptions(options) },
		each(d.drop), each(d.alterColumn), d.checkColumnNames, each(d.place),
		each(d.renameIndex), each(d.alterConstraint),
		func() error { return d.keepDependents(clauses) },
		d.addConstraints, each(d.alterPartitions), d.finish, d.classify)
	if err != nil {
		return nil, err
	}
	return &d.Change, nil
}

func (d *draft) alterTable(clause grammar.AlterClause) error {
	switch c := clause.(type) {
	case *grammar.RenameTo:
		if c.Table.Database != "" && c.Table.Database != d.Database && len(d.Table.Triggers) > 0 {
			return breaks(1435, "table %s cannot move to another database while it has the trigger %s", d.old.Name, d.Table.Triggers[0].Name)
		}
		d.Table.Name, d.Database = c.Table.Name, cmp.Or(c.Table.Database, d.Database)
	case *grammar.ToggleKeys:
		d.warn("%s has no effect: indexes are always kept up to date", c.Action)
	case *grammar.ConvertCharset:
		collation, err := resolveCollation(c.Charset, c.Collation, d.Table.Options.Collation)
		if err != nil {
			return err
		}
		d.Table.Options.Collation = collation
		for i := range d.Table.Columns {
			if column := &d.Table.Columns[i]; hasCharset(column.Type) {
				column.Type = collated(column.Type, collation)
			}
		}
	}
	return nil
}

func (d *draft) drop(clause grammar.AlterClause) error {
	t := d.Table
	switch c := clause.(type) {
	case *grammar.DropColumn:
		found := findColumn(t, c.Name) != nil
		if found {
			t.Columns, _ = without(t.Columns, c.Name, columnName)
		}
		return d.dropped(found, c.IfExists, "column", c.Name)
	case *grammar.DropConstraint:
		isIndex, isAny := c.Kind == "INDEX" || c.Kind == "KEY", c.Kind == "CONSTRAINT"
		if c.Primary || (isIndex || isAny) && strings.EqualFold(c.Name, "PRIMARY") {
			found := len(t.PrimaryKey) > 0 && !d.old.Keyless()
			if found {
				t.PrimaryKey = nil
				d.needs(Rewrite)
			}
			return d.dropped(found, c.IfExists, "key", "PRIMARY")
		}
		found := false
		if isAny || c.Kind == "CHECK" {
			t.Checks, found = without(t.Checks, c.Name, checkName)
		}
		if !found && (isAny || c.Kind == "FOREIGN KEY") {
			t.ForeignKeys, found = without(t.ForeignKeys, c.Name, foreignKeyName)
		}
		if i := named(t.Indexes, c.Name, indexName); !found && i >= 0 && (isIndex || isAny && t.Indexes[i].Unique) {
			t.Indexes, found = without(t.Indexes, c.Name, indexName)
		}
		return d.dropped(found, c.IfExists, strings.ToLower(string(c.Kind)), c.Name)
	}
	return nil
}

func (d *draft) dropped(found, ifExists bool, kind, name string) error {
	switch {
	case found:
	case ifExists:
		d.warn("table %s has no %s %s", d.old.Name, kind, name)
	default:
		return refuse(1091, "cannot_drop", "cannot drop %s %s: table %s has none of that name", kind, name, d.old.Name)
	}
	return nil
}

// without removes the item with a name, and reports whether there was one.
func without[T any](items []T, name string, nameOf func(T) string) ([]T, bool) {
	i := named(items, name, nameOf)
	if i < 0 {
		return items, false
	}
	return slices.Delete(items, i, i+1), true
}

func (d *draft) alterColumn(clause grammar.AlterClause) error {
	switch c := clause.(type) {
	case *grammar.AddColumns:
		for _, column := range c.Columns {
			if c.IfNotExists && findColumn(d.Table, column.Name) != nil {
				d.warn("column %s already exists", column.Name)
			} else if err := d.addColumn(column); err != nil {
				return err
			}
		}
	case *grammar.ChangeColumn:
		column, err := d.formerColumn(*cmp.Or(c.From, &c.Column.Name))
		if err != nil {
			return err
		}
		missing := column.Missing
		*column, err = d.readColumn(column.ID, c.Column)
		column.Missing = missing
		return err
	case *grammar.RenameColumn:
		column, err := d.formerColumn(c.From)
		if err != nil {
			return err
		}
		column.Name = c.To
	case *grammar.AlterDefault:
		column, err := d.formerColumn(c.Column)
		if err != nil {
			return err
		}
		return setDefault(column, c.Default)
	}
	return nil
}

// formerColumn finds a column by the name that it had before the statement, or
// failing that by the name that an earlier clause gave it.
func (d *draft) formerColumn(name string) (*schema.Column, error) {
	column := findColumn(d.Table, name)
	if before := findColumn(d.old, name); before != nil {
		column = cmp.Or(columnByID(d.Table, before.ID), column)
	}
	if column == nil {
		return nil, d.unknownColumn(name)
	}
	return column, nil
}

func (d *draft) unknownColumn(name string) error {
	return refuse(1054, "unknown_column", "table %s has no column %s", d.Table.Name, name)
}

// place moves columns in the order of the clauses. A new column goes last by default.
func (d *draft) place(clause grammar.AlterClause) error {
	switch c := clause.(type) {
	case *grammar.AddColumns:
		for _, column := range c.Columns {
			if added := findColumn(d.Table, column.Name); added != nil && added.ID > d.old.LastColumn {
				if err := d.move(column.Name, c.Position); err != nil {
					return err
				}
			}
		}
	case *grammar.ChangeColumn:
		if c.Position != nil {
			return d.move(c.Column.Name, c.Position)
		}
	}
	return nil
}

func (d *draft) move(name string, position *grammar.Position) error {
	t := d.Table
	found := findColumn(t, name)
	if found == nil {
		return d.unknownColumn(name)
	}
	column := *found
	t.Columns, _ = without(t.Columns, name, columnName)
	at := endOfColumns(t)
	switch {
	case position == nil:
	case position.First:
		at = 0
	case findColumn(t, position.After) == nil:
		return d.unknownColumn(position.After)
	default:
		at = named(t.Columns, position.After, columnName) + 1
	}
	t.Columns = slices.Insert(t.Columns, at, column)
	return nil
}

func (d *draft) renameIndex(clause grammar.AlterClause) error {
	c, ok := clause.(*grammar.RenameIndex)
	if !ok {
		return nil
	}
	if before := named(d.old.Indexes, c.From, indexName); before >= 0 {
		if i := indexPosition(d.Table, d.old.Indexes[before].ID); i >= 0 {
			d.Table.Indexes[i].Name = c.To
			return nil
		}
	}
	return problem.Invalid("unknown_index", "table %s has no index %s", d.old.Name, c.From).WithErrno(1176)
}

func indexPosition(t *schema.Table, id schema.IndexID) int {
	return slices.IndexFunc(t.Indexes, func(i schema.Index) bool { return i.ID == id })
}

func (d *draft) alterConstraint(clause grammar.AlterClause) error {
	switch c := clause.(type) {
	case *grammar.AddConstraint:
		d.constraints = append(d.constraints, c.Constraint)
	case *grammar.AlterCheck:
		i := named(d.Table.Checks, c.Name, checkName)
		if i < 0 {
			return refuse(3821, "unknown_constraint", "table %s has no CHECK named %s", d.old.Name, c.Name)
		}
		d.Table.Checks[i].NotEnforced = c.NotEnforced
	}
	return nil
}
