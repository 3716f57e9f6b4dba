package node_test

import (
	"bytes"
	"log/slog"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/shoaldb/shoal/internal/testcluster"
	"github.com/shoaldb/shoal/node"
	"github.com/shoaldb/shoal/node/nodetest"
)

// holders are tokens by rising right: each of the tenant's, and of the cluster's, may do what those before it may.
var holders = []string{"nobody", "other admin", "shop reader", "shop writer", "shop admin", "cluster reader", "cluster writer", "cluster admin"}

// may tells whether a holder has a right, such as "shop writer", "cluster reader" or "any admin".
func may(holder, right string) bool {
	roles := []string{"reader", "writer", "admin"}
	scope, role, _ := strings.Cut(holder, " ")
	needScope, needRole, _ := strings.Cut(right, " ")
	return right == "public" || holder != "nobody" && slices.Index(roles, role) >= slices.Index(roles, needRole) &&
		(scope == "cluster" || scope == needScope || needScope == "any")
}

// rightFor is the rule for routes, stated apart from the code that enforces it.
func rightFor(method, path string) string {
	rest, inTenant := strings.CutPrefix(path, "/v1/tenants/{tenant}")
	role := "admin"
	if method == http.MethodGet || rest == "/sql" || rest == "/routes" {
		role = "reader"
	} else if strings.Contains(rest, "/rows") || strings.HasSuffix(rest, "/imports") {
		role = "writer"
	}
	switch {
	case path == "/healthz" || path == "/readyz":
		return "public"
	case strings.HasPrefix(path, "/v1/profiles"), inTenant && (rest == "" && method != http.MethodGet || rest == "/restore"):
		return "cluster admin"
	case inTenant:
		return "shop " + role
	case strings.HasPrefix(path, "/v1/tokens") && path != "/v1/tokens/self":
		return "any admin"
	case regexp.MustCompile(`^/v1/(cluster|nodes|parameters|freezes)`).MatchString(path):
		return "cluster " + role
	}
	return "any " + role
}

// statements holds one of each kind. Most name what does not exist, so that they change nothing where they are allowed.
var statements = map[string][]string{
	"shop reader": {
		"SELECT * FROM t", "SHOW TABLES", "SHOW CREATE TABLE t", "SHOW PARAMETERS", "SHOW TABLEGROUPS", "SHOW PROCESSLIST", "EXPLAIN SELECT * FROM t",
		"BEGIN; SELECT 1; COMMIT", "SET @a = 1", "SELECT * FROM oceanbase.CDB_OB_LS", "PREPARE p FROM 'SELECT 1'; EXECUTE p",
		"SELECT IS_FREE_LOCK('l'), RELEASE_LOCK('l')", "SELECT * FROM information_schema.partitions",
	},
	"shop writer": {
		"INSERT INTO t VALUES (1)", "REPLACE INTO t VALUES (1)", "UPDATE t SET id = 2", "DELETE FROM t", "BEGIN; SELECT * FROM t FOR UPDATE",
		"WITH x AS (SELECT 1) DELETE FROM t", "PREPARE p FROM 'DELETE FROM t'; EXECUTE p", "/*!40000 DELETE FROM t */",
		"UPDATE t SET id = 3 WHERE id = 2", "DELETE FROM t WHERE id = 3", "SELECT GET_LOCK('l', 0)", "DO GET_LOCK('l', 0)",
	},
	"shop admin": {
		"CREATE TABLE t (id int)", "ALTER TABLE no ADD c int", "DROP TABLE no", "TRUNCATE TABLE no", "RENAME TABLE no TO yes", "CREATE INDEX i ON no (c)",
		"DROP INDEX i ON t", "CREATE TRIGGER g BEFORE INSERT ON no FOR EACH ROW SET NEW.c = 1", "DROP TRIGGER g", "CREATE DATABASE test",
		"ALTER DATABASE no CHARACTER SET gbk", "DROP DATABASE no", "CREATE TABLEGROUP g", "ALTER TABLEGROUP g ADD no", "DROP TABLEGROUP g",
		"ALTER SYSTEM MINOR FREEZE", "ALTER SYSTEM MAJOR FREEZE", "ALTER SYSTEM SUSPEND MERGE", "ALTER SYSTEM RESUME MERGE", "ALTER SYSTEM CLEAR MERGE ERROR",
		"ALTER SYSTEM SET enable_transfer = true", "ALTER SYSTEM TRANSFER PARTITION TABLE_ID = 1, OBJECT_ID = 1 TO LS 1001",
		"CALL DBMS_BALANCE.TRIGGER_PARTITION_BALANCE()", "CALL DBMS_BALANCE.SET_BALANCE_WEIGHT(1, 'test', 't')",
	},
	"cluster admin": {
		"ALTER TENANT shop PRIMARY_ZONE = 'z1'", "ALTER RESOURCE TENANT shop UNIT_NUM = 1", "ALTER SYSTEM SET enable_transfer = true TENANT = other",
		"ALTER SYSTEM MINOR FREEZE TENANT = other", "ALTER SYSTEM MAJOR FREEZE TENANT = other", "ALTER SYSTEM RESUME MERGE TENANT = other",
	},
	"cluster reader": {"SHOW PARAMETERS TENANT = other"},
}

