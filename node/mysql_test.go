package node_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"database/sql"
	"encoding/pem"
	"fmt"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/go-sql-driver/mysql"

	"github.com/shoaldb/shoal/internal/testcluster"
	"github.com/shoaldb/shoal/node"
	"github.com/shoaldb/shoal/node/nodetest"
)

// TestDriver runs go-sql-driver/mysql against a node, and through a proxy.
func TestDriver(t *testing.T) {
	t.Parallel()
	cluster := nodetest.Start(t, "z1")
	cluster.Tenant("other", "CREATE TABLE secrets (id INT)")
	for tenant, addr := range map[string]string{"direct": cluster.Nodes[0].MySQLAddr, "proxied": cluster.Proxy().MySQLAddr} {
		cluster.Tenant(tenant, "CREATE TABLE t (id INT PRIMARY KEY AUTO_INCREMENT, v VARCHAR(4) NOT NULL UNIQUE)")
		for name, test := range map[string]func(*testing.T, door){
			"types": testTypes, "transactions": testTransactions, "errors": testErrors, "options": testOptions,
			"login": testLogin, "ended tokens": testEndedTokens, "kill": testKill,
		} {
			t.Run(tenant+"/"+name, func(t *testing.T) {
				cluster.SQL(tenant, "DELETE FROM t")
				test(t, door{t, nodetest.Client{T: t, URL: cluster.URL, Token: nodetest.Token}, addr, tenant})
			})
		}
	}
}

// A door is one way into a tenant.
type door struct {
	t            *testing.T
	api          nodetest.Client
	addr, tenant string
}

func (d door) connect(options ...func(*mysql.Config)) nodetest.Conn {
	return nodetest.Connect(d.t, d.addr, d.tenant, options...)
}

// connectWith logs in with a new token of the tenant, and also returns the token's id.
func (d door) connectWith(token map[string]any) (nodetest.Conn, string) {
	token["name"], token["tenant"] = "test", d.tenant
	issued := d.api.Do(201, "POST", "/v1/tokens", token)
	c, err := nodetest.Dial(d.t, d.addr, d.tenant, issued.String("token"))
	if err != nil {
		d.t.Fatal(err)
	}
	return c, issued.String("id")
}

