package ddl

import (
	"context"
	"fmt"
	"slices"

	"github.com/shoaldb/shoal/ddl/define"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/shadow"
)

// Start implements job.Starter. A statement that changes no existing table has
// nothing to wait for, so it is done in the very change that records its job.
func (k *Kind) Start(tx *catalog.Tx, j *job.Job) error {
	if len(j.Steps) > 1 || j.Hold {
		return nil
	}
	j.Steps[0].Done = true
	return k.commit(tx, j)
}

// Step implements job.Kind. Each step either changes the catalog in the change
// that marks it done, or can be repeated.
func (k *Kind) Step(ctx context.Context, run *job.Run) error {
	tenant := run.Job().TenantID
	n, err := notesOf(run.Job())
	if err != nil {
		return err
	}
	switch name := run.Step().Name; name {
	case stepWait:
		return k.copier.AwaitTransactions(ctx, run, tenant, n.Tables...)
	case stepCommit:
		return k.copier.WhenIdle(ctx, run, n.Tables, k.commit)
	case stepRefuseRows:
		return k.refuseRows(ctx, run, n)
	case stepDropEmpty:
		return k.dropEmpty(ctx, run, n)
	case stepPrepare:
		return k.copier.WhenIdle(ctx, run, n.Tables, k.prepare)
	case stepNumber:
		return k.numberRows(ctx, run, n)
	case stepBackfill:
		return k.copier.Fill(ctx, run, tenant)
	case stepVerify:
		return k.copier.Verify(ctx, run, tenant)
	case stepEnforceKeys:
		return run.Commit(ctx, k.enforceKeys)
	case stepCheckKeys:
		return k.checkKeys(ctx, run, n)
	case stepRaise:
		return k.raiseSequence(ctx, run, n)
	case stepSwap:
		return run.Commit(ctx, k.swap)
	default:
		return problem.Unavailable("this node's version of Shoal has no DDL step %q", name)
	}
}

// applyAsPlanned refuses a statement that has come to mean other tables, which the
// job has neither locked nor waited for, or another method.
func (k *Kind) applyAsPlanned(tx *catalog.Tx, j *job.Job, copies bool) (*edit, error) {
	n, err := notesOf(j)
	if err != nil {
		return nil, err
	}
	e, err := k.apply(tx, j)
	if err != nil {
		return nil, err
	}
	if !slices.Equal(e.touchedIDs(), n.Tables) || copies != (e.copy != nil) {
		return nil, problem.Conflict("plan_stale", "the tables that this statement names have changed since it was planned; run it again").WithErrno(1412)
	}
	j.Result.Set("warnings", append([]string{}, e.warnings...))
	return e, nil
}

func (k *Kind) commit(tx *catalog.Tx, j *job.Job) error {
	_, err := k.applyAsPlanned(tx, j, false)
	return err
}

// prepare fixes the new definition. From here on the shadow holds it, and the
// statement is not read again.
func (k *Kind) prepare(tx *catalog.Tx, j *job.Job) error {
	e, err := k.applyAsPlanned(tx, j, true)
	if err != nil {
		return err
	}
	next, err := e.shadowFor(e.touched[0], e.copy)
	if err != nil {
		return err
	}
	notes{Tables: e.touchedIDs(), Database: e.copy.Database}.keep(j)
	return shadow.Begin(tx, j, e.touched[0], *next)
}

// shadowFor lays out and places what a change builds.
func (e *edit) shadowFor(old *catalog.Table, change *define.Change) (*catalog.Shadow, error) {
	next := successor(old, change.Database, e.layOut(old, change))
	return &catalog.Shadow{Layout: next.Layout, Rewrite: change.Method == define.Rewrite}, e.settle(next)
}

// copied returns the one table of a job that copies.
func copied(state *catalog.State, j *job.Job, n notes) (*catalog.Table, error) {
	if t := catalog.Tables.Get(state, j.TenantID, n.Tables[0]); t != nil {
		return t, nil
	}
	return nil, fmt.Errorf("table %d is gone, though job %d holds its lock", n.Tables[0], j.ID)
}

// latest is copied, in a state that has all that the job has done so far.
func (k *Kind) latest(ctx context.Context, j *job.Job, n notes) (*catalog.Table, error) {
	state, err := k.catalog.Sync(ctx)
	if err != nil {
		return nil, err
	}
	return copied(state, j, n)
}

// resume picks up a job that has prepared its copy.
func (k *Kind) resume(tx *catalog.Tx, j *job.Job) (e *edit, n notes, table *catalog.Table, err error) {
	if n, err = notesOf(j); err == nil {
		e, err = k.edit(tx, j)
	}
	if err == nil {
		table, err = copied(tx.State, j, n)
	}
	return e, n, table, err
}

// swap looks at other tables once more, since they were free to change during the copy.
func (k *Kind) swap(tx *catalog.Tx, j *job.Job) error {
	e, n, old, err := k.resume(tx, j)
	if err != nil {
		return err
	}
	next := successor(old, n.Database, catalog.Copy(old.Shadow.Layout))
	if err := e.relate(old, next); err != nil {
		return err
	}
	if err := e.joinGroup(next); err != nil {
		return err
	}
	totals, err := shadow.Swap(tx, j.TenantID, j, func(t *catalog.Table) {
		t.Database, t.Weight, t.PartitionWeights = next.Database, next.Weight, next.PartitionWeights
	})
	n.Provisional = nil
	n.keep(j)
	j.Result.Set("rows", totals.Rows)
	j.Result.Set("bytes", totals.Bytes)
	return err
}

// Undo implements job.Kind.
func (k *Kind) Undo(ctx context.Context, run *job.Run) error {
	return run.Update(ctx, func(tx *catalog.Tx, j *job.Job) error {
		if err := shadow.Abandon(tx, j.TenantID, j); err != nil {
			return err
		}
		return withdrawKeys(tx, j)
	})
}
