package sql

import (
	"cmp"
	"context"
	"errors"
	"io"
	"strings"

	"github.com/cockroachdb/apd/v3"
	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/rowexec"
	"github.com/dolthub/go-mysql-server/sql/types"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/route"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/txn"
)

// A statement is one attempt to run a query. The engine's callbacks find it in their context.
type statement struct {
	*query
	session *Session
	ctx     *gms.Context
	// autocommit is set if the statement is its own transaction.
	autocommit bool
	// first is set if the session had no snapshot before the statement.
	first bool
	// start is the transaction's writes before the statement, once it has opened a table.
	start  *txn.Savepoint
	tables []*shape
	// bound is set once the statement's own names are resolved. A table that is opened
	// later belongs to a trigger.
	bound      bool
	triggered  bool
	wrote      bool
	increments increments
	budget     budget
	// edits counts the rows that the statement itself has inserted or deleted.
	edits             uint64
	checksForeignKeys bool
	// duplicate is the problem behind the latest key violation that the engine was given.
	duplicate *problem.Problem
	// information is the information_schema, if the statement uses it.
	information gms.Database
	// failure is an error from a callback that the engine lets return none.
	failure error

	// result is held back until the commit if the statement writes. Otherwise its
	// rows stream to sink, and once they have, the statement cannot be retried.
	result   Result
	sink     Sink
	streamed bool
}

type statementKey struct{}

func statementOf(ctx context.Context) *statement { return ctx.Value(statementKey{}).(*statement) }

// dispatch runs a statement that package grammar does not claim.
func (s *Session) dispatch(ctx context.Context, src source, sink Sink, summary *Summary) error {
	tree, err := src.parse(ctx, s.variables.parserOptions())
	if err != nil {
		return err
	}
	if show, ok := tree.(*ast.Show); !ok || !strings.EqualFold(show.Type, "warnings") {
		s.variables.ClearWarnings()
		defer func() { summary.Warnings = s.warnings() }()
	}
	if done, err := s.control(ctx, tree, src.text); done {
		return err
	}
	switch tree := tree.(type) {
	case *ast.Kill:
		return s.kill(tree)
	case *ast.Prepare:
		return s.prepareNamed(ctx, tree)
	case *ast.Execute:
		return s.executeNamed(ctx, tree, sink, summary)
	case *ast.Deallocate:
		return s.deallocateNamed(tree.Name)
	case *ast.LockTables:
		// Dumps are full of these, and load as well without.
		s.variables.Warn(&gms.Warning{Level: "Warning", Code: 1235, Message: "LOCK TABLES takes no lock in Shoal; use a transaction"})
		return s.commit(ctx)
	case *ast.UnlockTables:
		return nil
	}
	q, err := src.vet(src)
	if err != nil {
		return err
	}
	if q.writes || q.lock != noLock {
		if err := s.mayWrite(); err != nil {
			return err
		}
	}
	if _, reads := tree.(ast.SelectStatement); reads {
		if limit, _ := s.variables.GetSessionVariable(nil, "max_execution_time"); limit != int64(0) {
			defer s.interruptAfter(limit).Stop()
		}
	}
	wasOn := s.Autocommit()
	if err = s.runQuery(ctx, q, wasOn && !s.tx.explicit, sink, summary); err == nil && !wasOn && s.Autocommit() {
		err = s.commit(ctx)
	}
	return err
}

// runQuery repeats an autocommit statement for as long as it loses to others.
func (s *Session) runQuery(ctx context.Context, q *query, autocommit bool, sink Sink, summary *Summary) error {
	var st *statement
	var final error
	err := txn.Retry(ctx, func(retries int) error {
		if retries > 0 {
			s.variables.ClearWarnings()
		}
		st = s.newStatement(ctx, q, autocommit, sink)
		final = st.finish(cmp.Or(st.execute(), st.failure))
		*summary = st.result.Summary
		summary.Retries = retries
		if autocommit && !st.streamed {
			return final
		}
		return nil
	})
	if err = cmp.Or(err, final); err != nil || st.streamed {
		return err
	}
	return st.result.replay(sink)
}

func (s *Session) newStatement(ctx context.Context, q *query, autocommit bool, sink Sink) *statement {
	st := &statement{query: q, session: s, autocommit: autocommit, first: s.tx.txn == nil, sink: sink}
	st.budget = budget{limit: s.engine.config.StatementMemory, share: s.engine.shareOf(s.caller.TenantID)}
	st.ctx = gms.NewContext(context.WithValue(ctx, statementKey{}, st), gms.WithSession(s.variables), gms.WithQuery(q.quoted),
		gms.WithMemoryManager(gms.NewMemoryManager(&st.budget)), gms.WithProcessList(processList{session: s}))
	return st
}

