package shadow

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/logstream"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/route"
	"github.com/shoaldb/shoal/internal/rpc"
	"github.com/shoaldb/shoal/internal/store"
)

// An attempt is one try at filling a copy's unfinished slices. Its number is its
// snapshot. Attempts may differ in that, because a key that changed after the floor
// is in the delta, and any other is the same at every snapshot above it.
type attempt struct {
	*Copier
	run     *job.Run
	work    *work
	targets []target
	at      store.Timestamp
	holders []rpc.NodeID
	// read is what the attempt's sort found in the sources.
	read *reading
}

// Fill writes the baselines of the targets of a job's copy. It fails if a row does
// not fit the new definition, or if two collide in a unique key.
func (c *Copier) Fill(ctx context.Context, run *job.Run, tenant uint64) error {
	r, w, err := c.load(ctx, tenant, run.Job())
	if err != nil || r.Filled {
		return err
	}
	a := &attempt{Copier: c, run: run, work: w, targets: w.targets()}
	if len(a.targets) > 0 {
		if err := a.fill(ctx, catalog.Copy(r)); err != nil {
			return err
		}
	}
	return edit(ctx, run, tenant, func(_ *catalog.Tx, r *record) error {
		r.Filled, r.Slices, r.Read = true, nil, a.read
		return nil
	})
}

func (a *attempt) fill(ctx context.Context, r *record) error {
	// The snapshot stays pinned until the end, to name the rows of a duplicate.
	pin, err := a.pin(ctx)
	if err != nil {
		return err
	}
	defer pin()
	var only []keyRange
	for _, s := range r.Slices {
		if !s.Done {
			only = append(only, s.keyRange)
		}
	}
	if r.Slices == nil || only != nil {
		samples, _, err := a.sortAll(ctx, only, false)
		if err != nil {
			return err
		}
		if r.Slices == nil {
			r.Floor, r.Slices = a.at, cutSlices(a.targets, samples, a.work.Workers)
			err := edit(ctx, a.run, r.Tenant, func(_ *catalog.Tx, stored *record) error {
				stored.Floor, stored.Slices = r.Floor, r.Slices
				return nil
			})
			if err != nil {
				return err
			}
		}
		if err := a.write(ctx, r, only); err != nil {
			return err
		}
	}
	// One attempt more, with nothing to redo, shuts out a repeated file that is still on its way.
	last, err := a.catalog.Now(ctx)
	if err != nil {
		return err
	}
	return a.beginFill(ctx, last, r.Floor, nil)
}

func (a *attempt) write(ctx context.Context, r *record, redo []keyRange) error {
	if err := a.beginFill(ctx, a.at, r.Floor, redo); err != nil {
		return err
	}
	duplicates, err := a.mergeAll(ctx, r.Slices, false, func(i int) error {
		return edit(ctx, a.run, r.Tenant, func(_ *catalog.Tx, stored *record) error {
			stored.Slices[i].Done = true
			return nil
		})
	})
	if len(duplicates) == 0 {
		return err
	}
	found, err := a.find(ctx, findRequest{Keys: duplicates[:1]})
	if err != nil {
		return err
	} else if len(found) == 0 {
		return errors.New("two rows collide in a unique key, but neither was found again")
	}
	return found[len(found)-1].problem()
}

// pin takes the attempt's snapshot. The function that it returns lets go of it, and of the sorted runs.
func (a *attempt) pin(ctx context.Context) (func(), error) {
	t, err := a.txns.Begin(ctx, a.work.Tenant)
	if err != nil {
		return nil, err
	}
	t.SetLabel("job " + a.work.Job)
	a.at = t.Snapshot()
	return func() {
		t.Rollback()
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
		defer cancel()
		for _, node := range a.holders {
			_, _ = methodRelease.Call(ctx, a.router.Peers, node, &attemptOf{a.work.Job, a.at}) // else Sweep does it
		}
	}, nil
}

func (a *attempt) scan() scan { return scan{Work: a.work, At: a.at, Sources: a.work.sources()} }

