package txn_test

import (
	"context"
	"errors"
	"maps"
	"math"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/anishathalye/porcupine"

	"github.com/shoaldb/shoal/internal/logstream"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/route"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/store"
	"github.com/shoaldb/shoal/internal/testcluster"
	"github.com/shoaldb/shoal/internal/txn"
)

func sum(balances map[int64]int64) (total int64) {
	for _, balance := range balances {
		total += balance
	}
	return total
}

// TestBank moves money between accounts on different log streams while leaders are
// killed. Every snapshot, through the table and both indexes, must add up.
func TestBank(t *testing.T) {
	t.Parallel()
	const accounts, each, tellers = 12, 100, 4
	f := newFixture(t, pairs, "z1", "z2", "z3")
	f.run(func(ctx context.Context, table *txn.Table) (err error) {
		for id := range int64(accounts) {
			err = errors.Join(err, table.Insert(ctx, pair(id, each)))
		}
		return err
	})
	audit := func(ctx context.Context, table *txn.Table) error {
		rows, err := through(ctx, table, schema.Primary)
		if err == nil && (sum(rows) != accounts*each || len(rows) != accounts) {
			t.Errorf("the accounts hold %d: %v", sum(rows), rows)
		}
		for _, index := range table.Meta().Layout.Indexes()[1:] {
			if entries, failure := through(ctx, table, index); failure != nil || err != nil {
				err = errors.Join(err, failure)
			} else if !maps.Equal(entries, rows) {
				t.Errorf("index %d has %v, and the table %v", index, entries, rows)
			}
		}
		return err
	}
	var randoms []*rand.Rand
	for client := range uint64(tellers + 1) {
		randoms = append(randoms, rand.New(rand.NewPCG(7, client)))
	}
	load := startLoad(t, tellers+1, func(client int) bool {
		random := randoms[client]
		from, amount := random.Int64N(accounts), 1+random.Int64N(20)
		to := (from + 1 + random.Int64N(accounts-1)) % accounts
		work := func(ctx context.Context, table *txn.Table) error {
			for id, change := range map[int64]int64{from: -amount, to: amount} {
				old, err := table.Find(ctx, pair(id, 0))
				if err == nil {
					err = table.Update(ctx, old, pair(id, old[1].(int64)+change))
				}
				if err != nil {
					return err
				}
			}
			return nil
		}
		if client == tellers {
			work = audit
		}
		up, err := f.on(f.Nodes()[random.IntN(3)], work)
		if err != nil && !problem.Transient(err) && !txn.Retryable(err) {
			t.Errorf("client %d: %v", client, err)
		}
		return up && err == nil && client != tellers
	})
	for round := range uint32(4) {
		load.advance(60)
		victim := f.RootLeader()
		if round > 0 {
			victim = f.Leader(f.tenant, 1000+round)
		}
		victim.Kill()
		load.advance(60)
		victim.Start()
		victim.AwaitReady()
	}
	load.stop()
	f.run(audit)
}

type access struct {
	id, value int64
	write     bool
}

var registers = porcupine.Model{
	Partition: func(history []porcupine.Operation) [][]porcupine.Operation {
		byRow := make([][]porcupine.Operation, 3)
		for _, op := range history {
			byRow[op.Input.(access).id] = append(byRow[op.Input.(access).id], op)
		}
		return byRow
	},
	Init: func() any { return int64(0) },
	Step: func(state, input, output any) (bool, any) {
		if in := input.(access); in.write {
			return true, in.value
		}
		return output == state, state
	},
}

// TestRowsAreLinearizable reads and writes single rows on all nodes, while leaders
// are cut off, so that they serve on as deposed ones, or killed.
func TestRowsAreLinearizable(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "CREATE TABLE t (id BIGINT PRIMARY KEY, v BIGINT) PARTITION BY HASH(id) PARTITIONS 3", "z1", "z2", "z3")
	f.run(func(ctx context.Context, table *txn.Table) error {
		return errors.Join(table.Insert(ctx, pair(0, 0)), table.Insert(ctx, pair(1, 0)), table.Insert(ctx, pair(2, 0)))
	})
	var clock atomic.Int64
	var mu sync.Mutex
	var history []porcupine.Operation
	var randoms []*rand.Rand
	for client := range uint64(6) {
		randoms = append(randoms, rand.New(rand.NewPCG(8, client)))
	}
	load := startLoad(t, len(randoms), func(client int) bool {
		op := porcupine.Operation{ClientId: client, Call: clock.Add(1)}
		in := access{id: randoms[client].Int64N(3), value: op.Call, write: randoms[client].IntN(2) == 0}
		up, err := true, txn.ErrMustRead
		if m := f.Nodes()[client%3].Member(); m != nil && in.write && client < 3 {
			_, err = f.overwrite(m, pair(in.id, in.value), func() {})
		}
		if errors.Is(err, txn.ErrMustRead) {
			up, err = f.on(f.Nodes()[client%3], func(ctx context.Context, table *txn.Table) error {
				old, err := table.Find(ctx, pair(in.id, 0))
				if err != nil || !in.write {
					op.Output = append(old, nil, nil)[1]
					return err
				}
				return table.Update(ctx, old, pair(in.id, in.value))
			})
		}
		if op.Input, op.Return = in, clock.Add(1); problem.Is(err, problem.CodeUnknownOutcome) {
			op.Return = math.MaxInt64
		} else if !up || err != nil {
			return false // a write that failed must never be read
		}
		mu.Lock()
		defer mu.Unlock()
		history = append(history, op)
		return err == nil
	})
	for _, victim := range []func() *testcluster.Node{f.RootLeader, func() *testcluster.Node { return f.Leader(f.tenant, 1002) }} {
		load.advance(200)
		n := victim()
		n.Isolate()
		load.advance(200)
		n.Reconnect()
		load.advance(200)
		n = victim()
		n.Kill()
		load.advance(200)
		n.Start()
		n.AwaitReady()
	}
	load.stop()
	if !porcupine.CheckOperations(registers, history) {
		t.Fatalf("the %d operations are not linearizable", len(history))
	}
	stale := porcupine.Operation{Input: access{}, Output: int64(0), Call: clock.Add(1), Return: clock.Add(1)}
	if porcupine.CheckOperations(registers, append(history[:100:100], stale)) {
		t.Error("the checker accepts a stale read")
	}
}

