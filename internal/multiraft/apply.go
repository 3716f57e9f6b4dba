package multiraft

import (
	"fmt"
	"sync"

	"go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"
)

// An applier makes all of a group's calls to its machine, but Durable, in order.
// Its queue is short, since Raft bounds what it hands out to be applied.
type applier struct {
	g     *Group
	index uint64 // of the machine's state
	wake  chan struct{}

	mu    sync.Mutex
	queue []applyJob
}

// An applyJob is either committed entries with their proposers, or some other call.
type applyJob struct {
	message   *raftpb.Message
	proposals []*proposal
	call      func() error
}

func (a *applier) add(job applyJob) {
	a.mu.Lock()
	a.queue = append(a.queue, job)
	a.mu.Unlock()
	nudge(a.wake)
}

// next takes one call, or all the entries that wait before the next call.
func (a *applier) next() []applyJob {
	a.mu.Lock()
	defer a.mu.Unlock()
	n := min(1, len(a.queue))
	for n < len(a.queue) && a.queue[0].call == nil && a.queue[n].call == nil {
		n++
	}
	jobs := a.queue[:n:n]
	a.queue = a.queue[n:]
	return jobs
}

func (a *applier) run() {
	for a.g.ctx.Err() == nil {
		var err error
		switch jobs := a.next(); {
		case len(jobs) == 0:
			select {
			case <-a.wake:
			case <-a.g.ctx.Done():
			}
		case jobs[0].call != nil:
			err = jobs[0].call()
			clear(jobs)
		default:
			err = a.apply(jobs)
			clear(jobs)
		}
		if err != nil {
			a.g.host.fail(fmt.Errorf("group %d: %w", a.g.id, err))
		}
	}
}

func (a *applier) apply(jobs []applyJob) error {
	g := a.g
	entries := make([]Entry, 0, len(jobs[0].message.Entries))
	messages := make([]*raftpb.Message, len(jobs))
	var proposals []*proposal
	for i, job := range jobs {
		messages[i], proposals = job.message, append(proposals, job.proposals...)
		for _, e := range job.message.Entries {
			data, attachment, err := decodePayload(e)
			if err != nil {
				return err
			}
			entry := Entry{Index: e.GetIndex(), Term: e.GetTerm(), Data: data}
			if len(attachment) > 0 {
				entry.Data, entry.File = append([]byte{}, data...), g.host.files.attachment(g.id, e)
			}
			entries = append(entries, entry)
		}
	}
	first, last := entries[0].Index, entries[len(entries)-1].Index
	results, err := g.machine.Apply(entries)
	if err != nil {
		return fmt.Errorf("apply entries %d to %d: %w", first, last, err)
	}
	if len(results) > 0 {
		if len(results) != len(entries) {
			return fmt.Errorf("the state machine gave %d results for %d entries", len(results), len(entries))
		}
		for _, p := range proposals {
			p.result = results[p.index-first]
		}
	}
	// Posted first, so that whoever sees the new index finds the loop told of it.
	g.post(func() { g.loop.noteApplied(messages) })
	a.reach(last)
	g.finish(proposals...)
	return nil
}

func (a *applier) reach(index uint64) {
	a.index = index
	a.g.mu.Lock()
	defer a.g.mu.Unlock()
	a.g.status.Applied = index
	a.g.applied.fire()
}

// restore has the machine take on a snapshot that the store refers to.
func (a *applier) restore(record *SnapshotRecord) {
	g, files := a.g, a.g.host.files
	g.mu.Lock()
	g.restoring++
	g.mu.Unlock()
	a.add(applyJob{call: func() error {
		if err := g.machine.Restore(record.Index, files.snapshotFiles(g.id, record)); err != nil {
			return fmt.Errorf("restore the snapshot at entry %d: %w", record.Index, err)
		}
		g.logger.Info("restored a snapshot", "index", record.Index)
		g.dropAttachments(record.Index)
		g.discard(files.snapshot(g.id, record))
		g.mu.Lock()
		g.restoring--
		g.mu.Unlock()
		a.reach(record.Index)
		return nil
	}})
}

// apply passes committed entries on. Their proposers are now sure of an answer,
// even if leadership is lost.
func (l *loop) apply(m *raftpb.Message) {
	last, n := m.Entries[len(m.Entries)-1].GetIndex(), 0
	for n < len(l.appended) && l.appended[n].index <= last {
		n++
	}
	l.g.applier.add(applyJob{message: m, proposals: append([]*proposal(nil), l.appended[:n]...)})
	clear(l.appended[:n])
	l.appended = l.appended[n:]
}

// noteApplied tells Raft of applied entries, and makes their membership changes.
func (l *loop) noteApplied(messages []*raftpb.Message) {
	for _, m := range messages {
		for _, e := range m.Entries {
			l.applied = max(l.applied, e.GetIndex())
			// A snapshot accepted meanwhile has brought a later membership.
			if e.GetType() == raftpb.EntryNormal || e.GetIndex() <= l.log.history[0].since {
				continue
			}
			change := new(raftpb.ConfChangeV2)
			if err := proto.Unmarshal(e.Data, change); err != nil {
				panic(err)
			}
			l.log.history = append(l.log.history, membership{e.GetIndex(), l.raft.ApplyConfChange(change)})
			l.save(&write{})
		}
		l.respond(m.Responses)
	}
	if !l.leading {
		l.log.evict(l.applied)
	}
}
