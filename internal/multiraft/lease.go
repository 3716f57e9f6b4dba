package multiraft

import (
	"context"
	"math"
	"slices"
	"time"
)

// always is the confirmation time of a leader that needs nobody's answer.
const always = time.Duration(math.MaxInt64 / 2)

// A lease is what a leader knows of its standing in the present term.
type lease struct {
	electedAt time.Duration
	followers map[ReplicaID]*follower
	// confirmedAt is when the latest beat that a quorum answered was sent, or zero.
	confirmedAt time.Duration
	// current is set once an entry of this term is committed. Until then the
	// commit index may lag behind an earlier leader's.
	current bool
	// forfeited is set when a follower is told to take over. That message lets
	// it past all promises and may arrive at any time, so this lasts for the term.
	forfeited bool
	// watched makes each answer wake the loop.
	watched bool
}

type follower struct {
	answeredAt time.Duration // when the last beat that it answered was sent, or zero
	fit        bool          // its machine keeps up with its log
	stopping   bool
	behind     bool   // it lacks entries, as of the last tick
	commit     uint64 // what it may be told is committed
}

func (f *follower) heardWithin(now, span time.Duration) bool {
	return f != nil && f.answeredAt != 0 && now-f.answeredAt < span
}

// Barrier confirms that this replica led at some moment after the call began,
// and returns once all entries committed at that moment are applied. Within the
// lease it asks nobody; otherwise it waits for the next round of beats, which
// all barriers of all groups share.
func (g *Group) Barrier(ctx context.Context) (term, index uint64, err error) {
	began := g.host.now()
	var refusal error
	var applied bool
	passed := func() bool {
		switch {
		case g.ctx.Err() != nil:
			refusal = g.errStopped()
		case !g.status.Leading:
			refusal = g.errNotLeader()
		case g.lease.current && (g.lease.confirmedAt > began || g.leased(began)):
			term, index, applied = g.status.Term, g.status.Commit, g.status.Applied >= g.status.Commit
		default:
			return false
		}
		return true
	}
	g.mu.Lock()
	done := passed()
	g.mu.Unlock()
	if !done {
		g.requestBeats()
		err = g.await(ctx, &g.confirmed, passed)
	}
	if err == nil {
		err = refusal
	}
	if err == nil && !applied {
		err = g.WaitApplied(ctx, index)
	}
	if err != nil {
		return 0, 0, err
	}
	return term, index, nil
}

// The methods below need g.mu.

// leased leaves a fifth of the followers' promise to clocks that run at different rates.
func (g *Group) leased(at time.Duration) bool {
	return !g.lease.forfeited && g.lease.confirmedAt != 0 && at < g.lease.confirmedAt+g.host.timeout*4/5
}

func (g *Group) quorumLost(now time.Duration) bool {
	return g.status.Leading && now > max(g.lease.confirmedAt, g.lease.electedAt)+g.host.timeout*5/4
}

// trackFollowers matches the lease to the membership.
func (g *Group) trackFollowers(elected bool) {
	if elected {
		g.lease = lease{electedAt: g.host.now()}
	}
	known := g.lease.followers
	g.lease.followers = map[ReplicaID]*follower{}
	for _, id := range slices.Concat(g.status.Voters, g.status.Learners) {
		if f := known[id]; f != nil {
			g.lease.followers[id] = f
		} else if id != g.replica {
			g.lease.followers[id] = &follower{behind: true}
		}
	}
	g.confirm()
}

func (g *Group) confirm() {
	g.lease.confirmedAt = min(g.majorityAnsweredAt(g.members.Voters), g.majorityAnsweredAt(g.members.VotersOutgoing))
	g.confirmed.fire()
}

func (g *Group) majorityAnsweredAt(voters []ReplicaID) time.Duration {
	if len(voters) == 0 {
		return always
	}
	times := make([]time.Duration, 0, 8)
	for _, id := range voters {
		if id == g.replica {
			times = append(times, always)
		} else {
			times = append(times, g.lease.followers[id].answeredAt)
		}
	}
	slices.Sort(times)
	return times[(len(times)-1)/2]
}
