package txn

import (
	"bytes"
	"context"
	"slices"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/store"
)

// A Table is a table as one transaction sees it. Its rows are whole: they have a
// value for each column of the definition, the hidden key included.
//
// It enforces types, NOT NULL and unique keys. Defaults, CHECKs, foreign keys and
// triggers are the caller's work.
type Table struct {
	txn     *Txn
	meta    *catalog.Table
	codec   *schema.Codec
	indexes []schema.IndexID
	counter autoIncrement
}

// Meta is the table's record.
func (t *Table) Meta() *catalog.Table { return t.meta }

// Codec encodes and decodes the table's rows.
func (t *Table) Codec() *schema.Codec { return t.codec }

// A DuplicateError refuses a row because Existing has one of its unique keys.
type DuplicateError struct {
	error
	Index    schema.IndexID
	Existing schema.Row
}

func (e *DuplicateError) Unwrap() error { return e.error }

// An entry is a row's entry in one index, with where it goes.
type entry struct {
	schema.Entry
	place catalog.Place
}

func (e *entry) sameKey(other *entry) bool {
	return e.place.Span == other.place.Span && bytes.Equal(e.Key, other.Key)
}

// entriesOf lists the entries of an encoded row in some indexes of a layout.
func entriesOf(layout *catalog.Layout, indexes []schema.IndexID, row []byte) ([]entry, error) {
	codec, err := layout.Codec()
	if row == nil || err != nil {
		return nil, err
	}
	entries := make([]entry, len(indexes))
	for i, index := range indexes {
		if err := codec.Entry(index, row, &entries[i].Entry); err != nil {
			return nil, err
		}
		entries[i].place = layout.Of(index)[entries[i].Leaf]
	}
	return entries, nil
}

// encode returns a row's entries, the primary one first; none for a nil row.
func (t *Table) encode(row schema.Row, indexes []schema.IndexID) ([]entry, error) {
	if row == nil {
		return nil, nil
	}
	value, err := t.codec.Encode(nil, row)
	if err != nil {
		return nil, err
	}
	return entriesOf(t.meta.Layout, indexes, value)
}

// Insert adds a row. In a keyless table it gives a row whose hidden key is nil a new one.
// If it fails, it has changed nothing.
func (t *Table) Insert(ctx context.Context, row schema.Row) error {
	if last := len(row) - 1; t.meta.Layout.Def.Keyless() && row[last] == nil {
		row = slices.Clone(row)
		t.txn.hidden++
		row[last] = schema.HiddenKey(t.txn.snapshot, t.txn.hidden)
	}
	return t.Update(ctx, nil, row)
}

// Delete removes a row that the transaction has read.
func (t *Table) Delete(ctx context.Context, old schema.Row) error { return t.Update(ctx, old, nil) }

// Update replaces a row that the transaction has read. The key may change.
// If it fails, it has changed nothing.
func (t *Table) Update(ctx context.Context, old, row schema.Row) error {
	before, err := t.encode(old, t.indexes)
	if err != nil {
		return err
	}
	after, err := t.encode(row, t.indexes)
	if err != nil {
		return err
	}
	if before != nil {
		// A statement may meet a row twice, as in a join; the buffer knows what is left of it.
		if p := t.txn.buffered(before[0].place.Span, before[0].Key); p != nil && p.value == nil {
			return nil
		} else if p != nil && !bytes.Equal(p.value, before[0].Value) {
			if before, err = entriesOf(t.meta.Layout, t.indexes, p.value); err != nil {
				return err
			}
		}
	}
	if err := t.checkUnique(ctx, before, after); err != nil {
		return err
	}
	for _, entries := range [][]entry{before, after} {
		if entries != nil {
			t.txn.touch(entries[0].place, false)
		}
	}
	t.counter.observe(t.meta.Layout.Def, row)

	t.txn.mu.Lock()
	defer t.txn.mu.Unlock()
	if t.txn.ended {
		return errEnded()
	}
	if err := t.txn.writes.checkSize(); err != nil {
		return err
	}
	for i := range t.indexes {
		if before != nil && (after == nil || !before[i].sameKey(&after[i])) {
			t.write(&before[i], before[i].Value, nil)
		}
		if after == nil {
			continue
		}
		if before == nil || !before[i].sameKey(&after[i]) {
			t.write(&after[i], nil, after[i].Value)
		} else if i == 0 || !bytes.Equal(before[i].Value, after[i].Value) {
			t.write(&after[i], before[i].Value, after[i].Value)
		}
	}
	return nil
}

// write buffers the change of an entry's value from old.
func (t *Table) write(e *entry, old, value []byte) {
	p := &pending{span: e.place.Span, key: e.Key, written: true, value: value}
	if e.place.Index == schema.Primary {
		p.table, p.leaf, p.old = t, e.Leaf, old
		if earlier := t.txn.writes.get(p.span, p.key); earlier != nil {
			p.old = earlier.old
		}
	}
	t.txn.writes.put(p)
}

// Lock makes a row that the transaction has read count as written. Shared locks,
// such as a foreign key takes on its parent, do not conflict with each other.
func (t *Table) Lock(row schema.Row, shared bool) error {
	entries, err := t.encode(row, t.indexes[:1])
	if err != nil {
		return err
	}
	e := entries[0]
	p := &pending{span: e.place.Span, key: e.Key, table: t, leaf: e.Leaf, old: e.Value, lock: store.Lock}
	if shared {
		p.lock = store.Share
	}
	t.txn.mu.Lock()
	defer t.txn.mu.Unlock()
	if earlier := t.txn.writes.get(p.span, p.key); earlier == nil || earlier.lock == store.Share {
		t.txn.writes.put(p)
	}
	return t.txn.writes.checkSize()
}

func errEnded() error {
	return problem.Invalid("transaction_ended", "the transaction has ended").WithErrno(1399)
}
