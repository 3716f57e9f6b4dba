package sql

import (
	"errors"
	"slices"

	gms "github.com/dolthub/go-mysql-server/sql"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/txn"
)

// An editor takes the engine's changes to a table. The session undoes a statement
// that fails, so the editor's own begin and discard have nothing to do.
type editor struct{ *table }

func (t *table) Inserter(*gms.Context) gms.RowInserter                    { return editor{t} }
func (t *table) Replacer(*gms.Context) gms.RowReplacer                    { return editor{t} }
func (t *table) Updater(*gms.Context) gms.RowUpdater                      { return editor{t} }
func (t *table) Deleter(*gms.Context) gms.RowDeleter                      { return editor{t} }
func (t *table) GetForeignKeyEditor(*gms.Context) gms.ForeignKeyEditor    { return editor{t} }
func (t *table) AutoIncrementSetter(*gms.Context) gms.AutoIncrementSetter { return editor{t} }

func (editor) StatementBegin(*gms.Context)                           {}
func (editor) DiscardChanges(*gms.Context, error) error              { return nil }
func (editor) StatementComplete(*gms.Context) error                  { return nil }
func (editor) Close(*gms.Context) error                              { return nil }
func (editor) AcquireAutoIncrementLock(*gms.Context) (func(), error) { return func() {}, nil }

func (e editor) Insert(ctx *gms.Context, row gms.Row) error {
	err := e.edit(ctx, nil, row)
	if err == nil && !e.inTrigger {
		e.st.increments.inserted(e.def, row)
	}
	return err
}

func (e editor) Update(ctx *gms.Context, old, row gms.Row) error { return e.edit(ctx, old, row) }
func (e editor) Delete(ctx *gms.Context, old gms.Row) error      { return e.edit(ctx, old, nil) }

// edit applies one change of the engine's with all that cascades from it, or nothing.
func (e editor) edit(ctx *gms.Context, old, row gms.Row) error {
	st := e.st
	if !st.writes {
		return problem.Unsupported("only INSERT, REPLACE, UPDATE and DELETE can write")
	}
	st.wrote = true
	ignoring := ignores(st.tree)
	var before *txn.Savepoint
	if ignoring {
		before = st.session.tx.txn.Savepoint()
	}
	err := st.change(ctx, e.rows, e.shifted(ctx, old, e.zone.back()), e.shifted(ctx, row, e.zone.back()), 0)
	if err == nil {
		if !e.inTrigger {
			st.edits++
		}
		return nil
	}
	// The engine knows only its own errors: those of keys make it replace or update a
	// row, and some others it skips under IGNORE.
	p := problem.From(err)
	if ignoring {
		st.session.tx.txn.RollbackTo(before)
	}
	duplicate, isDuplicate := errors.AsType[*txn.DuplicateError](err)
	switch {
	case isDuplicate && old == nil && duplicate.Existing != nil:
		st.duplicate = p
		return gms.NewUniqueKeyErr(p.Detail, duplicate.Index == schema.Primary, e.shifted(ctx, duplicate.Existing, e.zone))
	case ignoring && slices.Contains([]int{1062, 1451, 1452, 1526, 3819}, p.Errno):
		ctx.Warn(p.Errno, "%s", p.Detail)
		return gms.NewIgnorableError(skipped(old, row))
	}
	return p
}

// shifted copies a whole row into another time zone.
func (e editor) shifted(ctx *gms.Context, row []any, by zone) []any {
	return shiftRow(ctx, e.def, slices.Clone(row), e.positions, by)
}

// skipped is the row that the engine counts for a change that was not made.
func skipped(old, row gms.Row) gms.Row {
	if old == nil {
		return row
	}
	return slices.Concat(old, old)
}

func ignores(tree ast.Statement) bool {
	switch tree := tree.(type) {
	case *ast.Insert:
		return tree.Ignore != ""
	case *ast.Update:
		return tree.Ignore != ""
	}
	return false
}

// change replaces old by row, either of which may be nil, under the table's
// generated columns, CHECKs and foreign keys. It may modify row.
func (st *statement) change(ctx *gms.Context, t *txn.Table, old, row schema.Row, depth int) (err error) {
	if row != nil {
		given := st.session.engine.shapes.of(t.Meta(), zone{}).given
		if err := t.Codec().Complete(row, given); err != nil {
			return err
		}
	}
	if old == nil {
		err = t.Insert(ctx, row)
	} else {
		err = t.Update(ctx, old, row)
	}
	if err != nil || !st.checksForeignKeys {
		return err
	}
	// Coming after the write, these let a row refer to itself, and cascades end at cycles.
	if err := st.cascade(ctx, t, old, row, depth); err != nil {
		return err
	}
	return st.checkParents(ctx, t, old, row)
}
