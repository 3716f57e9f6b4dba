package sql

import (
	"cmp"
	"math"
	"net/http"
	"time"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression/function/aggregation"
	"github.com/dolthub/go-mysql-server/sql/hash"
	"github.com/dolthub/go-mysql-server/sql/iters"
	"github.com/dolthub/go-mysql-server/sql/plan"
	"github.com/dolthub/go-mysql-server/sql/transform"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
)

// DefaultStatementMemory is the limit of an Engine that is given none.
const DefaultStatementMemory = 256 << 20

// Estimates of what the engine allocates.
const (
	rowOverhead   = 48
	valueOverhead = 32
	hashOverhead  = 48
	groupOverhead = 192
)

// A budget counts the memory that a statement's sorts, groups, hash tables and cached
// results hold. The engine has no such count, so it is taken where rows enter them.
//
// It is also the statement's gms.Reporter: the engine consults that once for each entry
// that it adds to a hash table, which tells a new value from one more row with an old one.
type budget struct {
	limit, held int64
	// entry is what an entry for the latest row would cost, and payer whose count that goes to.
	entry int64
	payer *int64

	share     *share
	published int64
	rows      int
	turnBegan time.Time
}

func (b *budget) charge(payer *int64, bytes int64) error {
	*payer += bytes
	if b.held += bytes; b.held > b.limit {
		return b.exceeded()
	} else if b.held-b.published > memoryGrain {
		return b.publish()
	}
	return nil
}

func (b *budget) exceeded() error {
	return problem.New(http.StatusUnprocessableEntity, "statement_memory",
		"the statement would hold more than %s of memory; narrow it, add a LIMIT or an index, or raise --statement-memory",
		catalog.FormatSize(b.limit)).WithErrno(1038)
}

// MaxMemory reports no limit, as the engine would answer one with a garbage collection. The next row meets the error.
func (b *budget) MaxMemory() uint64 {
	if b.payer != nil {
		_ = b.charge(b.payer, b.entry)
		b.payer = nil
	}
	return 0
}

func (b *budget) UsedMemory() uint64 { return uint64(b.held) }

func rowSize(row gms.Row) int64 {
	size := rowOverhead + valueOverhead*len(row)
	for _, v := range row {
		switch v := v.(type) {
		case string:
			size += len(v)
		case []byte:
			size += len(v)
		case gms.JSONWrapper:
			size += 4 * len(Column{Type: schema.Type{Kind: schema.JSON}}.Text(v))
		}
	}
	return int64(size)
}

// A holding says what the node above keeps of the rows that it is given.
type holding struct {
	// rows is how many it keeps whole.
	rows int64
	// entry is the cost of each entry that it adds to a hash table.
	entry int64
}

var allRows = holding{rows: math.MaxInt64}

// meter charges a node's rows. Running the node again releases its earlier ones.
func (st *statement) meter(child gms.Node, h holding) gms.Node {
	held := new(int64)
	return &tap{child, func() func(gms.Row) (gms.Row, error) {
		b, seen := &st.budget, int64(0)
		b.held, *held = b.held-*held, 0
		return func(row gms.Row) (gms.Row, error) {
			var size int64
			if seen++; seen <= h.rows {
				size = rowSize(row)
			}
			b.pace(st.ctx)
			b.entry, b.payer = h.entry, held
			return row, b.charge(held, size)
		}
	}}
}

// meterPlan puts a meter under each node that holds rows.
func (st *statement) meterPlan(root gms.Node) (err error) {
	ctx := st.ctx
	both := func(op *plan.SetOp, h holding) {
		err = cmp.Or(err, replaceOperands(ctx, op, st.meter(op.Left(), h), st.meter(op.Right(), h)))
	}
	walkPlan(ctx, root, func(node gms.Node) {
		switch node := node.(type) {
		case *plan.Sort:
			node.Child = st.meter(node.Child, allRows)
		case *plan.Window:
			node.Child = st.meter(node.Child, allRows)
		case *plan.HashLookup:
			node.Child = st.meter(node.Child, allRows)
		case *plan.CachedResults:
			node.Child = st.meter(node.Child, allRows)
		case *plan.TopN:
			limit, _ := iters.GetInt64Value(ctx, node.Limit) // running the plan reports it
			node.Child = st.meter(node.Child, holding{rows: limit})
		case *plan.Distinct:
			node.Child = st.meter(node.Child, holding{entry: hashOverhead})
		case *plan.GroupBy:
			node.Child = st.meter(node.Child, st.holdingOf(node))
		case *plan.RecursiveCte:
			both(node.Union(), allRows)
		case *plan.SetOp:
			if len(node.SortConditions) > 0 || node.SetOpType != plan.UnionType {
				both(node, allRows)
			} else if node.Distinct {
				both(node, holding{entry: hashOverhead})
			}
		}
		if holder, ok := node.(gms.Expressioner); ok {
			for _, e := range holder.Expressions() {
				eachSubquery(e, func(subquery *plan.Subquery) { subquery.Query = st.meter(subquery.Query, allRows) })
			}
		}
	})
	return err
}

// holdingOf says what a grouping's functions keep. The groups themselves are charged by groupIter.
func (st *statement) holdingOf(group *plan.GroupBy) (h holding) {
	for _, e := range group.SelectDeps {
		transform.InspectExpr(st.ctx, e, func(_ *gms.Context, e gms.Expression) bool {
			switch e := e.(type) {
			case *aggregation.GroupConcat, *aggregation.JsonArray, *aggregation.JSONObjectAgg:
				h.rows = math.MaxInt64
			case *aggregation.CountDistinct:
				if last := &e.ChildExpressions[len(e.ChildExpressions)-1]; !isStar(*last) {
					*last = &counted{*last, map[uint64]struct{}{}, new(int64)}
				}
			}
			return false
		})
	}
	return h
}

// counted charges for each new value of COUNT(DISTINCT), whose own set is out of sight.
type counted struct {
	gms.Expression
	seen map[uint64]struct{}
	held *int64
}

func (c *counted) Children() []gms.Expression { return []gms.Expression{c.Expression} }

func (c *counted) WithChildren(_ *gms.Context, children ...gms.Expression) (gms.Expression, error) {
	return &counted{children[0], c.seen, c.held}, nil
}

func (c *counted) Eval(ctx *gms.Context, row gms.Row) (any, error) {
	v, err := c.Expression.Eval(ctx, row)
	if err != nil {
		return nil, err
	}
	key, err := hash.HashOf(ctx, nil, gms.Row{v})
	if _, old := c.seen[key]; old || err != nil {
		return v, err
	}
	c.seen[key] = struct{}{}
	return v, statementOf(ctx).budget.charge(c.held, 2*hashOverhead)
}
