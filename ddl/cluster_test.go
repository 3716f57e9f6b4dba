package ddl_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/shoaldb/shoal/ddl"
	"github.com/shoaldb/shoal/ddl/define"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/member"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/testcluster"
	"github.com/shoaldb/shoal/internal/txn"
)

// A shop is a tenant on a real cluster.
type shop struct {
	*testcluster.Cluster
	t      *testing.T
	tenant *catalog.Tenant
	// kind is that of the first node to start.
	kind stoppable
}

func openShop(t *testing.T, zones ...string) *shop {
	t.Parallel()
	s := &shop{t: t, kind: stoppable{stops: &stops{}}}
	var first sync.Once
	s.Cluster = testcluster.Start(t, testcluster.Options{Zones: zones, Setup: func(m *member.Member) {
		kind := ddl.New(m.Txns, m.Copier, testcluster.Place)
		first.Do(func() { s.kind.Kind = kind })
		m.Jobs.Register(ddl.KindName, stoppable{kind, s.kind.stops})
	}})
	s.tenant = s.AddTenant("shop", 3)
	return s
}

func (s *shop) request(spec ddl.Spec) job.Request {
	spec.Database = "test"
	return job.Request{Kind: ddl.KindName, TenantID: s.tenant.ID, Tenant: s.tenant.Name, Spec: spec}
}

func (s *shop) submit(sql string, options job.Options) *job.Job {
	s.t.Helper()
	request := s.request(ddl.Spec{SQL: sql})
	request.Options = options
	j, err := s.Member().Jobs.Submit(s.t.Context(), request)
	if err != nil {
		s.t.Fatalf("%s: %v", sql, err)
	}
	return j
}

// await returns a job once it has settled, which it must do in the given state.
func (s *shop) await(j *job.Job, want job.State) *job.Job {
	s.t.Helper()
	ctx, cancel := context.WithTimeout(s.t.Context(), time.Minute)
	defer cancel()
	s.State()
	j, err := s.Member().Jobs.Wait(ctx, j.Name(), job.State.Settled)
	if err != nil || j.State != want {
		s.t.Fatalf("%s is %s, not %s: %v %v %s", j.Summary, j.State, want, err, j.Error, j.Blocker)
	}
	return j
}

func (s *shop) awaitBlocker(j *job.Job, part string) {
	s.t.Helper()
	testcluster.Eventually(s.t, "the job waits for "+part, func() bool {
		now, err := job.Get(s.Member().Catalog.State(), j.Name())
		return err == nil && strings.Contains(now.Blocker, part)
	})
}

func (s *shop) act(j *job.Job, action job.Action) *job.Job {
	s.t.Helper()
	j, err := s.Member().Jobs.Act(s.t.Context(), j.Name(), action)
	if err != nil {
		s.t.Fatalf("%s: %v", action, err)
	}
	return j
}

func (s *shop) run(sql string) *job.Job {
	s.t.Helper()
	return s.await(s.submit(sql, job.Options{}), job.Succeeded)
}

// refuse runs a job that must fail with an error number and a detail, and leave table t as it was.
func (s *shop) refuse(sql string, errno int, detail string) {
	s.t.Helper()
	before, rows := s.show("t"), s.rows("t")
	j := s.await(s.submit(sql, job.Options{}), job.Failed)
	if j.Error.Errno != errno || !strings.Contains(j.Error.Detail, detail) {
		s.t.Errorf("%s: got error %d %q, want %d with %q", sql, j.Error.Errno, j.Error.Detail, errno, detail)
	}
	if s.show("t") != before || s.table("t").Shadow != nil {
		s.t.Errorf("%s left %s", sql, s.show("t"))
	}
	s.expect("t", rows...)
}

func (s *shop) table(name string) *catalog.Table {
	s.t.Helper()
	table, err := s.State().TableNamed(s.tenant.ID, "test", name)
	if err != nil {
		s.t.Fatal(err)
	}
	return table
}

func (s *shop) show(name string) string { return define.ShowCreate(s.table(name).Layout.Def, "test") }

// with works on a table in one transaction.
func (s *shop) with(name string, work func(*txn.Table) error) error {
	return s.Member().Txns.Run(s.t.Context(), s.tenant.ID, func(t *txn.Txn) error {
		table, err := t.Table("test", name)
		if err != nil {
			return err
		}
		return work(table)
	})
}

// insertInto fills the leading columns, and leaves the others to their defaults.
func insertInto(ctx context.Context, table *txn.Table, values schema.Row) error {
	row := make(schema.Row, len(table.Codec().Table().Columns))
	copy(row, values)
	if err := table.Codec().Complete(row, slices.Repeat([]bool{true}, len(values))); err != nil {
		return err
	}
	if at := table.Codec().Table().Counting(); at >= 0 && row[at] == nil {
		next, err := table.NextAutoIncrement(ctx, 1)
		if err != nil {
			return err
		}
		row[at] = next
	}
	return table.Insert(ctx, row)
}

func (s *shop) tryInsert(name string, rows ...schema.Row) error {
	return s.with(name, func(table *txn.Table) error {
		for _, row := range rows {
			if err := insertInto(s.t.Context(), table, row); err != nil {
				return err
			}
		}
		return nil
	})
}

func (s *shop) insert(name string, rows ...schema.Row) {
	s.t.Helper()
	if err := s.tryInsert(name, rows...); err != nil {
		s.t.Fatal(err)
	}
}

func scan(ctx context.Context, table *txn.Table, index schema.IndexID) (rows []schema.Row, _ error) {
	for leaf := range table.Meta().Layout.Of(index) {
		for cursor := table.Scan(txn.Scan{Index: index, Leaf: leaf}); ; {
			_, value, err := cursor.Next(ctx)
			if err != nil {
				return nil, err
			} else if value == nil {
				break
			}
			row, err := table.Codec().Decode(value)
			if err != nil {
				return nil, err
			}
			rows = append(rows, row)
		}
	}
	return rows, nil
}

// rows returns a table's rows as sorted text, having made sure that each index has just those.
func (s *shop) rows(name string) (primary []string) {
	s.t.Helper()
	err := s.with(name, func(table *txn.Table) error {
		for _, index := range table.Meta().Layout.Indexes() {
			rows, err := scan(s.t.Context(), table, index)
			if err != nil {
				return err
			}
			var texts []string
			for _, row := range rows {
				if table.Codec().Table().Keyless() {
					row = row[:len(row)-1]
				}
				texts = append(texts, strings.Trim(fmt.Sprint(row), "[]"))
			}
			if slices.Sort(texts); index == schema.Primary {
				primary = texts
			} else if !slices.Equal(texts, primary) {
				return fmt.Errorf("index %d has %q, and the table %q", index, texts, primary)
			}
		}
		return nil
	})
	if err != nil {
		s.t.Fatal(err)
	}
	return primary
}

func (s *shop) expect(name string, want ...string) {
	s.t.Helper()
	if got := s.rows(name); !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		s.t.Fatalf("table %s has %q, want %q", name, got, want)
	}
}

func errno(err error) int {
	if err == nil {
		return 0
	}
	return problem.From(err).Errno
}
