package store

import (
	"bytes"
	"errors"
)

// A Size counts live rows and the bytes of their keys and values. It does not
// depend on compression or on what has been compacted, so replicas agree on it.
type Size struct {
	Rows  int64 `json:"rows"`
	Bytes int64 `json:"bytes"`
}

// Add adds another size to s.
func (s *Size) Add(other Size) { s.Rows += other.Rows; s.Bytes += other.Bytes }

// A cachedSize holds until its span is next written. Stream.mu guards it.
type cachedSize struct {
	Size
	known bool
}

func (s *Stream) forgetSizes(spans map[SpanID]struct{}) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for id := range spans {
		delete(s.sizes, id)
	}
}

// Size measures a span from its macroblock records and its delta.
func (s *Stream) Size(span SpanID) (Size, error) {
	// The entry is placed before the view is opened: a write that the view misses removes it.
	s.mu.Lock()
	entry := s.sizes[span]
	if entry == nil {
		entry = &cachedSize{}
		s.sizes[span] = entry
	}
	cached := *entry
	s.mu.Unlock()
	if cached.known {
		return cached.Size, nil
	}
	view, err := s.View()
	if err != nil {
		return Size{}, err
	}
	defer view.Close()
	size, err := view.measure(span)
	if err == nil {
		s.mu.Lock()
		*entry = cachedSize{size, true}
		s.mu.Unlock()
	}
	return size, err
}

func (v *View) measure(span SpanID) (size Size, err error) {
	floor, err := v.readable(span, Latest)
	if err != nil {
		return size, err
	}
	blocks, err := v.Macroblocks(span)
	if err != nil {
		return size, err
	}
	for _, block := range blocks {
		size.Add(Size{block.Rows, block.Bytes})
	}
	base, err := v.clone(baselineSpace, Range{Span: span})
	if err != nil {
		return size, err
	}
	delta, err := v.delta(Range{Span: span}, floor, Latest, false)
	if err != nil {
		return size, errors.Join(err, base.Close())
	}
	for delta.next() {
		v.key = spanKey(v.key[:0], baselineSpace, v.stream.id, span, delta.key)
		if len(blocks) > 0 && base.SeekGE(v.key) && bytes.Equal(base.Key(), v.key) {
			size.Add(Size{-1, -int64(len(delta.key) + len(base.Value()))})
		}
		if delta.version.Op == Put {
			size.Add(Size{1, int64(len(delta.key) + len(delta.version.Value))})
		}
	}
	return size, errors.Join(delta.close(), base.Close())
}
