package sql

import (
	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/plan"
)

// A tap is a node of a finished plan that passes its child's rows through a function.
type tap struct {
	gms.Node
	// open is called each time that the node is run.
	open func() func(gms.Row) (gms.Row, error)
}

var _ gms.ExecSourceRel = (*tap)(nil)

func (t *tap) Children() []gms.Node { return []gms.Node{t.Node} }

func (t *tap) WithChildren(_ *gms.Context, children ...gms.Node) (gms.Node, error) {
	return &tap{children[0], t.open}, nil
}

func (t *tap) RowIter(ctx *gms.Context, outer gms.Row) (gms.RowIter, error) {
	pass := t.open()
	rows, err := statementOf(ctx).session.engine.analyzer.ExecBuilder.Build(ctx, t.Node, outer)
	if err != nil {
		return nil, err
	}
	return &tapIter{rows, pass}, nil
}

type tapIter struct {
	gms.RowIter
	pass func(gms.Row) (gms.Row, error)
}

func (i *tapIter) Next(ctx *gms.Context) (gms.Row, error) {
	row, err := i.RowIter.Next(ctx)
	if err != nil {
		return nil, err
	}
	return i.pass(row)
}

// replaceOperands changes a set operation in place.
func replaceOperands(ctx *gms.Context, op *plan.SetOp, left, right gms.Node) error {
	changed, err := op.WithChildren(ctx, left, right)
	if err == nil {
		*op = *changed.(*plan.SetOp)
	}
	return err
}
