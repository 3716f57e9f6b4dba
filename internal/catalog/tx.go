package catalog

import (
	"bytes"
	"encoding/json"
	"maps"
	"slices"
	"sync"
)

// A Tx is a change in the making. Its State shows its own writes, and notes what is read.
type Tx struct {
	*State
	base   *State
	writes map[string]write
}

type readSet struct {
	mu       sync.Mutex
	prefixes map[string]struct{}
}

func (r *readSet) add(prefix string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.prefixes[prefix] = struct{}{}
}

// Scratch starts a change that will never be committed, to see what it would do.
func (s *State) Scratch() *Tx {
	tx := &Tx{State: s.fork(), base: s, writes: map[string]write{}}
	tx.reads = &readSet{prefixes: map[string]struct{}{}}
	return tx
}

// Put adds or replaces a record, as it is now. Putting what is there changes nothing.
func (k Kind[T]) Put(tx *Tx, record *T) {
	key, value := k.path(k.key(record)), marshal(record)
	if old := tx.get(key); old != nil && bytes.Equal(old.value, value) {
		return
	}
	tx.records.Set(key, &entry{revision: tx.Index + 1, value: value})
	tx.writes[key] = write{Key: key, Value: value, Event: announce(record, false)}
}

// Delete removes the record that has this one's key.
func (k Kind[T]) Delete(tx *Tx, record *T) {
	if key := k.path(k.key(record)); tx.get(key) != nil {
		tx.records.Delete(key)
		tx.writes[key] = write{Key: key, Event: announce(record, true)}
	}
}

// DeleteAll removes the records whose keys start with the given parts.
func (k Kind[T]) DeleteAll(tx *Tx, prefix ...any) {
	for _, record := range k.List(tx.State, prefix...) {
		k.Delete(tx, record)
	}
}

// Edit changes a copy of a record and puts it. It reports whether the record exists.
func (k Kind[T]) Edit(tx *Tx, edit func(*T), key ...any) bool {
	record := k.Get(tx.State, key...)
	if record != nil {
		record = Copy(record)
		edit(record)
		k.Put(tx, record)
	}
	return record != nil
}

// changeFormat is the newest format of a change, and of a checkpoint, that this version reads.
const changeFormat = 1

// A change is an entry of the root's log.
type change struct {
	Format int    `json:"format"`
	ID     string `json:"id"`
	// Term, if set, is the only term in which the change may be logged.
	Term   uint64  `json:"term,omitempty"`
	Guards []guard `json:"guards,omitempty"`
	Writes []write `json:"writes"`
}

// A guard sums up the records under a prefix. No change to them leaves it the same.
type guard struct {
	Prefix   string `json:"prefix"`
	Count    int    `json:"count,omitempty"`
	Revision uint64 `json:"revision,omitempty"`
}

// A write with no value deletes.
type write struct {
	Key   string          `json:"key"`
	Value json.RawMessage `json:"value,omitempty"`
	Event *Event          `json:"event,omitempty"`
}

func (s *State) guard(prefix string) guard {
	g := guard{Prefix: prefix}
	for e := range s.under(prefix, "") {
		g.Count++
		g.Revision = max(g.Revision, e.revision)
	}
	return g
}

func (tx *Tx) change(id string, term uint64) *change {
	c := &change{Format: changeFormat, ID: id, Term: term}
	for prefix := range tx.reads.prefixes {
		c.Guards = append(c.Guards, tx.base.guard(prefix))
	}
	for _, key := range slices.Sorted(maps.Keys(tx.writes)) {
		c.Writes = append(c.Writes, tx.writes[key])
	}
	return c
}

type counter struct {
	Name string `json:"name"`
	Next uint64 `json:"next"`
}

var counters = NewKind("counter", func(c *counter) []any { return []any{c.Name} })

// Allocate returns the first of n new numbers of a counter that starts at first.
func (tx *Tx) Allocate(name string, first uint64, n int) uint64 {
	if c := counters.Get(tx.State, name); c != nil {
		first = c.Next
	}
	counters.Put(tx, &counter{Name: name, Next: first + uint64(n)})
	return first
}