func testTypes(t *testing.T, d door) {
	columns := []struct {
		typ, reported string
		value         any
		text          string
	}{
		{"TINYINT", "TINYINT", -128, "-128"},
		{"SMALLINT UNSIGNED", "UNSIGNED SMALLINT", 65535, "65535"},
		{"MEDIUMINT", "MEDIUMINT", -8388608, "-8388608"},
		{"INT", "INT", 2147483647, "2147483647"},
		{"BIGINT", "BIGINT", int64(-1 << 63), "-9223372036854775808"},
		{"BIGINT UNSIGNED", "UNSIGNED BIGINT", uint64(1<<64 - 1), "18446744073709551615"},
		{"BOOL", "TINYINT", true, "1"},
		{"BIT(12)", "BIT", 0x141, "\x01A"},
		{"YEAR", "YEAR", 2024, "2024"},
		{"FLOAT", "FLOAT", 1.5, "1.5"},
		{"DOUBLE", "DOUBLE", 0.1, "0.1"},
		{"DECIMAL(30,10)", "DECIMAL", "-12345678901234567890.0123456789", "-12345678901234567890.0123456789"},
		{"CHAR(4)", "CHAR", "ab", "ab"},
		{"VARCHAR(20) CHARSET gbk", "VARCHAR", "海滩", "海滩"},
		{"TEXT", "TEXT", "it's \\ \"🐟\"\n\x00", "it's \\ \"🐟\"\n\x00"},
		{"BINARY(3)", "BINARY", []byte{0xff}, "\xff\x00\x00"},
		{"VARBINARY(8)", "VARBINARY", []byte{}, ""},
		{"BLOB", "BLOB", []byte{0, 0x80, '\'', 0xfe}, "\x00\x80'\xfe"},
		{"DATE", "DATE", "2024-02-29", "2024-02-29"},
		{"TIME(3)", "TIME", "-838:59:58.120", "-838:59:58.120"},
		{"DATETIME(6)", "DATETIME", time.Date(2024, 2, 29, 1, 2, 3, 4000, time.UTC), "2024-02-29 01:02:03.000004"},
		{"DATETIME", "DATETIME", "0000-00-00 00:00:00", "0000-00-00 00:00:00"},
		{"TIMESTAMP NULL", "TIMESTAMP", "2038-01-19 03:14:07", "2038-01-19 03:14:07"},
		{"ENUM('a','b')", "ENUM", "b", "b"},
		{"SET('a','b','c')", "SET", "c,a", "a,c"},
		{"JSON", "JSON", `{"a":[1,null]}`, `{"a": [1, null]}`},
	}
	var definitions, texts []string
	var values []any
	for i, c := range columns {
		definitions, values, texts = append(definitions, fmt.Sprintf("c%d %s", i, c.typ)), append(values, c.value), append(texts, c.text)
	}
	prepared, interpolated := d.connect(), d.connect(func(c *mysql.Config) { c.InterpolateParams = true })
	prepared.Run("CREATE TABLE every (id INT PRIMARY KEY, " + strings.Join(definitions, ", ") + ")")
	insert := "INSERT INTO every VALUES (?" + strings.Repeat(", ?", len(columns)) + ")"
	for i, writer := range []nodetest.Conn{prepared, interpolated} {
		writer.Run(insert, append([]any{i}, values...)...)
		writer.Run(insert, append([]any{i + 2}, make([]any, len(columns))...)...)
		for _, reader := range []nodetest.Conn{prepared, interpolated} {
			reader.Expect(fmt.Sprint(i, ",", strings.Join(texts, ",")), "SELECT * FROM every WHERE id = ?", i)
			reader.Expect(fmt.Sprint(i+2, strings.Repeat(",NULL", len(columns))), "SELECT * FROM every WHERE id + 0 = ?", i+2)
		}
	}
	rows, err := prepared.QueryContext(t.Context(), "SELECT * FROM every")
	must(t, err)
	described, err := rows.ColumnTypes()
	must(t, err, rows.Err(), rows.Close())
	for i, c := range columns {
		if got := described[i+1].DatabaseTypeName(); got != c.reported {
			t.Errorf("a %s is reported as %s", c.typ, got)
		}
	}
	prepared.Expect("c11,decimal,30,10", "SELECT column_name, data_type, numeric_precision, numeric_scale FROM information_schema.columns WHERE table_name = ? AND ordinal_position = 13", "every")
	prepared.Expect("", "SELECT table_name FROM information_schema.tables WHERE table_name = 'secrets'")
}

func must(t *testing.T, errs ...error) {
	t.Helper()
	for _, err := range errs {
		if err != nil {
			t.Fatal(err)
		}
	}
}

func testTransactions(t *testing.T, d door) {
	a, b := d.connect(), d.connect()
	tx, err := a.BeginTx(t.Context(), &sql.TxOptions{Isolation: sql.LevelRepeatableRead})
	must(t, err)
	for _, statement := range []string{"INSERT INTO t VALUES (1, 'kept')", "SAVEPOINT s", "INSERT INTO t VALUES (2, 'lost')", "ROLLBACK TO s"} {
		_, err := tx.ExecContext(t.Context(), statement)
		must(t, err)
	}
	b.Expect("", "SELECT * FROM t")
	must(t, tx.Commit())
	b.Expect("1,kept", "SELECT * FROM t")

	a.Run("SET autocommit = 0")
	a.Run("UPDATE t SET v = ? WHERE id = ?", "a", 1)
	b.Run("UPDATE t SET v = 'b'")
	a.Fails(1213, "COMMIT")
	a.Run("START TRANSACTION READ ONLY")
	a.Fails(1792, "DELETE FROM t")
	a.Run("ROLLBACK")
	a.Run("DELETE FROM t")
	must(t, a.Close())
	b.Expect("1,b", "SELECT * FROM t")

	result, err := b.ExecContext(t.Context(), "INSERT INTO t (v) VALUES (?), (?)", "x", "y")
	must(t, err)
	id, _ := result.LastInsertId()
	affected, _ := result.RowsAffected()
	b.Expect(fmt.Sprint(id, ",", affected), "SELECT id, 2 FROM t WHERE v = 'x' AND id = LAST_INSERT_ID()")
}

