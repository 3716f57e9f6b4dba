package sql

import (
	"cmp"
	"reflect"
	"slices"
	"strconv"

	"github.com/dolthub/go-mysql-server/sql/planbuilder"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/shoaldb/shoal/internal/problem"
)

// The engine cannot group and apply windows in one SELECT. So the grouping becomes a
// derived table, with a column for each expression that the rest of the SELECT needs.

// calls reports whether a part of a SELECT, apart from its subqueries, has a window function, and an aggregate.
func calls(part any) (window, aggregate bool) {
	_ = walkTree(reflect.ValueOf(part), func(node any) error {
		switch node := node.(type) {
		case *ast.Subquery, *ast.ColName, *ast.SQLVal:
			return errSkipChildren
		case *ast.GroupConcatExpr:
			aggregate = true
		case *ast.FuncExpr:
			groups, _ := planbuilder.IsMySQLAggregateFuncName(nil, node.Name.Lowered()) // it has no error to give
			window, aggregate = window || node.Over != nil, aggregate || groups && node.Over == nil
		}
		return nil
	})
	return window, aggregate
}

// splitWindows changes, in place, a SELECT that has both.
func splitWindows(outer *ast.Select) error {
	window, aggregate := calls([]any{outer.SelectExprs, outer.OrderBy, outer.Window})
	if !window || !aggregate && len(outer.GroupBy) == 0 {
		return nil
	}
	g := grouping{&ast.Select{From: outer.From, Where: outer.Where, GroupBy: outer.GroupBy, Having: outer.Having}}
	// The list keeps its positions and aliases, which GROUP BY and HAVING may use.
	var names []ast.ColIdent
	for _, item := range outer.SelectExprs {
		named, ok := item.(*ast.AliasedExpr)
		if !ok {
			return problem.Unsupported("* cannot stand with both grouping and a window function; name the columns")
		}
		kept := *named
		if window, _ := calls(named); window {
			kept = ast.AliasedExpr{Expr: &ast.NullVal{}}
		}
		g.SelectExprs = append(g.SelectExprs, &kept)
		if column, ok := named.Expr.(*ast.ColName); ok && named.As.IsEmpty() {
			named.As = column.Name
		} else if named.As.IsEmpty() {
			named.As = ast.NewColIdent(cmp.Or(named.InputExpression, ast.String(named.Expr)))
		}
		names = append(names, named.As)
	}
	for i, item := range outer.SelectExprs {
		if window, _ := calls(item); window {
			g.lift(reflect.ValueOf(item))
		} else {
			item.(*ast.AliasedExpr).Expr = groupedColumn(i)
		}
	}
	for _, order := range outer.OrderBy {
		if name, ok := order.Expr.(*ast.ColName); !ok || !name.Qualifier.IsEmpty() || !slices.ContainsFunc(names, name.Name.Equal) {
			g.lift(reflect.ValueOf(order))
		}
	}
	g.lift(reflect.ValueOf(outer.Window))
	derived := &ast.Subquery{Select: g.Select}
	for i := range g.SelectExprs {
		derived.Columns = append(derived.Columns, groupedColumn(i).Name)
	}
	outer.From = ast.TableExprs{&ast.AliasedTableExpr{Expr: derived, As: ast.NewTableIdent("grouped")}}
	outer.Where, outer.GroupBy, outer.Having = nil, nil, nil
	return nil
}

type grouping struct{ *ast.Select }

func groupedColumn(i int) *ast.ColName { return ast.NewColName("grouped_" + strconv.Itoa(i+1)) }

// lift replaces each largest expression without a window function by a new column of the grouping.
func (g grouping) lift(v reflect.Value) {
	switch v.Kind() {
	case reflect.Interface:
		switch e := v.Interface().(type) {
		case *ast.SQLVal, *ast.NullVal:
			return
		case *ast.IntervalExpr, ast.ValTuple: // these are no values by themselves
		case ast.Expr:
			if window, _ := calls(e); !window && v.Type() == reflect.TypeFor[ast.Expr]() {
				column := groupedColumn(len(g.SelectExprs))
				g.SelectExprs = append(g.SelectExprs, &ast.AliasedExpr{Expr: e, As: column.Name})
				v.Set(reflect.ValueOf(column))
				return
			}
		}
		g.lift(v.Elem())
	case reflect.Pointer:
		if _, frame := v.Interface().(*ast.Frame); !frame {
			g.lift(v.Elem())
		}
	case reflect.Struct:
		for i := range v.NumField() {
			if v.Field(i).CanInterface() {
				g.lift(v.Field(i))
			}
		}
	case reflect.Slice:
		for i := range v.Len() {
			g.lift(v.Index(i))
		}
	default:
	}
}
