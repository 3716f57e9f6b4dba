package shadow

import (
	"context"
	"fmt"
	"math/bits"
	"net/http"

	"github.com/cespare/xxhash/v2"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/rpc"
	"github.com/shoaldb/shoal/internal/schema"
)

// A digest sums up a set of entries, in any order.
type digest struct {
	Entries int64  `json:"entries"`
	Bytes   int64  `json:"bytes"`
	Sum     uint64 `json:"sum"`
}

func (d *digest) add(other digest) {
	d.Entries += other.Entries
	d.Bytes += other.Bytes
	d.Sum += other.Sum
}

// A cacheLine keeps what one worker writes for each row away from what another reads.
type cacheLine [128]byte

// digests is a sink that sums up entries by slot.
type digests struct {
	Slots []digest `json:"slots"`
	Rows  int64    `json:"rows"`
	_     cacheLine
}

func (d *digests) entry(slot uint32, key, value, _ []byte) {
	// The product ties the value to its key: a sum of the two would miss swapped values.
	hi, lo := bits.Mul64(xxhash.Sum64(key)|1, xxhash.Sum64(value)|1)
	d.Slots[slot].add(digest{1, int64(len(key) + len(value)), hi ^ lo})
}

func (d *digests) row(from *source, unfit error) error {
	if from.Index == schema.Primary {
		d.Rows++
	}
	return unfit
}

func (d *digests) add(other *digests) {
	d.Rows += other.Rows
	for slot := range d.Slots {
		d.Slots[slot].add(other.Slots[slot])
	}
}

var methodDigest = rpc.NewMethod[scan, digests]("shadow.digest")

func (c *Copier) digest(ctx context.Context, s *scan) (*digests, error) {
	slots := len(s.Work.targets())
	var sinks []sink
	for range s.Work.Workers {
		// The spare capacity keeps the workers' counters out of each other's cache lines.
		sinks = append(sinks, &digests{Slots: make([]digest, slots, slots+8)})
	}
	err := s.run(ctx, c, sinks)
	total := &digests{Slots: make([]digest, slots)}
	for _, part := range sinks {
		total.add(part.(*digests))
	}
	return total, err
}

func (a *attempt) digestAll(ctx context.Context, run *job.Run, verb string, s scan) (*digests, error) {
	answers, err := scatter(ctx, a.Copier, run, verb, s, methodDigest, func(s scan) *scan { return &s })
	total := &digests{Slots: make([]digest, len(a.targets))}
	for _, part := range answers {
		total.add(part)
	}
	return total, err
}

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
	want, err := a.digestAll(ctx, run.Part(0, 0.6), "checked", a.scan())
	if err != nil {
		return err
	}
	readBack := scan{Work: w, At: a.at}
	for _, t := range a.targets {
		readBack.Sources = append(readBack.Sources, source{Place: t.Place, Table: t.Table, Into: t.Span})
	}
	have, err := a.digestAll(ctx, run.Part(0.6, 1), "read back", readBack)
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
	run.Report(1, fmt.Sprintf("verified %s rows", Count(totals.Rows)))
	return edit(ctx, run, tenant, func(_ *catalog.Tx, r *record) error {
		r.Verified, r.Totals = a.at, totals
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
