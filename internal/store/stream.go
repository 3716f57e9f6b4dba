package store

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"
)

// A Stream is the stored state of one log stream replica. One goroutine at a time
// may write to it; any number may read.
type Stream struct {
	unit *Unit
	id   uint32

	applied, durable atomic.Uint64
	// horizon is the oldest snapshot that can still be read.
	horizon atomic.Uint64
	// newest is the latest commit that the stream holds, and loaded what that was when it was
	// opened or replaced: the unit's recency knows nothing of those.
	newest, loaded atomic.Uint64
	// marked is false while the mark space is known to be empty.
	marked atomic.Bool

	// writing orders commits against the background work that deletes keys.
	writing sync.Mutex
	// content is held exclusively while the stream is being replaced or erased.
	content sync.RWMutex
	erased  bool
	epoch   atomic.Uint64
	// baseline is held while the baseline changes. It is taken after content and before writing.
	baseline sync.Mutex

	// compacting admits one major at a time, and guards what it need not do again.
	compacting        sync.Mutex
	sealed, reclaimed seal

	heat heat

	mu    sync.RWMutex
	spans map[SpanID]spanState
	sizes map[SpanID]*cachedSize
}

// spanState is the stored record of a span. A span needs none until it is the
// target of a copy or is dropped: before that it is simply an unused key range.
type spanState struct {
	// Floor hides the delta up to this timestamp. Writers that did not know of a
	// copy's target yet may have left those versions stale.
	Floor Timestamp `json:"floor,omitempty"`
	// Attempt is the latest attempt to fill the baseline; earlier ones are refused.
	Attempt uint64 `json:"attempt,omitempty"`
	// Dropped stays for ever, so that a late reader gets an error rather than no rows.
	Dropped bool `json:"dropped,omitempty"`
	// Purged says that a dropped span's files are gone.
	Purged bool `json:"purged,omitempty"`
}

// Stream opens the stream with the given id, which is empty if it never existed.
func (u *Unit) Stream(id uint32) (*Stream, error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if s := u.streams[id]; s != nil {
		return s, nil
	}
	s := &Stream{unit: u, id: id}
	if err := s.load(); err != nil {
		return nil, fmt.Errorf("load log stream %d: %w", id, err)
	}
	u.streams[id] = s
	return s, nil
}

// StoredStreams lists the streams that have anything stored, as one that a crash left half erased has.
func (u *Unit) StoredStreams() (ids []uint32, err error) {
	it, err := u.db.NewIter(nil)
	if err != nil {
		return nil, err
	}
	for _, space := range spaces {
		it.SetBounds([]byte{space}, []byte{space + 1})
		for ok := it.First(); ok; ok = it.SeekGE(streamKey(nil, space, ids[len(ids)-1]+1)) {
			ids = append(ids, binary.BigEndian.Uint32(it.Key()[1:]))
		}
		if err := it.Error(); err != nil {
			return nil, errors.Join(err, it.Close())
		}
	}
	slices.Sort(ids)
	return slices.Compact(ids), it.Close()
}

// load reads the stream's records. All that it finds is durable, because a stream
// is loaded only before its first write or after an ingestion has replaced it.
func (s *Stream) load() error {
	spans := map[SpanID]spanState{}
	var applied, newest, horizon uint64
	err := errors.Join(
		s.Records(appliedRecord, func(_, value []byte) error {
			applied, newest = binary.BigEndian.Uint64(value), binary.BigEndian.Uint64(value[8:])
			return nil
		}),
		s.Records(horizonRecord, func(_, value []byte) error { horizon = binary.BigEndian.Uint64(value); return nil }),
		s.Records(spanRecord, func(key, value []byte) error {
			var state spanState
			err := json.Unmarshal(value, &state)
			spans[binary.BigEndian.Uint64(key)] = state
			return err
		}))
	if err != nil {
		return err
	}
	marks, err := s.unit.db.NewIter(bounds(streamRange(markSpace, s.id)))
	if err != nil {
		return err
	}
	s.marked.Store(marks.First())
	s.newest.Store(newest)
	s.loaded.Store(newest)
	s.applied.Store(applied)
	s.durable.Store(applied)
	s.horizon.Store(horizon)
	s.mu.Lock()
	s.spans, s.sizes = spans, map[SpanID]*cachedSize{}
	s.mu.Unlock()
	signal(s.unit.wantPurge)
	return marks.Close()
}

// Unit returns the store that holds the stream.
func (s *Stream) Unit() *Unit { return s.unit }

// Applied is the last Raft index that the stream has applied.
func (s *Stream) Applied() uint64 { return s.applied.Load() }

// Durable is the applied index that would survive a crash.
func (s *Stream) Durable() uint64 { return s.durable.Load() }

func (s *Stream) span(id SpanID) spanState {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.spans[id]
}

// Records calls fn for each record of a kind, in key order. The arguments are
// valid during the call only.
func (s *Stream) Records(kind RecordKind, fn func(key, value []byte) error) error {
	lo, hi := recordKey(nil, s.id, kind, nil), recordKey(nil, s.id, kind+1, nil)
	it, err := s.unit.db.NewIter(&pebble.IterOptions{LowerBound: lo, UpperBound: hi})
	if err != nil {
		return err
	}
	for ok := it.First(); ok && err == nil; ok = it.Next() {
		err = fn(it.Key()[streamPrefixLen+1:], it.Value())
	}
	return errors.Join(err, it.Close())
}

// clear durably removes all of the stream. The records go first, so that a crash
// part of the way through leaves a stream that has applied nothing.
func (s *Stream) clear() error {
	s.epoch.Add(1)
	for i := len(spaces) - 1; i >= 0; i-- {
		if err := s.unit.db.Excise(context.Background(), streamRange(spaces[i], s.id)); err != nil {
			return err
		}
	}
	return nil
}

// Erase removes the stream from its unit for good.
func (s *Stream) Erase() error {
	s.content.Lock()
	defer s.content.Unlock()
	s.erased = true
	err := s.clear()
	s.unit.mu.Lock()
	delete(s.unit.streams, s.id)
	s.unit.mu.Unlock()
	return err
}
