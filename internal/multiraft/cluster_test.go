package multiraft

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"log/slog"
	"net"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"go.uber.org/goleak"

	"github.com/shoaldb/shoal/internal/rpc"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const testTimeout = 300 * time.Millisecond

// A list is a state machine that remembers what it was given. It is durable
// only when told to save.
type list struct {
	files     layout
	path      string
	onRestore func() error

	mu       sync.Mutex
	state    listState
	durable  uint64
	restores int
	flushes  int
}

type listState struct {
	Applied uint64
	Items   []string
}

func readFile(fs vfs.FS, path string) ([]byte, error) {
	file, err := fs.Open(path)
	if err != nil {
		return nil, err
	}
	content, err := io.ReadAll(file)
	return content, errors.Join(err, file.Close())
}

func describe(data string, attachment []byte) string {
	return fmt.Sprintf("%s+%d:%x", data, len(attachment), crc32.ChecksumIEEE(attachment))
}

func (m *list) Apply(entries []Entry) ([]any, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	results := make([]any, len(entries))
	for i, e := range entries {
		if e.Index != max(m.state.Applied, foundingIndex)+1 {
			return nil, fmt.Errorf("entry %d follows %d", e.Index, m.state.Applied)
		}
		m.state.Applied = e.Index
		item := string(e.Data)
		if e.File != "" {
			attachment, err := readFile(m.files, e.File)
			if err != nil {
				return nil, err
			}
			item = describe(item, attachment)
		}
		if e.Data != nil {
			m.state.Items, results[i] = append(m.state.Items, item), item
		}
	}
	return results, nil
}

func (m *list) view() (state listState, restores, flushes int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return listState{m.state.Applied, slices.Clip(m.state.Items)}, m.restores, m.flushes
}

func (m *list) items() []string {
	state, _, _ := m.view()
	return state.Items
}

func (m *list) Applied() uint64 { return m.Durable() }

func (m *list) Durable() uint64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.durable
}

func (m *list) Flush() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.flushes++
}

func (m *list) save() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	err := m.files.writeFile(m.path+".new", func(w io.Writer) error { return json.NewEncoder(w).Encode(m.state) })
	if err = errors.Join(err, m.files.Rename(m.path+".new", m.path), m.files.syncDir("/")); err == nil {
		m.durable = m.state.Applied
	}
	return err
}

type listSnapshot struct {
	files layout
	state listState
}

func (m *list) Snapshot() (Snapshot, error) {
	state, _, _ := m.view()
	return listSnapshot{m.files, state}, nil
}

func (listSnapshot) Close() {}

func (s listSnapshot) Write(_ context.Context, dir string) ([]string, error) {
	paths := []string{s.files.PathJoin(dir, "state"), s.files.PathJoin(dir, "empty")}
	return paths, errors.Join(
		s.files.writeFile(paths[0], func(w io.Writer) error { return json.NewEncoder(w).Encode(s.state) }),
		s.files.writeFile(paths[1], func(io.Writer) error { return nil }))
}

func (m *list) Restore(index uint64, files []string) error {
	if m.onRestore != nil {
		if err := m.onRestore(); err != nil {
			return err
		}
	}
	var state listState
	content, err := readFile(m.files, files[0])
	if err = errors.Join(err, json.Unmarshal(content, &state)); err != nil || state.Applied != index || len(files) != 2 {
		return errors.Join(err, fmt.Errorf("the snapshot %v at %d holds %d", files, index, state.Applied))
	}
	m.mu.Lock()
	m.state = state
	m.restores++
	m.mu.Unlock()
	return m.save()
}

// A cluster is nodes on loopback sockets and in-memory disks; benchmarks use real ones.
type cluster struct {
	tb      testing.TB
	timeout time.Duration
	nodes   map[rpc.NodeID]*node

	mu       sync.Mutex
	owners   map[string]rpc.NodeID
	isolated map[rpc.NodeID]bool
	// deaf can call others, but not be called.
	deaf rpc.NodeID
}

type node struct {
	c         *cluster
	id        rpc.NodeID
	addr      string
	disk      *vfs.MemFS
	failSyncs atomic.Bool
	syncs     atomic.Int64
	fatal     chan error
	onRestore func() error
	peers     *rpc.Peers
	host      *Host // nil while down
	groups    map[GroupID]*Group
	lists     map[GroupID]*list
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func eventually(tb testing.TB, what string, done func() bool) {
	tb.Helper()
	for deadline := time.Now().Add(30 * time.Second); !done(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			tb.Fatalf("gave up waiting until %s", what)
		}
	}
}

