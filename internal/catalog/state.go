// Package catalog is the root group's state machine: the records that describe the
// cluster, and the timestamps that order its transactions.
//
// Every node holds all records in memory. A State is an immutable snapshot of them,
// read without locks. A change is computed on a State by the node that wants it, and
// applies only if nothing that it read has changed since. The state machine
// therefore knows no rules, and nodes of different versions apply the log alike.
//
// Records are JSON, so their field tags are a stored format. A record that was read
// is shared: change a Copy.
package catalog

import (
	"encoding/json"
	"fmt"
	"iter"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/tidwall/btree"
)

// A State is the catalog as of one log index.
type State struct {
	// Index is the root's log index.
	Index uint64

	records *btree.Map[string, *entry]
	events  []Event
	// changes holds the ids of the latest changes, so that a repeated one is recognized.
	changes []string
	// copying serializes copies of records, which mark the original.
	copying sync.Mutex
	// reads is set in the State of a Tx.
	reads *readSet
}

type entry struct {
	revision uint64
	value    json.RawMessage
	decoded  atomic.Value
}

// NewState returns an empty catalog.
func NewState() *State { return &State{records: btree.NewMap[string, *entry](32)} }

func (s *State) fork() *State {
	s.copying.Lock()
	defer s.copying.Unlock()
	return &State{Index: s.Index, records: s.records.Copy(), events: s.events, changes: s.changes}
}

func (s *State) get(key string) *entry {
	if s.reads != nil {
		s.reads.add(key)
	}
	e, _ := s.records.Get(key)
	return e
}

// under yields the entries whose keys start with prefix, from a key on.
func (s *State) under(prefix, from string) iter.Seq[*entry] {
	if s.reads != nil {
		s.reads.add(prefix)
	}
	return func(yield func(*entry) bool) {
		s.records.Ascend(max(prefix, from), func(key string, e *entry) bool {
			return strings.HasPrefix(key, prefix) && yield(e)
		})
	}
}

// A Kind is a collection of records of one type, ordered by their keys. Packages
// above this one may declare their own.
type Kind[T any] struct {
	name string
	key  func(*T) []any
}

// NewKind declares a kind. A key's parts are strings and unsigned integers. The
// key of a record that belongs to a tenant starts with the tenant's id.
func NewKind[T any](name string, key func(*T) []any) Kind[T] { return Kind[T]{name, key} }

// path builds a key, or a prefix of keys. Every part ends in a slash, so a whole
// key is also the prefix of nothing but itself.
func (k Kind[T]) path(parts []any) string {
	path := append(append(make([]byte, 0, 64), k.name...), '/')
	for _, part := range parts {
		switch v := part.(type) {
		case string:
			path = append(path, url.PathEscape(v)...)
		case uint64:
			path = appendOrdered(path, v)
		case uint32:
			path = appendOrdered(path, uint64(v))
		default:
			panic(fmt.Sprintf("catalog: a key of %s has a part of type %T", k.name, part))
		}
		path = append(path, '/')
	}
	return string(path)
}

// appendOrdered writes a number after a letter for its length, so that text order is numeric order.
func appendOrdered(dst []byte, n uint64) []byte {
	at := len(dst)
	dst = strconv.AppendUint(append(dst, 0), n, 10)
	dst[at] = 'a' + byte(len(dst)-at-2)
	return dst
}

func (k Kind[T]) decode(e *entry) *T {
	if e == nil {
		return nil
	}
	if e.decoded.Load() == nil {
		record := new(T)
		if err := json.Unmarshal(e.value, record); err != nil {
			panic(fmt.Sprintf("catalog: a record of %s is malformed: %v", k.name, err))
		}
		e.decoded.CompareAndSwap(nil, record)
	}
	return e.decoded.Load().(*T)
}

// Get returns the record with the given key, or nil.
func (k Kind[T]) Get(s *State, key ...any) *T { return k.decode(s.get(k.path(key))) }

// Revision is the log index at which a record last changed, or zero if there is none.
func (k Kind[T]) Revision(s *State, key ...any) uint64 {
	if e := s.get(k.path(key)); e != nil {
		return e.revision
	}
	return 0
}

// All yields, in key order, the records whose keys start with the given parts.
// Collect them before changing the kind in the same Tx.
func (k Kind[T]) All(s *State, prefix ...any) iter.Seq[*T] { return k.From(s, prefix, nil) }

// From is All from a key on.
func (k Kind[T]) From(s *State, prefix, first []any) iter.Seq[*T] {
	return func(yield func(*T) bool) {
		for e := range s.under(k.path(prefix), k.path(first)) {
			if !yield(k.decode(e)) {
				return
			}
		}
	}
}

// List collects All.
func (k Kind[T]) List(s *State, prefix ...any) []*T {
	var records []*T
	for record := range k.All(s, prefix...) {
		records = append(records, record)
	}
	return records
}

// Fingerprint changes whenever a record under the prefix is added, changed or deleted.
func (k Kind[T]) Fingerprint(s *State, prefix ...any) string {
	g := s.guard(k.path(prefix))
	return fmt.Sprintf("%d@%d", g.Count, g.Revision)
}

// Copy returns a deep copy of a record, or of a part of one.
func Copy[T any](record *T) *T {
	clone := new(T)
	if err := json.Unmarshal(marshal(record), clone); err != nil {
		panic(fmt.Sprintf("catalog: a %T does not survive JSON: %v", record, err))
	}
	return clone
}

func marshal(record any) json.RawMessage {
	value, err := json.Marshal(record)
	if err != nil {
		panic(fmt.Sprintf("catalog: a %T is not JSON: %v", record, err))
	}
	return value
}
