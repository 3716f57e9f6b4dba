package control

import (
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
)

// MaxWeight keeps the sum of all a tenant's weights far from overflow.
const MaxWeight = 1_000_000_000

// Weights are the balance weights of one table.
type Weights struct {
	Weight     int64            `json:"weight" required:"false" example:"1" doc:"The weight of each partition that has none of its own; 0 for none."`
	Partitions map[string]int64 `json:"partitions" required:"false" doc:"The weights of single partitions, by name."`
}

func errWeight(format string, args ...any) error {
	return problem.Invalid("invalid_weight", format, args...).WithErrno(1210)
}

func checkWeight(weight, least int64) error {
	if weight < least || weight > MaxWeight {
		return errWeight("%d is no balance weight: use a whole number from 1 to %d", weight, MaxWeight)
	}
	return nil
}

// StillThere returns a precondition that fails once a tenant has been deleted.
func StillThere(tenant *catalog.Tenant) func(*catalog.State) error {
	return func(state *catalog.State) error {
		if catalog.Tenants.Get(state, tenant.ID) == nil {
			return problem.NotFound("tenant_not_found", "tenant %q has been deleted", tenant.Name)
		}
		return nil
	}
}

// WeightsOf returns a table's weights.
func WeightsOf(table *catalog.Table) Weights {
	w := Weights{Weight: table.Weight, Partitions: map[string]int64{}}
	for _, leaf := range table.Layout.Def.Partitioning.Leaves() {
		if weight, ok := table.PartitionWeights[leaf.ID]; ok {
			w.Partitions[leaf.Partition] = weight
		}
	}
	return w
}

// PutWeights replaces all of a table's weights. The precondition may be nil.
func (c *Control) PutWeights(ctx context.Context, tenant *catalog.Tenant, database, name string, w Weights, precondition func(*catalog.State) error) error {
	return c.weigh(ctx, tenant, database, name, precondition, func(table *catalog.Table) error {
		clear(table.PartitionWeights)
		for _, partition := range slices.Sorted(maps.Keys(w.Partitions)) {
			if err := checkWeight(w.Partitions[partition], 1); err != nil {
				return err
			} else if err := setWeight(table, partition, w.Partitions[partition]); err != nil {
				return err
			}
		}
		if len(table.PartitionWeights) < len(w.Partitions) {
			return errWeight("a partition is named twice; case does not tell names apart")
		}
		table.Weight = w.Weight
		return checkWeight(w.Weight, 0)
	})
}

// SetWeight sets the weight of a partition or, if that is nil, of its table. Zero clears it.
func (c *Control) SetWeight(ctx context.Context, tenant *catalog.Tenant, database, name string, partition *string, weight int64) error {
	if err := checkWeight(weight, 0); err != nil {
		return err
	}
	return c.weigh(ctx, tenant, database, name, nil, func(table *catalog.Table) error {
		if partition != nil {
			return setWeight(table, *partition, weight)
		}
		table.Weight = weight
		return nil
	})
}

func setWeight(table *catalog.Table, partition string, weight int64) error {
	for _, leaf := range table.Layout.Def.Partitioning.Leaves() {
		if partition != "" && strings.EqualFold(leaf.Partition, partition) {
			if table.PartitionWeights[leaf.ID] = weight; weight == 0 {
				delete(table.PartitionWeights, leaf.ID)
			}
			return nil
		}
	}
	return problem.Invalid("partition_not_found", "table %s has no partition %q", table.FullName(), partition).WithErrno(1735)
}

func (c *Control) weigh(ctx context.Context, tenant *catalog.Tenant, database, name string, precondition func(*catalog.State) error,
	edit func(*catalog.Table) error,
) error {
	return c.updateIn(ctx, tenant, precondition, func(tx *catalog.Tx) error {
		old, err := tx.TableNamed(tenant.ID, database, name)
		if err != nil {
			return err
		}
		table := catalog.Copy(old)
		if table.PartitionWeights == nil {
			table.PartitionWeights = map[schema.PartitionID]int64{}
		}
		if err := edit(table); err != nil || table.Weight == old.Weight && maps.Equal(table.PartitionWeights, old.PartitionWeights) {
			return err
		}
		switch def := table.Layout.Def; {
		case table.Weight == 0 && len(table.PartitionWeights) == 0:
		case def.Partitioning != nil && def.Partitioning.SubBy != nil:
			return errWeight("table %s has subpartitions, and such a table takes no balance weight", table.FullName())
		case def.Options.Duplicated:
			return errWeight("table %s is replicated to every unit, so a balance weight would have no effect", table.FullName())
		}
		return tx.PutTable(table)
	})
}
