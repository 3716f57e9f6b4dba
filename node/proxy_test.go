package node_test

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/shoaldb/shoal/node"
	"github.com/shoaldb/shoal/node/nodetest"
)

func TestProxy(t *testing.T) {
	t.Parallel()
	r := startRouted(t)
	r.SQL("shop", `CREATE TABLE h (id INT PRIMARY KEY, v INT) PARTITION BY HASH(id) PARTITIONS 3; INSERT INTO h VALUES (0, 0), (1, 1), (2, 2);
		CREATE TABLE g (id INT PRIMARY KEY, v INT, KEY (v) GLOBAL PARTITION BY HASH(v) PARTITIONS 3) PARTITION BY HASH(id) PARTITIONS 2;
		CREATE DATABASE other; CREATE TABLE other.a (id INT PRIMARY KEY AUTO_INCREMENT, at TIMESTAMP NULL)`)
	r.Tenant("stranger", "")
	r.awaitLeaders(3)
	// Each check builds on the cluster, so they share the test and stop at the first that fails.
	for _, check := range []func(){r.checkPlans, r.checkRoutes, r.checkViews, r.checkSession, r.checkRefusals, r.checkUploads, r.checkTransactions} {
		check()
	}
}

// leaderOf returns the node that leads a row of table h.
func (r *routed) leaderOf(id int) *nodetest.Node {
	name := r.proxy.Do(200, "POST", "/v1/tenants/shop/routes", nodetest.Script("DELETE FROM h WHERE id = ?", id)).String("leader")
	return r.Nodes[name[1]-'1']
}

func (r *routed) checkPlans() {
	here := r.leaderOf(0)
	for plan, where := range map[string]string{"local": "id = 0", "remote": "id = 1", "distributed": "id IN (0, 1)"} {
		script, sample := nodetest.Script("SELECT v AS "+plan+"_v FROM h WHERE "+where), `shoal_sql_statements_total{plan_type="`+plan+`",tenant="shop"}`
		before := metric(here.Client, sample)
		explained, ran := here.Do(200, "POST", "/v1/tenants/shop/routes", script), here.Do(200, "POST", "/v1/tenants/shop/sql", script)
		if counted := metric(here.Client, sample) - before; explained.String("plan_type") != plan || ran.String("results.0.plan_type") != plan || counted != 1 {
			r.t.Errorf("a %s plan is explained as %s, runs as %s, and is counted %v times", plan, explained.Text, ran.Text, counted)
		}
	}
	const audited = "SELECT plan_type, partition_cnt FROM oceanbase.GV$OB_SQL_AUDIT WHERE query_sql LIKE 'SELECT v AS%' ORDER BY 1"
	r.proxy.Expect("shop", audited, "[[1,1],[2,1],[3,2]]")
	r.proxy.Expect("stranger", audited, "[]")

	const calculated, guessed = `shoal_proxy_routes_total{route="calculated"}`, `shoal_proxy_routes_total{route="uncalculated"}`
	before := metric(r.proxy.Client, calculated)
	r.proxy.Expect("shop", "SELECT id FROM h WHERE v = 2", "[[2]]")
	const rows = "/v1/tenants/shop/databases/test/tables/h/rows"
	r.proxy.Do(200, "PUT", rows+"/1", `{"v": 1}`)
	r.proxy.Get(rows + "/2")
	if a, b := metric(r.proxy.Client, calculated)-before, metric(r.proxy.Client, guessed); a != 2 || b != 1 {
		r.t.Errorf("the proxy counts %v calculated and %v uncalculated routes; want 2 and 1", a, b)
	}
	if n := metric(r.proxy.Client, `shoal_proxy_plans_total{plan_type="distributed"}`); n != 1 {
		r.t.Errorf("the proxy counts %v distributed plans; want 1", n)
	}
}

