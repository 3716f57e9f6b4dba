package store

import (
	"bytes"
	"context"
	"sync"
	"sync/atomic"

	"github.com/shoaldb/shoal/internal/problem"
)

const (
	// One read in sampleEvery is remembered, and of those the latest hotKeys.
	sampleEvery = 8
	hotKeys     = 2048
	// warmRows is how many rows are read from each remembered key on.
	warmRows = 64
)

// heat remembers where a stream has been read lately.
type heat struct {
	reads atomic.Uint64
	mu    sync.Mutex
	keys  []Range
	next  int
}

// NoteRead tells the stream that an application has read at a key.
func (s *Stream) NoteRead(span SpanID, key []byte) {
	h := &s.heat
	if h.reads.Add(1)%sampleEvery != 1 {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.keys) < hotKeys {
		h.keys = append(h.keys, Range{})
	}
	h.keys[h.next] = Range{Span: span, Lo: bytes.Clone(key)}
	h.next = (h.next + 1) % hotKeys
}

// Hot returns a sample of the latest reads, newest first, for another replica's Warm.
func (s *Stream) Hot() []Range {
	h := &s.heat
	h.mu.Lock()
	defer h.mu.Unlock()
	hot := make([]Range, len(h.keys))
	for i := range hot {
		hot[i] = h.keys[(h.next-1-i+hotKeys)%hotKeys]
	}
	return hot
}

// Warm reads the start of each range, which brings it into the cache, until the
// context ends. It returns how many rows it has read.
func (s *Stream) Warm(ctx context.Context, hot []Range) (rows int64, err error) {
	view, err := s.View()
	if err != nil {
		return 0, err
	}
	defer view.Close()
	for i := 0; i < len(hot) && ctx.Err() == nil; i++ {
		end := rows + warmRows
		err := view.Scan(hot[i], Latest, false, func(_, _ []byte) bool { rows++; return rows < end })
		if err != nil && !problem.Is(err, CodeSnapshotTooOld) {
			return rows, err
		}
	}
	return rows, nil
}
