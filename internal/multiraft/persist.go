package multiraft

import (
	"fmt"
	"math"

	"go.etcd.io/raft/v3/raftpb"
)

// persist handles Raft's request to write. Its responses, votes and
// acknowledgements among them, wait until this and all earlier writes are synced.
func (l *loop) persist(m *raftpb.Message) {
	mustSync := len(m.Entries) > 0 || m.Snapshot != nil
	if m.Term != nil {
		mustSync = mustSync || m.GetTerm() != l.hard.GetTerm() || m.GetVote() != l.hard.GetVote()
		l.hard, l.hardDirty = &raftpb.HardState{Term: m.Term, Vote: m.Vote, Commit: m.Commit}, true
	}
	if !mustSync { // a new commit index rides with the next write or tick
		if n := len(l.writes); n > 0 {
			l.writes[n-1].responses = append(l.writes[n-1].responses, m.Responses...)
		} else {
			l.respond(m.Responses)
		}
		return
	}
	w := &write{entries: m.Entries, responses: m.Responses}
	if m.Snapshot != nil {
		at := m.Snapshot.GetMetadata()
		w.base = newBase(l.g.replica, at.GetIndex(), at.GetTerm(), at.GetConfState())
		w.snapshot, l.offered = l.offered, nil
		w.dropTo = math.MaxUint64
		l.last, l.lastChange = at.GetIndex(), at.GetIndex()
		l.log.history = []membership{{at.GetIndex(), at.GetConfState()}}
	}
	if n := len(m.Entries); n > 0 {
		last := m.Entries[n-1].GetIndex()
		if last < l.last {
			w.dropFrom, w.dropTo = last+1, l.last+1
		}
		l.last, l.lastChange = last, min(l.lastChange, m.Entries[0].GetIndex()-1)
	}
	for _, e := range m.Entries {
		if e.GetType() != raftpb.EntryNormal {
			l.lastChange = e.GetIndex()
		}
		if _, attachment, err := decodePayload(e); err != nil {
			panic(err)
		} else if len(attachment) > 0 {
			w.unstaged = true
		}
	}
	l.save(w)
}

// save queues a write, with the latest hard state. So the commit index on disk
// is as new as the entries, and a restarted replica is never more than one
// membership change behind its log.
func (l *loop) save(w *write) {
	w.group = l.g.id
	if l.hardDirty {
		w.hard, l.hardDirty = l.hard, false
	}
	w.done = func(err error) {
		if err == nil { // otherwise the store has stopped the host
			l.g.post(l.saved)
		}
	}
	if l.writes = append(l.writes, w); w.unstaged {
		l.stage(w)
	}
	l.submit()
}

// stage writes a write's attachments on the side, so that they hold up only their own group.
func (l *loop) stage(w *write) {
	g := l.g
	g.workers.Go(func() {
		if err := g.host.files.writeAttachments(w); err != nil {
			g.host.fail(fmt.Errorf("group %d: write an attachment: %w", g.id, err))
			return
		}
		g.post(func() {
			w.unstaged = false
			l.submit()
		})
	})
}

// submit hands writes to the store in order.
func (l *loop) submit() {
	for ; l.submitted < len(l.writes) && !l.writes[l.submitted].unstaged; l.submitted++ {
		l.g.host.store.submit(l.writes[l.submitted])
	}
}

// saved finishes the oldest write.
func (l *loop) saved() {
	w := l.writes[0]
	l.writes[0], l.writes, l.submitted = nil, l.writes[1:], l.submitted-1
	if w.hard != nil {
		l.log.hard = w.hard
	}
	if w.snapshot != nil {
		// The staged files are as good as the state, so Raft need not wait for Restore.
		l.log.restart(w.base.Index, w.base.Term)
		l.applied = max(l.applied, w.base.Index)
		l.g.applier.restore(w.snapshot)
	} else if w.base != nil {
		l.g.workers.Go(func() { l.g.dropAttachments(w.base.Index) })
	}
	if len(w.entries) > 0 {
		l.log.append(w.entries)
	}
	l.respond(w.responses)
}

func (l *loop) respond(responses []*raftpb.Message) {
	for _, m := range responses {
		if m.GetTo() == l.g.replica {
			l.step(m)
		} else {
			l.send(m)
		}
	}
}
