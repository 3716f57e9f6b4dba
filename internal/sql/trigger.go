package sql

import (
	"cmp"
	"context"
	"reflect"

	gms "github.com/dolthub/go-mysql-server/sql"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/problem"
)

// CheckTrigger refuses a CREATE TRIGGER statement whose body would fail every write to its table.
// It is a ddl.TriggerCheck, so the statement's uses of NEW and OLD have been checked already.
func (e *Engine) CheckTrigger(ctx context.Context, tenant *catalog.Tenant, database, text string) (err error) {
	if err := VetTrigger(text); err != nil {
		return err
	}
	s := e.NewSession(Caller{TenantID: tenant.ID, Tenant: tenant.Name, Database: database})
	defer s.Close()
	defer s.recoverPanic(&err)
	tree, _ := parse(ctx, text, ast.ParserOptions{}) // it has been vetted
	create := tree.(*ast.DDL)
	st := s.newStatement(ctx, &query{source: source{template: &template{text: text, quoted: text}}, tree: tree}, true, nil)
	state, err := st.catalog()
	if err != nil {
		return err
	}
	table, _ := state.TableNamed(tenant.ID, cmp.Or(create.Table.DbQualifier.String(), database), create.Table.Name.String())
	if table == nil {
		return nil // the job reports it
	}
	if err := st.checkFunctions(create.TriggerSpec); err != nil {
		return err
	}
	// As in MySQL, the body may name tables that come later: a dump has each trigger right after its own.
	if err := unwrap(st.loadTrigger(st.ctx, table, text)); err != nil && !gms.ErrTableNotFound.Is(err) && !gms.ErrDatabaseNotFound.Is(err) {
		return asProblem(err)
	}
	return nil
}

// checkFunctions does what loading a trigger leaves to its first use.
func (st *statement) checkFunctions(trigger *ast.TriggerSpec) error {
	return walkTree(reflect.ValueOf(trigger.Body), func(node any) error {
		if call, ok := node.(*ast.FuncExpr); ok && call.Name.Lowered() != "name_const" { // the planner has that one built in
			if _, known := st.session.engine.analyzer.Catalog.Function(st.ctx, "", call.Name.Lowered()); !known {
				return problem.Invalid("unknown_function", "the trigger calls %q, which is not a function", call.Name.String()).WithErrno(1305)
			}
		}
		return nil
	})
}
