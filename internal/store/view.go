package store

import (
	"bytes"
	"errors"

	"github.com/cockroachdb/pebble/v2"

	"github.com/shoaldb/shoal/internal/problem"
)

// CodeSnapshotTooOld means that the versions a reader needs have been dropped.
const CodeSnapshotTooOld = "snapshot_too_old"

func errSnapshotTooOld() error {
	return problem.Conflict(CodeSnapshotTooOld,
		"the data of this transaction's snapshot has been compacted or moved away; run the transaction again").WithErrno(1213)
}

// A View is the state of a stream at one moment. It pins that state until it is
// closed, and serves one goroutine.
type View struct {
	stream  *Stream
	it      *pebble.Iterator
	horizon Timestamp
	key     []byte
}

// View opens a view of everything applied so far.
func (s *Stream) View() (*View, error) {
	s.content.RLock()
	defer s.content.RUnlock()
	return s.view()
}

func (s *Stream) view() (*View, error) {
	if s.erased {
		return nil, problem.NotLeader(0, 0)
	}
	it, err := s.unit.db.NewIter(nil)
	if err != nil {
		return nil, err
	}
	// The horizon rises before anything below it is dropped, so one that is read
	// after the iterator was opened errs on the safe side.
	return &View{stream: s, it: it, horizon: s.horizon.Load()}, nil
}

// Close releases the view. Any read error has been reported by the read itself.
func (v *View) Close() { _ = v.it.Close() }

// readable returns a span's floor, if the span can be read at the timestamp.
func (v *View) readable(span SpanID, at Timestamp) (Timestamp, error) {
	state := v.stream.span(span)
	if state.Dropped || at < v.horizon {
		return 0, errSnapshotTooOld()
	}
	return state.Floor, nil
}

// Get reads one key. The value is valid until the next call on the view.
func (v *View) Get(span SpanID, key []byte, at Timestamp) (value []byte, found bool, err error) {
	floor, err := v.readable(span, at)
	if err != nil {
		return nil, false, err
	}
	v.key = appendTimestamp(spanKey(v.key[:0], deltaSpace, v.stream.id, span, key), at)
	if v.seekWithin(len(v.key) - timestampLen) {
		if _, commit := splitVersion(v.it.Key()); commit > floor {
			version, err := decodeVersion(commit, v.it.Value())
			return version.Value, version.Op == Put, err
		}
	} else if err := v.it.Error(); err != nil {
		return nil, false, err
	}
	v.key = spanKey(v.key[:0], baselineSpace, v.stream.id, span, key)
	if v.seekWithin(len(v.key)) {
		return v.it.Value(), true, v.it.Error()
	}
	return nil, false, v.it.Error()
}

// seekWithin seeks to v.key among the keys that share its first n bytes. The
// bounds keep Pebble from opening files, or passing tombstones, beyond them.
func (v *View) seekWithin(n int) bool {
	v.it.SetBounds(v.key[:n], After(v.key[:n]))
	return v.it.SeekGE(v.key)
}

// Since calls fn for each operation on a key that committed after a timestamp,
// locks included, without their values.
func (v *View) Since(span SpanID, key []byte, after Timestamp, fn func(Version)) error {
	if _, err := v.readable(span, after); err != nil {
		return err
	}
	if after >= max(v.stream.loaded.Load(), v.stream.unit.recent.slot(span, key).Load()) {
		return nil
	}
	for _, space := range [...]byte{deltaSpace, markSpace} {
		if space == markSpace && !v.stream.marked.Load() {
			break
		}
		v.key = spanKey(v.key[:0], space, v.stream.id, span, key)
		for ok := v.seekWithin(len(v.key)); ok; ok = v.it.Next() {
			_, commit := splitVersion(v.it.Key())
			if commit <= after {
				break
			}
			version, err := decodeVersion(commit, v.it.Value())
			if err != nil {
				return err
			}
			version.Value = nil
			fn(version)
		}
		if err := v.it.Error(); err != nil {
			return err
		}
	}
	return nil
}

// A Range is the keys of a span from Lo up to but not including Hi. An empty Hi
// is the end of the span.
type Range struct {
	Span SpanID `json:"span"`
	Lo   []byte `json:"lo,omitempty"`
	Hi   []byte `json:"hi,omitempty"`
}

// Contains reports whether a key of the range's span is within it.
func (r Range) Contains(key []byte) bool {
	return bytes.Compare(key, r.Lo) >= 0 && (len(r.Hi) == 0 || bytes.Compare(key, r.Hi) < 0)
}

func (v *View) clone(space byte, r Range) (*pebble.Iterator, error) {
	return v.it.Clone(pebble.CloneOptions{IterOptions: bounds(spanRange(space, v.stream.id, r.Span, r.Lo, r.Hi))})
}

// Scan calls fn for each row of a range, in key order or its reverse, until fn
// returns false. The arguments are valid during the call only.
func (v *View) Scan(r Range, at Timestamp, reverse bool, fn func(key, value []byte) bool) error {
	return v.overlay(r, at, reverse, fn, func(yield func(key, value []byte) bool) error {
		_, err := v.scanBaseline(spanRange(baselineSpace, v.stream.id, r.Span, r.Lo, r.Hi), reverse, yield)
		return err
	})
}

// scanBaseline reports whether yield wants more.
func (v *View) scanBaseline(keys pebble.KeyRange, reverse bool, yield func(key, value []byte) bool) (bool, error) {
	it, err := v.it.Clone(pebble.CloneOptions{IterOptions: bounds(keys)})
	if err != nil {
		return false, err
	}
	first, step := it.First, it.Next
	if reverse {
		first, step = it.Last, it.Prev
	}
	more := true
	for ok := first(); ok && more; ok = more && step() {
		more = yield(it.Key()[spanPrefixLen:], it.Value())
	}
	return more, it.Close()
}

// overlay passes on the rows that baseline yields, with the range's delta laid over them.
func (v *View) overlay(r Range, at Timestamp, reverse bool, fn func(key, value []byte) bool, baseline func(func(key, value []byte) bool) error) error {
	floor, err := v.readable(r.Span, at)
	if err != nil || !r.Contains(r.Lo) {
		return err
	}
	delta, err := v.delta(r, floor, at, reverse)
	if err != nil {
		return err
	}
	direction := 1
	if reverse {
		direction = -1
	}
	inDelta, more := delta.next(), true
	takeDelta := func() {
		more = delta.version.Op != Put || fn(delta.key, delta.version.Value)
		inDelta = more && delta.next()
	}
	err = baseline(func(key, value []byte) bool {
		for inDelta {
			order := direction * bytes.Compare(key, delta.key)
			if order < 0 {
				break
			}
			if takeDelta(); order == 0 || !more {
				return more
			}
		}
		more = fn(key, value)
		return more
	})
	for err == nil && more && inDelta {
		takeDelta()
	}
	return errors.Join(err, delta.close())
}