func (r *routed) checkRoutes() {
	const path = "/v1/tenants/shop/routes"
	for statement, want := range map[string]string{
		"SELECT * FROM t0":                                                 "null",
		"UPDATE t1 SET v = 3 WHERE id = -12":                               "p5",
		"SELECT * FROM t1 WHERE id IN (1, 8) OR id = '2'":                  "p1 p2",
		"SELECT * FROM t1 PARTITION (p3)":                                  "p3",
		"INSERT INTO t1 (name, id) VALUES ('a', 6), ('b', 13)":             "p6",
		"REPLACE INTO h SET id = 4":                                        "p1",
		"SELECT * FROM t3 WHERE day BETWEEN '2001-05-01' AND '2002-01-01'": "b",
		"DELETE FROM t7 WHERE (id, day) = (6, '2024-01-01')":               "b",
		"SELECT * FROM h a JOIN h b ON b.id = 2 WHERE a.id = 1":            "p1 p2",
		"SELECT * FROM (SELECT * FROM h WHERE id = 2) d":                   "p2",
		"SELECT * FROM h WHERE id = 1 OR v = 1":                            "? p0 p1 p2",
		"SELECT * FROM h WHERE NOT id = 1":                                 "? p0 p1 p2",
		"INSERT INTO h VALUES (RAND(), 1)":                                 "? p0 p1 p2",
		"SELECT * FROM g WHERE v = 5":                                      "p2 p0 p1",
		"SELECT * FROM g WHERE v > 5":                                      "? p0 p1",
		"SELECT 1":                                                         "",
	} {
		route := r.proxy.Do(200, "POST", path, nodetest.Script(statement))
		var got []string
		if route.Get("calculated") == false {
			got = append(got, "?")
		}
		for _, tablet := range route.Each("tablets") {
			got = append(got, tablet.String("partition"))
		}
		if strings.Join(got, " ") != want || len(got) == 1 && (route.String("plan_type") != "local" || route.String("node") != route.String("tablets.0.leader")) {
			r.t.Errorf("%s: got %s; want partitions %s", statement, route.Text, want)
		}
	}
	r.proxy.Expect("shop", "SELECT COUNT(*) FROM h", "[[3]]") // explaining ran nothing
	r.proxy.Refused(404, "table_not_found", "nothing", "POST", path, nodetest.Script("SELECT * FROM nothing"))
	r.proxy.Refused(400, "invalid_request", "one statement", "POST", path, nodetest.Script("SELECT 1; SELECT 2"))
}

func (r *routed) checkViews() {
	c := r.connect()
	c.Run("USE oceanbase")
	c.Expect(r.leaderOf(1).Config.Name+",3", "SELECT node, partition_num FROM __all_virtual_proxy_schema WHERE table_name = 'h' AND partition_name = 'p1' AND role = 'LEADER'")
	c.Expect("2,RANGE COLUMNS,2,day,HASH,4,id", `SELECT part_level, part_type, part_num, part_key_name, sub_part_type, sub_part_num, sub_part_key_name
		FROM __all_virtual_proxy_partition_info WHERE table_name = 't7'`)
	c.Expect("a,0,3; b,1; c,DEFAULT", "SELECT part_name, high_bound_val FROM __all_virtual_proxy_partition WHERE table_name = 't5' ORDER BY part_id")
	c.Expect("p1sx,'n0'; p1sy,DEFAULT", "SELECT sub_part_name, high_bound_val FROM __all_virtual_proxy_sub_partition WHERE table_name = 't8' AND part_id = 1")
	r.proxy.Expect("stranger", "SELECT * FROM oceanbase.__all_virtual_proxy_schema", "[]")
}

func (r *routed) checkSession() {
	c := r.connect()
	c.Run("USE other")
	c.Run(`SET @n = 18446744073709551615, @d = 1.50, @f = 1e-3, @s = 'é', @b = x'ff00', @j = JSON_ARRAY(1), @t = DATE('2024-02-29'), @none = NULL,
		sql_mode = 'ANSI_QUOTES', foreign_key_checks = 0, time_zone = '+02:00'`)
	c.Run("PREPARE named FROM 'SELECT ? + 1'")
	c.Run("INSERT INTO a VALUES (40, NULL), (NULL, NULL)")
	const state = `SELECT DATABASE(), CONNECTION_ID(), LAST_INSERT_ID(), @n, @d, @f, @s, HEX(@b), @j, @t, @none, @@foreign_key_checks, HOUR(FROM_UNIXTIME(0))`
	want := c.Run(state)
	for id := range 3 { // one row on each node
		c.Expect(want, state+` FROM test.h WHERE "id" = ?`, id)
		c.Run("SELECT v INTO @v FROM test.h WHERE id = ?", id)
		c.Expect(fmt.Sprint(id), "SELECT @v FROM test.h WHERE id = ?", (id+1)%3)
		c.Expect(fmt.Sprint((id+1)%3), "SELECT v FROM test.h WHERE id = ?", (id+1)%3)
		c.Expect(fmt.Sprint(id+1), "EXECUTE named USING @v")
		c.Run("INSERT IGNORE INTO test.h VALUES (?, 0)", id)
		if warnings := c.Run("SHOW WARNINGS"); !strings.Contains(warnings, "1062") {
			r.t.Errorf("the warnings of an ignored duplicate are %q", warnings)
		}
	}
	c.Run("PREPARE port FROM 'SELECT @@port, @@global.max_connections FROM test.h WHERE id = ?'")
	for id := range 3 {
		c.Run(fmt.Sprint("SET @id = ", id))
		_, port, _ := net.SplitHostPort(r.leaderOf(id).MySQLAddr)
		c.Expect(port+",4096", "EXECUTE port USING @id")
	}
}

