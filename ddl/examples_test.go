package ddl_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/shoaldb/shoal/internal/testcluster"
	"github.com/shoaldb/shoal/node/nodetest"
)

const (
	byRangeAndKey = "partition by range(c1) subpartition by key(c2) subpartitions 5 (partition p0 values less than(0), partition p1 values less than(100))"
	keyedByBoth   = "(c1 int, c2 datetime, primary key(c1, c2)) "
	withUniqueKey = "(c1 int, c2 varchar(32), c3 varchar(32), primary key (c1), unique key idx_test_collation_c2(c2))"
	tenPartitions = "(c1 int, c2 varchar(755)) partition by hash(c1) partitions 10"
)

// examples are the changes that OceanBase's description of online DDL demonstrates, with what SHOW CREATE TABLE then holds.
var examples = []struct{ table, change, method, shows string }{
	{"(c1 int)", "alter table t1 add primary key(c1)", "rewrite", "`c1` int(11) NOT NULL, PRIMARY KEY (`c1`)"},
	{"(c1 int primary key)", "alter table t1 drop primary key", "rewrite", "`c1` int(11) NOT NULL )"},
	{"(c1 int, c2 int primary key)", "alter table t1 drop primary key, add primary key(c2)", "", "`c2` int(11) NOT NULL, PRIMARY KEY (`c2`)"},
	{"(c1 int, c2 datetime)", "alter table t1 partition by hash(c1) partitions 4", "rewrite", "partition by hash(c1) (partition p0, partition p1, partition p2, partition p3)"},
	{"(c1 int, c2 datetime)", "alter table t1 " + byRangeAndKey, "rewrite", "subpartition p4) (partition p0 values less than (0), partition p1 values less than (100))"},
	{keyedByBoth + "partition by hash(c1) partitions 4", "alter table t1 partition by key(c1) partitions 10", "rewrite", "partition by key(c1) (partition p0,"},
	{keyedByBoth + "partition by hash(c1) partitions 4", "alter table t1 " + byRangeAndKey, "rewrite", "partition by range(c1) subpartition by key(c2) subpartition template ("},
	{keyedByBoth + byRangeAndKey, "alter table t1 partition by key(c1) partitions 10", "rewrite", "partition p8, partition p9)"},
	{
		keyedByBoth + byRangeAndKey,
		"alter table t1 partition by hash(c1) subpartition by key(c2) subpartition template(subpartition sp0, subpartition sp1, subpartition sp2) PARTITIONS 5",
		"rewrite", "subpartition sp2) (partition p0,",
	},
	{"(c1 varchar(32), c2 int, primary key(c1,c2))", "alter table t1 modify c1 varchar(16)", "rewrite", "`c1` varchar(16) NOT NULL"},
	{"(c1 varchar(32), c2 int, primary key(c1,c2))", "alter table t1 modify c1 varchar(48)", "instant", "`c1` varchar(48) NOT NULL"},
	{"(c1 int, c2 int, primary key(c1,c2))", "alter table t1 modify c1 varchar(48)", "rewrite", "`c1` varchar(48) NOT NULL"},
	{"(c1 int, c2 int, primary key(c1,c2))", "alter table t1 modify c1 int auto_increment", "check", "`c1` int(11) NOT NULL AUTO_INCREMENT"},
	{withUniqueKey, "alter table t1 modify column c2 varchar(32) charset gbk", "rewrite", "`c2` varchar(32) CHARACTER SET gbk DEFAULT NULL, `c3` varchar(32) DEFAULT NULL"},
	{withUniqueKey, "alter table t1 CONVERT TO CHARACTER SET gbk COLLATE gbk_bin", "rewrite", "DEFAULT CHARSET = gbk COLLATE = gbk_bin"},
	{tenPartitions, "create index i1 on t1(c1) global", "build", "KEY `i1` (`c1`) GLOBAL"},
	{tenPartitions, "create index i1 on t1(c2) global", "build", "KEY `i1` (`c2`) GLOBAL"},
	{tenPartitions, "create index i1 on t1(c1,c2) global", "build", "KEY `i1` (`c1`, `c2`) GLOBAL"},
	{tenPartitions, "create index i1 on t1(c2,c1) global", "build", "KEY `i1` (`c2`, `c1`) GLOBAL"},
}

// A writer changes the rows of t1 at random, and keeps a model of them.
type writer struct {
	table  string
	random *rand.Rand
	model  map[int]string
	writes atomic.Int64
}

// value returns a new value for c2, or "" if the table has none.
func (w *writer) value() string {
	switch n := w.writes.Add(1); {
	case strings.Contains(w.table, "c2 datetime"):
		return fmt.Sprintf("%d-01-02 03:04:05", 1000+n%9000)
	case strings.Contains(w.table, "c2 varchar"):
		return fmt.Sprint("汉字", n)
	case strings.Contains(w.table, "c2"):
		return fmt.Sprint(n)
	}
	return ""
}

func (w *writer) insert(key int) string {
	if w.model[key] = w.value(); w.model[key] == "" {
		return fmt.Sprintf("INSERT INTO t1 (c1) VALUES ('%d');", key)
	}
	return fmt.Sprintf("INSERT INTO t1 (c1, c2) VALUES ('%d', '%s');", key, w.model[key])
}

func (w *writer) next() string {
	key := 2*w.random.IntN(100) - 101
	switch old, exists := w.model[key]; {
	case !exists:
		return w.insert(key)
	case old == "" || w.random.IntN(3) == 0:
		w.writes.Add(1)
		delete(w.model, key)
		return fmt.Sprintf("DELETE FROM t1 WHERE c1 = '%d'", key)
	}
	w.model[key] = w.value()
	return fmt.Sprintf("UPDATE t1 SET c2 = '%s' WHERE c1 = '%d'", w.model[key], key)
}

