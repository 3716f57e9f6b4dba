package balancer_test

import (
	"sync"
	"testing"

	"github.com/shoaldb/shoal/balancer"
	"github.com/shoaldb/shoal/ddl"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/member"
	"github.com/shoaldb/shoal/internal/testcluster"
)

// A fixture is a cluster whose nodes run the balancer and DDL.
type fixture struct {
	*testcluster.Cluster
	t         *testing.T
	balancers sync.Map
}

func start(t *testing.T, zones ...string) *fixture {
	t.Helper()
	f := &fixture{t: t}
	f.Cluster = testcluster.Start(t, testcluster.Options{Zones: zones, Setup: func(m *member.Member) {
		f.balancers.Store(m, balancer.New(m))
		m.Jobs.Register(ddl.KindName, ddl.New(m.Txns, m.Copier, balancer.Place))
	}})
	return f
}

func (f *fixture) balancer() *balancer.Balancer {
	b, _ := f.balancers.Load(f.Member())
	return b.(*balancer.Balancer)
}

func (f *fixture) must(j *job.Job, err error) *job.Job {
	f.t.Helper()
	if err != nil {
		f.t.Fatal(err)
	}
	return j
}

// until waits for a job to be as wanted, and fails if it ends otherwise.
func (f *fixture) until(j *job.Job, what string, holds func(*job.Job) bool) *job.Job {
	f.t.Helper()
	defer func() {
		if f.t.Failed() {
			f.t.Logf("job %d is %s at step %d of %d: %s %v", j.ID, j.State, j.Current(), len(j.Steps), j.Blocker, j.Error)
		}
	}()
	testcluster.Eventually(f.t, "the job "+what, func() bool {
		if now, err := job.Get(f.Member().Catalog.State(), j.Name()); err == nil {
			j = now
		}
		return holds(j) || j.State.Ended()
	})
	if !holds(j) {
		f.t.Fatalf("the job ended before it %s", what)
	}
	return j
}

func (f *fixture) reach(j *job.Job, state job.State) *job.Job {
	f.t.Helper()
	return f.until(j, "is "+string(state), func(j *job.Job) bool { return j.State == state })
}

func (f *fixture) finish(j *job.Job, err error) *job.Job {
	f.t.Helper()
	return f.reach(f.must(j, err), job.Succeeded)
}

func (f *fixture) tenant(name string) *catalog.Tenant {
	f.t.Helper()
	tenant, err := f.State().TenantNamed(name)
	if err != nil {
		f.t.Fatal(err)
	}
	return tenant
}

func (f *fixture) submitDDL(tenant, text string, o job.Options) (*job.Job, error) {
	return f.Member().Jobs.Submit(f.t.Context(), job.Request{
		Kind: ddl.KindName, TenantID: f.tenant(tenant).ID, Tenant: tenant, Spec: ddl.Spec{Database: "test", SQL: text}, Options: o,
	})
}

func (f *fixture) ddl(tenant string, statements ...string) {
	f.t.Helper()
	for _, text := range statements {
		f.finish(f.submitDDL(tenant, text, job.Options{}))
	}
}
