package schema

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/shoaldb/shoal/internal/problem"
)

// An expression is SQL text bound to a table's columns. The engine's expressions
// cache state as they run, so each evaluation borrows a private copy.
type expression struct {
	text  string
	typ   sql.Type
	reads []int // positions of the columns that it reads
	// bare is set if the expression is nothing but the column that it reads.
	bare   bool
	copies sync.Pool
	bind   func() (*binding, error)
}

// Functions that touch the server or the session, and so have no place in a table.
var barredFunctions = strings.Fields(`load_file sleep benchmark get_lock release_lock release_all_locks is_free_lock
	is_used_lock last_insert_id last_insert_uuid row_count found_rows connection_id user current_user session_user
	system_user database schema version values`)

// Functions whose result differs from call to call: only a default may use them.
var volatileFunctions = strings.Fields(`now sysdate curdate curtime current_date current_time current_timestamp localtime
	localtimestamp utc_date utc_time utc_timestamp rand random_bytes uuid uuid_short`)

func badExpression(errno int, text string, why any) *problem.Problem {
	return invalid(errno, "invalid_expression", "expression %s: %v", abridge(text), why)
}

// parseExpression returns "SELECT text FROM t", having checked that text is one
// expression that a table may hold.
func parseExpression(text string, volatile bool) (*ast.Select, error) {
	statement, err := ast.Parse("select (" + text + "\n) from t")
	if err != nil {
		return nil, badExpression(1064, text, "syntax error")
	}
	query, ok := statement.(*ast.Select)
	if !ok || len(query.SelectExprs) != 1 {
		return nil, badExpression(1064, text, "expected one expression")
	}
	return query, ast.Walk(func(node ast.SQLNode) (bool, error) {
		switch node := node.(type) {
		case *ast.Subquery, *ast.Default:
			return false, badExpression(3102, text, "subqueries and DEFAULT() are not allowed")
		case *ast.ColName:
			if strings.HasPrefix(node.Name.String(), "@") || strings.HasPrefix(node.Qualifier.Name.String(), "@") {
				return false, badExpression(3772, text, "variables are not allowed")
			}
		case *ast.SQLVal:
			if node.Type == ast.ValArg {
				return false, badExpression(1064, text, "placeholders are not allowed")
			}
		case *ast.FuncExpr:
			name := node.Name.Lowered()
			varies := slices.Contains(volatileFunctions, name) || name == "unix_timestamp" && len(node.Exprs) == 0
			if slices.Contains(barredFunctions, name) || varies && !volatile {
				return false, badExpression(3763, text, "function "+name+" is not allowed, as its result does not follow from the row")
			}
		}
		return true, nil
	}, query.SelectExprs)
}

func compileExpression(t *Table, text string, volatile bool) (*expression, error) {
	operators := 0
	for _, operator := range []string{"+", "-", "*", "/", "%"} {
		operators += strings.Count(text, operator)
	}
	if len(text) > maxExpression || operators > MaxOperators {
		return nil, invalid(1436, "invalid_expression", "an expression has at most %d bytes and %d arithmetic operators", maxExpression, MaxOperators)
	}
	e := &expression{text: text, bind: func() (*binding, error) { return bind(t, text, volatile) }}
	b, err := e.bind()
	if err != nil {
		return nil, err
	}
	e.typ, e.reads, e.bare = b.expr.Type(b.ctx), b.reads, b.bare
	e.copies.Put(b)
	return e, nil
}

func (e *expression) eval(row Row) (v any, err error) {
	b, ok := e.copies.Get().(*binding)
	if !ok {
		if b, err = e.bind(); err != nil {
			return nil, err
		}
	}
	defer func() {
		if r := recover(); r != nil {
			v, err = nil, badExpression(1105, e.text, r)
		}
	}()
	b.ctx.SetQueryTime(time.Now())
	if v, err = b.expr.Eval(b.ctx, sql.Row(row)); err != nil {
		return nil, badExpression(1292, e.text, err)
	}
	b.ctx.ClearWarnings()
	e.copies.Put(b)
	// An enum or a set is a number to the engine, but its text to another column.
	switch typ := e.typ.(type) {
	case sql.EnumType:
		if n, ok := v.(uint16); ok {
			v, _ = typ.At(int(n))
		}
	case sql.SetType:
		if n, ok := v.(uint64); ok {
			return typ.BitsToString(n)
		}
	}
	return v, nil
}

// evalFor evaluates the expression as a value of c.
func (e *expression) evalFor(c *Column, row Row) (any, error) {
	v, err := e.eval(row)
	if err != nil {
		return nil, err
	}
	if at, ok := v.(time.Time); ok && c.Type.class() == classText && types.IsDateType(e.typ) {
		v = at.Format(time.DateOnly)
	}
	return c.Coerce(v)
}

// ExprColumns returns the columns that expr reads. It refuses unknown columns,
// subqueries, variables, and functions whose result does not follow from the row.
func ExprColumns(t *Table, expr string) ([]ColumnID, error) {
	e, err := compileExpression(t, expr, false)
	if err != nil {
		return nil, err
	}
	ids := make([]ColumnID, len(e.reads))
	for i, pos := range e.reads {
		ids[i] = t.Columns[pos].ID
	}
	return ids, nil
}

// constant evaluates an expression that reads no column.
func constant(text string) (any, sql.Type, error) {
	// Most bounds are plain integers, and a table may have thousands.
	if strings.Trim(text, "-0123456789") == "" {
		if n, err := toInteger(text); err == nil && !n.negative {
			return n.magnitude, types.Uint64, nil
		}
	}
	e, err := compileExpression(&Table{}, text, false)
	if err != nil {
		return nil, nil, err
	}
	v, err := e.eval(nil)
	return v, e.typ, err
}

// Literal folds a constant expression, such as TO_DAYS('2020-01-01'), to a SQL literal.
func Literal(expr string) (string, error) {
	v, typ, err := constant(expr)
	if err != nil {
		return "", err
	}
	switch v := v.(type) {
	case []byte:
		return fmt.Sprintf("X'%X'", v), nil
	case time.Time:
		if types.IsDateType(typ) {
			return Quote(v.Format(time.DateOnly)), nil
		}
		return Quote(plainText(v)), nil
	case string, types.Timespan, sql.JSONWrapper:
		return Quote(plainText(v)), nil
	}
	return plainText(v), nil
}

// MissingValue returns the encoding for Column.Missing: of the column's default
// now or, if it is NOT NULL and has none, of its type's zero.
func (c *Column) MissingValue() ([]byte, error) {
	var v any
	switch {
	case c.Generated != "" || c.Default == "" && c.Nullable:
	case c.Default != "":
		e, err := compileExpression(&Table{}, c.Default, true)
		if problem.Is(err, codeUnknownColumn) {
			return nil, problem.Unsupported("column '%s' cannot be added with a default that reads other columns; "+
				"add it first and set the default afterwards", c.Name)
		}
		if err == nil {
			v, err = e.evalFor(c, nil)
		}
		if err != nil {
			return nil, badDefault(c, err)
		}
	default:
		v = c.Type.zero()
	}
	col := newColumn(c, 0)
	return col.fieldOf(v)
}

func badDefault(c *Column, why error) error {
	return invalid(1067, "invalid_default", "invalid default for column '%s': %v", c.Name, why)
}

func (t Type) zero() any {
	switch t.class() {
	case classText, classBytes:
		return ""
	case classEnum:
		return 1
	case classJSON:
		return "null"
	default:
		return 0
	}
}
