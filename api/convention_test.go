package api_test

import (
	"bufio"
	"bytes"
	"fmt"
	"net/http"
	"os"
	"strings"
	"sync"
	"testing"

	"github.com/shoaldb/shoal/api"
	"github.com/shoaldb/shoal/node/nodetest"
)

const (
	shopPath   = "/v1/tenants/shop"
	tablesPath = shopPath + "/databases/test/tables"
)

func TestSpecIsCurrent(t *testing.T) {
	spec, err := api.Spec()
	if err != nil {
		t.Fatal(err)
	}
	if committed, err := os.ReadFile("../openapi/openapi.json"); err != nil || !bytes.Equal(bytes.TrimSpace(committed), spec) {
		t.Errorf("openapi/openapi.json is out of date (%v); run make generate", err)
	}
}

func TestBadInputLeavesNothingBehind(t *testing.T) {
	t.Parallel()
	c := nodetest.Start(t, "z1")
	for body, cause := range map[string]string{
		`{"zones": `:                 "not valid JSON",
		`{"zones": {"z9": 1}}`:       "z9",
		`{"zones": {"z1": 2}}`:       "z1",
		`{"zones": {"z1": 0}}`:       "z1",
		`{"zones": {}}`:              "zone",
		`{"zones": ["z1"]}`:          "zones",
		`{"memory": "1MiB"}`:         "64MiB",
		`{"memory": "lots"}`:         "lots",
		`{"memory": "1TiB"}`:         "memory",
		`{"primary_zone": "z7"}`:     "z7",
		`{"replicas": 3}`:            "replicas",
		`{"parameters": {"x": "1"}}`: `"x"`,
		"{\"memory\": \"\xff\"}":     "UTF-8",
	} {
		r, err := c.Try("PUT", shopPath, body)
		if err != nil || r.Status/100 != 4 || !strings.Contains(r.String("detail"), cause) {
			t.Errorf("%s gave %d %s %v; want a 4xx that mentions %q", body, r.Status, r.Text, err, cause)
		}
	}
	c.Refused(422, "invalid_request", "dry_run", "PUT", shopPath+"?dry_run=true", `{}`)
	c.Refused(400, "invalid_request", "wait", "PUT", shopPath+"?wait=soon", `{}`)
	c.Refused(404, "route_not_found", "/v2", "GET", "/v2", nil)
	c.Refused(405, "method_not_allowed", "POST", "POST", shopPath, nil)
	c.With("").Refused(401, "unauthorized", "Bearer", "GET", "/v1/tenants", nil)
	c.With("wrong").Refused(401, "unauthorized", "not known", "GET", "/metrics", nil)
	for _, list := range []string{"/v1/tenants", "/v1/jobs"} {
		if got := strings.TrimSpace(c.Get(list).Text); got != `{"items":[],"next":null}` {
			t.Errorf("%s has %s", list, got)
		}
	}

	c.Job("PUT", shopPath, "\uFEFF{\r\n}")
	for sql, errno := range map[string]string{"SELEC 1": "1064", "CREATE TABLE t (a INT) PARTITION BY NOPE": "1064", "SELECT * FROM nope": "1146", "CREATE VIEW v AS SELECT 1": "1235", " ; ": "1065"} {
		if r, _ := c.Try("POST", shopPath+"/sql", nodetest.Script(sql)); r.Status/100 != 4 || r.String("mysql_errno") != errno {
			t.Errorf("%q gave %d %s; want errno %s", sql, r.Status, r.Text, errno)
		}
	}
	c.Refused(400, "malformed_json", "query", "POST", shopPath+"/sql", `{"query": "SELECT 1"}`)
	c.Refused(404, "database_not_found", "nope", "POST", shopPath+"/sql", `{"sql": "SELECT 1", "database": "nope"}`)
	c.Refused(400, "invalid_option", "plan=true", "POST", shopPath+"/ddl?check_data=true", nodetest.Script("CREATE TABLE t (a INT)"))
}

