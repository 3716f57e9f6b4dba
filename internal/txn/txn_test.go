package txn_test

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/shoaldb/shoal/internal/logstream"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/store"
	"github.com/shoaldb/shoal/internal/txn"
)

func TestIsolation(t *testing.T) {
	f, ctx := newFixture(t, "CREATE TABLE t (id BIGINT PRIMARY KEY, v BIGINT, UNIQUE KEY u (v) GLOBAL) PARTITION BY HASH(id) PARTITIONS 3", "z1"), t.Context()
	f.run(func(ctx context.Context, table *txn.Table) error {
		return errors.Join(table.Insert(ctx, pair(1, 10)), table.Insert(ctx, pair(2, 20)), table.Insert(ctx, pair(3, 30)))
	})
	type step func(*txn.Table) error
	insert := func(id, v int64) step { return func(t *txn.Table) error { return t.Insert(ctx, pair(id, v)) } }
	lock := func(shared bool) step { return func(t *txn.Table) error { return t.Lock(pair(3, 30), shared) } }
	touch := func(t *txn.Table) error { return t.Update(ctx, pair(3, 30), pair(3, 30)) }
	for _, c := range []struct {
		name          string
		first, second step
		conflict      bool
	}{
		{"one row", func(t *txn.Table) error { return t.Update(ctx, pair(1, 10), pair(1, 11)) }, func(t *txn.Table) error { return t.Delete(ctx, pair(1, 10)) }, true},
		{"one unique key", insert(4, 40), insert(5, 40), true},
		{"different keys", insert(6, 60), insert(7, 70), false},
		{"a lock and a write", lock(false), touch, true},
		{"a write and a shared lock", touch, lock(true), true},
		{"a shared lock and a write", lock(true), touch, true},
		{"two shared locks", lock(true), lock(true), false},
	} {
		a, inA := f.begin()
		b, inB := f.begin()
		f.must(errors.Join(c.first(inA), c.second(inB), a.Commit(ctx)))
		if err := b.Commit(ctx); problem.Is(err, logstream.CodeConflict) != c.conflict || !c.conflict && err != nil {
			t.Errorf("%s: the second commit gave %v; want a conflict: %v", c.name, err, c.conflict)
		}
	}

	_, old := f.begin()
	// Two rows swap their unique values, which no order of single writes could do.
	f.run(func(ctx context.Context, table *txn.Table) error {
		return errors.Join(table.Delete(ctx, pair(2, 20)), table.Update(ctx, pair(3, 30), pair(3, 20)), table.Insert(ctx, pair(2, 30)))
	})
	_, now := f.begin()
	for table, want := range map[*txn.Table]map[int64]int64{
		old: {1: 11, 2: 20, 3: 30, 4: 40, 6: 60, 7: 70},
		now: {1: 11, 2: 30, 3: 20, 4: 40, 6: 60, 7: 70},
	} {
		for _, index := range table.Meta().Layout.Indexes() {
			if got, err := through(ctx, table, index); err != nil || !maps.Equal(got, want) {
				t.Errorf("index %d has %v, %v; want %v", index, got, err, want)
			}
		}
	}

	if duplicate, ok := errors.AsType[*txn.DuplicateError](now.Insert(ctx, pair(8, 40))); !ok || !reflect.DeepEqual(duplicate.Existing, pair(4, 40)) {
		t.Errorf("a duplicate gave %v", duplicate)
	}
	deferred, table := f.begin()
	deferred.DeferChecks(true)
	f.must(table.Insert(ctx, pair(8, 40)))
	if err := deferred.Commit(ctx); problem.From(err).Errno != 1062 || !strings.Contains(err.Error(), "40") {
		t.Errorf("committing a duplicate gave %v", err)
	}
	_, after := f.begin()
	if row, err := after.Find(ctx, pair(8, 0)); row != nil || err != nil {
		t.Errorf("the refused row is there: %v, %v", row, err)
	}
}

