package rows

import (
	"bytes"
	"context"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/store"
	"github.com/shoaldb/shoal/internal/txn"
)

// maxPageBytes ends a page of large rows early.
const maxPageBytes = 16 << 20

// A head is the next row of one partition.
type head struct {
	cursor   *txn.Cursor
	key, row []byte
}

func (h *head) advance(ctx context.Context) (err error) {
	h.key, h.row, err = h.cursor.Next(ctx)
	return err
}

// List returns up to limit rows in primary key order, after a key that an earlier
// call returned as next. next is nil on the last page. Keys do not depend on
// partitioning, so a listing goes on across moves and repartitioning.
func (s *Service) List(ctx context.Context, name Name, after []byte, limit int) (objects [][]byte, next []byte, err error) {
	err = s.Run(ctx, name, func(t *Table) error {
		objects, next = nil, nil
		var last []byte
		size := 0
		return t.InOrder(ctx, after, limit, func(key []byte, row schema.Row) bool {
			if len(objects) == limit || size > maxPageBytes {
				next = last
				return false
			}
			object := AppendObject(nil, t.def, row)
			objects, last, size = append(objects, object), key, size+len(object)
			return true
		})
	})
	return objects, next, err
}

// InOrder calls fn with the rows after a key, in primary key order, until it returns
// false. It holds about the given number of rows at a time.
func (t *Table) InOrder(ctx context.Context, after []byte, atOnce int, fn func(key []byte, row schema.Row) bool) error {
	heads, err := t.heads(ctx, after, atOnce)
	for err == nil && len(heads) > 0 {
		least := heads[0]
		row, failure := t.Codec().Decode(least.row)
		if failure != nil || !fn(least.key, row) {
			return failure
		}
		if err = least.advance(ctx); least.row == nil {
			heads = heads[1:]
			continue
		}
		at, _ := slices.BinarySearchFunc(heads[1:], least, byKey)
		copy(heads, heads[1:at+1])
		heads[at] = least
	}
	return err
}

func byKey(a, b *head) int { return bytes.Compare(a.key, b.key) }

// heads returns the first row after a key in each partition that has one, least first.
func (t *Table) heads(ctx context.Context, after []byte, limit int) ([]*head, error) {
	from := store.After(after)
	if len(after) > 0 && from == nil {
		return nil, nil
	}
	heads := make([]*head, len(t.Meta().Layout.Of(schema.Primary)))
	var reads errgroup.Group
	reads.SetLimit(16)
	for leaf := range heads {
		heads[leaf] = &head{cursor: t.Scan(txn.Scan{Leaf: leaf, Lo: from, Expect: limit/len(heads) + 16, Steady: true})}
		reads.Go(func() error { return heads[leaf].advance(ctx) })
	}
	err := reads.Wait()
	heads = slices.DeleteFunc(heads, func(h *head) bool { return h.row == nil })
	slices.SortFunc(heads, byKey)
	return heads, err
}
