package multiraft

import (
	"context"
	"fmt"
	"runtime"
	"runtime/debug"
	"slices"
	"time"

	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"
	"go.etcd.io/raft/v3/tracker"
)

// A loop is the part of a group that only its own goroutine touches. It never
// waits for a write, the network or the state machine.
type loop struct {
	g    *Group
	raft *raft.RawNode
	log  *groupLog

	term       uint64
	leading    bool
	last       uint64 // Raft's last index, synced or not
	lastChange uint64 // no membership change lies past this index
	applied    uint64 // as Raft has been told

	hard      *raftpb.HardState // the latest; log.hard is the one on disk
	hardDirty bool              // hard is in no write yet
	writes    []*write          // unfinished, in order
	submitted int               // how many of them the store has

	held     []*proposal // not yet appended
	appended []*proposal // in log order, not yet with the applier
	transfer *transfer

	routes  map[ReplicaID]*route
	sending map[ReplicaID]context.CancelFunc // snapshots on their way out
	offered *SnapshotRecord                  // the snapshot being stepped

	pinnedAt    uint64 // the durable index, which has stood since
	pinnedSince time.Duration
}

func (l *loop) run() {
	g := l.g
	defer l.exit()
	defer func() {
		// Raft panics when it cannot read its log or finds it inconsistent.
		if cause := recover(); cause != nil {
			g.logger.Error("a Raft group failed", "stack", string(debug.Stack()))
			g.host.fail(fmt.Errorf("group %d: %v", g.id, cause))
		}
	}()
	var in inbox
	for g.ctx.Err() == nil {
		g.mu.Lock()
		in, g.inbox = g.inbox, inbox{tasks: in.tasks[:0], messages: in.messages[:0], proposals: in.proposals[:0]}
		g.restless = !in.tick || len(in.tasks)+len(in.messages)+len(in.proposals) > 0
		g.mu.Unlock()
		l.held = append(l.held, in.proposals...)
		for _, m := range in.messages {
			l.step(m)
		}
		for _, task := range in.tasks {
			task()
		}
		if !l.leading && l.alone() && l.raft.BasicStatus().RaftState == raft.StateFollower {
			_ = l.raft.Campaign() // never fails
		}
		l.advance()
		if in.tick {
			l.tick()
		}
		l.steerTransfer()
		l.propose()
		l.advance()
		clear(in.tasks)
		clear(in.messages)
		clear(in.proposals)
		select {
		case <-g.wake:
			runtime.Gosched() // let proposers that are ready to run share the next append
		case <-g.ctx.Done():
		}
	}
}

