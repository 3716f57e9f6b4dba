package shadow

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/logstream"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/route"
	"github.com/shoaldb/shoal/internal/store"
	"github.com/shoaldb/shoal/internal/txn"
)

// collectEvery is how often retired spans are looked at again.
const collectEvery = 200 * time.Millisecond

// Collect drops retired spans once no transaction can read them. It is a duty for Catalog.Lead.
func (c *Copier) Collect(ctx context.Context) {
	for range catalog.Ticks(ctx, collectEvery) {
		var tenants []uint64
		for r := range catalog.Retirees.All(c.catalog.State()) {
			tenants = append(tenants, r.Tenant)
		}
		for _, tenant := range slices.Compact(tenants) {
			_ = c.collect(ctx, tenant) // the next round tries again
		}
	}
}

func (c *Copier) collect(ctx context.Context, tenant uint64) error {
	state := c.catalog.State()
	now, err := c.catalog.Now(ctx)
	if err != nil {
		return err
	}
	// All that were stamped together go together, oldest first. A writer relies on that
	// order: while the spans that it read are there, so are all that replaced them.
	var due, unstamped []*catalog.Retired
	for r := range catalog.Retirees.All(state, tenant) {
		switch {
		case r.Until == 0:
			unstamped = append(unstamped, r)
		case len(due) == 0 || r.Until < due[0].Until:
			due = []*catalog.Retired{r}
		case r.Until == due[0].Until:
			due = append(due, r)
		}
	}
	if len(due) > 0 && (c.txns.Blocker(ctx, txn.Readers(state, tenant, due[0].Until, now)) != "" || c.drop(ctx, tenant, due) != nil) {
		due = nil
	}
	if len(due)+len(unstamped) == 0 {
		return nil
	}
	return c.catalog.Update(ctx, func(tx *catalog.Tx) error {
		for _, r := range unstamped {
			catalog.Retirees.Edit(tx, func(r *catalog.Retired) { r.Until = now }, r.Tenant, r.Table, r.Version)
		}
		for _, r := range due {
			catalog.Retirees.Delete(tx, r)
		}
		return nil
	})
}

func (c *Copier) drop(ctx context.Context, tenant uint64, retired []*catalog.Retired) error {
	spans := map[uint32][]store.SpanID{}
	for _, r := range retired {
		for _, place := range r.Places() {
			spans[place.LS] = append(spans[place.LS], place.Span)
		}
	}
	for stream, spans := range spans {
		command := &logstream.Command{Body: &logstream.Command_Drop{Drop: &logstream.Drop{Spans: spans}}}
		err := c.changeSpans(ctx, &logstream.Address{Tenant: tenant, Stream: stream}, command)
		if err != nil && !problem.Is(err, route.CodeStreamGone) {
			return err
		}
	}
	return nil
}

// Lingering says why a log stream that has no tablets cannot be removed yet, or returns "".
func (c *Copier) Lingering(ctx context.Context, tenant uint64, stream uint32) (string, error) {
	state := c.catalog.State()
	for r := range catalog.Retirees.All(state, tenant) {
		if !slices.ContainsFunc(r.Places(), func(p catalog.Place) bool { return p.LS == stream }) {
			continue
		}
		if blocker := c.txns.Blocker(ctx, txn.Older{Tenant: tenant, Before: r.Until}); blocker != "" {
			return fmt.Sprintf("%s, which may still read log stream %d", blocker, stream), nil
		}
		return fmt.Sprintf("waiting for the old copies on log stream %d to be dropped", stream), nil
	}
	d, err := c.router.Describe(ctx, &logstream.Address{Tenant: tenant, Stream: stream}, nil)
	if err != nil || d.Undelivered == 0 {
		return "", err
	}
	return fmt.Sprintf("waiting for log stream %d to tell others of %d commits", stream, d.Undelivered), nil
}
