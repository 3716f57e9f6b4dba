package admin

import (
	"context"
	"maps"
	"math"
	"regexp"
	"slices"
	"strings"

	"github.com/shoaldb/shoal/balancer"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/control"
	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/sql"
)

// balance runs a statement on placement. One that starts a job returns once that is recorded.
func (c command) balance(ctx context.Context, statement grammar.Statement) (*sql.Result, error) {
	switch s := statement.(type) {
	case *grammar.AlterTenant:
		return nil, c.scale(ctx, s.Name, func(t *catalog.Tenant) (balancer.TenantSpec, error) { return specOf(t, s.Options) })
	case *grammar.AlterResourceTenant:
		return nil, c.scale(ctx, s.Name, func(t *catalog.Tenant) (balancer.TenantSpec, error) {
			zones := map[string]int{}
			for zone := range t.Zones {
				zones[zone] = s.UnitNum
			}
			return balancer.TenantSpec{Zones: zones}, nil
		})
	case *grammar.TransferPartition:
		return nil, c.transfer(ctx, s)
	case *grammar.BalanceCall:
		return nil, c.callBalance(ctx, s)
	default:
		return c.showTableGroups(statement.(*grammar.ShowTableGroups)), nil
	}
}

func errArgument(format string, args ...any) error {
	return problem.Invalid("invalid_argument", format, args...).WithErrno(1210)
}

func (c command) scale(ctx context.Context, name string, specOf func(*catalog.Tenant) (balancer.TenantSpec, error)) error {
	if err := control.Require(ctx, control.Admin, control.Cluster); err != nil {
		return err
	}
	tenant, err := control.ReadyTenant(c.state, name)
	if err != nil {
		return err
	}
	spec, err := specOf(tenant)
	if err != nil {
		return err
	}
	o := control.JobOptions(ctx)
	o.Precondition = control.StillThere(tenant)
	_, err = c.Balancer.PutTenant(ctx, name, spec, o)
	return err
}

func specOf(tenant *catalog.Tenant, options []grammar.TenantOption) (spec balancer.TenantSpec, err error) {
	for _, o := range options {
		switch {
		case strings.TrimSpace(o.Value) == "":
			return spec, errArgument("%s cannot be empty", o.Name)
		case o.Name == "PRIMARY_ZONE":
			spec.PrimaryZone = o.Value
		default:
			if spec.Zones, err = locality(tenant, o.Value); err != nil {
				return spec, err
			}
		}
	}
	return spec, nil
}

var fullReplica = regexp.MustCompile(`^\s*(?i:F|FULL)\s*(?:\{\s*1\s*\})?\s*@\s*(\S+)\s*$`)

// locality reads 'F@z1,F@z2'. A zone keeps its number of units, and a new one gets the least of those.
func locality(tenant *catalog.Tenant, text string) (map[string]int, error) {
	zones, least := map[string]int{}, slices.Min(slices.Collect(maps.Values(tenant.Zones)))
	for replica := range strings.SplitSeq(text, ",") {
		match := fullReplica.FindStringSubmatch(replica)
		if match == nil {
			return nil, errArgument("LOCALITY cannot have %q: it lists one full replica for each zone, as in 'F@z1,F@z2'", replica)
		} else if zones[match[1]] != 0 {
			return nil, errArgument("LOCALITY names zone %q twice", match[1])
		}
		zones[match[1]] = max(tenant.Zones[match[1]], least)
	}
	return zones, nil
}

// objectID is the table's id for the rows of an unpartitioned table, and else the tablet's.
func objectID(t control.Tablet) uint64 {
	if t.Index == schema.Primary && t.Table.Layout.Def.Partitioning == nil {
		return t.Table.ID
	}
	return t.ID
}

func (c command) transfer(ctx context.Context, s *grammar.TransferPartition) error {
	tenant, err := c.tenant(ctx, control.Admin, s.Tenant)
	if err != nil {
		return err
	}
	table := catalog.Tables.Get(c.state, tenant.ID, s.TableID)
	if table == nil {
		return problem.NotFound("table_not_found", "tenant %s has no table with the id %d", tenant.Name, s.TableID).WithErrno(1146)
	} else if s.LS > math.MaxUint32 {
		return errArgument("%d is not the id of a log stream", s.LS)
	}
	for _, t := range control.TabletsOf(table) {
		if objectID(t) == s.ObjectID {
			_, err := c.Balancer.Transfer(ctx, tenant, t.ID, uint32(s.LS), control.JobOptions(ctx))
			return err
		}
	}
	return problem.NotFound("tablet_not_found", "table %s has no object %d; DBA_OB_TABLE_LOCATIONS lists them", table.FullName(), s.ObjectID).WithErrno(1210)
}

// showTableGroups has a row for each member, and one for each group that has none.
func (c command) showTableGroups(s *grammar.ShowTableGroups) *sql.Result {
	result := &sql.Result{Columns: textColumns("Tablegroup_name", "Table_name", "Database_name", "Sharding")}
	members := control.GroupMembers(c.state, c.caller.TenantID)
	for g := range catalog.TableGroups.All(c.state, c.caller.TenantID) {
		if !like(s.Like, g.Name) {
			continue
		}
		tables := members[catalog.Fold(g.Name)]
		if len(tables) == 0 {
			result.Rows = append(result.Rows, []any{g.Name, nil, nil, g.Sharding})
		}
		for _, t := range tables {
			result.Rows = append(result.Rows, []any{g.Name, t.Name(), t.Database, g.Sharding})
		}
	}
	return result
}
