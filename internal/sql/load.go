package sql

import (
	"context"
	"reflect"
	"strings"

	gms "github.com/dolthub/go-mysql-server/sql"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/txn"
)

// This file holds what a bypass load needs for triggers and foreign keys.

// InsertTriggers reports whether an insert into a table fires a trigger, and whether such a trigger reads or writes a table.
func InsertTriggers(def *schema.Table) (fire, useTables bool) {
	for _, trigger := range def.Triggers {
		tree, _ := parse(context.Background(), trigger.Statement, ast.ParserOptions{})
		create, ok := tree.(*ast.DDL)
		if !ok || create.TriggerSpec == nil {
			return true, true
		} else if create.TriggerSpec.Event != ast.InsertStr {
			continue
		}
		fire = true
		_ = walkTree(reflect.ValueOf(create.TriggerSpec.Body), func(node any) error {
			switch node.(type) {
			case *ast.AliasedTableExpr, *ast.Insert, *ast.Update, *ast.Delete:
				useTables = true
			}
			return nil
		})
	}
	return fire, useTables
}

type uncheckedKey struct{}

// WithoutForeignKeys makes Within run its statement with foreign_key_checks = 0.
func WithoutForeignKeys(ctx context.Context) context.Context {
	return context.WithValue(ctx, uncheckedKey{}, true)
}

// CheckParents looks up the parents of rows that a bypass load has written, and locks none.
// For a row without one it returns the error that blame makes of its position.
func (e *Engine) CheckParents(ctx context.Context, t *txn.Txn, table *catalog.Table, rows []schema.Row, blame func(int, error) error) error {
	s := e.sessionIn(t, table)
	defer s.shut()
	st := s.newStatement(ctx, &query{source: source{template: &template{}}}, false, nil)
	defer st.budget.release()
	child, err := st.open(table.Database, table.Name())
	if err != nil {
		return unwrap(err)
	}
	def := child.Meta().Layout.Def
	var first error
	for i := range def.ForeignKeys {
		key := &def.ForeignKeys[i]
		columns, err := st.side(child, key, columnNames(def, key.Columns))
		if err != nil {
			return err
		}
		parent, err := st.parentOf(key, child)
		if err != nil {
			return unwrap(err)
		}
		seen := map[string]bool{}
		for at, row := range rows {
			values := columns.values(row)
			var text strings.Builder
			for j, v := range values {
				text.WriteString(schema.Quote(def.Columns[columns.positions[j]].Text(v)))
			}
			if values == nil || seen[text.String()] {
				continue
			}
			seen[text.String()] = true
			found, err := parent.find(st.ctx, values, 1)
			if err != nil {
				return unwrap(err)
			} else if len(found) == 0 {
				// The other keys need only look above this row.
				first, rows = blame(at, errNoParent(def, key, values)), rows[:at]
				break
			}
		}
	}
	return first
}

// spareLoaded refuses to take a parent from rows that a bypass load is about to show. No action can reach them yet.
func (st *statement) spareLoaded(ctx *gms.Context, key *schema.ForeignKey, child *txn.Table, values []any) error {
	loading, err := child.Loading()
	if loading == nil || err != nil {
		return err
	}
	def := child.Meta().Layout.Def
	side, err := st.side(loading, key, columnNames(def, key.Columns))
	if err != nil {
		return err
	}
	var failure error
	err = side.each(ctx, values, func(row schema.Row) bool {
		var live bool
		if live, failure = child.Had(ctx, row); !live && failure == nil {
			failure = violation(1451, key, def.Name, "cannot delete or update a parent row: job %s is loading rows into table %q that refer to (%s)",
				child.Meta().Shadow.Job, def.Name, describeValues(def, key.Columns, values))
		}
		return failure == nil
	})
	if err != nil {
		return err
	}
	return stored(failure)
}
