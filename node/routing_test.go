package node_test

import (
	"fmt"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/shoaldb/shoal/internal/testcluster"
	"github.com/shoaldb/shoal/node/nodetest"
)

// partitionings has every method at both levels. Row id has day(id) and name(id).
var partitionings = []string{
	"",
	"PARTITION BY HASH(id) PARTITIONS 7",
	"PARTITION BY KEY(name, id) PARTITIONS 5",
	"PARTITION BY RANGE(YEAR(day)) (PARTITION a VALUES LESS THAN (2001), PARTITION b VALUES LESS THAN (2003), PARTITION c VALUES LESS THAN MAXVALUE)",
	"PARTITION BY RANGE COLUMNS(name) (PARTITION a VALUES LESS THAN ('N1'), PARTITION b VALUES LESS THAN ('n2'), PARTITION c VALUES LESS THAN (MAXVALUE))",
	"PARTITION BY LIST(id MOD 4) (PARTITION a VALUES IN (0, 3), PARTITION b VALUES IN (1), PARTITION c VALUES IN (DEFAULT))",
	"PARTITION BY LIST COLUMNS(name) (PARTITION a VALUES IN ('n0'), PARTITION b VALUES IN ('n1'), PARTITION c VALUES IN (DEFAULT))",
	"PARTITION BY RANGE COLUMNS(day) SUBPARTITION BY HASH(id) SUBPARTITIONS 4 (PARTITION a VALUES LESS THAN ('2002-01-01'), PARTITION b VALUES LESS THAN (MAXVALUE))",
	"PARTITION BY KEY(id) SUBPARTITION BY LIST COLUMNS(name) SUBPARTITION TEMPLATE (SUBPARTITION x VALUES IN ('n0'), SUBPARTITION y VALUES IN (DEFAULT)) PARTITIONS 2",
}

// A routed is three zones behind a proxy, with a table t0, t1, … for each partitioning.
type routed struct {
	*nodetest.Cluster
	t     *testing.T
	proxy nodetest.Proxy
	last  atomic.Int64
}

func startRouted(t *testing.T) *routed {
	r := &routed{Cluster: nodetest.Start(t, "z1", "z2", "z3"), t: t}
	r.proxy = r.Proxy()
	r.proxy.Job("PUT", "/v1/tenants/shop", `{"memory": "128MiB"}`)
	for i, by := range partitionings {
		r.proxy.SQL("shop", fmt.Sprintf("CREATE TABLE t%d (id INT, name VARCHAR(9), day DATE, v INT, PRIMARY KEY (id, name, day)) %s", i, by))
	}
	r.awaitLeaders(3)
	return r
}

func (r *routed) connect() nodetest.Conn { return nodetest.Connect(r.t, r.proxy.MySQLAddr, "shop") }

// awaitLeaders waits until every tablet has a leader, on so many nodes in all.
func (r *routed) awaitLeaders(nodes int) {
	testcluster.Eventually(r.t, fmt.Sprint("leaders are on ", nodes, " nodes"), func() bool {
		return r.proxy.SQL("shop", `SELECT COUNT(DISTINCT node), COUNT(*) FROM oceanbase.__all_virtual_proxy_schema
			WHERE role = 'LEADER' AND table_name = 't1'`) == fmt.Sprintf("[[%d,7]]", nodes) && metric(r.proxy.Client, "shoal_proxy_nodes") == float64(nodes)
	})
}

