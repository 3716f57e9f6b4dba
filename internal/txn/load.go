package txn

import (
	"context"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/store"
)

// BeginAt starts a transaction at a past timestamp that no other has used. It conflicts with all
// that was committed since, and fails if a major compaction has made that impossible to tell.
func (s *Service) BeginAt(ctx context.Context, tenant uint64, at store.Timestamp) (*Txn, error) {
	t, err := s.Begin(ctx, tenant)
	if err == nil {
		s.mu.Lock()
		t.snapshot = at
		s.mu.Unlock()
	}
	return t, err
}

// Loading returns, to be read only, the table as a bypass load is about to make it,
// without the transaction's own writes. It is nil unless such a load has written its rows.
func (t *Table) Loading() (*Table, error) {
	shadow := t.meta.Shadow
	if shadow == nil || !shadow.Load || !shadow.Enforce {
		return nil, nil
	}
	next := &catalog.Table{Tenant: t.meta.Tenant, ID: t.meta.ID, Database: t.meta.Database, Layout: shadow.Layout}
	codec, err := next.Layout.Codec()
	return &Table{txn: t.txn, meta: next, codec: codec, indexes: next.Layout.Indexes()}, err
}

// Had reports whether the snapshot has a row's primary key, whatever the transaction has done since.
func (t *Table) Had(ctx context.Context, row schema.Row) (bool, error) {
	entries, err := t.encode(row, t.indexes[:1])
	if err != nil {
		return false, err
	}
	l := lookup{place: entries[0].place, key: entries[0].Key}
	err = t.txn.fetchFrom(ctx, []*lookup{&l})
	return l.value != nil, err
}

// Inserted returns the encoded rows that the transaction has added to the table.
func (t *Table) Inserted() (rows [][]byte) {
	t.txn.mu.Lock()
	defer t.txn.mu.Unlock()
	if t.txn.writes.tree != nil {
		t.txn.writes.tree.Scan(func(p *pending) bool {
			if p.table == t && p.old == nil && p.value != nil {
				rows = append(rows, p.value)
			}
			return true
		})
	}
	return rows
}
