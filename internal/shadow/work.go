package shadow

import (
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/store"
)

// A work describes a copy to the nodes that take part.
type work struct {
	Tenant uint64           `json:"tenant"`
	Job    string           `json:"job"`
	Tables []*catalog.Table `json:"tables"`
	Feeds  []Feed           `json:"feeds,omitempty"`
	// FeedsOnly leaves out the rows that the tables have.
	FeedsOnly bool `json:"feeds_only,omitempty"`
	// Workers and Memory are what each node may use.
	Workers int   `json:"workers"`
	Memory  int64 `json:"memory"`
}

func newWork(state *catalog.State, tenant uint64, j *job.Job, tables []*catalog.Table) *work {
	return &work{
		Tenant: tenant, Job: j.Name(), Tables: tables,
		Workers: catalog.DDLParallelism.Of(state, tenant), Memory: catalog.DDLSortMemory.Of(state, tenant),
	}
}

// A target is a span to fill.
type target struct {
	catalog.Place
	Table int        `json:"table"`
	Form  store.Form `json:"form"`
}

// targets lists the spans to fill, by log stream and span. A target's position is
// its slot, and a sort key is a slot followed by a key of that target.
func (w *work) targets() []target {
	var targets []target
	for i, t := range w.Tables {
		def := t.Shadow.Layout.Def
		form := store.Form{Compression: def.Options.Compression}
		if t.Shadow.Rewrite {
			form.SchemaVersion = def.Version
		}
		for _, place := range t.Targets() {
			targets = append(targets, target{place, i, form})
		}
	}
	slices.SortFunc(targets, func(a, b target) int { return cmp.Or(cmp.Compare(a.LS, b.LS), cmp.Compare(a.Span, b.Span)) })
	return targets
}

const slotLen = 4

func sortKey(slot uint32, key []byte) []byte {
	return append(binary.BigEndian.AppendUint32(make([]byte, 0, slotLen+len(key)), slot), key...)
}

func slotOf(sortKey []byte) uint32 { return binary.BigEndian.Uint32(sortKey) }

// A source is a span to scan.
type source struct {
	catalog.Place
	Table int `json:"table"`
	// Into is the target that takes the span's entries as they are. If it is zero, the
	// span holds rows, which the table's mapping converts.
	Into store.SpanID `json:"into,omitempty"`
	// Feed, if set, stands in for the span.
	Feed *Feed `json:"feed,omitempty"`

	// line is that of the row being read from a feed.
	line int
}

// sources lists the spans that the targets are made from.
func (w *work) sources() []source {
	type holding struct {
		tablet uint64
		index  schema.IndexID
	}
	var sources []source
	for _, feed := range w.Feeds {
		if i := slices.IndexFunc(w.Tables, func(t *catalog.Table) bool { return t.ID == feed.Table }); i >= 0 {
			sources = append(sources, source{Table: i, Feed: &feed})
		}
	}
	if w.FeedsOnly {
		return sources
	}
	for i, t := range w.Tables {
		if !t.Shadow.Move {
			for _, place := range t.Layout.Of(schema.Primary) {
				if !slices.Contains(t.Shadow.Discard, place.Partition) {
					sources = append(sources, source{Place: place, Table: i})
				}
			}
			continue
		}
		into := map[holding]store.SpanID{}
		for _, place := range t.Targets() {
			into[holding{place.Tablet, place.Index}] = place.Span
		}
		for _, place := range t.Layout.Places() {
			if span := into[holding{place.Tablet, place.Index}]; span != 0 {
				sources = append(sources, source{Place: place, Table: i, Into: span})
			}
		}
	}
	return sources
}
