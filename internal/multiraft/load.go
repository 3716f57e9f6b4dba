package multiraft

import (
	"context"
	"fmt"
	"slices"

	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"

	"github.com/shoaldb/shoal/internal/problem"
)

// foundingIndex is where a founder's log starts. It is not zero, so that a
// later member cannot catch up without a snapshot, which tells it the membership.
const foundingIndex = 1

// load builds a group from its stored log and its machine, without running it.
func (h *Host) load(config GroupConfig) (*Group, error) {
	if self := h.config.Peers.Self(); self == 0 || NodeOf(config.Replica) != self {
		return nil, problem.Invalid("invalid_replica", "a replica of node %d cannot run on node %d", NodeOf(config.Replica), self)
	}
	applied := config.Machine.Applied()
	h.mu.RLock()
	stored, restarted := h.stored[config.ID]
	h.mu.RUnlock()
	if !restarted {
		if err := h.createLog(config, applied); err != nil {
			return nil, err
		}
	} else if stored != config.Replica {
		return nil, problem.Conflict("other_replica", "the log of group %d here belongs to incarnation %d, not %d; remove it first",
			config.ID, stored>>32, config.Replica>>32)
	}
	if err := h.files.makeDir(h.files.group(config.ID)); err != nil {
		return nil, err
	}
	log, changes, err := h.store.loadLog(config.ID, h.files)
	if err != nil {
		return nil, err
	}
	if applied, err = h.resume(config, log, applied); err != nil {
		return nil, err
	}
	// What the machine has applied was committed, whatever the log remembers.
	log.hard.Commit = new(max(log.hard.GetCommit(), applied))
	g := &Group{
		host: h, id: config.ID, replica: config.Replica, machine: config.Machine,
		logger: h.config.Logger.With("group", config.ID), wake: make(chan struct{}, 1),
		status: Status{Applied: applied},
	}
	l := &loop{g: g, log: log, applied: applied, last: log.last(), hard: log.hard, routes: map[ReplicaID]*route{}, sending: map[ReplicaID]context.CancelFunc{}}
	for _, e := range changes {
		if l.lastChange = e.GetIndex(); e.GetIndex() <= applied {
			if err := log.replayChange(e); err != nil {
				return nil, err
			}
		}
	}
	l.raft, err = raft.NewRawNode(&raft.Config{
		ID: config.Replica, Storage: log, Applied: applied, Logger: libraryLogger{logger: g.logger},
		ElectionTick: ticksPerTimeout, HeartbeatTick: 1, PreVote: true, CheckQuorum: true,
		AsyncStorageWrites: true, DisableProposalForwarding: true, StepDownOnRemoval: true,
		MaxSizePerMsg: 1 << 20, MaxCommittedSizePerReady: 16 << 20, MaxInflightMsgs: 1024, MaxInflightBytes: 16 << 20,
	})
	if err != nil {
		return nil, err
	}
	g.loop, g.applier = l, &applier{g: g, index: applied, wake: make(chan struct{}, 1)}
	g.ctx, g.cancel = context.WithCancel(h.ctx)
	g.promise.campaignAt = h.now() + h.timeout + h.jitter()
	if restarted {
		// Before Open, this replica may have promised a leader not to vote.
		g.promise.until = h.timeout
	} else if config.Campaign {
		g.post(l.campaign)
	}
	l.publish()
	return g, nil
}

func (h *Host) createLog(config GroupConfig, applied uint64) error {
	w := &write{group: config.ID, base: &BaseRecord{Replica: config.Replica}}
	if slices.Contains(config.Founders, config.Replica) {
		if applied != 0 {
			return fmt.Errorf("it has no log, yet its state has applied entry %d", applied)
		}
		if err := checkMembers(config.Founders, nil); err != nil {
			return err
		}
		w.base = newBase(config.Replica, foundingIndex, 1, &raftpb.ConfState{Voters: config.Founders})
		w.hard = &raftpb.HardState{Term: new(uint64(1)), Commit: new(uint64(foundingIndex))}
	}
	if err := h.store.write(w); err != nil {
		return err
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.stored[config.ID] = config.Replica
	return nil
}

// resume finishes a restore that a crash cut short, and returns the index
// after which replay starts.
func (h *Host) resume(config GroupConfig, log *groupLog, applied uint64) (uint64, error) {
	staged, err := h.store.snapshot(config.ID)
	if err != nil {
		return 0, err
	}
	if staged != nil {
		if applied < staged.Index {
			if err := h.files.verifySnapshot(config.ID, staged); err != nil {
				return 0, fmt.Errorf("its state is at entry %d, and the snapshot at %d cannot be used: %w", applied, staged.Index, err)
			}
			if err := config.Machine.Restore(staged.Index, h.files.snapshotFiles(config.ID, staged)); err != nil {
				return 0, fmt.Errorf("restore the snapshot at entry %d: %w", staged.Index, err)
			}
			applied = staged.Index
		}
		if err := h.files.RemoveAll(h.files.snapshot(config.ID, staged)); err != nil {
			return 0, err
		}
	}
	switch {
	case log.cut == 0:
		return 0, nil // whatever the machine holds, the first snapshot replaces it
	case applied == 0 && log.cut == foundingIndex:
		return foundingIndex, nil
	case applied < log.cut || applied > log.last():
		return 0, fmt.Errorf("its state is at entry %d, but its log runs from %d to %d: one of them has lost data", applied, log.cut+1, log.last())
	}
	return applied, nil
}
