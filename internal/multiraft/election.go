package multiraft

import (
	"math/rand/v2"
	"slices"
	"time"

	"go.etcd.io/raft/v3/raftpb"
)

// transferContext marks the vote request of a candidate that the leader chose.
const transferContext = "CampaignTransfer"

// A promise is a follower's side of the lease: having answered a leader's beat,
// it helps to elect no other for an election timeout. It is kept on the clock,
// not in Raft's ticks, which followers never get; so no pause or burst shortens it.
type promise struct {
	until      time.Duration
	campaignAt time.Duration
	// electing is set from when the loop finds the promise lapsed until it has
	// published what came of that. No new promise is made in between.
	electing bool
}

func (h *Host) jitter() time.Duration { return rand.N(h.timeout / 2) } //nolint:gosec // not a secret

// leaderLost needs g.mu.
func (g *Group) leaderLost(now time.Duration) bool {
	return !g.status.Leading && now >= max(g.promise.campaignAt, g.promise.until)
}

// mayElect reports whether Raft may see a message that works toward an election.
func (l *loop) mayElect(m *raftpb.Message) bool {
	// A leader gives up its lease before it asks anyone to take over.
	if string(m.GetContext()) == transferContext || l.alone() {
		return true
	}
	g := l.g
	g.mu.Lock()
	lapsed := g.host.now() >= g.promise.until
	g.promise.electing = g.promise.electing || lapsed
	g.mu.Unlock()
	if lapsed && m.GetType() != raftpb.MsgPreVoteResp && m.GetTerm() > l.term {
		_ = l.raft.ForgetLeader() // or Raft, which sees no time pass, would stay loyal
	}
	return lapsed
}

func (l *loop) tickFollower(now time.Duration) {
	l.g.mu.Lock()
	lost := l.g.leaderLost(now)
	l.g.mu.Unlock()
	if lost {
		l.campaign()
	}
}

// campaign starts a pre-vote. That breaks no promise, since mayElect stands
// between it and the election; and it disturbs nobody, so it is soon repeated.
func (l *loop) campaign() {
	g, h := l.g, l.g.host
	_ = l.raft.ForgetLeader() // never fails
	g.mu.Lock()
	eligible := slices.Contains(g.status.Voters, g.replica) && !h.stopping.Load()
	g.promise.campaignAt = h.now() + h.tick + h.jitter()/2
	if !eligible {
		g.promise.campaignAt += h.timeout
	}
	g.mu.Unlock()
	if eligible {
		_ = l.raft.Campaign() // never fails
	}
}

// alone reports whether this replica is the only voter, and its log holds no
// change that could say otherwise.
func (l *loop) alone() bool {
	members := l.log.members()
	return len(members.Voters) == 1 && members.Voters[0] == l.g.replica &&
		len(members.VotersOutgoing) == 0 && l.lastChange <= l.applied
}