// TestPowerCut crashes all nodes at once, dropping whatever they had not synced.
func TestPowerCut(t *testing.T) {
	t.Parallel()
	f := newFixture(t, pairs, "z1", "z2", "z3")
	var ids atomic.Int64
	var acknowledged sync.Map
	load := startLoad(t, 3, func(client int) bool {
		id := ids.Add(1)
		up, err := f.on(f.Nodes()[client], func(ctx context.Context, table *txn.Table) error { return table.Insert(ctx, pair(id, id)) })
		if up && err == nil {
			acknowledged.Store(id, nil)
		}
		return up && err == nil
	})
	for round := range 2 {
		load.advance(150)
		if round == 1 {
			// Now some of the rows are in flushed files, and some in the log alone.
			for _, n := range f.Nodes() {
				f.must(n.Member().UseUnit(t.Context(), f.tenant, func(ctx context.Context, u *store.Unit) error { _, err := u.Freeze(ctx); return err }))
			}
			load.advance(50)
		}
		var cut sync.WaitGroup
		for _, n := range f.Nodes() {
			cut.Go(n.Kill)
		}
		cut.Wait()
		for _, n := range f.Nodes() {
			n.Start()
		}
	}
	load.advance(10)
	load.stop()
	f.run(func(ctx context.Context, table *txn.Table) error {
		for _, index := range table.Meta().Layout.Indexes() {
			rows, err := through(ctx, table, index)
			if err != nil {
				return err
			}
			acknowledged.Range(func(id, _ any) bool {
				if rows[id.(int64)] != id {
					t.Errorf("index %d has lost row %d", index, id)
				}
				return !t.Failed()
			})
		}
		return nil
	})
}

// TestAbandonedCommits plays a coordinator that repeats itself, or dies half way.
func TestAbandonedCommits(t *testing.T) {
	t.Parallel()
	f, ctx := newFixture(t, "CREATE TABLE t (id BIGINT PRIMARY KEY, v BIGINT) PARTITION BY HASH(id) PARTITIONS 3", "z1"), t.Context()
	router := f.Member().Router
	put := func(table *txn.Table, id, v int64) (*logstream.Address, []*logstream.Mutation) {
		var e schema.Entry
		value, err := table.Codec().Encode(nil, pair(id, v))
		f.must(errors.Join(err, table.Codec().Entry(schema.Primary, value, &e)))
		place := table.Meta().Layout.Of(schema.Primary)[e.Leaf]
		return &logstream.Address{Tenant: f.tenant, Stream: place.LS}, []*logstream.Mutation{{Span: place.Span, Key: e.Key, Op: uint32(store.Put), Value: value}}
	}
	prepare := func(v int64) *logstream.CommitRequest {
		transaction, table := f.begin()
		commit := &logstream.CommitRequest{Attempt: &logstream.Attempt{Txn: transaction.Snapshot(), Number: 1}}
		commit.To, commit.Mutations = put(table, 1, v)
		to, mutations := put(table, 0, v)
		commit.Participants = []uint32{to.Stream}
		_, err := route.Write(ctx, router, to, logstream.MethodPrepare, &logstream.PrepareRequest{To: to, Prepared: &logstream.Prepared{
			Attempt: commit.Attempt, Decider: commit.To.Stream, Coordinator: 99, Mutations: mutations,
		}})
		f.must(err)
		return commit
	}
	expect := func(want map[int64]int64) {
		t.Helper()
		_, table := f.begin()
		if got, err := through(ctx, table, schema.Primary); err != nil || !maps.Equal(got, want) {
			t.Fatalf("the table has %v, %v; want %v", got, err, want)
		}
	}

	late := prepare(1)
	expect(map[int64]int64{}) // the reader waits until the prepare is given up
	if _, err := route.Write(ctx, router, late.To, logstream.MethodCommit, late); !problem.Is(err, logstream.CodeAborted) {
		t.Errorf("a commit after the abort gave %v", err)
	}
	expect(map[int64]int64{})

	var first *logstream.WriteResponse
	var commit *logstream.CommitRequest
	testcluster.Eventually(t, "a commit beats the inquiry", func() bool {
		var err error
		commit = prepare(2)
		first, err = route.Write(ctx, router, commit.To, logstream.MethodCommit, commit)
		return err == nil
	})
	expect(map[int64]int64{0: 2, 1: 2})
	f.run(func(ctx context.Context, table *txn.Table) error { return table.Update(ctx, pair(1, 2), pair(1, 3)) })
	testcluster.Eventually(t, "the decision is forgotten", func() bool {
		d, err := router.Describe(ctx, commit.To, nil)
		return err == nil && d.Undelivered == 0
	})
	if again, err := route.Write(ctx, router, commit.To, logstream.MethodCommit, commit); err != nil || again.Commit != first.Commit {
		t.Errorf("the repeated commit gave %v, %v; want %v", again, err, first)
	}
	expect(map[int64]int64{0: 2, 1: 3})
}
