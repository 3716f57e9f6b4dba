// Package multiraft runs many etcd/raft groups on one log store and one transport.
//
// It promises that an entry is applied only once it is synced on a majority and
// here, in log order; that a Barrier never passes at a deposed leader; and that
// after a crash at any point a state machine is brought back from its own
// applied index, with the membership of that moment.
//
// Each group has two goroutines: its loop, which alone touches Raft and the
// log, and its applier, which runs the state machine. Heartbeats pass through
// neither (see beat.go), so an idle group never wakes and a busy one keeps its
// leader.
package multiraft

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/rpc"
)

// GroupID names a Raft group.
type GroupID = uint64

// ReplicaID is a Raft id: a node, and an incarnation that tells apart the
// replicas of one group that the node has held. A replica whose log was erased
// has forgotten its votes, so its id must never be started again.
type ReplicaID = uint64

// Replica returns the id of a node's replica.
func Replica(node rpc.NodeID, incarnation uint32) ReplicaID { return uint64(incarnation)<<32 | node }

// NodeOf returns the node that holds a replica.
func NodeOf(replica ReplicaID) rpc.NodeID { return replica & (1<<32 - 1) }

// Config describes a node's share of all groups.
type Config struct {
	Dir string
	// FS carries all file I/O; nil means the operating system's.
	FS     vfs.FS
	Peers  *rpc.Peers
	Logger *slog.Logger
	// ElectionTimeout is one second by default. Leases rest on its being the
	// same on all nodes.
	ElectionTimeout time.Duration
	// Fatal is called once, on a goroutine of its own, when storage or a state
	// machine has failed. All groups are stopping by then.
	Fatal func(error)
}

const ticksPerTimeout = 10

// A Host runs one node's replicas.
type Host struct {
	config  Config
	files   layout
	store   *store
	epoch   time.Time
	timeout time.Duration
	tick    time.Duration

	ctx           context.Context // ends at Close, or with the cause of a failure
	cancel        context.CancelCauseFunc
	workers       sync.WaitGroup
	failing       sync.Once
	closeOnce     func() error
	stopping      atomic.Bool  // HandOver was called
	proposedBytes atomic.Int64 // proposed here and not yet applied
	snapshotSlots chan struct{}

	mu       sync.RWMutex
	groups   map[GroupID]*Group
	stored   map[GroupID]ReplicaID
	reserved map[GroupID]chan struct{} // by a Start or Remove under way
	peers    map[rpc.NodeID]*peer
}

// Open opens or creates the log store in config.Dir, and starts no group.
func Open(config Config) (*Host, error) {
	if config.ElectionTimeout == 0 {
		config.ElectionTimeout = time.Second
	}
	if config.ElectionTimeout < ticksPerTimeout*time.Millisecond {
		return nil, problem.Invalid("invalid_election_timeout", "an election timeout of %v is too short", config.ElectionTimeout)
	}
	if config.FS == nil {
		config.FS = vfs.Default
	}
	if config.Logger == nil {
		config.Logger = slog.New(slog.DiscardHandler)
	}
	h := &Host{
		config: config, files: layout{config.FS, config.Dir}, epoch: time.Now(),
		timeout: config.ElectionTimeout, tick: config.ElectionTimeout / ticksPerTimeout,
		snapshotSlots: make(chan struct{}, maxSnapshotsSent),
		groups:        map[GroupID]*Group{}, reserved: map[GroupID]chan struct{}{}, peers: map[rpc.NodeID]*peer{},
	}
	h.ctx, h.cancel = context.WithCancelCause(context.Background())
	h.closeOnce = sync.OnceValue(h.close)
	if err := h.openStorage(); err != nil {
		h.cancel(err)
		return nil, problem.From(fmt.Errorf("open the Raft log in %s: %w", config.Dir, err))
	}
	messageStream.Handle(config.Peers, h.receiveMessages)
	snapshotStream.Handle(config.Peers, h.receiveSnapshot)
	beatMethod.Handle(config.Peers, h.answerBeats)
	h.workers.Go(h.keepTime)
	return h, nil
}

func (h *Host) openStorage() (err error) {
	if err := h.files.makeDir(h.files.log()); err != nil {
		return err
	}
	if h.store, err = openStore(h.files.log(), h.config.FS, h.config.Logger, h.fail); err != nil {
		return err
	}
	if h.stored, err = h.store.replicas(); err == nil {
		err = h.removeLeftovers()
	}
	if err != nil {
		return errors.Join(err, h.store.close())
	}
	return nil
}

// Close stops all groups and closes the log store. No state machine is called
// after it returns.
func (h *Host) Close() error { return h.closeOnce() }

