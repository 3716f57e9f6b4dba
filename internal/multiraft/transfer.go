package multiraft

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"go.etcd.io/raft/v3"

	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/rpc"
)

// A transfer holds new proposals back, lets those in the log commit, and waits
// for a fresh answer from the target. Up to there it can be dropped at no cost.
// Only then does it forfeit the lease and tell the target to campaign; so no
// proposer is left with an unknown outcome.
type transfer struct {
	to    ReplicaID
	began time.Duration
	told  bool
	ended chan error // nil means that this replica no longer leads
}

// Transfer makes the voter on another node the leader, and returns when it
// leads. It refuses at once unless that voter is live and caught up.
func (g *Group) Transfer(ctx context.Context, to rpc.NodeID) error {
	t, err := ask(ctx, g, func() (*transfer, error) { return g.loop.beginTransfer(to) })
	if err != nil || t == nil {
		return err
	}
	select {
	case err = <-t.ended:
	case <-g.ctx.Done():
		err = g.errStopped()
	case <-ctx.Done():
		err = problem.From(ctx.Err())
	}
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, 2*g.host.timeout)
	defer cancel()
	var leader rpc.NodeID
	_ = g.await(ctx, &g.changed, func() bool { // the leader, or the lack of one, says it all
		leader = g.status.Leader
		return leader != 0
	})
	if leader != to {
		return errNoTakeover(to)
	}
	return nil
}

func errNoTakeover(to rpc.NodeID) error {
	return problem.Unavailable("node %d did not take over as leader", to)
}

// beginTransfer returns nil if this node is the target.
func (l *loop) beginTransfer(to rpc.NodeID) (t *transfer, err error) {
	g, voters := l.g, l.log.members().Voters
	switch {
	case !l.leading:
		return nil, l.errNotLeader()
	case l.transfer != nil:
		return nil, problem.Unavailable("leadership is already moving to node %d", NodeOf(l.transfer.to))
	case to == NodeOf(g.replica):
		return t, nil
	case l.lastChange > l.applied || len(l.log.members().VotersOutgoing) > 0:
		return nil, problem.Unavailable("leadership cannot move while the members are changing")
	}
	why := fmt.Sprintf("node %d is not a voter", to)
	for _, id := range voters {
		if NodeOf(id) != to {
			continue
		}
		if why = l.unfitToLead(id); why == "" {
			l.transfer = &transfer{to: id, began: g.host.now(), ended: make(chan error, 1)}
			g.mu.Lock()
			g.lease.watched = true
			g.mu.Unlock()
			g.requestBeats()
			return l.transfer, nil
		}
	}
	return nil, problem.Unavailable("leadership cannot move: %s", why)
}

func (l *loop) unfitToLead(id ReplicaID) string {
	if why := l.lagging(id); why != "" {
		return why
	}
	l.g.mu.Lock()
	defer l.g.mu.Unlock()
	if l.g.lease.followers[id].stopping {
		return fmt.Sprintf("node %d is stopping", NodeOf(id))
	}
	return ""
}

// steerTransfer takes a transfer's next step, if it is time.
func (l *loop) steerTransfer() {
	g, t := l.g, l.transfer
	if t == nil {
		return
	}
	if t.told {
		if l.raft.BasicStatus().LeadTransferee == raft.None {
			l.endTransfer(errNoTakeover(NodeOf(t.to)))
		}
		return
	}
	drained := len(l.appended) == 0 && l.progress()[t.to].Match == l.last
	g.mu.Lock()
	f := g.lease.followers[t.to]
	stopping := f.stopping
	t.told = drained && f.answeredAt > t.began && !stopping
	g.lease.forfeited = g.lease.forfeited || t.told
	g.restless = true
	g.mu.Unlock()
	if t.told {
		l.raft.TransferLeader(t.to)
	} else if stopping || g.host.now() > t.began+g.host.timeout/2 {
		l.endTransfer(errNoTakeover(NodeOf(t.to)))
	}
}

func (l *loop) endTransfer(err error) {
	if l.transfer == nil {
		return
	}
	l.transfer.ended <- err
	l.transfer = nil
	l.g.mu.Lock()
	defer l.g.mu.Unlock()
	l.g.lease.watched = false
	nudge(l.g.wake) // for the held proposals
}

// HandOver prepares for a planned stop: it transfers every leadership that
// another voter can take, and from now on this node takes none, unless it is a
// group's only voter. It returns within a few election timeouts.
func (h *Host) HandOver(ctx context.Context) {
	h.stopping.Store(true)
	ctx, cancel := context.WithTimeout(ctx, 3*h.timeout)
	defer cancel()
	var transfers sync.WaitGroup
	for _, g := range h.running() {
		transfers.Go(func() { g.handOver(ctx) })
	}
	transfers.Wait()
}

func (g *Group) handOver(ctx context.Context) {
	for {
		heirs := g.heirs()
		for i := range heirs {
			// Groups start at different heirs, which spreads the leaders.
			if g.Transfer(ctx, heirs[(g.id+uint64(i))%uint64(len(heirs))]) == nil {
				return
			}
		}
		if len(heirs) == 0 || !pause(ctx, g.host.tick/2) {
			return
		}
	}
}

// heirs returns the nodes that might take over from this leader.
func (g *Group) heirs() []rpc.NodeID {
	g.mu.Lock()
	defer g.mu.Unlock()
	var nodes []rpc.NodeID
	now := g.host.now()
	for id, f := range g.lease.followers {
		live := f.heardWithin(now, g.host.timeout/2) || now < g.lease.electedAt+g.host.timeout/2
		if live && !f.stopping && slices.Contains(g.status.Voters, id) && NodeOf(id) != NodeOf(g.replica) {
			nodes = append(nodes, NodeOf(id))
		}
	}
	slices.Sort(nodes)
	return nodes
}
