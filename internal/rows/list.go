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
		heads, err := t.heads(ctx, after, limit)
		for size := 0; err == nil && len(heads) > 0; {
			if len(objects) == limit || size > maxPageBytes {
				return nil
			}
			least := heads[0]
			row, failure := t.Codec().Decode(least.row)
			if failure != nil {
				return failure
			}
			objects, next, size = append(objects, AppendObject(nil, t.def, row)), least.key, size+len(least.row)
			if heads, err = heads[1:], least.advance(ctx); least.row != nil {
				at, _ := slices.BinarySearchFunc(heads, least, byKey)
				heads = slices.Insert(heads, at, least)
			}
		}
		next = nil
		return err
	})
	return objects, next, err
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
		heads[leaf] = &head{cursor: t.Scan(txn.Scan{Leaf: leaf, Lo: from, Expect: limit/len(heads) + 2})}
		reads.Go(func() error { return heads[leaf].advance(ctx) })
	}
	err := reads.Wait()
	heads = slices.DeleteFunc(heads, func(h *head) bool { return h.row == nil })
	slices.SortFunc(heads, byKey)
	return heads, err
}
