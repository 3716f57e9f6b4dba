package control

import (
	"context"
	"maps"
	"slices"

	"github.com/shoaldb/shoal/internal/catalog"
)

// SetParameters changes parameters of some tenants, or of the cluster if there are
// none. An empty value goes back to the cluster's, or to the default. The precondition may be nil.
func (c *Control) SetParameters(ctx context.Context, tenants []string, values map[string]string, precondition func(*catalog.State) error) error {
	for _, name := range slices.Sorted(maps.Keys(values)) {
		value := values[name]
		if i := slices.IndexFunc(catalog.Parameters, func(p *catalog.Parameter) bool { return p.Name == name }); i >= 0 && value == "" {
			value = catalog.Parameters[i].Default
		}
		if err := catalog.CheckParameter(name, value, len(tenants) > 0); err != nil {
			return err
		}
	}
	merge := func(set *map[string]string) {
		if *set == nil {
			*set = map[string]string{}
		}
		maps.Copy(*set, values)
		maps.DeleteFunc(*set, func(_, value string) bool { return value == "" })
	}
	return c.Catalog.Update(ctx, func(tx *catalog.Tx) error {
		if precondition != nil {
			if err := precondition(tx.State); err != nil {
				return err
			}
		}
		if len(tenants) == 0 {
			catalog.Clusters.Edit(tx, func(c *catalog.Cluster) { merge(&c.Parameters) })
		}
		for _, name := range tenants {
			tenant, err := ReadyTenant(tx.State, name)
			if err != nil {
				return err
			}
			catalog.Tenants.Edit(tx, func(t *catalog.Tenant) { merge(&t.Parameters) }, tenant.ID)
		}
		return nil
	})
}