func (h *Host) close() error {
	h.mu.Lock()
	h.cancel(problem.Unavailable("this node is stopping"))
	h.mu.Unlock()
	messageStream.Handle(h.config.Peers, nil)
	snapshotStream.Handle(h.config.Peers, nil)
	beatMethod.Handle(h.config.Peers, nil)
	h.workers.Wait()
	for _, g := range h.running() {
		g.stop()
	}
	return h.store.close()
}

// fail stops everything: a node that cannot trust its disk or its state must
// neither vote nor acknowledge.
func (h *Host) fail(err error) {
	h.failing.Do(func() {
		h.config.Logger.Error("replication has stopped on this node", "error", err)
		h.cancel(problem.Unavailable("replication has stopped on this node: %v", err))
		if h.config.Fatal != nil {
			go h.config.Fatal(err)
		}
	})
}

// Start runs a group from its stored log, or creates the log. If the replica
// is the only voter, it leads on return or as soon as it has replayed the
// membership changes in its log.
func (h *Host) Start(config GroupConfig) (*Group, error) {
	release, err := h.reserve(config.ID)
	if err != nil {
		return nil, err
	}
	defer release()
	if h.group(config.ID) != nil {
		return nil, problem.Conflict("group_running", "group %d is already running", config.ID)
	}
	g, err := h.load(config)
	if err != nil {
		return nil, problem.From(fmt.Errorf("start group %d: %w", config.ID, err))
	}
	alone := g.loop.alone()
	g.workers.Go(g.loop.run)
	g.workers.Go(g.applier.run)
	h.mu.Lock()
	h.groups[config.ID] = g
	h.mu.Unlock()
	if alone {
		if err := g.await(g.ctx, &g.changed, func() bool { return g.status.Leading }); err != nil {
			return nil, context.Cause(g.ctx)
		}
	}
	return g, nil
}

// Stored returns the groups that have a log here, started or not.
func (h *Host) Stored() map[GroupID]ReplicaID {
	h.mu.RLock()
	defer h.mu.RUnlock()
	return maps.Clone(h.stored)
}

// Remove stops a group if it runs, and erases its log and files. Its state
// machine is not called after Remove returns.
func (h *Host) Remove(id GroupID) error {
	release, err := h.reserve(id)
	if err != nil {
		return err
	}
	defer release()
	if g := h.group(id); g != nil {
		g.stop()
	}
	h.mu.Lock()
	delete(h.groups, id)
	h.mu.Unlock()
	if err := h.store.write(&write{group: id, erase: true}); err != nil {
		return problem.From(fmt.Errorf("erase the log of group %d: %w", id, err))
	}
	h.mu.Lock()
	delete(h.stored, id)
	h.mu.Unlock()
	if err := h.config.FS.RemoveAll(h.files.group(id)); err != nil {
		return problem.From(fmt.Errorf("erase the files of group %d: %w", id, err))
	}
	return nil
}

// reserve lets one Start or Remove at a time work on a group, and keeps the
// host open meanwhile.
func (h *Host) reserve(id GroupID) (release func(), err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for other := h.reserved[id]; other != nil; other = h.reserved[id] {
		h.mu.Unlock()
		<-other
		h.mu.Lock()
	}
	if h.ctx.Err() != nil {
		return nil, context.Cause(h.ctx)
	}
	done := make(chan struct{})
	h.reserved[id] = done
	h.workers.Add(1)
	return func() {
		h.mu.Lock()
		delete(h.reserved, id)
		h.mu.Unlock()
		close(done)
		h.workers.Done()
	}, nil
}

func (h *Host) group(id GroupID) *Group {
	h.mu.RLock()
	defer h.mu.RUnlock()
	return h.groups[id]
}

func (h *Host) running() []*Group {
	h.mu.RLock()
	defer h.mu.RUnlock()
	return slices.Collect(maps.Values(h.groups))
}

// now is the monotonic time since Open. All of the package's times are of this kind.
func (h *Host) now() time.Duration { return time.Since(h.epoch) }

// keepTime wakes the groups that have something to do.
func (h *Host) keepTime() {
	ticker := time.NewTicker(h.tick)
	defer ticker.Stop()
	for {
		select {
		case <-h.ctx.Done():
			return
		case <-ticker.C:
		}
		now := h.now()
		h.mu.RLock()
		for _, g := range h.groups {
			g.tickIfDue(now)
		}
		h.mu.RUnlock()
	}
}

// pause waits for d, and reports whether ctx is still alive.
func pause(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return true
	case <-ctx.Done():
		return false
	}
}

// nudge wakes the goroutine that waits on a channel of capacity one.
func nudge(wake chan struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}
