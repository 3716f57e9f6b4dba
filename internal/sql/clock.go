package sql

import (
	"slices"
	"time"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/types"
)

// This file mends the engine's functions and comparisons of times.

// wallClock shows a TIMESTAMP as a DATETIME to UNIX_TIMESTAMP, which would take the former to be in UTC.
type wallClock struct{ gms.Expression }

func (w wallClock) Type(ctx *gms.Context) gms.Type {
	if w.Expression.Type(ctx).Equals(types.Timestamp) {
		return types.Datetime
	}
	return w.Expression.Type(ctx)
}

func (w wallClock) Children() []gms.Expression { return []gms.Expression{w.Expression} }

func (wallClock) WithChildren(_ *gms.Context, children ...gms.Expression) (gms.Expression, error) {
	return wallClock{children[0]}, nil
}

// zoned runs a function that reads time_zone. The engine applies a named zone wrongly within hours
// of a change of its clocks, so it is shown the offset that holds at the instant in question.
func zoned(ctx *gms.Context, name string, e gms.Expression) gms.Expression {
	if st, ok := ctx.Value(statementKey{}).(*statement); !ok || st.session.variables.zone.rules == nil {
		return e
	}
	args := e.Children()
	return &call{name: name, args: args, typ: e.Type(ctx), volatile: name == "sysdate", eval: func(ctx *gms.Context, values []any) (any, error) {
		v, instant := statementOf(ctx).session.variables, ctx.QueryTime()
		if name == "from_unixtime" {
			converted, _, _ := types.Float64.Convert(ctx, values[0]) // the function judges its own arguments
			seconds, _ := converted.(float64)
			instant = time.Unix(int64(seconds), 0)
		} else if name == "unix_timestamp" && len(values) > 0 {
			marked, _ := values[0].(time.Time)
			if clock, ok := timeOf(ctx, values[0]); ok {
				instant = v.zone.back().move(clock, marked.Location() == secondTime)
			}
		}
		literals := make([]gms.Expression, len(values))
		for i, value := range values {
			literals[i] = expression.NewLiteral(value, args[i].Type(ctx))
		}
		given, err := e.WithChildren(ctx, literals...)
		if err != nil {
			return nil, err
		}
		v.offset = gms.SecondsToMySQLOffset(int(v.zone.offsetAt(instant) / time.Second))
		defer func() { v.offset = "" }()
		result, err := given.Eval(ctx, nil)
		if clock, ok := result.(time.Time); ok && v.zone.move(instant, false).Location() == secondTime {
			result = clock.In(secondTime)
		}
		return result, err
	}}
}

func convertZone(ctx *gms.Context, values []any) (any, error) {
	t, ok := timeOf(ctx, values[0])
	from, _, unknownFrom := parseZone(textOf(values[1]))
	to, _, unknownTo := parseZone(textOf(values[2]))
	if ok && unknownFrom == nil && unknownTo == nil {
		return to.move(from.back().move(t, false), false).UTC(), nil
	}
	return nil, nil
}

// compareTimes makes a time meet a number as in MySQL, where the engine would find no
// order between them. It changes a comparison's operands in place.
func compareTimes(ctx *gms.Context, operands ...*gms.Expression) {
	isTime := func(e *gms.Expression) bool { return types.IsTime((*e).Type(ctx)) }
	isNumber := func(e *gms.Expression) bool { return types.IsNumber((*e).Type(ctx)) }
	if slices.ContainsFunc(operands, func(e *gms.Expression) bool { return !(*e).Resolved() }) ||
		!slices.ContainsFunc(operands, isTime) || !slices.ContainsFunc(operands, isNumber) {
		return
	}
	// Constants that read as times, such as 20240304, are times.
	times := map[*gms.Expression]time.Time{}
	for _, e := range operands {
		if literal, ok := (*e).(*expression.Literal); ok && isNumber(e) {
			for _, layout := range []string{"20060102", "20060102150405", "060102", "060102150405"} {
				if t, err := time.Parse(layout, textOf(literal.Value())); err == nil {
					times[e] = t
				}
			}
		}
	}
	if !slices.ContainsFunc(operands, func(e *gms.Expression) bool { _, ok := times[e]; return !ok && isNumber(e) }) {
		for e, t := range times {
			*e = expression.NewLiteral(t, types.DatetimeMaxPrecision)
		}
		return
	}
	hasClock := isTime(operands[0]) && !types.IsDateType((*operands[0]).Type(ctx))
	for _, e := range operands {
		if t, ok := times[e]; ok && hasClock {
			*e = digitsOf(ctx, expression.NewLiteral(t, types.DatetimeMaxPrecision))
		} else if isTime(e) {
			*e = digitsOf(ctx, *e)
		}
	}
}

