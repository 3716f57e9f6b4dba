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
	caller := Caller{TenantID: table.Tenant, Role: Writer, Database: table.Database}
	if tenant := catalog.Tenants.Get(t.Catalog(), table.Tenant); tenant != nil {
		caller.Tenant = tenant.Name
	}
	s := e.NewSession(caller)
	defer s.shut()
	s.tx = transaction{explicit: true, txn: t}
	_, err := s.Query(ctx, text, args...)
	return err
}
