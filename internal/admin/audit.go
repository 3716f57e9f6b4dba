package admin

import (
	"context"
	"slices"
	"sync"

	"github.com/shoaldb/shoal/internal/audit"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/sql"
)

// An auditView collects the latest statements from all nodes that are up.
type auditView struct {
	admin *Admin
	log   *audit.Log
}

func (auditView) Name() string { return "GV$OB_SQL_AUDIT" }

func (auditView) Columns() []sql.Column {
	return routingColumns("SVR_IP #SVR_PORT NODE #REQUEST_ID #SID CLIENT_IP #TENANT_ID TENANT_NAME DB_NAME QUERY_SQL " +
		"#PLAN_TYPE #PARTITION_CNT #REQUEST_TIME #ELAPSED_TIME #RETRY_CNT #RET_CODE")
}

func (v auditView) Rows(ctx context.Context, caller sql.Caller) ([][]any, error) {
	state, err := v.admin.control.Catalog.Sync(ctx)
	if err != nil {
		return nil, err
	}
	tenants := []uint64{caller.TenantID}
	for tenant := range catalog.Tenants.All(state) {
		if caller.TenantID == catalog.SysTenantID && tenant.ID != caller.TenantID {
			tenants = append(tenants, tenant.ID)
		}
	}
	nodes := slices.DeleteFunc(catalog.Nodes.List(state), func(n *catalog.Node) bool { return !n.Up() })
	rows, failures := make([][][]any, len(nodes)), make([]error, len(nodes))
	var reading sync.WaitGroup
	for i, node := range nodes {
		reading.Go(func() {
			host, port := hostAndPort(node.PeerAddr)
			for _, tenant := range tenants {
				var records []audit.Record
				if records, failures[i] = v.log.Read(ctx, node.ID, tenant); failures[i] != nil {
					return
				}
				for _, r := range records {
					client, _ := hostAndPort(r.Caller.Address)
					rows[i] = append(rows[i], []any{
						host, port, node.Name, r.ID, r.Session, nullIfEmpty(client), tenant, r.Caller.Tenant, r.Caller.Database, r.SQL,
						int(r.Plan), r.Tablets, r.Started.UnixMicro(), r.Elapsed.Microseconds(), r.Retries, r.Errno,
					})
				}
			}
		})
	}
	reading.Wait()
	for i, failure := range failures {
		if failure != nil {
			sql.Warn(ctx, "the statements of node %s are missing: %v", nodes[i].Name, failure)
		}
	}
	return slices.Concat(rows...), nil
}
