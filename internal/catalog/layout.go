package catalog

import (
	"maps"
	"slices"
	"sync"

	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/store"
)

// A Layout is a definition with the tablets that hold its data.
type Layout struct {
	Def *schema.Table `json:"def"`
	// Tablets has the table's partitions in order, then those of each global index.
	Tablets []Tablet `json:"tablets"`
	// Since is the oldest snapshot at which every span is complete.
	Since store.Timestamp `json:"since,omitempty"`

	compile sync.Once
	codec   *schema.Codec
	err     error
	index   sync.Once
	places  map[schema.IndexID][]Place
}

// A Tablet is a leaf partition of a table, with its local indexes, or of a global index.
type Tablet struct {
	ID uint64 `json:"id"`
	// Index is schema.Primary or a global index.
	Index     schema.IndexID     `json:"index,omitempty"`
	Partition schema.PartitionID `json:"partition,omitempty"`
	// LS is zero until the tablet has been placed.
	LS    uint32                          `json:"ls"`
	Spans map[schema.IndexID]store.SpanID `json:"spans"`
	// Stale marks a tablet of a global index that may hold entries of partitions which the
	// table no longer has. Each entry names its row's partition, and those count as absent.
	Stale bool `json:"stale,omitempty"`
}

// A Place is one span, with where it is and what it holds.
type Place struct {
	LS        uint32             `json:"ls"`
	Span      store.SpanID       `json:"span"`
	Tablet    uint64             `json:"tablet"`
	Index     schema.IndexID     `json:"index,omitempty"`
	Partition schema.PartitionID `json:"partition,omitempty"`
	Stale     bool               `json:"stale,omitempty"`
}

// Codec returns the compiled definition. Def must not change afterwards.
func (l *Layout) Codec() (*schema.Codec, error) {
	l.compile.Do(func() { l.codec, l.err = schema.Compile(l.Def) })
	return l.codec, l.err
}

// Of returns the spans of an index, by the ordinal of their leaves. The tablets must
// not change afterwards.
func (l *Layout) Of(index schema.IndexID) []Place {
	l.index.Do(func() {
		l.places = map[schema.IndexID][]Place{}
		for _, p := range l.Places() {
			l.places[p.Index] = append(l.places[p.Index], p)
		}
	})
	return l.places[index]
}

// Places lists all spans, tablet by tablet.
func (l *Layout) Places() []Place {
	var places []Place
	for _, t := range l.Tablets {
		for _, index := range slices.Sorted(maps.Keys(t.Spans)) {
			places = append(places, Place{LS: t.LS, Span: t.Spans[index], Tablet: t.ID, Index: index, Partition: t.Partition, Stale: t.Stale})
		}
	}
	return places
}

// Indexes lists Primary and the secondary indexes.
func (l *Layout) Indexes() []schema.IndexID {
	ids := []schema.IndexID{schema.Primary}
	for _, index := range l.Def.Indexes {
		ids = append(ids, index.ID)
	}
	return ids
}

// Stale reports whether any tablet is.
func (l *Layout) Stale() bool {
	for _, t := range slices.Backward(l.Tablets) {
		if t.Stale || t.Index == schema.Primary {
			return t.Stale
		}
	}
	return false
}

func (l *Layout) spanSet() map[store.SpanID]bool {
	set := map[store.SpanID]bool{}
	for _, t := range l.Tablets {
		for _, span := range t.Spans {
			set[span] = true
		}
	}
	return set
}

// without returns a partial layout that lacks the given spans.
func (l *Layout) without(spans map[store.SpanID]bool) *Layout {
	rest := &Layout{Def: l.Def, Since: l.Since}
	for _, t := range l.Tablets {
		t.Spans = maps.Clone(t.Spans)
		maps.DeleteFunc(t.Spans, func(_ schema.IndexID, span store.SpanID) bool { return spans[span] })
		if len(t.Spans) > 0 {
			rest.Tablets = append(rest.Tablets, t)
		}
	}
	return rest
}

// RowTablets returns the ids of the tablets that hold the table's rows.
func (l *Layout) RowTablets() map[uint64]bool {
	ids := map[uint64]bool{}
	for _, t := range l.Tablets {
		if t.Index == schema.Primary {
			ids[t.ID] = true
		}
	}
	return ids
}

func (l *Layout) keepsRowTablets(old *Layout) bool {
	kept := l.RowTablets()
	return !slices.ContainsFunc(old.Tablets, func(t Tablet) bool { return t.Index == schema.Primary && !kept[t.ID] })
}