// checkUploads shows that a node judges a large request before its body is sent.
func (r *routed) checkUploads() {
	if status, body := answerOn(r.t, promise(r.t, r.proxy.Client, "/v1/tenants/shop/sql", 64<<20+1)); status != 413 {
		r.t.Errorf("a body that is too large gets %d %s", status, body)
	}
	backup := r.proxy.Get("/v1/tenants/stranger/backup").Text
	r.proxy.Refused(412, "precondition_failed", "exists", "POST", "/v1/tenants/stranger/restore", backup, "If-None-Match", "*")
	restore := promise(r.t, r.proxy.Client, "/v1/tenants/twin/restore", len(backup))
	status, body := answerOn(r.t, restore)
	r.Job("PUT", "/v1/tenants/twin", `{"zones": {"z1": 1}, "memory": "64MiB"}`)
	_, _ = restore.Write([]byte(backup)) // the answer tells
	for status == 100 {
		status, body = answerOn(r.t, restore)
	}
	if status != 409 || !strings.Contains(body, "tenant_exists") {
		r.t.Errorf("a restore whose tenant was created meanwhile gets %d %s", status, body)
	}
}

func (r *routed) checkRefusals() {
	r.proxy.With("wrong").Refused(401, "unauthorized", "", "GET", "/metrics", nil)
	r.proxy.With("wrong").Refused(401, "unauthorized", "", "POST", "/v1/tenants/shop/sql", nodetest.Script("SELECT * FROM h WHERE id = 1"))
	r.proxy.Refused(404, "tenant_not_found", "nobody", "POST", "/v1/tenants/nobody/sql", nodetest.Script("SELECT * FROM h"))
	r.proxy.With("").Get("/readyz")
	r.proxy.Refused(400, "invalid_encoding", "charset=", "POST", "/v1/tenants/shop/sql", "SELECT '\xe9'", "Content-Type", "application/sql")
	for script, charset := range map[string]string{"-- a\rSELECT '\xe9'\r": "; charset=latin1", "\xff\xfeS\x00E\x00L\x00E\x00C\x00T\x00'\x00\xe9\x00'\x00": ""} {
		if got := r.proxy.Do(200, "POST", "/v1/tenants/shop/sql", script, "Content-Type", "application/sql"+charset); got.String("results.0.rows.0.0") != "é" {
			r.t.Errorf("%q gives %s", script, got.Text)
		}
	}
	cfg := r.Nodes[0].Config
	cfg.Join, cfg.ClusterKey = []string{r.Nodes[0].PeerAddr}, "the-key-of-another-cluster"
	if _, err := node.StartProxy(r.t.Context(), cfg); err == nil || !strings.Contains(err.Error(), "key") {
		r.t.Errorf("a proxy with a wrong key got %v", err)
	}
}

func (r *routed) checkTransactions() {
	c, other := r.connect(), r.connect()
	for id, begin := range []string{"BEGIN", "SET autocommit = 0"} {
		c.Run(begin)
		for i := range 3 {
			c.Run(fmt.Sprintf("UPDATE h SET v = v + 10 WHERE id = ? AND %d = %[1]d", id), (id+i)%3)
		}
		other.Expect(fmt.Sprint(3+30*id), "SELECT SUM(v) FROM h")
		c.Run("COMMIT")
		other.Expect(r.leaderOf(id).Config.Name+",3", "SELECT node, COUNT(*) FROM oceanbase.GV$OB_SQL_AUDIT WHERE query_sql LIKE ? GROUP BY node",
			fmt.Sprintf("UPDATE h%%AND %d = %[1]d", id))
	}
	// A transaction dies with its node, as one to run again. The connection and its state live on.
	c.Run("SET @kept = 7")
	c.Run("DELETE FROM h WHERE id = 2")
	// So do named locks, which end their session.
	holder := r.connect()
	holder.Expect("1", "SELECT GET_LOCK('migrate', 0) FROM h WHERE id = 2")
	holder.Expect("1", "SELECT GET_LOCK('migrate', 0) FROM h WHERE id = 0")
	other.Expect("0", "SELECT GET_LOCK('migrate', 0)")
	r.proxy.Expect("stranger", "SELECT GET_LOCK('migrate', 0)", "[[1]]")
	r.proxy.Expect("stranger", "SELECT IS_FREE_LOCK('migrate')", "[[1]]")
	r.leaderOf(2).Kill()
	other.Expect("1", "SELECT GET_LOCK('migrate', 60)")
	holder.Fails(1927, "SELECT 1")
	c.Fails(1213, "DELETE FROM h WHERE id = 1")
	c.Expect("63,7,0", "SELECT SUM(v), @kept, @@autocommit FROM h")
}
