package api

import (
	"context"
	"net/http"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/control"
)

// A LogStream is one Raft group of a tenant.
type LogStream struct {
	ID         uint32    `json:"id" example:"1001"`
	Kind       string    `json:"kind" enum:"user,broadcast"`
	Group      int       `json:"group" example:"1" doc:"The LS group: the log streams that share their units."`
	LeaderZone string    `json:"leader_zone" example:"z1" doc:"Where its leader belongs."`
	Tablets    int       `json:"tablets" example:"4"`
	Replicas   []Replica `json:"replicas"`
}

// A Replica is a copy of a log stream.
type Replica struct {
	Node string `json:"node" example:"n1"`
	Zone string `json:"zone" example:"z1"`
	Role string `json:"role" enum:"leader,follower,learner"`
}

// A Tablet is one partition of a table or of a global index.
type Tablet struct {
	ID           uint64  `json:"id" example:"200001"`
	Database     string  `json:"database" example:"test"`
	Table        string  `json:"table" example:"orders"`
	TableID      uint64  `json:"table_id" example:"500001"`
	Index        *string `json:"index" doc:"The global index, or null for the table's own rows."`
	Partition    *string `json:"partition" example:"p0"`
	Subpartition *string `json:"subpartition"`
	LS           uint32  `json:"ls_id" example:"1001"`
	Rows         int64   `json:"rows"`
	Bytes        int64   `json:"bytes" doc:"Its live rows and local indexes, before compression."`
	Weight       int64   `json:"weight" doc:"Its balance weight, or 0."`
}

type tenantPageInput struct {
	TenantPath
	PageParams
}

type listTabletsInput struct {
	TenantPath
	Database string `query:"database" doc:"Only this database's tablets."`
	Table    string `query:"table" doc:"Only those of tables with this name."`
	PageParams
}

func (s *server) placementRoutes() {
	register(s, operation{
		id: "listLogStreams", method: http.MethodGet, path: tenantPath + "/log-streams", tag: "Tenants", role: control.Reader,
		summary: "List a tenant's log streams", description: "Roles are as each leader reports them now.",
	}, s.listLogStreams)
	register(s, operation{
		id: "listTablets", method: http.MethodGet, path: tenantPath + "/tablets", tag: "Tenants", role: control.Reader,
		summary: "List a tenant's tablets", description: "Rows and bytes are measured at the leaders.",
	}, s.listTablets)
}

func (s *server) listLogStreams(ctx context.Context, in *tenantPageInput) (*listOutput[LogStream], error) {
	state, tenant, err := s.tenant(in.TenantPath)
	if err != nil {
		return nil, err
	}
	streams, next, err := cut(in.PageParams, catalog.LogStreams.List(state, tenant.ID), func(ls *catalog.LogStream) string { return numberKey(ls.ID) })
	if err != nil {
		return nil, err
	}
	tablets, replicas := map[uint32]int{}, s.Control.Replicas(ctx, state, streams)
	for table := range catalog.Tables.All(state, tenant.ID) {
		for _, t := range table.Layout.Tablets {
			tablets[t.LS]++
		}
	}
	return &listOutput[LogStream]{List[LogStream]{mapped(streams, func(ls *catalog.LogStream) LogStream {
		shape := LogStream{ID: ls.ID, Kind: "user", Group: ls.Group, LeaderZone: ls.LeaderZone, Tablets: tablets[ls.ID]}
		if ls.Broadcast {
			shape.Kind = "broadcast"
		}
		shape.Replicas = mapped(replicas[ls.ID], func(r control.Replica) Replica { return Replica{r.Node.Name, r.Node.Zone, r.Role} })
		return shape
	}), next}}, nil
}

func (s *server) listTablets(ctx context.Context, in *listTabletsInput) (*listOutput[Tablet], error) {
	state, tenant, err := s.tenant(in.TenantPath)
	if err != nil {
		return nil, err
	}
	fits := func(filter, name string) bool { return filter == "" || catalog.Fold(filter) == catalog.Fold(name) }
	var all []control.Tablet
	for table := range catalog.Tables.All(state, tenant.ID) {
		if fits(in.Database, table.Database) && fits(in.Table, table.Name()) {
			all = append(all, control.TabletsOf(table)...)
		}
	}
	tablets, next, err := cut(in.PageParams, all, func(t control.Tablet) string { return numberKey(t.ID) })
	if err != nil {
		return nil, err
	}
	sizes, err := s.Control.Router.TabletSizes(ctx, tenant.ID, mapped(tablets, func(t control.Tablet) catalog.Tablet { return t.Tablet }))
	return &listOutput[Tablet]{List[Tablet]{mapped(tablets, func(t control.Tablet) Tablet {
		return Tablet{
			ID: t.ID, Database: t.Table.Database, Table: t.Table.Name(), TableID: t.Table.ID, Index: orNull(t.IndexName),
			Partition: orNull(t.Leaf.Partition), Subpartition: orNull(t.Leaf.Subpartition), LS: t.LS,
			Rows: sizes[t.ID].Rows, Bytes: sizes[t.ID].Bytes, Weight: t.Weight(),
		}
	}), next}}, err
}
