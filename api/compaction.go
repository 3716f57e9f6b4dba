package api

import (
	"context"
	"net/http"

	"github.com/shoaldb/shoal/compaction"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/control"
	"github.com/shoaldb/shoal/internal/job"
)

type compactionOutput struct{ Body *compaction.Compaction }

type rebuildInput struct {
	TenantPath
	JobParams
	Body *compaction.RebuildSpec
}

const compactionPath = tenantPath + "/compaction"

func (s *server) compactionRoutes() {
	register(s, operation{
		id: "getCompaction", method: http.MethodGet, path: compactionPath, tag: compactionTag, role: control.Reader,
		summary: "Read the state of compaction", description: "With each replica's progress and checksum, and each unit's memtable and files.",
	}, func(ctx context.Context, in *TenantPath) (*compactionOutput, error) {
		_, tenant, err := s.tenant(*in)
		if err != nil {
			return nil, err
		}
		return &compactionOutput{s.Control.Compactor.Status(ctx, tenant.ID)}, nil
	})
	s.mergeRoute("suspendCompaction", "suspend", compaction.SuspendMerge, "Suspend major compactions", "One that is under way keeps what it has merged, and waits.")
	s.mergeRoute("resumeCompaction", "resume", compaction.ResumeMerge, "Resume major compactions", "")
	s.mergeRoute("clearCompactionError", "clear-error", compaction.ClearMergeError, "Forget checksum mismatches", "Majors can run again. Nothing is repaired.")
	register(s, operation{
		id: "rebuildReplicas", method: http.MethodPost, path: compactionPath + "/rebuild", tag: compactionTag, role: control.Admin,
		summary:     "Rebuild the replicas in the minority",
		description: "Erases the replicas that the latest major blamed, copies them from the others, and forgets their mismatches.",
	}, func(ctx context.Context, in *rebuildInput) (*jobOutput, error) {
		return s.startIn(ctx, in.TenantPath, in.JobParams, func(tenant *catalog.Tenant, o job.Options) (*job.Job, error) {
			if in.Body == nil {
				in.Body = &compaction.RebuildSpec{}
			}
			return s.Control.Compactor.Rebuild(ctx, tenant, *in.Body, o)
		})
	})
}

func (s *server) mergeRoute(id, name string, action compaction.MergeAction, summary, description string) {
	register(s, operation{
		id: id, method: http.MethodPost, path: compactionPath + "/" + name, tag: compactionTag, role: control.Admin, summary: summary, description: description,
	}, func(ctx context.Context, in *TenantPath) (*compactionOutput, error) {
		_, tenant, err := s.tenant(*in)
		if err == nil {
			err = s.Control.Compactor.Control(ctx, action, tenant)
		}
		if err != nil {
			return nil, err
		}
		return &compactionOutput{s.Control.Compactor.Status(ctx, tenant.ID)}, nil
	})
}
