package txn

import (
	"context"
	"sync"
	"time"

	"github.com/shoaldb/shoal/internal/logstream"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/route"
)

// maxAttempts bounds the tries of one commit. Each further one follows a change of
// a table, a lock in the way or a suspected failure.
const maxAttempts = 100

// Commit ends the transaction. After nil its writes are on a majority of each log
// stream. After problem.CodeUnknownOutcome they may be; after any other error they are not.
func (t *Txn) Commit(ctx context.Context) error {
	defer t.Rollback()
	if t.ended {
		return errEnded()
	}
	if t.writes.tree == nil {
		return nil
	}
	if err := t.writes.checkSize(); err != nil {
		return err
	}
	contended := false
	for t.attempt.Add(1) <= maxAttempts {
		d, err := t.derive(ctx, t.service.catalog.State())
		if err != nil {
			return err
		}
		for table, m := range d.tables {
			if err := t.service.raiseCounter(ctx, m.current, table.counter.used); err != nil {
				return err
			}
		}
		switch err := t.try(ctx, d, contended); {
		case problem.Is(err, logstream.CodeLocked):
			contended = true
		case problem.Is(err, logstream.CodeStaleTable):
			if _, err := t.service.catalog.Sync(ctx); err != nil {
				return err
			}
		case !problem.Is(err, logstream.CodeAborted):
			return err
		}
	}
	return logstream.Conflict()
}

// try makes one attempt. The highest log stream decides, after the others have
// prepared. A transaction waits for locks only on a higher log stream than any on
// which it holds some, so there is no deadlock: prepares either go one by one, or
// go at once and do not wait.
func (t *Txn) try(ctx context.Context, d *derivation, oneByOne bool) error {
	parts := d.parts()
	if len(parts) == 0 {
		return nil
	}
	participants, decider := parts[:len(parts)-1], parts[len(parts)-1]
	attempt := &logstream.Attempt{Txn: t.snapshot, Number: t.attempt.Load()}
	req := &logstream.CommitRequest{To: t.address(decider.stream), Attempt: attempt, Mutations: decider.mutations, Tables: d.versions()}
	for _, p := range participants {
		req.Participants = append(req.Participants, p.stream)
	}
	err := t.prepare(ctx, d, req, participants, oneByOne || len(participants) < 2)
	if err == nil {
		err = d.refusal(route.Write(ctx, t.service.router, req.To, logstream.MethodCommit, req))
	}
	if err != nil && !problem.Is(err, problem.CodeUnknownOutcome) {
		t.abort(ctx, attempt, req.Participants)
	}
	return err
}

func (t *Txn) prepare(ctx context.Context, d *derivation, commit *logstream.CommitRequest, parts []part, oneByOne bool) error {
	router := t.service.router
	errs := make([]error, len(parts))
	var calls sync.WaitGroup
	for i, p := range parts {
		req := &logstream.PrepareRequest{To: t.address(p.stream), NoWait: !oneByOne, Prepared: &logstream.Prepared{
			Attempt: commit.Attempt, Decider: commit.To.Stream, Coordinator: router.Peers.Self(), Mutations: p.mutations,
		}}
		// A prepare whose fate is unknown decides nothing, so it counts as a plain failure.
		call := func() { errs[i] = d.refusal(route.Read(ctx, router, req.To, logstream.MethodPrepare, req)) }
		if !oneByOne {
			calls.Go(call)
		} else if call(); errs[i] != nil {
			break
		}
	}
	calls.Wait()
	var failure error
	for _, err := range errs {
		if err != nil && (failure == nil || problem.Is(failure, logstream.CodeLocked)) {
			failure = err
		}
	}
	return failure
}

// abort releases the participants' locks. Any that it cannot reach in time will ask the decider.
func (t *Txn) abort(ctx context.Context, attempt *logstream.Attempt, streams []uint32) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	var calls sync.WaitGroup
	for _, stream := range streams {
		calls.Go(func() {
			_ = t.service.Resolve(ctx, &logstream.DecisionRequest{To: t.address(stream), Decision: &logstream.Decision{Attempt: attempt}})
		})
	}
	calls.Wait()
}
