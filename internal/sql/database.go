package sql

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	gms "github.com/dolthub/go-mysql-server/sql"
	infoschema "github.com/dolthub/go-mysql-server/sql/information_schema"
	"github.com/dolthub/go-mysql-server/sql/planbuilder"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/problem"
)

// provider shows the engine the databases of the statement in its context, and no others.
type provider struct{}

// errNoMySQL is made once: the engine asks for that database at every statement, and its errors take a stack trace.
var errNoMySQL = gms.ErrDatabaseNotFound.New("mysql")

func (provider) Database(ctx *gms.Context, name string) (gms.Database, error) {
	st := statementOf(ctx)
	if strings.EqualFold(name, systemDatabaseName) {
		return systemDatabase{st.session}, nil
	}
	state, err := st.catalog()
	if err != nil {
		return nil, err
	}
	record, err := state.DatabaseNamed(st.session.caller.TenantID, name)
	if err != nil && name == "mysql" {
		return nil, errNoMySQL
	} else if err != nil {
		return nil, gms.ErrDatabaseNotFound.New(name)
	}
	_, describes := st.tree.(*ast.Show)
	return &database{st: st, state: state, record: record, describes: describes}, nil
}

func (p provider) HasDatabase(ctx *gms.Context, name string) bool {
	_, err := p.Database(ctx, name)
	return err == nil
}

func (provider) AllDatabases(ctx *gms.Context) []gms.Database {
	st := statementOf(ctx)
	all := []gms.Database{systemDatabase{st.session}}
	state, err := st.catalog()
	if err != nil {
		st.failure = err // this call cannot fail, but a short list must not pass for the truth
		return all
	}
	for record := range catalog.Databases.All(state, st.session.caller.TenantID) {
		all = append(all, &database{st: st, state: state, record: record, describes: true})
	}
	return all
}

// informationSchema gives each statement tables of its own, as the engine's keep state.
type informationSchema struct{ gms.Database }

func (informationSchema) GetTableInsensitive(ctx *gms.Context, name string) (gms.Table, bool, error) {
	st := statementOf(ctx)
	if st.information == nil {
		st.information = infoschema.NewInformationSchemaDatabase()
	}
	table, ok, err := st.information.GetTableInsensitive(ctx, name)
	if ok && strings.EqualFold(name, infoschema.PartitionsTableName) {
		table = partitionsTable{table}
	}
	return table, ok, err
}

// A database is one of the tenant's, for one statement.
type database struct {
	withoutDDL
	st     *statement
	state  *catalog.State
	record *catalog.Database
	// describes is set where only definitions are wanted, so that the transaction opens nothing.
	describes bool
}

var (
	_ gms.VersionedDatabase = (*database)(nil)
	_ gms.TriggerDatabase   = (*database)(nil)
	_ gms.CollatedDatabase  = (*database)(nil)
)

func (d *database) Name() string                              { return d.record.Name }
func (d *database) GetCollation(*gms.Context) gms.CollationID { return d.record.Collation.SQL() }

func (d *database) GetTableNames(*gms.Context) (names []string, _ error) {
	for _, t := range d.state.TablesIn(d.record.Tenant, d.record.Name) {
		names = append(names, t.Name())
	}
	return names, nil
}

func (d *database) GetTableNamesAsOf(ctx *gms.Context, _ any) ([]string, error) {
	return d.GetTableNames(ctx)
}

func (d *database) GetTableInsensitive(_ *gms.Context, name string) (gms.Table, bool, error) {
	t, err := d.table(name)
	if problem.Is(err, "table_not_found") {
		return nil, false, nil
	}
	return t, err == nil, err
}

func (d *database) table(name string) (*table, error) {
	st := d.st
	if d.describes {
		meta, err := d.state.TableNamed(d.record.Tenant, d.record.Name, name)
		if err != nil {
			return nil, err
		}
		return &table{st: st, shape: st.session.engine.shapes.of(meta, st.session.variables.zone)}, nil
	}
	rows, err := st.open(d.record.Name, name)
	if err != nil {
		return nil, err
	}
	t := &table{st: st, shape: st.session.engine.shapes.of(rows.Meta(), st.session.variables.zone), rows: rows, inTrigger: st.bound}
	if !slices.Contains(st.tables, t.shape) {
		st.tables = append(st.tables, t.shape)
	}
	return t, nil
}

