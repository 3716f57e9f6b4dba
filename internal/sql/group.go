package sql

import (
	"errors"
	"io"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression/function/aggregation"
	"github.com/dolthub/go-mysql-server/sql/hash"
	"github.com/dolthub/go-mysql-server/sql/plan"
)

// grouper runs GROUP BY in place of the engine. The engine reads the rows in a second
// goroutine, which shares the transaction with the first, and never ends if that one fails.
type grouper struct{}

// Build returns nil for a node that the engine is to run.
func (grouper) Build(ctx *gms.Context, node gms.Node, outer gms.Row) (gms.RowIter, error) {
	group, ok := node.(*plan.GroupBy)
	if !ok || len(group.GroupByExprs) == 0 {
		return nil, nil
	}
	st := statementOf(ctx)
	rows, err := st.session.engine.analyzer.ExecBuilder.Build(ctx, group.Child, outer)
	if err != nil {
		return nil, err
	}
	return &groupIter{node: group, rows: rows, budget: &st.budget}, nil
}

type groupIter struct {
	node   *plan.GroupBy
	rows   gms.RowIter
	budget *budget
	held   int64
	// groups are in the order of their first rows, and next counts those that have been returned.
	groups   [][]gms.AggregationBuffer
	next     int
	gathered bool
}

func (g *groupIter) gather(ctx *gms.Context) error {
	keys := g.node.GroupByExprs
	columns, values, known := make(gms.Schema, len(keys)), make(gms.Row, len(keys)), map[uint64]int{}
	for i, key := range keys {
		columns[i] = &gms.Column{Type: key.Type(ctx)}
	}
	for {
		row, err := g.rows.Next(ctx)
		for i := 0; i < len(keys) && err == nil; i++ {
			values[i], err = keys[i].Eval(ctx, row)
		}
		if err != nil {
			return err
		}
		key, err := hash.HashOf(ctx, columns, values)
		at, old := known[key]
		if !old && err == nil {
			at, known[key] = len(g.groups), len(g.groups)
			err = g.add(ctx, row)
		}
		for i := 0; err == nil && i < len(g.groups[at]); i++ {
			err = g.groups[at][i].Update(ctx, row)
		}
		if err != nil {
			return err
		}
	}
}

func (g *groupIter) add(ctx *gms.Context, first gms.Row) (err error) {
	buffers := make([]gms.AggregationBuffer, len(g.node.SelectDeps))
	for i, e := range g.node.SelectDeps {
		aggregate, ok := e.(gms.Aggregation)
		if !ok {
			aggregate = aggregation.NewFirst(e)
		}
		if buffers[i], err = aggregate.NewBuffer(ctx); err != nil {
			return err
		}
	}
	g.groups = append(g.groups, buffers)
	return g.budget.charge(&g.held, hashOverhead+groupOverhead*int64(len(buffers))+rowSize(first))
}

func (g *groupIter) Next(ctx *gms.Context) (_ gms.Row, err error) {
	if !g.gathered {
		if err := g.gather(ctx); !errors.Is(err, io.EOF) {
			return nil, err
		}
		g.gathered = true
	}
	if g.next == len(g.groups) {
		return nil, io.EOF
	}
	buffers := g.groups[g.next]
	g.next++
	row := make(gms.Row, len(buffers))
	for i := 0; i < len(row) && err == nil; i++ {
		row[i], err = buffers[i].Eval(ctx)
	}
	return row, err
}

func (g *groupIter) Close(ctx *gms.Context) error {
	for _, buffers := range g.groups {
		for _, buffer := range buffers {
			buffer.Dispose(ctx)
		}
	}
	g.budget.held, g.held, g.groups, g.next = g.budget.held-g.held, 0, nil, 0
	return g.rows.Close(ctx)
}
