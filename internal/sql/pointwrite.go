package sql

import (
	"math"
	"slices"

	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/txn"
)

// pointRow finds the row that a condition names by its key. With no table and no error, the statement is the engine's.
func (st *statement) pointRow(tables ast.TableExprs, where *ast.Where) (*txn.Table, schema.Row, error) {
	table, err := st.pointTable(onlyTable(tables))
	if table == nil || where == nil {
		return nil, nil, err
	}
	def := table.Meta().Layout.Def
	key := make(schema.Row, len(def.Columns))
	if st.bindKey(def, where.Expr, key) != len(def.PrimaryKey) {
		return nil, nil, nil
	}
	row, err := table.Find(st.ctx, key)
	if err != nil {
		return nil, nil, stored(err)
	}
	st.session.tx.txn.DeferChecks(false)
	return table, row, nil
}

func (st *statement) affected(rows int) {
	st.result.AffectedRows = uint64(rows)
	st.ctx.GetLastQueryInfo().RowCount.Store(int64(rows))
}

func (st *statement) deletePoint(tree *ast.Delete) (done bool, _ error) {
	if tree.With != nil || tree.Limit != nil || len(tree.Targets)+len(tree.Partitions)+len(tree.OrderBy)+len(tree.Returning) > 0 {
		return false, nil
	}
	table, old, err := st.pointRow(tree.TableExprs, tree.Where)
	if table == nil {
		return err != nil, err
	} else if old == nil {
		st.affected(0)
		return true, nil
	}
	if err = st.change(st.ctx, table, old, nil, 0); err == nil {
		st.affected(1)
	}
	return true, stored(err)
}

func (st *statement) updatePoint(tree *ast.Update) (done bool, _ error) {
	if tree.With != nil || tree.Limit != nil || tree.Ignore != "" || len(tree.OrderBy)+len(tree.Returning) > 0 {
		return false, nil
	}
	// Judging the form first spares most other statements a second read of their row.
	if slices.ContainsFunc(tree.Exprs, func(a *ast.AssignmentExpr) bool { return !isPlainAssignment(a.Expr) }) {
		return false, nil
	}
	table, old, err := st.pointRow(tree.TableExprs, tree.Where)
	if old == nil { // the engine checks the assignments even so
		return err != nil, err
	}
	def, row, changed := table.Meta().Layout.Def, slices.Clone(old), false
	if slices.ContainsFunc(def.Columns, func(c schema.Column) bool { return c.OnUpdate != "" }) {
		return false, nil
	}
	var assigned []int
	for _, a := range tree.Exprs {
		pos := plainColumn(def, a.Name)
		if pos < 0 || def.Columns[pos].Generated != "" || slices.Contains(assigned, pos) {
			return false, nil
		}
		value, ok := st.assignedValue(def, pos, old[pos], a.Expr)
		if !ok {
			return false, nil
		}
		row[pos], changed, assigned = value, changed || (value == nil) != (old[pos] == nil) || value != nil && value != old[pos], append(assigned, pos)
	}
	if changed {
		if err := st.change(st.ctx, table, old, row, 0); err != nil {
			return true, stored(err)
		}
	}
	st.ctx.GetLastQueryInfo().FoundRows.Store(1)
	if st.affected(0); changed || st.session.connection.FoundRows {
		st.affected(1)
	}
	return true, nil
}

func isPlainAssignment(e ast.Expr) bool {
	switch e := e.(type) {
	case *ast.SQLVal, *ast.NullVal:
		return true
	case *ast.BinaryExpr:
		return e.Operator == ast.PlusStr || e.Operator == ast.MinusStr
	}
	return false
}

// assignedValue evaluates a literal, or a signed integer column plus or minus a small one.
func (st *statement) assignedValue(def *schema.Table, pos int, old any, e ast.Expr) (any, bool) {
	column := &def.Columns[pos]
	sum, ok := e.(*ast.BinaryExpr)
	if !ok {
		return st.plainValue(column, e)
	}
	step, _ := st.plainValue(&schema.Column{Type: schema.Type{Kind: schema.Int}}, sum.Right)
	by, ok := step.(int32)
	if !ok || plainColumn(def, sum.Left) != pos || !column.Type.IsInteger() {
		return nil, false
	}
	var n int64
	switch old := old.(type) {
	case int32:
		n = int64(old)
	case int64:
		n = old
	default:
		return nil, false
	}
	if n > math.MaxInt64/2 || n < math.MinInt64/2 {
		return nil, false
	} else if sum.Operator == ast.MinusStr {
		n -= int64(by)
	} else {
		n += int64(by)
	}
	value, err := column.Coerce(n)
	return value, err == nil
}

// insertPoint inserts rows of literals that leave nothing to a default, a counter or an expression.
func (st *statement) insertPoint(tree *ast.Insert) (done bool, _ error) {
	values, ok := tree.Rows.(*ast.AliasedValues)
	if !ok || !values.As.IsEmpty() || tree.Action != ast.InsertStr || tree.With != nil || tree.Ignore != "" ||
		len(tree.Partitions)+len(tree.Returning)+len(tree.OnDup) > 0 {
		return false, nil
	}
	table, err := st.pointTable(tree.Table)
	if table == nil {
		return err != nil, err
	}
	def := table.Meta().Layout.Def
	positions, ok := insertedColumns(def, tree.Columns)
	if !ok {
		return false, nil
	}
	rows := make([]schema.Row, len(values.Values))
	for i, tuple := range values.Values {
		if rows[i] = make(schema.Row, len(def.Columns)); len(tuple) != len(positions) {
			return false, nil
		}
		for j, pos := range positions {
			rows[i][pos], ok = st.plainValue(&def.Columns[pos], tuple[j])
			if !ok || def.Columns[pos].AutoIncrement && schema.CounterValue(rows[i][pos]) == 0 {
				return false, nil
			}
		}
	}
	st.session.tx.txn.DeferChecks(true)
	for _, row := range rows {
		st.budget.pace(st.ctx)
		if err := st.change(st.ctx, table, nil, row, 0); err != nil {
			return true, stored(err)
		}
		st.increments.inserted(def, []any(row))
	}
	st.affected(len(rows))
	return true, nil
}

// insertedColumns returns the positions of an INSERT's columns, if all the others are to be NULL.
func insertedColumns(def *schema.Table, names ast.Columns) (positions []int, ok bool) {
	for _, name := range names {
		pos, _ := def.Column(name.String())
		if pos < 0 || slices.Contains(positions, pos) {
			return nil, false
		}
		positions = append(positions, pos)
	}
	for pos := range def.Columns {
		switch c := &def.Columns[pos]; {
		case c.Hidden:
		case c.Generated != "":
			return nil, false
		case len(names) == 0:
			positions = append(positions, pos)
		case !slices.Contains(positions, pos) && (!c.Nullable || c.Default != "" || c.AutoIncrement):
			return nil, false
		}
	}
	return positions, true
}
