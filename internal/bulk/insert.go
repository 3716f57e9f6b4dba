package bulk

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/rows"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/tabular"
	"github.com/shoaldb/shoal/internal/txn"
)

// errnoNoParent is that of a row whose foreign key finds no parent.
const errnoNoParent = 1452

// write inserts a batch in a transaction. If singly is set it checks each row's keys at once, to name its line.
func (r *reader) write(ctx context.Context, t *txn.Txn, b *tabular.Batch, singly bool, excuse func(error) bool) error {
	t.SetLabel("job " + r.job)
	table, err := r.rows.Open(t, r.table.Database, r.table.Name())
	if err != nil {
		return err
	}
	return r.drafts(b, false, func(_ int, draft rows.Draft) error {
		_, err := table.InsertAll(ctx, []rows.Draft{draft}, func(_ int, err error) error { return err })
		if err == nil && singly {
			err = t.Check(ctx)
		}
		if err != nil && excuse != nil && excuse(err) {
			return nil
		}
		return err
	})
}

// try inserts a batch and rolls it back.
func (r *reader) try(ctx context.Context, b *tabular.Batch, singly bool) error {
	// A parent in the table itself may be in another batch, which has been rolled back.
	own := slices.ContainsFunc(r.codec.Table().ForeignKeys, func(key schema.ForeignKey) bool {
		return catalog.Fold(key.ParentTable) == catalog.Fold(r.table.Name()) && catalog.Fold(key.ParentDatabase) == catalog.Fold(r.table.Database)
	})
	err := txn.Retry(ctx, func(int) error {
		t, err := r.Txns.Begin(ctx, r.table.Tenant)
		if err != nil {
			return err
		}
		defer t.Rollback()
		err = r.write(ctx, t, b, singly, func(err error) bool { return own && b.Number > 0 && problem.From(err).Errno == errnoNoParent })
		if err != nil {
			return err
		}
		return t.Check(ctx)
	})
	if _, duplicate := errors.AsType[*txn.DuplicateError](err); duplicate && !singly {
		return r.try(ctx, b, true)
	}
	return err
}

// validate proves that the table, as it is now, takes every row.
func (r *reader) validate(ctx context.Context) error {
	return r.withNumbers(ctx, func() error {
		return inOrder(ctx, r, func(b *tabular.Batch) (struct{}, error) { return struct{}{}, r.try(ctx, b, false) },
			func(b *tabular.Batch, _ struct{}) error { r.report(b, "validated"); return nil })
	})
}

// commitWithin bounds a batch, which goes on when its job is paused so that its outcome is known.
const commitWithin = time.Minute

// insert commits the batches that are left, each exactly once.
func (r *reader) insert(ctx context.Context) error {
	j := r.journal
	err := r.withNumbers(ctx, func() error {
		return r.file.Scan(func(b *tabular.Batch) error {
			if b.Number < j.Batches || ctx.Err() != nil {
				return ctx.Err()
			}
			ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), commitWithin)
			defer cancel()
			err := r.once(ctx, func() error {
				return r.Txns.Run(ctx, r.table.Tenant, func(t *txn.Txn) error { return r.write(ctx, t, b, false, nil) })
			}, func() error { return r.settle(ctx, b) })
			if err != nil {
				return err
			}
			j.Batches, j.Committed = b.Number+1, j.Committed+int64(len(b.Lines))
			r.report(b, "committed")
			return nil
		})
	})
	if failure := r.upload.save(j); err == nil {
		return failure
	} else if problem.Transient(err) || ctx.Err() != nil {
		return problem.Unavailable("%v", err)
	}
	return problem.Within(job.Number(j.Committed)+" rows were committed, and then", err)
}

// once calls commit, or settle if an earlier call may have committed. The journal says on
// disk that the outcome is in doubt until the caller saves it with what was committed.
func (r *reader) once(ctx context.Context, commit, settle func() error) (err error) {
	j := r.journal
	if j.InDoubt {
		err = settle()
		j.InDoubt = err != nil
		return err
	}
	if j.Before, err = r.Catalog.Now(ctx); err != nil {
		return err
	}
	j.InDoubt = true
	if err = r.upload.save(j); err == nil {
		err = commit()
	}
	j.InDoubt = problem.Is(err, problem.CodeUnknownOutcome)
	return err
}

