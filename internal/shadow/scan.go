package shadow

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/logstream"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/rpc"
	"github.com/shoaldb/shoal/internal/store"
)

// A scan is one node's share of reading spans at a snapshot.
type scan struct {
	Work    *work           `json:"work"`
	At      store.Timestamp `json:"at"`
	Sources []source        `json:"sources"`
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
				if err := s.read(ctx, c, pieces[i], slots, out, counter, pacer); err != nil {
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

func (s *scan) read(ctx context.Context, c *Copier, p piece, slots map[store.SpanID]uint32, out sink, counter *atomic.Int64, pacer *logstream.Pacer) (err error) {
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
	rows, from := int64(0), *p.source
	visit := func(key, value []byte) bool {
		var unfit error
		if p.Into != 0 {
			out.entry(slot, key, value, nil)
		} else {
			unfit = mapping.Each(value, &image, emit)
		}
		if rows++; rows%countEvery == 0 {
			counter.Add(countEvery)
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
			pacer = c.streams.Pacer(ctx)
			return cmp.Or(s.sweep(r.Stream(), p, &image, visit), ctx.Err())
		})
	}
	counter.Add(rows % countEvery)
	return cmp.Or(err, failure, ctx.Err())
}

var methodScanned = rpc.NewMethod[string, int64]("shadow.scanned")

func (c *Copier) reportScanned(_ context.Context, job *string) (*int64, error) {
	if counter, ok := c.scanned.Load(*job); ok {
		return new(counter.(*atomic.Int64).Load()), nil
	}
	return new(int64), nil
}

// A share is the sources that one node reads, and about how many rows they have.
type share struct {
	sources []source
	rows    int64
}

// shares gives each source to the node that leads it, or holds its file.
func (c *Copier) shares(ctx context.Context, tenant uint64, sources []source) (map[rpc.NodeID]*share, error) {
	byStream := map[uint32][]source{}
	shares := map[rpc.NodeID]*share{}
	shareOf := func(node rpc.NodeID) *share {
		if shares[node] == nil {
			shares[node] = &share{}
		}
		return shares[node]
	}
	for _, s := range sources {
		if s.Feed == nil {
			byStream[s.LS] = append(byStream[s.LS], s)
			continue
		}
		own := shareOf(s.Feed.Node)
		own.sources, own.rows = append(own.sources, s), own.rows+s.Feed.Rows
	}
	for stream, sources := range byStream {
		spans := make([]store.SpanID, len(sources))
		for i, s := range sources {
			spans[i] = s.Span
		}
		d, err := c.router.Describe(ctx, &logstream.Address{Tenant: tenant, Stream: stream}, spans)
		if err != nil {
			return nil, err
		}
		own := shareOf(d.Leader)
		own.sources = append(own.sources, sources...)
		for _, size := range d.Sizes {
			own.rows += size.Rows
		}
	}
	return shares, nil
}

// scatter has the sources scanned on their nodes at one snapshot, reports the
// progress, and returns each node's answer.
func scatter[Req, Resp any](ctx context.Context, c *Copier, run *job.Run, verb string, base scan,
	method rpc.Method[Req, Resp], request func(scan) *Req,
) (map[rpc.NodeID]*Resp, error) {
	shares, err := c.shares(ctx, base.Work.Tenant, base.Sources)
	if err != nil {
		return nil, err
	}
	var mu sync.Mutex
	answers, scanned := map[rpc.NodeID]*Resp{}, map[rpc.NodeID]int64{}
	var total int64
	for _, own := range shares {
		total += own.rows
	}
	report := func(node rpc.NodeID, rows int64) {
		mu.Lock()
		defer mu.Unlock()
		scanned[node] = max(scanned[node], rows)
		var sum int64
		for rows := range maps.Values(scanned) {
			sum += rows
		}
		run.Report(float64(sum)/float64(max(total, 1)), fmt.Sprintf("%s %s of %s rows", verb, Count(sum), Count(max(total, sum))))
	}
	calls, ctx := errgroup.WithContext(ctx)
	for _, node := range slices.Sorted(maps.Keys(shares)) {
		polling, stop := context.WithCancel(ctx)
		calls.Go(func() error {
			c.poll(polling, node, base.Work.Job, func(rows int64) { report(node, rows) })
			return nil
		})
		calls.Go(func() error {
			defer stop()
			answer, err := CallNode(ctx, c, node, method, request(scan{Work: base.Work, At: base.At, Sources: shares[node].sources}))
			if err == nil {
				report(node, shares[node].rows)
				mu.Lock()
				answers[node] = answer
				mu.Unlock()
			}
			return err
		})
	}
	return answers, calls.Wait()
}

func (c *Copier) poll(ctx context.Context, node rpc.NodeID, job string, report func(rows int64)) {
	ticker := time.NewTicker(200 * time.Millisecond)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		if rows, err := methodScanned.Call(ctx, c.router.Peers, node, &job); err == nil {
			report(*rows)
		}
	}
}