func TestSQLRoute(t *testing.T) {
	t.Parallel()
	c := nodetest.Start(t, "z1")
	c.Tenant("shop", "CREATE TABLE t (id BIGINT UNSIGNED PRIMARY KEY AUTO_INCREMENT, d DECIMAL(6,2), b VARBINARY(4), at DATETIME)")
	r := c.Do(200, "POST", shopPath+"/sql", "\uFEFFINSERT INTO t (d, b, at) VALUES (1.5, 'ab', '2025-01-02 03:04:05');\r\nSELECT * FROM t WHERE id = 1", "Content-Type", "application/sql")
	want := `{"affected_rows":0,"columns":[{"name":"id","type":"bigint(20) unsigned"},{"name":"d","type":"decimal(6,2)"},{"name":"b","type":"varbinary(4)"},{"name":"at","type":"datetime"}],` +
		`"last_insert_id":0,"node":"n1","plan_type":"local","rows":[[1,"1.50","YWI=","2025-01-02 03:04:05"]],"warnings":[]}`
	if r.String("results.1") != want || r.String("results.0.last_insert_id") != "1" || r.String("results.0.rows") != "[]" {
		t.Errorf("the answer is %s", r.Text)
	}
	if got := c.SQL("shop", "INSERT INTO t (id) VALUES (?); SELECT MAX(id) FROM t", uint64(1<<64-2)); got != "[[18446744073709551614]]" {
		t.Errorf("a 64-bit argument came back as %s", got)
	}
	r = c.Refused(409, "duplicate_key", "1", "POST", shopPath+"/sql", nodetest.Script("INSERT INTO t (id) VALUES (2); BEGIN; INSERT INTO t (id) VALUES (3); INSERT INTO t (id) VALUES (1)"))
	if r.String("statement") != "4" {
		t.Errorf("the problem is %s", r.Text)
	}
	c.SQL("shop", "BEGIN; INSERT INTO t (id) VALUES (4)")
	c.Expect("shop", "SELECT id FROM t WHERE id < 9", "[[1],[2]]")
	large := c.Do(200, "POST", shopPath+"/sql", nodetest.Script("SELECT REPEAT('x', 1000000) FROM t a, t b"))
	if rows := large.Each("results.0.rows"); len(rows) != 9 || len(rows[8].String("0")) != 1000000 {
		t.Errorf("a spooled answer has %d rows", len(rows))
	}
}

func TestETagsAndPaging(t *testing.T) {
	t.Parallel()
	c := nodetest.Start(t, "z1")
	c.Job("PUT", shopPath, `{}`, "If-None-Match", "*")
	c.Job("PUT", tablesPath+"/t", `{"columns": [{"name": "id", "type": "int"}, {"name": "v", "type": "text"}], "primary_key": ["id"], "partition_by": "HASH(id) PARTITIONS 5"}`)
	c.Do(201, "PUT", tablesPath+"/t/rows/1", `{}`)
	for _, change := range [][3]string{
		{"PUT", shopPath, `{"memory": "1024MiB"}`},
		{"PUT", shopPath + "/databases/test", `{"collation": "utf8mb4_bin"}`},
		{"PATCH", "/v1/parameters", `{"enable_rebalance": false, "major_compact_trigger": 7}`},
		{"PUT", tablesPath + "/t/rows/1", `{"v": "new"}`},
		{"PUT", tablesPath + "/t", strings.Replace(c.Get(tablesPath+"/t").Text, `"comment":""`, `"comment":"new"`, 1)},
	} {
		method, path, body := change[0], change[1], change[2]
		etag := c.Get(path).Header.Get("ETag")
		c.Refused(412, "precondition_failed", "exists", method, path, body, "If-None-Match", "*")
		if r, _ := c.Try(method, path, body, "If-Match", etag); r.Status == 202 {
			c.Get(r.Header.Get("Location") + "?wait=60s")
		} else if r.Status != 200 {
			t.Errorf("%s with its ETag gave %s", path, r.Text)
		}
		c.Refused(412, "precondition_failed", "changed", method, path, body, "If-Match", etag)
	}
	if got := c.Get(shopPath).String("memory") + c.Get("/v1/parameters").String("major_compact_trigger"); got != "1024MiB7" {
		t.Errorf("what was written reads back as %s", got)
	}
	c.Job("PUT", shopPath, c.Get(shopPath).Text)

	c.SQL("shop", "INSERT INTO t (id) VALUES (2), (3), (4), (5), (6), (7)")
	for list, want := range map[string]string{tablesPath + "/t/rows": "1 2 3 4 5 6 7", shopPath + "/tablets": "200001 200002 200003 200004 200005", "/v1/jobs": "6 5 4 3 2 1"} {
		var ids []string
		for cursor := ""; cursor != "null"; {
			page := c.Get(list + "?limit=2&cursor=" + cursor)
			for _, item := range page.Each("items") {
				ids = append(ids, item.String("id"))
			}
			cursor = page.String("next")
		}
		if got := strings.Join(ids, " "); got != want {
			t.Errorf("%s pages through %s; want %s", list, got, want)
		}
	}
	c.Refused(422, "invalid_request", "limit", "GET", "/v1/jobs?limit=1001", nil)
	c.Refused(400, "invalid_cursor", "cursor", "GET", "/v1/jobs?cursor=*", nil)
	c.Refused(409, "data_loss", "allow_data_loss", "DELETE", shopPath+"/databases/test", nil)
	c.Refused(409, "data_loss", "7 rows", "DELETE", tablesPath+"/t?allow_data_loss=false", nil)
	c.Do(204, "DELETE", shopPath+"/databases/test?allow_data_loss=true", nil)
}

