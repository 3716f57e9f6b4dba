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
	"github.com/shoaldb/shoal/internal/store"
	"github.com/shoaldb/shoal/internal/txn"
)

// mergeWeight is the share of a major's progress that merging has, against 1 for each other step.
const mergeWeight = 30

func (s Spec) rotates(state *catalog.State, tenant *catalog.Tenant) bool {
	wanted := catalog.EnableMergeByTurn.Of(state, tenant.ID)
	if s.Rotating != nil {
		wanted = *s.Rotating
	}
	return s.Major && wanted && len(tenant.Zones) > 1
}

func (s Spec) mode() string {
	if s.Full {
		return "full"
	}
	return "incremental"
}

func planMajor(state *catalog.State, tenant *catalog.Tenant, spec Spec) (job.Plan, error) {
	if err := RecordOf(state, tenant.ID).refusal(tenant.Name); err != nil {
		return job.Plan{}, err
	}
	rotates := spec.rotates(state, tenant)
	if spec.Rotating != nil && *spec.Rotating && !rotates && spec.Parent == "" {
		return job.Plan{}, errInvalid("tenant %q has one zone, so its leaders have nowhere to go while it compacts", tenant.Name)
	}
	plan := job.Plan{
		Summary: spec.mode() + " major compaction", Locks: []string{lockOf(tenant.Name)},
		Steps: []job.Step{{Name: stepFreeze}, {Name: stepReaders}},
	}
	if rotates {
		plan.Summary = "rotating " + plan.Summary
		for _, zone := range slices.Sorted(maps.Keys(tenant.Zones)) {
			plan.Steps = append(plan.Steps, job.Step{
				Name: stepRotate, Detail: "zone " + zone, Args: job.Encode(zone), Weight: mergeWeight / float64(len(tenant.Zones)),
			})
		}
	} else {
		plan.Steps = append(plan.Steps, job.Step{Name: stepMerge, Weight: mergeWeight})
	}
	plan.Steps = append(plan.Steps, job.Step{Name: stepVerify})
	if spec.Trigger != "" {
		plan.Summary += ", started by " + spec.Trigger
	}
	plan.Result = spec.result()
	plan.Result.Set("rotating", rotates)
	return plan, nil
}

// result is that of a major which has not been verified yet.
func (s Spec) result() (result job.Result) {
	result.Set("type", "major")
	result.Set("mode", s.mode())
	result.Set("checksum", Unverified)
	return result
}

// A major is one step of a tenant's major compaction.
type major struct {
	*Compactor
	run    *job.Run
	spec   Spec
	tenant uint64
}

// at is the major's timestamp. The job's lock keeps others from changing it.
func (m *major) at() store.Timestamp { return RecordOf(m.m.Catalog.State(), m.tenant).Frozen }

// halted says why no replica may merge now, or returns "".
func (m *major) halted(state *catalog.State) string {
	if RecordOf(state, m.tenant).Suspended {
		return "merges of the tenant are suspended; resume them"
	}
	if parent, err := job.Get(state, m.spec.Parent); err == nil && (parent.State == job.Paused || parent.State == job.Cancelling) {
		return fmt.Sprintf("job %d of the cluster is %s", parent.ID, parent.State)
	}
	return ""
}

func (m *major) awaitResumption(ctx context.Context) error {
	return m.run.Wait(ctx, func() (string, error) { return m.halted(m.m.Catalog.State()), nil })
}

// freeze picks the timestamp.
func (m *major) freeze(ctx context.Context) error {
	if err := m.awaitResumption(ctx); err != nil {
		return err
	}
	at, err := m.m.Catalog.Now(ctx)
	if err != nil {
		return err
	}
	m.run.Report(1, fmt.Sprint("at ", at))
	m.run.SetResult("frozen_scn", at)
	return m.run.Commit(ctx, func(tx *catalog.Tx, _ *job.Job) error {
		var streams []uint32
		for ls := range catalog.LogStreams.All(tx.State, m.tenant) {
			streams = append(streams, ls.ID)
		}
		edit(tx, m.tenant, func(r *Record) { r.Frozen, r.Streams, r.Checksum = at, streams, Unverified })
		return nil
	})
}

// awaitReaders waits for the snapshots whose versions the major will drop.
func (m *major) awaitReaders(ctx context.Context) error {
	return m.run.Wait(ctx, func() (string, error) {
		now, err := m.m.Catalog.Now(ctx)
		if err != nil {
			return "", err
		}
		return m.m.Txns.Blocker(ctx, txn.Readers(m.m.Catalog.State(), m.tenant, m.at(), now)), nil
	})
}

// verify asks every replica again, which also merges on those that have joined since, and compares.
func (m *major) verify(ctx context.Context) error {
	g, err := m.gather(ctx, m.run, "")
	if err != nil {
		return err
	}
	state, err := m.m.Catalog.Sync(ctx)
	if err != nil {
		return err
	}
	v := compare(state, g)
	verdict := Verified
	if len(v.mismatches) > 0 {
		verdict = Mismatched
	}
	m.run.Report(1, fmt.Sprintf("%s on %s: %s", job.Count(len(v.tables), "table"), job.Count(len(g.answers), "replica"), verdict))
	m.run.SetResult("checksum", verdict)
	m.run.SetResult("tables", len(v.tables))
	m.run.SetResult("tables_skipped", len(catalog.Tables.List(g.state, m.tenant))-len(v.tables))
	m.run.SetResult("rows", v.rows)
	if verdict == Verified {
		return m.run.Commit(ctx, func(tx *catalog.Tx, _ *job.Job) error {
			edit(tx, m.tenant, func(r *Record) {
				r.Last, r.Checksum, r.FinishedAt = g.at, Verified, time.Now().UTC().Truncate(time.Millisecond)
			})
			recordTables(tx, m.tenant, v.tables)
			return nil
		})
	}
	fault := Record{Mismatches: v.mismatches}
	m.run.SetResult("mismatches", v.mismatches)
	err = m.run.Update(ctx, func(tx *catalog.Tx, _ *job.Job) error {
		edit(tx, m.tenant, func(r *Record) { r.Checksum, r.Mismatches = Mismatched, v.mismatches })
		return nil
	})
	if err != nil {
		return err
	}
	return problem.Conflict(CodeMismatch, "%s", fault.Fault())
}

func recordTables(tx *catalog.Tx, tenant uint64, tables []*merged) {
	for _, table := range tables {
		mergedTables.Put(tx, table)
	}
	for _, table := range mergedTables.List(tx.State, tenant) {
		if catalog.Tables.Get(tx.State, tenant, table.Table) == nil {
			mergedTables.Delete(tx, table)
		}
	}
}