// insertAtOnce commits the whole file in one transaction.
func (r *reader) insertAtOnce(ctx context.Context) error {
	j := r.journal
	if j.Committed > 0 {
		return nil
	}
	err := r.withNumbers(ctx, func() error {
		return txn.Retry(ctx, func(int) error {
			t, err := r.Txns.Begin(ctx, r.table.Tenant)
			if err != nil {
				return err
			}
			defer t.Rollback()
			if j.InDoubt {
				return problem.Conflict("outcome_unknown", "a crash left it unknown whether the file was committed; the table has all of it or none")
			}
			err = r.file.Scan(func(b *tabular.Batch) error {
				defer r.report(b, "inserted")
				return r.write(ctx, t, b, true, nil)
			})
			if err != nil {
				return err
			}
			ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), commitWithin)
			defer cancel()
			return r.once(ctx, func() error { return t.Commit(ctx) }, nil)
		})
	})
	if err == nil {
		j.Committed = j.Feeds[0].Rows
	} else if problem.Is(err, "transaction_too_large") {
		err = problem.Within("the table's triggers use other tables, so all or nothing takes one transaction; "+
			"import the first rows by themselves, and the rest then goes in batches", err)
	}
	return cmp.Or(err, r.upload.save(j))
}

// settle commits a batch unless an earlier try did. Rows that are missing may have been deleted since,
// so it inserts them as of a time before that try, which conflicts if anyone has written their keys.
func (r *reader) settle(ctx context.Context, b *tabular.Batch) error {
	var done bool
	look := func(t *txn.Txn) (err error) {
		done, err = r.committed(ctx, t, b)
		return err
	}
	if err := r.Txns.Run(ctx, r.table.Tenant, look); done || err != nil {
		return err
	}
	// This try takes the timestamp as its name, so no later one can.
	before := r.journal.Before
	if r.journal.Before = 0; before == 0 {
		return errInDoubt(b)
	} else if err := r.upload.save(r.journal); err != nil {
		return err
	}
	t, err := r.Txns.BeginAt(ctx, r.table.Tenant, before)
	if err == nil {
		defer t.Rollback()
		err = r.write(ctx, t, b, true, nil)
	}
	if err != nil {
		r.journal.Before = before // no log stream has heard of it
	} else {
		err = t.Commit(ctx)
	}
	if txn.Retryable(err) {
		// The earlier try may have been decided only now.
		if err = r.Txns.Run(ctx, r.table.Tenant, look); !done && err == nil {
			err = errInDoubt(b)
		}
	}
	return err
}

func errInDoubt(b *tabular.Batch) error {
	return problem.Conflict("outcome_unknown", "a crash left it unknown whether lines %d to %d were committed; look, and import the rest",
		b.Lines[0], b.Lines[len(b.Lines)-1])
}

// committed tells from its keys whether a batch was committed before its node lost track of it.
func (r *reader) committed(ctx context.Context, t *txn.Txn, b *tabular.Batch) (bool, error) {
	table, err := r.rows.Open(t, r.table.Database, r.table.Name())
	if err != nil {
		return false, err
	}
	// The engine makes hidden keys of its own, and a trigger may change any key.
	def, found := r.codec.Table(), 0
	if !r.triggered && (!def.Keyless() || !table.HasDependents()) {
		err := r.drafts(b, true, func(_ int, draft rows.Draft) error {
			if err := rows.Complete(r.codec, draft); err != nil {
				return err
			}
			row, err := table.Find(ctx, draft.Row)
			if row != nil {
				found++
			}
			return err
		})
		if err != nil || found == len(b.Lines) || found == 0 && r.givesKeys(b) {
			return found > 0, err
		}
	}
	return false, errInDoubt(b)
}

// givesKeys reports whether each row of a batch is looked for where an earlier try would have put it.
func (r *reader) givesKeys(b *tabular.Batch) bool {
	all := true
	err := r.drafts(b, true, func(_ int, draft rows.Draft) error {
		all = all && !leftToChance(r.codec.Table(), draft.Given)
		return nil
	})
	return all && err == nil
}

// leftToChance reports whether a row's key or partition may follow from a default that comes out differently each time.
func leftToChance(def *schema.Table, given []bool) bool {
	placing := def.PrimaryKey
	if p := def.Partitioning; p != nil {
		if placing = slices.Concat(placing, p.By.Columns); p.SubBy != nil {
			placing = append(placing, p.SubBy.Columns...)
		}
	}
	// A generated column may read any other.
	derived := slices.ContainsFunc(placing, func(id schema.ColumnID) bool { return def.Columns[def.Position(id)].Generated != "" })
	for at, column := range def.Columns {
		varies := strings.HasPrefix(column.Default, "(") || strings.HasPrefix(column.Default, "CURRENT_TIMESTAMP")
		if varies && !given[at] && (derived || slices.Contains(placing, column.ID)) {
			return true
		}
	}
	return false
}
