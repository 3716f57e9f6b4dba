package ddl_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/testcluster"
	"github.com/shoaldb/shoal/internal/txn"
)

// TestChangesUnderWrites takes one table through every kind of change, while a
// client inserts, updates and deletes. The client must see no error.
func TestChangesUnderWrites(t *testing.T) {
	s := openShop(t, "z1", "z2", "z3")
	s.run("create table t (c1 int, c2 varchar(32))")
	model := map[int]string{}
	var rows []row
	for id := range 50 {
		model[id] = fmt.Sprint("v", id)
		rows = append(rows, row{id, model[id]})
	}
	s.insert("t", rows...)

	var stop atomic.Bool
	var writes atomic.Int64
	failure := make(chan error, 1)
	go func() {
		defer close(failure)
		for random := rand.New(rand.NewPCG(1, 2)); !stop.Load(); {
			id, value := random.IntN(80), fmt.Sprint("w", writes.Add(1))
			if random.IntN(4) == 0 {
				value = ""
			}
			if err := s.with("t", func(table *txn.Table) error { return s.set(table, id, value) }); err != nil {
				failure <- err
				return
			}
			model[id] = value
		}
	}()
	stopClient := func() {
		stop.Store(true)
		if err := <-failure; err != nil {
			t.Errorf("the client saw %v", err)
		}
	}
	defer stopClient()
	for _, clauses := range []string{
		"add primary key (c1)", "add unique u (c2)", "drop primary key", "drop index u, add unique u (c2) global",
		"partition by hash(c1) partitions 4", "add c3 int default 7, add key g (c3, c1) global partition by hash(c1) partitions 2",
		"partition by range(c1) subpartition by key(c2) subpartitions 2 (partition p0 values less than (40), partition p1 values less than (100))",
		"partition by key(c1) partitions 3, add primary key (c1)", "modify c2 varchar(16) not null", "modify c2 varchar(48) not null",
		"drop index g, drop c3, add check (c1 >= 0)", "add c4 int as (c1 + 1) stored", "convert to character set gbk collate gbk_bin",
		"add c5 int auto_increment, add unique (c5) global", "drop index c5, drop c5",
		"drop c4, drop primary key, add primary key (c2, c1)", "modify c1 varchar(48), remove partitioning",
	} {
		before := writes.Load()
		s.run("alter table t " + clauses)
		s.rows("t")
		testcluster.Eventually(t, "the client writes", func() bool { return writes.Load() > before || len(failure) > 0 })
	}
	stopClient()
	var want []string
	for _, id := range slices.Sorted(maps.Keys(model)) {
		if model[id] != "" {
			want = append(want, fmt.Sprint(id, " ", model[id]))
		}
	}
	s.expect("t", want...)
}

// set inserts or updates the row with an id, or deletes it if value is empty.
func (s *shop) set(table *txn.Table, id int, value string) error {
	ctx := s.t.Context()
	rows, err := scan(ctx, table, schema.Primary)
	if err != nil {
		return err
	}
	i := slices.IndexFunc(rows, func(r row) bool { return fmt.Sprint(r[0]) == fmt.Sprint(id) })
	switch {
	case i < 0 && value == "":
		return nil
	case i < 0:
		return insertInto(ctx, table, row{id, value})
	case value == "":
		return table.Delete(ctx, rows[i])
	}
	changed := slices.Clone(rows[i])
	changed[1] = value
	return table.Update(ctx, rows[i], changed)
}

func TestJobOutlivesTheRootLeader(t *testing.T) {
	s := openShop(t, "z1", "z2", "z3")
	s.run("create table t (id int primary key, n int) partition by hash(id) partitions 3")
	var rows []row
	var want []string
	for id := range 2000 {
		rows, want = append(rows, row{id, -id}), append(want, fmt.Sprint(id, -id))
	}
	s.insert("t", rows...)

	j := s.submit("alter table t modify n bigint, add unique (n) global", job.Options{Hold: true})
	leader := s.RootLeader()
	testcluster.Eventually(t, "the copy has begun", func() bool { return s.table("t").Shadow != nil })
	leader.Kill()
	s.await(j, job.Paused)
	leader.Start()
	leader.AwaitReady()

	leader = s.RootLeader()
	s.act(j, job.Resume)
	leader.Kill()
	if j = s.await(j, job.Succeeded); string(j.Result["rows"]) != "2000" {
		t.Errorf("the result is %s", job.Encode(j.Result))
	}
	s.expect("t", want...)
}
