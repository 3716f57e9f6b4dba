package sql

import (
	"cmp"
	"slices"
	"strings"
	"time"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/plan"
	"github.com/dolthub/go-mysql-server/sql/types"

	"github.com/shoaldb/shoal/internal/schema"
)

// amend changes a finished plan in place, where the engine has no hook: it prunes
// partitions, and mends the places where the engine would lose or clip a value. It
// is not an analyzer rule, because simple statements skip those.
func (st *statement) amend(root gms.Node) (err error) {
	walkPlan(st.ctx, root, func(node gms.Node) {
		switch node := node.(type) {
		case *plan.Filter:
			err = cmp.Or(err, prune(st.ctx, node), collateLists(st.ctx, node))
			matchIntegers(st.ctx, node.Expression)
		case *plan.Distinct:
			collateDistinct(st.ctx, node)
		case *plan.SetOp:
			err = cmp.Or(err, st.collateSetOp(node))
		case *plan.GroupBy:
			collateCounts(st.ctx, node)
		case *plan.Window:
			mendFrames(node)
		case *plan.UpdateSource:
			spareJoinedTables(node.UpdateExprs)
		case *plan.Update:
			markUpdated(node)
		case *plan.InsertInto:
			if !node.Ignore {
				makeInsertStrict(st.ctx, node)
			}
		}
		if holder, ok := node.(gms.Expressioner); ok && st.writes {
			for _, e := range holder.Expressions() {
				makeAssignmentStrict(st.ctx, e)
			}
		}
	})
	return err
}

// matchIntegers gives an integer literal the type of the column that it is compared with,
// if that holds it. The engine would convert both sides anew for each row.
func matchIntegers(ctx *gms.Context, condition gms.Expression) {
	var right *gms.Expression
	switch c := condition.(type) {
	case *expression.And:
		matchIntegers(ctx, c.LeftChild)
		matchIntegers(ctx, c.RightChild)
		return
	case *expression.Equals:
		right = &c.RightChild
	case *expression.LessThan:
		right = &c.RightChild
	case *expression.LessThanOrEqual:
		right = &c.RightChild
	case *expression.GreaterThan:
		right = &c.RightChild
	case *expression.GreaterThanOrEqual:
		right = &c.RightChild
	default:
		return
	}
	field, isField := condition.Children()[0].(*expression.GetField)
	literal, isLiteral := (*right).(*expression.Literal)
	if isField && isLiteral && types.IsInteger(field.Type(ctx)) && types.IsInteger(literal.Type(ctx)) {
		column := schema.Column{Type: typeOf(field.Type(ctx))}
		if value, err := column.Coerce(literal.Value()); err == nil {
			*right = expression.NewLiteral(value, field.Type(ctx))
		}
	}
}

// walkPlan visits each node before its children, subqueries and source.
func walkPlan(ctx *gms.Context, node gms.Node, visit func(gms.Node)) {
	visit(node)
	switch node := node.(type) {
	case *plan.InsertInto:
		walkPlan(ctx, node.Source, visit)
	case *plan.DescribeQuery:
		walkPlan(ctx, node.Child, visit)
		return
	}
	for _, child := range node.Children() {
		walkPlan(ctx, child, visit)
	}
	if holder, ok := node.(gms.Expressioner); ok {
		for _, e := range holder.Expressions() {
			eachSubquery(e, func(subquery *plan.Subquery) { walkPlan(ctx, subquery.Query, visit) })
		}
	}
}

func eachSubquery(e gms.Expression, visit func(*plan.Subquery)) {
	switch e := e.(type) {
	case nil, *expression.Literal, *gms.ColumnDefaultValue, *expression.Wrapper:
	case *plan.Subquery:
		visit(e)
	default:
		for _, child := range e.Children() {
			eachSubquery(child, visit)
		}
	}
}

// markUpdated marks the tables that an UPDATE may change. The engine skips a row that
// compares equal to what it was, which under most collations 'A' does to 'a'.
func markUpdated(node gms.Node) {
	switch node := node.(type) {
	case *plan.SubqueryAlias:
		return
	case *plan.TriggerExecutor:
		markUpdated(node.Left())
		return
	case *plan.IndexedTableAccess:
		markUpdated(node.TableNode)
	}
	if t := tableOf(node); t != nil {
		t.updated = true
	}
	for _, child := range node.Children() {
		markUpdated(child)
	}
}

