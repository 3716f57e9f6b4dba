// Package testcluster runs real cluster members in one process, for tests. They talk
// over loopback sockets, and keep their files on in-memory disks that can crash.
package testcluster

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/member"
	"github.com/shoaldb/shoal/internal/problem"
)

// Options describe a cluster.
type Options struct {
	// Zones has one entry for each node: its zone. Nodes are named n1, n2 and so on.
	Zones []string
	// Setup, if set, runs on each member before it starts, also after a restart.
	// It registers kinds of jobs, duties and chores.
	Setup func(*member.Member)
	// Clock, if set, is the wall clock that timestamps follow.
	Clock func() time.Time
}

// A Cluster is a set of nodes. It stops when its test ends.
type Cluster struct {
	t       testing.TB
	options Options

	mu    sync.Mutex
	nodes []*Node
}

// A Node is a member of a Cluster, across its restarts.
type Node struct {
	Name, Zone string
	// FS holds the data directory, Dir. Change it only while the node is stopped.
	FS *vfs.MemFS

	cluster *Cluster
	running atomic.Pointer[member.Member]
	network network
	join    []string
}

// Dir is each node's data directory.
const Dir = "/data"

// Start starts a cluster, and returns when all nodes are ready and the root has its voters.
// Set SHOAL_TEST_LOG to see the nodes' logs.
func Start(t testing.TB, options Options) *Cluster {
	t.Helper()
	c := &Cluster{t: t, options: options}
	t.Cleanup(func() {
		for _, n := range c.Nodes() {
			n.Kill()
		}
	})
	for _, zone := range options.Zones {
		c.Add(zone)
	}
	if len(options.Zones) >= 3 {
		Eventually(t, "the root has its voters", func() bool {
			for _, n := range c.Nodes() {
				if len(n.Member().Catalog.Group().Status().Voters) < 3 {
					return false
				}
			}
			return true
		})
	}
	return c
}

// Add joins a new node, and returns when it is ready.
func (c *Cluster) Add(zone string) *Node {
	c.t.Helper()
	c.mu.Lock()
	n := &Node{Name: fmt.Sprint("n", len(c.nodes)+1), Zone: zone, FS: vfs.NewCrashableMem(), cluster: c}
	c.nodes = append(c.nodes, n)
	c.mu.Unlock()
	n.Start()
	n.AwaitReady()
	return n
}

// Nodes lists all nodes, running or not.
func (c *Cluster) Nodes() []*Node {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.nodes[:len(c.nodes):len(c.nodes)]
}

// Member returns the member of the first node that is running.
func (c *Cluster) Member() *member.Member {
	for _, n := range c.Nodes() {
		if m := n.Member(); m != nil {
			return m
		}
	}
	return nil
}

// RootLeader waits for a running node to lead the root.
func (c *Cluster) RootLeader() (leader *Node) {
	c.t.Helper()
	Eventually(c.t, "the root has a leader", func() bool {
		for _, leader = range c.Nodes() {
			if m := leader.Member(); m != nil && m.Catalog.Group().Status().Leading {
				return true
			}
		}
		return false
	})
	return leader
}

// State returns an up-to-date catalog.
func (c *Cluster) State() (state *catalog.State) {
	c.t.Helper()
	Eventually(c.t, "the catalog can be read", func() bool {
		var err error
		state, err = c.Member().Catalog.Sync(c.t.Context())
		return err == nil
	})
	return state
}

// Update changes the catalog.
func (c *Cluster) Update(fn func(*catalog.Tx) error) {
	c.t.Helper()
	Eventually(c.t, "the catalog can be changed", func() bool {
		err := c.Member().Catalog.Update(c.t.Context(), fn)
		if err != nil && !problem.Is(err, problem.CodeUnavailable) {
			c.t.Fatalf("change the catalog: %v", err)
		}
		return err == nil
	})
}

// Member returns the node's member, or nil while it is stopped.
func (n *Node) Member() *member.Member { return n.running.Load() }

// Start starts a stopped node on a new port. It does not wait for it to be ready,
// which takes a majority of the root.
func (n *Node) Start() {
	c := n.cluster
	c.t.Helper()
	directory, err := member.Inspect(n.FS, Dir)
	if err != nil {
		c.t.Fatal(err)
	}
	listener, err := n.network.listen(c.t.Context())
	if err != nil {
		c.t.Fatal(err)
	}
	cfg := member.Config{
		Directory: directory, Name: n.Name, Zone: n.Zone, Listener: listener, Advertise: n.Address(), Join: n.join,
		ClusterKey: "the key of a test cluster", Memory: 4 << 30, Version: "test",
		Logger: slog.New(slog.DiscardHandler), Clock: c.options.Clock, Dial: n.dial, ElectionTimeout: 500 * time.Millisecond,
	}
	if os.Getenv("SHOAL_TEST_LOG") != "" {
		cfg.Logger = slog.New(slog.NewTextHandler(os.Stderr, nil)).With("node", n.Name)
	}
	for _, other := range c.Nodes() {
		if other.Member() != nil && !directory.Joined() {
			cfg.Join = append(cfg.Join, other.Address())
		}
	}
	m, err := member.Open(c.t.Context(), cfg)
	if err != nil {
		c.t.Fatalf("open %s: %v", n.Name, err)
	}
	if c.options.Setup != nil {
		c.options.Setup(m)
	}
	m.Start()
	n.running.Store(m)
}

// AwaitReady waits until the node has reached the root.
func (n *Node) AwaitReady() {
	t, m := n.cluster.t, n.Member()
	t.Helper()
	select {
	case <-m.Ready():
	case <-m.Failed():
		t.Fatalf("%s failed: %v", n.Name, m.Err())
	case <-time.After(patience):
		t.Fatalf("%s did not get ready", n.Name)
	}
}

// Kill crashes the node as a power cut would: whatever it had not synced is lost.
func (n *Node) Kill() {
	m := n.running.Swap(nil)
	if m == nil {
		return
	}
	// The node is cut off first, so that nothing it does after the crash is seen.
	n.network.cut()
	survived := n.FS.CrashClone(vfs.CrashCloneCfg{})
	n.close(m)
	n.FS = survived
}

// Stop stops the node as planned.
func (n *Node) Stop() {
	if m := n.running.Swap(nil); m != nil {
		m.HandOver(context.Background())
		m.Leave(context.Background())
		n.close(m)
	}
}

func (n *Node) close(m *member.Member) {
	select {
	case <-m.Failed():
		if !errors.Is(m.Err(), member.ErrRemoved) {
			n.cluster.t.Errorf("%s failed: %v", n.Name, m.Err())
		}
	default:
	}
	if err := m.Close(); err != nil {
		n.cluster.t.Errorf("close %s: %v", n.Name, err)
	}
}

// patience bounds every wait. It is far above what any should take, even on a busy machine.
const patience = 90 * time.Second

// Eventually waits for a condition, and fails the test if it does not come.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}
