// Package member makes a process a member of a cluster: it owns the data directory,
// founds or joins, runs the replicas that the catalog gives the node, and carries out
// the duties of the root's leader. It offers transactions and jobs to the packages above.
package member

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/logstream"
	"github.com/shoaldb/shoal/internal/multiraft"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/route"
	"github.com/shoaldb/shoal/internal/rpc"
	"github.com/shoaldb/shoal/internal/shadow"
	"github.com/shoaldb/shoal/internal/store"
	"github.com/shoaldb/shoal/internal/txn"
)

// Config describes a member.
type Config struct {
	Directory *Directory
	// Name and Zone may be empty for a directory that has joined before.
	Name, Zone string
	// Listener accepts peers, who dial Advertise.
	Listener            net.Listener
	Advertise           string
	HTTPAddr, MySQLAddr string
	// Join lists peers. Without any, a new directory founds a cluster.
	Join []string
	// ListenFirst is how long such a directory first waits to be called by a cluster that
	// had a node at this address. It then joins that one: the directory was lost.
	ListenFirst time.Duration
	ClusterKey  string
	// Memory is the bytes offered to units.
	Memory  int64
	Version string
	Logger  *slog.Logger
	// Found, if set, adds to the change that founds the cluster.
	Found func(*catalog.Tx) error

	// Clock, Dial and ElectionTimeout may be left zero. Tests pass faults in through them.
	Clock           func() time.Time
	Dial            func(ctx context.Context, addr string) (net.Conn, error)
	ElectionTimeout time.Duration
}

// A Member is one node's part in a cluster.
type Member struct {
	Peers   *rpc.Peers
	Catalog *catalog.Catalog
	Streams *logstream.Server
	Router  *route.Router
	Txns    *txn.Service
	Jobs    *job.Service
	Copier  *shadow.Copier

	cfg     Config
	started time.Time
	fs      vfs.FS
	host    *multiraft.Host
	cache   *pebble.Cache
	roll    roll
	duties  []func(context.Context)
	chores  []func(context.Context)

	reminders reminders

	mu    sync.Mutex
	units map[uint64]*unit

	ready      chan struct{}
	failed     chan struct{}
	failure    error
	failOnce   sync.Once
	stop       context.CancelFunc
	background sync.WaitGroup
}

// Open opens the data directory, founding or joining a cluster if it is new. It owns
// the listener from then on. Register kinds of jobs, duties and chores, then call Start.
func Open(ctx context.Context, cfg Config) (*Member, error) {
	if cfg.Clock == nil {
		cfg.Clock = time.Now
	}
	m := &Member{
		cfg: cfg, started: time.Now().UTC(), fs: cfg.Directory.fs, units: map[uint64]*unit{}, roll: roll{heard: map[rpc.NodeID]time.Time{}},
		ready: make(chan struct{}), failed: make(chan struct{}), stop: func() {},
	}
	var err error
	m.Peers, err = rpc.New(rpc.Config{
		Key: cfg.ClusterKey, Listener: cfg.Listener, Advertise: cfg.Advertise, Logger: cfg.Logger, Dial: cfg.Dial, Stranger: m.calledByStranger,
	})
	if err != nil {
		return nil, errors.Join(err, cfg.Listener.Close(), cfg.Directory.Release())
	}
	if err := m.open(ctx); err != nil {
		return nil, errors.Join(err, m.Close())
	}
	return m, nil
}

func (m *Member) open(ctx context.Context) (err error) {
	if err := m.establish(ctx); err != nil {
		return err
	}
	d := m.cfg.Directory
	m.Peers.Identify(d.id.Cluster, d.id.Node)
	for id, addr := range d.id.Peers {
		m.Peers.SetAddress(id, addr)
	}
	if err := errors.Join(store.MakeDir(m.fs, d.Path(raftDir)), store.MakeDir(m.fs, d.Path(unitsDir))); err != nil {
		return err
	}
	m.host, err = multiraft.Open(multiraft.Config{
		Dir: d.Path(raftDir), FS: m.fs, Peers: m.Peers, Logger: m.cfg.Logger, ElectionTimeout: m.cfg.ElectionTimeout, Fatal: m.fail,
	})
	if err != nil {
		return err
	}
	if _, found := m.host.Stored()[catalog.RootGroup]; d.id.HasLog && !found {
		return fmt.Errorf("the Raft log in %s is missing, so this node must not vote again; start it with an empty data directory", d.Path(raftDir))
	}
	m.Catalog, err = catalog.Open(catalog.Config{
		Dir: d.path, FS: m.fs, Peers: m.Peers, Host: m.host, Founder: d.id.Founder, Clock: m.cfg.Clock, Fatal: m.fail,
	})
	if err != nil {
		return err
	}
	if !d.id.HasLog || !slices.Equal(d.id.Join, m.cfg.Join) {
		d.id.HasLog, d.id.Join = true, m.cfg.Join
		if err := d.save(); err != nil {
			return err
		}
	}
	// One cache serves all units. Memtables are charged to it too.
	m.cache = pebble.NewCache(max(m.cfg.Memory/4, 256<<20))
	m.Router = &route.Router{Peers: m.Peers, Catalog: m.Catalog}
	m.Txns = txn.NewService(m.Router)
	m.Streams = logstream.NewServer(m.Peers, m.host, m.Txns)
	m.Router.Local = m.Streams.Leader
	m.Jobs = job.NewService(m.Catalog, m.cfg.Logger)
	if m.Copier, err = shadow.New(m.Txns, m.Streams, m.fs, d.Path(scratchDir)); err != nil {
		return err
	}
	methodGreet.Handle(m.Peers, m.greet)
	methodNodes.Handle(m.Peers, m.listNodes)
	methodJoin.Handle(m.Peers, m.admit)
	methodHeartbeat.Handle(m.Peers, m.roll.hear)
	m.duties = []func(context.Context){m.watchNodes, m.steerRoot, m.Jobs.Serve, m.Copier.Collect}
	m.chores = []func(context.Context){m.keepReplicas, m.steerStreams, m.Copier.Sweep}
	return nil
}

