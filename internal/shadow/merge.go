package shadow

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"

	"golang.org/x/sync/errgroup"

	"github.com/shoaldb/shoal/internal/logstream"
	"github.com/shoaldb/shoal/internal/route"
	"github.com/shoaldb/shoal/internal/rpc"
	"github.com/shoaldb/shoal/internal/store"
)

type mergeRequest struct {
	attemptOf
	Tenant uint64   `json:"tenant"`
	Keys   keyRange `json:"keys"`
	// Targets are those of the slots from that of Keys.Lo on. They are on one log stream.
	Targets []target     `json:"targets"`
	Holders []rpc.NodeID `json:"holders"`
	Memory  int64        `json:"memory"`
	// DryRun writes nothing, and lists duplicates rather than stopping at the first.
	DryRun bool `json:"dry_run,omitempty"`
}

type mergeAnswer struct {
	// Duplicates are sort keys that more than one row has.
	Duplicates [][]byte `json:"duplicates,omitempty"`
}

var methodMerge = rpc.NewMethod[mergeRequest, mergeAnswer]("shadow.merge")

// A runReader reads a segment of a run, here or on another node.
type runReader struct {
	key, value []byte

	node   rpc.NodeID
	unread chunkRequest
	buffer []byte
	rest   []byte
}

// A merger merges the runs' entries in a range.
type merger struct {
	ctx       context.Context
	copier    *Copier
	hi        []byte
	chunkSize int64
	// heap holds the readers that have an entry, the least first.
	heap []*runReader
}

// advance moves a reader to its next entry, and reports whether that is in the range.
func (m *merger) advance(r *runReader) (ok bool, err error) {
	for {
		if r.key, r.value, r.rest, ok = cutEntry(r.rest); ok {
			return bytes.Compare(r.key, m.hi) < 0, nil
		}
		if r.unread.Start == r.unread.End {
			return false, nil
		}
		req := r.unread
		req.End = min(req.End, req.Start+m.chunkSize)
		r.unread.Start, r.buffer = req.End, append(r.buffer[:0], r.rest...)
		if peers := m.copier.router.Peers; r.node == peers.Self() {
			r.buffer, err = m.copier.appendChunk(r.buffer, &req)
		} else {
			chunk, failure := methodChunk.Call(m.ctx, peers, r.node, &req)
			r.buffer, err = append(r.buffer, chunk.GetValue()...), failure
		}
		if r.rest = r.buffer; err != nil {
			return false, err
		}
	}
}

func (m *merger) sink(i int) {
	for heap := m.heap; ; {
		least := 2*i + 1
		if least >= len(heap) {
			return
		}
		if least+1 < len(heap) && bytes.Compare(heap[least+1].key, heap[least].key) < 0 {
			least++
		}
		if bytes.Compare(heap[i].key, heap[least].key) <= 0 {
			return
		}
		heap[i], heap[least], i = heap[least], heap[i], least
	}
}

// pop moves past the least entry.
func (m *merger) pop() error {
	ok, err := m.advance(m.heap[0])
	if last := len(m.heap) - 1; !ok {
		m.heap[0], m.heap = m.heap[last], m.heap[:last]
	}
	m.sink(0)
	return err
}

func (c *Copier) newMerger(ctx context.Context, req *mergeRequest) (*merger, error) {
	var readers []*runReader
	for _, node := range req.Holders {
		segments, err := methodSegments.Call(ctx, c.router.Peers, node, &segmentsRequest{req.attemptOf, req.Keys})
		if err != nil {
			return nil, err
		}
		for _, s := range *segments {
			readers = append(readers, &runReader{node: node, unread: chunkRequest{req.attemptOf, s}})
		}
	}
	m := &merger{ctx: ctx, copier: c, hi: req.Keys.Hi, chunkSize: min(max(req.Memory/int64(len(readers)+1), 4<<10), 256<<10)}
	for _, r := range readers {
		ok, err := m.advance(r)
		for ok && bytes.Compare(r.key, req.Keys.Lo) < 0 {
			ok, err = m.advance(r)
		}
		if err != nil {
			return nil, err
		} else if ok {
			m.heap = append(m.heap, r)
		}
	}
	for i := len(m.heap) / 2; i >= 0; i-- {
		m.sink(i)
	}
	return m, nil
}

// merge writes one slice of the targets' baselines, through their log stream.
func (c *Copier) merge(ctx context.Context, req *mergeRequest) (*mergeAnswer, error) {
	// A file is replicated while the next one is being built.
	sends, ctx := errgroup.WithContext(ctx)
	sends.SetLimit(2)
	to := &logstream.Address{Tenant: req.Tenant, Stream: req.Targets[0].LS}
	writer := store.NewBaselineWriter(to.Stream, func(file store.BaselineFile) error {
		blocks, err := json.Marshal(file.Blocks)
		fill := &logstream.Command_Fill{Fill: &logstream.Fill{Attempt: req.Attempt, Macroblocks: blocks}}
		sends.Go(func() error {
			_, err := route.Read(ctx, c.router, to, logstream.MethodSpans, &logstream.SpanRequest{To: to, Command: &logstream.Command{Body: fill}, File: file.Data})
			return err
		})
		return err
	})
	defer writer.Discard()
	answer, err := c.mergeInto(ctx, req, writer)
	return answer, cmp.Or(sends.Wait(), err)
}

func (c *Copier) mergeInto(ctx context.Context, req *mergeRequest, writer *store.BaselineWriter) (*mergeAnswer, error) {
	m, err := c.newMerger(ctx, req)
	if err != nil {
		return nil, err
	}
	answer, firstSlot, pacer := &mergeAnswer{}, slotOf(req.Keys.Lo), c.streams.Pacer(ctx)
	var previous []byte
	for len(m.heap) > 0 && pacer.Row() {
		key, value := m.heap[0].key, m.heap[0].value
		if bytes.Equal(key, previous) {
			if n := len(answer.Duplicates); n == 0 || !bytes.Equal(answer.Duplicates[n-1], key) {
				answer.Duplicates = append(answer.Duplicates, bytes.Clone(key))
			}
			if !req.DryRun || len(answer.Duplicates) == MaxViolations {
				return answer, nil
			}
		} else if !req.DryRun {
			t := &req.Targets[slotOf(key)-firstSlot]
			if err := writer.Add(t.Span, t.Form, key[slotLen:], value); err != nil {
				return nil, err
			}
		}
		previous = append(previous[:0], key...)
		if err := m.pop(); err != nil {
			return nil, err
		}
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return answer, writer.Flush()
}
