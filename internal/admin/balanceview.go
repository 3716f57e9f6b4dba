package admin

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/shoaldb/shoal/balancer"
	"github.com/shoaldb/shoal/compaction"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/control"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/sql"
)

func (a *Admin) balanceViews() []sql.View {
	view := func(name, columns string, rows tenantRows) []sql.View {
		return a.twins(name, routingColumns(columns), rows)
	}
	return slices.Concat(
		view("OB_TABLE_LOCATIONS", "DATABASE_NAME TABLE_NAME #TABLE_ID TABLE_TYPE PARTITION_NAME SUBPARTITION_NAME INDEX_NAME #TABLET_ID #OBJECT_ID "+
			"#LS_ID ZONE SVR_IP #SVR_PORT ROLE DUPLICATE_SCOPE TABLEGROUP_NAME SHARDING #WEIGHT", a.tableLocations),
		view("OB_TABLET_REPLICAS", "#TABLET_ID #LS_ID SVR_IP #SVR_PORT #COMPACTION_SCN #DATA_SIZE", a.tabletReplicas),
		view("OB_LS", "#LS_ID STATUS PRIMARY_ZONE #LS_GROUP_ID FLAG", logStreams),
		view("OB_LS_LOCATIONS", "#LS_ID ZONE SVR_IP #SVR_PORT ROLE", a.logStreamLocations),
		view("OB_BALANCE_JOBS", "#JOB_ID JOB_TYPE BALANCE_STRATEGY STATUS CREATE_TIME FINISH_TIME COMMENT", balanceJobs),
		view("OB_TABLEGROUPS", "TABLEGROUP_NAME SHARDING #WEIGHT", tableGroups),
	)
}

// locations returns ZONE, SVR_IP, SVR_PORT and ROLE of each replica, by log stream.
func (a *Admin) locations(ctx context.Context, state *catalog.State, tenant *catalog.Tenant) map[uint32][][]any {
	rows := map[uint32][][]any{}
	for stream, replicas := range a.control.Replicas(ctx, state, catalog.LogStreams.List(state, tenant.ID)) {
		for _, r := range replicas {
			host, port := hostAndPort(r.Node.PeerAddr)
			role := "FOLLOWER"
			if r.Role == control.RoleLeader {
				role = "LEADER"
			}
			rows[stream] = append(rows[stream], []any{r.Node.Zone, host, port, role})
		}
	}
	return rows
}

func nullIfZero(n int64) any {
	if n == 0 {
		return nil
	}
	return n
}

// tableLocations shows a local index once for each tablet of its table, under that tablet's id.
func (a *Admin) tableLocations(ctx context.Context, state *catalog.State, tenant *catalog.Tenant) (rows [][]any, _ error) {
	locations := a.locations(ctx, state, tenant)
	for table := range catalog.Tables.All(state, tenant.ID) {
		def := table.Layout.Def
		options := []any{"NONE", nil, nil}
		if def.Options.Duplicated {
			options[0] = "CLUSTER"
		} else if g := catalog.TableGroups.Get(state, tenant.ID, catalog.Fold(def.Options.TableGroup)); g != nil {
			options[1], options[2] = g.Name, g.Sharding
		}
		for _, t := range control.TabletsOf(table) {
			for _, index := range slices.Sorted(maps.Keys(t.Spans)) {
				if index == catalog.Numbers {
					continue
				}
				kind, name, weight := "USER TABLE", "", t.Weight()
				if index != schema.Primary {
					kind, name, weight = "INDEX", def.Index(index).Name, 0
				}
				names := []any{
					table.Database, def.Name, table.ID, kind, nullIfEmpty(t.Leaf.Partition), nullIfEmpty(t.Leaf.Subpartition), nullIfEmpty(name),
					t.ID, objectID(t), t.LS,
				}
				for _, location := range locations[t.LS] {
					rows = append(rows, slices.Concat(names, location, options, []any{nullIfZero(weight)}))
				}
			}
		}
	}
	return rows, nil
}

// tabletReplicas gives every replica the size at the leader, which does not depend on how it is stored.
func (a *Admin) tabletReplicas(ctx context.Context, state *catalog.State, tenant *catalog.Tenant) (rows [][]any, _ error) {
	tables := catalog.Tables.List(state, tenant.ID)
	sizes, err := a.control.Balancer.Sizes(ctx, tenant.ID, tables)
	if err != nil {
		return nil, err
	}
	for _, table := range tables {
		for _, t := range table.Layout.Tablets {
			scn := compaction.TabletSCN(state, table, t)
			for _, r := range catalog.LogStreams.Get(state, tenant.ID, t.LS).Replicas {
				host, port := hostAndPort(catalog.Nodes.Get(state, r.Node()).PeerAddr)
				rows = append(rows, []any{t.ID, t.LS, host, port, scn, sizes[t.ID].Bytes})
			}
		}
	}
	return rows, nil
}

func logStreams(_ context.Context, state *catalog.State, tenant *catalog.Tenant) (rows [][]any, _ error) {
	for ls := range catalog.LogStreams.All(state, tenant.ID) {
		status, flag := "NORMAL", ""
		if ls.Draining {
			status = "DROPPING"
		} else if ls.Broadcast {
			flag = "DUPLICATE"
		}
		rows = append(rows, []any{ls.ID, status, ls.LeaderZone, ls.Group, flag})
	}
	return rows, nil
}

func (a *Admin) logStreamLocations(ctx context.Context, state *catalog.State, tenant *catalog.Tenant) (rows [][]any, _ error) {
	locations := a.locations(ctx, state, tenant)
	for _, stream := range slices.Sorted(maps.Keys(locations)) {
		for _, location := range locations[stream] {
			rows = append(rows, append([]any{stream}, location...))
		}
	}
	return rows, nil
}

var balanceStatus = map[job.State]string{
	job.Pending: "INIT", job.Running: "DOING", job.Paused: "SUSPEND", job.Cancelling: "CANCELING",
	job.Succeeded: "COMPLETED", job.Failed: "FAILED", job.Cancelled: "CANCELED",
}

// balanceJobs shows the jobs that balance a tenant or have, newest first. Plans are not among them.
func balanceJobs(_ context.Context, state *catalog.State, tenant *catalog.Tenant) (rows [][]any, _ error) {
	for j := range job.Before(state, 0) {
		if j.TenantID != tenant.ID || balanceStatus[j.State] == "" {
			continue
		}
		strategy, err := job.Decode[string](j.Result[balancer.ResultStrategy])
		kind := "LS_BALANCE"
		switch {
		case err != nil:
			return nil, err
		case j.Kind == balancer.KindTransfer:
			kind = "TRANSFER_PARTITION"
		case strategy == balancer.PartitionBalance, strategy == "" && j.Kind == balancer.KindBalance:
			kind = balancer.PartitionBalance
		case strategy == "":
			continue
		}
		var finished any
		if j.State.Ended() {
			finished = j.FinishedAt.Format(time.DateTime)
		}
		comment := cmp.Or(j.Blocker, j.Summary)
		if j.Error != nil {
			comment = j.Error.Detail
		}
		rows = append(rows, []any{j.ID, kind, nullIfEmpty(strategy), balanceStatus[j.State], j.CreatedAt.Format(time.DateTime), finished, comment})
	}
	return rows, nil
}

func tableGroups(_ context.Context, state *catalog.State, tenant *catalog.Tenant) (rows [][]any, _ error) {
	for g := range catalog.TableGroups.All(state, tenant.ID) {
		rows = append(rows, []any{g.Name, g.Sharding, nullIfZero(g.Weight)})
	}
	return rows, nil
}
