package ddl

import (
	"cmp"
	"fmt"

	"github.com/shoaldb/shoal/ddl/define"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/problem"
)

// An edit applies one statement to the catalog. Planning runs it on a scratch
// change and the job runs it for good, so a plan refuses all that the job would.
type edit struct {
	*catalog.Tx
	Spec
	tenant uint64
	place  Placer

	warnings []string
	// touched lists the existing tables that the statement changes or drops, as they were.
	touched []*catalog.Table
	// copy is set, and the catalog left alone, if the statement must read the table's rows.
	copy *define.Change
	// addsTrigger is set if the statement has a body that only the SQL engine can judge.
	addsTrigger bool
}

func (e *edit) warn(format string, args ...any) {
	e.warnings = append(e.warnings, fmt.Sprintf(format, args...))
}

// skipIf turns the failure of a lookup into a warning, under IF EXISTS.
func (e *edit) skipIf(ifExists bool, err error) error {
	if ifExists && err != nil {
		e.warn("%v", err)
		return nil
	}
	return err
}

func (e *edit) run() error {
	if e.Purge != 0 {
		e.purge()
		return nil
	}
	if e.Shape != nil {
		if err := e.followShape(); err != nil || e.SQL == "" {
			return err
		}
	}
	statement, err := grammar.Parse(e.SQL)
	if err != nil {
		return err
	}
	switch s := statement.(type) {
	case *grammar.CreateTable:
		return e.createTable(s)
	case *grammar.AlterTable:
		return e.alterTable(s.Table, s.Clauses...)
	case *grammar.DropTable:
		return e.dropTables(s)
	case *grammar.TruncateTable:
		return e.truncateTable(s)
	case *grammar.RenameTable:
		return e.renameTables(s)
	case *grammar.CreateIndex:
		key := &grammar.Key{Unique: s.Unique, IfNotExists: s.IfNotExists, Name: s.Name, Using: s.Using, Parts: s.Parts, Options: s.Options}
		return e.alterIndex(s.Table, &grammar.AddConstraint{Constraint: grammar.Constraint{Key: key}}, s.Hints)
	case *grammar.DropIndex:
		return e.alterIndex(s.Table, &grammar.DropConstraint{Kind: "INDEX", IfExists: s.IfExists, Name: s.Name}, s.Hints)
	case *grammar.CreateTrigger:
		return e.createTrigger(s)
	case *grammar.DropTrigger:
		return e.dropTrigger(s)
	case *grammar.CreateDatabase:
		return e.createDatabase(s)
	case *grammar.AlterDatabase:
		return e.alterDatabase(s)
	case *grammar.DropDatabase:
		return e.dropDatabase(s)
	case *grammar.CreateTableGroup:
		return e.createTableGroup(s)
	case *grammar.AlterTableGroup:
		return e.alterTableGroup(s)
	case *grammar.DropTableGroup:
		return e.dropTableGroup(s)
	}
	return problem.Invalid("not_ddl", "this statement is not DDL: it changes no table, index, trigger, database or table group").WithErrno(1064)
}

// database finds the database of a name, which is the spec's unless it names one.
func (e *edit) database(name string) (*catalog.Database, error) {
	if name = cmp.Or(name, e.Database); name == "" {
		return nil, problem.Invalid("no_database", "no database is selected; name one").WithErrno(1046)
	}
	return e.DatabaseNamed(e.tenant, name)
}

func (e *edit) table(name grammar.TableName) (*catalog.Table, error) {
	database, err := e.database(name.Database)
	if err != nil {
		return nil, err
	}
	return e.TableNamed(e.tenant, database.Name, name.Name)
}

// maxObjects bounds a tenant's tables, and its databases, since every node holds them in memory.
const maxObjects = 10_000

func checkRoom[T any](what string, existing []T) error {
	if len(existing) < maxObjects {
		return nil
	}
	return problem.Conflict("limit_reached", "a tenant has at most %d %s; drop some, or use another tenant", maxObjects, what).WithErrno(1005)
}

// touch notes a table that the statement is about to change.
func (e *edit) touch(t *catalog.Table) {
	for _, earlier := range e.touched {
		if earlier.ID == t.ID {
			return
		}
	}
	e.touched = append(e.touched, t)
}

func (e *edit) touchedIDs() (ids []uint64) {
	for _, t := range e.touched {
		ids = append(ids, t.ID)
	}
	return ids
}
