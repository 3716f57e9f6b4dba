package sql

import (
	"encoding/json"
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/route"
	"github.com/shoaldb/shoal/internal/testcluster"
)

func wantErrno(t *testing.T, s *Session, want int, script string, args ...any) {
	t.Helper()
	if _, err := s.Query(t.Context(), script, args...); err == nil || problem.From(err).Errno != want {
		t.Errorf("%.60s: got %v, want errno %d", script, err, want)
	}
}

func TestArgumentsStayValues(t *testing.T) {
	s := newFixture(t).session("shop", Admin)
	script := "\uFEFFCREATE TABLE t (id BIGINT UNSIGNED PRIMARY KEY, s TEXT, b BLOB, d DECIMAL(30,10));\r\n-- what?\r\n" +
		"INSERT INTO t VALUES (?, ?, ?, ?), (1, '?', NULL, ?); /* ? */ SELECT * FROM t WHERE id >= ? ORDER BY id LIMIT ?;"
	got := rows(t, s, script, json.RawMessage("18446744073709551615"), `'); DROP TABLE t; -- \`, []byte{0, 255},
		json.Number("12345678901234567890.0123456789"), -1.5, true, 5.0)
	const want = `[1,"?",null,"-1.5000000000"] [18446744073709551615,"'); DROP TABLE t; -- \\","AP8=","12345678901234567890.0123456789"]`
	if got != want {
		t.Errorf("got %s", got)
	}
	if got := rows(t, s, "SELECT s FROM t WHERE id = ?", 1); got != `["?"]` {
		t.Errorf("got %s", got)
	}
	// A wrong count is seen before anything runs.
	wantErrno(t, s, 1210, "DELETE FROM t; SELECT ?, ?", 1)
	if got := rows(t, s, "SELECT COUNT(*) FROM t"); got != "[2]" {
		t.Errorf("%s rows are left", got)
	}
	wantErrno(t, s, 1436, "SELECT 1"+strings.Repeat("+1", 1_000_000))
}

func TestConflictingStatementsAreRetried(t *testing.T) {
	f := newFixture(t)
	s := f.session("shop", Admin)
	rows(t, s, "CREATE TABLE t (id INT PRIMARY KEY, n INT) PARTITION BY HASH(id) PARTITIONS 2; INSERT INTO t VALUES (1, 0), (2, 0)")
	var writers sync.WaitGroup
	for range 4 {
		writer := f.session("shop", Writer)
		writers.Go(func() {
			for range 20 {
				if _, err := writer.Query(t.Context(), "UPDATE t SET n = n + 1"); err != nil {
					t.Error(err)
				}
			}
		})
	}
	writers.Wait()
	if got := rows(t, s, "SELECT n FROM t"); got != "[80] [80]" {
		t.Errorf("got %s", got)
	}
	wantErrno(t, s, 1054, "SELECT nosuch")
	read, failed := f.audit[len(f.audit)-2], f.audit[len(f.audit)-1]
	if read.SQL != "SELECT n FROM t" || read.Plan != route.Distributed || read.Tablets != 2 || read.Errno != 0 || failed.Errno != 1054 {
		t.Errorf("audited %+v and %+v", read, failed)
	}
}

func TestKillAndClose(t *testing.T) {
	f := newFixture(t)
	admin, victim := f.session("shop", Admin), f.session("shop", Writer)
	rows(t, admin, "CREATE TABLE t (id INT PRIMARY KEY)")
	rows(t, victim, "BEGIN; INSERT INTO t VALUES (1)")
	var running sync.WaitGroup
	running.Go(func() { wantErrno(t, victim, 1317, "SELECT SLEEP(600)") })
	testcluster.Eventually(t, "the statement shows", func() bool { return strings.Contains(rows(t, admin, "SHOW PROCESSLIST"), "SLEEP(600)") })

	kill := fmt.Sprint("KILL ", victim.ID())
	wantErrno(t, f.session("other", Admin), 1094, kill)
	wantErrno(t, f.session("shop", Reader), 1095, kill)
	rows(t, admin, fmt.Sprint("KILL QUERY ", victim.ID()))
	running.Wait()
	if !victim.InTransaction() {
		t.Error("KILL QUERY ended the transaction")
	}
	rows(t, admin, kill)
	wantErrno(t, victim, 1927, "COMMIT")
	testcluster.Eventually(t, "the transaction is rolled back", func() bool { return !victim.InTransaction() })
	if got := rows(t, admin, "SELECT COUNT(*) FROM t"); got != "[0]" {
		t.Errorf("%s rows were committed", got)
	}
}

type panickingSink struct{ collector }

func (*panickingSink) Row([]any) error { panic("no room") }

func TestAPanicFailsOneStatement(t *testing.T) {
	s := newFixture(t).session("shop", Admin)
	if err := s.Run(t.Context(), "SELECT 1", nil, &panickingSink{}); !problem.Is(err, "engine_failure") {
		t.Errorf("got %v", err)
	}
	if got := rows(t, s, "SELECT 2"); got != "[2]" {
		t.Errorf("got %s", got)
	}
}

func BenchmarkStatements(b *testing.B) {
	f := newFixture(b)
	s := f.session("shop", Admin)
	rows(b, s, "CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, k INT, c CHAR(120), KEY (k)) PARTITION BY HASH(id) PARTITIONS 4")
	insert := "INSERT INTO t (k, c) VALUES (1, 'text')" + strings.Repeat(", (2, 'more text')", 999)
	rows(b, s, insert)
	for _, c := range [][2]string{
		{"point", "SELECT c FROM t WHERE id = 500"}, {"planned_point", "SELECT c, 1 FROM t WHERE id = 500"},
		{"range_100", "SELECT c FROM t WHERE id BETWEEN 500 AND 599"}, {"update", "UPDATE t SET k = k + 1 WHERE id = 500"}, {"insert_1000", insert},
	} {
		b.Run(c[0], func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if _, err := s.Query(b.Context(), c[1]); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
	b.Run("session", func(b *testing.B) {
		for b.Loop() {
			f.engine.NewSession(s.Caller()).Close()
		}
	})
}

// The time per row must not grow with the table, though all rows are equal.
func BenchmarkKeylessUpdate(b *testing.B) {
	s := newFixture(b).session("shop", Admin)
	for _, n := range []int{2_000, 20_000} {
		rows(b, s, fmt.Sprintf("CREATE TABLE t%d (a INT); INSERT INTO t%[1]d VALUES (0)%s", n, strings.Repeat(", (0)", n-1)))
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			for b.Loop() {
				rows(b, s, fmt.Sprintf("UPDATE t%d SET a = a + 1", n))
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*n), "ns/row")
		})
	}
}
