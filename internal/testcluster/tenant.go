package testcluster

import (
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/logstream"
	"github.com/shoaldb/shoal/internal/schema"
)

// AddTenant writes a tenant straight into the catalog, for tests below the balancer.
// It has a unit on the first node of each zone, and the given number of log streams.
func (c *Cluster) AddTenant(name string, streams int) (tenant *catalog.Tenant) {
	c.t.Helper()
	c.Update(func(tx *catalog.Tx) error {
		tenant = &catalog.Tenant{Name: name, State: catalog.TenantReady, Zones: map[string]int{}, PrimaryZone: "RANDOM", Memory: "256MiB"}
		var nodes []*catalog.Node
		for node := range catalog.Nodes.All(tx.State) {
			if tenant.Zones[node.Zone] == 0 {
				tenant.Zones[node.Zone], nodes = 1, append(nodes, node)
			}
		}
		if err := tx.AddTenant(tenant); err != nil {
			return err
		}
		for _, node := range nodes {
			catalog.Units.Put(tx, &catalog.Unit{Tenant: tenant.ID, Node: node.ID, Zone: node.Zone, Group: 1})
		}
		for i := range streams {
			ls := &catalog.LogStream{Tenant: tenant.ID, Group: 1, LeaderZone: nodes[i%len(nodes)].Zone}
			for _, node := range nodes {
				ls.Replicas = append(ls.Replicas, tx.NewReplica(node.ID))
			}
			tx.AddLogStream(ls)
		}
		return nil
	})
	for ls := range catalog.LogStreams.All(c.State(), tenant.ID) {
		c.Leader(tenant.ID, ls.ID)
	}
	return tenant
}

// AddTable writes a table of database test straight into the catalog, with its tablets dealt over the log streams.
func (c *Cluster) AddTable(tenant uint64, def *schema.Table) (table *catalog.Table) {
	c.t.Helper()
	c.Update(func(tx *catalog.Tx) error {
		table = &catalog.Table{Tenant: tenant, Database: catalog.DefaultDatabase, Layout: tx.NewLayout(def)}
		if err := Place(tx, table, table.Layout); err != nil {
			return err
		}
		return tx.PutTable(table)
	})
	return table
}

// Place deals the unplaced tablets of a layout over the tenant's log streams.
func Place(tx *catalog.Tx, table *catalog.Table, layout *catalog.Layout) error {
	streams := catalog.LogStreams.List(tx.State, table.Tenant)
	for i := range layout.Tablets {
		if layout.Tablets[i].LS == 0 {
			layout.Tablets[i].LS = streams[i%len(streams)].ID
		}
	}
	return nil
}

// Leader waits for a running node to lead a log stream.
func (c *Cluster) Leader(tenant uint64, stream uint32) (leader *Node) {
	c.t.Helper()
	Eventually(c.t, "the log stream has a leader", func() bool {
		for _, leader = range c.Nodes() {
			if m := leader.Member(); m != nil {
				if id, _ := m.Streams.Leader(&logstream.Address{Tenant: tenant, Stream: stream}); id == m.Peers.Self() {
					return true
				}
			}
		}
		return false
	})
	return leader
}