func (l *loop) exit() {
	g := l.g
	if l.submitted == len(l.writes) && l.hardDirty {
		l.save(&write{})
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.status.Leading, g.status.Leader, g.lease = false, 0, lease{}
	g.host.proposedBytes.Add(-g.proposedBytes)
	g.proposedBytes, g.inbox = 0, inbox{}
	g.changed.fire()
}

// step gives Raft a message, unless a promise to the leader forbids it.
func (l *loop) step(m *raftpb.Message) {
	switch m.GetType() {
	case raftpb.MsgHeartbeat:
		if m.GetCommit() > l.last {
			// It could never catch up, and its vote could elect a leader that lacks them too.
			l.g.host.fail(fmt.Errorf("group %d: the log ends at entry %d, and this replica had acknowledged %d: the disk has lost data",
				l.g.id, l.last, m.GetCommit()))
			return
		}
	case raftpb.MsgVote, raftpb.MsgPreVote, raftpb.MsgPreVoteResp:
		if !l.mayElect(m) {
			return
		}
	case raftpb.MsgAppResp:
		// This is how a replica tells of its term when it gets a message from an
		// earlier one. A leader of that same term would take it for an empty log,
		// and send a needless snapshot.
		if m.GetIndex() == 0 && !m.GetReject() && m.GetTerm() <= l.term {
			return
		}
	case raftpb.MsgTimeoutNow:
		if l.g.host.stopping.Load() {
			return
		}
	default:
	}
	_ = l.raft.Step(m) // it fails only for a sender that is no longer a member
}

// advance carries out everything that Raft wants done.
func (l *loop) advance() {
	for l.raft.HasReady() {
		l.publish()
		ready := l.raft.Ready()
		// News of a commit can wait for the next, if that is on its way.
		interim := l.leading && ready.GetCommit() > l.hard.GetCommit() && ready.GetCommit() < l.last
		for _, m := range ready.Messages {
			switch m.GetType() {
			case raftpb.MsgStorageAppend:
				l.persist(m)
			case raftpb.MsgStorageApply:
				l.apply(m)
			case raftpb.MsgSnap:
				l.startSnapshot(m.GetTo())
			case raftpb.MsgApp:
				if !interim || len(m.Entries) > 0 {
					l.send(m)
				}
			default:
				l.send(m)
			}
		}
	}
	l.publish()
}

// publish shares Raft's state with the rest of the group.
func (l *loop) publish() {
	g, state, members := l.g, l.raft.BasicStatus(), l.log.members()
	term, leading := state.GetTerm(), state.RaftState == raft.StateLeader
	deposed := l.leading && (!leading || term != l.term)
	elected := leading && (!l.leading || term != l.term)

	g.mu.Lock()
	old := g.status
	g.status.Term, g.status.Leader, g.status.Leading = term, NodeOf(state.Lead), leading
	g.status.Commit, g.status.FirstIndex = state.GetCommit(), l.log.cut+1
	g.promise.electing = false
	if deposed || term != l.term {
		g.lease = lease{}
		g.promise.campaignAt = max(g.promise.campaignAt, g.host.now()+g.host.timeout/2+g.host.jitter())
	}
	reconfigured := members != g.members
	if reconfigured {
		g.members = members
		g.status.Voters = slices.Clip(slices.Compact(slices.Sorted(slices.Values(slices.Concat(members.Voters, members.VotersOutgoing)))))
		g.status.Learners = slices.Clip(slices.Sorted(slices.Values(members.Learners)))
	}
	regroup := elected || leading && reconfigured
	if regroup {
		g.trackFollowers(elected)
	}
	if leading && !g.lease.current && l.log.hasTerm(state.GetCommit(), term, l.writes) {
		g.lease.current = true
		g.confirmed.fire()
	}
	if reconfigured || deposed || old.Term != term || old.Leader != g.status.Leader {
		g.changed.fire()
		g.confirmed.fire()
	}
	g.mu.Unlock()

	l.term, l.leading = term, leading
	if deposed {
		l.abdicate()
	}
	if elected {
		g.logger.Info("leading", "term", term)
	}
	if regroup {
		g.requestBeats()
	}
}

// abdicate ends all that only a leader does.
func (l *loop) abdicate() {
	l.g.logger.Info("no longer leading", "term", l.term)
	l.failAppended()
	l.endTransfer(nil)
	for _, cancel := range l.sending {
		cancel()
	}
}

// tick runs at most ten times an election timeout, and only if something has
// happened or is due.
func (l *loop) tick() {
	now := l.g.host.now()
	if l.leading {
		l.tickLeader(now)
	} else {
		l.tickFollower(now)
	}
	l.advance()
	if l.hardDirty {
		l.save(&write{})
	}
	l.reviewLog(now)
}

// tickLeader gives Raft a tick, and so a round of its own heartbeats, only when
// there is something to repair with them.
func (l *loop) tickLeader(now time.Duration) {
	g, commit := l.g, l.hard.GetCommit()
	var silent []ReplicaID
	g.mu.Lock()
	lost, repair := g.quorumLost(now), l.transfer != nil
	l.raft.WithProgress(func(id uint64, _ raft.ProgressType, progress tracker.Progress) {
		f := g.lease.followers[id]
		if f == nil {
			return
		}
		f.commit = min(commit, progress.Match)
		f.behind = progress.Match < l.last || progress.State != tracker.StateReplicate
		if f.heardWithin(now, g.host.timeout) {
			repair = repair || f.behind
		} else if f.behind && progress.State == tracker.StateReplicate {
			silent = append(silent, id)
		}
	})
	g.restless = g.restless || repair
	g.mu.Unlock()
	for _, id := range silent {
		l.raft.ReportUnreachable(id)
	}
	if repair {
		l.raft.Tick()
	}
	// Two timeouts' worth of ticks with no answer between them fail CheckQuorum.
	for i := 0; lost && i < 2*ticksPerTimeout && l.raft.BasicStatus().RaftState == raft.StateLeader; i++ {
		l.raft.Tick()
	}
}

func (l *loop) progress() map[ReplicaID]tracker.Progress {
	all := map[ReplicaID]tracker.Progress{}
	l.raft.WithProgress(func(id uint64, _ raft.ProgressType, progress tracker.Progress) { all[id] = progress })
	return all
}
