package ddl

import (
	"context"
	"errors"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/store"
	"github.com/shoaldb/shoal/internal/txn"
)

// batchRows is how many rows a walk reads in one transaction.
const batchRows = 4096

// errEnough ends a walk early, and is not passed on.
var errEnough = errors.New("the walk has seen enough")

// A walk reads a table's rows as another layout of it defines them. Each batch has
// its own snapshot, so a long walk pins none.
type walk struct {
	txns  *txn.Service
	table *catalog.Table
	as    *catalog.Layout
	// lastOnly reads just the greatest key of each partition.
	lastOnly bool
	// visit may be called again for a batch whose transaction had to be repeated.
	visit func(t *txn.Txn, rows [][]byte) error
	// report is told the part of the partitions that is done, and the rows so far.
	report func(fraction float64, rows int)
}

func (w *walk) run(ctx context.Context) error {
	leaves, seen := len(w.table.Layout.Of(schema.Primary)), 0
	for leaf := range leaves {
		for from, more := []byte(nil), true; more; {
			var rows [][]byte
			var next []byte
			err := w.txns.Run(ctx, w.table.Tenant, func(t *txn.Txn) (err error) {
				t.SetLabel("a schema change")
				if rows, next, err = w.read(ctx, t, leaf, from); err != nil {
					return err
				}
				return w.visit(t, rows)
			})
			if errors.Is(err, errEnough) {
				return nil
			} else if err != nil {
				return err
			}
			from, more, seen = next, next != nil, seen+len(rows)
			w.report(float64(leaf)/float64(leaves), seen)
		}
	}
	return nil
}

// read returns a batch, and the key at which the next one starts, if any. It leaves
// out rows that the other layout cannot hold: those are the shadow's to report.
func (w *walk) read(ctx context.Context, t *txn.Txn, leaf int, from []byte) (rows [][]byte, next []byte, _ error) {
	table, err := t.Table(w.table.Database, w.table.Name())
	if err != nil {
		return nil, nil, err
	}
	if table.Meta().ID != w.table.ID || leaf >= len(table.Meta().Layout.Of(schema.Primary)) {
		return nil, nil, problem.Conflict("plan_stale", "table %s changed while its rows were being read; plan again", w.table.FullName())
	}
	codec, err := w.as.Codec()
	if err != nil {
		return nil, nil, err
	}
	converter, err := schema.NewConverter(table.Codec(), codec)
	if err != nil {
		return nil, nil, err
	}
	limit := batchRows
	if w.lastOnly {
		limit = 1
	}
	cursor := table.Scan(txn.Scan{Leaf: leaf, Lo: from, Reverse: w.lastOnly, Expect: limit})
	for range limit {
		key, row, err := cursor.Next(ctx)
		if row == nil {
			return rows, nil, err
		}
		if row, err = converter.Convert(nil, row); err == nil {
			rows = append(rows, row)
		}
		if !w.lastOnly {
			next = store.After(key)
		}
	}
	return rows, next, nil
}
