package e2e

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/shoaldb/shoal/internal/testcluster"
	"github.com/shoaldb/shoal/node/nodetest"
)

const shop = "/v1/tenants/shop"

// A writer inserts the next row of table orders, again and again. Any error fails the test.
type writer struct {
	t       *testing.T
	last    atomic.Int64
	stopped atomic.Bool
	running sync.WaitGroup
}

func startWriter(t *testing.T, through nodetest.Client, after int64) *writer {
	w := &writer{t: t}
	w.last.Store(after)
	w.running.Go(func() {
		for id := after + 1; !w.stopped.Load(); id++ {
			r, err := through.Try("POST", shop+"/sql", nodetest.Script("INSERT INTO orders VALUES (?, ?)", id, fmt.Sprint("c", id)))
			if err != nil || r.Status != 200 {
				t.Errorf("inserting row %d gave %d %s %v", id, r.Status, r.Text, err)
				return
			}
			w.last.Store(id)
		}
	})
	t.Cleanup(func() { w.stop() })
	return w
}

func (w *writer) advance(rows int64) {
	goal := w.last.Load() + rows
	testcluster.Eventually(w.t, "the writer gets on", func() bool { return w.last.Load() >= goal || w.t.Failed() })
}

// stop returns the last row that was acknowledged.
func (w *writer) stop() int64 {
	w.stopped.Store(true)
	w.running.Wait()
	return w.last.Load()
}

func createOrders(c nodetest.Client, rows int) {
	c.SQL("shop", "CREATE TABLE orders (id BIGINT PRIMARY KEY, customer VARCHAR(32)) PARTITION BY HASH(id) PARTITIONS 12")
	values := make([]string, rows)
	for i := range values {
		values[i] = fmt.Sprintf("(%[1]d, 'c%[1]d')", i+1)
	}
	c.SQL("shop", "INSERT INTO orders VALUES "+strings.Join(values, ","))
}

// expectStreams checks that each log stream is in three zones, and that tablets and leaders are spread evenly.
func expectStreams(c nodetest.Client, streams, tablets int) {
	c.T.Helper()
	list, leaders := c.Get(shop+"/log-streams"), map[string]bool{}
	for _, ls := range list.Each("items") {
		var zones []string
		for _, replica := range ls.Each("replicas") {
			if zones = append(zones, replica.String("zone")); replica.String("role") == "leader" {
				leaders[replica.String("node")] = true
			}
		}
		if slices.Sort(zones); fmt.Sprint(zones) != "[z1 z2 z3]" || ls.String("tablets") != fmt.Sprint(tablets) {
			c.T.Errorf("log stream %s is in %v with %s tablets", ls.String("id"), zones, ls.String("tablets"))
		}
	}
	if len(list.Each("items")) != streams || len(leaders) != streams {
		c.T.Errorf("want %d log streams, each led by another node: %s", streams, list.Text)
	}
}

func TestScaleIndexAndFreezeALiveTenant(t *testing.T) {
	nodes := startCluster(t, "z1", "z2", "z3", "z1", "z2", "z3")
	c := nodes[0].Client
	c.Job("PUT", shop, `{"zones": {"z1": 1, "z2": 1, "z3": 1}}`)
	expectStreams(c, 3, 0)

	createOrders(c, 20000)
	w := startWriter(t, nodes[4].Client, 20000)
	w.advance(20)

	if moved := c.Job("PUT", shop, `{"zones": {"z1": 2, "z2": 2, "z3": 2}}`).String("result.tablets_moved"); moved != "6" {
		t.Errorf("%s tablets were moved; half of them should be", moved)
	}
	expectStreams(c, 6, 2)
	w.advance(20)

	if method := c.Job("POST", shop+"/ddl", nodetest.Script("CREATE INDEX by_customer ON orders (customer) GLOBAL")).String("result.method"); method != "build" {
		t.Errorf("the index was made by %s", method)
	}
	const byIndex = "SELECT COUNT(*), MAX(id) FROM orders WHERE customer >= 'c'"
	if plan := c.SQL("shop", "EXPLAIN "+byIndex); !strings.Contains(plan, "by_customer") {
		t.Errorf("the query does not use the index: %s", plan)
	}
	w.advance(20)

	c.Job("POST", shop+"/freezes", `{"type": "minor"}`)
	if checksum := c.Job("POST", shop+"/freezes", `{"type": "major"}`).String("result.checksum"); checksum != "verified" {
		t.Errorf("the checksums are %s", checksum)
	}
	w.advance(20)

	want := fmt.Sprintf("[[%[1]d,%[1]d]]", w.stop())
	for _, n := range nodes {
		n.signal(syscall.SIGKILL)
	}
	for _, n := range nodes {
		n.awaitExit()
		n.start()
	}
	for _, n := range nodes {
		n.awaitReady()
	}
	nodes[2].Expect("shop", "SELECT COUNT(*), MAX(id) FROM orders", want)
	nodes[3].Expect("shop", byIndex, want)
}

func TestPlannedStopsDisturbNoWriter(t *testing.T) {
	nodes := startCluster(t, "z1", "z2", "z3")
	c := nodes[2].Client
	c.Job("PUT", shop, `{}`)
	createOrders(c, 10)
	w := startWriter(t, c, 10)
	for _, n := range nodes[:2] {
		w.advance(20)
		if n.signal(syscall.SIGTERM); n.awaitExit() != 0 {
			t.Errorf("%s did not stop cleanly", n.name)
		}
		w.advance(20)
		n.start()
		n.awaitReady()
	}
	c.Expect("shop", "SELECT COUNT(*) FROM orders", fmt.Sprintf("[[%d]]", w.stop()))
}
