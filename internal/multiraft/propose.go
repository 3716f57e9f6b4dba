package multiraft

import (
	"context"
	"net/http"
	"sync/atomic"

	"go.etcd.io/raft/v3/raftpb"

	"github.com/shoaldb/shoal/internal/problem"
)

const (
	// MaxEntry is the size limit of a proposal's data and attachment together.
	MaxEntry = 120 << 20
	// Past these amounts proposed and not yet applied, proposals are refused.
	maxGroupProposed = 64 << 20
	maxHostProposed  = 256 << 20
	proposalOverhead = 512
)

type proposal struct {
	term, index uint64
	payload     []byte
	cost        int64
	// claim is taken by the loop to append it, or by the proposer to give up.
	claim  atomic.Bool
	done   chan struct{}
	result any
	err    error
}

// Propose appends an entry if this replica leads in term (zero means any), and
// returns the machine's result once it is applied here. NotLeader and
// Unavailable mean that it had no effect; after UnknownOutcome it may yet be
// applied. An attachment reaches each replica's machine as a file.
func (g *Group) Propose(ctx context.Context, term uint64, data, attachment []byte) (result any, index uint64, err error) {
	size := len(data) + len(attachment)
	if size > MaxEntry {
		return nil, 0, problem.New(http.StatusRequestEntityTooLarge, "entry_too_large",
			"a write of %d bytes is past the limit of %d MiB", size, MaxEntry>>20).WithErrno(1153)
	}
	p := &proposal{term: term, payload: encodePayload(data, attachment), cost: int64(size) + proposalOverhead, done: make(chan struct{})}
	if err := g.admit(p); err != nil {
		return nil, 0, err
	}
	select {
	case <-p.done:
	case <-ctx.Done():
		p.claim.Store(true)
		err = problem.UnknownOutcome("the request ended before its write was applied: %v", ctx.Err())
	case <-g.ctx.Done():
		if err = problem.UnknownOutcome("the replica stopped before the write was applied"); !p.claim.Swap(true) {
			err = g.errStopped()
		}
	}
	select {
	case <-p.done:
		if p.err == nil {
			return p.result, p.index, nil
		} else if err == nil {
			err = p.err
		}
	default:
	}
	return nil, 0, err
}

func (g *Group) admit(p *proposal) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	switch {
	case g.ctx.Err() != nil:
		return g.errStopped()
	case !g.status.Leading || p.term != 0 && p.term != g.status.Term:
		return g.errNotLeader()
	// A group with little under way gets past the node's limit, so that one
	// group's flood does not starve the others.
	case g.proposedBytes >= maxGroupProposed,
		g.proposedBytes+p.cost > 1<<20 && g.host.proposedBytes.Load() >= maxHostProposed:
		return problem.Unavailable("writes arrive faster than they can be replicated; try again shortly")
	}
	g.proposedBytes += p.cost
	g.host.proposedBytes.Add(p.cost)
	g.inbox.proposals = append(g.inbox.proposals, p)
	nudge(g.wake)
	return nil
}

// finish answers proposals whose result or error is set.
func (g *Group) finish(proposals ...*proposal) {
	var cost int64
	for _, p := range proposals {
		cost += p.cost
	}
	g.mu.Lock()
	cost = min(cost, g.proposedBytes) // a loop that has exited has given it all back
	g.proposedBytes -= cost
	g.mu.Unlock()
	g.host.proposedBytes.Add(-cost)
	for _, p := range proposals {
		close(p.done)
	}
}

// propose appends the held proposals as one batch, unless a transfer is under way.
func (l *loop) propose() {
	if len(l.held) == 0 || l.transfer != nil {
		return
	}
	l.advance()
	entries := make([]*raftpb.Entry, 0, len(l.held))
	for _, p := range l.held {
		if !l.leading || p.term != 0 && p.term != l.term || p.claim.Swap(true) {
			p.err = l.errNotLeader()
			l.g.finish(p)
			continue
		}
		entries = append(entries, &raftpb.Entry{Data: p.payload})
		p.term, p.index, p.payload = l.term, l.last+uint64(len(entries)), nil
		l.appended = append(l.appended, p)
	}
	clear(l.held)
	l.held = l.held[:0]
	if len(entries) == 0 {
		return
	}
	if err := l.raft.Step(&raftpb.Message{Type: raftpb.MsgProp.Enum(), From: &l.g.replica, Entries: entries}); err != nil {
		first := len(l.appended) - len(entries)
		for _, p := range l.appended[first:] {
			p.err = l.errNotLeader()
			l.g.finish(p)
		}
		l.appended = l.appended[:first]
	}
}

func (l *loop) failAppended() {
	for _, p := range l.appended {
		p.err = problem.UnknownOutcome("the leader changed before the write was known to be committed")
	}
	l.g.finish(l.appended...)
	l.appended = nil
}

func (l *loop) errNotLeader() error {
	l.g.mu.Lock()
	defer l.g.mu.Unlock()
	return l.g.errNotLeader()
}
