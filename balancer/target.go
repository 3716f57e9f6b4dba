package balancer

import (
	"cmp"
	"slices"
	"time"

	"github.com/shoaldb/shoal/balancer/plan"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/problem"
)

// A target is the shape that a job gives a tenant. Its field tags are a stored format.
type target struct {
	Tenant  *catalog.Tenant `json:"tenant"`
	Units   []plan.Unit     `json:"units"`
	Streams []plan.Stream   `json:"streams"`
	// Broadcast asks for the broadcast stream.
	Broadcast bool `json:"broadcast,omitempty"`
}

// An unspread marks a tenant that has gained or lost log streams, until a job has spread its tablets over them.
type unspread struct {
	Tenant uint64 `json:"tenant"`
}

var unspreadTenants = catalog.NewTenantKind("unspread_tenant", func(u *unspread) []any { return []any{u.Tenant} })

func conditionOf(state *catalog.State, n *catalog.Node) plan.Condition {
	switch {
	case n.Draining:
		return plan.Draining
	case n.Lost || !n.Up() && time.Since(n.DownSince) > catalog.PermanentOfflineTime.Of(state, 0):
		return plan.Gone
	case !n.Up():
		return plan.Down
	}
	return plan.Up
}

// nodesFor describes the nodes as they are without a tenant's own units.
func nodesFor(state *catalog.State, tenant uint64) (nodes []plan.Node) {
	used, leaving := map[uint64]int64{}, map[uint64]int64{}
	for u := range catalog.Units.All(state) {
		if u.Tenant == tenant {
			continue
		}
		memory := catalog.Tenants.Get(state, u.Tenant).MemoryBytes()
		if used[u.Node] += memory; u.Leaving {
			leaving[u.Node] += memory
		}
	}
	for n := range catalog.Nodes.All(state) {
		nodes = append(nodes, plan.Node{
			ID: n.ID, Name: n.Name, Zone: n.Zone, Condition: conditionOf(state, n), Memory: n.Memory, Used: used[n.ID], Leaving: leaving[n.ID],
		})
	}
	return nodes
}

// unitsOf lists, by zone and group, a tenant's units that stay and those that leave.
func unitsOf(state *catalog.State, tenant uint64) (staying, leaving []plan.Unit) {
	units := catalog.Units.List(state, tenant)
	slices.SortFunc(units, func(a, b *catalog.Unit) int { return cmp.Or(cmp.Compare(a.Zone, b.Zone), a.Group-b.Group) })
	for _, u := range units {
		if unit := (plan.Unit{Node: u.Node, Zone: u.Zone, Group: u.Group}); u.Leaving {
			leaving = append(leaving, unit)
		} else {
			staying = append(staying, unit)
		}
	}
	return staying, leaving
}

// grown reports whether a tenant's units are to have more memory than they do.
func grown(state *catalog.State, wanted *catalog.Tenant) bool {
	old := catalog.Tenants.Get(state, wanted.ID)
	return old != nil && wanted.MemoryBytes() > old.MemoryBytes()
}

func planUnits(state *catalog.State, wanted *catalog.Tenant, even bool) ([]plan.Unit, error) {
	return plan.Units(nodesFor(state, wanted.ID), slices.Concat(unitsOf(state, wanted.ID)), plan.Demand{
		Tenant: wanted.Name, Zones: wanted.Zones, Memory: wanted.MemoryBytes(), Grown: grown(state, wanted), Even: even,
	})
}

// planTarget works out the units and log streams for a tenant's wanted record.
func planTarget(state *catalog.State, wanted *catalog.Tenant, even bool) (t *target, strategy string, err error) {
	t = &target{Tenant: wanted}
	if t.Units, err = planUnits(state, wanted, even); err != nil {
		return nil, "", err
	}
	tablets := map[uint32]int{}
	for table := range catalog.Tables.All(state, wanted.ID) {
		for _, tablet := range table.Layout.Tablets {
			tablets[tablet.LS]++
		}
	}
	var present []plan.Stream
	for ls := range catalog.LogStreams.All(state, wanted.ID) {
		if !ls.Broadcast {
			s := plan.Stream{ID: ls.ID, Group: ls.Group, LeaderZone: ls.LeaderZone, Tablets: tablets[ls.ID]}
			for _, r := range ls.Replicas {
				s.Nodes = append(s.Nodes, r.Node())
			}
			present = append(present, s)
		}
	}
	t.Streams, strategy = plan.Streams(present, t.Units, wanted.Tiers()[0])
	return t, strategy, nil
}

