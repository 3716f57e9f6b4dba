package sql

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

var domains = map[string][]string{
	"a": {"-3", "0", "1", "2", "5", "127"},
	"s": {"''", "'a'", "'A'", "'a '", "'ab'", "'abc'", "'ABD'", "'b'", "'é'"},
	"d": {"'2019-12-31'", "'2020-01-01'", "'2020-01-02'", "'2024-06-01'"},
	"y": {"1999", "2020", "2021"},
	"m": {"-1.5", "0", "1.2", "1.3"},
}

// Values that fall between or outside those which the columns can hold.
var strangers = map[string][]string{
	"a": {"1.5", "300", "-300", "'2'"}, "s": {"'abcdefgh'", "'B'"}, "d": {"'2020-01-01 12:00:00'"}, "m": {"1.25", "1.21", "1000"},
	"y": {"20", "1000", "3000"},
}

func drawCondition(t *rapid.T, depth int) string {
	if depth > 0 && rapid.Bool().Draw(t, "compound") {
		return "(" + drawCondition(t, depth-1) + rapid.SampledFrom([]string{" AND ", " OR "}).Draw(t, "join") + drawCondition(t, depth-1) + ")"
	}
	column := rapid.SampledFrom([]string{"a", "s", "d", "m", "y"}).Draw(t, "column")
	value := func() string {
		return rapid.OneOf(rapid.SampledFrom(domains[column]), rapid.SampledFrom(strangers[column])).Draw(t, "value")
	}
	switch op := rapid.SampledFrom([]string{"=", "<", "<=", ">", ">=", "<>", "<=>", "IN", "BETWEEN", "IS NULL", "IS NOT NULL"}).Draw(t, "op"); op {
	case "IN":
		return fmt.Sprintf("%s IN (%s, %s)", column, value(), value())
	case "BETWEEN":
		return fmt.Sprintf("%s BETWEEN %s AND %s", column, value(), value())
	case "IS NULL", "IS NOT NULL":
		return column + " " + op
	default:
		return column + " " + op + " " + value()
	}
}

// Indexes and partitions may change how a query runs, but never its answer.
func TestEveryLayoutAnswersLikeAPlainTable(t *testing.T) {
	s := newFixture(t).session("shop", Admin)
	layouts := []string{
		")",
		", PRIMARY KEY (id), KEY (a, s), KEY (s(2)), KEY (d, m), KEY (m), KEY (y)) PARTITION BY HASH(id) PARTITIONS 3",
		", KEY (a) GLOBAL PARTITION BY KEY(a) PARTITIONS 2, KEY (s, a), KEY (d)) PARTITION BY RANGE (YEAR(d)) SUBPARTITION BY KEY(s) SUBPARTITIONS 2" +
			" (PARTITION x VALUES LESS THAN (2020), PARTITION y VALUES LESS THAN MAXVALUE)",
		") PARTITION BY LIST (a) (PARTITION x VALUES IN (1, NULL), PARTITION y VALUES IN (2, 127), PARTITION z VALUES IN (DEFAULT))",
	}
	random := rand.New(rand.NewPCG(1, 2))
	var tuples []string
	for id := range 300 {
		tuple := []string{fmt.Sprint(id)}
		for _, column := range []string{"a", "s", "d", "m", "y"} {
			choices := append([]string{"NULL"}, domains[column]...)
			tuple = append(tuple, choices[random.IntN(len(choices))])
		}
		tuples = append(tuples, "("+strings.Join(tuple, ",")+")")
	}
	for i, layout := range layouts {
		rows(t, s, fmt.Sprintf("CREATE TABLE t%d (id INT, a TINYINT, s VARCHAR(4), d DATE, m DECIMAL(3,1), y YEAR%s; INSERT INTO t%[1]d VALUES %[3]s",
			i, layout, strings.Join(tuples, ",")))
	}
	rapid.Check(t, func(t *rapid.T) {
		query := rapid.SampledFrom([]string{
			"SELECT id FROM t%d WHERE %s ORDER BY id", "SELECT a FROM t%d WHERE %s ORDER BY a DESC", "SELECT d, m FROM t%d WHERE %s ORDER BY d, m",
			"SELECT COUNT(*), SUM(z.id) FROM (SELECT s AS k FROM t0 WHERE id < 9) x JOIN t%d z ON z.s = x.k WHERE %s",
		}).Draw(t, "query")
		condition := drawCondition(t, 2)
		want := rows(t, s, fmt.Sprintf(query, 0, condition))
		for i := 1; i < len(layouts); i++ {
			if got := rows(t, s, fmt.Sprintf(query, i, condition)); got != want {
				t.Fatalf(query+":\n got %.200s\nwant %.200s", i, condition, got, want)
			}
		}
	})
}