// digitsOf shows a time as the number that MySQL takes it for.
func digitsOf(ctx *gms.Context, e gms.Expression) gms.Expression {
	layout, typ := "20060102150405.000000", gms.Type(types.InternalDecimalType)
	if types.IsDateType(e.Type(ctx)) {
		layout, typ = "20060102", types.Int64
	}
	return &call{name: "digits", args: []gms.Expression{e}, typ: typ, eval: func(ctx *gms.Context, values []any) (any, error) {
		if values[0] == nil {
			return nil, nil
		}
		digits := "0"
		if t, ok := timeOf(ctx, values[0]); ok {
			digits = t.Format(layout)
		}
		n, _, err := typ.Convert(ctx, digits)
		return n, err
	}}
}

// mendBound changes a plan in place before the engine folds its constants and chooses its indexes.
func mendBound(ctx *gms.Context, root gms.Node) {
	var mend func(gms.Expression)
	mend = func(e gms.Expression) {
		switch e := e.(type) {
		case nil, *expression.Literal, *expression.GetField, *gms.ColumnDefaultValue, *expression.Wrapper:
			return
		case *expression.Equals:
			compareTimes(ctx, &e.LeftChild, &e.RightChild)
		case *expression.NullSafeEquals:
			compareTimes(ctx, &e.LeftChild, &e.RightChild)
		case *expression.LessThan:
			compareTimes(ctx, &e.LeftChild, &e.RightChild)
		case *expression.LessThanOrEqual:
			compareTimes(ctx, &e.LeftChild, &e.RightChild)
		case *expression.GreaterThan:
			compareTimes(ctx, &e.LeftChild, &e.RightChild)
		case *expression.GreaterThanOrEqual:
			compareTimes(ctx, &e.LeftChild, &e.RightChild)
		case *expression.Between:
			compareTimes(ctx, &e.Val, &e.Lower, &e.Upper)
		case *expression.InTuple:
			if list, ok := e.RightChild.(expression.Tuple); ok && e.LeftChild.Resolved() && types.IsTime(e.LeftChild.Type(ctx)) {
				operands := []*gms.Expression{&e.LeftChild}
				for i := range list {
					operands = append(operands, &list[i])
				}
				compareTimes(ctx, operands...)
			}
		case *expression.Arithmetic:
			for _, pair := range [...][2]*gms.Expression{{&e.LeftChild, &e.RightChild}, {&e.RightChild, &e.LeftChild}} {
				_, interval := (*pair[1]).(*expression.Interval)
				if !interval && e.Resolved() && types.IsDateType((*pair[0]).Type(ctx)) {
					*pair[0] = digitsOf(ctx, *pair[0]) // the engine would add a time of day
				}
			}
		case *expression.SystemVar:
			if _, own := statementOf(ctx).session.engine.fact(e.Name); own {
				e.Scope = gms.GetMysqlScope(gms.SystemVariableScope_Session) // the global ones belong to the process
			}
		}
		for _, child := range e.Children() {
			mend(child)
		}
	}
	walkPlan(ctx, root, func(node gms.Node) {
		if holder, ok := node.(gms.Expressioner); ok {
			for _, e := range holder.Expressions() {
				mend(e)
			}
		}
	})
}
