package balancer

import (
	"context"
	"slices"
	"time"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
)

const (
	watchEvery = 500 * time.Millisecond
	// refusedPause follows an automatic job that could not be planned.
	refusedPause = 10 * time.Second
	// actor is who asks for automatic jobs.
	actor = "balancer"
)

// A dailyRun holds the latest scheduled time for which a tenant has been balanced.
type dailyRun struct {
	Tenant uint64    `json:"tenant"`
	At     time.Time `json:"at"`
}

var dailyRuns = catalog.NewTenantKind("daily_balance", func(d *dailyRun) []any { return []any{d.Tenant} })

func lastDaily(state *catalog.State, tenant uint64) time.Time {
	if run := dailyRuns.Get(state, tenant); run != nil {
		return run.At
	}
	return catalog.Tenants.Get(state, tenant).CreatedAt
}

// watch starts the jobs that nobody asks for. It is a duty of the root's leader.
func (b *Balancer) watch(ctx context.Context) {
	refused := map[uint64]time.Time{}
	for range catalog.Ticks(ctx, watchEvery) {
		b.forgetLost(ctx)
		for _, t := range catalog.Tenants.List(b.m.Catalog.State()) {
			// Each tenant is judged by what the jobs of those before it have recorded.
			req, due := automatic(b.m.Catalog.State(), t.ID, time.Now())
			if !due || time.Since(refused[t.ID]) < refusedPause {
				continue
			}
			if _, err := b.submit(ctx, KindBalance, t, req, job.Options{Actor: actor}); err != nil {
				refused[t.ID] = time.Now()
			}
		}
	}
}

// automatic returns the job that is due for a tenant: the daily one, or one that moves
// its units off a node that is gone or full.
func automatic(state *catalog.State, id uint64, now time.Time) (req balanceRequest, due bool) {
	tenant := catalog.Tenants.Get(state, id)
	if tenant == nil || tenant.State != catalog.TenantReady || !catalog.EnableRebalance.Of(state, id) || holder(state, tenant) != nil {
		return req, false
	}
	daily := catalog.PartitionBalanceTime.Of(state, id)
	if at := daily.Last(now); daily.Enabled && at.After(lastDaily(state, id)) && catalog.EnableTransfer.Of(state, id) {
		req.Daily = at
	} else {
		present, _ := unitsOf(state, id)
		if units, err := planUnits(state, tenant, true); err != nil || slices.Equal(units, present) {
			return req, false
		}
		req.UnitsOnly = true
	}
	return req, crippled(state, id) == nil
}

// crippled returns a log stream of a tenant that can change nothing, because too few of its voters are up.
func crippled(state *catalog.State, tenant uint64) *catalog.LogStream {
	for ls := range catalog.LogStreams.All(state, tenant) {
		if voters, _ := ls.Members(); 2*len(state.Leaders(ls)) <= len(voters) {
			return ls
		}
	}
	return nil
}

// holder returns the job that has, or is next to have, a tenant's placement to itself.
func holder(state *catalog.State, tenant *catalog.Tenant) *job.Job {
	for _, j := range job.Unfinished(state) {
		if j.State != job.Planned && slices.Contains(j.Locks, lockOf(tenant.Name)) {
			return j
		}
	}
	return nil
}

// forgetLost removes the nodes that others have replaced, once they hold nothing.
func (b *Balancer) forgetLost(ctx context.Context) {
	state, voters := b.m.Catalog.State(), b.m.Catalog.Group().Status().Voters
	for node := range catalog.Nodes.All(state) {
		if node.Lost && len(tenantsOn(state, node.ID)) == 0 && !slices.Contains(voters, catalog.RootReplica(node.ID)) {
			_ = b.m.Catalog.Update(ctx, func(tx *catalog.Tx) error { // the next round tries again
				catalog.Nodes.Delete(tx, node)
				return nil
			})
		}
	}
}
