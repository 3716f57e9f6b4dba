package job_test

import (
	"context"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/member"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/testcluster"
)

// A counting job counts a step in the catalog, waits at a gate, and counts a swap.
type counting struct {
	open, broken  atomic.Bool
	basis, undone atomic.Int64
}

func (k *counting) Plan(_ context.Context, _ *catalog.State, j *job.Job) (job.Plan, error) {
	return job.Plan{Summary: string(j.Spec), Locks: []string{"counter"}, Steps: []job.Step{{Name: "count"}, {Name: "gate"}, {Name: "swap", Swap: true}}}, nil
}

func (k *counting) Basis(*catalog.State, *job.Job) string { return string(job.Encode(k.basis.Load())) }
func (k *counting) Undo(context.Context, *job.Run) error  { k.undone.Add(1); return nil }

func (k *counting) Step(ctx context.Context, run *job.Run) error {
	if name := run.Step().Name; name != "gate" {
		return run.Commit(ctx, func(tx *catalog.Tx, _ *job.Job) error { tx.Allocate(name, 0, 1); return nil })
	}
	return run.Wait(ctx, func() (string, error) {
		if k.broken.Load() {
			return "", problem.Conflict("broken", "the gate is broken")
		} else if k.open.Load() {
			return "", nil
		}
		return "waiting at the gate", nil
	})
}

type fixture struct {
	*testcluster.Cluster
	*counting
	t *testing.T
}

func newFixture(t *testing.T, zones ...string) fixture {
	kind := &counting{}
	setup := func(m *member.Member) { m.Jobs.Register("counting", kind) }
	return fixture{testcluster.Start(t, testcluster.Options{Zones: zones, Setup: setup}), kind, t}
}

func (f fixture) submit(spec string, o job.Options) string {
	f.t.Helper()
	j, err := f.Member().Jobs.Submit(f.t.Context(), job.Request{Kind: "counting", Spec: spec, Join: true, Options: o})
	if err != nil {
		f.t.Fatal(err)
	}
	return j.Name()
}

func (f fixture) act(name string, action job.Action, wantCode string) {
	f.t.Helper()
	if _, err := f.Member().Jobs.Act(f.t.Context(), name, action); (err != nil || wantCode != "") && !problem.Is(err, wantCode) {
		f.t.Fatalf("%s gave %v; want %q", action, err, wantCode)
	}
}

func (f fixture) await(name string, state job.State, blocker string) (j *job.Job) {
	f.t.Helper()
	testcluster.Eventually(f.t, "job "+name+" is "+string(state)+" "+blocker, func() bool {
		j, _ = job.Get(f.State(), name)
		return j.State == state && strings.HasPrefix(j.Blocker, blocker)
	})
	return j
}

func (f fixture) expectCounts(steps, swaps uint64) {
	f.t.Helper()
	tx := f.State().Scratch()
	if a, b := tx.Allocate("count", 0, 0), tx.Allocate("swap", 0, 0); a != steps || b != swaps {
		f.t.Errorf("%d steps and %d swaps were counted; want %d and %d", a, b, steps, swaps)
	}
}

func TestQueuePauseHoldCancel(t *testing.T) {
	f := newFixture(t, "z1")
	first := f.submit("a", job.Options{Hold: true})
	if again := f.submit("a", job.Options{Hold: true}); again != first {
		t.Errorf("the repeated request got job %s, not %s", again, first)
	}
	second, third := f.submit("b", job.Options{}), f.submit("c", job.Options{})
	if j := f.await(first, job.Running, "waiting at the gate"); j.Progress < 0.3 || j.StepState(0) != job.Succeeded || j.StepState(1) != job.Running {
		t.Errorf("the job stands at %+v", j)
	}
	f.await(second, job.Pending, "queued behind job "+first)
	f.act(third, job.Cancel, "")
	f.await(third, job.Cancelled, "")
	f.act(first, job.Pause, "")
	f.open.Store(true)
	f.act(first, job.Retry, "job_state")
	f.act(first, job.Resume, "")
	if j := f.await(first, job.Paused, "held"); !slices.Equal(j.Actions(), []job.Action{job.Resume, job.Cancel}) {
		t.Errorf("a held job allows %v", j.Actions())
	}
	f.expectCounts(1, 0)
	f.act(first, job.Cancel, "")
	f.await(first, job.Cancelled, "")
	f.await(second, job.Succeeded, "")
	f.expectCounts(2, 1)
	if undone := f.undone.Load(); undone != 1 {
		t.Errorf("%d jobs were undone; only one had started", undone)
	}
}

func TestPlansFailuresAndRetries(t *testing.T) {
	f := newFixture(t, "z1")
	stale := f.submit("a", job.Options{Plan: true})
	f.basis.Add(1)
	f.act(stale, job.Apply, "plan_stale")
	planned := f.submit("b", job.Options{Plan: true})
	f.await(planned, job.Planned, "")
	f.expectCounts(0, 0)
	f.broken.Store(true)
	f.act(planned, job.Apply, "")
	if j := f.await(planned, job.Failed, ""); j.Error.Code != "broken" || f.undone.Load() != 1 {
		t.Errorf("the job failed with %v, and %d were undone", j.Error, f.undone.Load())
	}
	f.broken.Store(false)
	f.act(planned, job.Retry, "")
	f.await(planned, job.Running, "waiting at the gate")

	// A plan that goes stale in the queue fails; an ordinary job is planned again.
	applied, ordinary := f.submit("c", job.Options{Plan: true}), f.submit("d", job.Options{})
	f.act(applied, job.Apply, "")
	f.basis.Add(1)
	f.open.Store(true)
	if j := f.await(applied, job.Failed, ""); j.Error.Code != "plan_stale" {
		t.Errorf("the applied plan failed with %v", j.Error)
	}
	f.await(ordinary, job.Succeeded, "")
	f.expectCounts(3, 2)
}

func TestJobOutlivesTheRootsLeader(t *testing.T) {
	f := newFixture(t, "z1", "z2", "z3")
	name := f.submit("a", job.Options{})
	f.await(name, job.Running, "waiting at the gate")
	f.RootLeader().Kill()
	f.open.Store(true)
	f.await(name, job.Succeeded, "")
	f.expectCounts(1, 1)
}
