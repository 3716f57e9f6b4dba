package txn

import (
	"context"

	"github.com/shoaldb/shoal/internal/schema"
)

// A uniqueKey is a key that a row needs to itself.
type uniqueKey struct {
	table *Table
	entry *entry
	row   []byte
}

// DeferChecks switches the checking of unique keys against stored rows. While it is
// on, a write costs no read: Check finds duplicates in one batch, or else Commit does.
func (t *Txn) DeferChecks(on bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.deferred = on
}

// Check runs the deferred checks. After an error, roll back to before the writes
// that they belong to. There is no need to call it just before Commit.
func (t *Txn) Check(ctx context.Context) error {
	t.mu.Lock()
	keys := t.unproven
	t.unproven = nil
	t.mu.Unlock()
	return t.prove(ctx, keys)
}

// checkUnique refuses new entries whose keys another row has.
func (t *Table) checkUnique(ctx context.Context, before, after []entry) error {
	var unknown []uniqueKey
	for i := range after {
		e := &after[i]
		if !e.Unique || before != nil && e.sameKey(&before[i]) || i == 0 && t.meta.Layout.Def.Keyless() && before == nil {
			continue
		}
		key := uniqueKey{t, e, after[0].Value}
		if p := t.txn.buffered(e.place.Span, e.Key); p == nil {
			unknown = append(unknown, key)
		} else if p.value != nil {
			return key.duplicate(ctx, p.value)
		}
	}
	t.txn.mu.Lock()
	if t.txn.deferred {
		t.txn.unproven, unknown = append(t.txn.unproven, unknown...), nil
	}
	t.txn.mu.Unlock()
	return t.txn.prove(ctx, unknown)
}

// prove makes sure that the snapshot has none of the keys.
func (t *Txn) prove(ctx context.Context, keys []uniqueKey) error {
	lookups := make([]lookup, len(keys))
	for i, k := range keys {
		lookups[i] = lookup{place: k.entry.place, key: k.entry.Key}
	}
	if err := t.fetch(ctx, lookups); err != nil {
		return err
	}
	for i, l := range lookups {
		if l.value != nil && !gone(keys[i].table.codec, l.place.Index, l.key, l.value) {
			return keys[i].duplicate(ctx, l.value)
		}
	}
	return nil
}

// duplicate reports that the key is taken by an entry with the given value.
func (k uniqueKey) duplicate(ctx context.Context, value []byte) error {
	t, index := k.table, k.entry.place.Index
	refusal := &DuplicateError{error: t.codec.Duplicate(index, k.row), Index: index}
	if index != schema.Primary {
		leaf, key, err := t.codec.Locate(index, k.entry.Key, value)
		if err != nil {
			return err
		}
		if value, err = t.Get(ctx, leaf, key); err != nil {
			return err
		} else if value == nil {
			return refusal // the check was deferred, and the transaction has deleted that row since
		}
	}
	var err error
	if refusal.Existing, err = t.codec.Decode(value); err != nil {
		return err
	}
	return refusal
}
