package bulk_test

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"github.com/shoaldb/shoal/internal/store"
	"github.com/shoaldb/shoal/internal/testcluster"
	"github.com/shoaldb/shoal/node/nodetest"
)

const (
	tables = "/v1/tenants/shop/databases/test/tables/"
	post   = http.MethodPost
)

func lines(header string, from, to int, line func(i int) string) string {
	var text strings.Builder
	text.WriteString(header + "\n")
	for i := from; i <= to; i++ {
		text.WriteString(line(i) + "\n")
	}
	return text.String()
}

func people(from, to int) string {
	return lines("id,email", from, to, func(i int) string { return fmt.Sprintf("%d,u%d@example.com", i, i) })
}

func expect(t *testing.T, r nodetest.Response, pairs ...string) {
	t.Helper()
	for i := 0; i < len(pairs); i += 2 {
		if got := r.String(pairs[i]); got != pairs[i+1] {
			t.Errorf("%s is %s, want %s in %s", pairs[i], got, pairs[i+1], r.Text)
		}
	}
}

func awaitNoUploads(t *testing.T, c *nodetest.Cluster) {
	t.Helper()
	testcluster.Eventually(t, "the uploads are removed", func() bool {
		for _, n := range c.Nodes {
			fs, dir := n.Member().Copier.Uploads()
			if files, err := fs.List(dir); err != nil || len(files) > 0 {
				return false
			}
		}
		return true
	})
}

const peopleTable = `CREATE TABLE people (id int PRIMARY KEY, email varchar(30) NOT NULL, CHECK (id > 0)) PARTITION BY HASH(id) PARTITIONS 4;
	CREATE UNIQUE INDEX by_email ON people (email) GLOBAL;`

func TestImport(t *testing.T) {
	t.Parallel()
	c := nodetest.Start(t, "z1")
	c.Tenant("shop", peopleTable+`CREATE TABLE notes (n int AUTO_INCREMENT, text text, size int AS (length(text)), KEY (n), unit char(2) NOT NULL DEFAULT 'kg');
		CREATE TABLE staff (id int PRIMARY KEY, person int, boss int, name text NOT NULL, FOREIGN KEY (person) REFERENCES people (id) ON DELETE CASCADE, FOREIGN KEY (boss) REFERENCES staff (id));
		CREATE TRIGGER named BEFORE INSERT ON staff FOR EACH ROW SET NEW.name = upper(NEW.name)`)
	imports := tables + "people/imports?wait=60s"
	count := func(want int) {
		t.Helper()
		c.Expect("shop", "SELECT count(*), (SELECT count(*) FROM people WHERE email > 'a') FROM people", fmt.Sprintf("[[%d,%d]]", want, want))
	}

	// All or nothing into the empty table, and nothing from a bad file into the filled one.
	for _, have := range []int{0, 5000} {
		file := people(have+1, have+5000)
		c.Refused(400, "unknown_column", "mail", post, imports, "id,mail\n1,a")
		c.Refused(409, "invalid_value", "line 5002", post, imports, file+"x,y")
		c.Refused(409, "check_violated", "line 5002", post, imports, file+"-1,y")
		c.Refused(409, "null_not_allowed", "line 5002", post, imports, file+`99999,\N`)
		c.Refused(409, "duplicate_key", "line ", post, imports, file+fmt.Sprintf("99999,U%d@example.com", have+1))
		if have > 0 {
			c.Refused(409, "duplicate_key", "line 5002", post, imports, file+"7,new")
		}
		count(have)
		planned := c.Do(200, post, imports+"&plan=true", file, "Content-Type", "text/csv")
		count(have)
		done := c.Job(post, "/v1/jobs/"+planned.String("id")+"/apply", nil)
		expect(t, done, "kind", "import", "result.rows", "5000", "result.detected.delimiter", ",", "result.method", map[int]string{0: "bypass", 5000: "transactions"}[have])
		count(have + 5000)
	}
	if got := c.Get(tables + "people/export"); got.Text != people(1, 10000) || got.Header.Get("Content-Type") != "text/csv; charset=utf-8" {
		t.Errorf("the export differs: %.200s", got.Text)
	}

	// AUTO_INCREMENT values follow the file's order, above those that it gives.
	c.Job(post, tables+"notes/imports", "n;text\n;a\n7;bb\n;\n;\"\"\n")
	c.Job(post, tables+"notes/imports", `{"text": "a"}`)
	c.Expect("shop", "INSERT INTO notes (text) VALUES ('z'); SELECT * FROM notes ORDER BY n",
		`[[7,"bb",2,"kg"],[8,"a",1,"kg"],[9,"",0,"kg"],[10,"a",1,"kg"],[11,"z",1,"kg"]]`)

	// Foreign keys and triggers hold, also where a parent is in an earlier batch.
	c.Refused(409, "foreign_key_violated", "line 3", post, tables+"staff/imports?wait=60s", "id,person,name\n1,1,a\n2,777777,b")
	c.Expect("shop", "SELECT count(*) FROM staff", "[[0]]")
	c.Refused(409, "foreign_key_violated", "line 2", post, tables+"staff/imports?wait=60s", "id,boss,name\n1,3,a\n2,1,b")
	held := c.Job(post, tables+"staff/imports?hold=true", "id,boss,person,name\n2,1,7,x\n1,,,top")
	expect(t, held, "result.method", "bypass")
	c.Refused(409, "foreign_key_violated", "is loading rows", post, "/v1/tenants/shop/sql", nodetest.Script("DELETE FROM people WHERE id = 7"))
	c.SQL("shop", "INSERT INTO staff VALUES (9000, 8, NULL, 'live'); DELETE FROM people WHERE id IN (8, 9)")
	c.Job(post, "/v1/jobs/"+held.String("id")+"/resume", nil)
	c.Job(post, tables+"staff/imports", lines("id,boss,name", 3, 2100, func(i int) string { return fmt.Sprintf("%d,%s,x", i, map[bool]string{true: "3"}[i > 2090]) }))
	c.Expect("shop", "SELECT name, count(*), count(boss) FROM staff GROUP BY name ORDER BY name", `[["TOP",1,0],["X",2099,11]]`)

	// What a trigger writes elsewhere is all or nothing too.
	c.SQL("shop", `CREATE TABLE seen (n int PRIMARY KEY); CREATE TABLE watched (n int); CREATE TRIGGER watch AFTER INSERT ON watched FOR EACH ROW INSERT INTO seen VALUES (NEW.n)`)
	c.Refused(409, "duplicate_key", "line 2052", post, tables+"watched/imports?wait=60s", lines("n", 1, 2050, strconv.Itoa)+"1")
	expect(t, c.Job(post, tables+"watched/imports", "n\n1\n2"), "result.rows", "2")
	c.Expect("shop", "SELECT count(*), (SELECT count(*) FROM seen) FROM watched", "[[2,2]]")
	awaitNoUploads(t, c)
}

