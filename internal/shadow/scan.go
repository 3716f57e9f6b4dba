package shadow

import (
	"cmp"
	"context"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/logstream"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/store"
)

// A scan is one node's share of reading spans at a snapshot.
type scan struct {
	Work    *work           `json:"work"`
	At      store.Timestamp `json:"at"`
	Sources []source        `json:"sources"`
	// Changed, if set, leaves out the rows that were not written between an earlier snapshot and At.
	Changed *changed `json:"changed,omitempty"`
}

type changed struct {
	Since store.Timestamp `json:"since"`
	// Before shows the rows as they were then.
	Before bool `json:"before,omitempty"`
}

func (s *scan) rows(stream *store.Stream, keys store.Range, fn func(key, value []byte) bool) error {
	switch {
	case s.Changed == nil:
		return stream.Sweep(keys, s.At, fn)
	case s.Changed.Before:
		return stream.SweepChanged(keys, s.Changed.Since, s.At, s.Changed.Since, fn)
	}
	return stream.SweepChanged(keys, s.Changed.Since, s.At, s.At, fn)
}

// A sink takes what one worker of a scan finds. Its arguments are valid during the call only.
type sink interface {
	// entry takes an entry of a target, and the converted row that it came from, if any.
	entry(slot uint32, key, value, row []byte)
	// row follows the entries of each row. unfit is why the new definition cannot hold it.
	row(from *source, unfit error) error
}

// A piece is a part of a source that one worker reads.
type piece struct {
	*source
	keys store.Range
	// offset is that of a feed's chunk.
	offset int64
}

// A large span is split, so that several workers can share it.
const (
	blocksPerPiece = 8
	piecesPerSpan  = 64
)

// run reads the sources from this node's replicas, with one worker for each sink.
func (s *scan) run(ctx context.Context, c *Copier, sinks []sink) error {
	counter := &atomic.Int64{}
	c.scanned.Store(s.Work.Job, counter)
	defer c.scanned.CompareAndDelete(s.Work.Job, counter)
	slots := map[store.SpanID]uint32{}
	for slot, t := range s.Work.targets() {
		slots[t.Span] = uint32(slot)
	}
	pieces, err := s.pieces(ctx, c)
	if err != nil {
		return err
	}
	var next atomic.Int64
	workers, ctx := errgroup.WithContext(ctx)
	for _, out := range sinks {
		workers.Go(func() error {
			pacer := c.streams.Pacer(ctx) // a feed's chunks are too short for one each
			for i := next.Add(1) - 1; i < int64(len(pieces)); i = next.Add(1) - 1 {
				if err := s.read(ctx, c, pieces[i], slots, out, pacer, counter); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return workers.Wait()
}

func (s *scan) address(stream uint32) *logstream.Address {
	return &logstream.Address{Tenant: s.Work.Tenant, Stream: stream}
}

func (s *scan) view(ctx context.Context, c *Copier, stream uint32, fn func(context.Context, *store.View) error) error {
	return c.streams.Use(ctx, s.address(stream), func(ctx context.Context, r *logstream.Replica) error {
		view, err := r.Stream().View()
		if err != nil {
			return err
		}
		defer view.Close()
		return fn(ctx, view)
	})
}

// pieces brings the replicas up to the snapshot, and splits the sources.
func (s *scan) pieces(ctx context.Context, c *Copier) (pieces []piece, err error) {
	settled := map[uint32]bool{}
	for i := range s.Sources {
		from := &s.Sources[i]
		if from.Feed != nil {
			offsets, err := c.chunksOf(from.Feed)
			if err != nil {
				return nil, err
			}
			for _, offset := range offsets {
				pieces = append(pieces, piece{source: from, offset: offset})
			}
			continue
		}
		if !settled[from.LS] {
			settled[from.LS] = true
			err = c.streams.Use(ctx, s.address(from.LS), func(ctx context.Context, r *logstream.Replica) error { return r.CatchUp(ctx, s.At) })
			if err != nil {
				return nil, err
			}
		}
		err = s.view(ctx, c, from.LS, func(_ context.Context, view *store.View) error {
			blocks, err := view.Macroblocks(from.Span)
			var lo []byte
			each := max(blocksPerPiece, len(blocks)/piecesPerSpan)
			for at := each; at < len(blocks); at += each {
				pieces = append(pieces, piece{source: from, keys: store.Range{Span: from.Span, Lo: lo, Hi: blocks[at].First}})
				lo = blocks[at].First
			}
			pieces = append(pieces, piece{source: from, keys: store.Range{Span: from.Span, Lo: lo}})
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	return pieces, nil
}

func (s *scan) read(ctx context.Context, c *Copier, p piece, slots map[store.SpanID]uint32, out sink,
	pacer *logstream.Pacer, counter *atomic.Int64,
) (err error) {
	defer problem.Contain(&err)
	mapping, err := s.Work.Tables[p.Table].Mapping()
	if err != nil {
		return err
	}
	var image catalog.Image
	// recent spares most rows a lookup in slots.
	var recent [64]struct {
		span store.SpanID
		slot uint32
	}
	slot := slots[p.Into]
	emit := func(place catalog.Place, image *catalog.Image) {
		known := &recent[place.Span%uint64(len(recent))]
		if known.span != place.Span {
			known.span, known.slot = place.Span, slots[place.Span]
		}
		out.entry(known.slot, image.Key, image.Value, image.Row)
	}
	const countEvery = 4096
	rows, from, reading := int64(0), *p.source, ctx
	visit := func(key, value []byte) bool {
		var unfit error
		if p.Into != 0 {
			out.entry(slot, key, value, nil)
		} else {
			unfit = mapping.Each(value, &image, emit)
		}
		if rows++; rows%countEvery == 0 {
			if counter.Add(countEvery); reading.Err() != nil {
				return false
			}
		}
		err = out.row(&from, from.blame(unfit))
		return err == nil && pacer.Row()
	}
	var failure error
	if p.Feed != nil {
		failure = c.readChunk(p.Feed, p.offset, func(line int, row []byte) bool {
			from.line = line
			return visit(nil, row)
		})
	} else {
		failure = c.streams.Use(ctx, s.address(p.LS), func(ctx context.Context, r *logstream.Replica) error {
			reading = ctx // it also ends when the replica stops
			return cmp.Or(s.sweep(r.Stream(), p, &image, visit), ctx.Err())
		})
	}
	counter.Add(rows % countEvery)
	return cmp.Or(err, failure, ctx.Err())
}