// NewLayout gives a definition new, empty tablets, which have yet to be placed.
// It serves a new table, a truncated one, and the shadow of a rewrite.
func (tx *Tx) NewLayout(def *schema.Table) *Layout { return tx.EvolveLayout(&Layout{}, def, nil) }

// RenewLayout is NewLayout for the same definition, with each tablet on the log stream
// of the one that it follows, if that still takes tablets.
func (tx *Tx) RenewLayout(tenant uint64, old *Layout) *Layout {
	next := tx.NewLayout(old.Def)
	for i, t := range old.Tablets {
		if tx.TakesTablets(tenant, t.LS) {
			next.Tablets[i].LS = t.LS
		}
	}
	return next
}

// TakesTablets reports whether a log stream exists and is not being emptied.
func (s *State) TakesTablets(tenant uint64, id uint32) bool {
	stream := LogStreams.Get(s, tenant, id)
	return stream != nil && !stream.Draining
}

// EvolveLayout lays out a definition whose rows are keyed and partitioned as in
// old. Partitions and indexes that old has keep their tablets and spans; others get
// new ones, and new tablets have yet to be placed. The partitions in discard start
// empty, and if there are any, the global indexes become Stale.
func (tx *Tx) EvolveLayout(old *Layout, def *schema.Table, discard []schema.PartitionID) *Layout {
	type slot struct {
		index     schema.IndexID
		partition schema.PartitionID
	}
	before := map[slot]Tablet{}
	for _, t := range old.Tablets {
		if t.Index == schema.Primary && slices.Contains(discard, t.Partition) {
			t.ID, t.Spans = 0, nil // a new tablet id tells late writers that their rows are gone
		} else if t.Index != schema.Primary && len(discard) > 0 {
			t.Stale = true
		}
		before[slot{t.Index, t.Partition}] = t
	}
	next := &Layout{Def: def, Since: old.Since}
	add := func(indexes []schema.IndexID) {
		for _, leaf := range def.PartitioningOf(indexes[0]).Leaves() {
			was := before[slot{indexes[0], leaf.ID}]
			t := Tablet{ID: was.ID, Index: indexes[0], Partition: leaf.ID, LS: was.LS, Stale: was.Stale, Spans: map[schema.IndexID]store.SpanID{}}
			for _, index := range indexes {
				t.Spans[index] = was.Spans[index]
			}
			next.Tablets = append(next.Tablets, t)
		}
	}
	local := []schema.IndexID{schema.Primary}
	for _, index := range def.Indexes {
		if !index.Global {
			local = append(local, index.ID)
		}
	}
	add(local)
	for _, index := range def.Indexes {
		if index.Global {
			add([]schema.IndexID{index.ID})
		}
	}
	tx.allocateIn(next)
	return next
}

// PurgeLayout returns a layout in which the Stale tablets have new spans, to be filled.
func (tx *Tx) PurgeLayout(old *Layout) *Layout {
	next := Copy(old)
	for i, t := range next.Tablets {
		if t.Stale {
			next.Tablets[i].Stale, t.Spans[t.Index] = false, 0
		}
	}
	tx.allocateIn(next)
	return next
}

// MoveTablets returns a layout in which the given tablets have new spans on other
// log streams.
func (tx *Tx) MoveTablets(old *Layout, to map[uint64]uint32) *Layout {
	next := &Layout{Def: old.Def, Since: old.Since, Tablets: slices.Clone(old.Tablets)}
	for i, t := range next.Tablets {
		if ls, ok := to[t.ID]; ok && ls != t.LS {
			next.Tablets[i].LS, next.Tablets[i].Spans = ls, map[schema.IndexID]store.SpanID{}
			for index := range t.Spans {
				next.Tablets[i].Spans[index] = 0
			}
		}
	}
	tx.allocateIn(next)
	return next
}

// allocateIn gives ids to the tablets and spans that lack one.
func (tx *Tx) allocateIn(l *Layout) {
	var tablets, spans int
	for _, t := range l.Tablets {
		if t.ID == 0 {
			tablets++
		}
		for _, span := range t.Spans {
			if span == 0 {
				spans++
			}
		}
	}
	tablet, span := tx.Allocate("tablet", 200001, tablets), tx.Allocate("span", 1, spans)
	for i, t := range l.Tablets {
		if t.ID == 0 {
			l.Tablets[i].ID = tablet
			tablet++
		}
		for _, index := range slices.Sorted(maps.Keys(t.Spans)) {
			if t.Spans[index] == 0 {
				t.Spans[index] = span
				span++
			}
		}
	}
}
