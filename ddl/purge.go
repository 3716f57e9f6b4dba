package ddl

import (
	"context"
	"slices"
	"time"

	"github.com/shoaldb/shoal/ddl/define"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
)

// Dropping or truncating a partition leaves its rows' entries in the table's global
// indexes, where they count as absent. A purge returns their space by building those
// indexes anew. Deleting the entries instead would conflict with the application's
// transactions, which are free to take the same keys.

const (
	// purgeAfter lets a run of statements on a table go by before a purge begins.
	purgeAfter = time.Second
	// purgeAgain is the pause after a purge that was cancelled or has failed.
	purgeAgain = time.Minute
	purgeEvery = 250 * time.Millisecond
)

// purge plans the rebuilding of a table's stale indexes, if it still has any.
func (e *edit) purge() {
	if t := catalog.Tables.Get(e.State, e.tenant, e.Purge); t != nil && t.Layout.Stale() {
		e.touch(t)
		e.copy = &define.Change{Table: t.Layout.Def.Clone(), Database: t.Database, Method: define.Build}
	}
}

// PurgeIndexes starts a purge for each table that needs one. Nothing depends on a
// purge, so it gives way to any job that queues behind it. It is a duty for Catalog.Lead.
func (k *Kind) PurgeIndexes(ctx context.Context, jobs *job.Service) {
	var seen *catalog.State
	var due map[uint64]time.Time
	for range catalog.Ticks(ctx, purgeEvery) {
		state := k.catalog.State()
		if state == seen && len(due) == 0 {
			continue
		}
		next := map[uint64]time.Time{}
		for t := range catalog.Tables.All(state) {
			if t.Layout.Stale() {
				next[t.ID] = tendPurge(ctx, jobs, state, t, due[t.ID])
			}
		}
		seen, due = state, next
	}
}

// tendPurge starts or stops the purge of a table, and returns when the next may start.
// What fails here is tried again in a later round.
func tendPurge(ctx context.Context, jobs *job.Service, state *catalog.State, t *catalog.Table, due time.Time) time.Time {
	var purge *job.Job
	wanted := false
	for _, j := range job.Unfinished(state) {
		if j.State == job.Planning || j.State == job.Planned || !slices.Contains(j.Locks, t.Lock()) {
			continue
		}
		if j.Actor == purgeActor {
			purge = j
		} else {
			wanted = true
		}
	}
	switch now := time.Now(); {
	case wanted && purge != nil:
		_, _ = jobs.Act(ctx, purge.Name(), job.Cancel)
		return now.Add(purgeAfter)
	case purge != nil:
		return now.Add(purgeAgain)
	case wanted || t.Shadow != nil || due.IsZero():
		return now.Add(purgeAfter)
	case now.Before(due):
		return due
	default:
		if tenant := catalog.Tenants.Get(state, t.Tenant); tenant != nil {
			_, _ = jobs.Submit(ctx, job.Request{
				Kind: KindName, TenantID: tenant.ID, Tenant: tenant.Name, Spec: Spec{Purge: t.ID}, Join: true, Options: job.Options{Actor: purgeActor},
			})
		}
		return now.Add(purgeAgain)
	}
}

const purgeActor = "the index purge"
