package multiraft

import (
	"context"
	"fmt"
	"slices"
	"time"

	"go.etcd.io/raft/v3/raftpb"
	"go.etcd.io/raft/v3/tracker"

	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/rpc"
)

// maxLagBytes is how far behind the leader's log a replica is still caught up.
const maxLagBytes = 16 << 20

// A move is what Reconfigure does next. The zero move means that it is done.
type move struct {
	waiting    string
	settling   bool       // what it waits for needs only a moment
	transferTo rpc.NodeID // this replica must give up leadership first
}

// Reconfigure moves the membership toward the one given, as far as it can go
// now. It returns "" once that is the membership, and otherwise says what it
// waits for; call it again later, at whichever replica then leads.
//
// Members join as learners. Voters change in one joint step, and only when all
// new ones have caught up and a majority of the result is live.
func (g *Group) Reconfigure(ctx context.Context, voters, learners []ReplicaID) (waiting string, err error) {
	if err := checkMembers(voters, learners); err != nil {
		return "", err
	}
	voters, learners = slices.Clone(voters), slices.Clone(learners)
	for began := g.host.now(); ; {
		changed := g.Changed()
		next, err := ask(ctx, g, func() (move, error) { return g.loop.reconfigure(voters, learners, began) })
		if err != nil {
			return "", err
		}
		if next.transferTo != 0 {
			if err := g.Transfer(ctx, next.transferTo); err != nil {
				return fmt.Sprintf("%s: %v", next.waiting, err), nil
			}
		}
		if !next.settling || g.host.now() > began+g.host.timeout {
			return next.waiting, nil
		}
		moment, cancel := context.WithTimeout(ctx, g.host.tick/10)
		select {
		case <-changed:
		case <-moment.Done():
		}
		cancel()
	}
}

func checkMembers(voters, learners []ReplicaID) error {
	if len(voters) == 0 {
		return problem.Invalid("invalid_membership", "a group needs at least one voter")
	}
	seen := map[rpc.NodeID]bool{0: true}
	for _, id := range slices.Concat(voters, learners) {
		if seen[NodeOf(id)] {
			return problem.Invalid("invalid_membership", "node %d is named twice or is no node", NodeOf(id))
		}
		seen[NodeOf(id)] = true
	}
	return nil
}

// changing reports whether a membership change may be under way.
func (l *loop) changing() bool {
	return l.lastChange > l.applied || len(l.log.members().VotersOutgoing) > 0 || !l.log.hasTerm(l.applied, l.term, nil)
}

func (l *loop) reconfigure(voters, learners []ReplicaID, began time.Duration) (move, error) {
	if !l.leading {
		return move{}, l.errNotLeader()
	}
	if l.transfer != nil {
		return move{waiting: fmt.Sprintf("leadership is moving to node %d", NodeOf(l.transfer.to))}, nil
	}
	committing := move{waiting: "a majority has yet to commit the last change of members", settling: true}
	// Removed replicas are erased once this reports success. By then a restart
	// must not bring back a membership that needs them.
	if l.changing() || l.log.hard.GetCommit() < l.log.history[len(l.log.history)-1].since {
		if l.hardDirty {
			l.save(&write{})
		}
		return committing, nil
	}
	members, wanted := l.log.members(), slices.Concat(voters, learners)
	for _, id := range members.Learners {
		if !slices.Contains(wanted, id) {
			return committing, l.change(single(raftpb.ConfChangeRemoveNode, id))
		}
	}
	for _, id := range wanted {
		if !slices.Contains(members.Voters, id) && !slices.Contains(members.Learners, id) {
			return committing, l.change(single(raftpb.ConfChangeAddLearnerNode, id))
		}
	}
	changes, next := l.planVoters(voters, learners, began)
	if len(changes) == 0 {
		return next, nil
	}
	return committing, l.change(changes...)
}

