package shadow

import (
	"context"
	"fmt"
	"net/http"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
)

// Verify makes writes respect the targets' unique keys, and then proves, at one
// snapshot, that every row fits the new definition and that the targets hold exactly
// what the rows put into them.
func (c *Copier) Verify(ctx context.Context, run *job.Run, tenant uint64) error {
	if err := c.enforce(ctx, run, tenant); err != nil {
		return err
	}
	r, w, err := c.load(ctx, tenant, run.Job())
	if err != nil || r.Verified != 0 {
		return err
	}
	a := &attempt{Copier: c, run: run, work: w, targets: w.targets()}
	pin, err := a.pin(ctx)
	if err != nil {
		return err
	}
	defer pin()
	want, err := a.expected(ctx, run.Part(0, 0.3), r.Read)
	if err != nil {
		return err
	}
	readBack := scan{Work: w, At: a.at}
	for _, t := range a.targets {
		readBack.Sources = append(readBack.Sources, source{Place: t.Place, Table: t.Table, Into: t.Span})
	}
	have, err := a.digestAll(ctx, run.Part(0.3, 1), "read back", readBack)
	if err != nil {
		return err
	}
	totals := Totals{Rows: want.Rows}
	for slot := range a.targets {
		if want.Slots[slot] != have.Slots[slot] {
			return a.explain(ctx, uint32(slot), want.Slots[slot], have.Slots[slot])
		}
		totals.Bytes += have.Slots[slot].Bytes
	}
	run.Report(1, "verified "+job.Count(totals.Rows, "row"))
	return edit(ctx, run, tenant, func(_ *catalog.Tx, r *record) error {
		r.Verified, r.Totals, r.Read = a.at, totals, nil
		return nil
	})
}

// enforce leaves moves alone, whose sources enforce the same keys.
func (c *Copier) enforce(ctx context.Context, run *job.Run, tenant uint64) error {
	return edit(ctx, run, tenant, func(tx *catalog.Tx, r *record) error {
		for _, t := range r.tables(tx.State) {
			if t.Shadow.Move || t.Shadow.Enforce || len(t.Targets()) == 0 {
				continue
			}
			if !r.Filled {
				return fmt.Errorf("table %s cannot be verified before it is filled", t.FullName())
			}
			t = catalog.Copy(t)
			t.Shadow.Enforce = true
			if err := tx.PutTable(t); err != nil {
				return err
			}
		}
		return nil
	})
}

// explain finds a row whose entry a target lacks. That is what a duplicate leaves
// when it was written during the fill.
func (a *attempt) explain(ctx context.Context, slot uint32, want, have digest) error {
	found, err := a.find(ctx, findRequest{Missing: &slot})
	if err != nil {
		return err
	}
	if len(found) > 0 {
		return found[0].problem()
	}
	t := a.targets[slot]
	return problem.New(http.StatusInternalServerError, CodeVerification,
		"tablet %d of table %s should have %d entries with checksum %x, but has %d with checksum %x",
		t.Tablet, a.work.Tables[t.Table].FullName(), want.Entries, want.Sum, have.Entries, have.Sum)
}
