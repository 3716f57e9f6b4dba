package catalog

import (
	"time"

	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/rpc"
)

// A Cluster is the one record about the cluster as a whole.
type Cluster struct {
	ID         string            `json:"id"`
	CreatedAt  time.Time         `json:"created_at"`
	Parameters map[string]string `json:"parameters,omitempty"`
}

// Clusters holds the Cluster under an empty key.
var Clusters = NewKind("cluster", func(*Cluster) []any { return nil })

// Event implements Announcer.
func (c *Cluster) Event() Event { return Event{Type: "cluster", Name: c.ID} }

// A Node is a member of the cluster. Its id is never reused.
type Node struct {
	ID   rpc.NodeID `json:"id"`
	Name string     `json:"name"`
	Zone string     `json:"zone"`
	// Directory identifies the node's data directory, so that a join can be repeated.
	Directory string `json:"directory"`
	PeerAddr  string `json:"peer_addr"`
	HTTPAddr  string `json:"http_addr"`
	MySQLAddr string `json:"mysql_addr"`
	// Memory is the bytes that the node offers to units.
	Memory  int64  `json:"memory"`
	Version string `json:"version"`
	// StartedAt is when the node's process began.
	StartedAt time.Time `json:"started_at,omitzero"`
	// DownSince is when the root's leader stopped hearing from the node.
	DownSince time.Time `json:"down_since,omitzero"`
	// Draining nodes take no new units, and give up their root vote and their leaders.
	Draining bool `json:"draining,omitempty"`
	// Lost marks a node that will never return, because a new data directory has taken its name.
	Lost bool `json:"lost,omitempty"`
}

// Nodes is keyed by id.
var Nodes = NewKind("node", func(n *Node) []any { return []any{n.ID} })

// Up reports whether the root's leader hears from the node. A nil node is not up.
func (n *Node) Up() bool { return n != nil && n.DownSince.IsZero() }

// State is up, down or draining.
func (n *Node) State() string {
	switch {
	case n.Draining:
		return "draining"
	case n.Up():
		return "up"
	}
	return "down"
}

// Event implements Announcer.
func (n *Node) Event() Event { return Event{Type: "node", Name: n.Name, State: n.State()} }

// NodeNamed finds a node by name.
func (s *State) NodeNamed(name string) (*Node, error) {
	for n := range Nodes.All(s) {
		if n.Name == name {
			return n, nil
		}
	}
	return nil, problem.NotFound("node_not_found", "there is no node %q", name)
}

// NodeName names a node in a message, even after it has been removed.
func (s *State) NodeName(id rpc.NodeID) string {
	if n := Nodes.Get(s, id); n != nil {
		return n.Name
	}
	return "a removed node"
}
