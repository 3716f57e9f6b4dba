package shadow

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"encoding/json"
	"math"
	"math/bits"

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
	// key is nil once the reader is past the range. words are its first bytes, which settle most comparisons.
	key, value []byte
	words      [2]uint64

	node   rpc.NodeID
	unread chunkRequest
	buffer []byte
	rest   []byte
}

func wordsOf(key []byte) [2]uint64 {
	if len(key) < 16 {
		var padded [16]byte
		copy(padded[:], key)
		return [2]uint64{binary.BigEndian.Uint64(padded[:]), binary.BigEndian.Uint64(padded[8:])}
	}
	return [2]uint64{binary.BigEndian.Uint64(key), binary.BigEndian.Uint64(key[8:])}
}

// before is 1 if r's key is the lesser, and else 0. A branch on that would be mispredicted half the time.
func (r *runReader) before(other *runReader) int32 {
	if r.words == other.words {
		return int32(max(0, -bytes.Compare(r.key, other.key)))
	}
	_, borrow := bits.Sub64(r.words[1], other.words[1], 0)
	_, borrow = bits.Sub64(r.words[0], other.words[0], borrow)
	return int32(borrow)
}

// A merger merges the runs' entries in a range, by a tournament.
type merger struct {
	ctx       context.Context
	copier    *Copier
	hi        runReader
	chunkSize int64
	readers   []runReader
	// losers holds the reader that lost each match, and at 0 the winner. Reader i enters at (i+len(readers))/2.
	losers []int32
	warmth byte
}

// localChunk is enough to make a read of a local file cheap.
const localChunk = 32 << 10

// advance moves a reader to its next entry.
func (m *merger) advance(r *runReader) (err error) {
	for {
		var ok bool
		if r.key, r.value, r.rest, ok = cutEntry(r.rest); ok {
			if r.words = wordsOf(r.key); r.before(&m.hi) == 1 {
				m.warmth += warm(r.rest)
				return nil
			}
		}
		if ok || r.unread.Start == r.unread.End {
			r.key, r.words = nil, [2]uint64{math.MaxUint64, math.MaxUint64} // no slot is that high
			return nil
		}
		req, peers := r.unread, m.copier.router.Peers
		r.buffer = append(r.buffer[:0], r.rest...)
		if r.node == peers.Self() {
			req.End = min(req.End, req.Start+min(m.chunkSize, localChunk))
			r.buffer, err = m.copier.appendChunk(r.buffer, &req)
		} else {
			req.End = min(req.End, req.Start+m.chunkSize)
			chunk, failure := methodChunk.Call(m.ctx, peers, r.node, &req)
			r.buffer, err = append(r.buffer, chunk.GetValue()...), failure
		}
		if r.rest, r.unread.Start = r.buffer, req.End; err != nil {
			return err
		}
	}
}

// play holds the matches from one on down, and returns their winner.
func (m *merger) play(match int) int32 {
	if match >= len(m.readers) {
		return int32(match - len(m.readers))
	}
	winner, loser := m.play(2*match), m.play(2*match+1)
	if m.readers[loser].before(&m.readers[winner]) == 1 {
		winner, loser = loser, winner
	}
	m.losers[match] = loser
	return winner
}

// least returns the reader with the least entry, or nil at the end.
func (m *merger) least() *runReader {
	if len(m.readers) == 0 || m.readers[m.losers[0]].key == nil {
		return nil
	}
	return &m.readers[m.losers[0]]
}

// pop moves past the least entry.
func (m *merger) pop() error {
	winner := m.losers[0]
	err := m.advance(&m.readers[winner])
	for match := (int(winner) + len(m.readers)) / 2; match > 0; match /= 2 {
		other := m.losers[match]
		swap := (winner ^ other) & -m.readers[other].before(&m.readers[winner])
		winner, m.losers[match] = winner^swap, other^swap
	}
	m.losers[0] = winner
	return err
}

func (c *Copier) newMerger(ctx context.Context, req *mergeRequest) (*merger, error) {
	var readers []runReader
	for _, node := range req.Holders {
		segments, err := methodSegments.Call(ctx, c.router.Peers, node, &segmentsRequest{req.attemptOf, req.Keys})
		if err != nil {
			return nil, err
		}
		for _, s := range *segments {
			readers = append(readers, runReader{node: node, unread: chunkRequest{req.attemptOf, s}})
		}
	}
	m := &merger{
		ctx: ctx, copier: c, hi: runReader{key: req.Keys.Hi, words: wordsOf(req.Keys.Hi)}, readers: readers, losers: make([]int32, len(readers)),
		chunkSize: min(max(req.Memory/int64(len(readers)+1), 4<<10), 256<<10),
	}
	for i := range readers {
		r := &readers[i]
		err := m.advance(r)
		for err == nil && r.key != nil && bytes.Compare(r.key, req.Keys.Lo) < 0 {
			err = m.advance(r)
		}
		if err != nil {
			return nil, err
		}
	}
	if len(readers) > 0 {
		m.losers[0] = m.play(1)
	}
	return m, nil
}

// merge writes one slice of the targets' baselines, through their log stream.
func (c *Copier) merge(ctx context.Context, req *mergeRequest) (*mergeAnswer, error) {
	// A file is replicated while the next one is being built.
	sends, ctx := errgroup.WithContext(ctx)
	sends.SetLimit(2)
	to := &logstream.Address{Tenant: req.Tenant, Stream: req.Targets[0].LS}
	pacer := c.streams.Pacer(ctx)
	writer := store.NewBaselineWriter(to.Stream, func(file store.BaselineFile) error {
		blocks, err := json.Marshal(file.Blocks)
		fill := &logstream.Command_Fill{Fill: &logstream.Fill{Attempt: req.Attempt, Macroblocks: blocks}}
		sends.Go(func() error {
			defer file.Release()
			_, err := route.Read(ctx, c.router, to, logstream.MethodSpans, &logstream.SpanRequest{To: to, Command: &logstream.Command{Body: fill}, File: file.Data})
			return err
		})
		pacer.File()
		return err
	})
	defer writer.Discard()
	answer, err := c.mergeInto(ctx, req, writer, pacer)
	return answer, cmp.Or(sends.Wait(), err)
}

func (c *Copier) mergeInto(ctx context.Context, req *mergeRequest, writer *store.BaselineWriter, pacer *logstream.Pacer) (*mergeAnswer, error) {
	m, err := c.newMerger(ctx, req)
	if err != nil {
		return nil, err
	}
	answer, firstSlot := &mergeAnswer{}, slotOf(req.Keys.Lo)
	var previous []byte
	for r := m.least(); r != nil && pacer.Row(); r = m.least() {
		key, value := r.key, r.value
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
