package ddl_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/shoaldb/shoal/ddl"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/testcluster"
	"github.com/shoaldb/shoal/internal/txn"
)

// late opens a table in a transaction, and returns its commit.
func (s *shop) late(name string, work func(*txn.Table) error) (commit func() error) {
	s.t.Helper()
	t, err := s.Member().Txns.Begin(s.t.Context(), s.tenant.ID)
	if err != nil {
		s.t.Fatal(err)
	}
	s.t.Cleanup(t.Rollback)
	table, err := t.Table("test", name)
	if err == nil {
		err = work(table)
	}
	if err != nil {
		s.t.Fatal(err)
	}
	return func() error { return t.Commit(s.t.Context()) }
}

func (s *shop) must(errs ...error) {
	s.t.Helper()
	for _, err := range errs {
		if err != nil {
			s.t.Fatal(err)
		}
	}
}

func (s *shop) setting(id int, value string) func(*txn.Table) error {
	return func(table *txn.Table) error { return s.set(table, id, value) }
}

func TestNewAutoIncrementColumnNumbersEveryRowOnce(t *testing.T) {
	s := openShop(t, "z1")
	for i, c := range [][2]string{
		{"n int, s varchar(9)", "add id int auto_increment primary key"},
		{"n int primary key, s varchar(9)", "drop primary key, add id bigint auto_increment, add primary key (id), add unique (n) global, partition by hash(id) partitions 3"},
		{"n int primary key, s varchar(9)", "add id tinyint auto_increment unique"},
	} {
		name := fmt.Sprint("t", i)
		s.run("create table " + name + " (" + c[0] + ")")
		s.insert(name, row{10, "a"}, row{20, "b"}, row{30, "c"}, row{40, "d"})
		alter := "alter table " + name + " " + c[1]
		if j := s.await(s.submit(alter, job.Options{Plan: true, CheckData: true}), job.Planned); string(j.Result["violations"]) != "[]" {
			t.Errorf("%s: the preview found %s", alter, j.Result["violations"])
		}
		// A cancelled attempt uses up no numbers.
		s.await(s.act(s.await(s.submit(alter, job.Options{Hold: true}), job.Paused), job.Cancel), job.Cancelled)
		j := s.await(s.submit(alter, job.Options{Hold: true}), job.Paused)
		s.must(s.with(name, s.setting(20, "B")), s.with(name, s.setting(30, "")), s.with(name, s.setting(50, "e")))
		update, remove, insert := s.late(name, s.setting(10, "A")), s.late(name, s.setting(40, "")), s.late(name, s.setting(60, "f"))
		loser := s.late(name, s.setting(50, "lost"))
		s.await(s.act(j, job.Resume), job.Succeeded)
		s.must(update(), remove(), insert(), s.with(name, s.setting(50, "E")))
		if err := loser(); !txn.Retryable(err) {
			t.Errorf("%s: the second writer of a row got %v", alter, err)
		}
		s.expect(name, "10 A 1", "20 B 2", "50 E 5", "60 f 6")
		if next, err := s.Member().Txns.Advance(t.Context(), s.table(name), 0, 1); err != nil || next != 7 {
			t.Errorf("%s: the next value is %d, %v", alter, next, err)
		}
	}
	s.run("create table t (n int)")
	s.insert("t", row{7}, row{7})
	_, err := s.Member().Jobs.Submit(t.Context(), s.request(ddl.Spec{SQL: "alter table t add id tinyint auto_increment, auto_increment = 127"}))
	if errno(err) != 1264 {
		t.Errorf("too narrow a type gave %v", err)
	}
	s.run("alter table t add id tinyint auto_increment primary key first, auto_increment = 126")
	s.expect("t", "126 7", "127 7")
	testcluster.Eventually(t, "the numbers are dropped", func() bool { return len(catalog.Retirees.List(s.State())) == 0 })
}