// AddDuty adds work that runs whenever this node leads the root, until its context ends.
func (m *Member) AddDuty(duty func(context.Context)) { m.duties = append(m.duties, duty) }

// AddChore adds work that runs on this node, from when it has reached the root until its context ends.
func (m *Member) AddChore(chore func(context.Context)) { m.chores = append(m.chores, chore) }

// Start begins to serve peers. The member is Ready once it has reached the root.
func (m *Member) Start() {
	var ctx context.Context
	ctx, m.stop = context.WithCancel(context.Background())
	m.Peers.Serve()
	m.background.Go(func() { m.followAddresses(ctx) })
	m.background.Go(func() { m.sendHeartbeats(ctx) })
	m.background.Go(func() { m.seekStrangers(ctx) })
	for _, duty := range m.duties {
		m.background.Go(func() { m.Catalog.Lead(ctx, duty) })
	}
	m.background.Go(func() {
		var warned time.Time
		for err := m.register(ctx); err != nil; err = m.register(ctx) {
			if ctx.Err() != nil {
				return
			} else if !problem.Transient(err) {
				m.fail(err)
				return
			}
			if time.Since(warned) > catalog.Patience {
				warned = time.Now()
				m.cfg.Logger.Warn("waiting for the root", "error", err)
			}
		}
		for _, chore := range m.chores {
			m.background.Go(func() { chore(ctx) })
		}
	})
}

func (m *Member) followAddresses(ctx context.Context) {
	_ = m.Catalog.Watch(ctx, time.Minute, func(state *catalog.State) bool {
		for node := range catalog.Nodes.All(state) {
			m.Peers.SetAddress(node.ID, node.PeerAddr)
		}
		return false
	})
}

// Name is the node's name.
func (m *Member) Name() string { return m.cfg.Directory.id.Name }

// Scratch returns the file system and the directory for temporary files, which is cleared at each start.
func (m *Member) Scratch() (vfs.FS, string) { return m.fs, m.cfg.Directory.Path(scratchDir) }

// Ready is closed once the node has reached the root and started its replicas.
func (m *Member) Ready() <-chan struct{} { return m.ready }

// Failed is closed when the node can no longer serve, and must be closed. Err says why.
func (m *Member) Failed() <-chan struct{} { return m.failed }

// Err returns why the node has failed. Call it after Failed is closed.
func (m *Member) Err() error { return m.failure }

func (m *Member) fail(err error) {
	m.failOnce.Do(func() {
		m.failure = err
		close(m.failed)
	})
}

// HandOver prepares for a planned stop: other nodes take over what this one leads.
// It goes on serving requests until Close.
func (m *Member) HandOver(ctx context.Context) { m.host.HandOver(ctx) }

// Leave ends the background work, writes the memtables out so that the next start has
// little to replay, and tells the root that the node is going. Close follows.
func (m *Member) Leave(ctx context.Context) {
	m.stop()
	m.background.Wait()
	m.beat(ctx, true)
	for _, tenant := range m.Tenants() {
		_ = m.UseUnit(ctx, tenant, func(ctx context.Context, u *store.Unit) error { // the log has it all anyway
			_, err := u.Freeze(ctx)
			return err
		})
	}
}

// Close stops the node at once. Without HandOver and Leave, its peers see what they would of a crash.
func (m *Member) Close() (err error) {
	m.stop()
	if m.Catalog != nil {
		m.Catalog.Close()
	}
	m.background.Wait()
	if m.Streams != nil {
		m.Streams.Close()
	}
	if m.host != nil {
		err = m.host.Close()
	}
	m.Peers.Close()
	for _, tenant := range m.Tenants() {
		err = errors.Join(err, m.closeUnit(tenant))
	}
	if m.cache != nil {
		m.cache.Unref()
	}
	return errors.Join(err, m.cfg.Directory.Release())
}
