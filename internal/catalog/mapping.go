package catalog

import (
	"slices"
	"sync"

	"github.com/shoaldb/shoal/internal/schema"
)

// A Mapping derives what a row puts into the targets of its table's shadow. Live
// writes, the backfill and the verification all use it, so they cannot disagree.
type Mapping struct {
	shadow    *Shadow
	codec     *schema.Codec
	converter *schema.Converter
	// indexes are those that have a target.
	indexes []schema.IndexID
	// targets holds, for each of those and each of its leaves, a Place; without a span if it is no target.
	targets [][]Place
}

type lazyMapping struct {
	once sync.Once
	*Mapping
	err error
}

// Mapping returns the mapping onto the table's shadow, or nil if it has none.
func (t *Table) Mapping() (*Mapping, error) {
	if t.Shadow != nil {
		t.mapping.once.Do(func() { t.mapping.Mapping, t.mapping.err = newMapping(t) })
	}
	return t.mapping.Mapping, t.mapping.err
}

func newMapping(t *Table) (*Mapping, error) {
	m := &Mapping{shadow: t.Shadow}
	from, err := t.Layout.Codec()
	if err != nil {
		return nil, err
	}
	if m.codec, err = t.Shadow.Layout.Codec(); err != nil {
		return nil, err
	}
	kept := t.Layout.spanSet()
	for _, index := range t.Shadow.Layout.Indexes() {
		places := slices.Clone(t.Shadow.Layout.Of(index))
		for leaf, p := range places {
			if kept[p.Span] {
				places[leaf].Span = 0
			}
		}
		if slices.ContainsFunc(places, func(p Place) bool { return p.Span != 0 }) {
			m.indexes, m.targets = append(m.indexes, index), append(m.targets, places)
		}
	}
	m.converter, err = schema.NewConverter(from, m.codec)
	return m, err
}

// Codec is that of the shadow's definition.
func (m *Mapping) Codec() *schema.Codec { return m.codec }

// Numbered reports whether Each needs the Number of each row.
func (m *Mapping) Numbered() bool { return m.converter.Numbered() }

// Discards reports whether the rows of a partition have no image in the shadow.
func (m *Mapping) Discards(partition schema.PartitionID) bool {
	return slices.Contains(m.shadow.Discard, partition)
}

// An Image is the workspace of Mapping.Each, which reuses it from row to row.
type Image struct {
	// Number is the row's entry in Numbers, which the caller sets if the mapping is Numbered.
	Number uint64
	// Row is the converted row.
	Row []byte
	*schema.Entry

	buffer  []byte
	entries [2]schema.Entry
}

// Each converts a stored row and calls fn for each entry that it has in a target.
// It fails if the shadow's definition cannot hold the row.
func (m *Mapping) Each(row []byte, image *Image, fn func(Place, *Image)) (err error) {
	if image.Row, err = m.converter.ConvertNumbered(image.buffer[:0], row, image.Number); err != nil {
		return err
	}
	if &image.Row[0] != &row[0] {
		image.buffer = image.Row
	}
	for i, index := range m.indexes {
		// A primary entry's value is the row itself, so it must not serve as a buffer.
		entry := &image.entries[min(index, 1)]
		if err := m.codec.Entry(index, image.Row, entry); err != nil {
			return err
		}
		if place := m.targets[i][entry.Leaf]; place.Span != 0 {
			image.Entry = entry
			fn(place, image)
		}
	}
	return nil
}