func TestDiscardedPartitionsLeaveGlobalIndexesRight(t *testing.T) {
	s := openShop(t, "z1")
	s.run(`create table t (id int primary key, n int, key (n), key h (n) global, unique g (n) global partition by hash(n) partitions 2)
		partition by range(id) (partition p0 values less than (10), partition p1 values less than (20), partition p2 values less than (30))`)
	s.insert("t", row{1, 1}, row{11, 2}, row{14, 6}, row{15, 7}, row{21, 3})
	j := s.await(s.submit("alter table t truncate partition p1", job.Options{Hold: true}), job.Paused)
	s.insert("t", row{12, 4}, row{22, 5})
	moved := s.late("t", func(table *txn.Table) error { return table.Update(t.Context(), row{14, 6}, row{24, 6}) })
	if j = s.await(s.act(j, job.Resume), job.Succeeded); string(j.Result["method"]) != `"instant"` || j.Steps[1].Name != "commit" {
		t.Errorf("the job was %s", job.Encode(j))
	}
	s.must(moved())
	s.run("alter table t drop partition p0")
	s.expect("t", "21 3", "22 5", "24 6")

	// The keys of rows that went are free, once.
	second := s.late("t", func(table *txn.Table) error { return insertInto(t.Context(), table, row{25, 2}) })
	s.insert("t", row{2, 2}, row{13, 1})
	if err := second(); !txn.Retryable(err) {
		t.Errorf("the second taker of a key got %v", err)
	}
	if err := s.tryInsert("t", row{26, 2}); errno(err) != 1062 {
		t.Errorf("a duplicate gave %v", err)
	}
	s.run("alter table t add key (n, id) global")
	want := []string{"2 2", "13 1", "21 3", "22 5", "24 6"}
	s.expect("t", want...)

	entries := func() (n int64) {
		table := s.table("t")
		sizes, err := s.Member().Router.TabletSizes(t.Context(), s.tenant.ID, table.Layout.Tablets)
		s.must(err)
		for _, tablet := range table.Layout.Tablets {
			if tablet.Index != schema.Primary {
				n += sizes[tablet.ID].Rows
			}
		}
		return n
	}
	if entries() <= 3*5 {
		t.Fatal("no stale entry is left, so the above has proved nothing")
	}
	// A purge gives way to a statement, and is taken up again.
	request := s.request(ddl.Spec{Purge: s.table("t").ID})
	request.Actor, request.Hold = "the index purge", true
	purge, err := s.Member().Jobs.Submit(t.Context(), request)
	s.must(err)
	s.await(purge, job.Paused)
	go s.kind.PurgeIndexes(t.Context(), s.Member().Jobs)
	s.run("alter table t comment 'first'")
	s.await(purge, job.Cancelled)
	testcluster.Eventually(t, "the indexes are purged", func() bool { return !s.table("t").Layout.Stale() })
	if n := entries(); n != 3*5 {
		t.Errorf("the purged indexes have %d entries", n)
	}
	s.expect("t", want...)

	s.run("alter table t drop index g, drop partition p2, add partition (partition p3 values less than maxvalue)")
	s.insert("t", row{99, 9})
	s.expect("t", "2 2", "13 1", "99 9")
	s.run("truncate t")
	s.expect("t")
}

func TestTableIsDroppedOnlyWhileEmpty(t *testing.T) {
	s := openShop(t, "z1")
	s.run("create table t (id int, s varchar(9)) partition by hash(id) partitions 3")
	drop := func(hold bool) *job.Job {
		request := s.request(ddl.Spec{SQL: "drop table t", OnlyEmpty: true})
		request.Hold = hold
		j, err := s.Member().Jobs.Submit(t.Context(), request)
		s.must(err)
		return j
	}
	j := s.await(drop(true), job.Paused)
	s.insert("t", row{2, "kept"})
	if j = s.await(s.act(j, job.Resume), job.Failed); j.Error.Code != "data_loss" {
		t.Fatalf("got %v", j.Error)
	}
	s.expect("t", "2 kept")
	s.must(s.with("t", s.setting(2, "")))

	// Between the last look and the drop, rows are refused.
	s.kind.stopAt("drop if empty", false)
	j = drop(false)
	s.kind.awaitStop(t)
	if err := s.tryInsert("t", row{3, "late"}); err == nil || !strings.Contains(err.Error(), "being dropped") {
		t.Errorf("a row just before the drop gave %v", err)
	}
	s.await(s.act(j, job.Cancel), job.Cancelled)
	s.must(s.with("t", s.setting(3, "x")), s.with("t", s.setting(3, "")))
	s.await(drop(false), job.Succeeded)
	if slices.ContainsFunc(catalog.Tables.List(s.State()), func(t *catalog.Table) bool { return t.Name() == "t" }) {
		t.Error("the table is still there")
	}
}
