package store

import (
	"bytes"
	"errors"
)

// A macroblock stays between these sizes, unless it is the last of its span.
const (
	mergeBelow = MacroblockSize / 4
	splitAbove = MacroblockSize * 3 / 2
)

// minus is the sign that takes a row out of a sum.
const minus = ^uint64(0)

// A rowBuffer holds the rows of the macroblock being made.
type rowBuffer struct {
	data []byte
	// ends has the end in data of each key and each value.
	ends []int
}

func (b *rowBuffer) add(key, value []byte) {
	b.data = append(b.data, key...)
	keyEnd := len(b.data)
	b.data = append(b.data, value...)
	b.ends = append(b.ends, keyEnd, len(b.data))
}

func (b *rowBuffer) rows() int { return len(b.ends) / 2 }

func (b *rowBuffer) row(i int) (key, value []byte) {
	start := 0
	if i > 0 {
		start = b.ends[2*i-1]
	}
	return b.data[start:b.ends[2*i]], b.data[b.ends[2*i]:b.ends[2*i+1]]
}

// shift removes the first n rows.
func (b *rowBuffer) shift(n int) {
	cut := b.ends[2*n-1]
	b.data = b.data[:copy(b.data, b.data[cut:])]
	b.ends = b.ends[:copy(b.ends, b.ends[2*n:])]
	for i := range b.ends {
		b.ends[i] -= cut
	}
}

// A rewriter merges neighbouring macroblocks with their delta.
type rewriter struct {
	*merger
	span *spanPlan
	// sums are those of the buffered rows, kept up by adding the old macroblocks' and
	// hashing only what changed. They are nil once every row must be hashed: in a full
	// major or a recheck, where a macroblock lacks one, and after a split.
	sums []uint64
}

// rewrite replaces the macroblock at from, and those after it that it must take in to
// be large enough. It returns the first that it has left.
func (m *merger) rewrite(v *View, p *spanPlan, from int) (int, error) {
	if err := m.reach(v, spanRange(baselineSpace, m.stream.id, p.ID, p.owned(from, from+1).Lo, nil).Start); err != nil {
		return 0, err
	}
	w := &rewriter{merger: m, span: p}
	if !m.Full && !m.Recheck {
		w.sums = make([]uint64, len(p.Rows.Sums()))
	}
	to := from
	for more := true; more; {
		if err := w.take(v, to); err != nil {
			return 0, err
		}
		to++
		size := len(m.buffer.data)
		more = to < len(p.blocks) && size > 0 && (size < mergeBelow || size < 2*mergeBelow && p.rewrite[to])
	}
	r := p.owned(from, to)
	m.edit.excise.End = spanRange(baselineSpace, m.stream.id, p.ID, r.Lo, r.Hi).End
	m.edit.spans = append(m.edit.spans, p.ID)
	return to, w.emit(m.buffer.rows())
}

// take buffers the rows of one macroblock as they are at the major's timestamp.
func (w *rewriter) take(v *View, i int) (err error) {
	p, work := w.span, &w.edit.work
	block, names := &p.blocks[i], p.Rows.Sums()
	if !block.hasSums(names) {
		w.sums = nil
	}
	for at := range w.sums {
		w.sums[at] += block.Sums[names[at].Name]
	}
	if block.First != nil {
		w.edit.remove(w.stream.id, *block)
		work.Rewritten++
	}
	if p.renew[i] {
		w.edit.renew(p.Group, block.Rows)
	}
	base, err := v.clone(baselineSpace, p.owned(i, i+1))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, base.Close()) }()
	delta, err := v.delta(p.owned(i, i+1), p.floor, w.At, false)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, delta.close()) }()

	current := block.SchemaVersion == p.Form.SchemaVersion
	for inBase, inDelta := base.First(), delta.next(); inBase || inDelta; {
		if !w.Pace() {
			return w.ctx.Err()
		}
		order := -1
		if !inBase {
			order = 1
		} else if inDelta {
			order = bytes.Compare(base.Key()[spanPrefixLen:], delta.key)
		}
		switch {
		case order < 0 && current:
			w.buffer.add(base.Key()[spanPrefixLen:], base.Value())
		case order < 0:
			w.buffer.add(base.Key()[spanPrefixLen:], p.Rows.Upgrade(base.Value()))
		default:
			if order == 0 {
				w.hash(minus, delta.key, base.Value())
			}
			if delta.version.Op == Put {
				w.hash(1, delta.key, delta.version.Value)
				w.buffer.add(delta.key, p.Rows.Upgrade(delta.version.Value))
			}
			work.RowsMerged++
			inDelta = delta.next()
		}
		if order <= 0 {
			inBase = base.Next()
		}
		if len(w.buffer.data) > splitAbove {
			if err := w.split(); err != nil {
				return err
			}
		}
	}
	return nil
}

func (w *rewriter) hash(sign uint64, key, value []byte) {
	if w.sums != nil {
		w.span.Rows.Hash(w.sums, sign, key, value)
		w.edit.work.RowsHashed++
	}
}

// split makes a macroblock of the usual size from the first buffered rows.
func (w *rewriter) split() error {
	n := 1
	for w.buffer.ends[2*n-1] < MacroblockSize {
		n++
	}
	w.sums = nil
	return w.emit(n)
}

// emit makes a macroblock of the first n buffered rows.
func (w *rewriter) emit(n int) error {
	if n == 0 {
		return nil
	}
	p, sums := w.span, w.sums
	if sums == nil {
		sums = make([]uint64, len(p.Rows.Sums()))
		w.edit.work.RowsHashed += int64(n)
	}
	first, _ := w.buffer.row(0)
	last, _ := w.buffer.row(n - 1)
	block := Macroblock{
		Span: p.ID, First: bytes.Clone(first), Last: bytes.Clone(last),
		Rows: int64(n), Bytes: int64(w.buffer.ends[2*n-1]), Form: p.Form, Merged: w.At,
	}
	if err := w.openFile(block); err != nil {
		return err
	}
	var stored []byte
	for i := range n {
		if !w.Pace() {
			return w.ctx.Err()
		}
		key, value := w.buffer.row(i)
		if w.sums == nil {
			p.Rows.Hash(sums, 1, key, value)
		}
		stored = spanKey(stored[:0], baselineSpace, w.stream.id, p.ID, key)
		if err := w.edit.writer.Set(stored, value); err != nil {
			return err
		}
	}
	w.buffer.shift(n)
	block.setSums(p.Rows.Sums(), sums)
	w.edit.put(w.stream.id, block)
	w.edit.work.Written++
	w.edit.work.BytesWritten += block.Bytes
	w.advance(block.Bytes)
	return nil
}