func (w *writer) check(c nodetest.Client) {
	c.T.Helper()
	var want []string
	for _, key := range slices.Sorted(maps.Keys(w.model)) {
		want = append(want, fmt.Sprintf(`["%d%s"]`, key, w.model[key]))
	}
	columns := "c1"
	if strings.Contains(w.table, "c2") {
		columns = "c1, c2"
	}
	c.Expect("shop", "SELECT concat("+columns+") FROM t1 ORDER BY c1 + 0", "["+strings.Join(want, ",")+"]")
}

// keepWriting runs statements until the function that it returns is called. None may fail.
func keepWriting(c nodetest.Client, next func() string) (stop func()) {
	var stopping atomic.Bool
	done := make(chan struct{})
	go func() {
		defer close(done)
		for !stopping.Load() {
			statement := next()
			if r, err := c.Try(http.MethodPost, "/v1/tenants/shop/sql", nodetest.Script(statement)); err != nil || r.Status != http.StatusOK {
				c.T.Errorf("%s: %s %v", statement, r.Text, err)
				stopping.Store(true)
			}
		}
	}()
	return func() { stopping.Store(true); <-done }
}

func showCreate(c nodetest.Client, table string) string {
	return c.Do(http.StatusOK, http.MethodPost, "/v1/tenants/shop/sql", nodetest.Script("show create table "+table)).String("results.0.rows.0.1")
}

func TestExamplesAsPrintedAndUnderWrites(t *testing.T) {
	t.Parallel()
	c := nodetest.Start(t, "z1", "z2", "z3")
	c.Tenant("shop", "")
	for i, e := range examples {
		c.SQL("shop", "create table t1"+e.table+"; "+e.change)
		shown := showCreate(c.Client, "t1")
		if !strings.Contains(strings.Join(strings.Fields(shown), " "), e.shows) {
			t.Errorf("after %s:\n%s", e.change, shown)
		}
		if c.SQL("shop", "drop table t1; "+shown); showCreate(c.Client, "t1") != shown {
			t.Errorf("this creates another table:\n%s", shown)
		}

		w := &writer{table: e.table, random: rand.New(rand.NewPCG(1, uint64(i))), model: map[int]string{}}
		script := "drop table t1; create table t1" + e.table + "; BEGIN;"
		for key := -101; key < 99; key += 4 {
			script += w.insert(key)
		}
		c.SQL("shop", script+"COMMIT")
		func() {
			defer keepWriting(c.Nodes[1].Client, w.next)()
			moreWrites := func() {
				before := w.writes.Load()
				testcluster.Eventually(t, "the client writes", func() bool { return w.writes.Load() > before+5 || t.Failed() })
			}
			held := c.Do(http.StatusOK, http.MethodPost, "/v1/tenants/shop/ddl?hold=true&wait=60s", nodetest.Script(e.change))
			moreWrites()
			if j := c.Job(http.MethodPost, "/v1/jobs/"+held.String("id")+"/resume", nil); e.method != "" && j.String("result.method") != e.method {
				t.Errorf("%s: %s", e.change, j.Text)
			}
			moreWrites()
		}()
		w.check(c.Client)
		c.SQL("shop", "drop table t1")
	}
}

func TestChangesThatMustFailOrKeepText(t *testing.T) {
	t.Parallel()
	c := nodetest.Start(t, "z1")
	c.Tenant("shop", `create table n (id int primary key, v int, unique key (v)); insert into n values (1, 1), (2, 300), (3, 400);
		create table d (day date) partition by range columns(day) (partition p0 values less than ('2030-01-01'));
		create table l (id int primary key, s varchar(9)) charset latin1; insert into l values (1, 'Grüße')`)
	const ddl = "/v1/tenants/shop/ddl?wait=60s"
	before := showCreate(c.Client, "n") + showCreate(c.Client, "d")
	c.Refused(http.StatusConflict, "out_of_range", "id=2", http.MethodPost, ddl, nodetest.Script("alter table n add w int, modify v tinyint"))
	c.Refused(http.StatusConflict, "dependent_object", "day", http.MethodPost, ddl, nodetest.Script("alter table d modify day int"))
	if after := showCreate(c.Client, "n") + showCreate(c.Client, "d"); after != before {
		t.Errorf("the tables have changed:\n%s", after)
	}
	c.Expect("shop", "insert into n values (4, 500); select * from n where v > 0 order by v", "[[1,1],[2,300],[3,400],[4,500]]")

	held := c.Do(http.StatusOK, http.MethodPost, ddl+"&hold=true", nodetest.Script("alter table l convert to character set utf8mb4"))
	c.SQL("shop", "insert into l values (2, 'Grüße')")
	c.Job(http.MethodPost, "/v1/jobs/"+held.String("id")+"/resume", nil)
	c.Expect("shop", "select s, hex(s) from l", `[["Grüße","4772C3BCC39F65"],["Grüße","4772C3BCC39F65"]]`)

	// A trigger that cannot run would refuse every write.
	for _, body := range []string{"SET NEW.nosuch = 1", "SET NEW.v = nosuch(1)"} {
		r, err := c.Try(http.MethodPost, ddl, nodetest.Script("create trigger bad before insert on n for each row "+body))
		if err != nil || r.Status/100 != 4 || !strings.Contains(r.Text, "nosuch") {
			t.Errorf("%s: %s %v", body, r.Text, err)
			c.SQL("shop", "drop trigger if exists bad")
		}
	}
}
