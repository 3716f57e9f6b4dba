package balancer

import (
	"cmp"
	"slices"

	"github.com/shoaldb/shoal/balancer/plan"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/store"
)

// Place gives a log stream to each tablet of a table's layout that has none. A tenant's
// first replicated table creates its broadcast stream. Place is a ddl.Placer.
func Place(tx *catalog.Tx, table *catalog.Table, layout *catalog.Layout) error {
	tables := slices.DeleteFunc(catalog.Tables.List(tx.State, table.Tenant), func(t *catalog.Table) bool { return t.ID == table.ID })
	tables = append(tables, &catalog.Table{Database: table.Database, Layout: layout})
	l := layoutOf(tx.State, table.Tenant, tables, nil)
	if len(l.Streams) == 0 {
		return problem.Unavailable("the tenant has no log stream that takes tablets")
	}
	if layout.Def.Options.Duplicated {
		addBroadcast(tx, table.Tenant)
	}
	to := map[uint64]uint32{}
	for _, move := range plan.Place(l) {
		to[move.Tablet.ID] = move.To
	}
	for i, t := range layout.Tablets {
		layout.Tablets[i].LS = cmp.Or(t.LS, to[t.ID])
	}
	return nil
}

// layoutOf describes tables to the planner. Sizes may be nil.
func layoutOf(state *catalog.State, tenant uint64, tables []*catalog.Table, sizes map[uint64]store.Size) *plan.Layout {
	l := &plan.Layout{}
	for ls := range catalog.LogStreams.All(state, tenant) {
		if !ls.Broadcast && !ls.Draining {
			l.Streams = append(l.Streams, ls.ID)
		}
	}
	groups := map[string]*plan.Group{}
	for g := range catalog.TableGroups.All(state, tenant) {
		groups[catalog.Fold(g.Name)] = &plan.Group{Name: g.Name, Sharding: g.Sharding, Weight: g.Weight}
	}
	for _, t := range tables {
		options := t.Layout.Def.Options
		l.Tables = append(l.Tables, plan.Table{
			Database: t.Database, Name: t.Name(), Group: groups[catalog.Fold(options.TableGroup)],
			Replicated: options.Duplicated, Tablets: tabletsOf(t, sizes),
		})
	}
	return l
}

func tabletsOf(table *catalog.Table, sizes map[uint64]store.Size) []plan.Tablet {
	def, stored := table.Layout.Def, table.Layout.Tablets
	tablets := make([]plan.Tablet, 0, len(stored))
	for len(tablets) < len(stored) {
		index := stored[len(tablets)].Index
		partitioning := def.PartitioningOf(index)
		for _, leaf := range partitioning.Leaves() {
			s := stored[len(tablets)]
			t := plan.Tablet{
				ID: s.ID, Name: cmp.Or(leaf.Subpartition, leaf.Partition), Levels: levels(partitioning),
				First: leaf.First, Second: leaf.Second, Stream: s.LS, Bytes: sizes[s.ID].Bytes,
			}
			if index != schema.Primary {
				t.Index = def.Index(index).Name
			} else if t.Levels < 2 {
				t.Weight = cmp.Or(table.PartitionWeights[leaf.ID], table.Weight)
			}
			tablets = append(tablets, t)
		}
	}
	return tablets
}

func levels(p *schema.Partitioning) int {
	switch {
	case p == nil:
		return 0
	case p.SubBy == nil:
		return 1
	}
	return 2
}
