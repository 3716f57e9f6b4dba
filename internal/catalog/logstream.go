package catalog

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/shoaldb/shoal/internal/multiraft"
	"github.com/shoaldb/shoal/internal/rpc"
)

// A Unit is a tenant's share of a node. The node keeps a store for it while the
// record exists or a replica is still there.
type Unit struct {
	Tenant uint64     `json:"tenant"`
	Node   rpc.NodeID `json:"node"`
	Zone   string     `json:"zone"`
	// Group counts the zone's units from 1. Equal numbers in zones of equal size form a unit group.
	Group int `json:"group"`
	// Leaving marks a unit whose replicas are being moved away.
	Leaving bool `json:"leaving,omitempty"`
}

// Units is keyed by tenant and node.
var Units = NewTenantKind("unit", func(u *Unit) []any { return []any{u.Tenant, u.Node} })

// BroadcastStream is the id of a tenant's broadcast stream, which stays once it has been created.
const BroadcastStream uint32 = 1000

// A LogStream is the wanted state of one Raft group. Each node runs the replicas
// that name it and erases those that do not, and the group's leader brings its
// membership in line. So to move a replica: add the new one and mark the old one
// Leaving, wait until the group's members are as wanted, then delete the old one.
type LogStream struct {
	Tenant uint64 `json:"tenant"`
	ID     uint32 `json:"id"`
	// Broadcast streams hold the replicated tables, and have a replica on every unit.
	Broadcast bool `json:"broadcast,omitempty"`
	// Group is the LS group: the streams that share their units.
	Group int `json:"group"`
	// LeaderZone is where the leader belongs.
	LeaderZone string    `json:"leader_zone"`
	Replicas   []Replica `json:"replicas"`
	// Founders were the voters when the group was created.
	Founders []multiraft.ReplicaID `json:"founders"`
	// Draining streams take no new tablets, and go once they are empty.
	Draining bool `json:"draining,omitempty"`
}

// A Replica is a member of a log stream.
type Replica struct {
	ID      multiraft.ReplicaID `json:"id"`
	Learner bool                `json:"learner,omitempty"`
	// Leaving replicas keep running, but are taken out of the group.
	Leaving bool `json:"leaving,omitempty"`
}

// Node is the node that holds the replica.
func (r Replica) Node() rpc.NodeID { return multiraft.NodeOf(r.ID) }

// LogStreams is keyed by tenant and id.
var LogStreams = NewTenantKind("log_stream", func(ls *LogStream) []any { return []any{ls.Tenant, ls.ID} })

// Event implements Announcer.
func (ls *LogStream) Event() Event {
	return Event{Type: "log_stream", Tenant: ls.Tenant, Name: strconv.Itoa(int(ls.ID))}
}

// On returns the stream's replica on a node.
func (ls *LogStream) On(node rpc.NodeID) (Replica, bool) {
	for _, r := range ls.Replicas {
		if r.Node() == node {
			return r, true
		}
	}
	return Replica{}, false
}

// Members returns the membership that the group should have.
func (ls *LogStream) Members() (voters, learners []multiraft.ReplicaID) {
	for _, r := range ls.Replicas {
		switch {
		case r.Leaving:
		case r.Learner:
			learners = append(learners, r.ID)
		default:
			voters = append(voters, r.ID)
		}
	}
	return voters, learners
}

// NewReplica returns a replica with an id that no other replica has had, so that a
// node which gets a log stream back never passes for its former self.
func (tx *Tx) NewReplica(node rpc.NodeID) Replica {
	return Replica{ID: multiraft.Replica(node, uint32(tx.Allocate("replica", 1, 1)))}
}

func streamCounter(tenant uint64) string { return fmt.Sprint("log_stream.", tenant) }

// AddLogStream gives a log stream its id and stores it, with its voters as founders.
// User streams count from 1001.
func (tx *Tx) AddLogStream(ls *LogStream) {
	ls.ID = BroadcastStream
	if !ls.Broadcast {
		ls.ID = uint32(tx.Allocate(streamCounter(ls.Tenant), 1001, 1))
	}
	ls.Founders, _ = ls.Members()
	LogStreams.Put(tx, ls)
}

// A Detour keeps a tenant's leaders out of a zone, while that zone compacts.
type Detour struct {
	Tenant uint64 `json:"tenant"`
	Zone   string `json:"zone"`
}

// Detours is keyed by tenant.
var Detours = NewTenantKind("detour", func(d *Detour) []any { return []any{d.Tenant} })

// Leaders returns the nodes that may lead a log stream, best first: the one in its
// leader zone, then by the tenant's tiers. Streams that have lost their leader zone
// spread over the next tier. Nodes that are down are left out.
func (s *State) Leaders(ls *LogStream) []rpc.NodeID {
	tenant := Tenants.Get(s, ls.Tenant)
	if tenant == nil {
		return nil
	}
	zones := []string{ls.LeaderZone}
	for _, tier := range tenant.Tiers() {
		tier = slices.DeleteFunc(tier, func(zone string) bool { return zone == ls.LeaderZone })
		for i := range tier {
			zones = append(zones, tier[(i+int(ls.ID))%len(tier)])
		}
	}
	detour := Detours.Get(s, ls.Tenant)
	rank := func(id rpc.NodeID) int {
		node := Nodes.Get(s, id)
		place := slices.Index(zones, node.Zone)
		if place < 0 || node.Draining || detour != nil && detour.Zone == node.Zone {
			return len(zones)
		}
		return place
	}
	var nodes []rpc.NodeID
	for _, r := range ls.Replicas {
		if !r.Learner && !r.Leaving && Nodes.Get(s, r.Node()).Up() {
			nodes = append(nodes, r.Node())
		}
	}
	slices.SortStableFunc(nodes, func(a, b rpc.NodeID) int { return rank(a) - rank(b) })
	return nodes
}
