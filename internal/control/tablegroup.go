package control

import (
	"context"
	"strings"

	"github.com/shoaldb/shoal/ddl"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/job"
)

// A TableGroupSpec holds the options of a table group. One that is nil keeps its value.
type TableGroupSpec struct {
	Sharding *string `json:"sharding,omitempty" example:"PARTITION" doc:"NONE, PARTITION or ADAPTIVE, which is the default."`
	Weight   *int64  `json:"weight,omitempty" doc:"The balance weight of a NONE group; 0 for none."`
}

// PutTableGroup creates a table group or changes its options. No tablet moves until the
// tenant is next balanced. The precondition may be nil.
func (c *Control) PutTableGroup(ctx context.Context, tenant *catalog.Tenant, name string, spec TableGroupSpec, precondition func(*catalog.State) error) error {
	return c.updateIn(ctx, tenant, precondition, func(tx *catalog.Tx) error {
		group := catalog.TableGroup{Tenant: tenant.ID, Name: name, Sharding: catalog.ShardingAdaptive}
		if old, err := tx.TableGroupNamed(tenant.ID, name); err == nil {
			group = *old
		}
		if spec.Sharding != nil {
			group.Sharding = *spec.Sharding
		}
		if spec.Weight != nil {
			if group.Weight = *spec.Weight; group.Weight != 0 && !strings.EqualFold(group.Sharding, catalog.ShardingNone) {
				return errWeight("only a NONE table group takes a weight, and %s is %s; weigh its tables instead", group.Name, group.Sharding)
			}
		}
		if err := checkWeight(group.Weight, 0); err != nil {
			return err
		}
		return ddl.PutTableGroup(tx, group)
	})
}

// DropTableGroup drops a table group that nothing uses.
func (c *Control) DropTableGroup(ctx context.Context, tenant *catalog.Tenant, name string, o job.Options) error {
	_, err := c.Change(ctx, tenant, ddl.Spec{SQL: "DROP TABLEGROUP " + grammar.QuoteName(name)}, o)
	return err
}

// GroupMembers lists a tenant's tables by the folded name of their table group, oldest first.
func GroupMembers(state *catalog.State, tenant uint64) map[string][]*catalog.Table {
	members := map[string][]*catalog.Table{}
	for table := range catalog.Tables.All(state, tenant) {
		group := catalog.Fold(table.Layout.Def.Options.TableGroup)
		members[group] = append(members[group], table)
	}
	return members
}

// updateIn changes the catalog if a tenant still exists and the precondition, if any, holds.
func (c *Control) updateIn(ctx context.Context, tenant *catalog.Tenant, precondition func(*catalog.State) error, fn func(*catalog.Tx) error) error {
	return c.Catalog.Update(ctx, func(tx *catalog.Tx) error {
		if err := StillThere(tenant)(tx.State); err != nil {
			return err
		}
		if precondition != nil {
			if err := precondition(tx.State); err != nil {
				return err
			}
		}
		return fn(tx)
	})
}
