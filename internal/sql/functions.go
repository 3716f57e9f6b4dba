package sql

import (
	"slices"
	"strings"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/expression/function"
	"github.com/dolthub/go-mysql-server/sql/types"

	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
)

// functions take precedence over the engine's own.
var functions = func() map[string]gms.Function {
	all := map[string]gms.Function{}
	add := func(fn gms.CreateFuncNArgs, names ...string) {
		for _, name := range names {
			all[name] = gms.FunctionN{Name: name, Fn: fn}
		}
	}
	add(func(*gms.Context, ...gms.Expression) (gms.Expression, error) {
		return nil, problem.Unsupported("LOAD_FILE is not supported: statements cannot read the server's files")
	}, "load_file")
	for _, f := range append(lockFunctions(), call{name: "convert_tz", typ: types.DatetimeMaxPrecision, eval: convertZone}.define(3)) {
		all[f.FunctionName()] = f
	}
	all[schema.ToSeconds.Name] = schema.ToSeconds
	add(strToDate, "str_to_date")
	add(function.NewVersion(""), "version") // it reads the variable
	for _, builtIn := range function.BuiltIns {
		name := builtIn.FunctionName()
		wrap := func(amend func(*gms.Context, gms.Expression) (gms.Expression, error)) {
			add(func(ctx *gms.Context, args ...gms.Expression) (gms.Expression, error) {
				e, err := builtIn.NewInstance(ctx, args)
				if err != nil {
					return nil, err
				}
				return amend(ctx, e)
			}, name)
		}
		switch name {
		case "sum", "avg":
			wrap(func(_ *gms.Context, e gms.Expression) (gms.Expression, error) {
				return exact{e.(gms.Aggregation), name == "avg"}, nil
			})
		case "repeat", "space", "lpad", "rpad":
			wrap(func(_ *gms.Context, e gms.Expression) (gms.Expression, error) { return inflating{e, name}, nil })
		case "std", "stddev", "stddev_pop", "stddev_samp", "variance", "var_pop", "var_samp":
			wrap(func(_ *gms.Context, e gms.Expression) (gms.Expression, error) {
				return spread{e.(gms.Aggregation)}, nil
			})
		case "curdate", "current_date": // the engine's go by the machine's zone
			wrap(func(ctx *gms.Context, _ gms.Expression) (gms.Expression, error) {
				now, err := function.NewNow(ctx)
				return function.NewDate(ctx, zoned(ctx, "now", now)), err
			})
		case "now", "current_timestamp", "localtime", "localtimestamp", "sysdate", "curtime", "current_time", "from_unixtime":
			wrap(func(ctx *gms.Context, e gms.Expression) (gms.Expression, error) { return zoned(ctx, name, e), nil })
		case "unix_timestamp":
			wrap(func(ctx *gms.Context, e gms.Expression) (gms.Expression, error) {
				if args := e.Children(); len(args) == 1 && types.IsTimestampType(args[0].Type(ctx)) {
					shown, err := e.WithChildren(ctx, wallClock{args[0]})
					if e = shown; err != nil {
						return nil, err
					}
				}
				return zoned(ctx, name, e), nil
			})
		}
	}
	return all
}()

// spread is a variance or a deviation. The engine declares those to be of their argument's type.
type spread struct{ gms.Aggregation }

func (spread) Type(*gms.Context) gms.Type   { return types.Float64 }
func (spread) IsNullable(*gms.Context) bool { return true }

func (s spread) WithChildren(ctx *gms.Context, children ...gms.Expression) (gms.Expression, error) {
	e, err := s.Aggregation.WithChildren(ctx, children...)
	if err != nil {
		return nil, err
	}
	return spread{e.(gms.Aggregation)}, nil
}

func (s spread) WithId(id gms.ColumnId) gms.IdExpression {
	return spread{s.Aggregation.WithId(id).(gms.Aggregation)}
}

func (s spread) WithWindow(ctx *gms.Context, window *gms.WindowDefinition) gms.WindowAdaptableExpression {
	return spread{s.Aggregation.WithWindow(ctx, window).(gms.Aggregation)}
}

func (provider) Function(_ *gms.Context, _, name string) (gms.Function, bool) {
	f, ok := functions[strings.ToLower(name)]
	return f, ok
}

// inflating is a function that makes a string of any length from a number. It checks that first.
type inflating struct {
	gms.Expression
	name string
}

func (f inflating) WithChildren(ctx *gms.Context, children ...gms.Expression) (gms.Expression, error) {
	e, err := f.Expression.WithChildren(ctx, children...)
	return inflating{e, f.name}, err
}

func (f inflating) CollationCoercibility(ctx *gms.Context) (gms.CollationID, byte) {
	return gms.GetCoercibility(ctx, f.Expression)
}

func (f inflating) Eval(ctx *gms.Context, row gms.Row) (any, error) {
	// Each argument is evaluated once, and the function is given the values.
	args := slices.Clone(f.Children())
	values := make([]any, len(args))
	for i, arg := range args {
		var err error
		if values[i], err = arg.Eval(ctx, row); err != nil {
			return nil, err
		}
		args[i] = expression.NewLiteral(values[i], arg.Type(ctx))
	}
	count, _, _ := types.Float64.Convert(ctx, values[min(1, len(values)-1)]) // the function judges its own arguments
	size, _ := count.(float64)
	if f.name == "repeat" {
		size *= float64(len(textOf(values[0])))
	}
	if b := &statementOf(ctx).budget; size > float64(b.limit) {
		return nil, b.exceeded()
	}
	e, err := f.Expression.WithChildren(ctx, args...)
	if err != nil {
		return nil, err
	}
	return e.Eval(ctx, row)
}
