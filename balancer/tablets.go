package balancer

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/shoaldb/shoal/balancer/plan"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/shadow"
)

// A batch shares the fixed cost of a copy, and is the most that a cancel gives up.
const (
	batchTablets = 256
	batchBytes   = 1 << 30
)

// batches cuts moves into pairs of steps. Tablets that a table group binds stay in one batch.
func batches(owner uint64, moves []plan.Move) (steps []job.Step) {
	for len(moves) > 0 {
		to, bytes := map[uint64]uint32{}, int64(0)
		for len(moves) > 0 && (len(to) == 0 || moves[0].Bound || len(to) < batchTablets && bytes+moves[0].Tablet.Bytes <= batchBytes) {
			to[moves[0].Tablet.ID], bytes, moves = moves[0].To, bytes+moves[0].Tablet.Bytes, moves[1:]
		}
		what := fmt.Sprintf("%d tablets (%s)", len(to), catalog.FormatSize(bytes))
		if len(to) == 1 {
			what = fmt.Sprintf("1 tablet (%s)", catalog.FormatSize(bytes))
		}
		steps = append(steps,
			job.Step{Name: stepCopy, Detail: "copy " + what, Weight: 4 + float64(bytes>>23), Args: job.Encode(args{Tenant: owner, To: to})},
			job.Step{Name: stepSwap, Detail: "switch to the copies of " + what, Swap: true, Args: job.Encode(args{Tenant: owner})})
	}
	return steps
}

// movers returns the tables that have a tablet of a batch, and what keeps them from being copied now.
// A tablet that has been dropped since the plan is in none.
func movers(state *catalog.State, j *job.Job, tenant uint64, to map[uint64]uint32) (tables []*catalog.Table, blocker string) {
	if !catalog.EnableTransfer.Of(state, tenant) {
		return nil, "waiting for the parameter enable_transfer to be true"
	}
	for table := range catalog.Tables.All(state, tenant) {
		if slices.ContainsFunc(table.Layout.Tablets, func(t catalog.Tablet) bool { return to[t.ID] != 0 && to[t.ID] != t.LS }) {
			if blocker := shadow.Busy(table, j); blocker != "" {
				return nil, blocker
			}
			tables = append(tables, table)
		}
	}
	return tables, ""
}

func beginBatch(tx *catalog.Tx, j *job.Job, tenant uint64, to map[uint64]uint32) error {
	if shadow.Begun(tx.State, tenant, j) {
		return nil
	}
	tables, blocker := movers(tx.State, j, tenant, to)
	if blocker != "" {
		return problem.Unavailable("%s", blocker)
	}
	for _, table := range tables {
		if err := shadow.Begin(tx, j, table, catalog.Shadow{Layout: tx.MoveTablets(table.Layout, to), Move: true}); err != nil {
			return err
		}
	}
	return nil
}

func (b *Balancer) copyBatch(ctx context.Context, run *job.Run, tenant uint64, to map[uint64]uint32) error {
	begun := func() bool { return shadow.Begun(b.m.Catalog.State(), tenant, run.Job()) }
	if !begun() {
		err := run.Wait(ctx, func() (string, error) {
			_, blocker := movers(b.m.Catalog.State(), run.Job(), tenant, to)
			return blocker, nil
		})
		if err == nil {
			err = run.Update(ctx, func(tx *catalog.Tx, j *job.Job) error { return beginBatch(tx, j, tenant, to) })
		}
		if err != nil || !begun() {
			return err
		}
	}
	if err := b.m.Copier.Fill(ctx, run.Part(0, 0.75), tenant); err != nil {
		return err
	}
	return b.m.Copier.Verify(ctx, run.Part(0.75, 1), tenant)
}

func swapBatch(tx *catalog.Tx, j *job.Job, tenant uint64) error {
	j.Steps[j.Current()-1].Args = nil
	if !shadow.Begun(tx.State, tenant, j) {
		return nil
	}
	moved := map[uint64]bool{}
	for table := range catalog.Tables.All(tx.State, tenant) {
		if shadow.Busy(table, j) == "" {
			for _, target := range table.Targets() {
				moved[target.Tablet] = true
			}
		}
	}
	totals, err := shadow.Swap(tx, tenant, j, nil)
	return errors.Join(err, add(j, resultTablets, int64(len(moved))), add(j, resultBytes, totals.Bytes))
}

func add(j *job.Job, figure string, more int64) error {
	sum, err := job.Decode[int64](j.Result[figure])
	j.Result.Set(figure, sum+more)
	return err
}
