package balancer

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/shadow"
)

// The steps. Their names are a stored format.
const (
	stepRecord   = "record"
	stepReplicas = "replicas"
	stepCopy     = "copy"
	stepSwap     = "swap"
	stepRetire   = "retire"
	stepLeaders  = "leaders"
	stepDelete   = "delete"
	stepRemove   = "remove"
)

// args are the arguments of a step. Their field tags are a stored format.
type args struct {
	// Tenant is zero for the job's own.
	Tenant uint64  `json:"tenant,omitempty"`
	Target *target `json:"target,omitempty"`
	// To is a batch: the log stream for each tablet.
	To map[uint64]uint32 `json:"to,omitempty"`
}

// A mover is what all kinds of jobs share: all but their plans.
type mover struct{ *Balancer }

// targetsOf returns what a job's record steps hold.
func targetsOf(j *job.Job) (targets []*target, err error) {
	for _, step := range j.Steps {
		if step.Name == stepRecord {
			a, err := job.Decode[args](step.Args)
			if err != nil {
				return nil, err
			}
			targets = append(targets, a.Target)
		}
	}
	return targets, nil
}

// fingerprint changes with all of a tenant that a plan is made from, but for the sizes of its tablets.
func fingerprint(state *catalog.State, name string) string {
	t, err := state.TenantNamed(name)
	if err != nil {
		return "absent"
	}
	return strings.Join([]string{
		catalog.Tenants.Fingerprint(state, t.ID), catalog.Units.Fingerprint(state, t.ID), catalog.LogStreams.Fingerprint(state, t.ID),
		catalog.Tables.Fingerprint(state, t.ID), catalog.TableGroups.Fingerprint(state, t.ID),
	}, " ")
}

// Basis leaves out other tenants and the nodes, which matter only if the plan no longer fits.
func (mover) Basis(state *catalog.State, j *job.Job) string {
	basis := fingerprint(state, j.Tenant)
	targets, err := targetsOf(j)
	if err != nil {
		return err.Error()
	}
	trial := state.Scratch()
	for _, t := range targets {
		basis += fmt.Sprint(";", fingerprint(state, t.Tenant.Name), t.fits(state), t.fits(trial.State))
		if t.Tenant.ID != 0 && catalog.Tenants.Get(state, t.Tenant.ID) != nil {
			recordUnits(trial, t.Tenant.ID, t.Units)
		}
	}
	return basis
}

// Start records the job's targets, which reserves their memory.
func (mover) Start(tx *catalog.Tx, j *job.Job) error {
	targets, err := targetsOf(j)
	for _, t := range targets {
		if err := t.record(tx); err != nil {
			return err
		}
		if t.Tenant.Name == j.Tenant {
			j.TenantID = t.Tenant.ID
		}
	}
	// From here on the figures count what has been done. The moves would only make each change of the record large.
	delete(j.Result, resultMoves)
	j.Result.Set(resultTablets, 0)
	j.Result.Set(resultBytes, 0)
	for i := range j.Steps {
		if step := &j.Steps[i]; step.Name == stepRecord {
			step.Done, step.Args = true, nil
		}
	}
	return err
}

func (m mover) Step(ctx context.Context, run *job.Run) error {
	a, err := job.Decode[args](run.Step().Args)
	if err != nil {
		return err
	}
	err = m.step(ctx, run, cmp.Or(a.Tenant, run.Job().TenantID), a)
	if a.Tenant != 0 && catalog.Tenants.Get(m.m.Catalog.State(), a.Tenant) == nil {
		return nil // a drain has no more to do for a tenant that has been deleted
	}
	return err
}

func (m mover) step(ctx context.Context, run *job.Run, tenant uint64, a args) error {
	switch name := run.Step().Name; name {
	case stepReplicas:
		return m.moveReplicas(ctx, run, tenant)
	case stepCopy:
		return m.copyBatch(ctx, run, tenant, a.To)
	case stepSwap:
		return run.Commit(ctx, func(tx *catalog.Tx, j *job.Job) error { return swapBatch(tx, j, tenant) })
	case stepRetire:
		return m.retire(ctx, run, tenant)
	case stepRemove:
		return m.removeNode(ctx, run)
	case stepLeaders:
		if err := m.awaitLeaders(ctx, run, tenant); err != nil {
			return err
		}
		m.measure(ctx, run)
		return run.Commit(ctx, func(tx *catalog.Tx, j *job.Job) error {
			if !markReady(tx, tenant) && j.TenantID != 0 {
				_, err := tenantOf(tx.State, j)
				return err
			}
			return nil
		})
	case stepDelete:
		return run.Commit(ctx, deleteTenant)
	default:
		return problem.Unavailable("this node's version of Shoal has no balancing step %q", name)
	}
}

// markReady ends a tenant's creation. It reports whether the tenant exists.
func markReady(tx *catalog.Tx, tenant uint64) bool {
	return catalog.Tenants.Edit(tx, func(t *catalog.Tenant) { t.State = catalog.TenantReady }, tenant)
}

// Undo gives up the batch that is under way. What has been recorded or has moved stays.
func (m mover) Undo(ctx context.Context, run *job.Run) error {
	m.measure(ctx, run)
	return run.Update(ctx, func(tx *catalog.Tx, j *job.Job) error {
		markReady(tx, j.TenantID)
		if j.Current() == len(j.Steps) {
			return nil
		}
		a, err := job.Decode[args](j.Steps[j.Current()].Args)
		if err != nil {
			return err
		}
		return shadow.Abandon(tx, cmp.Or(a.Tenant, j.TenantID), j)
	})
}
