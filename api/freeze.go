package api

import (
	"context"
	"net/http"

	"github.com/shoaldb/shoal/compaction"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/control"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
)

// A FreezeSpec asks for a minor freeze or a major compaction.
type FreezeSpec struct {
	Type     string  `json:"type" enum:"minor,major" example:"major"`
	Mode     string  `json:"mode,omitempty" enum:"incremental,full" doc:"Of a major: incremental, the default, or full, which rewrites and rehashes everything."`
	Rotating *bool   `json:"rotating,omitempty" doc:"Of a major: compact zone by zone, with the leaders elsewhere. By default, enable_merge_by_turn."`
	Zone     *string `json:"zone,omitempty" doc:"Of a minor: only the units in this zone."`
	Node     *string `json:"node,omitempty" doc:"Of a minor: only the units on this node."`
	LS       *uint64 `json:"ls_id,omitempty" doc:"Of a minor: only the units that hold this log stream."`
	TabletID *uint64 `json:"tablet_id,omitempty" doc:"Of a minor: only the units that hold this tablet."`
}

func listOf[T any](value *T) []T {
	if value == nil {
		return nil
	}
	return []T{*value}
}

func (s *server) freeze(ctx context.Context, tenant *catalog.Tenant, f FreezeSpec, o job.Options) (*job.Job, error) {
	if f.Type != "major" && f.Mode != "" {
		return nil, problem.Invalid("invalid_freeze", "mode: only a major compaction has one")
	}
	return s.Control.Compactor.Freeze(ctx, tenant, compaction.Spec{
		Major: f.Type == "major", Full: f.Mode == "full", Rotating: f.Rotating,
		Scope: compaction.Scope{Zones: listOf(f.Zone), Nodes: listOf(f.Node), LogStreams: listOf(f.LS), Tablets: listOf(f.TabletID)},
	}, o)
}

type freezeClusterInput struct {
	JobParams
	Body FreezeSpec
}

type freezeTenantInput struct {
	TenantPath
	JobParams
	Body FreezeSpec
}

const compactionTag = "Compaction"

func (s *server) freezeRoutes() {
	register(s, operation{
		id: "freezeCluster", method: http.MethodPost, path: "/v1/freezes", tag: compactionTag, role: control.Admin, scope: inCluster,
		summary: "Freeze all tenants", description: "A major starts one job for each tenant, and ends when they have.",
	}, func(ctx context.Context, in *freezeClusterInput) (*jobOutput, error) {
		return s.start(ctx, in.JobParams, func(o job.Options) (*job.Job, error) { return s.freeze(ctx, nil, in.Body, o) })
	})
	register(s, operation{
		id: "freezeTenant", method: http.MethodPost, path: tenantPath + "/freezes", tag: compactionTag, role: control.Admin,
		summary:     "Freeze a tenant",
		description: "A minor freeze writes memtables out. A major merges all replicas at one snapshot, and compares their checksums.",
	}, func(ctx context.Context, in *freezeTenantInput) (*jobOutput, error) {
		return s.startIn(ctx, in.TenantPath, in.JobParams, func(tenant *catalog.Tenant, o job.Options) (*job.Job, error) {
			return s.freeze(ctx, tenant, in.Body, o)
		})
	})
	s.compactionRoutes()
}
