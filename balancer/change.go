package balancer

import (
	"context"
	"slices"
	"time"

	"github.com/shoaldb/shoal/balancer/plan"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
)

// An aim says how much a change does beyond what the tenant's record demands.
type aim struct {
	// even moves units from full nodes to emptier ones.
	even bool
	// partitions balances them even if the log streams stay the same.
	partitions bool
}

// A change takes one tenant from where it is to a target.
type change struct {
	*target
	shift
	// from is the catalog without the change, and to is the catalog once its target is recorded.
	from, to *catalog.State
	// reseats and releads say that replicas and leaders have to move; retires, that something has to go.
	reseats, releads, retires bool
}

// planChange works out a change, and records its target in tx, which is a scratch.
func (b *Balancer) planChange(ctx context.Context, tx *catalog.Tx, wanted *catalog.Tenant, a aim) (*change, error) {
	c := &change{from: tx.Scratch().State, to: tx.State}
	var err error
	if c.target, c.strategy, err = planTarget(tx.State, wanted, a.even); err != nil {
		return nil, err
	}
	tenant, tables := wanted.ID, catalog.Tables.List(tx.State, wanted.ID)
	if tenant == 0 {
		c.strategy, c.reseats, c.releads = "", true, true
		return c, nil
	}
	c.Broadcast = slices.ContainsFunc(tables, func(t *catalog.Table) bool { return t.Layout.Def.Options.Duplicated })
	if err := c.record(tx); err != nil {
		return nil, err
	}
	c.compare()
	spreads := a.partitions || unspreadTenants.Get(tx.State, tenant) != nil
	sizes, err := b.Sizes(ctx, tenant, tables)
	if err != nil && spreads {
		return nil, err
	}
	c.layout = layoutOf(tx.State, tenant, tables, sizes)
	if spreads {
		c.moves = plan.Balance(c.layout, diskRule(tx.State, tenant))
	}
	c.before, c.after = streamsOf(c.from, tenant, true), streamsOf(c.to, tenant, false)
	return c, nil
}

// compare finds which steps the recorded target calls for.
func (c *change) compare() {
	tenant := c.Tenant.ID
	_, leaving := unitsOf(c.to, tenant)
	c.retires = len(leaving) > 0 || unspreadTenants.Get(c.to, tenant) != nil
	c.releads = c.Tenant.State == catalog.TenantCreating
	for ls := range catalog.LogStreams.All(c.to, tenant) {
		old := catalog.LogStreams.Get(c.from, tenant, ls.ID)
		c.retires = c.retires || ls.Draining
		c.reseats = c.reseats || !ls.Draining && (old == nil || !seated(ls, c.Units))
		c.releads = c.releads || old != nil && old.LeaderZone != ls.LeaderZone
	}
	// While replicas move, a unit may have to be given up that the plan has kept.
	c.retires = c.retires || c.reseats
}

// steps lists what the change has to do. owner is the tenant's id, unless the job is the tenant's own.
func (c *change) steps(owner uint64) ([]job.Step, error) {
	if err := c.allowed(c.to, c.Tenant.ID); err != nil {
		return nil, err
	}
	steps := []job.Step{{Name: stepRecord, Detail: "record the units and log streams of " + c.Tenant.Name, Args: job.Encode(args{Target: c.target})}}
	add := func(needed bool, name, detail string, weight float64) {
		if needed {
			steps = append(steps, job.Step{Name: name, Detail: detail, Weight: weight, Args: job.Encode(args{Tenant: owner})})
		}
	}
	add(c.reseats, stepReplicas, "give each log stream its replicas", 4)
	steps = append(steps, batches(owner, c.moves)...)
	add(c.retires, stepRetire, "remove any log streams and units that are no longer needed", 1)
	add(c.releads || len(steps) > 1, stepLeaders, "wait for the leaders to reach their zones", 1)
	return steps, nil
}

func (c *change) plan(summary string) (job.Plan, error) {
	steps, err := c.steps(0)
	result := c.result()
	result.Set(resultUnits, c.unitMoves())
	result.Set(resultReplicas, c.replicaMoves())
	return job.Plan{Summary: summary, Locks: []string{lockOf(c.Tenant.Name)}, Steps: steps, Result: result}, err
}

func diskRule(state *catalog.State, tenant uint64) plan.DiskRule {
	return plan.DiskRule{Threshold: catalog.BalancerDiskThreshold.Of(state, tenant), Tolerance: catalog.BalancerTolerance.Of(state, tenant)}
}

// glance bounds a look at log streams that the caller can do without.
const glance = 5 * time.Second
