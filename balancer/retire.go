package balancer

import (
	"context"
	"slices"

	"github.com/shoaldb/shoal/balancer/plan"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/shadow"
)

// stragglers returns the moves off draining streams that the plan could not know of: DDL
// that was under way may have put tablets there. blocker names such DDL that has yet to end.
func stragglers(state *catalog.State, j *job.Job, tenant uint64) (moves []plan.Move, blocker string) {
	tables := catalog.Tables.List(state, tenant)
	for _, table := range tables {
		if slices.ContainsFunc(table.Targets(), func(p catalog.Place) bool { return catalog.LogStreams.Get(state, tenant, p.LS).Draining }) {
			return nil, shadow.Busy(table, j)
		}
	}
	return plan.Evacuate(layoutOf(state, tenant, tables, nil)), ""
}

// retire removes a tenant's draining log streams once nothing needs them, and then the units that leave.
func (b *Balancer) retire(ctx context.Context, run *job.Run, tenant uint64) error {
	var emptied bool
	err := run.Wait(ctx, func() (string, error) {
		state := b.m.Catalog.State()
		if catalog.Tenants.Get(state, tenant) == nil {
			return "", problem.NotFound("tenant_not_found", "the tenant has been deleted")
		}
		moves, blocker := stragglers(state, run.Job(), tenant)
		if emptied = len(moves) == 0; blocker != "" || !emptied {
			return blocker, nil
		}
		for ls := range catalog.LogStreams.All(state, tenant) {
			if !ls.Draining {
				continue
			} else if blocker, err := b.m.Copier.Lingering(ctx, tenant, ls.ID); blocker != "" || err != nil {
				return blocker, err
			}
		}
		return "", nil
	})
	if err != nil {
		return err
	}
	// Nothing is placed on a draining stream, so one that was empty stays so.
	return run.Commit(ctx, func(tx *catalog.Tx, j *job.Job) error {
		if emptied {
			discard(tx, tenant)
		} else if catalog.Tenants.Get(tx.State, tenant) != nil {
			moves, _ := stragglers(tx.State, j, tenant)
			j.Steps = slices.Insert(j.Steps, j.Current()+1, append(batches(tenant, moves), run.Step())...)
		}
		return nil
	})
}

func discard(tx *catalog.Tx, tenant uint64) {
	used := map[uint64]bool{}
	for _, ls := range catalog.LogStreams.List(tx.State, tenant) {
		if ls.Draining {
			catalog.LogStreams.Delete(tx, ls)
			continue
		}
		for _, r := range ls.Replicas {
			used[r.Node()] = true
		}
	}
	for _, u := range catalog.Units.List(tx.State, tenant) {
		if u.Leaving && !used[u.Node] {
			catalog.Units.Delete(tx, u)
		}
	}
	unspreadTenants.Delete(tx, &unspread{tenant})
}
