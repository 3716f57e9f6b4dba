package node_test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/shoaldb/shoal/internal/testcluster"
	"github.com/shoaldb/shoal/node"
	"github.com/shoaldb/shoal/node/nodetest"
)

// promise sends the head of a request with a body of some size, and none of the body.
func promise(t *testing.T, c nodetest.Client, path string, size int) net.Conn {
	conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", strings.TrimPrefix(c.URL, "http://"))
	if err == nil {
		t.Cleanup(func() { _ = conn.Close() })
		_, err = fmt.Fprintf(conn, "POST %s HTTP/1.1\r\nHost: shoal\r\nAuthorization: Bearer %s\r\nContent-Length: %d\r\nExpect: 100-continue\r\n\r\n", path, c.Token, size)
	}
	if err != nil {
		t.Fatal(err)
	}
	return conn
}

func answerOn(t *testing.T, conn net.Conn) (status int, body string) {
	resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = resp.Body.Close() }()
	text, _ := io.ReadAll(resp.Body)
	return resp.StatusCode, string(text)
}

func TestAFloodIsRefusedAndSparesOtherTenants(t *testing.T) {
	t.Parallel()
	c := nodetest.Start(t)
	c.Add("z1", func(cfg *node.Config) { cfg.StatementMemory = "2MiB" })
	c.Tenant("loud", "CREATE TABLE t (n int); INSERT INTO t WITH RECURSIVE r (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM r WHERE n < 900) SELECT n FROM r")
	c.Tenant("calm", "CREATE TABLE t (n int)")
	const loud = "/v1/tenants/loud/sql"
	overloaded := func(sql string) bool {
		r, err := c.Try("POST", loud, nodetest.Script(sql))
		return err == nil && r.Status == 429 && r.String("code") == "overloaded" && r.Header.Get("Retry-After") != ""
	}

	// Many requests, or few large ones.
	for count, size := range map[int]int{1024: 1, 2: 64 << 20} {
		var conns []net.Conn
		for range count {
			conns = append(conns, promise(t, c.Client, loud, size))
			if status, body := answerOn(t, conns[len(conns)-1]); status != http.StatusContinue {
				t.Fatalf("request %d of %d: %s", len(conns), count, body)
			}
		}
		if !overloaded("SELECT 1") {
			t.Errorf("after %d requests, one more is not refused", count)
		}
		c.Expect("calm", "INSERT INTO t VALUES (1); SELECT 1", "[[1]]")
		c.Get("/v1/jobs")
		for _, conn := range conns {
			_ = conn.Close()
		}
		testcluster.Eventually(t, "the tenant is served again", func() bool {
			return strings.Contains(c.Get("/metrics").Text, "\nshoal_http_requests_running 1\n")
		})
	}

	// Statements that hold memory for an hour.
	var flood sync.WaitGroup
	const sorted = " FROM (SELECT concat(repeat('x', 700), n) x FROM t ORDER BY x LIMIT 900) s"
	const endless = "SELECT x, sleep(3600)" + sorted
	refusals := make(chan bool, 20)
	for range cap(refusals) {
		flood.Go(func() { refusals <- overloaded(endless) })
	}
	if !<-refusals {
		t.Error("the tenant's statements together hold any amount of memory")
	}
	c.Expect("calm", "SELECT count(*) FROM t", "[[2]]")
	testcluster.Eventually(t, "the flood is killed", func() bool {
		for _, row := range c.Do(200, "POST", loud, nodetest.Script("SHOW PROCESSLIST")).Each("results.0.rows") {
			if strings.Contains(row.String("7"), "sleep(") {
				_, _ = c.Try("POST", loud, nodetest.Script("KILL "+row.String("0"))) // it may have ended
			}
		}
		return len(refusals) == cap(refusals)-1
	})
	flood.Wait()
	c.Expect("loud", "SELECT count(x)"+sorted, "[[900]]")
}

func TestLimitsRefuseClearly(t *testing.T) {
	t.Parallel()
	c := nodetest.Start(t, "z1")
	c.Tenant("shop", "CREATE TABLE t (id int PRIMARY KEY AUTO_INCREMENT, v longtext, j json)")
	for path, size := range map[string]int{"/v1/tenants/shop/sql": 64<<20 + 1, "/v1/tenants/shop/ddl": 4<<20 + 1} {
		if status, body := answerOn(t, promise(t, c.Client, path, size)); status != 413 || !strings.Contains(body, "body_too_large") {
			t.Errorf("%s: %d %s", path, status, body)
		}
	}
	nested := func(open, middle, closing string) string {
		return strings.Repeat(open, 100_000) + middle + strings.Repeat(closing, 100_000)
	}
	for _, sql := range []string{
		"SELECT " + nested("(", "1", ")"), "SELECT " + nested("NOT ", "1", ""), "SELECT " + nested("", "1", "+1"), "SELECT " + nested("abs(", "1", ")"),
		"SELECT 1" + nested("", "", " UNION SELECT 1"), "CREATE TABLE n (c int CHECK (" + nested("(", "c", ")") + "))", "CREATE TABLE n (c int CHECK (" + nested("", "c", "+1") + "))",
		"INSERT INTO t (j) VALUES ('" + nested("[", "", "]") + "')", "SELECT repeat('x', 1e11)", "INSERT INTO t (v) VALUES (repeat('x', 9000000))",
		"INSERT INTO t (v) SELECT repeat('x', 8000000) FROM information_schema.collations LIMIT 9",
		"CREATE TABLE n (c int) PARTITION BY HASH(c) PARTITIONS 2000000000", "CREATE TABLE n (c varchar(9000) PRIMARY KEY)",
		"CREATE TABLE n (c int) PARTITION BY HASH(c) SUBPARTITION BY HASH(c) SUBPARTITIONS 8000 PARTITIONS 8000",
	} {
		r, err := c.Try("POST", "/v1/tenants/shop/sql", nodetest.Script(sql))
		if err != nil || r.Status/100 != 4 || len(r.Text) > 1000 || r.String("code") == "engine_failure" {
			t.Errorf("%.70s gives %d %.300s %v", sql, r.Status, r.Text, err)
		}
	}
	// Just within the limits, the engine must cope.
	for _, sql := range []string{
		"SELECT 1" + strings.Repeat("+1", 1000), "SELECT " + strings.Repeat("(", 190) + "1" + strings.Repeat(")", 190),
		"SELECT id FROM t WHERE id = -1" + strings.Repeat(" OR id = -2", 3000), "SELECT 1" + strings.Repeat(" UNION SELECT 1", 1000),
	} {
		c.SQL("shop", sql)
	}
	c.Refused(400, "invalid_row", "depth", "PUT", "/v1/tenants/shop/databases/test/tables/t/rows/1", `{"j": `+nested("[", "", "]")+"}")
	c.Expect("shop", "SELECT count(*) FROM t", "[[0]]")
}
