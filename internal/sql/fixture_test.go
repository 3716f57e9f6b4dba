package sql

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"

	"github.com/shoaldb/shoal/ddl/define"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/testcluster"
)

// TestMain fixes the seed of the property tests, unless -rapid.seed gives another.
func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	m.Run()
}

// A fixture is an engine on a real node. Its Commands write definitions straight into the catalog.
type fixture struct {
	t       testing.TB
	cluster *testcluster.Cluster
	engine  *Engine
	tenants map[string]uint64

	mu    sync.Mutex
	audit []AuditRecord
}

func newFixture(t testing.TB) *fixture {
	f := &fixture{t: t, tenants: map[string]uint64{catalog.SysTenant: catalog.SysTenantID}}
	f.cluster = testcluster.Start(t, testcluster.Options{Zones: []string{"z1"}})
	f.engine = NewEngine(Config{
		Transactions: f.cluster.Member().Txns, Commands: f, Views: []View{whoView{}}, Logger: slog.New(slog.DiscardHandler),
		Audit: func(r AuditRecord) {
			f.mu.Lock()
			defer f.mu.Unlock()
			f.audit = append(f.audit[max(0, len(f.audit)-10):], r)
		},
	})
	return f
}

func (f *fixture) session(tenant string, role Role) *Session {
	if f.tenants[tenant] == 0 {
		f.tenants[tenant] = f.cluster.AddTenant(tenant, 2).ID
	}
	s := f.engine.NewSession(Caller{TenantID: f.tenants[tenant], Tenant: tenant, Role: role, Database: catalog.DefaultDatabase})
	f.t.Cleanup(s.Close)
	return s
}

func (f *fixture) Execute(ctx context.Context, caller Caller, statement grammar.Statement, text string) (*Result, error) {
	if _, ok := statement.(*grammar.CreateTrigger); ok {
		if err := f.engine.CheckTrigger(ctx, catalog.Tenants.Get(f.cluster.Member().Catalog.State(), caller.TenantID), caller.Database, text); err != nil {
			return nil, err
		}
	}
	return nil, f.cluster.Member().Catalog.Update(ctx, func(tx *catalog.Tx) error {
		switch statement := statement.(type) {
		case *grammar.CreateDatabase:
			catalog.Databases.Put(tx, &catalog.Database{Tenant: caller.TenantID, Name: statement.Name})
			return nil
		case *grammar.CreateTable:
			change, err := define.Create(statement, caller.Database, "")
			if err != nil {
				return err
			}
			table := &catalog.Table{Tenant: caller.TenantID, Database: caller.Database, Layout: tx.NewLayout(change.Table)}
			return cmp.Or(testcluster.Place(tx, table, table.Layout), tx.PutTable(table))
		case *grammar.CreateTrigger:
			table, err := tx.TableNamed(caller.TenantID, caller.Database, statement.Table.Name)
			if err != nil {
				return err
			}
			change, err := define.AddTrigger(table.Layout.Def, caller.Database, statement)
			if err != nil {
				return err
			}
			table = catalog.Copy(table)
			table.Layout.Def = change.Table
			return tx.PutTable(table)
		}
		return problem.Unsupported("the fixture cannot run a %T", statement)
	})
}

type whoView struct{}

func (whoView) Name() string      { return "GV$WHO" }
func (whoView) Columns() []Column { return []Column{TextColumn("TENANT"), IntColumn("N")} }

func (whoView) Rows(_ context.Context, caller Caller) ([][]any, error) {
	return [][]any{{caller.Tenant, 1}}, nil
}

// rows runs a script that must succeed, and returns its last result as JSON rows.
func rows(t interface{ Fatalf(string, ...any) }, s *Session, script string, args ...any) string {
	results, err := s.Query(context.Background(), script, args...)
	if err != nil {
		t.Fatalf("%s: %v", script, err)
	}
	return jsonRows(results[len(results)-1])
}

func jsonRows(r Result) string {
	lines := make([]string, len(r.Rows))
	for i, row := range r.Rows {
		var line []byte
		for j, v := range row {
			line = r.Columns[j].AppendJSON(append(line, ','), v)
		}
		lines[i] = fmt.Sprintf("[%s]", line[1:])
	}
	return strings.Join(lines, " ")
}
