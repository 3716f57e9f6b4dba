package ddl

import (
	"context"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/shadow"
	"github.com/shoaldb/shoal/internal/txn"
)

// A table that may be dropped only while empty first gets a shadow that no row fits,
// and is then read. A row is either committed before that read, and fails the job, or
// refused. So no acknowledged row is lost.

// errHoldsRows refuses to drop a table that is not empty.
func errHoldsRows(table *catalog.Table) error {
	return problem.Conflict("data_loss", "table %s holds rows; add allow_data_loss=true if that is meant", table.FullName())
}

// refuseRows looks for rows first, so that a table in use is refused no write.
func (k *Kind) refuseRows(ctx context.Context, run *job.Run, n notes) error {
	if err := k.checkEmpty(ctx, run.Job(), n); err != nil {
		return err
	}
	return k.copier.WhenIdle(ctx, run, n.Tables, func(tx *catalog.Tx, j *job.Job) error {
		table, err := copied(tx.State, j, n)
		if err != nil {
			return err
		}
		closed := catalog.Copy(table.Layout)
		closed.Def.Checks = append(closed.Def.Checks, schema.Check{Name: "the table is being dropped by job " + j.Name(), Expr: "'no' = 'rows'"})
		return shadow.Begin(tx, j, table, catalog.Shadow{Layout: closed})
	})
}

func (k *Kind) dropEmpty(ctx context.Context, run *job.Run, n notes) error {
	if err := k.checkEmpty(ctx, run.Job(), n); err != nil {
		return err
	}
	return run.Commit(ctx, func(tx *catalog.Tx, j *job.Job) error {
		if err := shadow.Abandon(tx, j.TenantID, j); err != nil {
			return err
		}
		return k.commit(tx, j)
	})
}

func (k *Kind) checkEmpty(ctx context.Context, j *job.Job, n notes) error {
	table, err := k.latest(ctx, j, n)
	if err != nil {
		return err
	}
	w := walk{
		txns: k.txns, table: table, as: table.Layout, lastOnly: true, report: func(float64, int) {},
		visit: func(_ *txn.Txn, rows [][]byte) error {
			if len(rows) > 0 {
				return errHoldsRows(table)
			}
			return nil
		},
	}
	return w.run(ctx)
}
