package define

import (
	"flag"
	"fmt"
	"os"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
)

func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

var (
	someNames = []string{"a", "b", "c", "key", "x`; --", "Ü (3)"}
	someTypes = []string{
		"int", "int not null default 7", "bigint unsigned default '18446744073709551615'", "bool default true", "int auto_increment",
		"decimal(8,2) default -1.5", "double default 1e30", "bit(5) default b'101'", "year default 2024", "json", "text",
		`varchar(9) default 'it''s \\'`, "varchar(20) charset gbk comment '`;'", "char(3) binary", "varbinary(4) default x'ff00'",
		"enum('x','y''') default 'x'", "set('p','q') charset latin1 default 'q,p'", "date default '2024-1-2'", "time(2) default '1:2:3'",
		"timestamp(3) default now(3) on update now(3)", "int default (1 + 2)", "bigint as ($ + 1)", "bigint as ($ * 2) stored",
	}
	someClauses = []string{
		"add $ #", "add $ # first", "add $ # after $", "drop $", "modify $ #", "change $ $ # after $", "rename column $ to $",
		"alter $ drop default", "add primary key (id, $)", "add primary key (id)", "drop primary key", "add key ($)", "add key i ($(2), id) comment 'c'",
		"add unique ($) global", "add key ($, id) global partition by hash(id) partitions 2", "drop key i", "rename key i to j",
		"add check ($ is not null)", "drop check t_chk_1", "add foreign key ($) references other.p (id) on delete cascade",
		"convert to charset latin1", "convert to charset binary", "collate utf8mb4_bin", "compression 'zstd'", "comment 'x\\n'", "auto_increment 9",
		"tablegroup g", "duplicate_scope 'cluster'", "progressive_merge_num 3", "remove partitioning", "partition by hash(id) partitions 3",
		"partition by key($) subpartition by key(id) subpartitions 2 partitions 2", "truncate partition p0", "drop partition p1", "drop subpartition p0sa",
		"partition by range(id) (partition p0 values less than (-1), partition p1 values less than (2*5))", "add partition (partition p2 values less than maxvalue)",
		"partition by hash(id) subpartition by list(id) subpartition template (subpartition a values in (1, null), subpartition `b c` values in (default)) partitions 2",
	}
)

func drawClause(t *rapid.T) string {
	clause := strings.ReplaceAll(rapid.SampledFrom(someClauses).Draw(t, "clause"), "#", rapid.SampledFrom(someTypes).Draw(t, "type"))
	for strings.Contains(clause, "$") {
		clause = strings.Replace(clause, "$", grammar.QuoteName(rapid.SampledFrom(someNames).Draw(t, "name")), 1)
	}
	return clause
}

// drawTable alters a table at random, and holds each change to the promises of Alter.
func drawTable(t *rapid.T) *schema.Table {
	start, err := apply(nil, "create table t (id int, a int, b varchar(10))")
	if err != nil {
		t.Fatal(err)
	}
	table := start.Table
	for range 25 {
		sql := "alter table t " + strings.Join(rapid.SliceOfN(rapid.Custom(drawClause), 1, 2).Draw(t, "clauses"), ", ")
		before := table.Clone()
		change, err := apply(table, sql)
		if !reflect.DeepEqual(before, table.Clone()) {
			t.Fatalf("%s changed its argument", sql)
		}
		if err != nil {
			if p := problem.From(err); p.Errno == 0 || p.Status >= 500 {
				t.Fatalf("%s: %+v", sql, p)
			}
			continue
		}
		if err := checkChange(table, change); err != nil {
			t.Fatalf("%s: %v", sql, err)
		}
		table = change.Table
	}
	return table
}

// checkChange holds that whatever is not rewritten or built can be read as it is stored.
func checkChange(old *schema.Table, change *Change) error {
	t := change.Table
	if !reflect.DeepEqual(old.Clone().Columns, t.Clone().Columns) && t.Version <= old.Version {
		return fmt.Errorf("the columns changed within version %d", t.Version)
	}
	if change.Method == Rewrite {
		return nil
	}
	if !reflect.DeepEqual(old.PrimaryKey, t.PrimaryKey) {
		return fmt.Errorf("a new primary key by method %s", change.Method)
	}
	for _, c := range t.Columns {
		if before := columnByID(old, c.ID); before != nil && (before.Type.Kind != c.Type.Kind || before.Type.Collation != c.Type.Collation ||
			string(before.Missing) != string(c.Missing) || before.Nullable && !c.Nullable && change.Method == Instant) {
			return fmt.Errorf("column %+v became %+v by method %s", before, c, change.Method)
		}
	}
	for _, index := range t.Indexes {
		if before := old.Index(index.ID); before == nil && change.Method != Build || before != nil && !reflect.DeepEqual(before.Columns, index.Columns) {
			return fmt.Errorf("index %s got new entries by method %s", index.Name, change.Method)
		}
	}
	return nil
}

func TestPrintedTablesCreateTheSameTable(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) { checkPrinting(t, drawTable(t)) })
}

func TestDiffReachesAnyShapeInOneStatement(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		from, to := drawTable(t), drawTable(t)
		shape := throughJSON(t, ShapeOf(to))
		diff, err := Diff(from, "test", shape)
		if err != nil {
			t.Fatal(err)
		}
		if diff.SQL != "" {
			change, err := apply(from, diff.SQL)
			if problem.Is(err, "dependent_object") && problem.From(err).Errno == 3855 {
				return // the same partitioning over a column of another family
			} else if err != nil {
				t.Fatalf("%s\n%s\n%v", ShowCreate(from, "test"), diff.SQL, err)
			}
			from = change.Table
		}
		if again, err := Diff(from, "test", shape); err != nil || again.SQL != "" {
			t.Fatalf("after %s there remains %q, %v", diff.SQL, again.SQL, err)
		}
	})
}