func TestAHeldLoadMeetsLiveWrites(t *testing.T) {
	t.Parallel()
	c := nodetest.Start(t, "z1")
	c.Tenant("shop", peopleTable)
	held := "/v1/jobs/" + c.Do(200, post, tables+"people/imports?wait=60s&hold=true", people(1, 100)).String("id")
	c.Expect("shop", "INSERT INTO people VALUES (500, 'live'); SELECT count(*) FROM people", "[[1]]")
	c.Refused(409, "duplicate_key", "u5@", post, "/v1/tenants/shop/sql", nodetest.Script("INSERT INTO people VALUES (501, 'u5@example.com')"))
	expect(t, c.Job(post, held+"/resume", nil), "state", "succeeded", "result.rows", "100")
	c.Expect("shop", "SELECT count(*) FROM people", "[[101]]")

	cancelled := "/v1/jobs/" + c.Do(200, post, tables+"people/imports?wait=60s&hold=true", people(101, 200)).String("id")
	expect(t, c.Do(200, post, cancelled+"/cancel?wait=60s", nil), "state", "cancelled", "result.rows", "0")
	c.Refused(409, "upload_gone", "send it again", post, cancelled+"/retry", nil)
	awaitNoUploads(t, c)
}

// No job waits for a transaction that has yet to use the tables, and its snapshot has none of the children.
func TestAnOlderTransactionOrphansNoRow(t *testing.T) {
	t.Parallel()
	c := nodetest.Start(t, "z1")
	c.Tenant("shop", `CREATE TABLE parent (id int PRIMARY KEY); INSERT INTO parent VALUES (1), (2);
		CREATE TABLE loaded (id int, FOREIGN KEY (id) REFERENCES parent (id)); CREATE TABLE altered (id int PRIMARY KEY)`)
	for i, adopt := range []func(){
		func() { c.Job(post, tables+"loaded/imports", "id\n1") },
		func() {
			c.SQL("shop", "INSERT INTO altered VALUES (2); ALTER TABLE altered ADD FOREIGN KEY (id) REFERENCES parent (id)")
		},
	} {
		remover, adder := nodetest.Connect(t, c.Nodes[0].MySQLAddr, "shop"), nodetest.Connect(t, c.Nodes[0].MySQLAddr, "shop")
		remover.Run("START TRANSACTION WITH CONSISTENT SNAPSHOT")
		adder.Run("START TRANSACTION WITH CONSISTENT SNAPSHOT")
		adopt()
		remover.Run(fmt.Sprint("DELETE FROM test.parent WHERE id = ", i+1))
		remover.Fails(1213, "COMMIT")
		adder.Run(fmt.Sprintf("INSERT INTO test.parent VALUES (%d)", i+10))
		adder.Run("COMMIT")
	}
	c.Expect("shop", "SELECT id FROM parent ORDER BY id", "[[1],[2],[10],[11]]")
}