func TestIdempotencyKeysAndEvents(t *testing.T) {
	t.Parallel()
	c := nodetest.Start(t, "z1", "z2", "z3")
	c.Tenant("shop", "CREATE TABLE t (v INT)")
	var requests sync.WaitGroup
	for _, n := range c.Nodes {
		requests.Go(func() {
			r, err := n.Try("POST", shopPath+"/sql", nodetest.Script("INSERT INTO t VALUES (1)"), "Idempotency-Key", "a")
			if err != nil || r.String("results.0.affected_rows") != "1" {
				t.Errorf("the insert gave %s %v", r.Text, err)
			}
		})
	}
	requests.Wait()
	c.Expect("shop", "SELECT COUNT(*) FROM t", "[[1]]")
	c.Refused(422, "idempotency_key_reused", "different", "POST", shopPath+"/sql", nodetest.Script("SELECT 1"), "Idempotency-Key", "a")
	same := func(field string, status int, path string, body any) string {
		t.Helper()
		first := c.Do(status, "POST", path, body, "Idempotency-Key", field).String(field)
		if again := c.Nodes[1].Do(status, "POST", path, body, "Idempotency-Key", field).String(field); again != first {
			t.Errorf("%s gave %s and then %s", path, first, again)
		}
		return first
	}
	same("token", 201, "/v1/tokens", `{"name": "ci", "role": "reader"}`)
	id := same("id", 200, shopPath+"/ddl?wait=60s", nodetest.Script("ALTER TABLE t ADD COLUMN w INT"))

	// events reads a node's stream from after an id, up to the end of the job.
	events := func(n *nodetest.Node, after string) (lines []string) {
		request, _ := http.NewRequestWithContext(t.Context(), "GET", n.Client.URL+"/v1/events", nil)
		request.Header = http.Header{"Authorization": {"Bearer " + nodetest.Token}, "Last-Event-Id": {after}}
		stream, err := http.DefaultClient.Do(request)
		if err != nil {
			t.Fatal(err)
		}
		defer func() { _ = stream.Body.Close() }()
		for scanner := bufio.NewScanner(stream.Body); scanner.Scan(); {
			if lines = append(lines, scanner.Text()); strings.Contains(scanner.Text(), fmt.Sprintf(`"name":%q,"state":"succeeded"`, id)) {
				break
			}
		}
		return lines
	}
	all := events(c.Nodes[0], "0")
	rest := events(c.Nodes[2], strings.TrimPrefix(all[8], "id: "))
	if strings.Join(rest, "\n") != strings.Join(all[12:], "\n") {
		t.Errorf("resumed on another node, the stream is %q; want %q", rest, all[12:])
	}
	if metrics := c.Get("/metrics").Text; !strings.Contains(metrics, `shoal_nodes{state="up"} 3`) || !strings.Contains(metrics, `shoal_sql_statements_total{plan_type=`) {
		t.Errorf("the metrics are %s", metrics)
	}
}
