package catalog

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/shoaldb/shoal/internal/multiraft"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/rpc"
)

// RootGroup is the id of the root's Raft group.
const RootGroup multiraft.GroupID = 1

// RootReplica is a node's id in the root group, which it joins once.
func RootReplica(node rpc.NodeID) multiraft.ReplicaID { return multiraft.Replica(node, 0) }

// Config is what a node's replica of the catalog needs.
type Config struct {
	Dir   string
	FS    vfs.FS
	Peers *rpc.Peers
	Host  *multiraft.Host
	// Founder makes this node the root's only voter, unless it has a log already.
	Founder bool
	// Clock is the wall clock, which timestamps follow while it moves forward.
	Clock func() time.Time
	Fatal func(error)
}

// A Catalog is one node's replica of the root.
type Catalog struct {
	machine *machine
	peers   *rpc.Peers
	group   *multiraft.Group
	oracle  oracle
	stamps  stampQueue
	// contended lets this node's outdated changes try again one at a time.
	contended chan struct{}
	// leaderless is set while this node has known no leader for Patience.
	leaderless atomic.Bool

	life       context.Context
	stop       context.CancelFunc
	background sync.WaitGroup
}

type changeAnswer struct {
	Index   uint64 `json:"index"`
	Refusal string `json:"refusal,omitempty"`
}

var methodChange = rpc.NewMethod[json.RawMessage, changeAnswer]("catalog.change")

// Open starts this node's replica of the root.
func Open(cfg Config) (*Catalog, error) {
	m := &machine{
		checkpoints: &checkpoints{fs: cfg.FS, path: cfg.FS.PathJoin(cfg.Dir, checkpointFile), wanted: make(chan struct{}, 1)},
		changed:     make(chan struct{}),
	}
	state, err := m.load()
	if err != nil {
		return nil, err
	}
	m.state.Store(state)
	c := &Catalog{machine: m, peers: cfg.Peers, contended: make(chan struct{}, 1)}
	c.oracle.clock, c.stamps.wanted = cfg.Clock, make(chan struct{}, 1)
	group := multiraft.GroupConfig{ID: RootGroup, Replica: RootReplica(cfg.Peers.Self()), Machine: m}
	if cfg.Founder {
		group.Founders, group.Campaign = []multiraft.ReplicaID{group.Replica}, true
	}
	if c.group, err = cfg.Host.Start(group); err != nil {
		return nil, err
	}
	c.life, c.stop = context.WithCancel(context.Background())
	methodChange.Handle(c.peers, c.propose)
	methodStamp.Handle(c.peers, c.issue)
	c.background.Go(c.fetchStamps)
	c.background.Go(c.watchLeader)
	c.background.Go(func() {
		for {
			select {
			case <-c.life.Done():
				return
			case <-m.wanted:
				if err := m.save(c.State()); err != nil {
					cfg.Fatal(fmt.Errorf("save the catalog: %w", err))
				}
			}
		}
	})
	return c, nil
}

// Close ends the background work. The group stops with its host.
func (c *Catalog) Close() {
	c.stop()
	c.background.Wait()
}

// Group returns the root's Raft group.
func (c *Catalog) Group() *multiraft.Group { return c.group }

// State returns the catalog as this node has it, which may be behind.
func (c *Catalog) State() *State { return c.machine.state.Load() }

// Changed returns a channel that is closed at the next change. Take it before reading State.
func (c *Catalog) Changed() <-chan struct{} {
	c.machine.mu.Lock()
	defer c.machine.mu.Unlock()
	return c.machine.changed
}

// Sync returns a State with every change that any node had seen when the call began.
func (c *Catalog) Sync(ctx context.Context) (*State, error) {
	_, err := c.Now(ctx)
	return c.State(), err
}

// Update changes the catalog, and returns once this node shows the change. It runs
// fn again for as long as others change what fn reads, so fn must have no other
// effect than on tx and on its own results. Under a context from Lead, the change
// is refused once that term is over.
func (c *Catalog) Update(ctx context.Context, fn func(tx *Tx) error) error {
	for try := 0; ; try++ {
		if try == 1 {
			select {
			case c.contended <- struct{}{}:
				defer func() { <-c.contended }()
			case <-ctx.Done():
				return ctx.Err()
			}
		}
		state, err := c.Sync(ctx)
		if err != nil {
			return err
		}
		tx := state.Scratch()
		if err := fn(tx); err != nil || len(tx.writes) == 0 {
			return err
		}
		if done, err := c.submit(ctx, tx, Term(ctx)); done || err != nil {
			return err
		}
	}
}

// submit reports false if the change was outdated.
func (c *Catalog) submit(ctx context.Context, tx *Tx, term uint64) (bool, error) {
	data := marshal(tx.change(rand.Text(), term))
	answer, err := CallLeader(ctx, c, methodChange, &data)
	if err != nil {
		return false, err
	}
	if answer.Refusal == deposed {
		return false, problem.Unavailable("this node no longer leads the root")
	}
	if answer.Refusal == outdated {
		return false, nil
	}
	waiting, cancel := context.WithTimeout(ctx, Patience)
	defer cancel()
	if err := c.group.WaitApplied(waiting, answer.Index); err != nil {
		return false, problem.UnknownOutcome("the change was made, but this node has not caught up with it: %v", err)
	}
	return true, nil
}

func (c *Catalog) propose(ctx context.Context, data *json.RawMessage) (*changeAnswer, error) {
	result, index, err := c.group.Propose(ctx, 0, *data, nil)
	refusal, _ := result.(string)
	return &changeAnswer{Index: index, Refusal: refusal}, err
}
