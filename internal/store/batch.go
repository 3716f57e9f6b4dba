package store

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/cockroachdb/pebble/v2"
)

// An Op is what a transaction did to a key. The values are stored.
type Op byte

const (
	// Put sets the key's value.
	Put Op = 1
	// Delete removes the key.
	Delete Op = 2
	// Lock changes nothing, but conflicts as a write does.
	Lock Op = 3
	// Share is a Lock that does not conflict with another Share.
	Share Op = 4
)

// A Version is one committed operation on a key.
type Version struct {
	Op     Op
	Commit Timestamp
	// Txn is the writer's snapshot, which identifies it.
	Txn   Timestamp
	Value []byte
}

func (v Version) append(dst []byte) []byte {
	return append(binary.AppendUvarint(append(dst, byte(v.Op)), v.Commit-v.Txn), v.Value...)
}

func decodeVersion(commit Timestamp, stored []byte) (Version, error) {
	if len(stored) > 0 && Op(stored[0]) >= Put && Op(stored[0]) <= Share {
		if age, n := binary.Uvarint(stored[1:]); n > 0 {
			return Version{Op: Op(stored[0]), Commit: commit, Txn: commit - age, Value: stored[1+n:]}, nil
		}
	}
	return Version{}, fmt.Errorf("the stored version at %d is malformed", commit)
}

// A Batch applies log entries to a stream. Its writes become visible together.
type Batch struct {
	stream     *Stream
	batch      *pebble.Batch
	key, value []byte
	written    map[SpanID]struct{}
	fills      []fill
	// err is the first failure; Commit reports it.
	err error
}

// NewBatch starts a batch, which must be committed.
func (s *Stream) NewBatch() *Batch {
	return &Batch{stream: s, batch: s.unit.db.NewBatch(), written: map[SpanID]struct{}{}}
}

func (b *Batch) note(err error) {
	if b.err == nil {
		b.err = err
	}
}

// Write adds a version of a key. A write to a dropped span is discarded.
func (b *Batch) Write(span SpanID, key []byte, v Version) {
	if _, seen := b.written[span]; !seen {
		if b.stream.span(span).Dropped {
			return
		}
		b.written[span] = struct{}{}
	}
	space := byte(deltaSpace)
	if v.Op == Lock || v.Op == Share {
		space = markSpace
		b.stream.marked.Store(true)
	}
	raise(b.stream.unit.recent.slot(span, key), v.Commit)
	raise(&b.stream.newest, v.Commit)
	b.key = appendTimestamp(spanKey(b.key[:0], space, b.stream.id, span, key), v.Commit)
	b.value = v.append(b.value[:0])
	b.note(b.batch.Set(b.key, b.value, nil))
}

// SetRecord stores a record of the caller's.
func (b *Batch) SetRecord(kind RecordKind, key, value []byte) {
	b.key = recordKey(b.key[:0], b.stream.id, kind, key)
	b.note(b.batch.Set(b.key, value, nil))
}

// DeleteRecord removes a record of the caller's.
func (b *Batch) DeleteRecord(kind RecordKind, key []byte) {
	b.key = recordKey(b.key[:0], b.stream.id, kind, key)
	b.note(b.batch.Delete(b.key, nil))
}

func (b *Batch) setJSON(key []byte, record any) {
	value, err := json.Marshal(record)
	b.note(errors.Join(err, b.batch.Set(key, value, nil)))
}

// setSpan changes a span's state, in memory at once.
func (b *Batch) setSpan(id SpanID, state spanState) {
	s := b.stream
	s.mu.Lock()
	s.spans[id] = state
	s.mu.Unlock()
	b.setJSON(spanRecordKey(s.id, spanRecord, id, nil), state)
}

// Commit makes the batch visible, as the stream's state at a Raft index.
func (b *Batch) Commit(applied uint64) error {
	b.ingestFills()
	b.SetRecord(appliedRecord, nil, binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, applied), b.stream.newest.Load()))
	b.stream.writing.Lock()
	defer b.stream.writing.Unlock()
	if err := b.commit(); err != nil {
		return err
	}
	b.stream.applied.Store(applied)
	return nil
}

// commit writes the batch. The caller holds the stream's writing lock.
func (b *Batch) commit() error {
	s := b.stream
	if b.batch.Empty() {
		return errors.Join(b.err, b.batch.Close())
	}
	size := int64(b.batch.Len()) + int64(b.batch.Count())*entryOverhead
	if b.err == nil {
		b.err = b.batch.Commit(pebble.NoSync)
	}
	b.note(b.batch.Close())
	s.forgetSizes(b.written)
	s.unit.wrote(size)
	return b.err
}
