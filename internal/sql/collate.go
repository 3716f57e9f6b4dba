package sql

import (
	"cmp"
	"slices"
	"strings"

	"github.com/cespare/xxhash/v2"
	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/expression/function/aggregation"
	"github.com/dolthub/go-mysql-server/sql/hash"
	"github.com/dolthub/go-mysql-server/sql/plan"
	"github.com/dolthub/go-mysql-server/sql/transform"
	"github.com/dolthub/go-mysql-server/sql/types"

	"github.com/shoaldb/shoal/internal/schema"
)

// The engine hashes text by its bytes in IN lists, DISTINCT, COUNT(DISTINCT) and set
// operations, where = and the indexes go by the collation. These amendments make them agree.

func collateLists(ctx *gms.Context, filter *plan.Filter) (err error) {
	filter.Expression, _, err = transform.Expr(ctx, filter.Expression, func(ctx *gms.Context, e gms.Expression) (gms.Expression, transform.TreeIdentity, error) {
		in, ok := e.(*expression.HashInTuple)
		if !ok {
			return e, transform.SameTree, nil
		}
		// The hash also rounds every member to the type of the first: IN (1, 1.5) would find 2.
		members := in.Right().Children()
		notInteger := func(e gms.Expression) bool { return !types.IsInteger(e.Type(ctx)) }
		if !notInteger(in.Left()) && slices.ContainsFunc(members, notInteger) {
			return expression.NewInTuple(in.Left(), in.Right()), transform.NewTree, nil
		}
		if !types.IsTextOnly(in.Left().Type(ctx)) {
			return e, transform.SameTree, nil
		}
		// The hash follows the collation if both sides have the very same type.
		var list expression.Tuple
		for _, member := range members {
			literal, ok := member.(*expression.Literal)
			if !ok || !types.IsTextOnly(literal.Type(ctx)) {
				return expression.NewInTuple(in.Left(), in.Right()), transform.NewTree, nil
			}
			list = append(list, expression.NewLiteral(literal.Value(), in.Left().Type(ctx)))
		}
		collated, err := expression.NewHashInTuple(ctx, in.Left(), list)
		return collated, transform.NewTree, err
	})
	return err
}

func collateDistinct(ctx *gms.Context, distinct *plan.Distinct) {
	columns := distinct.Child.Schema(ctx)
	keys, hasText := make([]gms.Expression, len(columns)), false
	for i, c := range columns {
		keys[i] = fold(ctx, trailing{expression.NewGetField(i, c.Type, c.Name, true), len(columns) - i})
		hasText = hasText || types.IsTextOnly(c.Type)
	}
	if hasText {
		*distinct = *plan.NewDistinct(distinct.Child, keys...)
	}
}

func collateCounts(ctx *gms.Context, group *plan.GroupBy) {
	for _, e := range group.SelectDeps {
		if alias, ok := e.(*expression.Alias); ok {
			e = alias.Child
		}
		if count, ok := e.(*aggregation.CountDistinct); ok {
			for i, child := range count.ChildExpressions {
				if !isStar(child) {
					count.ChildExpressions[i] = fold(ctx, child)
				}
			}
		}
	}
}

// trailing reads a column by its distance from the end of the row, which in a
// subquery may begin with the outer query's columns.
type trailing struct {
	gms.Expression
	distance int
}

func (t trailing) Eval(_ *gms.Context, row gms.Row) (any, error) {
	return row[len(row)-t.distance], nil
}

// folded is text reduced to a hash, which is the same for all text that compares equal.
type folded struct {
	gms.Expression
	collation gms.CollationID
	// keyed is the same collation if a table can have it: its keys are far quicker to make than the engine's hash.
	keyed schema.Collation
}

func fold(ctx *gms.Context, e gms.Expression) gms.Expression {
	if text, ok := e.Type(ctx).(gms.StringType); ok && types.IsTextOnly(text) {
		f := folded{e, text.Collation(), schema.Collation(text.Collation().Name())}
		if f.keyed.SQL() != f.collation {
			f.keyed = ""
		}
		return f
	}
	return e
}

func (f folded) Children() []gms.Expression { return []gms.Expression{f.Expression} }

func (f folded) WithChildren(_ *gms.Context, children ...gms.Expression) (gms.Expression, error) {
	return folded{children[0], f.collation, f.keyed}, nil
}

func (f folded) Eval(ctx *gms.Context, row gms.Row) (any, error) {
	v, err := f.Expression.Eval(ctx, row)
	if text, ok := v.(string); ok && f.keyed != "" {
		return xxhash.Sum64(f.keyed.AppendKey(make([]byte, 0, 256), text)), nil
	} else if ok {
		return f.collation.HashToUint(text)
	}
	return v, err
}

func isStar(e gms.Expression) bool {
	_, ok := e.(*expression.Star)
	return ok
}

// collateSetOp gives the rows that compare equal one spelling, the first that is met,
// before the engine tells them apart by their bytes.
func (st *statement) collateSetOp(op *plan.SetOp) error {
	ctx, columns := st.ctx, op.Left().Schema(st.ctx)
	keys, loose := make([]gms.Expression, len(columns)), false
	for i := range columns {
		typ := operandType(ctx, op.Left(), i)
		if other := operandType(ctx, op.Right(), i); !types.IsTextOnly(typ) || isBytewise(other) {
			typ = other // as in MySQL, a binary collation wins
		}
		keys[i] = fold(ctx, trailing{expression.NewGetField(i, typ, "", true), len(columns) - i})
		loose = loose || types.IsTextOnly(typ) && !isBytewise(typ)
	}
	if !loose || op.SetOpType == plan.UnionType && !op.Distinct {
		return nil
	}
	var spellings map[uint64]gms.Row
	var held int64
	respell := func(row gms.Row) (_ gms.Row, err error) {
		values := make(gms.Row, len(keys))
		for i := 0; i < len(keys) && err == nil; i++ {
			values[i], err = keys[i].Eval(ctx, row)
		}
		key, failure := hash.HashOf(ctx, nil, values)
		if err = cmp.Or(err, failure); err != nil || spellings[key] != nil {
			return spellings[key], err
		}
		spellings[key] = row
		return row, st.budget.charge(&held, rowSize(row))
	}
	left := &tap{op.Left(), func() func(gms.Row) (gms.Row, error) { // the engine opens this side first
		st.budget.held, held, spellings = st.budget.held-held, 0, map[uint64]gms.Row{}
		return respell
	}}
	return replaceOperands(ctx, op, left, &tap{op.Right(), func() func(gms.Row) (gms.Row, error) { return respell }})
}

// operandType looks through the cast with which the engine evens out two types, which loses the collation.
func operandType(ctx *gms.Context, operand gms.Node, i int) gms.Type {
	switch operand := operand.(type) {
	case *tap:
		return operandType(ctx, operand.Node, i)
	case *plan.SetOp:
		return operandType(ctx, operand.Left(), i)
	case *plan.Project:
		e := operand.Projections[i]
		if alias, ok := e.(*expression.Alias); ok {
			e = alias.Child
		}
		if cast, ok := e.(*expression.Convert); ok && types.IsTextOnly(cast.Type(ctx)) && types.IsTextOnly(cast.Child.Type(ctx)) {
			return cast.Child.Type(ctx)
		}
	}
	return operand.Schema(ctx)[i].Type
}

func isBytewise(typ gms.Type) bool {
	text, ok := typ.(gms.StringType)
	return ok && strings.Contains(text.Collation().Name(), "bin")
}
