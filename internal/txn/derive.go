package txn

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/logstream"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/store"
)

// An intent gathers what a transaction's rows do to one key. One row may give up a
// key that another takes, so the operation follows only once all have been seen.
type intent struct {
	place catalog.Place
	key   []byte
	// removed and added are the values that rows take away and bring.
	removed, added []byte
	lock           store.Op
	// exclusive makes the commit fail if a key that is only added has a value.
	exclusive bool
	// codec and row describe the added entry in an error.
	codec *schema.Codec
	row   []byte
}

func (in *intent) mutation() *logstream.Mutation {
	m := &logstream.Mutation{Span: in.place.Span, Key: in.key}
	unchanged := bytes.Equal(in.removed, in.added)
	switch {
	case unchanged && in.lock != 0:
		m.Op = uint32(in.lock)
	case unchanged && in.place.Index != schema.Primary:
		return nil
	case in.added == nil:
		m.Op = uint32(store.Delete)
	default:
		m.Op, m.Value, m.Absent = uint32(store.Put), in.added, in.exclusive && in.removed == nil
	}
	return m
}

type intentKey struct {
	span store.SpanID
	key  string
}

// A derivation turns the rows that a transaction changed into mutations, under the
// versions that their tables have in one catalog state.
type derivation struct {
	txn     *Txn
	state   *catalog.State
	tables  map[*Table]*mapper
	intents map[intentKey]*intent
	image   catalog.Image
	// unnumbered lists the rows, by table, that were left out because numbers lacks them.
	numbers    numbers
	unnumbered map[*catalog.Table][]lookup
}

// A mapper takes rows from the version of a table that the transaction saw to the current one.
type mapper struct {
	current *catalog.Table
	codec   *schema.Codec
	indexes []schema.IndexID
	shadow  *catalog.Mapping
	// converter is nil if the version is the same.
	converter *schema.Converter
	// surviving, if set, holds the tablets whose rows are still there.
	surviving map[uint64]bool
	// former are the layouts that alone know of some commits since the snapshot.
	former []*catalog.Layout
}

// derive reads and writes nothing, unless a table is gaining an AUTO_INCREMENT column or has a stale index.
func (t *Txn) derive(ctx context.Context, state *catalog.State) (d *derivation, err error) {
	for known := numbers(nil); ; {
		d = &derivation{txn: t, state: state, tables: map[*Table]*mapper{}, intents: make(map[intentKey]*intent, t.writes.tree.Len()), numbers: known}
		t.writes.tree.Scan(func(p *pending) bool {
			if p.table != nil && (p.old != nil || p.value != nil) {
				if err = d.add(p); errors.Is(err, errUnnumbered) {
					err = nil
				}
			}
			return err == nil
		})
		if err != nil {
			return nil, err
		} else if d.unnumbered == nil {
			return d, d.reclaim(ctx)
		}
		if known == nil {
			known = numbers{}
		}
		for table, keys := range d.unnumbered {
			if err := t.service.learnNumbers(ctx, table, keys, known); err != nil {
				return nil, err
			}
		}
	}
}

func (d *derivation) mapper(t *Table) (m *mapper, err error) {
	if m = d.tables[t]; m != nil {
		return m, nil
	}
	current := catalog.Tables.Get(d.state, d.txn.tenant, t.meta.ID)
	if current == nil || current.MinVersion > t.meta.Version {
		return nil, problem.Conflict(CodeTableChanged,
			"table %s was dropped or changed while this transaction was open; run the transaction again", t.meta.FullName()).WithErrno(1213)
	}
	m = &mapper{current: current, indexes: current.Layout.Indexes()}
	d.tables[t] = m
	if m.codec, err = current.Layout.Codec(); err != nil {
		return nil, err
	}
	if m.shadow, err = current.Mapping(); err != nil || current.Version == t.meta.Version {
		return m, err
	}
	if current.Reshaped > t.meta.Version && !current.Rewritten {
		m.surviving = current.Layout.RowTablets()
	}
	if current.Layout.Since > d.txn.snapshot {
		for retired := range catalog.Retirees.All(d.state, current.Tenant, current.ID) {
			if retired.Version >= t.meta.Version {
				m.former = append(m.former, retired.Layout)
			}
		}
	}
	m.converter, err = schema.NewConverter(t.codec, m.codec)
	return m, err
}

