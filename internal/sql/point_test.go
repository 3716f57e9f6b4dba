package sql

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
)

// Parentheses keep a statement from the short way, so the twin tables show whether that changes anything.
func TestPointStatementsDoWhatTheEngineDoes(t *testing.T) {
	t.Parallel()
	f, random := newFixture(t), rand.New(rand.NewPCG(1, 2))
	sessions := []*Session{f.session("short", Admin), f.session("planned", Admin)}
	for _, s := range sessions {
		rows(t, s, `CREATE TABLE t (id INT PRIMARY KEY AUTO_INCREMENT, n INT CHECK (n <> 13), big BIGINT, name VARCHAR(3), code CHAR(2), UNIQUE KEY (name));
			CREATE TABLE child (id INT PRIMARY KEY, parent INT, FOREIGN KEY (parent) REFERENCES t (id) ON UPDATE CASCADE); SELECT 1`)
	}
	pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	id := func() string { return "<" + pick("1", "2", "3", "4", "5", "-1") + ">" }
	number := func() string {
		return "<" + pick("0", "1", "1", "12", "13", "-7", "2147483647", "2147483648", "9223372036854775807", "NULL", "'5'") + ">"
	}
	text := func() string { return "<" + pick("'a'", "'A'", "'b '", "''", "'é'", "'long'", "NULL", "7") + ">" }
	tuple := func() string { return fmt.Sprintf("(%s, %s, %s, %s, %s)", id(), number(), number(), text(), text()) }
	assignment := func() string {
		return pick("n = "+number(), "n = n + "+number(), "big = big - "+number(), "big = n + "+number(), "name = "+text(), "code = "+text(), "id = "+id())
	}
	succeeded := 0
	for range 1200 {
		statement := pick(
			"INSERT INTO t VALUES "+tuple(), "INSERT INTO t VALUES "+tuple()+", "+tuple(), "INSERT INTO t (name, id) VALUES ("+text()+", "+id()+")",
			"UPDATE t SET "+assignment()+" WHERE id = "+id(), "UPDATE t SET "+assignment()+", "+assignment()+" WHERE id = "+id(),
			"UPDATE t SET "+assignment()+" WHERE id = "+id(), "DELETE FROM t WHERE id = "+id(), "SELECT name, n FROM t WHERE id = "+id(),
			"INSERT INTO child VALUES ("+id()+", "+id()+")", "DELETE FROM child WHERE id = "+id(), pick("BEGIN", "COMMIT", "COMMIT", "ROLLBACK"))
		var outcomes [2]string
		for i, brackets := range []*strings.Replacer{strings.NewReplacer("<", "", ">", ""), strings.NewReplacer("<", "(", ">", ")")} {
			if results, err := sessions[i].Query(t.Context(), brackets.Replace(statement)+"; SELECT ROW_COUNT(), LAST_INSERT_ID()"); err != nil {
				outcomes[i] = fmt.Sprint("error ", asProblem(err).Errno)
			} else {
				outcomes[i] = fmt.Sprint(results[0].AffectedRows, results[0].LastInsertID, jsonRows(results[0]), jsonRows(results[1]))
				succeeded += i * int(min(results[0].AffectedRows, 1))
			}
			outcomes[i] += rows(t, sessions[i], "SELECT * FROM t ORDER BY id") + rows(t, sessions[i], "SELECT * FROM child ORDER BY id")
		}
		if outcomes[0] != outcomes[1] {
			t.Fatalf("%s gives\n%s, and by the engine\n%s", statement, outcomes[0], outcomes[1])
		}
	}
	if succeeded < 100 {
		t.Errorf("only %d statements changed a row", succeeded)
	}
}