func testErrors(t *testing.T, d door) {
	c := d.connect()
	c.Run("INSERT INTO t VALUES (1, 'a'), (2, 'b')")
	for statement, want := range map[string]string{
		"INSERT INTO t VALUES (3, 'A')":           "1062 (23000)",
		"INSERT INTO t VALUES (3, NULL)":          "1048 (23000)",
		"INSERT INTO t VALUES (3, 'too long')":    "1406 (22001)",
		"INSERT INTO t VALUES (1e10, 'c')":        "1264 (22003)",
		"INSERT INTO t VALUES (3)":                "1136 (21S01)",
		"SELECT * FROM secrets":                   "1146 (42S02)",
		"SELECT nothing FROM t":                   "1054 (42S22)",
		"SELECT (SELECT id FROM t)":               "1242 (21000)",
		"SELEKT":                                  "1064 (42000)",
		"SELECT 1; SELECT 2":                      "1064 (42000)",
		"":                                        "1065 (42000)",
		"USE nowhere":                             "1049 (42000)",
		"CREATE TABLE t (a INT)":                  "1050 (42S01)",
		"ROLLBACK TO nothing":                     "1305 (42000)",
		"SELECT * FROM t INTO OUTFILE 'rows.csv'": "1235 (42000)",
	} {
		if _, err := c.Rows(statement); !strings.HasPrefix(fmt.Sprint(err), "Error "+want) {
			t.Errorf("%s: got %v; want error %s", statement, err, want)
		}
	}
	c.Fails(1146, "SELECT * FROM nothing WHERE id = ?", 1)
	c.Expect("2", "SELECT COUNT(*) FROM t")
}

func testOptions(t *testing.T, d door) {
	c := d.connect(func(c *mysql.Config) { c.MultiStatements, c.ClientFoundRows, c.MaxAllowedPacket = true, true, 1<<20 })
	c.Expect("a", "\uFEFFINSERT INTO t VALUES (1, 'a');\r\n-- a comment\r\nSELECT v FROM t;\r\n")
	result, err := c.ExecContext(t.Context(), "UPDATE t SET v = 'a'")
	must(t, err)
	if matched, _ := result.RowsAffected(); matched != 1 {
		t.Errorf("with clientFoundRows, an UPDATE that changes nothing reports %d rows", matched)
	}
	c.Expect("3000000", "SELECT LENGTH(?)", strings.Repeat("x", 3e6)) // sent ahead, in pieces
	if long := strings.Repeat("x", 17<<20); d.connect().Run("SELECT '"+long+"' AS v") != long {
		t.Error("a value of more than one frame came back changed")
	}
	c.Run("SET NAMES latin1")
	c.Run("INSERT INTO t VALUES (2, 'gr\xfcn')")
	c.Expect("gr\xfcn", "SELECT v FROM t WHERE id = 2")
	d.api.Expect(d.tenant, "SELECT v FROM t WHERE id = 2", `[["grün"]]`)
}