// GetTableInsensitiveAsOf serves a PARTITION clause; see query.partitions.
func (d *database) GetTableInsensitiveAsOf(_ *gms.Context, name string, asOf any) (gms.Table, bool, error) {
	clause, err := strconv.Atoi(fmt.Sprint(asOf))
	if err != nil || clause >= len(d.st.partitions) {
		return nil, false, problem.Unsupported("AS OF is not supported")
	}
	t, err := d.table(name)
	if err != nil {
		return nil, false, err
	}
	leaves := t.def.Partitioning.Leaves()
	t.named = make(leafSet, len(leaves))
	for _, want := range d.st.partitions[clause] {
		found := false
		for i, leaf := range leaves {
			if want.EqualString(leaf.Partition) || want.EqualString(leaf.Subpartition) {
				t.named[i], found = true, true
			}
		}
		if !found {
			return nil, false, problem.Invalid("unknown_partition", "table %q has no partition %q", name, want.String()).WithErrno(1735)
		}
	}
	return t, true, nil
}

// GetTriggers returns, for a write, only the triggers of the tables that it has opened:
// the engine parses whatever it gets here, for every statement.
func (d *database) GetTriggers(ctx *gms.Context) (triggers []gms.TriggerDefinition, _ error) {
	var tables []*catalog.Table
	runs := d.st.writes && !d.describes
	if !runs {
		tables = d.state.TablesIn(d.record.Tenant, d.record.Name)
	}
	for _, shape := range d.st.tables {
		if runs && strings.EqualFold(shape.meta.Database, d.record.Name) {
			tables = append(tables, shape.meta)
		}
	}
	for _, t := range tables {
		for _, trigger := range t.Layout.Def.Triggers {
			if runs {
				if err := d.st.loadTrigger(ctx, t, trigger.Statement); err != nil {
					p := *asProblem(err)
					p.Detail = fmt.Sprintf("trigger %q: %s", trigger.Name, p.Detail)
					return nil, &p
				}
			}
			triggers = append(triggers, gms.TriggerDefinition{Name: trigger.Name, CreateStatement: trigger.Statement})
		}
	}
	return triggers, nil
}

// loadTrigger makes sure that a trigger can run: the engine would skip, in silence,
// one that it cannot resolve. Names in a trigger belong to its table's database, which
// stays current until the analysis ends.
func (st *statement) loadTrigger(ctx *gms.Context, t *catalog.Table, text string) error {
	if err := VetTrigger(text); err != nil {
		return err
	}
	st.triggered = true
	ctx.SetCurrentDatabase(t.Database)
	builder := planbuilder.New(ctx, st.session.engine.analyzer.Catalog, nil)
	builder.SetParserOptions(ast.ParserOptions{})
	builder.TriggerCtx().LoadOnly = true
	_, _, _, _, err := builder.Parse(text, nil, false)
	return err
}

// withoutDDL has the methods that the engine's interfaces bundle with the ones that
// Shoal needs. No statement that would call them reaches the engine.
type withoutDDL struct{}

func errNoDDL() error { return problem.Unsupported("the SQL engine cannot change a schema") }

func (withoutDDL) SetCollation(*gms.Context, gms.CollationID) error           { return errNoDDL() }
func (withoutDDL) CreateTrigger(*gms.Context, gms.TriggerDefinition) error    { return errNoDDL() }
func (withoutDDL) DropTrigger(*gms.Context, string) error                     { return errNoDDL() }
func (withoutDDL) CreateIndexForForeignKey(*gms.Context, gms.IndexDef) error  { return errNoDDL() }
func (withoutDDL) AddForeignKey(*gms.Context, gms.ForeignKeyConstraint) error { return errNoDDL() }
func (withoutDDL) DropForeignKey(*gms.Context, string, string, string) error  { return errNoDDL() }
func (withoutDDL) SetAutoIncrementValue(*gms.Context, uint64) error           { return errNoDDL() }
func (withoutDDL) UpdateForeignKey(*gms.Context, string, gms.ForeignKeyConstraint) error {
	return errNoDDL()
}