func TestAnImportOutlivesItsNode(t *testing.T) {
	t.Parallel()
	c := nodetest.Start(t, "z1", "z2", "z3")
	c.Tenant("shop", "CREATE TABLE log (n int) PARTITION BY HASH(n) PARTITIONS 3; INSERT INTO log VALUES (0)")
	const rows = 60000
	holder, other := c.Nodes[0], c.Nodes[1].Client
	id := "/v1/jobs/" + holder.Client.Do(202, post, tables+"log/imports", lines("n", 1, rows, strconv.Itoa)).String("id")
	testcluster.Eventually(t, "a batch is committed", func() bool { return other.SQL("shop", "SELECT count(*) FROM log WHERE n = 1") != "[[0]]" })
	holder.Kill()
	testcluster.Eventually(t, "the job names the node", func() bool {
		j := other.Get(id)
		return j.String("state") == "succeeded" || strings.Contains(j.String("blocker"), "which holds the uploaded file")
	})
	holder.Start()
	expect(t, other.Get(id+"?wait=120s"), "state", "succeeded", "result.rows", strconv.Itoa(rows))
	other.Expect("shop", "SELECT count(*), count(DISTINCT n) FROM log", fmt.Sprintf("[[%d,%d]]", rows+1, rows+1))
	awaitNoUploads(t, c)
}

// The journal is put back to what a crash just after, or just before, the commit leaves.
func TestABatchInDoubt(t *testing.T) {
	t.Parallel()
	c := nodetest.Start(t, "z1")
	c.Tenant("shop", "CREATE TABLE t (n int PRIMARY KEY); INSERT INTO t VALUES (0)")
	member := c.Nodes[0].Member()
	fs, dir := member.Copier.Uploads()
	for _, run := range []struct{ file, meanwhile, state, rows string }{
		{"n\n1\n2", "INSERT INTO t VALUES (1), (2); DELETE FROM t WHERE n > 0", "failed", "[[1]]"},
		{"n\n1\n2", "INSERT INTO t VALUES (1), (2)", "succeeded", "[[3]]"},
		{"n\n3\n4", "INSERT INTO t VALUES (5)", "succeeded", "[[6]]"},
	} {
		id := "/v1/jobs/" + c.Job(post, tables+"t/imports?hold=true", run.file).String("id")
		names, _ := fs.List(dir)
		path := fs.PathJoin(dir, strings.Split(names[0], ".")[0]+".json")
		file, err := fs.Open(path)
		if err != nil {
			t.Fatal(err)
		}
		journal, _ := io.ReadAll(file)
		before, err := member.Catalog.Now(t.Context())
		err = errors.Join(err, file.Close(), store.ReplaceFile(fs, path, func(w io.Writer) error {
			_, err := fmt.Fprintf(w, `{"in_doubt": true, "before": %d, %s`, before, journal[1:])
			return err
		}))
		if err != nil {
			t.Fatal(err)
		}
		c.SQL("shop", run.meanwhile)
		expect(t, c.Do(200, post, id+"/resume?wait=60s", nil), "state", run.state)
		c.Expect("shop", "SELECT count(*) FROM t", run.rows)
		awaitNoUploads(t, c)
	}
}

func TestADrainWaitsForAFileOnItsNode(t *testing.T) {
	t.Parallel()
	c := nodetest.Start(t, "z1")
	c.Tenant("shop", peopleTable)
	held := c.Add("z1").Job(post, tables+"people/imports?hold=true", people(1, 10)).String("id")
	drain := "/v1/jobs/" + c.Do(202, http.MethodDelete, "/v1/nodes/n2", nil).String("id")
	testcluster.Eventually(t, "the drain names the import", func() bool { return strings.Contains(c.Get(drain).String("blocker"), "job "+held) })
	expect(t, c.Job(post, "/v1/jobs/"+held+"/resume", nil), "result.rows", "10")
	expect(t, c.Get(drain+"?wait=60s"), "state", "succeeded")
}

const everyType = `CREATE TABLE every (id int AUTO_INCREMENT PRIMARY KEY, a tinyint, b bigint unsigned, c decimal(30,10), d float, e double, f bool, g char(3), h text,
	i varbinary(9), j binary(2), k date, l time(6), m datetime(6), n timestamp NULL, o year, p enum('x','+y'), q set('a','b'), r json, s bit(9), u varchar(9) CHARSET gbk);`