// life takes a new row through eight single-partition statements, over both protocols, and checks each answer.
func (r *routed) life(c nodetest.Conn) error {
	id := r.last.Add(1)
	table, name, day := fmt.Sprint("t", id%int64(len(partitionings))), fmt.Sprint("n", id/9%3), fmt.Sprintf("%d-02-03", 2000+id%5)
	literal, bound := fmt.Sprintf(" WHERE id = %d AND name = '%s' AND day = '%s'", id, name, day), " WHERE day = ? AND (name = ? AND ? = id)"
	for _, step := range []struct {
		http      bool
		statement string
		args      []any
		want      string
	}{
		{false, "INSERT INTO " + table + " VALUES (?, ?, ?, 0)", []any{id, name, day}, ""},
		{false, "UPDATE " + table + " SET v = v + 1" + literal, nil, ""},
		{true, "UPDATE " + table + " SET v = v + 1" + bound, []any{day, name, id}, "[]"},
		{false, "SELECT v FROM " + table + bound, []any{day, strings.ToUpper(name), id}, "2"},
		{true, "DELETE FROM test." + table + literal, nil, "[]"},
		{true, fmt.Sprintf("INSERT INTO %s (day, v, name, id) VALUES ('%s', 5, '%s', %d)", table, day, name, id), nil, "[]"},
		{true, "SELECT v FROM " + table + " AS a" + literal, nil, "[[5]]"},
		{false, "SELECT v FROM " + table + literal, nil, "5"},
	} {
		var got string
		if step.http {
			answer, err := r.proxy.Try("POST", "/v1/tenants/shop/sql", nodetest.Script(step.statement, step.args...))
			if got = answer.String("results.0.rows"); err != nil || answer.Status != 200 {
				return fmt.Errorf("%s: %s: %w", step.statement, answer.Text, err)
			}
		} else {
			rows, err := c.Rows(step.statement, step.args...)
			if got = nodetest.Print(rows); err != nil {
				return fmt.Errorf("%s: %w", step.statement, err)
			}
		}
		if got != step.want {
			return fmt.Errorf("%s: got %s; want %s", step.statement, got, step.want)
		}
	}
	return nil
}

// expectLocal runs 360 statements, and asks the audit view for their plans. The proxy
// gets no time to recover first, so any that it takes counts against the 1%.
func (r *routed) expectLocal(c nodetest.Conn, after string) {
	r.t.Helper()
	since := time.Now().UnixMicro()
	for range 45 {
		must(r.t, r.life(c))
	}
	var all, local int
	_, err := fmt.Sscanf(c.Run(`SELECT COUNT(*), SUM(plan_type = 1) FROM oceanbase.GV$OB_SQL_AUDIT WHERE request_time >= ? AND partition_cnt > 0`, since), "%d,%d", &all, &local)
	if r.t.Logf("%s: %d of %d statements are local", after, local, all); err != nil || all != 360 || local*100 < all*99 {
		r.t.Errorf("%s, %d of %d statements are local (%v); want 99%% of 360", after, local, all, err)
	}
}

// during keeps a client at work while change runs. It must meet no error.
func (r *routed) during(change func()) {
	c, done := r.connect(), make(chan struct{})
	var working sync.WaitGroup
	defer working.Wait()
	defer close(done)
	working.Go(func() {
		for {
			if err := r.life(c); err != nil {
				r.t.Error(err)
			}
			select {
			case <-done:
				return
			default:
			}
		}
	})
	change()
}

// metric reads one sample.
func metric(c nodetest.Client, name string) (value float64) {
	_, rest, _ := strings.Cut(c.Get("/metrics").Text, "\n"+name+" ")
	_, _ = fmt.Sscan(rest, &value) // a sample that is not there is zero
	return value
}

func TestProxyStaysLocal(t *testing.T) {
	t.Parallel()
	r := startRouted(t)
	c := r.connect()
	r.expectLocal(c, "with a cold cache")

	r.during(func() { r.Nodes[1].Stop(); r.awaitLeaders(2) })
	r.expectLocal(c, "after a node has handed its leaders over")
	r.during(func() { r.Nodes[1].Start(); r.awaitLeaders(3) })
	r.expectLocal(c, "after the leaders have moved back")

	r.during(func() {
		r.proxy.SQL("shop", "ALTER TABLE t0 PARTITION BY HASH(id) PARTITIONS 6; ALTER TABLE t2 PARTITION BY HASH(YEAR(day)) PARTITIONS 4")
	})
	r.expectLocal(c, "after a repartition")

	r.during(func() {
		for _, tablet := range r.Get("/v1/tenants/shop/tablets").Each("items") {
			if stream, _ := strconv.Atoi(tablet.String("ls_id")); tablet.String("table") == "t1" || tablet.String("table") == "t3" {
				r.proxy.Job("POST", "/v1/tenants/shop/transfers", map[string]any{"tablet_id": tablet.Get("id"), "ls_id": 1001 + (stream-1000)%3})
			}
		}
	})
	r.expectLocal(c, "after tablets have moved")

	r.Nodes[2].Kill()
	r.awaitLeaders(2)
	r.expectLocal(c, "after a node's death")
	if guessed := metric(r.proxy.Client, `shoal_proxy_routes_total{route="uncalculated"}`); guessed != 0 {
		t.Errorf("the proxy could not calculate %v routes", guessed)
	}
}
