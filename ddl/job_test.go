package ddl_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/shoaldb/shoal/ddl"
	"github.com/shoaldb/shoal/ddl/define"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/shadow"
	"github.com/shoaldb/shoal/internal/testcluster"
)

type row = schema.Row

func TestCreateTableIsDoneWhenItsJobIsRecorded(t *testing.T) {
	s := openShop(t, "z1")
	if j := s.submit("create table t (id int) engine = InnoDB", job.Options{}); j.State != job.Succeeded || !strings.Contains(string(j.Result["warnings"]), "ENGINE") {
		t.Fatalf("got %+v", j)
	}
	held := s.await(s.submit("create table u (id int)", job.Options{Hold: true}), job.Paused)
	s.run("create table u (n int)")
	if j := s.await(s.act(held, job.Resume), job.Failed); j.Error.Errno != 1050 {
		t.Fatalf("got %v", j.Error)
	}
}

func TestRowsThatDoNotFitFailTheJobAndChangeNothing(t *testing.T) {
	s := openShop(t, "z1")
	s.run("create table t (id int primary key, n int, u int, s varchar(9), unique (u) global) partition by hash(id) partitions 3")
	s.run("create table p (id int primary key)")
	s.insert("t", row{2, 40, 127, "Grüße"}, row{3, 40, 300, "汉"}, row{4, nil, 1, "x"})
	s.refuse("alter table t add x int, modify u tinyint", 1264, "300")
	s.refuse("create unique index i on t (n) global", 1062, "40")
	s.refuse("alter table t modify n int not null", 1138, "4")
	s.refuse("alter table t modify s varchar(2)", 1406, "Grüße")
	s.refuse("alter table t convert to character set latin1", 1366, "汉")
	s.refuse("alter table t add check (u < 200)", 3819, "3")
	s.refuse("alter table t partition by range(id) (partition p values less than (4))", 1526, "id=4")
	s.refuse("alter table t add x int, add foreign key (n) references p (id)", 1452, "40")
	s.refuse("alter table t add x int auto_increment, add unique (n) global", 1062, "40")
	testcluster.Eventually(t, "the abandoned copies are dropped", func() bool { return len(catalog.Retirees.List(s.State())) == 0 })
}

func TestPlanListsViolationsAndGoesStale(t *testing.T) {
	s := openShop(t, "z1")
	s.run("create table t (id int primary key, n int) partition by hash(id) partitions 2")
	s.run("create table p (id int primary key)")
	s.insert("t", row{1, 7}, row{2, 7}, row{3, 999}, row{4, 8})
	s.insert("p", row{7}, row{999})
	for sql, want := range map[string][]int{
		"alter table t modify n tinyint, add unique (n) global": {1062, 1062, 1264},
		"alter table t add foreign key (n) references p (id)":   {1452},
		"alter table t modify n int not null":                   nil,
		"alter table t add x int":                               nil,
	} {
		j := s.await(s.submit(sql, job.Options{Plan: true, CheckData: true}), job.Planned)
		violations, err := job.Decode[[]shadow.Violation](j.Result["violations"])
		var got []int
		for _, v := range violations {
			got = append(got, v.Errno)
		}
		if slices.Sort(got); err != nil || violations == nil || !slices.Equal(got, want) {
			t.Errorf("%s: got %+v, %v; want errors %v", sql, violations, err, want)
		}
	}
	first, second := s.submit("create index i on t (n)", job.Options{Plan: true}), s.submit("alter table t drop n", job.Options{Plan: true})
	if r := first.Result; string(r["method"]) != `"build"` || string(r["rows"]) != "4" || string(r["bytes"]) == "0" {
		t.Errorf("the plan is %s", job.Encode(r))
	}
	s.await(s.act(first, job.Apply), job.Succeeded)
	if _, err := s.Member().Jobs.Act(t.Context(), second.Name(), job.Apply); !problem.Is(err, "plan_stale") {
		t.Errorf("applying an outdated plan gave %v", err)
	}
	s.expect("t", "1 7", "2 7", "3 999", "4 8")
}