const everyValue = `INSERT INTO every VALUES (1, -128, 18446744073709551615, -12345678901234567890.0123456789, 1.234, -1e-300, true, '=1', 'a\r\n"b",', x'fb00ff', x'01',
	'1000-01-01', '-838:59:59', '2024-02-29 23:59:59.999999', '2038-01-19 03:14:07', 2155, '+y', 'a,b', '{"k": [1, null]}', 511, '汉字');
	INSERT INTO every (id, g, h, i, q, r) VALUES (2, '', '\\N', '', '', 'null'); INSERT INTO every (id) VALUES (3), (9); DELETE FROM every WHERE id = 9;`

func TestExportAndBackupRoundTrip(t *testing.T) {
	t.Parallel()
	c := nodetest.Start(t, "z1", "z2", "z3")
	c.Tenant("shop", everyType+everyValue+peopleTable+`CREATE TABLEGROUP g SHARDING = 'NONE'; CREATE DATABASE other DEFAULT TABLEGROUP = g;
		CREATE TABLE other.plain (n int, FOREIGN KEY (n) REFERENCES test.every (id)); INSERT INTO other.plain VALUES (1), (1);
		ALTER TABLE other.plain ADD COLUMN added int DEFAULT 5; CREATE TABLE everywhere (n int) DUPLICATE_SCOPE = 'cluster';
		CALL DBMS_BALANCE.SET_BALANCE_WEIGHT(7, 'test', 'people', 'p1')`)
	c.Job(post, tables+"people/imports", people(1, 20000))
	want := c.SQL("shop", "SELECT * FROM every ORDER BY id")
	for _, format := range []string{"csv", "ndjson"} {
		c.SQL("shop", "CREATE TABLE "+format+" LIKE every")
		c.Job(post, tables+format+"/imports", c.Get(tables+"every/export?format="+format).Text)
		c.Expect("shop", "SELECT * FROM "+format+" ORDER BY id", want)
		c.Expect("shop", "SELECT id FROM "+format+" WHERE r IS NULL", "[[3]]")
	}

	backup := c.Get("/v1/tenants/shop/backup").Text
	for _, bad := range []string{"", "id,name\n", backup[:15], backup[:len(backup)/2], backup[:len(backup)-1], backup + "x", backup + backup[15:]} {
		c.Refused(400, "damaged_backup", "backup", post, "/v1/tenants/copy/restore", bad)
	}
	for at := 0; at < len(backup); at += len(backup)/20 + 1 {
		c.Refused(400, "damaged_backup", "backup", post, "/v1/tenants/copy/restore", backup[:at]+string([]byte{^backup[at]})+backup[at+1:])
	}
	c.Refused(400, "backup_too_new", "format 2", post, "/v1/tenants/copy/restore", strings.Replace(backup, "1", "2", 1))
	c.Refused(409, "tenant_not_empty", "shop", post, "/v1/tenants/shop/restore", backup)
	held := c.Do(200, post, "/v1/tenants/copy/restore?hold=true&wait=60s", backup)
	expect(t, c.Do(200, post, "/v1/jobs/"+held.String("id")+"/cancel?wait=60s", nil), "state", "cancelled")
	c.Do(404, http.MethodGet, "/v1/tenants/copy", nil)

	planned := c.Job(post, "/v1/tenants/small/restore?plan=true", backup)
	c.Job(http.MethodPut, "/v1/tenants/small", `{"zones": {"z2": 1}, "memory": "64MiB"}`)
	c.Do(409, post, "/v1/jobs/"+planned.String("id")+"/apply", nil)
	c.Do(200, post, "/v1/jobs/"+planned.String("id")+"/cancel?wait=60s", nil)
	for _, tenant := range []string{"copy", "small"} {
		expect(t, c.Job(post, "/v1/tenants/"+tenant+"/restore", backup), "kind", "restore", "result.rows", "20011", "result.tables", "6")
		for _, query := range []string{
			"SELECT * FROM every ORDER BY id", "SELECT * FROM other.plain", "SHOW CREATE TABLE other.plain", "SHOW CREATE TABLE people",
			"SELECT count(*), sum(id) FROM people WHERE email > 'u2'", "SHOW TABLEGROUPS",
		} {
			c.Expect(tenant, query, c.SQL("shop", query))
		}
		c.Expect(tenant, "INSERT INTO every (a) VALUES (1); SELECT max(id) > 9 FROM every", "[[1]]")
		if tablets := c.Get("/v1/tenants/" + tenant + "/tablets").Text; strings.Count(tablets, `"weight":7`) != 1 {
			t.Errorf("the weight is lost: %s", tablets)
		}
	}
	awaitNoUploads(t, c)
}