func replicas(nodes ...rpc.NodeID) (ids []ReplicaID) {
	for _, id := range nodes {
		ids = append(ids, Replica(id, 1))
	}
	return ids
}

func newCluster(tb testing.TB, size int, timeout time.Duration) *cluster {
	c := &cluster{tb: tb, timeout: timeout, nodes: map[rpc.NodeID]*node{}, owners: map[string]rpc.NodeID{}, isolated: map[rpc.NodeID]bool{}}
	tb.Cleanup(func() {
		for _, n := range c.nodes {
			n.stop()
		}
	})
	for i := range rpc.NodeID(size) {
		c.nodes[i+1] = &node{c: c, id: i + 1, disk: vfs.NewCrashableMem()}
		c.nodes[i+1].boot()
	}
	return c
}

// found starts a cluster in which group 1 runs on the given nodes.
func found(t *testing.T, size int, founders ...rpc.NodeID) *cluster {
	t.Parallel()
	c := newCluster(t, size, testTimeout)
	c.found(1, founders...)
	return c
}

func (c *cluster) found(group GroupID, founders ...rpc.NodeID) {
	for i, id := range slices.Backward(founders) {
		check(c.tb, c.nodes[id].start(GroupConfig{ID: group, Replica: Replica(id, 1), Founders: replicas(founders...), Campaign: i == 0}))
	}
}

func (c *cluster) isolate(id rpc.NodeID, isolated bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.isolated[id] = isolated
}

// A cable breaks when either of its ends is isolated.
type cable struct {
	net.Conn
	cut func() bool
}

func (c cable) Write(b []byte) (int, error) {
	if c.cut() {
		return 0, errors.Join(net.ErrClosed, c.Close())
	}
	return c.Conn.Write(b)
}

func (n *node) dial(ctx context.Context, addr string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
	return cable{conn, func() bool {
		n.c.mu.Lock()
		defer n.c.mu.Unlock()
		return n.c.isolated[n.id] || n.c.isolated[n.c.owners[addr]] || n.c.deaf != 0 && n.c.deaf == n.c.owners[addr]
	}}, err
}

// boot opens the node at a new address, and starts its stored groups.
func (n *node) boot() {
	n.open()
	for id, replica := range n.host.Stored() {
		check(n.c.tb, n.start(GroupConfig{ID: id, Replica: replica}))
	}
}

func (n *node) open() {
	listener := must(new(net.ListenConfig).Listen(n.c.tb.Context(), "tcp", "127.0.0.1:0"))
	n.addr = listener.Addr().String()
	n.c.mu.Lock()
	n.c.owners[n.addr] = n.id
	n.c.mu.Unlock()
	n.peers = must(rpc.New(rpc.Config{Key: n.c.tb.Name(), Listener: listener, Dial: n.dial}))
	n.peers.Identify("test", n.id)
	n.peers.Serve()
	for _, other := range n.c.nodes {
		if other.host != nil {
			other.peers.SetAddress(n.id, n.addr)
			n.peers.SetAddress(other.id, other.addr)
		}
	}
	fatal := make(chan error, 1)
	n.fatal, n.groups, n.lists = fatal, map[GroupID]*Group{}, map[GroupID]*list{}
	config := Config{Dir: "/node/raft", Peers: n.peers, ElectionTimeout: n.c.timeout, Fatal: func(err error) { fatal <- err }}
	var disk vfs.FS = n.disk
	if b, ok := n.c.tb.(*testing.B); ok {
		disk, config.Dir = vfs.Default, n.c.tb.TempDir()
		b.Cleanup(n.stop) // before its directory goes
	}
	config.FS = errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind == errorfs.OpFileSync || op.Kind == errorfs.OpFileSyncData {
			if n.syncs.Add(1); n.failSyncs.Load() {
				return errorfs.ErrInjected
			}
		}
		return nil
	}))
	if os.Getenv("SHOAL_TEST_LOG") != "" {
		config.Logger = slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelDebug})).With("self", n.id)
	}
	n.host = must(Open(config))
}

