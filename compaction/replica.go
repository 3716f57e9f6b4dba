package compaction

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/logstream"
	"github.com/shoaldb/shoal/internal/multiraft"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/rpc"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/store"
)

// defaultRounds is what a progressive_merge_num of zero means.
const defaultRounds = 100

// A mergeRequest asks a replica for a major. It carries the definitions, so that all
// replicas hash by the same ones whatever their catalogs have heard since.
type mergeRequest struct {
	To      *logstream.Address  `json:"to"`
	Replica multiraft.ReplicaID `json:"replica"`
	At      store.Timestamp     `json:"at"`
	Full    bool                `json:"full,omitempty"`
	Tables  []tablePart         `json:"tables"`
}

// A tablePart is what one log stream holds of a table.
type tablePart struct {
	ID     uint64          `json:"id"`
	Def    *schema.Table   `json:"def"`
	Places []catalog.Place `json:"places"`
}

// A mergeReport is a replica's answer. It lacks the spans that have been dropped.
type mergeReport struct {
	Work  store.Work              `json:"work"`
	Spans map[store.SpanID]digest `json:"spans"`
}

// A digest is a store.Digest with the sums of all columns folded into one.
type digest struct {
	Rows     int64                     `json:"rows,omitempty"`
	Checksum uint64                    `json:"checksum,omitempty"`
	Indexes  map[schema.IndexID]uint64 `json:"indexes,omitempty"`
	Outdated int64                     `json:"outdated,omitempty"`
	// Gone counts the entries of a stale index that Indexes leaves out.
	Gone int64 `json:"gone,omitempty"`
}

func fold(def *schema.Table, place catalog.Place, d store.Digest) digest {
	folded := digest{Rows: d.Rows, Outdated: d.Outdated, Indexes: map[schema.IndexID]uint64{}}
	if d.Rows > 0 {
		folded.Checksum = xxhash.Sum64String(fmt.Sprint(d.Rows, d.Sums))
	}
	for _, index := range def.Indexes {
		if sum := d.Sums[indexSum(index.ID)]; sum != 0 {
			folded.Indexes[index.ID] = sum
		}
	}
	if place.Stale {
		sum, count := liveSums(def)
		folded.Indexes[place.Index], folded.Gone = d.Sums[sum], d.Rows-int64(d.Sums[count])
	}
	return folded
}

var methodMerge = rpc.NewMethod[mergeRequest, mergeReport]("compaction.merge")

func (c *Compactor) mergeReplica(ctx context.Context, req *mergeRequest) (report *mergeReport, err error) {
	major := store.Major{At: req.At, Full: req.Full}
	if major.Spans, err = req.spans(); err != nil {
		return nil, err
	}
	err = c.m.Streams.Use(ctx, req.To, func(ctx context.Context, r *logstream.Replica) error {
		// Until the node has heard of a rebuild, the replica here is the one to be replaced.
		if !slices.Contains(r.Group().Status().Voters, req.Replica) && !slices.Contains(r.Group().Status().Learners, req.Replica) {
			return problem.Unavailable("the replica has not joined its log stream yet")
		}
		report, err = c.merge(ctx, r, req, major)
		if err != nil && ctx.Err() != nil {
			return problem.Unavailable("the replica stopped")
		}
		return err
	})
	return report, err
}

func (c *Compactor) merge(ctx context.Context, r *logstream.Replica, req *mergeRequest, major store.Major) (*mergeReport, error) {
	stream := r.Stream()
	epoch := stream.Epoch()
	if err := r.CatchUp(ctx, req.At); err != nil {
		return nil, err
	}
	select {
	case c.slots <- struct{}{}:
		defer func() { <-c.slots }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	major.Pace = c.m.Streams.Pacer(ctx).Row
	major.Progress = func(done float64) { c.merging.Store(req.To.Group(), done) }
	major.Progress(0)
	defer c.merging.Delete(req.To.Group())
	// Stored sums vouch for nothing that happened to the files while the node was stopped, or on their way here.
	content := [2]uint64{req.Replica, epoch}
	known, _ := c.hashed.Load(req.To.Group())
	major.Recheck = known != content
	stream.Unit().ResetMinors()
	digests, err := stream.Compact(ctx, epoch, major)
	if err != nil {
		return nil, err
	}
	c.hashed.Store(req.To.Group(), content)
	tally, err := stream.Tally()
	report := &mergeReport{Work: tally.Work, Spans: map[store.SpanID]digest{}}
	for _, table := range req.Tables {
		for _, place := range table.Places {
			if d, ok := digests[place.Span]; ok {
				report.Spans[place.Span] = fold(table.Def, place, d)
			}
		}
	}
	return report, err
}

func (req *mergeRequest) spans() (spans []store.MajorSpan, _ error) {
	for _, table := range req.Tables {
		codec, err := schema.Compile(table.Def)
		if err != nil {
			return nil, err
		}
		rows := newTableRows(codec)
		for _, place := range table.Places {
			span := store.MajorSpan{
				ID: place.Span, Form: formOf(table.Def, place.Index), Rows: rows,
				Group: table.ID, Rounds: cmp.Or(table.Def.Options.ProgressiveMergeNum, defaultRounds),
			}
			if place.Stale {
				span.Rows = newStaleRows(codec, place.Index)
			} else if place.Index != schema.Primary {
				span.Rows = indexRows{{Name: indexSum(place.Index)}}
			}
			spans = append(spans, span)
		}
	}
	return spans, nil
}
