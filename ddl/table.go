package ddl

import (
	"slices"

	"github.com/shoaldb/shoal/ddl/define"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
)

func (e *edit) createTable(s *grammar.CreateTable) error {
	database, err := e.database(s.Table.Database)
	if err != nil {
		return err
	}
	if err := e.checkNameFree(database.Name, s.Table.Name, 0); err != nil {
		return e.skipIf(s.IfNotExists, err)
	}
	if err := checkRoom("tables", catalog.Tables.List(e.State, e.tenant)); err != nil {
		return err
	}
	def, err := e.define(s, database)
	if err != nil {
		return err
	}
	t := &catalog.Table{Tenant: e.tenant, Database: database.Name, Layout: e.NewLayout(def)}
	if err := e.checkParents(t, def.ForeignKeys); err != nil {
		return err
	}
	if err := e.checkChildren(t); err != nil {
		return err
	}
	return e.put(t)
}

func (e *edit) define(s *grammar.CreateTable, database *catalog.Database) (*schema.Table, error) {
	if s.Like != nil {
		source, err := e.table(*s.Like)
		if err != nil {
			return nil, err
		}
		return define.Like(source.Layout.Def, s.Table.Name)
	}
	change, err := define.Create(s, database.Name, database.Collation)
	if err != nil {
		return nil, err
	}
	e.warnings = append(e.warnings, change.Warnings...)
	namesGroup := slices.ContainsFunc(s.Options, func(o grammar.Option) bool { return o.Name == "TABLEGROUP" })
	if options := &change.Table.Options; !namesGroup && !options.Duplicated {
		options.TableGroup = database.TableGroup
	}
	return change.Table, nil
}

func (e *edit) checkNameFree(database, name string, self uint64) error {
	if other, _ := e.TableNamed(e.tenant, database, name); other != nil && other.ID != self {
		return problem.Conflict("table_exists", "table %s exists already", other.FullName()).WithErrno(1050)
	}
	return nil
}

// put places a table's new tablets and stores it.
func (e *edit) put(t *catalog.Table) error {
	if err := e.settle(t); err != nil {
		return err
	}
	return e.PutTable(t)
}

// settle holds a table to the rules of its group, and places its new tablets.
func (e *edit) settle(t *catalog.Table) error {
	if err := e.joinGroup(t); err != nil {
		return err
	}
	if !slices.ContainsFunc(t.Layout.Tablets, func(tablet catalog.Tablet) bool { return tablet.LS == 0 }) {
		return nil
	}
	return e.place(e.Tx, t, t.Layout)
}

func (e *edit) dropTables(s *grammar.DropTable) error {
	var tables []*catalog.Table
	for _, name := range s.Tables {
		t, err := e.table(name)
		switch {
		case problem.Is(err, "no_database"):
			return err
		case err != nil && !s.IfExists:
			return problem.From(err).WithErrno(1051)
		case err != nil:
			e.warn("%v", err)
		case slices.Contains(tables, t):
			return problem.Invalid("duplicate_table", "table %s is named twice", t.FullName()).WithErrno(1066)
		default:
			tables = append(tables, t)
		}
	}
	return e.drop(tables)
}

// drop drops tables together, so that they may be one another's parents.
func (e *edit) drop(tables []*catalog.Table) error {
	for _, t := range tables {
		e.touch(t)
		e.DropTable(t)
	}
	return e.checkChildless(3730, "drop", tables...)
}

// truncateTable gives each tablet an empty successor on the same log stream.
func (e *edit) truncateTable(s *grammar.TruncateTable) error {
	old, err := e.table(s.Table)
	if err != nil {
		return err
	}
	e.touch(old)
	if err := e.checkChildless(1701, "truncate", old); err != nil {
		return err
	}
	t := catalog.Copy(old)
	t.Layout.Def.Options.AutoIncrement = 0
	t.Layout, t.Sequence, t.Shadow = e.RenewLayout(e.tenant, t.Layout), 0, nil
	return e.put(t)
}

func (e *edit) renameTables(s *grammar.RenameTable) error {
	for _, rename := range s.Renames {
		if err := e.alterTable(rename.From, &grammar.RenameTo{Table: rename.To}); err != nil {
			return err
		}
	}
	return nil
}
