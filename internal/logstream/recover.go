package logstream

import (
	"context"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	// tendEvery is how often a leader looks after unfinished transactions.
	tendEvery = 200 * time.Millisecond
	// suspectAfter is how long a prepare waits before its coordinator is asked about it.
	suspectAfter = 400 * time.Millisecond
	// errandTimeout bounds one try at an errand; the next round starts another.
	errandTimeout = 5 * time.Second
)

// errand runs work in the background, unless work under the same key is running.
// Its error is dropped: what an errand leaves undone, tend finds again.
func (r *Replica) errand(key any, work func(context.Context) error) {
	if _, running := r.errands.LoadOrStore(key, nil); running {
		return
	}
	r.users.Go(func() {
		defer r.errands.Delete(key)
		ctx, cancel := context.WithTimeout(r.life, errandTimeout)
		defer cancel()
		_ = work(ctx)
	})
}

func (r *Replica) sibling(stream uint32) *Address {
	return &Address{Tenant: r.address.Tenant, Stream: stream}
}

// deliver tells the participants of a commit.
func (r *Replica) deliver(d *Decision) {
	r.errand(d.Attempt.id(), func(ctx context.Context) error {
		var calls errgroup.Group
		for _, stream := range d.Participants {
			calls.Go(func() error { return r.cluster.Resolve(ctx, &DecisionRequest{To: r.sibling(stream), Decision: d}) })
		}
		err := calls.Wait()
		if err == nil {
			r.delivered.Store(d.Attempt.id(), nil)
		}
		return err
	})
}

// inquire settles a prepare that its coordinator no longer works on.
func (r *Replica) inquire(p *Prepared) {
	r.errand(p.Attempt.id(), func(ctx context.Context) error {
		if r.cluster.Committing(ctx, p.Coordinator, p.Attempt) {
			return nil
		}
		decision, err := r.cluster.Decide(ctx, &DecisionRequest{To: r.sibling(p.Decider), Decision: &Decision{Attempt: p.Attempt}})
		if err == nil {
			_, err = r.resolve(ctx, &DecisionRequest{Decision: decision})
		}
		return err
	})
}

// tend finishes what coordinators and earlier leaders left open.
func (r *Replica) tend() {
	delivered := map[attemptID]bool{}
	r.delivered.Range(func(id, _ any) bool {
		delivered[id.(attemptID)] = true
		return true
	})
	leading := r.group.Status().Leading

	r.mu.Lock()
	defer r.mu.Unlock()
	for id := range delivered {
		if r.decisions[id] == nil {
			r.delivered.Delete(id)
		}
	}
	if !leading {
		return
	}
	for _, p := range r.prepares {
		if time.Since(p.since) > suspectAfter {
			r.inquire(p.Prepared)
		}
	}
	var done, aborted []*Attempt
	for id, d := range r.decisions {
		switch {
		case delivered[id]:
			done = append(done, d.Attempt)
		case d.Commit != 0:
			r.deliver(d)
		case time.Since(time.Unix(0, int64(id.txn))) > MaxTransactionAge:
			aborted = append(aborted, d.Attempt)
		}
	}
	if len(done)+len(aborted) > 0 {
		r.errand("forget", func(ctx context.Context) error { return r.forget(ctx, done, aborted) })
	}
}

// forget drops delivered commits, and the aborts that are too old to be contradicted.
// The local clock only nominates those; the root's decides.
func (r *Replica) forget(ctx context.Context, done, aborted []*Attempt) error {
	if len(aborted) > 0 {
		now, err := r.cluster.Stamp(ctx, nil)
		if err != nil {
			return err
		}
		for _, attempt := range aborted {
			if time.Duration(now-attempt.Txn) > MaxTransactionAge {
				done = append(done, attempt)
			}
		}
	}
	if len(done) == 0 {
		return nil
	}
	_, err := r.propose(ctx, 0, &Command{Body: &Command_Forget{Forget: &Forget{Attempts: done}}}, nil)
	return err
}
