package ddl_test

import (
	"context"
	"fmt"
	"sync/atomic"
	"testing"

	"github.com/shoaldb/shoal/ddl"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/store"
	"github.com/shoaldb/shoal/internal/testcluster"
)

// A stop is a place in a job: before a step, or after its work but before its checkmark.
type stop struct {
	step  string
	after bool
}

// stops holds the next job that comes to a place there, until it is interrupted.
type stops struct {
	next    atomic.Pointer[stop]
	reached atomic.Bool
}

// A stoppable is the DDL kind of one node, with the stops of its cluster.
type stoppable struct {
	*ddl.Kind
	*stops
}

func (s *stops) stopAt(step string, after bool) {
	s.reached.Store(false)
	s.next.Store(&stop{step, after})
}

func (s *stops) awaitStop(t *testing.T) {
	t.Helper()
	testcluster.Eventually(t, "the job comes to its stop", s.reached.Load)
}

func (s *stops) pass(ctx context.Context, here stop) error {
	if next := s.next.Load(); next == nil || *next != here || !s.next.CompareAndSwap(next, nil) {
		return nil
	}
	s.reached.Store(true)
	<-ctx.Done()
	return ctx.Err()
}

func (k stoppable) Step(ctx context.Context, run *job.Run) error {
	name := run.Step().Name
	if err := k.pass(ctx, stop{name, false}); err != nil {
		return err
	}
	if err := k.Kind.Step(ctx, run); err != nil {
		return err
	}
	return k.pass(ctx, stop{name, true})
}

func (k stoppable) Undo(ctx context.Context, run *job.Run) error {
	if err := k.pass(ctx, stop{step: "undo"}); err != nil {
		return err
	}
	return k.Kind.Undo(ctx, run)
}

// TestCancelAndKillInEachPhase holds a job at each place in turn, so that what is
// done to it there does not depend on timing.
func TestCancelAndKillInEachPhase(t *testing.T) {
	s := openShop(t, "z1", "z2", "z3")
	s.run("create table p (id int primary key)")
	s.run("create table t (id int primary key, n int) partition by hash(id) partitions 3")
	s.insert("p", row{7})
	var want []string
	write := func() {
		t.Helper()
		s.insert("t", row{len(want) + 1, 7})
		want = append(want, fmt.Sprint(len(want)+1, 7))
	}
	write()
	const (
		keys     = "alter table t modify id bigint auto_increment, add unique u (n, id) global, add constraint fk foreign key (n) references p (id)"
		numbered = "alter table t add x int auto_increment, add unique u (x) global"
	)
	before := s.show("t")
	// cancel stops a job, and proves that it leaves the table as it was and nothing else.
	cancel := func(sql string, at stop, kill bool) {
		t.Helper()
		s.kind.stopAt(at.step, at.after)
		j := s.submit(sql, job.Options{})
		s.kind.awaitStop(t)
		write()
		table := s.table("t")
		made := append(table.Targets(), table.Layout.Of(catalog.Numbers)...)
		if kill {
			s.kind.stopAt("undo", false)
		}
		if s.act(j, job.Cancel); kill {
			s.kind.awaitStop(t)
			s.restartRootLeader()
		}
		s.await(j, job.Cancelled)
		write()
		if s.expect("t", want...); s.show("t") != before || s.table("t").Shadow != nil {
			t.Fatalf("cancelling at %v left %s", at, s.show("t"))
		}
		if at.step == "swap" {
			s.awaitDropped(made)
		}
	}
	for _, at := range []stop{
		{"wait for transactions", false}, {"prepare", false}, {"backfill", false}, {"backfill", true}, {"verify", false}, {"verify", true},
		{"enforce foreign keys", false}, {"check foreign keys", false}, {"check foreign keys", true}, {"raise auto_increment", true},
	} {
		cancel(keys, at, false)
	}
	cancel(numbered, stop{"number rows", false}, false)
	cancel(numbered, stop{"number rows", true}, false)
	cancel(numbered, stop{"swap", false}, false)
	cancel(keys, stop{"swap", false}, true)

	// The names are free again, and the job outlives its node just before the swap.
	s.kind.stopAt("swap", false)
	j := s.submit(keys, job.Options{})
	s.kind.awaitStop(t)
	write()
	old := s.table("t").Layout.Places()
	s.restartRootLeader()
	s.await(j, job.Succeeded)
	write()
	s.expect("t", want...)
	s.awaitDropped(old)
}

func (s *shop) restartRootLeader() {
	leader := s.RootLeader()
	leader.Kill()
	leader.Start()
	leader.AwaitReady()
}

// awaitDropped waits until nothing is retired, and the given spans take no space.
func (s *shop) awaitDropped(places []catalog.Place) {
	s.t.Helper()
	var tablets []catalog.Tablet
	for i, place := range places {
		tablets = append(tablets, catalog.Tablet{ID: uint64(i), LS: place.LS, Spans: map[schema.IndexID]store.SpanID{schema.Primary: place.Span}})
	}
	testcluster.Eventually(s.t, "the old spans are dropped", func() bool { return len(catalog.Retirees.List(s.State())) == 0 })
	sizes, err := s.Member().Router.TabletSizes(s.t.Context(), s.tenant.ID, tablets)
	for _, size := range sizes {
		if size != (store.Size{}) {
			s.t.Errorf("a dropped span holds %+v", size)
		}
	}
	if len(sizes) == 0 && !problem.Is(err, store.CodeSnapshotTooOld) {
		s.t.Errorf("no span was measured: %v", err)
	}
}
