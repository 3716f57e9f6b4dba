package node_test

import (
	"bytes"
	"context"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/shoaldb/shoal/internal/testcluster"
	"github.com/shoaldb/shoal/node/nodetest"
)

func needs(t *testing.T, programs ...string) {
	t.Helper()
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			t.Skipf("%s is not on the PATH", program)
		}
	}
}

// run returns what a program prints. It must succeed without a complaint.
func run(t *testing.T, input string, command ...string) string {
	t.Helper()
	var complaints bytes.Buffer
	cmd := exec.CommandContext(t.Context(), command[0], command[1:]...)
	cmd.Stdin, cmd.Stderr = strings.NewReader(input), &complaints
	out, err := cmd.Output()
	if err != nil || complaints.Len() > 0 {
		t.Fatalf("%s: %v\n%s\n%.3000s", strings.Join(command, " "), err, &complaints, out)
	}
	return string(out)
}

// A server is the options with which MariaDB's programs reach one.
type server []string

func shoalAt(addr, tenant string) server {
	host, port, _ := net.SplitHostPort(addr)
	return server{"--protocol=tcp", "-h" + host, "-P" + port, "-uroot@" + tenant, "-p" + nodetest.Token}
}

func (s server) command(program string, args ...string) []string {
	return slices.Concat([]string{program, "--no-defaults", "--default-character-set=utf8mb4"}, s, args)
}

func readFile(t *testing.T, name string) string {
	text, err := os.ReadFile(filepath.Join("testdata", name))
	must(t, err)
	return string(text)
}

// expectShop checks a database that holds testdata/shop.sql: its rows, and that its rules work.
func expectShop(t *testing.T, addr, tenant, database string) {
	t.Helper()
	c := nodetest.Connect(t, addr, tenant)
	c.Run("USE " + database)
	c.Expect("1,a@example.com,Grüße,1,paid,a,b,\x02\x27,\x00\xff'\\\n\x80,é,1990-02-03,2024-01-02 03:04:05.678; "+
		"7,鱼🐟@example.com,NULL,0,NULL,,NULL,,NULL,NULL,2001-01-01 00:00:00.000",
		"SELECT id, email, name, active, plan, tags, flags, photo, JSON_UNQUOTE(JSON_EXTRACT(prefs, '$.k[1]')), born, joined FROM users ORDER BY id")
	c.Expect("1,1,9.99,3,29.97,1e-07,it's; \"two\"\nlines \\ -- /* ? */; 2,7,0.00,1,0.00,NULL,", "SELECT * FROM orders ORDER BY id")
	c.Expect("2019-12-31,-10:00:00.25,2019,NULL", "SELECT * FROM events PARTITION (old)")
	c.Expect("-3,abc; 1,\xc3(; 2,NULL", "SELECT * FROM hashed ORDER BY id")
	c.Run("BEGIN")
	c.Fails(1452, "INSERT INTO orders (id, user_id, price) VALUES (3, 2, 1)")
	c.Fails(3819, "INSERT INTO orders (id, user_id, price) VALUES (3, 1, -1)")
	c.Run("INSERT INTO users (email) VALUES ('new')")
	c.Run("INSERT INTO orders (id, user_id, price) VALUES (3, LAST_INSERT_ID(), 1)")
	c.Expect("1,free,5", "SELECT id > 7, plan, flags + 0 FROM users WHERE email = 'new'")
	c.Expect("order 1; order 2; order 3", "SELECT what FROM events PARTITION (new) ORDER BY what")
	c.Run("ROLLBACK")
}