// TestCursors compares scans in tiny pages, over stored rows and the transaction's own writes, with a model.
func TestCursors(t *testing.T) {
	f, ctx := newFixture(t, "CREATE TABLE t (id BIGINT PRIMARY KEY, v BIGINT, KEY by_v (v))", "z1"), t.Context()
	random, model := rand.New(rand.NewPCG(1, 2)), map[int64]int64{}
	for range 12 {
		transaction, table := f.begin()
		for range 60 {
			id, v := random.Int64N(80)+220, random.Int64N(20)
			savepoint := transaction.Savepoint()
			before := maps.Clone(model)
			switch old, ok := model[id]; {
			case !ok:
				f.must(table.Insert(ctx, pair(id, v)))
				model[id] = v
			case random.IntN(4) == 0:
				f.must(table.Lock(pair(id, old), false))
			case random.IntN(2) == 0:
				f.must(table.Delete(ctx, pair(id, old)))
				delete(model, id)
			default:
				f.must(table.Update(ctx, pair(id, old), pair(id, v)))
				model[id] = v
			}
			if random.IntN(10) == 0 {
				transaction.RollbackTo(savepoint)
				model = before
			}

			column := random.IntN(2)
			s := txn.Scan{Index: schema.IndexID(column), Reverse: random.IntN(2) == 0, Expect: 1 + random.IntN(3)}
			lo := []int64{220 + random.Int64N(60), random.Int64N(10)}[column]
			hi := lo + random.Int64N(50)
			var err error
			s.Lo, err = table.Codec().Key(nil, s.Index, []any{lo})
			f.must(err)
			last, err := table.Codec().Key(nil, s.Index, []any{hi})
			f.must(err)
			if s.Hi = store.After(last); random.IntN(4) == 0 {
				s.Hi, hi = nil, 1000
			}
			var want []schema.Row
			for id, v := range model {
				if value := pair(id, v)[column].(int64); value >= lo && value <= hi {
					want = append(want, pair(id, v))
				}
			}
			slices.SortFunc(want, func(a, b schema.Row) int {
				return cmp.Or(cmp.Compare(a[column].(int64), b[column].(int64)), cmp.Compare(a[0].(int64), b[0].(int64)))
			})
			if s.Reverse {
				slices.Reverse(want)
			}
			if got, err := scan(ctx, table, s); err != nil || !reflect.DeepEqual(got, want) {
				t.Fatalf("scan %+v:\n got %v, %v\nwant %v", s, got, err, want)
			}
		}
		f.must(transaction.Commit(ctx))
	}
}

func TestSizeLimit(t *testing.T) {
	f := newFixture(t, "CREATE TABLE t (id BIGINT PRIMARY KEY, v LONGBLOB)", "z1")
	_, table := f.begin()
	var err error
	for id := int64(0); err == nil && id < 100; id++ {
		err = table.Insert(t.Context(), schema.Row{id, make([]byte, 4<<20)})
	}
	if !problem.Is(err, "transaction_too_large") {
		t.Errorf("400 MiB in one transaction gave %v", err)
	}
}

func TestAutoIncrementSurvivesFailover(t *testing.T) {
	f := newFixture(t, "CREATE TABLE t (id BIGINT PRIMARY KEY AUTO_INCREMENT, v BIGINT)", "z1", "z2", "z3")
	next := func() (id uint64) {
		f.run(func(ctx context.Context, table *txn.Table) (err error) {
			id, err = table.NextAutoIncrement(ctx, 1)
			return err
		})
		return id
	}
	if a, b := next(), next(); a != 1 || b != 2 {
		t.Errorf("the first values are %d and %d", a, b)
	}
	f.run(func(ctx context.Context, table *txn.Table) error { return table.Insert(ctx, pair(5000, 0)) })
	if id := next(); id != 5001 {
		t.Errorf("after 5000 came %d", id)
	}
	f.RootLeader().Kill()
	if id := next(); id <= 5001 {
		t.Errorf("after a failover came %d", id)
	}
}
