// Package locate tells which tablets a statement or a row needs, and which nodes lead
// them. Proxies route by it, and POST …/routes explains it.
//
// It uses the partition function of package schema, as storage does. Its answers only
// decide where a statement runs, never what it does: any node can run any statement.
package locate

import (
	"slices"
	"strings"

	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/shoaldb/shoal/internal/sql"
)

// An Effect is what a statement may leave behind, which decides whether it can be repeated.
type Effect int

const (
	// Reads changes nothing outside its session.
	Reads Effect = iota
	// Rollback ends a transaction with nothing kept.
	Rollback
	// Writes changes rows, in the open transaction or else in one of its own.
	Writes
	// Commits may commit the open transaction, and does nothing else that lasts.
	Commits
	// Kills ends a statement or a session.
	Kills
	// Defines is DDL, administration, and whatever is not understood.
	Defines
)

// A Statement is what routing needs of one. It does not change, and is safe to share.
type Statement struct {
	Effect Effect
	// Uses lists the tables that it names; the one that it writes comes first.
	Uses []*Use
	// Database is the one that a USE statement changes to.
	Database     string
	Placeholders int
	// Execute is set for EXECUTE, which does whatever its statement does.
	Execute *ast.Execute
}

// A Use is one mention of a table.
type Use struct {
	// Database is empty for the session's.
	Database, Table string

	alias      string
	partitions ast.Partitions
	conditions []ast.Expr
	insert     *ast.Insert
}

// Parse reads one statement. With an error it returns one that is not understood.
func Parse(text string) (*Statement, error) {
	s := &Statement{Effect: Defines}
	tree, placeholders, err := sql.Parse(text)
	s.Placeholders = placeholders
	switch tree := tree.(type) {
	case ast.SelectStatement, *ast.Show, *ast.Explain, *ast.Savepoint, *ast.RollbackSavepoint, *ast.ReleaseSavepoint, *ast.UnlockTables,
		*ast.Prepare, *ast.Deallocate:
		s.Effect = Reads
	case *ast.Use:
		s.Effect, s.Database = Reads, tree.DBName.String()
	case *ast.Insert, *ast.Update, *ast.Delete:
		s.Effect = Writes
	case *ast.Rollback:
		s.Effect = Rollback
	case *ast.Begin, *ast.Commit, *ast.Set, *ast.LockTables:
		s.Effect = Commits
	case *ast.Execute:
		s.Execute = tree
	case *ast.Kill:
		s.Effect = Kills
	}
	if _, query := tree.(ast.SelectStatement); query || s.Effect == Writes {
		s.collect(tree)
	}
	return s, err
}

func (s *Statement) collect(tree ast.SQLNode) {
	var temporary []string
	with := func(clause *ast.With) {
		for i := 0; clause != nil && i < len(clause.Ctes); i++ {
			temporary = append(temporary, strings.ToLower(clause.Ctes[i].As.String()))
		}
	}
	_ = ast.Walk(func(node ast.SQLNode) (bool, error) { // the visitor returns no error
		switch node := node.(type) {
		case *ast.Insert:
			s.Uses = append(s.Uses, &Use{Database: node.Table.DbQualifier.String(), Table: node.Table.Name.String(), insert: node})
		case *ast.AliasedValues, ast.Values:
			return false, nil
		case *ast.SetOp:
			with(node.With)
		case *ast.Select:
			with(node.With)
			s.from(node.From, conditionsOf(node.Where))
		case *ast.Update:
			with(node.With)
			s.from(node.TableExprs, conditionsOf(node.Where))
		case *ast.Delete:
			with(node.With)
			if s.from(node.TableExprs, conditionsOf(node.Where)); len(node.Partitions) > 0 && len(s.Uses) > 0 {
				s.Uses[0].partitions = node.Partitions
			}
		}
		return true, nil
	}, tree)
	s.Uses = slices.DeleteFunc(s.Uses, func(u *Use) bool {
		name := strings.ToLower(u.Table)
		return u.Database == "" && (name == "dual" || slices.Contains(temporary, name))
	})
}

func conditionsOf(where *ast.Where) []ast.Expr {
	if where == nil {
		return nil
	}
	return []ast.Expr{where.Expr}
}

func (s *Statement) from(tables ast.TableExprs, conditions []ast.Expr) {
	for _, table := range tables {
		switch table := table.(type) {
		case *ast.AliasedTableExpr:
			if name, ok := table.Expr.(ast.TableName); ok {
				use := &Use{Database: name.DbQualifier.String(), Table: name.Name.String(), partitions: table.Partitions, conditions: conditions}
				if use.alias = table.As.String(); use.alias == "" {
					use.alias = use.Table
				}
				s.Uses = append(s.Uses, use)
			}
		case *ast.ParenTableExpr:
			s.from(table.Exprs, conditions)
		case *ast.JoinTableExpr:
			both := conditions
			if table.Join == ast.JoinStr && table.Condition.On != nil { // an outer join keeps rows that fail it
				both = append(slices.Clip(conditions), table.Condition.On)
			}
			s.from(ast.TableExprs{table.LeftExpr, table.RightExpr}, both)
		}
	}
}
