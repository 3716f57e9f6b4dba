package shadow

import (
	"context"
	"math/bits"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/rpc"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/store"
)

// A digest sums up a set of entries, in any order. Its field tags are a stored format.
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
	// Forgotten means that a major compaction has merged away the changes that were asked for.
	Forgotten bool `json:"forgotten,omitempty"`
	_         cacheLine
}

// The spare capacity keeps the workers' counters out of each other's cache lines.
func newDigests(slots int) *digests { return &digests{Slots: make([]digest, slots, slots+8)} }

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
	d.Rows, d.Forgotten = d.Rows+other.Rows, d.Forgotten || other.Forgotten
	for slot := range d.Slots {
		d.Slots[slot].add(other.Slots[slot])
	}
}

func (d *digests) remove(other *digests) {
	d.Rows, d.Forgotten = d.Rows-other.Rows, d.Forgotten || other.Forgotten
	for slot, part := range other.Slots {
		d.Slots[slot].add(digest{-part.Entries, -part.Bytes, -part.Sum})
	}
}

var methodDigest = rpc.NewMethod[scan, digests]("shadow.digest")

func (c *Copier) digest(ctx context.Context, s *scan) (*digests, error) {
	slots := len(s.Work.targets())
	var sinks []sink
	for range s.Work.Workers {
		sinks = append(sinks, newDigests(slots))
	}
	err := s.run(ctx, c, sinks)
	total := newDigests(slots)
	for _, part := range sinks {
		total.add(part.(*digests))
	}
	if s.Changed != nil && problem.Is(err, store.CodeSnapshotTooOld) {
		total.Forgotten, err = true, nil
	}
	return total, err
}

func (a *attempt) digestAll(ctx context.Context, run *job.Run, verb string, s scan) (*digests, error) {
	answers, err := scatter(ctx, a.Copier, run, verb, s, methodDigest, func(s scan) *scan { return &s })
	total := newDigests(len(a.targets))
	for _, part := range answers {
		total.add(part)
	}
	return total, err
}

// A reading is what the sources put into the targets, as of one snapshot.
type reading struct {
	At      store.Timestamp `json:"at"`
	Digests *digests        `json:"digests"`
}

// expected sums up what the sources put into the targets at the attempt's snapshot. A sum can
// follow changes: from an earlier reading it takes the rows that were written since, as they
// were, and adds them as they are. Without one, or without those changes, it reads all rows.
func (a *attempt) expected(ctx context.Context, run *job.Run, earlier *reading) (*digests, error) {
	if earlier != nil && len(earlier.Digests.Slots) == len(a.targets) {
		total := newDigests(len(a.targets))
		total.add(earlier.Digests)
		s := a.scan()
		s.Sources = slices.DeleteFunc(s.Sources, func(from source) bool { return from.Feed != nil })
		for _, before := range []bool{true, false} {
			s.Changed = &changed{Since: earlier.At, Before: before}
			part, err := a.digestAll(ctx, run.Part(0, 0), "checked", s)
			if err != nil {
				return nil, err
			} else if before {
				total.remove(part)
			} else {
				total.add(part)
			}
		}
		if !total.Forgotten {
			return total, nil
		}
	}
	return a.digestAll(ctx, run, "checked", a.scan())
}
