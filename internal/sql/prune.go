package sql

import (
	"maps"
	"math"
	"reflect"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/plan"
	"github.com/dolthub/go-mysql-server/sql/types"

	"github.com/shoaldb/shoal/internal/schema"
)

// A leafSet holds leaves by ordinal. Nil holds them all.
type leafSet []bool

func (s leafSet) has(leaf int) bool { return s == nil || s[leaf] }

// A pruner finds the leaves of an index that can hold rows which pass a filter.
type pruner struct {
	ctx    *gms.Context
	table  *table
	id     gms.TableId
	index  schema.IndexID
	leaves int
}

// prune narrows the table under a filter. It replaces that node by a copy, as other
// parts of the plan may share it.
func prune(ctx *gms.Context, filter *plan.Filter) (err error) {
	node, ok := filter.Child.(plan.TableIdNode)
	if !ok {
		return nil
	}
	p := pruner{ctx: ctx, id: node.Id()}
	source := filter.Child
	alias, aliased := source.(*plan.TableAlias)
	if aliased {
		source = alias.Child
	}
	if p.table = tableOf(source); p.table == nil || p.table.rows == nil {
		return nil
	}
	indexed, isIndexed := source.(*plan.IndexedTableAccess)
	if isIndexed {
		p.index = indexed.Index().(*index).def.ID
	}
	if p.leaves = len(p.table.meta.Layout.Of(p.index)); p.leaves == 1 {
		return nil
	}
	narrow := *p.table
	if narrow.pruned, err = p.allowed(filter.Expression, map[schema.ColumnID]schema.Interval{}); err != nil {
		return err
	}
	if isIndexed {
		indexed = new(*indexed)
		indexed.Table, source = &narrow, indexed
	} else {
		resolved := *source.(*plan.ResolvedTable)
		resolved.Table, source = &narrow, &resolved
	}
	if aliased {
		source, err = alias.WithChildren(ctx, source)
	}
	filter.Child = source
	return err
}

// tableOf returns the table that a node reads, if it is one of a tenant's.
func tableOf(node gms.Node) *table {
	var t *table
	switch node := node.(type) {
	case *plan.ResolvedTable:
		t, _ = gms.GetUnderlyingTable(node.Table).(*table)
	case *plan.IndexedTableAccess:
		t, _ = gms.GetUnderlyingTable(node.Table).(*table)
	}
	return t
}

// allowed narrows where, which it may change, by a condition.
func (p *pruner) allowed(condition gms.Expression, where map[schema.ColumnID]schema.Interval) (leafSet, error) {
	var choices [][]gms.Expression
	for _, term := range expression.SplitConjunction(p.ctx, condition) {
		if alternatives := p.alternatives(term); alternatives != nil {
			choices = append(choices, alternatives)
		} else {
			p.narrow(term, where)
		}
	}
	leaves, err := p.table.rows.Codec().Prune(p.index, where)
	set := make(leafSet, p.leaves)
	for _, leaf := range leaves {
		set[leaf] = true
	}
	for _, alternatives := range choices {
		union := make(leafSet, p.leaves)
		for _, alternative := range alternatives {
			some, err := p.allowed(alternative, maps.Clone(where))
			if err != nil {
				return nil, err
			}
			for leaf := range some {
				union[leaf] = union[leaf] || some[leaf] && set[leaf]
			}
		}
		set = union
	}
	return set, err
}

// maxAlternatives bounds the work of pruning by a list. A longer one is likely to hit every leaf.
const maxAlternatives = 256

// alternatives splits an OR or an IN into conditions of which one must hold.
func (p *pruner) alternatives(term gms.Expression) (alternatives []gms.Expression) {
	switch term := term.(type) {
	case *expression.Or:
		return term.Children()
	case *expression.InTuple, *expression.HashInTuple:
		in := term.(expression.Comparer)
		if list, ok := in.Right().(expression.Tuple); ok && len(list) <= maxAlternatives && p.column(in.Left()) != nil {
			for _, member := range list {
				alternatives = append(alternatives, expression.NewEquals(in.Left(), member))
			}
		}
	}
	return alternatives
}

func (p *pruner) column(e gms.Expression) *schema.Column {
	if field, ok := e.(*expression.GetField); ok && field.TableId() == p.id {
		if pos, ok := p.table.def.Column(field.Name()); ok {
			return &p.table.def.Columns[pos]
		}
	}
	return nil
}

// narrow notes a comparison of a column with a literal. Of two bounds on one side
// it keeps the later, which is as safe as the tighter.
func (p *pruner) narrow(term gms.Expression, where map[schema.ColumnID]schema.Interval) {
	var below, above, strict bool // what the left side is to the right
	switch term := term.(type) {
	case *expression.IsNull:
		if column := p.column(term.Child); column != nil {
			where[column.ID] = schema.Interval{Null: true}
		}
		return
	case *expression.Between:
		p.narrow(expression.NewGreaterThanOrEqual(term.Val, term.Lower), where)
		p.narrow(expression.NewLessThanOrEqual(term.Val, term.Upper), where)
		return
	case *expression.Equals, *expression.NullSafeEquals:
		below, above = true, true
	case *expression.LessThan:
		below, strict = true, true
	case *expression.LessThanOrEqual:
		below = true
	case *expression.GreaterThan:
		above, strict = true, true
	case *expression.GreaterThanOrEqual:
		above = true
	default:
		return
	}
	left, right := term.Children()[0], term.Children()[1]
	if p.column(left) == nil {
		left, right, below, above = right, left, above, below
	}
	column := p.column(left)
	literal, ok := right.(*expression.Literal)
	if column == nil || !ok || literal.Value() == nil || !comparesInOwnOrder(column.Type, literal.Type(p.ctx)) {
		return
	}
	least, greatest, _ := shiftBound(p.ctx, column, literal.Value(), p.table.zone)
	in := where[column.ID]
	if n := reflect.ValueOf(least); strict && column.Type.IsInteger() && n.CanInt() && n.Int() > math.MinInt64 && n.Int() < math.MaxInt64 {
		least, greatest = n.Int()+1, n.Int()-1
	}
	if below {
		in.High = greatest
	}
	if above {
		in.Low = least
	}
	where[column.ID] = in
}

// comparesInOwnOrder reports whether a column meets a literal under the order of its
// keys. Text against a number does not: '1.0' = 1.
func comparesInOwnOrder(column schema.Type, literal gms.Type) bool {
	switch {
	case column.IsInteger() || column.Kind == schema.Decimal:
		return types.IsInteger(literal) || types.IsDecimal(literal)
	case column.IsText():
		return types.IsTextOnly(literal)
	case column.Kind == schema.Date || column.Kind == schema.DateTime || column.Kind == schema.Timestamp:
		return types.IsTextOnly(literal) || types.IsTime(literal)
	}
	return false
}
