package ddl

import (
	"context"
	"slices"
	"strconv"

	"github.com/shoaldb/shoal/ddl/define"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/txn"
)

// numberRows gives each row its value for a new AUTO_INCREMENT column, by partition and
// key. Writers have numbered the rows that they touched since the copy began.
func (k *Kind) numberRows(ctx context.Context, run *job.Run, n notes) error {
	table, err := k.latest(ctx, run.Job(), n)
	if err != nil {
		return err
	}
	total, _ := job.Decode[int](run.Job().Result["rows"]) // an estimate, for the progress alone
	w := walk{
		txns: k.txns, table: table, as: table.Layout,
		visit: func(_ *txn.Txn, rows [][]byte) error { return k.txns.NumberRows(ctx, table, rows) },
		report: func(_ float64, rows int) {
			run.Report(float64(rows)/float64(max(total, 1)), "numbered "+job.Count(rows, "row"))
		},
	}
	return w.run(ctx)
}

// unnumbered returns a change that adds an AUTO_INCREMENT column as a preview must see
// it, which writes nothing and so has no numbers. The column has one value throughout,
// and the keys that hold it, in which numbered rows cannot collide, are not unique.
func unnumbered(change define.Change) (_ *define.Change, err error) {
	def := change.Table.Clone()
	change.Table = def
	column := &def.Columns[def.Counting()]
	id := column.ID
	column.AutoIncrement, column.Default = false, strconv.FormatUint(max(def.Options.AutoIncrement, 1), 10)
	if column.Missing, err = column.MissingValue(); err != nil {
		return nil, err
	}
	for i, index := range def.Indexes {
		def.Indexes[i].Unique = index.Unique && !slices.Contains(index.Columns, schema.IndexColumn{ID: id})
	}
	if slices.Contains(def.PrimaryKey, id) {
		def.LastColumn++
		def.Columns, def.PrimaryKey = append(def.Columns, schema.HiddenColumn(def.LastColumn)), []schema.ColumnID{def.LastColumn}
	}
	return &change, nil
}

// checkRange refuses a new AUTO_INCREMENT column whose type has too few values for the rows.
func checkRange(table *catalog.Table, def *schema.Table, rows int64) error {
	if rows == 0 || !schema.AddsCounting(table.Layout.Def, def) {
		return nil
	}
	column := &def.Columns[def.Counting()]
	if _, err := column.Coerce(max(def.Options.AutoIncrement, 1) - 1 + uint64(rows)); err != nil {
		return problem.Invalid(problem.From(err).Code, "column %s has too few values to number the %s rows of table %s; give it a wider type",
			column.Name, job.Number(rows), table.FullName()).WithErrno(1264)
	}
	return nil
}
