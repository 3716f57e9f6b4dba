package e2e

import (
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/shoaldb/shoal/internal/testcluster"
	"github.com/shoaldb/shoal/node/nodetest"
)

// TestProxyOutlivesANode kills the node that a proxy joined by, under load. Reads meet no
// error. Only a write that was on that node may, and it is told that its outcome is unknown.
func TestProxyOutlivesANode(t *testing.T) {
	t.Parallel()
	nodes := startCluster(t, "z1", "z2", "z3")
	proxy := newProcess(t, "proxy", "proxy", "--join", nodes[0].peer)
	proxy.start()
	proxy.awaitReady()
	proxy.Job("PUT", "/v1/tenants/shop", `{"memory": "128MiB"}`)
	proxy.SQL("shop", "CREATE TABLE t (id INT PRIMARY KEY) PARTITION BY HASH(id) PARTITIONS 6; INSERT INTO t VALUES (0), (-1), (-2)")
	proxy.Expect("shop", "SELECT id FROM t WHERE id + 1 = 1", "[[0]]")

	var written, unknown atomic.Int64
	var stop atomic.Bool
	var working sync.WaitGroup
	finish := func() { stop.Store(true); working.Wait() }
	defer finish()
	reader, writer := nodetest.Connect(t, proxy.mysql, "shop"), nodetest.Connect(t, proxy.mysql, "shop")
	working.Go(func() {
		for i := 0; !stop.Load() && !t.Failed(); i++ {
			reader.Expect(fmt.Sprint(-i%3), "SELECT id FROM t WHERE id = ?", -i%3)
			if r, err := proxy.Try("GET", fmt.Sprint("/v1/tenants/shop/databases/test/tables/t/rows/", -i%3), nil); r.Status != 200 {
				t.Errorf("a read over HTTP got %s %v", r.Text, err)
			}
		}
	})
	working.Go(func() {
		for id := 1; !stop.Load() && !t.Failed(); id++ {
			if _, err := writer.Rows("INSERT INTO t VALUES (?)", id); err == nil {
				written.Add(1)
			} else if nodetest.Errno(err) != 6224 || unknown.Add(1) > 2 {
				t.Errorf("insert %d: %v", id, err)
			}
		}
	})
	testcluster.Eventually(t, "rows are written", func() bool { return written.Load() >= 30 })
	nodes[0].kill()
	enough := written.Load() + 30
	testcluster.Eventually(t, "more rows are written", func() bool { return written.Load() >= enough || t.Failed() })
	finish()
	reader.Expect("1", "SELECT COUNT(*) BETWEEN ? AND ? FROM t WHERE id > 0", written.Load(), written.Load()+unknown.Load())

	if proxy.signal(syscall.SIGTERM); proxy.awaitExit() != 0 || !strings.Contains(proxy.output.String(), "cannot calculate partition id") {
		t.Error("the proxy did not stop cleanly, or did not log the route that it could not calculate")
	}
}
