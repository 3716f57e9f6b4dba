package sql

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/analyzer/analyzererrors"
	"github.com/dolthub/go-mysql-server/sql/planbuilder"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/shoaldb/shoal/internal/schema"
)

// ungroupedConstant finds the engine's complaint that a variable or a call such as NOW() is not grouped by.
var ungroupedConstant = regexp.MustCompile(`(?i)column '(@[^']+|\w+\(\d?\))'`)

// plan plans the statement. Where the engine refuses what MySQL would take, it asks again in other terms.
func (st *statement) plan() (gms.Node, *gms.QueryFlags, error) {
	node, flags, err := st.planTree(st.tree)
	switch {
	case gms.ErrGeneratedColumnValue.Is(err):
		if tree := st.withoutGenerated(); tree != nil {
			return st.planTree(tree)
		}
	case (gms.ErrNonAggregatedColumnWithoutGroupBy.Is(err) || analyzererrors.ErrValidationGroupBy.Is(err) ||
		analyzererrors.ErrValidationGroupByOrderBy.Is(err)) && ungroupedConstant.MatchString(err.Error()):
		st.session.variables.anyGrouping = true
		defer func() { st.session.variables.anyGrouping = false }()
		return st.planTree(st.tree)
	}
	return node, flags, err
}

func (st *statement) planTree(tree ast.Statement) (gms.Node, *gms.QueryFlags, error) {
	st.bound = false
	node, flags, err := st.bind(tree, st.args)
	if st.bound = true; err == nil {
		node, err = st.analyze(node, flags)
	}
	return node, flags, err
}

// bind resolves the names of a statement, and puts its arguments in place.
func (st *statement) bind(tree ast.Statement, args []ast.Expr) (gms.Node, *gms.QueryFlags, error) {
	builder, bindings := planbuilder.New(st.ctx, st.session.engine.analyzer.Catalog, nil), make(map[string]ast.Expr, len(args))
	for i, arg := range args {
		bindings["v"+strconv.Itoa(i+1)] = arg
	}
	builder.SetBindings(bindings)
	return builder.BindOnly(tree, st.quoted, nil)
}

func (st *statement) analyze(node gms.Node, flags *gms.QueryFlags) (gms.Node, error) {
	defer st.ctx.SetCurrentDatabase(st.ctx.GetCurrentDatabase()) // see loadTrigger
	mendBound(st.ctx, node)
	return st.session.engine.analyzer.Analyze(st.ctx, node, nil, flags)
}

// withoutGenerated returns the statement, an INSERT, with DEFAULT for the values of generated
// columns; or nil. mariadb-dump writes such values, under an SQL mode that is not strict,
// in which MariaDB computes them anew.
func (st *statement) withoutGenerated() ast.Statement {
	insert, ok := st.tree.(*ast.Insert)
	if !ok || len(st.tables) == 0 || gms.LoadSqlMode(st.ctx).Strict() {
		return nil
	}
	given, ok := insert.Rows.(*ast.AliasedValues)
	if !ok {
		return nil
	}
	columns := st.tables[0].def.Columns
	rows, changed := *given, *insert
	rows.Values, changed.Rows = slices.Clone(given.Values), &rows
	for i := range rows.Values {
		rows.Values[i] = slices.Clone(rows.Values[i])
		for j := range rows.Values[i] {
			pos := j
			if j < len(insert.Columns) {
				pos = slices.IndexFunc(columns, func(c schema.Column) bool { return strings.EqualFold(c.Name, insert.Columns[j].String()) })
			}
			if pos >= 0 && pos < len(columns) && columns[pos].Generated != "" {
				rows.Values[i][j] = &ast.Default{}
			}
		}
	}
	st.ctx.Warn(1906, "the values given for generated columns are computed anew")
	return &changed
}
