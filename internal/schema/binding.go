package schema

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/analyzer"
	expr "github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/plan"
	"github.com/dolthub/go-mysql-server/sql/planbuilder"
	"github.com/dolthub/go-mysql-server/sql/transform"
	_ "github.com/dolthub/go-mysql-server/sql/variables" // sessions need the system variables
)

const codeUnknownColumn = "unknown_column"

// A binding is an engine expression over a Row, with a session to run in.
type binding struct {
	ctx   *sql.Context
	expr  sql.Expression
	reads []int
	bare  bool
}

// bind has the engine resolve text against the columns of t.
func bind(t *Table, text string, volatile bool) (b *binding, err error) {
	query, err := parseExpression(text, volatile)
	if err != nil {
		return nil, err
	}
	defer func() {
		if r := recover(); r != nil {
			b, err = nil, badExpression(1105, text, r)
		}
	}()
	b = &binding{ctx: sql.NewContext(context.WithValue(context.Background(), scope{}, t))}
	b.ctx.SetCurrentDatabase(scope{}.Name())
	// The result must not depend on the node that computes it.
	for name, value := range map[string]string{"time_zone": "+00:00", "collation_connection": string(DefaultCollation)} {
		if err := b.ctx.SetSessionVariable(b.ctx, name, value); err != nil {
			return nil, err
		}
	}
	node, _, err := planbuilder.New(b.ctx, scopeCatalog(), nil).BindOnly(query, "", nil)
	if sql.ErrColumnNotFound.Is(err) || sql.ErrTableColumnNotFound.Is(err) || sql.ErrTableNotFound.Is(err) {
		return nil, invalid(1054, codeUnknownColumn, "expression %s: %v", abridge(text), err)
	} else if err != nil {
		return nil, badExpression(1064, text, err)
	}
	project, ok := node.(*plan.Project)
	if ok {
		_, ok = project.Child.(*plan.ResolvedTable)
	}
	if !ok {
		return nil, badExpression(1111, text, "expected one expression without aggregates")
	}
	b.expr, _, err = transform.Expr(b.ctx, project.Projections[0], func(_ *sql.Context, e sql.Expression) (sql.Expression, transform.TreeIdentity, error) {
		switch e := e.(type) {
		case *expr.Alias:
			return e.Child, transform.NewTree, nil
		case *expr.GetField:
			pos, _ := t.Column(e.Name())
			if !slices.Contains(b.reads, pos) {
				b.reads = append(b.reads, pos)
			}
			return e.WithIndex(pos), transform.NewTree, nil
		}
		return e, transform.SameTree, nil
	})
	if _, isTuple := b.expr.(expr.Tuple); isTuple {
		return nil, badExpression(1241, text, "expected one value")
	}
	_, b.bare = b.expr.(*expr.GetField)
	return b, err
}

var scopeCatalog = sync.OnceValue(func() sql.Catalog {
	c := analyzer.NewCatalog(sql.NewDatabaseProvider(scope{}), sql.EngineOverrides{})
	c.RegisterFunction(sql.NewEmptyContext(), ToSeconds)
	return c
})

// scope is a database whose only table is the one that its context holds under the key scope{}.
type scope struct{}

func (scope) Name() string                                 { return "scope" }
func (scope) GetTableNames(*sql.Context) ([]string, error) { return []string{"t"}, nil }

func (scope) GetTableInsensitive(ctx *sql.Context, _ string) (sql.Table, bool, error) {
	t, ok := ctx.Value(scope{}).(*Table)
	return scopeTable{t}, ok, nil
}

// A scopeTable has columns and no rows.
type scopeTable struct{ t *Table }

var errNoRows = errors.New("an expression cannot read tables")

func (scopeTable) Name() string                                       { return "t" }
func (scopeTable) String() string                                     { return "t" }
func (scopeTable) Collation() sql.CollationID                         { return DefaultCollation.SQL() }
func (scopeTable) Partitions(*sql.Context) (sql.PartitionIter, error) { return nil, errNoRows }

func (scopeTable) PartitionRows(*sql.Context, sql.Partition) (sql.RowIter, error) {
	return nil, errNoRows
}

func (s scopeTable) Schema(*sql.Context) sql.Schema {
	var columns sql.Schema
	for i := range s.t.Columns {
		if c := &s.t.Columns[i]; !c.Hidden {
			columns = append(columns, &sql.Column{Name: c.Name, Source: "t", Type: c.Type.SQL(), Nullable: true})
		}
	}
	return columns
}
