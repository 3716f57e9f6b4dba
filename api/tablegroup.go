package api

import (
	"context"
	"net/http"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/control"
	"github.com/shoaldb/shoal/internal/problem"
)

// A TableGroup keeps partitions of several tables on the same log streams.
type TableGroup struct {
	Name     string   `json:"name" example:"orders_by_customer"`
	Sharding string   `json:"sharding" enum:"NONE,PARTITION,ADAPTIVE"`
	Weight   int64    `json:"weight" doc:"The balance weight of a NONE group, or 0."`
	Tables   []string `json:"tables" doc:"Its members as database.table, oldest first. A table joins by its option table_group."`
}

// A TableGroupSpec holds the options of a table group. One that is left out keeps its value.
type TableGroupSpec struct {
	control.TableGroupSpec
	// These come back from a client that puts what it has read.
	Name   *string  `json:"name,omitempty" readOnly:"true"`
	Tables []string `json:"tables,omitempty" readOnly:"true"`
}

func tableGroupOf(g *catalog.TableGroup, members map[string][]*catalog.Table) TableGroup {
	return TableGroup{g.Name, g.Sharding, g.Weight, mapped(members[catalog.Fold(g.Name)], (*catalog.Table).FullName)}
}

// TableGroupPath names a table group.
type TableGroupPath struct {
	TenantPath
	Group string `path:"group" example:"orders_by_customer" doc:"The table group's name."`
}

const tableGroupPath = tenantPath + "/table-groups/{group}"

func (p TableGroupPath) find(state *catalog.State) (*catalog.TableGroup, error) {
	tenant, err := control.ReadyTenant(state, p.Tenant)
	if err != nil {
		return nil, err
	}
	return state.TableGroupNamed(tenant.ID, p.Group)
}

func (p TableGroupPath) etag(state *catalog.State) string {
	if g, err := p.find(state); err == nil {
		return etagOf(g)
	}
	return ""
}

type putTableGroupInput struct {
	TableGroupPath
	Conditions
	Body *TableGroupSpec
}

type deleteTableGroupInput struct {
	TableGroupPath
	Conditions
}

func (s *server) tableGroupRoutes() {
	register(s, operation{
		id: "listTableGroups", method: http.MethodGet, path: tenantPath + "/table-groups", tag: "Balancing", role: control.Reader,
		summary: "List table groups",
	}, func(_ context.Context, in *tenantPageInput) (*listOutput[TableGroup], error) {
		state, tenant, err := s.tenant(in.TenantPath)
		if err != nil {
			return nil, err
		}
		members := control.GroupMembers(state, tenant.ID)
		return page(in.PageParams, catalog.TableGroups.List(state, tenant.ID),
			func(g *catalog.TableGroup) string { return catalog.Fold(g.Name) },
			func(g *catalog.TableGroup) TableGroup { return tableGroupOf(g, members) })
	})
	register(s, operation{
		id: "getTableGroup", method: http.MethodGet, path: tableGroupPath, tag: "Balancing", role: control.Reader, summary: "Read a table group",
	}, s.getTableGroup)
	register(s, operation{
		id: "putTableGroup", method: http.MethodPut, path: tableGroupPath, tag: "Balancing", role: control.Admin,
		summary: "Create or change a table group", description: "Its members' tablets follow when the tenant is next balanced.",
	}, s.putTableGroup)
	register(s, operation{
		id: "deleteTableGroup", method: http.MethodDelete, path: tableGroupPath, tag: "Balancing", role: control.Admin,
		summary: "Delete a table group", description: "Refused while a table is in it, or a database has it as its default.",
	}, func(ctx context.Context, in *deleteTableGroupInput) (*struct{}, error) {
		_, tenant, err := s.tenant(in.TenantPath)
		if err != nil {
			return nil, err
		}
		o := control.JobOptions(ctx)
		o.Precondition = in.precondition(in.etag)
		return nil, s.Control.DropTableGroup(ctx, tenant, in.Group, o)
	})
}

func (s *server) getTableGroup(_ context.Context, in *TableGroupPath) (*resource[TableGroup], error) {
	state := s.Control.Catalog.State()
	g, err := in.find(state)
	if err != nil {
		return nil, err
	}
	return &resource[TableGroup]{in.etag(state), tableGroupOf(g, control.GroupMembers(state, g.Tenant))}, nil
}

func (s *server) putTableGroup(ctx context.Context, in *putTableGroupInput) (*resource[TableGroup], error) {
	_, tenant, err := s.tenant(in.TenantPath)
	if err != nil {
		return nil, err
	}
	var spec control.TableGroupSpec
	if in.Body != nil {
		if spec = in.Body.TableGroupSpec; in.Body.Name != nil && catalog.Fold(*in.Body.Name) != catalog.Fold(in.Group) {
			return nil, problem.Invalid("invalid_request", "name: a table group cannot be renamed")
		}
	}
	if err := s.Control.PutTableGroup(ctx, tenant, in.Group, spec, in.precondition(in.etag)); err != nil {
		return nil, err
	}
	return s.getTableGroup(ctx, &in.TableGroupPath)
}
