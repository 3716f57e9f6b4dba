package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/shoaldb/shoal/internal/problem"
)

// A Major asks a stream to merge its delta, up to a timestamp, into its baseline.
type Major struct {
	At Timestamp
	// Full rewrites and hashes every macroblock.
	Full bool
	// Recheck trusts no stored sum: it hashes every macroblock, but rewrites no more for that.
	Recheck bool
	// Spans must have complete baselines as of At.
	Spans []MajorSpan
	// Pace is called for each row, and reports false once the context has ended.
	Pace func() bool
	// Progress is told how much is done, from 0 to 1.
	Progress func(float64)
}

// A MajorSpan is a span with what a major must know of its rows.
type MajorSpan struct {
	ID SpanID
	// Form is what its macroblocks should have. Those in another are outdated.
	Form Form
	Rows RowFormat
	// Outdated macroblocks are renewed in at most Rounds majors. The spans of a
	// Group share each major's budget.
	Group  uint64
	Rounds int
}

// A RowFormat understands the rows of a span. It serves one goroutine.
type RowFormat interface {
	// Sums names the sums that a macroblock keeps.
	Sums() []Sum
	// Hash adds a row's hashes, times sign, to sums, in the order of Sums.
	Hash(sums []uint64, sign uint64, key, value []byte)
	// Version is the schema version that a row is encoded in.
	Version(value []byte) uint32
	// Upgrade encodes a row in the current version, which changes none of its hashes.
	// The result is valid until the next call.
	Upgrade(value []byte) []byte
}

// A Sum is a sum of one hash over all rows.
type Sum struct {
	Name string
	// Implied says that the sum is zero in a macroblock that has others but not this one.
	Implied bool
}

// A Digest sums up the baseline of a span. Its Rows and Sums do not depend on how
// the rows are encoded or cut into macroblocks, so replicas can compare them.
type Digest struct {
	Rows int64             `json:"rows"`
	Sums map[string]uint64 `json:"sums,omitempty"`
	// Outdated counts the rows in outdated macroblocks.
	Outdated int64 `json:"outdated,omitempty"`
}

// errSpansChanged makes a major look at its stream again: a span that it was
// writing has been dropped, or one between them has been filled.
var errSpansChanged = errors.New("spans changed during the major compaction")

// A merger is one pass of a major over a stream.
type merger struct {
	Major
	ctx    context.Context
	stream *Stream
	// epoch is the content that the pass belongs to.
	epoch  uint64
	tally  Tally
	edit   edit
	buffer rowBuffer
	// sealing is the freeze that must end before the pass changes anything.
	sealing errgroup.Group
	// dropped says that the pass has deleted versions.
	dropped bool
	// done and total measure progress, in bytes.
	done, total int64
}

// Compact is a major compaction. The stream must hold every commit up to m.At, and
// no snapshot below that can be read afterwards. It returns a digest of each span
// that has not been dropped.
//
// It may be interrupted anywhere, and then be repeated or give way to a later major:
// macroblocks are replaced atomically with their records, and a delta that has been
// merged but not yet dropped only repeats what the baseline says.
func (s *Stream) Compact(ctx context.Context, epoch uint64, m Major) (map[SpanID]Digest, error) {
	s.compacting.Lock()
	defer s.compacting.Unlock()
	m.Spans = slices.Clone(m.Spans)
	slices.SortFunc(m.Spans, func(a, b MajorSpan) int { return cmp.Compare(a.ID, b.ID) })
	for {
		pass := &merger{Major: m, ctx: ctx, stream: s, epoch: epoch}
		digests, err := pass.run()
		_ = pass.sealing.Wait() // only a pass that has failed has not seen its outcome
		pass.discardEdit()
		if !errors.Is(err, errSpansChanged) {
			return digests, s.unit.blameDisk(err)
		}
	}
}

// Epoch changes whenever the stream is restored. Read it before making sure that the
// stream holds what a major needs, and give it to Compact.
func (s *Stream) Epoch() uint64 { return s.epoch.Load() }

// guarded runs fn unless the stream has been restored or erased, and keeps that from happening meanwhile.
func (m *merger) guarded(fn func() error) error {
	s := m.stream
	s.content.RLock()
	defer s.content.RUnlock()
	if s.erased || s.Epoch() != m.epoch {
		return problem.Unavailable("the replica of log stream %d was replaced while it compacted", s.id)
	}
	if err := m.ctx.Err(); err != nil {
		return err
	}
	return fn()
}

func (m *merger) run() (map[SpanID]Digest, error) {
	if err := m.seal(); err != nil {
		return nil, err
	}
	m.Spans = slices.DeleteFunc(slices.Clone(m.Spans), func(span MajorSpan) bool { return m.stream.span(span.ID).Dropped })
	plans, err := m.plan()
	if err != nil {
		return nil, err
	}
	for _, p := range plans {
		if err := m.mergeSpan(p); err != nil {
			return nil, fmt.Errorf("span %d: %w", p.ID, err)
		}
	}
	if err := m.commitEdit(); err != nil {
		return nil, err
	}
	if err := m.dropDelta(); err != nil {
		return nil, err
	}
	return m.finish()
}