type lockedBuffer struct {
	sync.Mutex
	bytes.Buffer
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.Lock()
	defer b.Unlock()
	return b.Buffer.Write(p)
}

func TestAccess(t *testing.T) {
	t.Parallel()
	var log lockedBuffer
	c := nodetest.Start(t)
	c.Add("z1", func(cfg *node.Config) {
		cfg.Logger = slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug}))
	})
	c.Tenant("shop", "CREATE TABLE t (id int PRIMARY KEY)")
	c.Tenant("other", "")
	tokens := map[string]string{"nobody": "wrong-token"}
	for _, holder := range holders[1:] {
		scope, role, _ := strings.Cut(holder, " ")
		token := map[string]any{"name": holder, "role": role, "tenant": scope}
		if scope == "cluster" {
			delete(token, "tenant")
		}
		tokens[holder] = c.Do(201, "POST", "/v1/tokens", token).String("token")
	}
	walk := func(right, method, path string, body any) {
		t.Helper()
		for _, holder := range holders {
			r, err := c.With(tokens[holder]).Try(method, path, body, "Last-Event-ID", "none")
			if refused := r.Status == 401 || r.Status == 403; err != nil || r.Status >= 500 || refused == may(holder, right) {
				t.Errorf("%s %s %v needs %q, and as %s gives %d %.200s %v", method, path, body, right, holder, r.Status, r.Text, err)
			}
		}
	}

	t.Run("routes", func(*testing.T) {
		parameter := regexp.MustCompile(`\{\w+\}`)
		for path, item := range c.Get("/openapi.json").Get("paths").(map[string]any) {
			for method := range item.(map[string]any) {
				// The unknown parameter stops an allowed request before it does anything.
				address := parameter.ReplaceAllString(strings.Replace(path, "{tenant}", "shop", 1), "0") + "?nosuch=1"
				walk(rightFor(strings.ToUpper(method), path), strings.ToUpper(method), address, "{}")
			}
		}
	})
	t.Run("statements", func(*testing.T) {
		for right, some := range statements {
			for _, statement := range some {
				walk(right, "POST", "/v1/tenants/shop/sql", nodetest.Script(statement))
			}
		}
		walk("cluster reader", "POST", "/v1/tenants/sys/sql", nodetest.Script("SELECT 1"))
		for _, statement := range []string{
			"SELECT LOAD_FILE('node.json')", "SELECT 1 INTO OUTFILE 'out'", "SELECT 1 INTO DUMPFILE 'out'", "LOAD DATA INFILE 'node.json' INTO TABLE t",
			"SET GLOBAL max_connections = 1", "SET @@global.sql_mode = ''", "SET PERSIST sql_mode = ''", "CREATE USER u", "GRANT ALL ON *.* TO u",
			"CREATE TABLE f (v text DEFAULT (LOAD_FILE('node.json')))", "CREATE TRIGGER f BEFORE INSERT ON t FOR EACH ROW SELECT 1 INTO OUTFILE 'out'",
		} {
			if r, err := c.Try("POST", "/v1/tenants/shop/sql", nodetest.Script(statement)); err != nil || r.Status/100 != 4 {
				t.Errorf("%s gives %d %s %v", statement, r.Status, r.Text, err)
			}
		}
	})
	t.Run("a script ends with its token", func(t *testing.T) {
		holder := nodetest.Connect(t, c.Nodes[0].MySQLAddr, "shop")
		holder.Run("DO GET_LOCK('taken', 0)")
		c.Expect("other", "SELECT GET_LOCK('taken', 0)", "[[1]]")
		token := c.Do(201, "POST", "/v1/tokens", `{"name": "brief", "tenant": "shop", "role": "writer"}`)
		answer := make(chan nodetest.Response)
		go func() {
			r, _ := c.With(token.String("token")).Try("POST", "/v1/tenants/shop/sql", nodetest.Script("DO GET_LOCK('own', 0); DO GET_LOCK('taken', 60); INSERT INTO t VALUES (9)"))
			answer <- r
		}()
		testcluster.Eventually(t, "the script waits", func() bool { return strings.Contains(c.SQL("shop", "SHOW PROCESSLIST"), "'taken'") })
		c.Do(204, "DELETE", "/v1/tokens/"+token.String("id"), nil)
		if r := <-answer; r.Status != 401 || r.String("statement") != "2" {
			t.Errorf("the script got %s", r.Text)
		}
		c.Expect("shop", "SELECT IS_FREE_LOCK('own'), count(*) FROM t WHERE id = 9", "[[1,0]]")
		c.With(token.String("token")).Do(401, "PUT", "/v1/tenants/shop/databases/test/tables/t/rows/9", "{}")
	})
	t.Run("nothing of another tenant shows", func(*testing.T) {
		c.SQL("shop", "CREATE DATABASE hidden; CREATE TABLE hidden.hidden (hidden int); SELECT 'hidden'; CREATE TABLEGROUP hidden")
		nodetest.Connect(t, c.Nodes[0].MySQLAddr, "shop")
		job := c.Job("POST", "/v1/tenants/shop/freezes", `{"type": "major"}`)
		if !strings.Contains(job.String("created_by"), "token") {
			t.Errorf("the job does not say who asked: %s", job.Text)
		}
		other := c.With(tokens["other admin"])
		other.Do(404, "GET", "/v1/jobs/"+job.String("id"), nil)
		other.Do(404, "POST", "/v1/jobs/"+job.String("id")+"/cancel", nil)
		other.Do(404, "DELETE", "/v1/tokens/"+c.With(tokens["shop admin"]).Get("/v1/tokens/self").String("id"), nil)
		other.Do(403, "POST", "/v1/tokens", `{"name": "x", "tenant": "shop", "role": "reader"}`)
		other.Do(403, "GET", "/v1/tenants/nosuch", nil)
		c.SQL("other", "CREATE DATABASE last")
		seen := map[string]string{"events": other.EventsUntil(`"last"`), "processes": other.SQL("other", "SHOW FULL PROCESSLIST")}
		for path, item := range c.Get("/openapi.json").Get("paths").(map[string]any) {
			path = strings.Replace(path, "{tenant}", "other", 1)
			if _, ok := item.(map[string]any)["get"]; ok && !strings.Contains(path, "{") && path != "/v1/events" {
				r, _ := other.Try("GET", path, nil)
				seen[path] = r.Text
			}
		}
		for _, database := range []string{"oceanbase", "information_schema"} {
			views := other.Do(200, "POST", "/v1/tenants/other/sql", nodetest.Script("SHOW TABLES FROM "+database)).Each("results.0.rows")
			for _, view := range views {
				r, _ := other.Try("POST", "/v1/tenants/other/sql", nodetest.Script("SELECT * FROM "+database+".`"+view.String("0")+"`"))
				seen[view.String("0")] = r.Text
			}
			if len(views) < 10 {
				t.Errorf("%s has %d views", database, len(views))
			}
		}
		for where, text := range seen {
			if strings.Contains(text, "shop") || strings.Contains(text, "hidden") {
				t.Errorf("%s shows %.2000s", where, text)
			}
		}
	})

	log.Lock()
	defer log.Unlock()
	tokens["first"], tokens["cluster key"] = nodetest.Token, nodetest.ClusterKey
	for holder, secret := range tokens {
		if log.Len() == 0 || strings.Contains(log.String(), secret) {
			t.Errorf("the log is empty, or has the secret of %s", holder)
		}
	}
}
