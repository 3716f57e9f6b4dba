// Package balancer creates, scales and balances tenants, and drains nodes. It is
// internal to Shoal.
//
// Package plan decides; this package turns the catalog into its input, and its output
// into jobs. All of them bring tenants to a target in the same steps. The change that
// starts a job records the wanted units and log streams. Then replicas move, tablets
// move in batches, what is no longer needed goes, and leaders settle. A tenant serves
// requests at every point between, so a job may stop anywhere and a later one finish.
package balancer

import (
	"context"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/member"
)

// The kinds of jobs.
const (
	KindTenant   = "tenant"
	KindBalance  = "balance"
	KindTransfer = "transfer"
	KindDrain    = "drain"
)

// A Balancer takes the requests that reach one node, and runs their jobs while that node leads the root.
type Balancer struct{ m *member.Member }

// New registers the kinds of jobs and the root's duties with a member that has not started yet.
func New(m *member.Member) *Balancer {
	b := &Balancer{m}
	m.Jobs.Register(KindTenant, tenantKind{mover{b}})
	m.Jobs.Register(KindBalance, balanceKind{mover{b}})
	m.Jobs.Register(KindTransfer, transferKind{mover{b}})
	m.Jobs.Register(KindDrain, drainKind{mover{b}})
	m.AddDuty(b.watch)
	methodMembers.Handle(m.Peers, b.reconfigure)
	return b
}

// lockOf names the lock under which a tenant's units, log streams and tablets move.
func lockOf(tenant string) string { return "placement/" + tenant }

func (b *Balancer) submit(ctx context.Context, kind string, tenant *catalog.Tenant, spec any, o job.Options) (*job.Job, error) {
	return b.m.Jobs.Submit(ctx, job.Request{Kind: kind, TenantID: tenant.ID, Tenant: tenant.Name, Spec: spec, Options: o})
}
