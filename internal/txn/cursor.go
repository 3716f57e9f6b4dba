package txn

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/logstream"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/store"
)

// Pages start small, for statements that stop early, and grow for those that do not.
const (
	firstPage = 128
	maxPage   = 8192
	// maxLookups bounds the rows that one page of a secondary index fetches.
	maxLookups = 1024
)

// A Scan is a range of one leaf partition of an index.
type Scan struct {
	Index schema.IndexID
	// Leaf is an ordinal among the index's leaves.
	Leaf int
	// Lo is the least key, and Hi the first beyond; an empty Hi is no bound. Each is
	// a key or key prefix from Codec.Key, or store.After of one.
	Lo, Hi  []byte
	Reverse bool
	// AsOf, if set, hides the transaction's writes after that savepoint. Otherwise
	// the cursor sees those made before it was opened.
	AsOf *Savepoint
	// Expect, if positive, is the size of the first page.
	Expect int
	// Steady keeps all pages that size, for a reader with many cursors open.
	Steady bool
}

// A Cursor streams the rows of a Scan, a page at a time. It holds nothing on the
// servers, and needs no closing.
type Cursor struct {
	table   *Table
	place   catalog.Place
	rest    store.Range
	reverse bool
	writes  buffer
	size    int
	steady  bool
	page    []item
	done    bool
}

type item struct{ key, value []byte }

// Scan opens a cursor. It reads nothing yet.
func (t *Table) Scan(scan Scan) *Cursor {
	if scan.AsOf == nil {
		scan.AsOf = t.txn.Savepoint()
	}
	if scan.Expect <= 0 {
		scan.Expect = firstPage
	}
	place := t.meta.Layout.Of(scan.Index)[scan.Leaf]
	return &Cursor{
		table: t, place: place, reverse: scan.Reverse, writes: scan.AsOf.writes, size: min(scan.Expect, maxPage), steady: scan.Steady,
		rest: store.Range{Span: place.Span, Lo: scan.Lo, Hi: scan.Hi},
	}
}

// Next returns the next key of the index with its encoded row, or a nil row at the
// end. Both stay valid, and must not be changed.
func (c *Cursor) Next(ctx context.Context) (key, row []byte, err error) {
	for len(c.page) == 0 {
		if c.done {
			return nil, nil, nil
		}
		if err := c.load(ctx); err != nil {
			return nil, nil, err
		}
	}
	next := c.page[0]
	c.page = c.page[1:]
	return next.key, next.value, nil
}

func (c *Cursor) load(ctx context.Context) error {
	t := c.table.txn
	to, here := t.address(c.place.LS), t.readsHere(c.place.LS)
	t.touch(c.place, here)
	if c.place.Index != schema.Primary {
		c.size = min(c.size, maxLookups)
	}
	// The page ends where the first of its two sources, buffer and snapshot, is cut short.
	covered := c.rest
	own, cut := c.writes.written(covered, c.reverse, c.size)
	if cut {
		covered = c.upTo(covered, own[len(own)-1].key)
	}
	resp, err := read(ctx, t, to, here, logstream.MethodScan, &logstream.ScanRequest{
		To: to, At: t.snapshot, Range: logstream.RangeOf(covered), Reverse: c.reverse, MaxRows: uint32(c.size), AnyReplica: here,
	})
	if err != nil {
		return err
	}
	var page []item
	takeOwn := func() {
		if own[0].value != nil {
			page = append(page, item{own[0].key, own[0].value})
		}
		own = own[1:]
	}
	var last []byte
	for key, value := range resp.All() {
		for len(own) > 0 && c.precedes(own[0].key, key) {
			takeOwn()
		}
		if last = key; len(own) > 0 && bytes.Equal(own[0].key, key) {
			takeOwn()
		} else {
			page = append(page, item{key, value})
		}
	}
	if resp.More {
		covered, own = c.upTo(covered, last), nil
	}
	for len(own) > 0 {
		takeOwn()
	}
	if c.place.Stale {
		page = slices.DeleteFunc(page, func(e item) bool { return gone(c.table.codec, c.place.Index, e.key, e.value) })
	}
	if c.place.Index != schema.Primary {
		if err := c.fetchRows(ctx, page); err != nil {
			return err
		}
	}
	if c.page = page; !c.steady {
		c.size = min(4*c.size, maxPage)
	}
	if c.done = !cut && !resp.More; c.reverse {
		c.rest.Hi = covered.Lo
	} else {
		c.rest.Lo, c.done = covered.Hi, c.done || len(covered.Hi) == 0
	}
	return nil
}

func (c *Cursor) precedes(a, b []byte) bool {
	order := bytes.Compare(a, b)
	return order != 0 && order < 0 != c.reverse
}

// upTo cuts a range off after a key, in the direction of the scan.
func (c *Cursor) upTo(r store.Range, key []byte) store.Range {
	if c.reverse {
		r.Lo = key
	} else if after := store.After(key); len(r.Hi) == 0 || after != nil && bytes.Compare(after, r.Hi) < 0 {
		r.Hi = after
	}
	return r
}

// fetchRows replaces the values of index entries by their rows.
func (c *Cursor) fetchRows(ctx context.Context, page []item) error {
	t := c.table
	places := t.meta.Layout.Of(schema.Primary)
	var lookups []lookup
	var slots []int
	for i, e := range page {
		leaf, key, err := t.codec.Locate(c.place.Index, e.key, e.value)
		if err != nil {
			return err
		}
		t.txn.touch(places[leaf], false)
		if p := c.writes.get(places[leaf].Span, key); p != nil && p.written {
			page[i].value = p.value
		} else {
			lookups, slots = append(lookups, lookup{place: places[leaf], key: key}), append(slots, i)
		}
	}
	if err := t.txn.fetch(ctx, lookups); err != nil {
		return err
	}
	for i, l := range lookups {
		page[slots[i]].value = l.value
	}
	for _, e := range page {
		if e.value == nil {
			return fmt.Errorf("index %s of table %s has an entry without a row", t.meta.Layout.Def.Index(c.place.Index).Name, t.meta.FullName())
		}
	}
	return nil
}
