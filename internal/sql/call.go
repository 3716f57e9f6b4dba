package sql

import (
	"slices"
	"strings"

	gms "github.com/dolthub/go-mysql-server/sql"
)

// A call is a function of Shoal's own, of the values of its arguments.
type call struct {
	name string
	args []gms.Expression
	typ  gms.Type
	eval func(ctx *gms.Context, values []any) (any, error)
	// volatile keeps the engine from folding the call, or reusing its value.
	volatile bool
}

// define returns a function that takes a fixed number of arguments.
func (c call) define(arguments int) gms.Function {
	return gms.FunctionN{Name: c.name, Fn: func(_ *gms.Context, args ...gms.Expression) (gms.Expression, error) {
		if len(args) != arguments {
			return nil, gms.ErrInvalidArgumentNumber.New(c.name, arguments, len(args))
		}
		return c.WithChildren(nil, args...)
	}}
}

func (c *call) Type(*gms.Context) gms.Type { return c.typ }
func (c *call) Children() []gms.Expression { return c.args }
func (c *call) IsNonDeterministic() bool   { return c.volatile }
func (*call) IsNullable(*gms.Context) bool { return true }

func (c *call) Resolved() bool {
	return !slices.ContainsFunc(c.args, func(e gms.Expression) bool { return !e.Resolved() })
}

func (c *call) String() string {
	args := make([]string, len(c.args))
	for i, arg := range c.args {
		args[i] = arg.String()
	}
	return c.name + "(" + strings.Join(args, ",") + ")"
}

func (c *call) WithChildren(_ *gms.Context, children ...gms.Expression) (gms.Expression, error) {
	changed := *c
	changed.args = children
	return &changed, nil
}

func (c *call) Eval(ctx *gms.Context, row gms.Row) (_ any, err error) {
	values := make([]any, len(c.args))
	for i, arg := range c.args {
		if values[i], err = arg.Eval(ctx, row); err != nil {
			return nil, err
		}
	}
	return c.eval(ctx, values)
}

func textOf(value any) string { return TextColumn("").Text(value) }