// planVoters returns the change of voters to make now, or else why there is none.
func (l *loop) planVoters(voters, learners []ReplicaID, began time.Duration) ([]*raftpb.ConfChangeSingle, move) {
	current, self := l.log.members().Voters, l.g.replica
	var changes []*raftpb.ConfChangeSingle
	for _, id := range voters {
		if !slices.Contains(current, id) {
			if why := l.lagging(id); why != "" {
				return nil, move{waiting: why}
			}
			changes = append(changes, single(raftpb.ConfChangeAddNode, id))
		}
	}
	if !slices.Contains(voters, self) {
		var why string
		for _, id := range voters {
			if slices.Contains(current, id) {
				if why = l.unfitToLead(id); why == "" {
					return nil, move{waiting: fmt.Sprintf("leadership is moving to node %d", NodeOf(id)), transferTo: NodeOf(id)}
				}
			}
		}
		if len(changes) == 0 {
			return nil, move{waiting: why}
		}
		voters = append(slices.Clone(voters), self) // until one of the new voters can take over
	}
	for _, id := range current {
		if slices.Contains(voters, id) {
			continue
		}
		if slices.Contains(learners, id) {
			changes = append(changes, single(raftpb.ConfChangeAddLearnerNode, id))
		} else {
			changes = append(changes, single(raftpb.ConfChangeRemoveNode, id))
		}
	}
	if len(changes) == 0 {
		return nil, move{}
	}
	if next := l.awaitMajority(voters, began); next.waiting != "" {
		return nil, next
	}
	return changes, move{}
}

// awaitMajority waits unless most of the voters are caught up and have answered
// since the given time. An older answer may be from a node that has just died,
// and a group that commits to such a majority cannot undo it.
func (l *loop) awaitMajority(voters []ReplicaID, since time.Duration) move {
	g := l.g
	live, fresh, why := 0, 0, ""
	for _, id := range voters {
		if reason := l.lagging(id); reason != "" {
			why = reason
			continue
		}
		live++
		g.mu.Lock()
		if id == g.replica || g.lease.followers[id].answeredAt > since {
			fresh++
		}
		g.mu.Unlock()
	}
	if live <= len(voters)/2 {
		return move{waiting: "the new voters would lack a live majority: " + why}
	}
	if fresh <= len(voters)/2 {
		g.requestBeats()
		return move{waiting: "a majority of the new voters has yet to answer", settling: true}
	}
	return move{}
}

// lagging says why a member is not live and caught up, or returns "".
func (l *loop) lagging(id ReplicaID) string {
	g := l.g
	if id == g.replica {
		return ""
	}
	progress := l.progress()[id]
	g.mu.Lock()
	defer g.mu.Unlock()
	switch f := g.lease.followers[id]; {
	case !f.heardWithin(g.host.now(), g.host.timeout/2):
		return fmt.Sprintf("the replica on node %d does not answer", NodeOf(id))
	case progress.State == tracker.StateSnapshot:
		return fmt.Sprintf("node %d is receiving a snapshot", NodeOf(id))
	case !f.fit || progress.State != tracker.StateReplicate || progress.Match < l.log.cut || l.log.bytesAfter(progress.Match) > maxLagBytes:
		return fmt.Sprintf("node %d is catching up, at entry %d of %d", NodeOf(id), progress.Match, l.last)
	}
	return ""
}

func single(kind raftpb.ConfChangeType, id ReplicaID) *raftpb.ConfChangeSingle {
	return &raftpb.ConfChangeSingle{Type: &kind, NodeId: &id}
}

// change proposes a membership change. Raft makes one of several parts a joint
// change, and leaves the joint state by itself.
func (l *loop) change(changes ...*raftpb.ConfChangeSingle) error {
	if err := l.raft.ProposeConfChange(&raftpb.ConfChangeV2{Changes: changes}); err != nil {
		return problem.Unavailable("the change of members was not accepted: %v", err)
	}
	return nil
}