// finish commits or undoes what the statement did.
func (st *statement) finish(err error) error {
	tx := &st.session.tx
	if tx.txn == nil {
		st.result.Plan = route.Local
		return unwrap(err)
	}
	st.result.Plan, st.result.Tablets = tx.txn.TakePlan()
	if err == nil && !st.autocommit {
		err = stored(tx.txn.Check(st.ctx))
	}
	if err = unwrap(err); gms.ErrPrimaryKeyViolation.Is(err) || gms.ErrUniqueKeyViolation.Is(err) {
		err = st.duplicate
	}
	switch {
	case err == nil && st.autocommit:
		err = st.session.commit(st.ctx)
	case err == nil:
	case st.autocommit || txn.Retryable(err):
		tx.rollback()
	case st.start != nil:
		tx.txn.RollbackTo(st.start)
	}
	if st.first && st.start == nil && tx.txn != nil {
		// It has only looked up names. The snapshot, and the choice of a node, wait for the first read.
		tx.txn.Rollback()
		tx.txn = nil
	}
	if err == nil {
		st.publishInsertID()
	}
	return err
}

func (st *statement) execute() (err error) {
	defer st.budget.release()
	defer st.session.recoverPanic(&err)
	ctx, a := st.ctx, st.session.engine.analyzer
	st.increments.before = ctx.GetLastQueryInfo().LastInsertId.Load()
	st.checksForeignKeys = st.writes && st.session.variables.enabled("foreign_key_checks")
	if done, err := st.runPoint(); done {
		return err
	}
	node, flags, err := st.plan()
	if err != nil {
		return err
	}
	if err := st.amend(node); err != nil {
		return err
	}
	if st.explain(node) {
		return nil
	}
	if err := st.meterPlan(node); err != nil {
		return err
	}
	if t := st.session.tx.txn; t != nil {
		// Only a plain INSERT can do without learning of a duplicate at once.
		insert, ok := st.tree.(*ast.Insert)
		t.DeferChecks(ok && insert.Action == ast.InsertStr && insert.Ignore == "" && len(insert.OnDup) == 0 && !st.triggered)
	}
	rows, err := a.ExecBuilder.Build(ctx, node, nil)
	if err != nil {
		return err
	}
	rows, columns, err := rowexec.FinalizeIters(ctx, node, flags, rows)
	if err != nil {
		return err
	}
	if columns == nil {
		columns = node.Schema(ctx)
	}
	err = st.drain(columns, rows)
	if closeErr := rows.Close(ctx); err == nil {
		err = closeErr
	}
	return err
}

func (st *statement) drain(columns gms.Schema, rows gms.RowIter) error {
	if !types.IsOkResultSchema(columns) {
		for _, c := range columns {
			st.result.Columns = append(st.result.Columns, st.resultColumn(c))
		}
	}
	for {
		row, err := rows.Next(st.ctx)
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		case types.IsOkResult(row):
			st.result.AffectedRows = types.GetOkResult(row).RowsAffected
			if insert, ok := st.tree.(*ast.Insert); ok && insert.Action == ast.ReplaceStr {
				st.result.AffectedRows = st.edits // the engine counts at most one deletion for a row, and none under a trigger
				st.ctx.GetLastQueryInfo().RowCount.Store(int64(st.edits))
			}
		case len(st.result.Columns) > 0:
			if err := st.emit(row); err != nil {
				return err
			}
		}
	}
}

func (st *statement) emit(row []any) error {
	st.polish(row)
	if st.writes {
		st.result.Rows = append(st.result.Rows, row)
		return st.budget.charge(new(int64), rowSize(row))
	}
	if !st.streamed {
		st.streamed = true
		for i, v := range row {
			// The engine declares the sum of decimals a double, yet computes it exactly.
			if d, ok := v.(*apd.Decimal); ok && st.result.Columns[i].Type.Kind == schema.Double {
				st.result.Columns[i].Type = schema.Type{Kind: schema.Decimal, Length: 65, Scale: int(max(0, -d.Exponent))}
			}
		}
		if err := st.sink.Columns(st.result.Columns); err != nil {
			return err
		}
	}
	return st.sink.Row(row)
}

// catalog returns a state with every change that was acknowledged before the transaction began.
func (st *statement) catalog() (*catalog.State, error) {
	if _, err := st.session.begin(st.ctx); err != nil {
		return nil, err
	}
	return st.session.engine.config.Transactions.Catalog().State(), nil
}

// open returns a table as the transaction sees it.
func (st *statement) open(database, name string) (*txn.Table, error) {
	t, err := st.session.begin(st.ctx)
	if err != nil {
		return nil, err
	}
	if st.start == nil {
		st.start = t.Savepoint()
	}
	table, err := t.Table(database, name)
	return table, stored(err)
}

func (s *Session) warnings() (warnings []Warning) {
	newestFirst := s.variables.Warnings()
	for i := len(newestFirst) - 1; i >= 0 && len(warnings) < maxWarnings; i-- {
		warnings = append(warnings, Warning{Errno: newestFirst[i].Code, Message: newestFirst[i].Message})
	}
	return warnings
}