func testLogin(t *testing.T, d door) {
	foreign := d.api.Do(201, "POST", "/v1/tokens", `{"name": "x", "tenant": "other", "role": "admin"}`).String("token")
	for _, login := range [][2]string{{d.tenant, "wrong"}, {d.tenant, ""}, {d.tenant, foreign}, {"sys", foreign}, {"nobody", nodetest.Token}} {
		if _, err := nodetest.Dial(t, d.addr, login[0], login[1]); nodetest.Errno(err) != 1045 {
			t.Errorf("logging in as %q: got %v; want error 1045", login, err)
		}
	}
	if _, err := nodetest.Dial(t, d.addr, d.tenant, nodetest.Token, func(c *mysql.Config) { c.DBName = "nowhere" }); nodetest.Errno(err) != 1049 {
		t.Errorf("logging in to a missing database: got %v; want error 1049", err)
	}
	reader, _ := d.connectWith(map[string]any{"role": "reader"})
	reader.Expect("0", "SELECT COUNT(*) FROM t")
	reader.Fails(1142, "DELETE FROM t")
	reader.Fails(1142, "DROP TABLE t")
}

func testEndedTokens(t *testing.T, d door) {
	watcher := d.connect()
	expiring, _ := d.connectWith(map[string]any{"role": "reader", "expires_at": time.Now().Add(3 * time.Second)})
	idle := expiring.Run("SELECT CONNECTION_ID()")
	revoked, id := d.connectWith(map[string]any{"role": "writer"})
	revoked.Run("BEGIN")
	revoked.Run("INSERT INTO t VALUES (1, 'a')")
	d.api.Do(204, "DELETE", "/v1/tokens/"+id, nil)
	if _, err := revoked.Rows("COMMIT"); err == nil {
		t.Error("a revoked token committed")
	}
	watcher.Expect("", "SELECT * FROM t")
	testcluster.Eventually(t, "the idle connection of the expired token ends", func() bool {
		return watcher.Run("SELECT id FROM information_schema.processlist WHERE id = "+idle) == "" && expiring.PingContext(t.Context()) != nil
	})
}

func testKill(t *testing.T, d door) {
	victim, killer, stranger := d.connect(), d.connect(), nodetest.Connect(t, d.addr, "other")
	reader, _ := d.connectWith(map[string]any{"role": "reader"})
	id, ended := victim.Run("SELECT CONNECTION_ID()"), make(chan error, 1)
	sleep := func(ctx context.Context, c nodetest.Conn) {
		go func() {
			_, err := c.ExecContext(ctx, "SELECT SLEEP(100)")
			ended <- err
		}()
	}
	const sleeping = "SELECT id FROM information_schema.processlist WHERE info = 'SELECT SLEEP(100)'"
	sleep(t.Context(), victim)
	testcluster.Eventually(t, "the statement is listed", func() bool { return killer.Run(sleeping) == id })
	stranger.Expect("", sleeping)
	stranger.Fails(1094, "KILL "+id)
	reader.Fails(1095, "KILL "+id)
	killer.Run("KILL QUERY " + id)
	if err := <-ended; nodetest.Errno(err) != 1317 {
		t.Errorf("the killed statement got %v; want error 1317", err)
	}
	victim.Expect("1", "SELECT 1")
	killer.Run("KILL " + id)
	testcluster.Eventually(t, "the killed connection ends", func() bool { return victim.PingContext(t.Context()) != nil })

	ctx, hangUp := context.WithCancel(t.Context())
	defer hangUp()
	sleep(ctx, d.connect())
	testcluster.Eventually(t, "the statement is listed", func() bool { return killer.Run(sleeping) != "" })
	hangUp()
	testcluster.Eventually(t, "the statement ends with its client", func() bool { return killer.Run(sleeping) == "" })
}

