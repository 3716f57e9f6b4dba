package ddl

import (
	"context"
	"slices"

	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/txn"
)

// startsCounting reports whether an existing column becomes AUTO_INCREMENT.
func startsCounting(old, def *schema.Table) bool {
	before, after := old.Counting(), def.Counting()
	return after >= 0 && !schema.AddsCounting(old, def) && (before < 0 || old.Columns[before].ID != def.Columns[after].ID)
}

// raiseSequence moves the table's sequence past every value of its new
// AUTO_INCREMENT column. It runs before the swap and again after it, for what was
// written meanwhile by transactions that did not yet know the column to count.
func (k *Kind) raiseSequence(ctx context.Context, run *job.Run, n notes) error {
	j := run.Job()
	swapped := slices.ContainsFunc(j.Steps, func(step job.Step) bool { return step.Name == stepSwap && step.Done })
	if swapped {
		if err := k.copier.AwaitTransactions(ctx, run, j.TenantID, n.Tables...); err != nil {
			return err
		}
	}
	table, err := k.latest(ctx, j, n)
	if err != nil {
		return err
	}
	as := table.Layout
	if !swapped {
		as = table.Shadow.Layout
	}
	codec, err := as.Codec()
	if err != nil {
		return err
	}
	position := as.Def.Counting()
	stored, column := table.Layout.Def, codec.Project([]int{position})
	leading := stored.Columns[stored.Position(stored.PrimaryKey[0])]
	var greatest uint64
	w := walk{
		txns: k.txns, table: table, as: as,
		lastOnly: leading.ID == as.Def.Columns[position].ID && leading.Type.IsInteger(),
		report:   func(fraction float64, rows int) { run.Report(fraction, "read "+job.Count(rows, "row")) },
		visit: func(_ *txn.Txn, rows [][]byte) error {
			for _, row := range rows {
				values, err := column.Decode(row)
				if err != nil {
					return err
				}
				greatest = max(greatest, schema.CounterValue(values[0]))
			}
			return nil
		},
	}
	if err := w.run(ctx); err != nil {
		return err
	}
	_, err = k.txns.Advance(ctx, table, greatest, 0)
	return err
}