func (d *derivation) add(p *pending) error {
	m, err := d.mapper(p.table)
	if err != nil {
		return err
	}
	origin := p.table.meta.Layout.Of(schema.Primary)[p.leaf]
	if m.surviving != nil && !m.surviving[origin.Tablet] && p.old != nil {
		return nil // the row's partition has been emptied, as if after this transaction
	}
	lock, old, row := p.lock, p.old, p.value
	if p.written && bytes.Equal(old, row) {
		lock, row = store.Lock, nil
	} else if p.written && old != nil && d.txn.snapshot < m.current.MinSnapshot {
		return problem.Conflict(CodeTableChanged,
			"rows came to refer to table %s after this transaction began; run the transaction again", m.current.FullName()).WithErrno(1213)
	}
	if m.converter != nil {
		var number uint64
		if m.converter.Numbered() {
			if number, err = d.number(m.current, beforeRewrite(d.state, m.current), origin.Partition, p.key); err != nil {
				return err
			}
		}
		if err := d.guardFormer(m, p, origin, number); err != nil {
			return err
		}
		if old, err = convert(m.converter, old, number); err != nil {
			// The present definition holds every row, so this one has changed since the snapshot.
			return logstream.Conflict()
		}
		if row, err = convert(m.converter, row, number); err != nil {
			return err
		}
	}
	if lock != 0 {
		return d.each(m, m.indexes[:1], old, false, func(in *intent, _ *schema.Entry, _ []byte) error {
			if in.place.Index == schema.Primary {
				in.lock = lock
			}
			return nil
		})
	}
	err = d.each(m, m.indexes, old, false, func(in *intent, e *schema.Entry, _ []byte) error {
		in.removed = e.Value
		return nil
	})
	if err != nil {
		return err
	}
	if err := m.observe(p.table, row); err != nil {
		return err
	}
	return d.each(m, m.indexes, row, true, func(in *intent, e *schema.Entry, row []byte) error {
		if in.added != nil {
			return in.codec.Duplicate(in.place.Index, row)
		}
		in.added, in.row = e.Value, row
		return nil
	})
}

// observe shows a row to the table's AUTO_INCREMENT counter, as the current and the coming definition have it.
func (m *mapper) observe(t *Table, row []byte) error {
	if row == nil {
		return nil
	}
	if err := t.observeLate(m.codec, row); err != nil || m.shadow == nil || m.shadow.Numbered() || m.shadow.Codec().Table().Counting() < 0 {
		return err
	}
	var image catalog.Image
	if m.shadow.Each(row, &image, func(catalog.Place, *catalog.Image) {}) != nil {
		return nil // the row is refused, or discarded, when its entries are derived
	}
	return t.observeLate(m.shadow.Codec(), image.Row)
}

func convert(converter *schema.Converter, row []byte, number uint64) ([]byte, error) {
	if row == nil {
		return nil, nil
	}
	return converter.ConvertNumbered(nil, row, number)
}

func (d *derivation) intent(place catalog.Place, key []byte) *intent {
	id := intentKey{place.Span, string(key)}
	in := d.intents[id]
	if in == nil {
		in = &intent{place: place, key: key}
		d.intents[id] = in
	}
	return in
}

