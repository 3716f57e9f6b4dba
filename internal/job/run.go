package job

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/shoaldb/shoal/internal/catalog"
)

// errInterrupted refuses a change by a run whose job has moved on without it.
var errInterrupted = errors.New("the job was paused, cancelled or taken over")

// A Run is a kind's handle on a job, for one step, inspection or undoing.
type Run struct {
	*progress
	// from and to are the part of the step that Report speaks of.
	from, to float64
}

type progress struct {
	catalog *catalog.Catalog
	// state and step are where the job must stand for a change to be made.
	state State
	step  int

	mu       sync.Mutex
	job      *Job
	fraction float64
	detail   string
	blocker  string
	result   Result
}

func newRun(c *catalog.Catalog, j *Job) *Run {
	return &Run{to: 1, progress: &progress{catalog: c, state: j.State, step: j.Current(), job: j, blocker: j.Blocker}}
}

// Job returns the job's record, as of the run's last change. Do not change it.
func (r *Run) Job() *Job {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.job
}

// Step returns the step to carry out.
func (r *Run) Step() Step { return r.Job().Steps[r.step] }

// Part returns a Run whose reports from 0 to 1 cover a part of this one's.
func (r *Run) Part(from, to float64) *Run {
	return &Run{r.progress, r.from + from*(r.to-r.from), r.from + to*(r.to-r.from)}
}

// Report says how far the step is. It is cheap: the record follows a moment later.
func (r *Run) Report(fraction float64, detail string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.fraction, r.detail, r.blocker = r.from+min(fraction, 1)*(r.to-r.from), detail, ""
}

// SetResult sets a figure of the result, with the next change of the record.
func (r *Run) SetResult(name string, value any) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.result.Set(name, value)
}

// Block says what the job is waiting for; "" for nothing.
func (r *Run) Block(blocker string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.blocker = blocker
}

// Wait polls until blocker returns "", and meanwhile shows what it returns.
func (r *Run) Wait(ctx context.Context, blocker func() (string, error)) error {
	for pause := 2 * time.Millisecond; ; pause = min(2*pause, 200*time.Millisecond) {
		reason, err := blocker()
		if err != nil {
			return err
		}
		if r.Block(reason); reason == "" {
			return nil
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// Update changes the catalog and a copy of the job's record together, unless the
// job has been paused or cancelled. As with Catalog.Update, fn may run several times.
// It may keep a checkpoint in the step's Args, and may add steps after this one.
func (r *Run) Update(ctx context.Context, fn func(tx *catalog.Tx, j *Job) error) error {
	var j *Job
	err := r.catalog.Update(ctx, func(tx *catalog.Tx) error {
		j = records.Get(tx.State, ^r.Job().ID)
		if j == nil || j.State != r.state || j.Current() != r.step {
			return errInterrupted
		}
		j = catalog.Copy(j)
		r.annotate(j)
		if err := fn(tx, j); err != nil {
			return err
		}
		put(tx, j)
		return nil
	})
	if err == nil {
		r.mu.Lock()
		r.job = j
		r.mu.Unlock()
	}
	return err
}

// Commit is Update that also marks the step done, so its change is made exactly once.
// The step returns Commit's result. A step that returns nil without it is marked done then.
func (r *Run) Commit(ctx context.Context, fn func(tx *catalog.Tx, j *Job) error) error {
	return r.Update(ctx, func(tx *catalog.Tx, j *Job) error {
		if err := fn(tx, j); err != nil {
			return err
		}
		j.Steps[r.step].Done, j.Blocker = true, ""
		j.proceed(now())
		return nil
	})
}

// annotate copies what has been reported into a record, and tells whether that changed it.
func (p *progress) annotate(j *Job) (changed bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for name, value := range p.result {
		j.Result.Set(name, value)
	}
	before := j.Progress
	changed, j.Blocker = j.Blocker != p.blocker, p.blocker
	if p.state == Running && p.step < len(j.Steps) && p.detail != "" {
		changed = changed || j.Steps[p.step].Detail != p.detail
		j.Steps[p.step].Detail = p.detail
		j.advance(p.fraction)
	}
	return changed || j.Progress != before
}

// reportEvery is how often a job's record follows its reports.
const reportEvery = 250 * time.Millisecond

// publish keeps the record up to date until ctx ends.
func (r *Run) publish(ctx context.Context) {
	for range catalog.Ticks(ctx, reportEvery) {
		if r.annotate(catalog.Copy(r.Job())) {
			_ = r.Update(ctx, func(*catalog.Tx, *Job) error { return nil }) // the next tick tries again
		}
	}
}
