package bulk

import (
	"context"
	"io"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/logstream"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/rows"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/shadow"
	"github.com/shoaldb/shoal/internal/sql"
	"github.com/shoaldb/shoal/internal/tabular"
	"github.com/shoaldb/shoal/internal/txn"
)

// This file lets a bypass load keep a table's triggers and foreign keys.

// fire takes a batch through triggers that use no table, and adds the rows that they make of it.
func (r *reader) fire(ctx context.Context, b *tabular.Batch, pacer *logstream.Pacer) (e encoded, _ error) {
	err := r.Txns.Run(ctx, r.table.Tenant, func(t *txn.Txn) error {
		table, err := r.rows.Open(t, r.table.Database, r.table.Name())
		if err != nil {
			return err
		}
		e = encoded{}
		start, ctx := t.Savepoint(), sql.WithoutForeignKeys(ctx)
		return r.drafts(b, false, func(line int, draft rows.Draft) error {
			defer t.RollbackTo(start)
			pacer.Row()
			if _, err := table.InsertAll(ctx, []rows.Draft{draft}, func(_ int, err error) error { return err }); err != nil {
				return err
			}
			for _, made := range table.Inserted() {
				row, err := r.codec.Decode(made)
				if err != nil {
					return err
				} else if r.counting >= 0 {
					e.add(row[r.counting])
				}
				if r.codec.Table().Keyless() {
					row[len(row)-1] = draft.Row[len(row)-1]
				}
				if made, err = r.codec.Encode(nil, row); err != nil {
					return err
				}
				e.chunk.Add(line, made)
			}
			return nil
		})
	})
	return e, err
}

// findParents fails at the first row of the feed that has no parent.
func (r *reader) findParents(ctx context.Context) error {
	feed := r.journal.Feeds[0]
	return r.upload.read(feedFile, func(file *io.SectionReader) error {
		for at, checked := int64(0), int64(0); at < feed.End; {
			var lookups errgroup.Group
			failures := make([]error, r.workers)
			for i := 0; i < r.workers && at < feed.End; i++ {
				var chunk shadow.Chunk
				if failures[i] = chunk.Read(file); failures[i] != nil {
					break
				}
				at += int64(len(chunk))
				_ = chunk.Each(func(int, []byte) bool { checked++; return true }) // parentsOf reports damage
				lookups.Go(func() error { failures[i] = r.parentsOf(ctx, chunk); return nil })
			}
			_ = lookups.Wait()
			if i := slices.IndexFunc(failures, func(err error) bool { return err != nil }); i >= 0 {
				return failures[i]
			}
			r.upload.latest.Store(&progress{Fraction: float64(at) / float64(feed.End), Detail: "found the parents of " + job.Count(checked, "row")})
		}
		return nil
	})
}

func (r *reader) parentsOf(ctx context.Context, chunk shadow.Chunk) (err error) {
	defer problem.Contain(&err)
	var lines []int
	var children []schema.Row
	damage := chunk.Each(func(line int, encoded []byte) bool {
		var row schema.Row
		row, err = r.codec.Decode(encoded)
		lines, children = append(lines, line), append(children, row)
		return err == nil
	})
	if damage != nil {
		return damage
	} else if err != nil {
		return err
	}
	return r.Txns.Run(ctx, r.table.Tenant, func(t *txn.Txn) error {
		t.SetLabel("job " + r.job)
		return r.engine.CheckParents(ctx, t, r.table, children, func(i int, err error) error { return problem.AtLine(lines[i], err) })
	})
}
