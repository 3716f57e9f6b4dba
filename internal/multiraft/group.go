package multiraft

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"go.etcd.io/raft/v3/raftpb"

	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/rpc"
)

// maxInbox bounds the messages that wait for a loop; Raft repeats what is dropped.
const maxInbox = 8192

// Status is what a replica knows of its group.
type Status struct {
	// Leader is zero when none is known.
	Leader                            rpc.NodeID
	Term, Commit, Applied, FirstIndex uint64
	Leading                           bool
	// Voters and Learners are sorted, and must not be changed. During a joint
	// change Voters holds both the old and the new.
	Voters, Learners []ReplicaID
}

// A Group is this node's replica of one Raft group.
type Group struct {
	host    *Host
	id      GroupID
	replica ReplicaID
	machine StateMachine
	logger  *slog.Logger
	loop    *loop
	applier *applier

	ctx       context.Context // ends when the group stops
	cancel    context.CancelFunc
	workers   sync.WaitGroup
	wake      chan struct{}
	receiving atomic.Bool // a snapshot is arriving

	// mu guards what the loop shares with callers and with heartbeats. The loop
	// publishes here before any message or entry leaves it, so nobody outside
	// ever knows of a later term or commit index than status does.
	mu            sync.Mutex
	inbox         inbox
	status        Status
	members       *raftpb.ConfState
	promise       promise
	lease         lease
	keep          uint64 // the log after this index is still needed by a live replica
	restoring     int    // snapshots accepted and not yet restored
	proposedBytes int64
	restless      bool          // the loop wants the next tick
	reviewAt      time.Duration // when to see whether the log can be cut; zero while it is empty

	changed, applied, confirmed signal
}

type inbox struct {
	tasks     []func()
	messages  []*raftpb.Message
	proposals []*proposal
	tick      bool
}

// A signal wakes all who wait for a change of some state under Group.mu.
type signal struct{ waiters chan struct{} }

func (s *signal) next() <-chan struct{} {
	if s.waiters == nil {
		s.waiters = make(chan struct{})
	}
	return s.waiters
}

func (s *signal) fire() {
	if s.waiters != nil {
		close(s.waiters)
		s.waiters = nil
	}
}

// Status returns the replica's present view.
func (g *Group) Status() Status {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.status
}

// Changed returns a channel that is closed at the next change of leader, term
// or membership, or when the group stops. Take it before reading Status.
func (g *Group) Changed() <-chan struct{} {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.changed.next()
}

// WaitApplied returns once this replica has applied the entry at index.
func (g *Group) WaitApplied(ctx context.Context, index uint64) error {
	return g.await(ctx, &g.applied, func() bool { return g.status.Applied >= index })
}

// await returns once done, which runs under g.mu, is true.
func (g *Group) await(ctx context.Context, s *signal, done func() bool) error {
	for {
		g.mu.Lock()
		if done() {
			g.mu.Unlock()
			return nil
		}
		next := s.next()
		g.mu.Unlock()
		select {
		case <-next:
		case <-g.ctx.Done():
			return g.errStopped()
		case <-ctx.Done():
			return problem.From(ctx.Err())
		}
	}
}

// post has the loop run task, unless the group stops first.
func (g *Group) post(task func()) {
	g.mu.Lock()
	g.inbox.tasks = append(g.inbox.tasks, task)
	g.mu.Unlock()
	nudge(g.wake)
}

// ask returns what question returns when the loop runs it.
func ask[T any](ctx context.Context, g *Group, question func() (T, error)) (none T, _ error) {
	var answer T
	done := make(chan error, 1)
	g.post(func() {
		var err error
		if err = ctx.Err(); err == nil {
			g.loop.advance()
			answer, err = question()
		}
		done <- err
	})
	select {
	case err := <-done:
		if err != nil {
			return none, problem.From(err)
		}
		return answer, nil
	case <-g.ctx.Done():
		return none, g.errStopped()
	case <-ctx.Done():
		return none, problem.From(ctx.Err())
	}
}

func (g *Group) deliver(m *raftpb.Message) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.deliverLocked(m)
}

func (g *Group) deliverLocked(m *raftpb.Message) {
	if len(g.inbox.messages) < maxInbox {
		g.inbox.messages = append(g.inbox.messages, m)
		nudge(g.wake)
	}
}

func (g *Group) tickIfDue(now time.Duration) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.restless || g.reviewAt != 0 && now >= g.reviewAt || g.quorumLost(now) || g.leaderLost(now) {
		g.inbox.tick = true
		nudge(g.wake)
	}
}

// enter counts the caller among the group's workers, unless it has stopped.
func (g *Group) enter() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.ctx.Err() != nil {
		return false
	}
	g.workers.Add(1)
	return true
}

func (g *Group) stop() {
	g.mu.Lock()
	g.cancel()
	g.mu.Unlock()
	g.workers.Wait()
}

// errStopped sends the caller of a stopped replica to look for another.
func (g *Group) errStopped() error {
	p := problem.NotLeader(0, 0)
	p.Detail = "this replica has stopped"
	return p
}

// errNotLeader needs g.mu.
func (g *Group) errNotLeader() error { return problem.NotLeader(g.status.Leader, g.status.Term) }