func (a *attempt) sortAll(ctx context.Context, only []keyRange, lenient bool) (samples []sample, unfit []Violation, err error) {
	answers, err := scatter(ctx, a.Copier, a.run.Part(0, 0.55), "scanned and sorted", a.scan(), methodSort, func(s scan) *sortRequest {
		return &sortRequest{scan: s, Attempt: a.at, Only: only, Lenient: lenient}
	})
	a.holders = slices.Sorted(maps.Keys(answers))
	a.read = &reading{At: a.at, Digests: newDigests(len(a.targets))}
	for _, node := range a.holders {
		samples, unfit = append(samples, answers[node].Samples...), append(unfit, answers[node].Violations...)
		a.read.Digests.add(answers[node].Digests)
	}
	return samples, unfit, err
}

func (a *attempt) address(stream uint32) *logstream.Address {
	return &logstream.Address{Tenant: a.work.Tenant, Stream: stream}
}

func (a *attempt) beginFill(ctx context.Context, number uint64, floor store.Timestamp, redo []keyRange) error {
	commands := map[uint32]*logstream.BeginFill{}
	for _, t := range a.targets {
		if commands[t.LS] == nil {
			commands[t.LS] = &logstream.BeginFill{Attempt: number, Floor: floor}
		}
		commands[t.LS].Spans = append(commands[t.LS].Spans, t.Span)
	}
	for _, keys := range redo {
		command := commands[a.targets[slotOf(keys.Lo)].LS]
		for _, r := range keys.stored(a.targets) {
			command.Redo = append(command.Redo, logstream.RangeOf(r))
		}
	}
	var calls errgroup.Group
	for stream, command := range commands {
		calls.Go(func() error {
			return a.changeSpans(ctx, a.address(stream), &logstream.Command{Body: &logstream.Command_BeginFill{BeginFill: command}})
		})
	}
	return calls.Wait()
}

func (c *Copier) changeSpans(ctx context.Context, to *logstream.Address, command *logstream.Command) error {
	_, err := route.Read(ctx, c.router, to, logstream.MethodSpans, &logstream.SpanRequest{To: to, Command: command})
	return err
}

// mergeAll merges the slices that are not done, each on the node that leads its
// targets, and returns the duplicate keys that it met.
func (a *attempt) mergeAll(ctx context.Context, all []slice, dryRun bool, done func(i int) error) (duplicates [][]byte, err error) {
	var mu sync.Mutex
	var finished int
	turns := map[rpc.NodeID]chan struct{}{}
	calls, ctx := errgroup.WithContext(ctx)
	for i, s := range all {
		if s.Done {
			mu.Lock()
			finished++
			mu.Unlock()
			continue
		}
		req := &mergeRequest{
			attemptOf: attemptOf{a.work.Job, a.at}, Tenant: a.work.Tenant, Keys: s.keyRange, Targets: s.within(a.targets),
			Holders: a.holders, Memory: a.work.Memory / int64(a.work.Workers), DryRun: dryRun,
		}
		node := cmp.Or(a.router.Leader(a.address(req.Targets[0].LS)), a.router.Peers.Self())
		if turns[node] == nil {
			turns[node] = make(chan struct{}, a.work.Workers)
		}
		turn := turns[node]
		calls.Go(func() error {
			turn <- struct{}{}
			answer, err := CallNode(ctx, a.Copier, node, methodMerge, req)
			<-turn
			if err != nil {
				return err
			}
			mu.Lock()
			defer mu.Unlock()
			if duplicates = append(duplicates, answer.Duplicates...); len(duplicates) > 0 && !dryRun {
				return problem.Conflict("duplicate_key", "two rows collide in a unique key")
			}
			finished++
			a.run.Part(0.55, 1).Report(float64(finished)/float64(len(all)), fmt.Sprintf("merged %d of %d slices", finished, len(all)))
			return done(i)
		})
	}
	err = calls.Wait()
	return duplicates, err
}