// each visits the intents of a row's entries in the table and in its shadow's
// targets. A row that the shadow cannot hold is an error only if it is being written.
func (d *derivation) each(m *mapper, indexes []schema.IndexID, row []byte, writing bool, fn func(*intent, *schema.Entry, []byte) error) error {
	entries, err := entriesOf(m.current.Layout, indexes, row)
	if entries == nil {
		return err
	}
	for i, e := range entries {
		in := d.intent(e.place, e.Key)
		in.codec, in.exclusive = m.codec, e.Unique && (i > 0 || !m.current.Layout.Def.Keyless())
		if err := fn(in, &e.Entry, row); err != nil {
			return err
		}
	}
	if m.shadow == nil || m.shadow.Discards(entries[0].place.Partition) {
		return nil
	}
	if m.shadow.Numbered() {
		if d.image.Number, err = d.number(m.current, m.current.Layout, entries[0].place.Partition, entries[0].Key); err != nil {
			return err
		}
	}
	var converted []byte
	unfit := m.shadow.Each(row, &d.image, func(place catalog.Place, image *catalog.Image) {
		if converted == nil {
			converted = bytes.Clone(image.Row)
		}
		in := d.intent(place, bytes.Clone(image.Key))
		in.codec, in.exclusive = m.shadow.Codec(), image.Unique && m.current.Shadow.Enforce
		if err == nil {
			err = fn(in, &schema.Entry{Value: bytes.Clone(image.Value)}, converted)
		}
	})
	if writing && unfit != nil {
		return unfit
	}
	return err
}

// guardFormer locks a row where it used to be. A copy's target has no versions from
// before the copy began, so a conflict with one of those shows only in its source.
func (d *derivation) guardFormer(m *mapper, p *pending, origin catalog.Place, number uint64) error {
	if p.old == nil || m.current.Layout.Since <= d.txn.snapshot {
		return nil
	}
	lock := store.Lock
	if p.lock == store.Share {
		lock = store.Share
	}
	// If the span that the transaction read has been dropped, this lock fails, as it must.
	if !slices.Contains(m.current.Layout.Of(schema.Primary), origin) {
		d.intent(origin, p.key).lock = lock
	}
	for _, layout := range m.former {
		codec, err := layout.Codec()
		if err != nil {
			return err
		}
		converter, err := schema.NewConverter(p.table.codec, codec)
		if err != nil {
			return err
		}
		var e schema.Entry
		row, err := converter.ConvertNumbered(nil, p.old, number)
		if err != nil || codec.Entry(schema.Primary, row, &e) != nil {
			return logstream.Conflict()
		}
		partition := layout.Def.Partitioning.Leaves()[e.Leaf].ID
		for _, place := range layout.Of(schema.Primary) {
			if place.Partition == partition {
				d.intent(place, e.Key).lock = lock
			}
		}
	}
	return nil
}

// A part is a transaction's mutations on one log stream.
type part struct {
	stream    uint32
	mutations []*logstream.Mutation
}

// parts returns the mutations by rising log stream, each sorted by span and key.
func (d *derivation) parts() []part {
	byStream := map[uint32][]*logstream.Mutation{}
	for _, in := range d.intents {
		if m := in.mutation(); m != nil {
			byStream[in.place.LS] = append(byStream[in.place.LS], m)
		}
	}
	parts := make([]part, 0, len(byStream))
	for stream, mutations := range byStream {
		slices.SortFunc(mutations, func(a, b *logstream.Mutation) int { return a.Compare(b.Span, b.Key) })
		parts = append(parts, part{stream, mutations})
	}
	slices.SortFunc(parts, func(a, b part) int { return int(a.stream) - int(b.stream) })
	return parts
}

func (d *derivation) versions() []*logstream.TableVersion {
	versions := make([]*logstream.TableVersion, 0, len(d.tables))
	for _, m := range d.tables {
		versions = append(versions, &logstream.TableVersion{Table: m.current.ID, Version: m.current.Version})
	}
	return versions
}

// refusal turns a log stream's answer into an error, if it found a duplicate.
func (d *derivation) refusal(resp *logstream.WriteResponse, err error) error {
	if err != nil || resp.Duplicate == nil {
		return err
	}
	in := d.intents[intentKey{resp.Duplicate.Span, string(resp.Duplicate.Key)}]
	return in.codec.Duplicate(in.place.Index, in.row)
}