func TestClients(t *testing.T) {
	t.Parallel()
	cluster := nodetest.Start(t, "z1")
	cluster.Tenant("shop", "")
	direct, proxied := cluster.Nodes[0].MySQLAddr, cluster.Proxy().MySQLAddr
	shoal := shoalAt(proxied, "shop")

	t.Run("a saved MariaDB dump, with a BOM and CRLF, over HTTP", func(t *testing.T) {
		script := "\uFEFF" + strings.ReplaceAll("CREATE DATABASE saved; USE saved;\n"+readFile(t, "mariadb.dump"), "\n", "\r\n")
		nodetest.Client{T: t, URL: cluster.URL, Token: nodetest.Token}.Do(200, "POST", "/v1/tenants/shop/sql", script, "Content-Type", "application/sql")
		expectShop(t, direct, "shop", "saved")
	})

	t.Run("mariadb", func(t *testing.T) {
		needs(t, "mariadb")
		script := "CREATE DATABASE typed;\nuse typed\n" + readFile(t, "shop.sql") + "status\nSHOW TABLES; DESCRIBE hashed; SELECT email FROM users WHERE id = 7\\G"
		out := run(t, script, shoal.command("mariadb")...)
		for _, want := range []string{"8.0.31-Shoal", "events\nhashed\norders\nusers\n", "raw\tvarbinary(8)\tYES", "email: 鱼🐟@example.com"} {
			if !strings.Contains(out, want) {
				t.Errorf("the client did not print %q:\n%s", want, out)
			}
		}
		expectShop(t, direct, "shop", "typed")
	})

	t.Run("mariadb-dump out and back in", func(t *testing.T) {
		needs(t, "mariadb", "mariadb-dump")
		run(t, "CREATE DATABASE dumped; USE dumped;\n"+readFile(t, "shop.sql"), shoal.command("mariadb")...)
		for _, options := range [][]string{
			{"--single-transaction", "--databases", "dumped"},
			{"--all-databases", "--ignore-database=oceanbase", "--hex-blob", "--routines", "--events", "--complete-insert"},
		} {
			dump := run(t, "", shoal.command("mariadb-dump", options...)...)
			run(t, "DROP DATABASE dumped;\n"+dump, shoal.command("mariadb")...)
			expectShop(t, direct, "shop", "dumped")
		}
	})

	t.Run("a dump from MariaDB", func(t *testing.T) {
		needs(t, "mariadb", "mariadb-dump", "mariadbd")
		mariadb := startMariaDB(t)
		run(t, "CREATE DATABASE moved CHARSET utf8mb4; USE moved; SET time_zone = '+00:00';\n"+readFile(t, "shop.sql"), mariadb.command("mariadb")...)
		run(t, run(t, "", mariadb.command("mariadb-dump", "--databases", "moved")...), shoal.command("mariadb")...)
		expectShop(t, direct, "shop", "moved")
	})

	t.Run("sysbench", func(t *testing.T) {
		needs(t, "sysbench")
		host, port, _ := net.SplitHostPort(proxied)
		sysbench := func(phase string) string {
			return run(t, "", "sysbench", "oltp_read_write", "--mysql-host="+host, "--mysql-port="+port, "--mysql-user=root@shop",
				"--mysql-password="+nodetest.Token, "--mysql-db=test", "--tables=2", "--table-size=500", "--threads=2", "--events=60", "--time=0", phase)
		}
		c := nodetest.Connect(t, direct, "shop")
		sysbench("prepare")
		if out := sysbench("run"); !regexp.MustCompile(`transactions: +60 `).MatchString(out) {
			t.Errorf("sysbench did not run 60 transactions:\n%s", out)
		}
		c.Expect("500,500", "SELECT (SELECT COUNT(*) FROM sbtest1), COUNT(*) FROM sbtest2 WHERE k > 0")
		sysbench("cleanup")
		c.Expect("", "SHOW TABLES")
	})
}

// startMariaDB runs a server on a socket in a temporary folder, with no network.
func startMariaDB(t *testing.T) server {
	dir, err := os.MkdirTemp("", "mariadb") // the path of a socket must be short
	must(t, err)
	socket := "--socket=" + filepath.Join(dir, "socket")
	cmd := exec.CommandContext(context.Background(), "mariadbd", "--no-defaults", "--datadir="+dir, socket, "--skip-networking",
		"--skip-grant-tables", "--user=root", "--innodb-log-file-size=4M", "--innodb-buffer-pool-size=16M")
	must(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
		must(t, os.RemoveAll(dir))
	})
	s := server{"--protocol=socket", socket}
	ping := s.command("mariadb", "-e", "SELECT 1")
	testcluster.Eventually(t, "MariaDB answers", func() bool { return exec.CommandContext(t.Context(), ping[0], ping[1:]...).Run() == nil })
	return s
}
