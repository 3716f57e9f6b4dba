package compaction_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/logstream"
	"github.com/shoaldb/shoal/internal/store"
	"github.com/shoaldb/shoal/internal/testcluster"
	"github.com/shoaldb/shoal/node/nodetest"
)

const (
	shop    = "/v1/tenants/shop"
	freezes = shop + "/freezes"
	status  = shop + "/compaction"
	major   = `{"type": "major"}`
	full    = `{"type": "major", "mode": "full"}`
)

// A fixture is a cluster with tenant shop, whose table orders has 200 rows, a local and a global index.
type fixture struct{ *nodetest.Cluster }

func start(t *testing.T, zones ...string) fixture {
	t.Parallel()
	f := fixture{nodetest.Start(t, zones...)}
	f.SQL("sys", "ALTER SYSTEM SET major_freeze_duty_time = 'disable'")
	f.Tenant("shop", `CREATE TABLE orders (id BIGINT PRIMARY KEY, customer VARCHAR(20), total INT,
		INDEX by_total (total), INDEX by_customer (customer) GLOBAL) PARTITION BY HASH(id) PARTITIONS 3`)
	f.SQL("shop", "INSERT INTO orders VALUES "+values(0, 200, "(%[1]d, 'c%[1]d', %[1]d)"))
	return f
}

func values(from, to int, format string) string {
	var rows []string
	for i := from; i < to; i++ {
		rows = append(rows, fmt.Sprintf(format, i))
	}
	return strings.Join(rows, ",")
}

// expect compares parts of an answer, given as paths and values in turn.
func (f fixture) expect(r nodetest.Response, pairs ...string) {
	f.T.Helper()
	for i := 0; i < len(pairs); i += 2 {
		if got := r.String(pairs[i]); got != pairs[i+1] {
			f.T.Errorf("%s is %s, want %s, in %.1500s", pairs[i], got, pairs[i+1], r.Text)
		}
	}
}

func (f fixture) compact(body string) nodetest.Response {
	f.T.Helper()
	j := f.Job("POST", freezes, body)
	f.expect(j, "result.checksum", "verified")
	return j
}

// begin starts a job, and returns its path once it names a blocker.
func (f fixture) begin(path, body, blocker string) string {
	f.T.Helper()
	j := "/v1/jobs/" + f.Do(http.StatusAccepted, "POST", path, body).String("id")
	f.await(j, "blocker", blocker)
	return j
}

// await waits until a field of a resource has some whole words.
func (f fixture) await(path, field, part string) {
	f.T.Helper()
	testcluster.Eventually(f.T, fmt.Sprintf("%s of %s has %q", field, path, part), func() bool {
		r, err := f.Try("GET", path, nil)
		return err == nil && strings.Contains(" "+r.String(field)+" ", " "+part+" ")
	})
}

// idle waits for a major that no request of the test waits for, and returns it.
func (f fixture) idle() nodetest.Response {
	f.T.Helper()
	j := f.Get("/v1/jobs/" + f.Get(status).String("job") + "?wait=100s")
	f.expect(j, "state", "succeeded")
	return j
}

func (f fixture) table(name string) *catalog.Table {
	f.T.Helper()
	state, err := f.Nodes[0].Member().Catalog.Sync(f.T.Context())
	must(f.T, err)
	tenant, err := state.TenantNamed("shop")
	must(f.T, err)
	table, err := state.TableNamed(tenant.ID, "test", name)
	must(f.T, err)
	return table
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// tamper stops a node, and changes the first row of a span in its store as a faulty
// disk or a bug would: behind the log's back. A nil result deletes the row.
func (f fixture) tamper(n *nodetest.Node, table *catalog.Table, place catalog.Place, change func(value []byte) []byte) {
	f.T.Helper()
	f.tamperWith(n, table, place, change, false)
}

// staleSums has a major carry a macroblock's sums over, whatever happens to its rows.
type staleSums []store.Sum

func (s staleSums) Sums() []store.Sum                   { return s }
func (staleSums) Hash([]uint64, uint64, []byte, []byte) {}
func (staleSums) Version([]byte) uint32                 { return 0 }
func (staleSums) Upgrade(value []byte) []byte           { return value }

// tamperWith can put the change into the baseline, under the sums of the rows as they were.
func (f fixture) tamperWith(n *nodetest.Node, table *catalog.Table, place catalog.Place, change func(value []byte) []byte, baseline bool) {
	t := f.T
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
	f.restart(n)
}

func (f fixture) restart(n *nodetest.Node) {
	f.T.Helper()
	n.Start()
	must(f.T, n.AwaitReady(f.T.Context()))
}

// write inserts rows from an id on until stop is called, which returns how many.
func (f fixture) write(c nodetest.Client, from int) (stop func() int) {
	var done atomic.Bool
	var writer sync.WaitGroup
	id := from
	writer.Go(func() {
		for ; !done.Load(); id++ {
			r, err := c.Try("POST", shop+"/sql", nodetest.Script("INSERT INTO orders VALUES "+values(id, id+1, "(%[1]d, 'c%[1]d', %[1]d)")))
			if err != nil || r.Status != http.StatusOK {
				f.T.Errorf("the writer got %s %v", r.Text, err)
				return
			}
		}
	})
	stop = func() int { done.Store(true); writer.Wait(); return id - from }
	f.T.Cleanup(func() { stop() })
	return stop
}
