package sql

import (
	"context"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/txn"
)

// HasDependents reports whether a table has triggers, or a foreign key from or to it.
// Only the engine enforces those, so other writers must use Within.
func (e *Engine) HasDependents(table *catalog.Table) bool {
	def := table.Layout.Def
	return len(def.Triggers)+len(def.ForeignKeys) > 0 || len(e.children.of(e.config.Transactions.Catalog().State(), table)) > 0
}

// Within runs one writing statement in the caller's transaction, in the database of a
// table. After an error the transaction must not be committed.
func (e *Engine) Within(ctx context.Context, t *txn.Txn, table *catalog.Table, text string, args []any) error {
	s := e.sessionIn(t, table)
	defer s.shut()
	defer s.releaseAll(ctx)
	if ctx.Value(uncheckedKey{}) != nil {
		if err := s.variables.SetSessionVariable(nil, "foreign_key_checks", 0); err != nil {
			return err
		}
	}
	_, err := s.Query(ctx, text, args...)
	return err
}

func (e *Engine) sessionIn(t *txn.Txn, table *catalog.Table) *Session {
	caller := Caller{TenantID: table.Tenant, Role: Writer, Database: table.Database}
	if tenant := catalog.Tenants.Get(t.Catalog(), table.Tenant); tenant != nil {
		caller.Tenant = tenant.Name
	}
	s := e.NewSession(caller)
	s.tx = transaction{explicit: true, txn: t}
	return s
}
