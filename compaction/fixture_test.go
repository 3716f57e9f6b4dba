package compaction_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/shoaldb/shoal/internal/catalog"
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
	return f.Table("shop", name)
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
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
