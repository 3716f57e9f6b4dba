// Package compaction freezes and compacts tenants, and compares their checksums. It
// is internal to Shoal.
//
// A major compaction is a job on the root's leader. It picks one timestamp, waits for
// the readers below it, and has every replica merge its delta up to it. A replica
// that is asked again only reports what it has done, so the job keeps nothing but
// the timestamp, and any step may be repeated by any leader. Checksums count as
// verified only once every replica has answered and all agree.
package compaction

import (
	"context"
	"runtime"
	"sync"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/member"
)

// The kinds of jobs.
const (
	KindFreeze  = "freeze"
	KindRebuild = "rebuild"
)

// A Compactor takes the requests that reach one node, compacts that node's replicas,
// and runs the jobs while the node leads the root.
type Compactor struct {
	m *member.Member
	// slots bounds the replicas that merge at once on this node.
	slots chan struct{}
	// merging holds the progress of those replicas, by their group.
	merging sync.Map
	// hashed holds, by group, the content whose rows a major has hashed since this process started.
	hashed sync.Map
}

// New registers the kinds of jobs, the triggers and the peer calls with a member that has not started yet.
func New(m *member.Member) *Compactor {
	c := &Compactor{m: m, slots: make(chan struct{}, max(2, runtime.GOMAXPROCS(0)/2))}
	m.Jobs.Register(KindFreeze, freezeKind{c})
	m.Jobs.Register(KindRebuild, rebuildKind{c})
	m.AddDuty(c.keepDutyTime)
	m.AddChore(c.watchUnits)
	methodFreeze.Handle(m.Peers, c.freezeUnit)
	methodMerge.Handle(m.Peers, c.mergeReplica)
	methodUnit.Handle(m.Peers, c.describeUnit)
	methodHot.Handle(m.Peers, c.hotRanges)
	methodWarm.Handle(m.Peers, c.warmReplica)
	return c
}

// lockOf names the lock under which a tenant compacts.
func lockOf(tenant string) string { return "compaction/" + tenant }

// Freeze starts a freeze of a tenant, or of all tenants if tenant is nil.
func (c *Compactor) Freeze(ctx context.Context, tenant *catalog.Tenant, spec Spec, o job.Options) (*job.Job, error) {
	return c.submit(ctx, KindFreeze, tenant, spec, o)
}

func (c *Compactor) submit(ctx context.Context, kind string, tenant *catalog.Tenant, spec any, o job.Options) (*job.Job, error) {
	req := job.Request{Kind: kind, Spec: spec, Options: o}
	if tenant != nil {
		req.TenantID, req.Tenant = tenant.ID, tenant.Name
	}
	return c.m.Jobs.Submit(ctx, req)
}

// A MergeAction changes whether a tenant's majors may run.
type MergeAction func(*Record)

// SuspendMerge stops the merging. A major that is under way keeps what it has done.
func SuspendMerge(r *Record) { r.Suspended = true }

// ResumeMerge lets it go on.
func ResumeMerge(r *Record) { r.Suspended = false }

// ClearMergeError forgets the mismatches, which lets majors start again. It repairs nothing.
func ClearMergeError(r *Record) { r.Mismatches = nil }

// Control applies an action to tenants, all at once.
func (c *Compactor) Control(ctx context.Context, action MergeAction, tenants ...*catalog.Tenant) error {
	return c.m.Catalog.Update(ctx, func(tx *catalog.Tx) error {
		for _, tenant := range tenants {
			edit(tx, tenant.ID, action)
		}
		return nil
	})
}
