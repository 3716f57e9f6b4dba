package api

import (
	"context"
	"maps"
	"net/http"
	"slices"
	"time"

	"github.com/shoaldb/shoal/balancer"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/control"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
)

// A TenantSpec is the wanted shape of a tenant. A field that is left out keeps its value.
type TenantSpec struct {
	Zones       map[string]int   `json:"zones,omitempty" doc:"The number of units in each zone. At creation, one in each of up to three zones."`
	PrimaryZone *string          `json:"primary_zone,omitempty" minLength:"1" example:"z1,z2;z3" doc:"Where leaders live: commas join equals, a semicolon starts a lower tier, RANDOM is all zones."`
	Memory      *string          `json:"memory,omitempty" minLength:"1" example:"1GiB" doc:"Each unit's memory: at least 64MiB, and 512MiB at creation."`
	Parameters  ParameterChanges `json:"parameters,omitempty" doc:"Parameters that differ from the cluster's. Those left out keep their values."`
	// These come back from a client that puts what it has read.
	ID        *uint64    `json:"id,omitempty" readOnly:"true"`
	Name      *string    `json:"name,omitempty" readOnly:"true"`
	State     *string    `json:"state,omitempty" readOnly:"true"`
	Units     []Unit     `json:"units,omitempty" readOnly:"true"`
	CreatedAt *time.Time `json:"created_at,omitempty" readOnly:"true"`
}

// A Tenant is an isolated set of databases, with its own units and log streams.
type Tenant struct {
	ID          uint64            `json:"id" example:"1001"`
	Name        string            `json:"name" example:"shop"`
	State       string            `json:"state" enum:"creating,ready,deleting"`
	Zones       map[string]int    `json:"zones"`
	PrimaryZone string            `json:"primary_zone" example:"RANDOM"`
	Memory      string            `json:"memory" example:"512MiB"`
	Parameters  map[string]string `json:"parameters" doc:"Those that the tenant sets itself."`
	Units       []Unit            `json:"units"`
	CreatedAt   time.Time         `json:"created_at"`
}

// A Unit is a tenant's share of a node.
type Unit struct {
	Node  string `json:"node" example:"n1"`
	Zone  string `json:"zone" example:"z1"`
	Group int    `json:"group" example:"1" doc:"Units of one group hold the same log streams."`
}

func tenantOf(state *catalog.State, t *catalog.Tenant) Tenant {
	shape := Tenant{
		ID: t.ID, Name: t.Name, State: t.State, Zones: t.Zones, PrimaryZone: t.PrimaryZone, Memory: t.Memory,
		Parameters: map[string]string{}, CreatedAt: t.CreatedAt,
		Units: mapped(catalog.Units.List(state, t.ID), func(u *catalog.Unit) Unit { return Unit{state.NodeName(u.Node), u.Zone, u.Group} }),
	}
	maps.Copy(shape.Parameters, t.Parameters)
	return shape
}

// TenantPath names a tenant.
type TenantPath struct {
	Tenant string `path:"tenant" example:"shop" doc:"The tenant's name."`
}

const tenantPath = "/v1/tenants/{tenant}"

// tenant finds the tenant in a path, in the catalog that the request has synced.
func (s *server) tenant(p TenantPath) (*catalog.State, *catalog.Tenant, error) {
	state := s.Control.Catalog.State()
	tenant, err := control.ReadyTenant(state, p.Tenant)
	return state, tenant, err
}

// startIn answers a request that starts a job in a tenant.
func (s *server) startIn(ctx context.Context, path TenantPath, p JobParams, submit func(*catalog.Tenant, job.Options) (*job.Job, error)) (*jobOutput, error) {
	_, tenant, err := s.tenant(path)
	if err != nil {
		return nil, err
	}
	return s.start(ctx, p, func(o job.Options) (*job.Job, error) { return submit(tenant, o) })
}

func (p TenantPath) etag(state *catalog.State) string {
	t, err := state.TenantNamed(p.Tenant)
	if err != nil {
		return ""
	}
	return etagOf(t.ID, t.Zones, t.PrimaryZone, t.Memory, t.Parameters)
}

// DataLossParams allow a request to delete data.
type DataLossParams struct {
	AllowDataLoss bool `query:"allow_data_loss" doc:"Go ahead even if tables or columns are lost."`
}

type putTenantInput struct {
	TenantPath
	JobParams
	Conditions
	Body TenantSpec
}

type deleteTenantInput struct {
	TenantPath
	JobParams
	Conditions
	DataLossParams
}

func (s *server) tenantRoutes() {
	register(s, operation{
		id: "listTenants", method: http.MethodGet, path: "/v1/tenants", tag: "Tenants", role: control.Reader, scope: anywhere,
		summary: "List tenants",
	}, func(ctx context.Context, in *PageParams) (*listOutput[Tenant], error) {
		state := s.Control.Catalog.State()
		tenants := slices.DeleteFunc(catalog.Tenants.List(state), func(t *catalog.Tenant) bool { return !control.PrincipalOf(ctx).Sees(t.ID) })
		return page(*in, tenants, func(t *catalog.Tenant) string { return t.Name }, func(t *catalog.Tenant) Tenant { return tenantOf(state, t) })
	})
	register(s, operation{
		id: "getTenant", method: http.MethodGet, path: tenantPath, tag: "Tenants", role: control.Reader, summary: "Read a tenant",
	}, func(_ context.Context, in *TenantPath) (*resource[Tenant], error) {
		state := s.Control.Catalog.State()
		tenant, err := state.TenantNamed(in.Tenant)
		if err != nil {
			return nil, err
		}
		return &resource[Tenant]{in.etag(state), tenantOf(state, tenant)}, nil
	})
	register(s, operation{
		id: "putTenant", method: http.MethodPut, path: tenantPath, tag: "Tenants", role: control.Admin, scope: inCluster,
		summary: "Create or scale a tenant", description: "The job brings units, log streams, tablets and leaders in line, while writes go on.",
	}, s.putTenant)
	register(s, operation{
		id: "deleteTenant", method: http.MethodDelete, path: tenantPath, tag: "Tenants", role: control.Admin, scope: inCluster,
		summary: "Delete a tenant", description: "One that holds tables needs allow_data_loss.",
	}, func(ctx context.Context, in *deleteTenantInput) (*jobOutput, error) {
		return s.start(ctx, in.JobParams, func(o job.Options) (*job.Job, error) {
			o.Precondition = in.precondition(in.etag)
			return s.Control.Balancer.DeleteTenant(ctx, in.Tenant, in.AllowDataLoss, o)
		})
	})
}

func (s *server) putTenant(ctx context.Context, in *putTenantInput) (*jobOutput, error) {
	body := in.Body
	if body.Name != nil && *body.Name != in.Tenant {
		return nil, problem.Invalid("invalid_request", "name: a tenant cannot be renamed")
	} else if body.Zones != nil && len(body.Zones) == 0 {
		return nil, problem.Invalid("invalid_request", "zones: a tenant needs at least one zone; leave the field out to keep those that it has")
	}
	spec := balancer.TenantSpec{Zones: body.Zones, Parameters: body.Parameters.text()}
	if body.PrimaryZone != nil {
		spec.PrimaryZone = *body.PrimaryZone
	}
	if body.Memory != nil {
		spec.Memory = *body.Memory
	}
	return s.start(ctx, in.JobParams, func(o job.Options) (*job.Job, error) {
		o.Precondition = in.precondition(in.etag)
		return s.Control.Balancer.PutTenant(ctx, in.Tenant, spec, o)
	})
}
