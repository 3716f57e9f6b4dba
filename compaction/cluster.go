package compaction

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/store"
)

// A major of the cluster is one job for each tenant, its parts, so that a tenant which
// is suspended, or has a slow reader or a mismatch, holds up no other.

func planCluster(state *catalog.State, j *job.Job, spec Spec) (job.Plan, error) {
	tenants := job.Count(len(spec.tenants(state, j)), "tenant")
	return job.Plan{
		Summary: spec.mode() + " major compaction of " + tenants, Steps: []job.Step{{Name: stepTenants, Detail: tenants}}, Result: spec.result(),
	}, nil
}

// partsOf returns the jobs that a job of the cluster has started since it last started, oldest first.
func partsOf(state *catalog.State, parent *job.Job) (parts []*job.Job) {
	for j := range job.Before(state, 0) {
		if j.ID <= parent.ID {
			break
		}
		if spec, err := job.Decode[Spec](j.Spec); j.Kind == KindFreeze && err == nil && spec.Parent == parent.Name() && spec.Attempt.Equal(parent.StartedAt) {
			parts = append(parts, j)
		}
	}
	slices.Reverse(parts)
	return parts
}

// startParts returns the refusal of the first tenant that cannot compact, as well as any other error.
func (c *Compactor) startParts(ctx context.Context, parent *job.Job, spec Spec) (refused, err error) {
	state := c.m.Catalog.State()
	parts, tenants := partsOf(state, parent), spec.tenants(state, parent)
	spec.Parent, spec.Attempt, spec.Tenants = parent.Name(), parent.StartedAt, nil
	for _, tenant := range tenants {
		if slices.ContainsFunc(parts, func(j *job.Job) bool { return j.TenantID == tenant.ID }) {
			continue
		}
		_, err := c.Freeze(ctx, tenant, spec, job.Options{Actor: parent.Actor})
		switch {
		case problem.Is(err, CodeMismatch) && refused == nil:
			refused = err
		case err != nil && !problem.Is(err, CodeMismatch) && !problem.Is(err, "tenant_not_found"):
			return nil, err
		}
	}
	return refused, nil
}

func (c *Compactor) compactTenants(ctx context.Context, run *job.Run, spec Spec) error {
	failure, err := c.startParts(ctx, run.Job(), spec)
	if err != nil {
		return err
	}
	var parts []*job.Job
	err = c.m.Catalog.Watch(ctx, time.Minute, func(state *catalog.State) bool {
		parts = partsOf(state, run.Job())
		return reportParts(run, parts)
	})
	if err != nil {
		return err
	}
	var total store.Work
	jobs := map[string]string{}
	for _, j := range parts {
		work, err := job.Decode[store.Work](job.Encode(j.Result))
		if err != nil {
			return err
		}
		total.Add(work)
		jobs[j.Tenant] = j.Name()
		switch {
		case j.State == job.Succeeded || catalog.Tenants.Get(c.m.Catalog.State(), j.TenantID) == nil || problem.Is(failure, CodeMismatch):
		case j.Error != nil:
			failure = problem.Conflict(j.Error.Code, "tenant %s: %s", j.Tenant, j.Error.Detail)
		default:
			failure = problem.Conflict("job_cancelled", "job %d, of tenant %s, was cancelled", j.ID, j.Tenant)
		}
	}
	setWork(run, total)
	run.SetResult("jobs", jobs)
	if failure == nil {
		run.SetResult("checksum", Verified)
	} else if problem.Is(failure, CodeMismatch) {
		run.SetResult("checksum", Mismatched)
	}
	return failure
}

// reportParts shows how far the parts are, and tells whether all have ended.
func reportParts(run *job.Run, parts []*job.Job) bool {
	var ended int
	var done float64
	var blocker string
	for _, j := range parts {
		if j.State.Ended() {
			ended, done = ended+1, done+1
		} else if done += j.Progress; j.Blocker != "" {
			blocker = fmt.Sprintf("tenant %s, job %d: %s", j.Tenant, j.ID, j.Blocker)
		}
	}
	run.Report(done/float64(max(len(parts), 1)), fmt.Sprintf("%d of %s", ended, job.Count(len(parts), "tenant")))
	run.Block(blocker)
	return ended == len(parts)
}

func (c *Compactor) cancelParts(ctx context.Context, parent *job.Job) error {
	for _, j := range partsOf(c.m.Catalog.State(), parent) {
		if j.State.Ended() {
			continue
		}
		if _, err := c.m.Jobs.Act(ctx, j.Name(), job.Cancel); err != nil {
			return err
		}
	}
	return nil
}