func TestOpenTransactionIsWaitedForAndHoldsUpNobodyElse(t *testing.T) {
	s := openShop(t, "z1")
	s.run("create table t (id int primary key, n int)")
	open, err := s.Member().Txns.Begin(t.Context(), s.tenant.ID)
	if err != nil {
		t.Fatal(err)
	}
	defer open.Rollback()
	open.SetLabel("connection 12")
	table, err := open.Table("test", "t")
	if err == nil {
		err = insertInto(t.Context(), table, row{1, 10})
	}
	if err != nil {
		t.Fatal(err)
	}
	first := s.submit("alter table t modify n varchar(9), add key (n)", job.Options{})
	second := s.submit("alter table t add x int default 5", job.Options{})
	s.awaitBlocker(first, "connection 12")
	s.awaitBlocker(second, "queued behind job "+first.Name())
	s.insert("t", row{2, 20})
	s.run("create table other (id int)")
	s.run("create index i on other (id)")
	if err := open.Commit(t.Context()); err != nil {
		t.Fatal(err)
	}
	s.await(second, job.Succeeded)
	s.expect("t", "1 10 5", "2 20 5")
}

func TestHeldJobKeepsItsCopyRight(t *testing.T) {
	s := openShop(t, "z1")
	s.run("create table t (id int primary key, s varchar(9)) charset latin1")
	s.insert("t", row{1, "a"})
	const alter = "alter table t convert to character set utf8mb4, add unique u (s), rename to t2"
	j := s.await(s.submit(alter, job.Options{Hold: true}), job.Paused)
	s.insert("t", row{2, "Grüße"})
	if err := s.tryInsert("t", row{3, "a"}); errno(err) != 1062 {
		t.Fatalf("a duplicate during the hold gave %v", err)
	}
	s.await(s.act(j, job.Cancel), job.Cancelled)
	s.expect("t", "1 a", "2 Grüße")
	j = s.await(s.submit(alter, job.Options{Hold: true}), job.Paused)
	s.insert("t", row{3, "é"})
	s.await(s.act(j, job.Resume), job.Succeeded)
	s.expect("t2", "1 a", "2 Grüße", "3 é")
}

func TestSequenceStartsAboveExistingValues(t *testing.T) {
	s := openShop(t, "z1")
	for i, columns := range []string{"id int primary key", "id int", "id varchar(9) primary key"} {
		name := fmt.Sprint("t", i)
		s.run("create table " + name + " (" + columns + ") partition by key(id) partitions 3")
		s.insert(name, row{-5}, row{9}, row{41})
		j := s.await(s.submit("alter table "+name+" modify id int auto_increment, partition by key(id)", job.Options{Hold: true}), job.Paused)
		s.insert(name, row{100})
		s.await(s.act(j, job.Resume), job.Succeeded)
		if next, err := s.Member().Txns.Advance(t.Context(), s.table(name), 0, 1); err != nil || next != 101 {
			t.Errorf("%s: the next value is %d, %v", columns, next, err)
		}
	}
}

