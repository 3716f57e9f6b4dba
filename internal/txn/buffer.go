package txn

import (
	"bytes"
	"net/http"

	"github.com/tidwall/btree"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/store"
)

// MaxBytes bounds the rows and index entries that one transaction writes.
const MaxBytes = 60 << 20

// A pending is what a transaction has done to one key. It is never changed in
// place, because savepoints share it.
type pending struct {
	span store.SpanID
	key  []byte
	// written says that value replaces the snapshot's; a nil value deletes.
	written bool
	value   []byte

	// The rest is set for rows, but not for index entries, which commit derives anew.
	table *Table
	leaf  int
	// old is the row at the snapshot, or nil if there was none.
	old  []byte
	lock store.Op
}

func (p *pending) size() int { return len(p.key) + len(p.value) + 16 }

func pendingLess(a, b *pending) bool {
	return a.span < b.span || a.span == b.span && bytes.Compare(a.key, b.key) < 0
}

// A buffer holds a transaction's writes in key order. The zero buffer is empty.
type buffer struct {
	tree  *btree.BTreeG[*pending]
	bytes int
}

func (b *buffer) copy() buffer {
	if b.tree == nil {
		return buffer{}
	}
	return buffer{b.tree.Copy(), b.bytes}
}

func (b *buffer) get(span store.SpanID, key []byte) *pending {
	if b.tree == nil {
		return nil
	}
	p, _ := b.tree.Get(&pending{span: span, key: key})
	return p
}

func (b *buffer) put(p *pending) {
	if b.tree == nil {
		b.tree = btree.NewBTreeGOptions(pendingLess, btree.Options{NoLocks: true})
	}
	if old, replaced := b.tree.Set(p); replaced {
		b.bytes -= old.size()
	}
	b.bytes += p.size()
}

func (b *buffer) checkSize() error {
	if b.bytes <= MaxBytes {
		return nil
	}
	return problem.New(http.StatusRequestEntityTooLarge, "transaction_too_large",
		"the transaction writes more than %s of rows and index entries; split it into smaller ones", catalog.FormatSize(MaxBytes)).WithErrno(1197)
}

// written returns the writes within a range, in the order of a scan.
func (b *buffer) written(r store.Range, reverse bool, limit int) (found []*pending, more bool) {
	if b.tree == nil {
		return nil, false
	}
	collect := func(p *pending) bool {
		if p.span != r.Span || !r.Contains(p.key) {
			// A descent starts at the upper bound, which the range does not include.
			return reverse && len(found) == 0 && (p.span > r.Span || p.span == r.Span && bytes.Equal(p.key, r.Hi))
		}
		if more = len(found) == limit; !more && p.written {
			found = append(found, p)
		}
		return !more
	}
	switch {
	case !reverse:
		b.tree.Ascend(&pending{span: r.Span, key: r.Lo}, collect)
	case len(r.Hi) == 0:
		b.tree.Descend(&pending{span: r.Span + 1}, collect)
	default:
		b.tree.Descend(&pending{span: r.Span, key: r.Hi}, collect)
	}
	return found, more
}
