package admin

import (
	"context"
	"slices"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/sql"
)

// Views returns the views of database oceanbase.
func (a *Admin) Views() []sql.View {
	return slices.Concat(a.balanceViews(), a.compactionViews())
}

// tenantRows returns what a view shows of one tenant.
type tenantRows func(ctx context.Context, state *catalog.State, tenant *catalog.Tenant) ([][]any, error)

// twins returns the DBA_ view of a name, which shows the session's tenant, and the
// CDB_ view, which adds TENANT_ID and shows every tenant to sys.
func (a *Admin) twins(name string, columns []sql.Column, rows tenantRows) []sql.View {
	return []sql.View{
		&tenantView{a, "DBA_" + name, columns, rows, false},
		&tenantView{a, "CDB_" + name, append([]sql.Column{sql.IntColumn("TENANT_ID")}, columns...), rows, true},
	}
}

type tenantView struct {
	admin   *Admin
	name    string
	columns []sql.Column
	rows    tenantRows
	global  bool
}

func (v *tenantView) Name() string          { return v.name }
func (v *tenantView) Columns() []sql.Column { return v.columns }

func (v *tenantView) Rows(ctx context.Context, caller sql.Caller) (all [][]any, err error) {
	state, err := v.admin.control.Catalog.Sync(ctx)
	if err != nil {
		return nil, err
	}
	for tenant := range catalog.Tenants.All(state) {
		if tenant.ID != caller.TenantID && (!v.global || caller.TenantID != catalog.SysTenantID) {
			continue
		}
		rows, err := v.rows(ctx, state, tenant)
		if err != nil {
			return nil, err
		}
		for _, row := range rows {
			if v.global {
				row = append([]any{tenant.ID}, row...)
			}
			all = append(all, row)
		}
	}
	return all, nil
}