func (n *node) start(config GroupConfig) error {
	m := &list{files: layout{FS: n.disk}, path: fmt.Sprintf("/list-%d", config.ID), onRestore: n.onRestore}
	if content, err := readFile(n.disk, m.path); err == nil {
		check(n.c.tb, json.Unmarshal(content, &m.state))
		m.durable = m.state.Applied
	}
	config.Machine = m
	g, err := n.host.Start(config)
	if err == nil {
		n.groups[config.ID], n.lists[config.ID] = g, m
	}
	return err
}

func (n *node) join(incarnation uint32) {
	check(n.c.tb, n.start(GroupConfig{ID: 1, Replica: Replica(n.id, incarnation)}))
}

// stop fails the test if the host failed and nobody expected it.
func (n *node) stop() {
	if n.host == nil {
		return
	}
	n.peers.Close()
	if err := n.host.Close(); err != nil && !n.failSyncs.Load() {
		n.c.tb.Errorf("close node %d: %v", n.id, err)
	}
	if len(n.fatal) > 0 {
		n.c.tb.Errorf("node %d failed: %v", n.id, <-n.fatal)
	}
	n.host, n.groups = nil, nil
}

// crash stops the node and drops whatever it had not synced.
func (n *node) crash() {
	n.peers.Close()
	disk := n.disk.CrashClone(vfs.CrashCloneCfg{})
	n.stop()
	n.disk = disk
}

func (n *node) groupFiles() []string {
	return slices.Concat(must(n.disk.List(n.host.files.group(1))), must(n.disk.List(n.host.files.tmp())))
}

// leader waits for a node that passes a barrier.
func (c *cluster) leader(group GroupID) (leader *node) {
	c.tb.Helper()
	eventually(c.tb, "there is a leader", func() bool {
		for _, leader = range c.nodes {
			if g := leader.groups[group]; g != nil && !c.isolated[leader.id] {
				if _, _, err := g.Barrier(c.tb.Context()); err == nil {
					return true
				}
			}
		}
		return false
	})
	return leader
}

func (c *cluster) follower() *node {
	leader := c.leader(1)
	for _, n := range c.nodes {
		if n != leader && n.groups[1] != nil {
			return n
		}
	}
	panic("no follower")
}

// put writes to group 1 until a write is acknowledged, so it may write twice.
func (c *cluster) put(data string, attachment []byte) (index uint64) {
	c.tb.Helper()
	want := data
	if attachment != nil {
		want = describe(data, attachment)
	}
	eventually(c.tb, "a write succeeds", func() bool {
		result, at, err := c.leader(1).groups[1].Propose(c.tb.Context(), 0, []byte(data), attachment)
		if index = at; err == nil && result != want {
			c.tb.Fatalf("the result of %q is %q", want, result)
		}
		return err == nil
	})
	return index
}

// agree checks that the given nodes come to hold the same items, want among them.
func (c *cluster) agree(want []string, nodes ...rpc.NodeID) {
	c.tb.Helper()
	index := c.put("end", nil)
	var first []string
	for _, id := range nodes {
		n := c.nodes[id]
		eventually(c.tb, fmt.Sprintf("node %d has caught up", id), func() bool { return n.groups[1].Status().Applied >= index })
		if items := n.lists[1].items(); first == nil {
			first = items
		} else if !slices.Equal(items, first) {
			c.tb.Fatalf("node %d holds %q, and node %d %q", id, items, nodes[0], first)
		}
	}
	first = slices.Sorted(slices.Values(first))
	for _, item := range want {
		if _, ok := slices.BinarySearch(first, item); !ok {
			c.tb.Fatalf("%q is lost", item)
		}
	}
}

// cut saves group 1's lists until the running replicas have cut their logs past index.
func (c *cluster) cut(index uint64) {
	c.tb.Helper()
	for _, n := range c.nodes {
		if g := n.groups[1]; g != nil {
			eventually(c.tb, "the entry is applied", func() bool { return g.Status().Applied >= index })
			check(c.tb, n.lists[1].save())
			eventually(c.tb, "the log is cut", func() bool { return g.Status().FirstIndex > index })
		}
	}
}

// reconfigure polls until the leader of group 1 waits for what is given.
func (c *cluster) reconfigure(voters, learners []ReplicaID, want string) {
	c.tb.Helper()
	var last string
	eventually(c.tb, fmt.Sprintf("the change of members waits for %q", want), func() bool {
		waiting, err := c.leader(1).groups[1].Reconfigure(c.tb.Context(), voters, learners)
		if waiting != last {
			c.tb.Log(waiting)
			last = waiting
		}
		return err == nil && waiting == want
	})
}
