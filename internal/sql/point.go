package sql

import (
	"slices"
	"strconv"
	"strings"

	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/txn"
)

// runPoint runs, without planning, a statement that names its rows by their whole primary key
// or spells them out. At any doubt it reports false, having changed nothing, and leaves the
// statement, errors included, to the engine.
func (st *statement) runPoint() (done bool, _ error) {
	switch tree := st.tree.(type) {
	case *ast.Select:
		return st.selectPoint(tree)
	case *ast.Update:
		return st.updatePoint(tree)
	case *ast.Delete:
		return st.deletePoint(tree)
	case *ast.Insert:
		return st.insertPoint(tree)
	}
	return false, nil
}

// onlyTable returns the name in a list of one table with no frills, or else an empty one.
func onlyTable(list ast.TableExprs) (name ast.TableName) {
	if len(list) == 1 {
		if from, ok := list[0].(*ast.AliasedTableExpr); ok && from.As.IsEmpty() && from.AsOf == nil && from.Hints == nil {
			name, _ = from.Expr.(ast.TableName)
		}
	}
	return name
}

// pointTable opens a user's table. With no table and no error, the statement is the engine's.
func (st *statement) pointTable(name ast.TableName) (*txn.Table, error) {
	database := st.ctx.GetCurrentDatabase()
	if !name.DbQualifier.IsEmpty() {
		database = name.DbQualifier.String()
	}
	if folded := catalog.Fold(database); name.IsEmpty() || !name.SchemaQualifier.IsEmpty() || folded == systemDatabaseName || folded == "information_schema" {
		return nil, nil
	}
	if _, err := st.session.begin(st.ctx); err != nil {
		return nil, err
	}
	table, err := st.open(database, name.Name.String())
	if err != nil || st.writes && len(table.Meta().Layout.Def.Triggers) > 0 {
		return nil, nil //nolint:nilerr // the engine meets the same error, and words it as for any query
	}
	return table, nil
}

// selectPoint answers SELECT columns FROM table WHERE whole primary key = literals.
func (st *statement) selectPoint(query *ast.Select) (done bool, _ error) {
	if st.lock != noLock || !isBare(query) {
		return false, nil
	}
	if limit, _ := st.ctx.GetSessionVariable(st.ctx, "sql_select_limit"); limit == int64(0) {
		return false, nil
	}
	table, err := st.pointTable(onlyTable(query.From))
	if table == nil {
		return err != nil, err
	}
	def := table.Meta().Layout.Def
	key := make(schema.Row, len(def.Columns))
	columns, positions := pointColumns(def, query.SelectExprs)
	if columns == nil || st.bindKey(def, query.Where.Expr, key) != len(def.PrimaryKey) {
		return false, nil
	}
	row, err := table.Find(st.ctx, key)
	st.result.Columns = columns
	info := st.ctx.GetLastQueryInfo()
	info.RowCount.Store(-1)
	if info.FoundRows.Store(0); row == nil {
		return true, stored(err)
	}
	info.FoundRows.Store(1)
	values := make([]any, len(positions))
	for i, pos := range positions {
		values[i] = row[pos]
	}
	return true, st.emit(shiftRow(st.ctx, def, values, positions, st.session.variables.zone))
}

func isBare(q *ast.Select) bool {
	return q.Where != nil && q.With == nil && q.Into == nil && q.Limit == nil && q.Having == nil &&
		len(q.GroupBy) == 0 && len(q.Window) == 0 && len(q.OrderBy) == 0
}

// plainColumn returns the position of the column that e is, or -1.
func plainColumn(def *schema.Table, e ast.Expr) int {
	if name, ok := e.(*ast.ColName); ok && name.Qualifier.IsEmpty() && !strings.HasPrefix(name.Name.String(), "@") {
		pos, _ := def.Column(name.Name.String())
		return pos
	}
	return -1
}

// pointColumns returns nil unless the list has nothing but stars and column names.
func pointColumns(def *schema.Table, list ast.SelectExprs) (columns []Column, positions []int) {
	for _, item := range list {
		if star, ok := item.(*ast.StarExpr); ok && star.TableName.IsEmpty() {
			for pos := range def.Columns {
				columns, positions = append(columns, Column{def.Columns[pos].Name, def.Columns[pos].Type}), append(positions, pos)
			}
			continue
		}
		named, ok := item.(*ast.AliasedExpr)
		if !ok || !named.As.IsEmpty() {
			return nil, nil
		}
		pos := plainColumn(def, named.Expr)
		if pos < 0 {
			return nil, nil
		}
		columns, positions = append(columns, Column{named.Expr.(*ast.ColName).Name.String(), def.Columns[pos].Type}), append(positions, pos)
	}
	return columns, positions
}

// bindKey fills key from equalities joined by AND, and counts them. The count is
// negative if the condition says anything else.
func (st *statement) bindKey(def *schema.Table, condition ast.Expr, key schema.Row) int {
	const unfit = -schema.MaxColumns
	if and, ok := condition.(*ast.AndExpr); ok {
		return st.bindKey(def, and.Left, key) + st.bindKey(def, and.Right, key)
	}
	equal, ok := condition.(*ast.ComparisonExpr)
	if !ok || equal.Operator != ast.EqualStr {
		return unfit
	}
	pos := plainColumn(def, equal.Left)
	if pos < 0 || key[pos] != nil || !slices.Contains(def.PrimaryKey, def.Columns[pos].ID) {
		return unfit
	}
	if key[pos], ok = st.plainValue(&def.Columns[pos], equal.Right); !ok || key[pos] == nil {
		return unfit
	}
	return 1
}

// argument returns what a placeholder stands for, and any other expression as it is.
func (st *statement) argument(e ast.Expr) ast.Expr {
	if literal, ok := e.(*ast.SQLVal); ok && literal.Type == ast.ValArg {
		if n, err := strconv.Atoi(strings.TrimPrefix(string(literal.Val), ":v")); err == nil && n >= 1 && n <= len(st.args) {
			return st.args[n-1]
		}
	}
	return e
}

// plainValue reads a literal that a column holds just as it is written: an integer, text or NULL.
func (st *statement) plainValue(column *schema.Column, e ast.Expr) (value any, ok bool) {
	switch literal := st.argument(e).(type) {
	case *ast.NullVal:
		return nil, column.Nullable
	case *ast.SQLVal:
		if literal.Type == ast.IntVal && column.Type.IsInteger() || literal.Type == ast.StrVal && column.Type.IsText() {
			value, err := column.Coerce(string(literal.Val))
			return value, err == nil && (!column.Type.IsText() || value == string(literal.Val))
		}
	}
	return nil, false
}