// spareJoinedTables keeps ON UPDATE CURRENT_TIMESTAMP from the tables that an UPDATE only reads.
func spareJoinedTables(exprs *plan.UpdateExprs) {
	target := func(e gms.Expression) string {
		if field, ok := e.Children()[0].(*expression.GetField); ok {
			return strings.ToLower(field.Table())
		}
		return ""
	}
	for _, derived := range exprs.DerivedUpdateExprs() {
		assigned := slices.ContainsFunc(exprs.ExplicitUpdateExprs(), func(e gms.Expression) bool { return target(e) == target(derived) })
		if set, ok := derived.(*expression.SetField); ok && !assigned {
			set.RightChild = set.LeftChild
		}
	}
}

func makeAssignmentStrict(ctx *gms.Context, e gms.Expression) {
	if set, ok := e.(*expression.SetField); ok {
		if field, ok := set.LeftChild.(*expression.GetField); ok {
			set.RightChild = newStrict(set.RightChild, set.RightChild.Type(ctx), field.Name(), field.Type(ctx))
		}
	}
}

// makeInsertStrict wraps the given values in the projection that lays out an INSERT's rows.
func makeInsertStrict(ctx *gms.Context, insert *plan.InsertInto) {
	if destination, ok := insert.Destination.(*plan.InsertDestination); ok && insert.OnDupExprs.HasUpdates() {
		destination.Sch = bytewise(destination.Sch) // as for markUpdated
	}
	source := insert.Source
	for trigger, ok := source.(*plan.TriggerExecutor); ok; trigger, ok = source.(*plan.TriggerExecutor) {
		source = trigger.Left()
	}
	project, ok := source.(*plan.Project)
	if !ok {
		return
	}
	var given gms.Schema
	if _, literal := project.Child.(*plan.Values); !literal {
		given = project.Child.Schema(ctx)
	}
	for i := range project.Projections {
		slot := &project.Projections[i]
		if increment, ok := (*slot).(*expression.AutoIncrement); ok {
			slot = &increment.Child
		}
		if field, ok := (*slot).(*expression.GetField); ok {
			var from gms.Type
			if field.Index() < len(given) {
				from = given[field.Index()].Type
			}
			*slot = newStrict(field, from, field.Name(), field.Type(ctx))
		}
	}
}

// strict converts a value for a column as the row routes do. The engine's own
// conversion clips what is out of range: SET tiny = 300 would store 127.
type strict struct {
	gms.Expression
	// from is the type of the expression, if that is known.
	from   gms.Type
	column schema.Column
}

func newStrict(e gms.Expression, from gms.Type, name string, to gms.Type) gms.Expression {
	if _, done := e.(*strict); done {
		return e
	}
	return &strict{e, from, schema.Column{Name: name, Type: typeOf(to), Nullable: true}}
}

func (s *strict) Children() []gms.Expression { return []gms.Expression{s.Expression} }

func (s *strict) WithChildren(_ *gms.Context, children ...gms.Expression) (gms.Expression, error) {
	return &strict{children[0], s.from, s.column}, nil
}

func (s *strict) Eval(ctx *gms.Context, row gms.Row) (any, error) {
	v, err := s.Expression.Eval(ctx, row)
	if err != nil || v == nil {
		return nil, err
	}
	// These values mean something only together with their type.
	if to := s.column.Type; s.from != nil && (to.IsText() || to.Kind == schema.Enum || to.Kind == schema.Set) {
		if _, isTime := v.(time.Time); isTime && types.IsDateType(s.from) || types.IsEnum(s.from) || types.IsSet(s.from) {
			v = Column{Type: typeOf(s.from)}.Text(v)
		}
	}
	if data, ok := v.([]byte); ok && types.IsNumber(s.column.Type.SQL()) {
		if n, literal := statementOf(ctx).hexes[string(data)]; literal {
			v = n
		}
	}
	// Text that a client sent for a binary column is stored as the bytes that it sent.
	if text, ok := v.(string); ok && !s.column.Type.IsText() && types.IsBinaryType(s.column.Type.SQL()) && s.column.Type.Kind != schema.JSON {
		if _, literal := s.Expression.(*expression.Literal); literal || s.from == nil {
			if sent, whole := EncodeText(statementOf(ctx).session.variables.charset("character_set_client"), text); whole {
				v = sent
			}
		}
	}
	marked, _ := v.(time.Time)
	if v, err = s.column.Coerce(v); err != nil || s.column.Type.Kind != schema.Timestamp {
		return v, err
	} else if t, ok := v.(time.Time); ok && marked.Location() == secondTime {
		return t.In(secondTime), nil
	}
	return v, statementOf(ctx).session.variables.zone.checkExists(&s.column, v)
}