func TestTLSAndConnectionLimit(t *testing.T) {
	t.Parallel()
	source := httptest.NewTLSServer(nil) // only for its certificate, which is valid for loopback
	source.Close()
	key, err := x509.MarshalPKCS8PrivateKey(source.TLS.Certificates[0].PrivateKey)
	file, roots := filepath.Join(t.TempDir(), "tls.pem"), x509.NewCertPool()
	must(t, err, os.WriteFile(file, append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: source.Certificate().Raw}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...), 0o600))
	roots.AddCert(source.Certificate())
	secure := func(c *mysql.Config) { c.TLS = &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12} }

	cluster := nodetest.Start(t)
	n := cluster.Add("z1", func(c *node.Config) { c.TLSCert, c.TLSKey, c.MaxConnections = file, file, 2 })
	for _, addr := range []string{n.MySQLAddr, cluster.Proxy().MySQLAddr} {
		first := nodetest.Connect(t, addr, "sys", secure)
		first.Expect("7", "SELECT ?", 7)
		nodetest.Connect(t, addr, "sys").Expect("1", "SELECT 1") // loopback may do without TLS
		if _, err := nodetest.Dial(t, addr, "sys", nodetest.Token, secure); nodetest.Errno(err) != 1040 {
			t.Errorf("a third connection got %v; want error 1040", err)
		}
		must(t, first.Close())
		testcluster.Eventually(t, "a closed connection makes room", func() bool {
			_, err := nodetest.Dial(t, addr, "sys", nodetest.Token, secure)
			return err == nil
		})
	}
}

func TestStatementMemory(t *testing.T) {
	t.Parallel()
	cluster := nodetest.Start(t)
	n := cluster.Add("z1", func(c *node.Config) { c.StatementMemory = "1MiB" })
	cluster.Tenant("shop", `CREATE TABLE n (i INT PRIMARY KEY); CREATE TABLE t (id INT PRIMARY KEY, v VARCHAR(200));
		INSERT INTO n WITH RECURSIVE r (i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM r WHERE i < 199) SELECT i FROM r;
		INSERT INTO t SELECT a.i * 200 + b.i, LPAD(a.i * 200 + b.i, 100, 'x') FROM n a, n b WHERE a.i < 120`)
	c := nodetest.Connect(t, n.MySQLAddr, "shop")
	c.Run("BEGIN")
	c.Run("INSERT INTO n VALUES (1000)")
	for _, statement := range []string{
		"SELECT * FROM t ORDER BY v",
		"SELECT * FROM t ORDER BY v LIMIT 20000",
		"SELECT v, COUNT(*) FROM t GROUP BY v",
		"SELECT DISTINCT v FROM t",
		"SELECT COUNT(DISTINCT v) FROM t",
		"SELECT COUNT(DISTINCT v) FROM t GROUP BY id % 2",
		"SELECT JSON_ARRAYAGG(v) FROM t",
		"SELECT ROW_NUMBER() OVER (ORDER BY v) FROM t",
		"SELECT COUNT(*) FROM t a JOIN t b ON a.v = b.v",
		"SELECT v FROM t UNION SELECT v FROM t",
		"SELECT v FROM t EXCEPT SELECT v FROM t",
		"WITH RECURSIVE r (i) AS (SELECT i FROM n UNION ALL SELECT r.i FROM r, n) SELECT COUNT(*) FROM r",
		"SELECT REPEAT('ab', 1000000)",
		"UPDATE t SET v = 'y' ORDER BY v",
	} {
		c.Fails(1038, statement)
	}
	// What streams or stays small is not charged, and the transaction has lost nothing.
	c.Expect("24000,2400000", "SELECT COUNT(*), SUM(LENGTH(v)) FROM t")
	c.Expect("12000; 12000", "SELECT COUNT(*) FROM t GROUP BY id % 2")
	c.Expect("9", "SELECT id FROM t ORDER BY v DESC LIMIT 1")
	if rows, err := c.Rows("SELECT * FROM t ORDER BY id"); len(rows) != 24000 {
		t.Errorf("a scan gave %d rows and %v", len(rows), err)
	}
	c.Run("COMMIT")
	cluster.Expect("shop", "SELECT MAX(i) FROM n", "[[1000]]")
	cluster.Refused(422, "statement_memory", "1MiB", "POST", "/v1/tenants/shop/sql", nodetest.Script("SELECT * FROM t ORDER BY v"))
}
