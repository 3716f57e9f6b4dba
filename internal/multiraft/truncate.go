package multiraft

import (
	"slices"
	"time"

	"go.etcd.io/raft/v3/tracker"
)

const (
	// The machine is asked to flush when this much of the log waits for it, or
	// any has waited for this many election timeouts.
	flushBytes    = 64 << 20
	flushEntries  = 250_000
	flushTimeouts = 300
	// This much log is kept for a live follower that lags, and more for one that
	// is taking a snapshot, which would otherwise need another at once.
	spareBytes         = 256 << 20
	spareSnapshotBytes = 1 << 30
	spareTimeouts      = 5 // how long a silent follower counts as live
)

// reviewLog runs at each tick. Once an election timeout it cuts the log.
func (l *loop) reviewLog(now time.Duration) {
	g, log := l.g, l.log
	g.mu.Lock()
	if l.leading {
		g.keep = l.neededAfter(now)
	}
	keep, due := g.keep, g.reviewAt != 0 && now >= g.reviewAt
	if due || g.reviewAt == 0 {
		if g.reviewAt = 0; log.last() > log.cut {
			g.reviewAt = now + g.host.timeout
		}
	}
	g.mu.Unlock()
	log.evict(min(keep, l.applied))
	if !due || slices.ContainsFunc(l.writes, func(w *write) bool { return w.snapshot != nil }) {
		return
	}
	durable := max(min(g.machine.Durable(), l.applied), log.cut)
	l.flushIfPinned(now, durable)
	index := durable
	if log.bytesAfter(keep) <= spareSnapshotBytes { // a follower may have lost touch with the leader
		index = min(index, keep)
	}
	if index <= log.cut {
		return
	}
	w := &write{dropFrom: log.cut + 1, dropTo: index + 1}
	log.cutTo(index)
	w.base = newBase(g.replica, index, log.marks[0].term, log.membersAt(index))
	l.save(w)
}

// neededAfter returns the index after which some live follower needs the log.
// Followers are told, since any of them may lead next. It needs g.mu.
func (l *loop) neededAfter(now time.Duration) uint64 {
	g, index := l.g, l.last
	grace := spareTimeouts * g.host.timeout
	for id, progress := range l.progress() {
		if id == g.replica || !g.lease.followers[id].heardWithin(now, grace) && now > g.lease.electedAt+g.host.timeout {
			continue
		}
		limit := uint64(spareBytes)
		if progress.State == tracker.StateSnapshot || progress.Match < l.log.cut {
			limit = spareSnapshotBytes
		}
		if l.log.bytesAfter(progress.Match) <= limit {
			index = min(index, max(progress.Match, l.log.cut))
		}
	}
	return index
}

func (l *loop) flushIfPinned(now time.Duration, durable uint64) {
	g := l.g
	if durable >= l.applied || durable != l.pinnedAt || l.pinnedSince == 0 {
		l.pinnedAt, l.pinnedSince = durable, now
	}
	if durable >= l.applied {
		return
	}
	large := l.log.bytesAfter(durable)-l.log.bytesAfter(l.applied) >= flushBytes || l.applied-durable >= flushEntries
	if large || now-l.pinnedSince >= flushTimeouts*g.host.timeout {
		l.pinnedSince = now
		g.applier.add(applyJob{call: func() error {
			g.machine.Flush()
			return nil
		}})
	}
}

// dropAttachments deletes the attachments of entries up to index, which the
// store no longer holds.
func (g *Group) dropAttachments(index uint64) {
	if err := g.host.files.removeAttachments(g.id, func(_ string, at uint64) bool { return at <= index }); err != nil {
		g.logger.Warn("cannot delete old attachments", "error", err)
	}
}

// discard deletes a directory that the next Open or Start would delete anyway.
func (g *Group) discard(dir string) {
	if err := g.host.files.RemoveAll(dir); err != nil {
		g.logger.Warn("cannot delete a snapshot's files", "error", err)
	}
}
