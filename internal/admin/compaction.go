package admin

import (
	"context"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/shoaldb/shoal/compaction"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/control"
	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/sql"
)

var mergeActions = map[grammar.Keyword]compaction.MergeAction{
	"SUSPEND": compaction.SuspendMerge, "RESUME": compaction.ResumeMerge, "CLEAR": compaction.ClearMergeError,
}

func (c command) compact(ctx context.Context, statement grammar.Statement) (*sql.Result, error) {
	if s, ok := statement.(*grammar.Freeze); ok {
		return nil, c.freeze(ctx, s)
	}
	s := statement.(*grammar.ControlMerge)
	tenants, _, err := c.compactedTenants(ctx, s.Tenants)
	if err != nil {
		return nil, err
	}
	return nil, c.Compactor.Control(ctx, mergeActions[s.Action], tenants...)
}

// compactedTenants finds the named tenants, else the session's; in sys, or for ALL, all of them.
func (c command) compactedTenants(ctx context.Context, names []string) (tenants []*catalog.Tenant, all bool, _ error) {
	if len(names) == 0 && c.caller.TenantID != catalog.SysTenantID {
		names = []string{c.caller.Tenant}
	}
	if len(names) == 1 && slices.Contains([]string{"all", "all_user"}, catalog.Fold(names[0])) {
		if _, err := c.state.TenantNamed(names[0]); err != nil {
			names = nil
		}
	}
	if len(names) == 0 {
		return catalog.Tenants.List(c.state), true, control.Require(ctx, control.Admin, control.Cluster)
	}
	for _, name := range slices.Compact(slices.Sorted(slices.Values(names))) {
		if name == "" {
			return nil, false, problem.NotFound("tenant_not_found", "there is no tenant with an empty name")
		}
		tenant, err := c.tenant(ctx, control.Admin, name)
		if err != nil {
			return nil, false, err
		}
		tenants = append(tenants, tenant)
	}
	return tenants, false, nil
}

// freeze returns once the job is recorded.
func (c command) freeze(ctx context.Context, s *grammar.Freeze) error {
	tenants, all, err := c.compactedTenants(ctx, s.Tenants)
	if err != nil {
		return err
	}
	spec := compaction.Spec{Major: s.Major, Scope: compaction.Scope{Zones: s.Zones, Nodes: s.Servers, LogStreams: s.LogStreams, Tablets: s.Tablets}}
	for _, partition := range s.Partitions {
		tablet, err := c.tabletOfPartition(tenants, partition)
		if err != nil {
			return err
		}
		spec.Tablets = append(spec.Tablets, tablet)
	}
	var only *catalog.Tenant
	if !all && len(tenants) == 1 {
		only = tenants[0]
	} else if !all {
		for _, tenant := range tenants {
			spec.Tenants = append(spec.Tenants, tenant.ID)
		}
	}
	_, err = c.Compactor.Freeze(ctx, only, spec, control.JobOptions(ctx))
	return err
}

var partitionID = regexp.MustCompile(`^(\d{1,9})%\d{1,9}@(\d{1,19})$`)

// tabletOfPartition reads 'index%count@table_id'. The index counts leaf partitions from 0.
// The count says nothing that the table does not, and OceanBase's own example has it wrong.
func (c command) tabletOfPartition(tenants []*catalog.Tenant, text string) (uint64, error) {
	parts := partitionID.FindStringSubmatch(text)
	if parts == nil {
		return 0, problem.Invalid("invalid_freeze", "PARTITION_ID %q is not written 'index%%count@table_id'", text).WithErrno(1210)
	}
	index, _ := strconv.Atoi(parts[1])           // the pattern bounds it
	id, _ := strconv.ParseUint(parts[2], 10, 64) // and this too
	for _, tenant := range tenants {
		if table := catalog.Tables.Get(c.state, tenant.ID, id); table != nil {
			places := table.Layout.Of(schema.Primary)
			if index >= len(places) {
				return 0, problem.NotFound("partition_not_found", "table %s has the partitions 0 to %d, and not %d", table.FullName(), len(places)-1, index).WithErrno(1735)
			}
			return places[index].Tablet, nil
		}
	}
	return 0, problem.NotFound("table_not_found", "there is no table with the id %d", id).WithErrno(1146)
}

func (a *Admin) compactionViews() []sql.View {
	moment := func(name string) sql.Column {
		return sql.Column{Name: name, Type: schema.Type{Kind: schema.DateTime}}
	}
	columns := []sql.Column{
		sql.IntColumn("FROZEN_SCN"), moment("FROZEN_TIME"), sql.IntColumn("GLOBAL_BROADCAST_SCN"), sql.IntColumn("LAST_SCN"),
		moment("LAST_FINISH_TIME"), moment("START_TIME"),
		sql.TextColumn("STATUS"), sql.TextColumn("IS_ERROR"), sql.TextColumn("IS_SUSPENDED"), sql.TextColumn("INFO"),
	}
	return a.twins("OB_MAJOR_COMPACTION", columns, majorCompactionRows)
}

func majorCompactionRows(_ context.Context, state *catalog.State, tenant *catalog.Tenant) ([][]any, error) {
	r := compaction.RecordOf(state, tenant.ID)
	yes := map[bool]string{true: "YES", false: "NO"}
	moment := func(t time.Time) any {
		if t.Unix() <= 0 {
			return nil
		}
		return t.UTC().Truncate(time.Second)
	}
	return [][]any{{
		int64(r.Frozen), moment(time.Unix(0, int64(r.Frozen))), int64(r.Frozen), int64(r.Last), moment(r.FinishedAt), moment(r.StartedAt),
		strings.ToUpper(r.Phase(state)), yes[len(r.Mismatches) > 0], yes[r.Suspended], r.Fault(),
	}}, nil
}
