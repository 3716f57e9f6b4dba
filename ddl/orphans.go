package ddl

import (
	"context"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/shoaldb/shoal/ddl/define"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/store"
	"github.com/shoaldb/shoal/internal/txn"
)

// concurrentLookups hides the round trips to a parent's log streams.
const concurrentLookups = 16

// orphans lists, up to a limit, the rows that have no parent under one of the keys.
func (k *Kind) orphans(ctx context.Context, run *job.Run, table *catalog.Table, keys []schema.ForeignKey, limit int) ([]*problem.Problem, error) {
	codec, err := table.Layout.Codec()
	if err != nil || len(keys) == 0 || limit <= 0 {
		return nil, err
	}
	var found []*problem.Problem
	w := walk{
		txns: k.txns, table: table, as: table.Layout,
		report: func(fraction float64, rows int) {
			run.Report(fraction, "found the parents of "+job.Count(rows, "row"))
		},
		visit: func(t *txn.Txn, rows [][]byte) error {
			var batch []*problem.Problem
			for _, key := range keys {
				some, err := orphansAmong(ctx, t, codec, key, rows)
				if err != nil {
					return err
				}
				batch = append(batch, some...)
			}
			if found = append(found, batch...); len(found) >= limit {
				return errEnough
			}
			return nil
		},
	}
	err = w.run(ctx)
	return found[:min(len(found), limit)], err
}

func orphansAmong(ctx context.Context, t *txn.Txn, codec *schema.Codec, key schema.ForeignKey, rows [][]byte) ([]*problem.Problem, error) {
	table, err := t.Table(key.ParentDatabase, key.ParentTable)
	if err != nil {
		return nil, err
	}
	def := codec.Table()
	parent := parentKey{table: table}
	var ok bool
	if parent.index, parent.columns, ok = define.ParentKey(key, table.Meta().Layout.Def); !ok {
		return nil, problem.Conflict("plan_stale", "table %s has lost the key that foreign key %s refers to", table.Meta().FullName(), key.Name)
	}
	var positions []int
	for _, id := range key.Columns {
		positions = append(positions, def.Position(id))
	}
	projection := codec.Project(positions)
	texts, exists := make([]string, len(rows)), map[string]*bool{}
	lookups, ctx := errgroup.WithContext(ctx)
	lookups.SetLimit(concurrentLookups)
	for i, row := range rows {
		values, err := projection.Decode(row)
		if err != nil {
			lookups.Go(func() error { return err })
			break
		}
		if slices.Contains(values, nil) {
			continue
		}
		parts := make([]string, len(values))
		for j, value := range values {
			parts[j] = schema.Quote(def.Columns[positions[j]].Text(value))
		}
		if texts[i] = strings.Join(parts, ", "); exists[texts[i]] == nil {
			answer := new(bool)
			exists[texts[i]] = answer
			lookups.Go(func() (err error) {
				*answer, err = parent.has(ctx, values)
				return err
			})
		}
	}
	if err := lookups.Wait(); err != nil {
		return nil, err
	}
	var found []*problem.Problem
	for i, text := range texts {
		if text != "" && !*exists[text] {
			found = append(found, problem.Conflict("foreign_key_violated", "row (%s): foreign key %s finds no row of table %s with (%s) = (%s)",
				codec.Describe(rows[i]), key.Name, table.Meta().FullName(), strings.Join(key.ParentColumns, ", "), text).WithErrno(1452))
		}
	}
	return found, nil
}

// A parentKey is the index in which a foreign key's parents are looked up.
type parentKey struct {
	table   *txn.Table
	index   schema.IndexID
	columns []schema.ColumnID
}

func (p parentKey) has(ctx context.Context, values []any) (bool, error) {
	codec := p.table.Codec()
	where := map[schema.ColumnID]schema.Interval{}
	for i, id := range p.columns {
		def := codec.Table()
		value, unfit := def.Columns[def.Position(id)].Coerce(values[i])
		if unfit != nil {
			return false, nil //nolint:nilerr // no parent has a value that its column cannot hold
		}
		where[id] = schema.Interval{Low: value, High: value}
	}
	prefix, err := codec.Key(nil, p.index, values)
	if err != nil {
		return false, err
	}
	leaves, err := codec.Prune(p.index, where)
	if err != nil {
		return false, err
	}
	for _, leaf := range leaves {
		_, row, err := p.table.Scan(txn.Scan{Index: p.index, Leaf: leaf, Lo: prefix, Hi: store.After(prefix), Expect: 1}).Next(ctx)
		if row != nil || err != nil {
			return row != nil, err
		}
	}
	return false, nil
}
