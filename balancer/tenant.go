package balancer

import (
	"context"
	"fmt"
	"maps"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
)

// A tenantRequest is the spec of a tenant job. Its field tags are a stored format.
type tenantRequest struct {
	TenantSpec
	Delete        bool `json:"delete,omitempty"`
	AllowDataLoss bool `json:"allow_data_loss,omitempty"`
}

// PutTenant creates or scales a tenant. It is safe to repeat, and finishes what a
// cancelled job has left. The job ends once members and leaders are in place.
func (b *Balancer) PutTenant(ctx context.Context, name string, spec TenantSpec, o job.Options) (*job.Job, error) {
	state, err := b.m.Catalog.Sync(ctx)
	if err != nil {
		return nil, err
	}
	req := job.Request{Kind: KindTenant, Tenant: name, Spec: tenantRequest{TenantSpec: spec}, Options: o}
	// Without a tenant, a job that is under way may be for one that has just been deleted.
	if tenant, err := state.TenantNamed(name); err == nil {
		req.TenantID, req.Join = tenant.ID, true
	}
	return b.m.Jobs.Submit(ctx, req)
}

// DeleteTenant removes a tenant in one change, and waits for no other job: those fail.
func (b *Balancer) DeleteTenant(ctx context.Context, name string, allowDataLoss bool, o job.Options) (*job.Job, error) {
	state, err := b.m.Catalog.Sync(ctx)
	if err != nil {
		return nil, err
	}
	tenant, err := state.TenantNamed(name)
	if err != nil {
		return nil, err
	}
	return b.submit(ctx, KindTenant, tenant, tenantRequest{Delete: true, AllowDataLoss: allowDataLoss}, o)
}

type tenantKind struct{ mover }

func (k tenantKind) Plan(ctx context.Context, state *catalog.State, j *job.Job) (job.Plan, error) {
	req, err := job.Decode[tenantRequest](j.Spec)
	if err != nil {
		return job.Plan{}, err
	}
	if req.Delete {
		return job.Plan{
			Summary: "delete tenant " + j.Tenant,
			Steps:   []job.Step{{Name: stepDelete, Detail: "remove the tenant with its units and data", Swap: true}},
		}, deleteTenant(state.Scratch(), j)
	}
	wanted, err := req.wanted(state, j.Tenant)
	if err != nil {
		return job.Plan{}, err
	}
	verb, aim := "create", aim{}
	if old := catalog.Tenants.Get(state, wanted.ID); old != nil {
		verb, aim.even = "change", !maps.Equal(old.Zones, wanted.Zones)
	}
	c, err := k.planChange(ctx, state.Scratch(), wanted, aim)
	if err != nil {
		return job.Plan{}, err
	}
	return c.plan(fmt.Sprintf("%s tenant %s", verb, j.Tenant))
}

// Start lets a deletion end in the change that records it.
func (k tenantKind) Start(tx *catalog.Tx, j *job.Job) error {
	if len(j.Steps) == 0 || j.Steps[0].Name != stepDelete {
		return k.mover.Start(tx, j)
	} else if j.Hold {
		return nil
	}
	j.Steps[0].Done = true
	return deleteTenant(tx, j)
}

func (k tenantKind) Basis(state *catalog.State, j *job.Job) string {
	if len(j.Steps) > 0 && j.Steps[0].Name == stepDelete {
		return "" // deleteTenant checks all that matters
	}
	return k.mover.Basis(state, j)
}

func deleteTenant(tx *catalog.Tx, j *job.Job) error {
	req, err := job.Decode[tenantRequest](j.Spec)
	if err != nil {
		return err
	}
	tenant, err := tenantOf(tx.State, j)
	if err != nil {
		return err
	}
	if tables := catalog.Tables.List(tx.State, tenant.ID); len(tables) > 0 && !req.AllowDataLoss {
		return problem.Conflict("data_loss", "tenant %s holds tables (%d, such as %s); pass allow_data_loss=true to delete them with it",
			tenant.Name, len(tables), tables[0].FullName())
	}
	tx.RemoveTenant(tenant)
	return nil
}

func tenantOf(state *catalog.State, j *job.Job) (*catalog.Tenant, error) {
	if tenant := catalog.Tenants.Get(state, j.TenantID); tenant != nil {
		return tenant, nil
	}
	return nil, problem.NotFound("tenant_not_found", "tenant %q has been deleted", j.Tenant)
}
