package logstream

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"slices"
	"sync"

	"github.com/shoaldb/shoal/internal/store"
)

// An attemptID is an Attempt as a map key.
type attemptID struct {
	txn    store.Timestamp
	number uint32
}

func (a *Attempt) id() attemptID { return attemptID{a.GetTxn(), a.GetNumber()} }

func (id attemptID) key() []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(nil, id.txn), id.number)
}

// A lockKey names a key of a span. No span has id zero: there the key is a
// transaction, whose decision it guards.
type lockKey struct {
	span store.SpanID
	key  string
}

// A holder has locked the keys of its mutations: either a proposal that the leader
// has in flight, or a prepared write.
type holder struct {
	id        attemptID
	mutations []*Mutation
	keys      []lockKey
	prepared  bool
	released  chan struct{}
}

func newHolder(attempt *Attempt, mutations []*Mutation) *holder {
	h := &holder{id: attempt.id(), mutations: mutations, released: make(chan struct{})}
	h.keys = make([]lockKey, 0, len(mutations)+1)
	for _, m := range mutations {
		h.keys = append(h.keys, lockKey{m.Span, string(m.Key)})
	}
	return h
}

// deciding adds the lock on the transaction's decision.
func (h *holder) deciding() *holder {
	h.keys = append(h.keys, lockKey{key: string(attemptID{txn: h.id.txn}.key())})
	return h
}

// Compare orders a mutation against a key of a span, as requests must sort them.
func (m *Mutation) Compare(span store.SpanID, key []byte) int {
	if order := cmp.Compare(m.Span, span); order != 0 {
		return order
	}
	return bytes.Compare(m.Key, key)
}

func (h *holder) touches(r store.Range) bool {
	i, _ := slices.BinarySearchFunc(h.mutations, r, func(m *Mutation, r store.Range) int { return m.Compare(r.Span, r.Lo) })
	return i < len(h.mutations) && h.mutations[i].Span == r.Span && r.Contains(h.mutations[i].Key)
}

// A lockTable holds a replica's locks. A holder takes all of its keys or none, so
// there is no deadlock within a log stream.
type lockTable struct {
	mu      sync.RWMutex
	keys    map[lockKey]*holder
	holders map[*holder]struct{}
}

func newLockTable() *lockTable {
	return &lockTable{keys: map[lockKey]*holder{}, holders: map[*holder]struct{}{}}
}

// acquire locks h's keys, or returns a holder that is in the way.
func (t *lockTable) acquire(h *holder) *holder {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, key := range h.keys {
		if other := t.keys[key]; other != nil {
			return other
		}
	}
	t.insert(h)
	return nil
}

// impose locks the keys of a prepared write, taking them over from its proposal.
func (t *lockTable) impose(h *holder) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.insert(h)
}

func (t *lockTable) insert(h *holder) {
	for _, key := range h.keys {
		t.keys[key] = h
	}
	t.holders[h] = struct{}{}
}

func (t *lockTable) release(h *holder) {
	t.mu.Lock()
	for _, key := range h.keys {
		if t.keys[key] == h {
			delete(t.keys, key)
		}
	}
	delete(t.holders, h)
	t.mu.Unlock()
	close(h.released)
}

// olderOn returns a holder of one of the keys that could commit at or below a snapshot.
func (t *lockTable) olderOn(keys []*Key, at store.Timestamp) *holder {
	t.mu.RLock()
	defer t.mu.RUnlock()
	for _, k := range keys {
		if h := t.keys[lockKey{k.Span, string(k.Key)}]; h != nil && h.id.txn < at {
			return h
		}
	}
	return nil
}

// olderIn is olderOn for a range; nil is the whole log stream.
func (t *lockTable) olderIn(r *store.Range, at store.Timestamp) *holder {
	t.mu.RLock()
	defer t.mu.RUnlock()
	for h := range t.holders {
		if h.id.txn < at && (r == nil || h.touches(*r)) {
			return h
		}
	}
	return nil
}
