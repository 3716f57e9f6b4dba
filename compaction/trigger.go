package compaction

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/store"
)

const (
	// triggerEvery is how often the triggers are looked at.
	triggerEvery = 250 * time.Millisecond
	// dutyWindow is how late a daily major may start. The time was chosen for being quiet, so one that is missed is skipped.
	dutyWindow = time.Hour
	// holdOff keeps minor freezes from at once restarting a major that was cancelled or has failed.
	holdOff = 10 * time.Minute
)

func every(ctx context.Context, fn func()) {
	fn()
	for range catalog.Ticks(ctx, triggerEvery) {
		fn()
	}
}

// keepDutyTime starts the daily majors. It is a duty of the root's leader.
func (c *Compactor) keepDutyTime(ctx context.Context) {
	every(ctx, func() {
		state, now := c.m.Catalog.State(), time.Now().UTC()
		for tenant := range catalog.Tenants.All(state) {
			if due, ok := dueAt(state, tenant, now); ok {
				c.trigger(ctx, state, tenant, Spec{Major: true, Trigger: catalog.MajorFreezeDutyTime.Name, Due: due}, func(r *Record) bool {
					return r.Duty.Before(due)
				})
			}
		}
	})
}

// dueAt returns the daily time whose window now lies in, if there is one.
func dueAt(state *catalog.State, tenant *catalog.Tenant, now time.Time) (time.Time, bool) {
	daily := catalog.MajorFreezeDutyTime.Of(state, tenant.ID)
	due := daily.Last(now)
	return due, daily.Enabled && now.Sub(due) < dutyWindow && !due.Before(tenant.CreatedAt.Truncate(time.Minute))
}

// watchUnits gives this node's units their minor_compact_trigger, and starts majors
// when one has had enough minor freezes.
func (c *Compactor) watchUnits(ctx context.Context) {
	every(ctx, func() {
		state := c.m.Catalog.State()
		for _, id := range c.m.Tenants() {
			tenant, limit := catalog.Tenants.Get(state, id), int64(catalog.MajorCompactTrigger.Of(state, id))
			var minors int64
			_ = c.m.UseUnit(ctx, id, func(_ context.Context, u *store.Unit) error { // it may just have been closed
				u.SetMergeAt(catalog.MinorCompactTrigger.Of(state, id))
				minors = u.Minors()
				return nil
			})
			if tenant == nil || limit == 0 || minors < limit {
				continue
			}
			c.triggerByMinors(ctx, state, tenant)
		}
	})
}

// triggerByMinors starts a major of a tenant that has reached major_compact_trigger. The cluster's
// limit stands for all tenants that follow it. A tenant's own concerns no other, or its admin
// could keep the neighbours compacting.
func (c *Compactor) triggerByMinors(ctx context.Context, state *catalog.State, cause *catalog.Tenant) {
	name := catalog.MajorCompactTrigger.Name
	start := func(tenant *catalog.Tenant) bool {
		// The count was read under this state: a major that has come since has reset it.
		seen := RecordOf(state, tenant.ID).Job
		return c.trigger(ctx, state, tenant, Spec{Major: true, Trigger: name}, func(r *Record) bool {
			return r.Job == seen && (!r.FinishedAt.Before(r.StartedAt) || time.Since(r.StartedAt) > holdOff)
		})
	}
	if !start(cause) || cause.Parameters[name] != "" {
		return
	}
	for tenant := range catalog.Tenants.All(state) {
		if tenant.ID != cause.ID && tenant.Parameters[name] == "" && !RecordOf(state, tenant.ID).Suspended {
			start(tenant)
		}
	}
}

var errNotDue = errors.New("no major compaction is due")

// trigger starts a major that nobody asked for, unless the tenant has one or cannot have one. It reports whether it did.
func (c *Compactor) trigger(ctx context.Context, state *catalog.State, tenant *catalog.Tenant, spec Spec, wanted func(*Record) bool) bool {
	due := func(state *catalog.State) error {
		r := RecordOf(state, tenant.ID)
		if tenant.State != catalog.TenantReady || len(r.Mismatches) > 0 || !wanted(r) || slices.ContainsFunc(job.Unfinished(state), func(j *job.Job) bool {
			return j.State != job.Planned && slices.Contains(j.Locks, lockOf(tenant.Name))
		}) {
			return errNotDue
		}
		return nil
	}
	if due(state) != nil {
		return false
	}
	_, err := c.Freeze(ctx, tenant, spec, job.Options{Actor: "shoal", Precondition: due}) // the next look tries again
	return err == nil
}
