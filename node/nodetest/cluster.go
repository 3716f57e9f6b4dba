// Package nodetest runs whole nodes in one process, on loopback and in-memory disks,
// and calls them over HTTP. It is for Shoal's own tests.
package nodetest

import (
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/shoaldb/shoal/node"
)

// The secrets of a test cluster.
const (
	Token      = "the-admin-token"
	ClusterKey = "the-cluster-key"
)

// A Cluster is a set of nodes, which stop when the test ends. Its Client calls the first.
type Cluster struct {
	Client
	Nodes []*Node
}

// A Node is a node across its restarts. Its Client follows its address.
type Node struct {
	Client
	// Node is nil while it is stopped.
	*node.Node
	Config node.Config

	cluster *Cluster
}

// Start starts one node for each zone given, named n1, n2 and so on. Set SHOAL_TEST_LOG to see their logs.
func Start(t testing.TB, zones ...string) *Cluster {
	t.Helper()
	c := &Cluster{Client: Client{T: t, Token: Token}}
	t.Cleanup(func() {
		for _, n := range c.Nodes {
			n.Kill()
		}
	})
	for _, zone := range zones {
		c.Add(zone)
	}
	return c
}

// Add joins a node, and returns when it is ready. options may change its settings.
func (c *Cluster) Add(zone string, options ...func(*node.Config)) *Node {
	c.T.Helper()
	const anyPort = "127.0.0.1:0"
	n := &Node{cluster: c, Config: node.Config{
		Dir: "/data", FS: vfs.NewMem(), Name: fmt.Sprint("n", len(c.Nodes)+1), Zone: zone, HTTP: anyPort, MySQL: anyPort, Peer: anyPort,
		Memory: "4GiB", Token: Token, ClusterKey: ClusterKey, ElectionTimeout: 500 * time.Millisecond,
	}}
	if os.Getenv("SHOAL_TEST_LOG") != "" {
		n.Config.Logger = slog.New(slog.NewTextHandler(os.Stderr, nil)).With("node", n.Config.Name)
	}
	for _, option := range options {
		option(&n.Config)
	}
	c.Nodes = append(c.Nodes, n)
	n.Start()
	if err := n.AwaitReady(c.T.Context()); err != nil {
		c.T.Fatal(err)
	}
	return n
}

// Tenant creates a tenant with the default shape, and runs a script in it, if one is given.
func (c *Cluster) Tenant(name, script string) {
	c.T.Helper()
	c.Job(http.MethodPut, "/v1/tenants/"+name, `{"memory": "128MiB"}`)
	if script != "" {
		c.SQL(name, script)
	}
}

// Start starts a stopped node on new ports. It does not wait for it to be ready.
func (n *Node) Start() {
	c := n.cluster
	c.T.Helper()
	cfg := n.Config
	for _, other := range c.Nodes {
		if other.Node != nil {
			cfg.Join = append(cfg.Join, other.PeerAddr)
		}
	}
	started, err := node.Start(c.T.Context(), cfg)
	if err != nil {
		c.T.Fatal(err)
	}
	n.Node, n.Client = started, Client{c.T, started.URL, Token}
	for _, other := range c.Nodes {
		if other.Node != nil {
			started.Member().Peers.SetAddress(other.Member().Peers.Self(), other.PeerAddr)
		}
	}
	if n == c.Nodes[0] {
		c.Client = n.Client
	}
}

// Kill stops the node at once, as its peers would see a crash.
func (n *Node) Kill() { n.end((*node.Node).Close) }

// Stop stops the node as planned.
func (n *Node) Stop() { n.end((*node.Node).Stop) }

func (n *Node) end(how func(*node.Node) error) {
	if running := n.Node; running != nil {
		n.Node = nil
		if err := how(running); err != nil {
			n.cluster.T.Errorf("stop %s: %v", n.Config.Name, err)
		}
	}
}
