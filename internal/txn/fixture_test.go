package txn_test

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/testcluster"
	"github.com/shoaldb/shoal/internal/txn"
)

// A fixture is a tenant with one table, t, spread over three log streams.
type fixture struct {
	*testcluster.Cluster
	t      *testing.T
	tenant uint64
}

const pairs = "CREATE TABLE t (id BIGINT PRIMARY KEY, v BIGINT, KEY near (v), KEY far (v) GLOBAL) PARTITION BY HASH(id) PARTITIONS 3"

func newFixture(t *testing.T, table string, zones ...string) *fixture {
	f := &fixture{Cluster: testcluster.Start(t, testcluster.Options{Zones: zones}), t: t}
	f.tenant = f.AddTenant("shop", 3).ID
	f.AddTable(f.tenant, testcluster.Define(t, table))
	return f
}

func (f *fixture) must(err error) {
	f.t.Helper()
	if err != nil {
		f.t.Fatal(err)
	}
}

func (f *fixture) begin() (*txn.Txn, *txn.Table) {
	f.t.Helper()
	t, err := f.Member().Txns.Begin(f.t.Context(), f.tenant)
	f.must(err)
	f.t.Cleanup(t.Rollback)
	table, err := t.Table("test", "t")
	f.must(err)
	return t, table
}

// on runs a transaction on a node, and reports false if the node is stopped.
func (f *fixture) on(n *testcluster.Node, work func(context.Context, *txn.Table) error) (bool, error) {
	m, ctx := n.Member(), f.t.Context()
	if m == nil {
		return false, nil
	}
	return true, m.Txns.Run(ctx, f.tenant, func(t *txn.Txn) error {
		table, err := t.Table("test", "t")
		if err != nil {
			return err
		}
		return work(ctx, table)
	})
}

// run repeats a transaction until the cluster can serve it, so it must be safe to repeat.
func (f *fixture) run(work func(context.Context, *txn.Table) error) {
	f.t.Helper()
	testcluster.Eventually(f.t, "a transaction commits", func() bool {
		for _, n := range f.Nodes() {
			if up, err := f.on(n, work); up && err == nil {
				return true
			} else if up {
				f.t.Log(err)
			}
		}
		return false
	})
}

func pair(id, v int64) schema.Row { return schema.Row{id, v} }

func scan(ctx context.Context, table *txn.Table, s txn.Scan) (rows []schema.Row, _ error) {
	for cursor := table.Scan(s); ; {
		_, value, err := cursor.Next(ctx)
		if value == nil {
			return rows, err
		}
		row, err := table.Codec().Decode(value)
		if err != nil {
			return nil, err
		}
		rows = append(rows, row)
	}
}

// through reads all pairs by way of an index.
func through(ctx context.Context, table *txn.Table, index schema.IndexID) (map[int64]int64, error) {
	found := map[int64]int64{}
	for leaf := range table.Meta().Layout.Of(index) {
		rows, err := scan(ctx, table, txn.Scan{Index: index, Leaf: leaf})
		if err != nil {
			return nil, err
		}
		for _, row := range rows {
			found[row[0].(int64)] += row[1].(int64) // an entry too many shows in the sum
		}
	}
	return found, nil
}

// A load is clients that each repeat a step until it is stopped.
type load struct {
	t       *testing.T
	done    atomic.Int64
	stopped atomic.Bool
	clients sync.WaitGroup
}

func startLoad(t *testing.T, clients int, step func(client int) (succeeded bool)) *load {
	l := &load{t: t}
	for client := range clients {
		l.clients.Go(func() {
			for !l.stopped.Load() {
				if step(client) {
					l.done.Add(1)
				} else {
					time.Sleep(time.Millisecond) // a client of a stopped node must not take the CPU
				}
			}
		})
	}
	t.Cleanup(l.stop)
	return l
}

func (l *load) stop() {
	l.stopped.Store(true)
	l.clients.Wait()
}

// advance waits for n more steps to succeed.
func (l *load) advance(n int64) {
	l.t.Helper()
	goal := l.done.Load() + n
	testcluster.Eventually(l.t, "the load gets on", func() bool { return l.done.Load() >= goal })
}
