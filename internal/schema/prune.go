package schema

import (
	"bytes"
	"slices"

	"github.com/shoaldb/shoal/internal/problem"
)

// An Interval holds the values of a column from Low to High, both included. Nil is
// no bound. NULL is inside it if Low is nil.
type Interval struct {
	Low, High any
	// Null narrows the interval to NULL alone.
	Null bool
}

// Prune returns, in rising order, the ordinals of the leaves of an index that can
// hold a row whose columns lie in the given intervals. It may name leaves that hold
// no such row, but never leaves out one that does.
func (c *Codec) Prune(id IndexID, where map[ColumnID]Interval) ([]int, error) {
	ix, err := c.index(id)
	if err != nil {
		return nil, err
	}
	p := ix.partitioner
	if p.top == nil {
		return []int{0}, nil
	}
	firsts := p.top.prune(where)
	if p.subs == nil {
		return firsts, nil
	}
	var leaves []int
	for _, first := range firsts {
		for _, second := range p.subs[first].prune(where) {
			leaves = append(leaves, p.offsets[first]+second)
		}
	}
	return leaves, nil
}

func (l *level) prune(where map[ColumnID]Interval) []int {
	if row, ok := l.point(where); ok {
		i, err := l.pick(source{row: row}, new([]byte))
		if err == nil {
			return []int{i}
		}
		if problem.Is(err, "no_partition") {
			return nil
		}
	}
	first, last := 0, l.count-1
	if low, high := l.keyRange(where); l.method == Range {
		first = l.firstAbove(low)
		if high != nil {
			last = min(last, l.firstAbove(high))
		}
	} else if l.method == List && (low != nil || high != nil) {
		return l.listed(low, high)
	}
	var all []int
	for i := first; i <= last; i++ {
		all = append(all, i)
	}
	return all
}

// point returns a row with the level's columns, if each can have one value only.
func (s *scheme) point(where map[ColumnID]Interval) (Row, bool) {
	row := make(Row, s.width)
	for _, col := range s.columns {
		in := where[col.ID]
		if in.Null {
			continue
		}
		low := col.boundKey(in.Low)
		if low == nil || !bytes.Equal(low, col.boundKey(in.High)) {
			return nil, false
		}
		row[col.pos] = in.Low
	}
	return row, true
}

// boundKey is nil where there is no usable bound. Rounding one is harmless, since
// no value of the column lies between a bound and its rounded form.
func (c *column) boundKey(v any) []byte {
	f, err := c.fieldOf(v)
	if err != nil || f == nil {
		return nil
	}
	return c.appendKey(nil, f, 0)
}

// keyRange bounds, inclusively, what appendValue can give. Nil is no bound.
func (s *scheme) keyRange(where map[ColumnID]Interval) (low, high []byte) {
	col := s.columns[0]
	in := where[col.ID]
	if s.expr == nil {
		if low, high = col.boundKey(in.Low), col.boundKey(in.High); high != nil && len(s.columns) > 1 {
			high = append(high, keyMax...)
		}
		return low, high
	}
	if !s.rising {
		return nil, nil
	}
	at := func(v any) []byte {
		row := make(Row, s.width)
		row[col.pos] = v
		if key, err := s.appendValue(nil, source{row: row}); err == nil && key[0] != keyNull {
			return key
		}
		return nil
	}
	return at(in.Low), at(in.High)
}

func (l *level) listed(low, high []byte) []int {
	var parts []int
	if l.fallback >= 0 {
		parts = append(parts, l.fallback)
	}
	for key, i := range l.members {
		if key >= string(low) && (high == nil || key <= string(high)) {
			parts = append(parts, i)
		}
	}
	slices.Sort(parts)
	return slices.Compact(parts)
}
