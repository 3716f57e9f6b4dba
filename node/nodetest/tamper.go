package nodetest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"testing"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/logstream"
	"github.com/shoaldb/shoal/internal/store"
	"github.com/shoaldb/shoal/internal/testcluster"
)

// Table returns the catalog's record of a table in a tenant's database test.
func (c *Cluster) Table(tenant, name string) *catalog.Table {
	c.T.Helper()
	state, err := c.Nodes[0].Member().Catalog.Sync(c.T.Context())
	must(c.T, err)
	owner, err := state.TenantNamed(tenant)
	must(c.T, err)
	table, err := state.TableNamed(owner.ID, "test", name)
	must(c.T, err)
	return table
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Flip is a change for Tamper: one bit of the row's last column.
func Flip(value []byte) []byte { value[len(value)-1] ^= 1; return value }

// staleSums has a major carry a macroblock's sums over, whatever happens to its rows.
type staleSums []store.Sum

func (s staleSums) Sums() []store.Sum                   { return s }
func (staleSums) Hash([]uint64, uint64, []byte, []byte) {}
func (staleSums) Version([]byte) uint32                 { return 0 }
func (staleSums) Upgrade(value []byte) []byte           { return value }

// Tamper restarts the node, and meanwhile changes the first row of a span in its store as a
// faulty disk or a bug would: behind the log's back. A nil result deletes the row. With
// baseline the change goes there, under the sums of the rows as they were.
func (n *Node) Tamper(table *catalog.Table, place catalog.Place, change func(value []byte) []byte, baseline bool) {
	t := n.cluster.T
	t.Helper()
	at, err := n.Member().Catalog.Now(t.Context())
	must(t, err)
	testcluster.Eventually(t, "the replica has every row", func() bool {
		return n.Member().Streams.Use(t.Context(), &logstream.Address{Tenant: table.Tenant, Stream: place.LS},
			func(ctx context.Context, r *logstream.Replica) error { return r.CatchUp(ctx, at) }) == nil
	})
	n.Stop()
	unit, err := store.Open(store.Config{
		Dir: fmt.Sprint(n.Config.Dir, "/units/", table.Tenant), FS: n.Config.FS, Logger: slog.New(slog.DiscardHandler), Fatal: func(err error) { t.Error(err) },
	})
	must(t, err)
	stream, err := unit.Stream(place.LS)
	must(t, err)
	view, err := stream.View()
	must(t, err)
	batch := stream.NewBatch()
	must(t, view.Scan(store.Range{Span: place.Span}, store.Latest, false, func(key, value []byte) bool {
		version := store.Version{Op: store.Put, Commit: at, Txn: at, Value: change(bytes.Clone(value))}
		if version.Value == nil {
			version.Op = store.Delete
		}
		batch.Write(place.Span, key, version)
		return false
	}))
	blocks, err := view.Macroblocks(place.Span)
	view.Close()
	must(t, errors.Join(err, batch.Commit(stream.Applied())))
	if baseline {
		var sums staleSums
		for name := range blocks[0].Sums {
			sums = append(sums, store.Sum{Name: name})
		}
		_, err = stream.Compact(t.Context(), stream.Epoch(), store.Major{
			At: at, Spans: []store.MajorSpan{{ID: place.Span, Form: blocks[0].Form, Rows: sums, Rounds: 1}}, Pace: func() bool { return true }, Progress: func(float64) {},
		})
		must(t, err)
	}
	_, err = unit.Freeze(t.Context())
	must(t, errors.Join(err, unit.Close()))
	n.Start()
	must(t, n.AwaitReady(t.Context()))
}