func TestForeignKeyIsProvedOrWithdrawn(t *testing.T) {
	s := openShop(t, "z1")
	s.run("create table p (id int primary key, code varchar(3), key (code)) partition by hash(id) partitions 3")
	s.run("create table t (id int primary key, code varchar(9))")
	s.insert("p", row{1, "a"}, row{2, "b"})
	s.insert("t", row{1, "A"}, row{2, nil}, row{3, "b"})
	const alter = "alter table t add x int, add constraint fk foreign key (code) references p (code) on delete cascade"
	before := s.show("t")

	// An orphan is committed by a transaction that began before the key was enforced.
	first, err := s.Member().Txns.Begin(t.Context(), s.tenant.ID)
	if err != nil {
		t.Fatal(err)
	}
	defer first.Rollback()
	if _, err := first.Table("test", "t"); err != nil {
		t.Fatal(err)
	}
	j := s.submit(alter, job.Options{})
	s.awaitBlocker(j, "transaction")
	late, err := s.Member().Txns.Begin(t.Context(), s.tenant.ID)
	if err != nil {
		t.Fatal(err)
	}
	defer late.Rollback()
	table, err := late.Table("test", "t")
	if err == nil {
		err = insertInto(t.Context(), table, row{5, "too long"})
	}
	if err != nil {
		t.Fatal(err)
	}
	late.SetLabel("late")
	first.Rollback()
	s.awaitBlocker(j, "late")
	if text := s.show("t"); !strings.Contains(text, "FOREIGN KEY") || strings.Contains(text, "CASCADE") {
		t.Errorf("the provisional key is in %s", text)
	}
	if err := late.Commit(t.Context()); err != nil {
		t.Fatal(err)
	}
	if j = s.await(j, job.Failed); j.Error.Errno != 1452 || s.show("t") != before {
		t.Fatalf("got %v, leaving %s", j.Error, s.show("t"))
	}

	s.run("truncate t")
	s.insert("t", row{1, "A"})
	s.await(s.act(s.await(s.submit(alter, job.Options{Hold: true}), job.Paused), job.Cancel), job.Cancelled)
	if s.show("t") != before {
		t.Errorf("cancelling left %s", s.show("t"))
	}
	s.run(alter)
	if text := s.show("t"); !strings.Contains(text, "ON DELETE CASCADE") || strings.Count(text, "FOREIGN KEY") != 1 {
		t.Errorf("the confirmed key is in %s", text)
	}
}

func TestShapeIsReachedFromWhateverTheTableHasBecome(t *testing.T) {
	s := openShop(t, "z1")
	put := func(allowDataLoss bool, columns ...string) (*job.Job, error) {
		shape := &define.TableShape{}
		for _, name := range columns {
			shape.Columns = append(shape.Columns, define.ColumnShape{Name: name, Type: "int"})
		}
		spec := ddl.Spec{Database: "test", Table: "t", Shape: shape, AllowDataLoss: allowDataLoss}
		return s.Member().Jobs.Submit(t.Context(), job.Request{Kind: ddl.KindName, TenantID: s.tenant.ID, Tenant: s.tenant.Name, Spec: spec})
	}
	must := func(j *job.Job, err error) *job.Job {
		if err != nil {
			t.Fatal(err)
		}
		return j
	}
	s.await(must(put(false, "a", "b")), job.Succeeded)
	s.insert("t", row{1, 2})
	if j := must(put(false, "a", "b")); j.State != job.Succeeded || s.table("t").Version != 1 {
		t.Fatalf("putting the same shape gave %+v", j)
	}
	if _, err := put(false, "a"); !problem.Is(err, "data_loss") {
		t.Fatalf("leaving out a column gave %v", err)
	}
	held := s.await(s.submit("alter table t add c int default 3", job.Options{Hold: true}), job.Paused)
	careful, bold := must(put(false, "a", "b")), must(put(true, "b", "a"))
	s.act(held, job.Resume)
	if j := s.await(careful, job.Failed); j.Error.Code != "data_loss" {
		t.Fatalf("a queued job that would lose a column gave %v", j.Error)
	}
	s.await(bold, job.Succeeded)
	s.expect("t", "2 1")
}

func TestJobShowsItsStatementUpToABound(t *testing.T) {
	show := func(sql string) string { return ddl.Statement(&job.Job{Spec: job.Encode(ddl.Spec{SQL: sql})}) }
	long := "alter table t\ncomment '" + strings.Repeat("é", 1000) + "'"
	if got := show(long); got != long {
		t.Errorf("got %q", got)
	}
	if got := show("x" + strings.Repeat("é", 1<<16)); got != "x"+strings.Repeat("é", 1<<15-1)+"…" {
		t.Errorf("got %d bytes, which end in %q", len(got), got[len(got)-8:])
	}
}
