package compaction

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
)

// A Spec asks for a freeze. Its field tags are a stored format.
type Spec struct {
	Major bool `json:"major,omitempty"`
	Full  bool `json:"full,omitempty"`
	// Rotating is nil to follow enable_merge_by_turn.
	Rotating *bool `json:"rotating,omitempty"`
	// Tenants narrows a freeze of the cluster.
	Tenants []uint64 `json:"tenants,omitempty"`
	Scope

	// Parent is the cluster's job that this one is a part of, and Attempt when that started.
	Parent  string    `json:"parent,omitempty"`
	Attempt time.Time `json:"attempt,omitzero"`
	// Trigger is the parameter that started the job, and Due the daily time that it serves.
	Trigger string    `json:"trigger,omitempty"`
	Due     time.Time `json:"due,omitzero"`
}

func (s Spec) check() error {
	switch {
	case s.Major && !s.unscoped():
		return errInvalid("a major compaction covers all replicas of a tenant; only a minor freeze takes a zone, node, log stream or tablet")
	case !s.Major && (s.Full || s.Rotating != nil && *s.Rotating):
		return errInvalid("only a major compaction can be full or rotating")
	}
	return nil
}

func errInvalid(format string, args ...any) error {
	return problem.Invalid("invalid_freeze", format, args...).WithErrno(1210)
}

// tenants lists the tenants that a job covers.
func (s Spec) tenants(state *catalog.State, j *job.Job) []*catalog.Tenant {
	return slices.DeleteFunc(catalog.Tenants.List(state), func(t *catalog.Tenant) bool {
		return t.State == catalog.TenantDeleting || j.TenantID != 0 && t.ID != j.TenantID || len(s.Tenants) > 0 && !slices.Contains(s.Tenants, t.ID)
	})
}

// The steps of freezes.
const (
	stepFlush   = "flush"
	stepTenants = "compact tenants"
	stepFreeze  = "freeze"
	stepReaders = "wait for readers"
	stepMerge   = "merge"
	stepRotate  = "rotate"
	stepVerify  = "verify"
)

// freezeKind is the job.Kind of all freezes.
type freezeKind struct{ *Compactor }

func (k freezeKind) Plan(_ context.Context, state *catalog.State, j *job.Job) (job.Plan, error) {
	spec, err := job.Decode[Spec](j.Spec)
	if err == nil {
		err = spec.check()
	}
	switch {
	case err != nil:
		return job.Plan{}, err
	case !spec.Major:
		return planMinor(state, j, spec)
	case j.TenantID == 0:
		return planCluster(state, j, spec)
	}
	tenant, err := state.TenantNamed(j.Tenant)
	if err != nil {
		return job.Plan{}, err
	}
	return planMajor(state, tenant, spec)
}

// Basis is the zones that a rotating major goes through. Other steps look at the catalog as they run.
func (k freezeKind) Basis(state *catalog.State, j *job.Job) string {
	spec, _ := job.Decode[Spec](j.Spec) // Plan has decoded it
	if tenant := catalog.Tenants.Get(state, j.TenantID); tenant != nil && spec.rotates(state, tenant) {
		return fmt.Sprint(slices.Sorted(maps.Keys(tenant.Zones)))
	}
	return ""
}

func (k freezeKind) Start(tx *catalog.Tx, j *job.Job) error {
	spec, err := job.Decode[Spec](j.Spec)
	if err != nil || !spec.Major || j.TenantID == 0 {
		return err
	}
	if err := RecordOf(tx.State, j.TenantID).refusal(j.Tenant); err != nil {
		return err
	}
	edit(tx, j.TenantID, func(r *Record) {
		r.Job, r.StartedAt = j.Name(), time.Now().UTC().Truncate(time.Millisecond)
		if spec.Due.After(r.Duty) {
			r.Duty = spec.Due
		}
	})
	return nil
}

func (k freezeKind) Step(ctx context.Context, run *job.Run) error {
	spec, err := job.Decode[Spec](run.Job().Spec)
	if err != nil {
		return err
	}
	m := &major{Compactor: k.Compactor, run: run, spec: spec, tenant: run.Job().TenantID}
	switch name := run.Step().Name; name {
	case stepFlush:
		return k.flush(ctx, run, spec)
	case stepTenants:
		return k.compactTenants(ctx, run, spec)
	case stepFreeze:
		return m.freeze(ctx)
	case stepReaders:
		return m.awaitReaders(ctx)
	case stepMerge:
		_, err := m.gather(ctx, run, "")
		return err
	case stepRotate:
		return m.rotate(ctx)
	case stepVerify:
		return m.verify(ctx)
	default:
		return problem.Unavailable("this node's version of Shoal has no step %q", name)
	}
}

// Undo leaves what has been merged: the next major builds on it.
func (k freezeKind) Undo(ctx context.Context, run *job.Run) error {
	j := run.Job()
	spec, err := job.Decode[Spec](j.Spec)
	switch {
	case err != nil || !spec.Major:
		return err
	case j.TenantID == 0:
		return k.cancelParts(ctx, j)
	}
	return k.setDetour(ctx, j.TenantID, "")
}