// fits reports whether the nodes can still give what the target adds.
func (t *target) fits(state *catalog.State) bool {
	nodes := nodesFor(state, t.Tenant.ID)
	return !slices.ContainsFunc(t.Units, func(u plan.Unit) bool {
		i := slices.IndexFunc(nodes, func(n plan.Node) bool { return n.ID == u.Node })
		if i < 0 || nodes[i].Condition == plan.Draining {
			return true
		} else if catalog.Units.Get(state, t.Tenant.ID, u.Node) == nil {
			return nodes[i].Condition != plan.Up || !nodes[i].Fits(t.Tenant.MemoryBytes())
		}
		return grown(state, t.Tenant) && !nodes[i].Fits(t.Tenant.MemoryBytes())
	})
}

// record writes the target into the catalog, and gives ids to the tenant and the log
// streams that lack one. It moves no replica and removes nothing.
func (t *target) record(tx *catalog.Tx) error {
	created := t.Tenant.ID == 0
	if !created {
		catalog.Tenants.Put(tx, t.Tenant)
	} else if err := tx.AddTenant(t.Tenant); err != nil {
		return err
	}
	tenant, reshaped := t.Tenant.ID, false
	recordUnits(tx, tenant, t.Units)
	for _, ls := range catalog.LogStreams.List(tx.State, tenant) {
		ls = catalog.Copy(ls)
		i := slices.IndexFunc(t.Streams, func(s plan.Stream) bool { return s.ID == ls.ID })
		reshaped = reshaped || !ls.Broadcast && ls.Draining != (i < 0)
		if ls.Draining = !ls.Broadcast && i < 0; i >= 0 {
			ls.Group, ls.LeaderZone = t.Streams[i].Group, t.Streams[i].LeaderZone
		} else if primary := t.Tenant.Tiers()[0]; ls.Broadcast && !slices.Contains(primary, ls.LeaderZone) {
			ls.LeaderZone = primary[0]
		}
		catalog.LogStreams.Put(tx, ls)
	}
	for i, s := range t.Streams {
		if catalog.LogStreams.Get(tx.State, tenant, s.ID) != nil {
			continue
		}
		ls := &catalog.LogStream{Tenant: tenant, Group: s.Group, LeaderZone: s.LeaderZone}
		found(tx, ls, t.Units)
		if s.ID != 0 && s.ID != ls.ID {
			return problem.Conflict("plan_stale", "the tenant's log streams have changed since this job was planned; plan it again")
		}
		t.Streams[i].ID, reshaped = ls.ID, true
	}
	if t.Broadcast {
		addBroadcast(tx, tenant)
	}
	if reshaped && !created {
		unspreadTenants.Put(tx, &unspread{tenant})
	}
	return nil
}

func recordUnits(tx *catalog.Tx, tenant uint64, units []plan.Unit) {
	for _, u := range catalog.Units.List(tx.State, tenant) {
		if !slices.ContainsFunc(units, func(stays plan.Unit) bool { return stays.Node == u.Node }) {
			catalog.Units.Edit(tx, func(u *catalog.Unit) { u.Leaving = true }, tenant, u.Node)
		}
	}
	for _, u := range units {
		catalog.Units.Put(tx, &catalog.Unit{Tenant: tenant, Node: u.Node, Zone: u.Zone, Group: u.Group})
	}
}

// found creates a log stream on its units.
func found(tx *catalog.Tx, ls *catalog.LogStream, units []plan.Unit) {
	for _, seat := range seatsOf(ls, units) {
		r := tx.NewReplica(seat.node)
		r.Learner = seat.learner
		ls.Replicas = append(ls.Replicas, r)
	}
	tx.AddLogStream(ls)
}

func addBroadcast(tx *catalog.Tx, tenant uint64) {
	if catalog.LogStreams.Get(tx.State, tenant, catalog.BroadcastStream) == nil {
		units, _ := unitsOf(tx.State, tenant)
		found(tx, &catalog.LogStream{Tenant: tenant, Broadcast: true, LeaderZone: catalog.Tenants.Get(tx.State, tenant).Tiers()[0][0]}, units)
	}
}

// A seat is a place for a replica.
type seat struct {
	node    uint64
	learner bool
}

// seatsOf returns where a log stream's replicas belong. The broadcast stream votes on
// the first unit of each zone, and learns on all others.
func seatsOf(ls *catalog.LogStream, units []plan.Unit) (seats []seat) {
	voters := plan.NodesOf(max(ls.Group, 1), units)
	for _, u := range units {
		if votes := slices.Contains(voters, u.Node); votes || ls.Broadcast {
			seats = append(seats, seat{u.Node, !votes})
		}
	}
	return seats
}
