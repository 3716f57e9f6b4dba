package job

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"sync"
	"time"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/problem"
)

const (
	// planLife is how long a plan can be applied.
	planLife = time.Hour
	// keptJobs is how many of the latest jobs stay on record once they have ended.
	keptJobs = 20000
	// retryPause follows a transient failure.
	retryPause = 300 * time.Millisecond
)

// A worker is the goroutine of one job, for as long as the job is in one state.
type worker struct {
	state  State
	cancel context.CancelFunc
	done   chan struct{}
}

// Serve runs jobs until ctx ends. It is a duty for Catalog.Lead.
func (s *Service) Serve(ctx context.Context) {
	workers := map[uint64]*worker{}
	var running sync.WaitGroup
	defer running.Wait()
	running.Go(func() { s.prune(ctx) })
	wake := make(chan struct{}, 1)
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for {
		changed := s.catalog.Changed()
		state := s.catalog.State()
		for id, w := range workers {
			if j := records.Get(state, ^id); j == nil || j.State != w.state {
				w.cancel()
			}
			select {
			case <-w.done:
				delete(workers, id)
			default:
			}
		}
		jobs := Unfinished(state)
		for _, j := range jobs {
			if workers[j.ID] != nil || !needsWork(state, jobs, j) {
				continue
			}
			working, cancel := context.WithCancel(ctx)
			w := &worker{j.State, cancel, make(chan struct{})}
			workers[j.ID] = w
			running.Go(func() {
				s.work(working, j.ID, w.state)
				cancel()
				close(w.done)
				select {
				case wake <- struct{}{}:
				default:
				}
			})
		}
		select {
		case <-changed:
		case <-wake:
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}

func orphaned(state *catalog.State, j *Job) bool {
	return j.TenantID != 0 && catalog.Tenants.Get(state, j.TenantID) == nil
}

func needsWork(state *catalog.State, jobs []*Job, j *Job) bool {
	switch j.State {
	case Planned:
		return time.Since(j.PlannedAt) > planLife || orphaned(state, j)
	case Pending:
		blocker := queued(jobs, j)
		return blocker == "" || blocker != j.Blocker
	case Paused:
		return orphaned(state, j)
	default:
		return true
	}
}

// work does the next thing for a job, if it is still in the given state.
func (s *Service) work(ctx context.Context, id uint64, state State) {
	j := records.Get(s.catalog.State(), ^id)
	if j == nil || j.State != state {
		return
	}
	run := newRun(s.catalog, j)
	err := s.attempt(ctx, run)
	if err == nil || errors.Is(err, errInterrupted) || ctx.Err() != nil {
		return
	}
	cause, again := problem.From(err), problem.Transient(err) || state == Cancelling
	s.logger.Warn("job did not get on", "job", id, "kind", j.Kind, "error", err, "again", again)
	err = run.Update(ctx, func(_ *catalog.Tx, j *Job) error {
		if again {
			j.Blocker = "trying again: " + cause.Detail
		} else {
			j.stop(cause, now())
		}
		return nil
	})
	if again || err != nil {
		select {
		case <-time.After(retryPause):
		case <-ctx.Done():
		}
	}
}

func (s *Service) attempt(ctx context.Context, run *Run) (err error) {
	defer func() {
		if failure := recover(); failure != nil {
			s.logger.Error("job panicked", "job", run.Job().ID, "panic", failure, "stack", string(debug.Stack()))
			err = fmt.Errorf("the job hit a bug: %v", failure)
		}
	}()
	j := run.Job()
	kind, err := s.kind(j)
	if err != nil {
		return err
	}
	if orphaned(s.catalog.State(), j) {
		return run.Update(ctx, func(_ *catalog.Tx, j *Job) error {
			j.stop(problem.NotFound("tenant_not_found", "tenant %q has been deleted", j.Tenant), now())
			j.end(now())
			return nil
		})
	}
	switch j.State {
	case Planned:
		return problem.Conflict("plan_expired", "the plan was not applied within %v", planLife)
	case Pending:
		return s.start(ctx, kind, run)
	case Planning:
		return conclude(ctx, run, kind.(Inspector).Inspect, func(j *Job) { j.State, j.PlannedAt, j.Blocker = Planned, now(), "" })
	case Cancelling:
		return conclude(ctx, run, kind.Undo, func(j *Job) { j.end(now()) })
	default:
		return conclude(ctx, run, kind.Step, func(j *Job) {
			j.Steps[run.step].Done, j.Blocker = true, ""
			j.proceed(now())
		})
	}
}

// conclude runs a kind's method, showing its reports, and then records that it is done.
func conclude(ctx context.Context, run *Run, method func(context.Context, *Run) error, done func(*Job)) error {
	err := func() error {
		var publisher sync.WaitGroup
		defer publisher.Wait()
		publishing, stop := context.WithCancel(ctx)
		defer stop()
		publisher.Go(func() { run.publish(publishing) })
		return method(ctx, run)
	}()
	if err != nil {
		return err
	}
	return run.Update(ctx, func(_ *catalog.Tx, j *Job) error { done(j); return nil })
}

// start starts a pending job, planning it anew if the catalog has changed under its plan.
func (s *Service) start(ctx context.Context, kind Kind, run *Run) error {
	state, fresh := s.catalog.State(), catalog.Copy(run.Job())
	if queued(Unfinished(state), fresh) == "" && kind.Basis(state, fresh) != fresh.Basis {
		if fresh.Applied {
			return errStale(fresh)
		}
		if err := s.plan(ctx, fresh); err != nil {
			return err
		}
	}
	return run.Update(ctx, func(tx *catalog.Tx, j *Job) error {
		j.Plan, j.Basis, j.PlannedAt = *catalog.Copy(&fresh.Plan), fresh.Basis, fresh.PlannedAt
		return s.tryStart(tx, j)
	})
}

// prune deletes the oldest jobs that have ended.
func (s *Service) prune(ctx context.Context) {
	for range catalog.Ticks(ctx, time.Minute) {
		state := s.catalog.State()
		var old []*Job
		for newest := range Before(state, 0) {
			for j := range Before(state, max(newest.ID, keptJobs)-keptJobs+1) {
				if j.State.Ended() {
					old = append(old, j)
				}
			}
			break
		}
		if len(old) == 0 {
			continue
		}
		_ = s.catalog.Update(ctx, func(tx *catalog.Tx) error { // the next tick tries again
			for _, j := range old {
				if j = records.Get(tx.State, ^j.ID); j != nil && j.State.Ended() {
					records.Delete(tx, j)
				}
			}
			return nil
		})
	}
}