// A spanPlan is a span with its macroblocks. Each macroblock owns the keys from its
// first to the next one's first, and the outer ones own the ends of the span.
type spanPlan struct {
	MajorSpan
	floor  Timestamp
	blocks []Macroblock
	// rewrite marks the macroblocks to replace, and renew those that the budget pays for.
	rewrite, renew []bool
	// deltaBytes estimates the delta's size.
	deltaBytes int64
}

func (p *spanPlan) owned(from, to int) Range {
	r := Range{Span: p.ID}
	if from > 0 {
		r.Lo = p.blocks[from].First
	}
	if to < len(p.blocks) {
		r.Hi = p.blocks[to].First
	}
	return r
}

// plan finds the macroblocks to rewrite.
func (m *merger) plan() ([]*spanPlan, error) {
	plans, rows := make([]*spanPlan, len(m.Spans)), map[uint64]int64{}
	for i, span := range m.Spans {
		p := &spanPlan{MajorSpan: span, floor: m.stream.span(span.ID).Floor}
		if err := m.viewing(func(v *View) error { return m.planSpan(v, p) }); err != nil {
			return nil, err
		}
		for _, block := range p.blocks {
			rows[p.Group] += block.Rows
		}
		plans[i] = p
	}
	picked := map[uint64]int64{}
	for _, p := range plans {
		budget := (rows[p.Group] + int64(p.Rounds) - 1) / int64(p.Rounds)
		for i, block := range p.blocks {
			if block.Rows > 0 && block.Form != p.Form && !p.rewrite[i] && block.Merged < m.At &&
				(p.Rounds == 1 || m.tally.Renewed[p.Group]+picked[p.Group] < budget) {
				p.rewrite[i], p.renew[i] = true, true
				picked[p.Group] += block.Rows
			}
			if p.rewrite[i] {
				m.total += block.Bytes
			}
		}
		m.total += p.deltaBytes
	}
	return plans, nil
}

func (m *merger) viewing(fn func(*View) error) error {
	view, err := m.stream.View()
	if err != nil {
		return err
	}
	defer view.Close()
	return fn(view)
}

func (m *merger) planSpan(v *View, p *spanPlan) (err error) {
	if p.blocks, err = v.Macroblocks(p.ID); err != nil {
		return err
	}
	if len(p.blocks) == 0 {
		p.blocks = []Macroblock{{Span: p.ID, Form: p.Form}} // an empty one, to own the span
	}
	p.rewrite, p.renew = make([]bool, len(p.blocks)), make([]bool, len(p.blocks))
	touched := false
	for i := range p.blocks {
		block := &p.blocks[i]
		if block.Merged < m.At {
			changed, err := v.changed(p.owned(i, i+1), p.floor, m.At)
			if err != nil {
				return err
			}
			touched = touched || changed
			p.rewrite[i] = changed || m.Full && block.Rows > 0
		}
		if !p.rewrite[i] && block.Rows > 0 && (m.Recheck || !block.hasSums(p.Rows.Sums())) {
			if err := m.inspect(v, p, i); err != nil {
				return err
			}
		}
	}
	if touched {
		r := spanRange(deltaSpace, m.stream.id, p.ID, nil, nil)
		size, err := m.stream.unit.db.EstimateDiskUsage(r.Start, r.End)
		p.deltaBytes = int64(size)
		return err
	}
	return nil
}

// changed reports whether a range has a version in (floor, at].
func (v *View) changed(r Range, floor, at Timestamp) (bool, error) {
	delta, err := v.delta(r, floor, at, false)
	if err != nil {
		return false, err
	}
	found := delta.next()
	return found, delta.close()
}

// inspect reads a macroblock for the sums that it lacks, and for its schema version.
func (m *merger) inspect(v *View, p *spanPlan, i int) error {
	it, err := v.clone(baselineSpace, p.owned(i, i+1))
	if err != nil {
		return err
	}
	block, sums := &p.blocks[i], make([]uint64, len(p.Rows.Sums()))
	block.Rows = 0
	for ok := it.First(); ok; ok = it.Next() {
		if !m.Pace() {
			return errors.Join(m.ctx.Err(), it.Close())
		}
		p.Rows.Hash(sums, 1, it.Key()[spanPrefixLen:], it.Value())
		if version := p.Rows.Version(it.Value()); block.Rows == 0 {
			block.SchemaVersion = version
		} else if version != block.SchemaVersion {
			block.SchemaVersion = 0
		}
		block.Rows++
	}
	block.setSums(p.Rows.Sums(), sums)
	m.edit.put(m.stream.id, *block)
	m.edit.spans = append(m.edit.spans, p.ID)
	m.edit.work.RowsHashed += block.Rows
	return it.Close()
}

// mergeSpan rewrites the marked macroblocks of a span.
func (m *merger) mergeSpan(p *spanPlan) error {
	for i := 0; i < len(p.blocks); {
		if !p.rewrite[i] {
			i++
			continue
		}
		err := m.viewing(func(v *View) (err error) {
			i, err = m.rewrite(v, p, i)
			return err
		})
		if err == nil && m.edit.bytes >= editSize {
			err = m.commitEdit()
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (m *merger) advance(bytes int64) {
	m.done += bytes
	m.Progress(min(float64(m.done)/float64(max(m.total, 1)), 0.99))
}
