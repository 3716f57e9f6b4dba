// Package control is what can be asked of the cluster, and by whom. REST and SQL both
// call it, so they cannot differ in what a request does.
package control

import (
	"context"

	"github.com/shoaldb/shoal/balancer"
	"github.com/shoaldb/shoal/compaction"
	"github.com/shoaldb/shoal/ddl"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/member"
	"github.com/shoaldb/shoal/internal/problem"
)

// A Control takes the requests that reach one node. Its callers authorize them, with Require.
type Control struct {
	*member.Member
	Balancer  *balancer.Balancer
	Compactor *compaction.Compactor
	Schemas   *ddl.Kind
}

// New registers all kinds of jobs and duties with a member that has not started yet.
func New(m *member.Member) *Control {
	c := &Control{Member: m, Balancer: balancer.New(m), Compactor: compaction.New(m), Schemas: ddl.New(m.Txns, m.Copier, balancer.Place)}
	m.Jobs.Register(ddl.KindName, c.Schemas)
	m.AddDuty(c.pruneReceipts)
	m.AddDuty(func(ctx context.Context) { c.Schemas.PurgeIndexes(ctx, m.Jobs) })
	methodRescue.Handle(m.Peers, c.rescue)
	return c
}

// ReadyTenant finds a tenant that can hold data.
func ReadyTenant(state *catalog.State, name string) (*catalog.Tenant, error) {
	if name == catalog.SysTenant {
		return nil, problem.Invalid("sys_tenant", "tenant sys holds no data of its own; name a user tenant").WithErrno(1044)
	}
	tenant, err := state.TenantNamed(name)
	if err == nil && tenant.State == catalog.TenantDeleting {
		return nil, problem.Conflict("tenant_deleting", "tenant %q is being deleted", name)
	}
	return tenant, err
}

// JobOptions returns the options of a job that the context's principal asks for.
func JobOptions(ctx context.Context) job.Options {
	return job.Options{Actor: PrincipalOf(ctx).String()}
}

// Finish waits for a job to end, and returns its failure as the error.
func (c *Control) Finish(ctx context.Context, j *job.Job) (*job.Job, error) {
	j, err := c.Jobs.Wait(ctx, j.Name(), job.State.Ended)
	switch {
	case err != nil:
		return nil, err
	case !j.State.Ended():
		return nil, problem.UnknownOutcome("the request ended, but job %d goes on", j.ID)
	}
	return j, Outcome(j)
}

// Outcome is the error of a job that has failed or was cancelled, and nil for any other.
func Outcome(j *job.Job) error {
	switch j.State {
	case job.Failed:
		return problem.Conflict(j.Error.Code, "job %d failed: %s", j.ID, j.Error.Detail).WithErrno(j.Error.Errno)
	case job.Cancelled:
		return problem.Conflict("job_cancelled", "job %d was cancelled", j.ID).WithErrno(1317)
	default:
		return nil
	}
}

// Job finds a job that the context's principal may see.
func Job(ctx context.Context, state *catalog.State, name string) (*job.Job, error) {
	j, err := job.Get(state, name)
	if err == nil && !PrincipalOf(ctx).Sees(j.TenantID) {
		return nil, problem.NotFound("job_not_found", "there is no job %q", name)
	}
	return j, err
}

// Act applies, pauses, resumes, cancels or retries a job. A tenant's admin may do so
// with the jobs that it could have started.
func (c *Control) Act(ctx context.Context, name string, action job.Action) (*job.Job, error) {
	j, err := Job(ctx, c.Catalog.State(), name)
	if err != nil {
		return nil, err
	}
	scope := j.TenantID
	if j.Kind == "tenant" {
		scope = Cluster
	}
	if err := Require(ctx, Admin, scope); err != nil {
		return nil, err
	}
	return c.Jobs.Act(ctx, name, action)
}
