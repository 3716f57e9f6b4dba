package multiraft

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"slices"

	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/confchange"
	"go.etcd.io/raft/v3/raftpb"
	"go.etcd.io/raft/v3/tracker"
	"google.golang.org/protobuf/proto"
)

// maxCachedBytes bounds the entries kept in memory for the applier and for followers.
const maxCachedBytes = 32 << 20

// A groupLog is the synced part of one group's log, as Raft reads it.
type groupLog struct {
	store *store
	files layout
	group GroupID

	hard  *raftpb.HardState
	cut   uint64          // the entries up to here are gone
	marks []mark          // marks[i] is of entry cut+i
	cache []*raftpb.Entry // the last entries
	// history is the membership as of cut, and after each applied change since.
	history []membership
}

type mark struct {
	term uint64
	end  uint64 // running total of entry sizes, attachments included
}

type membership struct {
	since uint64
	state *raftpb.ConfState
}

// loadLog reads a group's log, and returns with it the membership changes in it.
// It deletes the attachments that no entry refers to.
func (s *store) loadLog(group GroupID, files layout) (*groupLog, []*raftpb.Entry, error) {
	l := &groupLog{store: s, files: files, group: group, hard: new(raftpb.HardState)}
	base, members := new(BaseRecord), new(raftpb.ConfState)
	if _, err := s.get(groupKey(keyBase, group), base); err != nil {
		return nil, nil, err
	}
	if _, err := s.get(groupKey(keyHard, group), l.hard); err != nil {
		return nil, nil, err
	}
	if err := proto.Unmarshal(base.Membership, members); err != nil {
		return nil, nil, err
	}
	l.restart(base.Index, base.Term)
	l.history = []membership{{base.Index, raftpb.EnsureConfState(members)}}
	var changes []*raftpb.Entry
	attached := map[string]bool{}
	err := l.scan(l.cut+1, math.MaxUint64, func(e *raftpb.Entry, sum attachmentSum) (bool, error) {
		l.mark(e, sum.size)
		if e.GetType() != raftpb.EntryNormal {
			changes = append(changes, proto.CloneOf(e))
		} else if sum.size > 0 {
			attached[attachmentName(e)] = true
		}
		return true, nil
	})
	if err != nil {
		return nil, nil, err
	}
	if l.hard.GetCommit() > l.last() {
		return nil, nil, fmt.Errorf("its log ends at entry %d, though %d was committed", l.last(), l.hard.GetCommit())
	}
	return l, changes, files.removeAttachments(group, func(name string, _ uint64) bool { return !attached[name] })
}

func (l *groupLog) scan(from, to uint64, visit func(*raftpb.Entry, attachmentSum) (bool, error)) error {
	return l.store.scan(entryKey(l.group, from), entryKey(l.group, to), func(key, value []byte) (bool, error) {
		if binary.BigEndian.Uint64(key[9:]) != from {
			return false, fmt.Errorf("entry %d is missing from the log", from)
		}
		e, sum, err := decodeStoredEntry(from, value)
		if err != nil {
			return false, err
		}
		from++
		return visit(e, sum)
	})
}

func (l *groupLog) last() uint64 { return l.cut + uint64(len(l.marks)) - 1 }

// bytesAfter is the size of the entries after index.
func (l *groupLog) bytesAfter(index uint64) uint64 {
	return l.marks[len(l.marks)-1].end - l.marks[min(max(index, l.cut), l.last())-l.cut].end
}

// hasTerm reports whether the entry at index, synced or still in one of the
// unfinished writes, is of the given term, which must be the latest.
func (l *groupLog) hasTerm(index, term uint64, unfinished []*write) bool {
	for _, w := range unfinished {
		if n := len(w.entries); n > 0 && w.entries[0].GetIndex() <= index {
			if at := index - w.entries[0].GetIndex(); at < uint64(n) && w.entries[at].GetTerm() == term {
				return true
			}
		}
	}
	found, err := l.Term(index)
	return err == nil && found == term
}

func (l *groupLog) mark(e *raftpb.Entry, attached uint32) {
	size := uint64(entryHeaderSize+len(e.Data)) + uint64(attached)
	l.marks = append(l.marks, mark{e.GetTerm(), l.marks[len(l.marks)-1].end + size})
}

// append adds entries that were synced, in place of any at or after the first.
func (l *groupLog) append(entries []*raftpb.Entry) {
	replaced := int(l.last() + 1 - entries[0].GetIndex())
	l.marks = l.marks[:len(l.marks)-replaced]
	l.cache = append(l.cache[:max(0, len(l.cache)-replaced)], entries...)
	for _, e := range entries {
		l.mark(e, 0)
	}
	l.evict(0)
}

// evict drops from the cache the entries up to index, and any more that do not fit.
func (l *groupLog) evict(index uint64) {
	for len(l.cache) > 0 && (l.cache[0].GetIndex() <= index || l.bytesAfter(l.cache[0].GetIndex()) > maxCachedBytes) {
		l.cache[0], l.cache = nil, l.cache[1:]
	}
}

// restart empties the log, to go on after the given entry.
func (l *groupLog) restart(index, term uint64) {
	l.cut, l.marks, l.cache = index, []mark{{term: term}}, nil
}

func (l *groupLog) cutTo(index uint64) {
	l.evict(index)
	l.cut, l.marks = index, slices.Clone(l.marks[index-l.cut:])
	for len(l.history) > 1 && l.history[1].since <= index {
		l.history = l.history[1:]
	}
}

func (l *groupLog) members() *raftpb.ConfState { return l.history[len(l.history)-1].state }

func (l *groupLog) membersAt(index uint64) *raftpb.ConfState {
	i := len(l.history) - 1
	for i > 0 && l.history[i].since > index {
		i--
	}
	return l.history[i].state
}

// replayChange does to the history what Raft did when it applied e.
func (l *groupLog) replayChange(e *raftpb.Entry) error {
	change := new(raftpb.ConfChangeV2)
	if err := proto.Unmarshal(e.Data, change); err != nil {
		return err
	}
	changer := confchange.Changer{Tracker: tracker.MakeProgressTracker(1, 0), LastIndex: e.GetIndex()}
	t := &changer.Tracker
	var err error
	if t.Config, t.Progress, err = confchange.Restore(changer, l.members()); err != nil {
		return err
	}
	if autoLeave, joint := change.EnterJoint(); change.LeaveJoint() {
		t.Config, t.Progress, err = changer.LeaveJoint()
	} else if joint {
		t.Config, t.Progress, err = changer.EnterJoint(autoLeave, change.Changes...)
	} else {
		t.Config, t.Progress, err = changer.Simple(change.Changes...)
	}
	l.history = append(l.history, membership{e.GetIndex(), t.ConfState()})
	return err
}

// The rest is raft.Storage.

func (l *groupLog) InitialState() (*raftpb.HardState, *raftpb.ConfState, error) {
	return l.hard, proto.CloneOf(l.members()), nil
}

func (l *groupLog) FirstIndex() (uint64, error) { return l.cut + 1, nil }
func (l *groupLog) LastIndex() (uint64, error)  { return l.last(), nil }

func (l *groupLog) Term(index uint64) (uint64, error) {
	if index < l.cut {
		return 0, raft.ErrCompacted
	} else if index > l.last() {
		return 0, raft.ErrUnavailable
	}
	return l.marks[index-l.cut].term, nil
}

// Snapshot only tells Raft that one can be had; the sender takes the real one.
func (l *groupLog) Snapshot() (*raftpb.Snapshot, error) {
	return &raftpb.Snapshot{Metadata: &raftpb.SnapshotMetadata{Index: new(l.cut), Term: new(l.marks[0].term)}}, nil
}

func (l *groupLog) Entries(from, to, maxBytes uint64) ([]*raftpb.Entry, error) {
	if from <= l.cut {
		return nil, raft.ErrCompacted
	} else if to > l.last()+1 {
		return nil, raft.ErrUnavailable
	}
	end := from + 1
	for end < to && l.marks[end-l.cut].end-l.marks[from-1-l.cut].end <= maxBytes {
		end++
	}
	entries := make([]*raftpb.Entry, 0, end-from)
	cached := l.last() + 1 - uint64(len(l.cache))
	if from < cached {
		err := l.scan(from, min(end, cached), func(e *raftpb.Entry, sum attachmentSum) (_ bool, err error) {
			if sum.size > 0 {
				e.Data, err = l.files.readAttachment(l.group, e, sum)
			} else {
				e.Data = bytes.Clone(e.Data)
			}
			entries = append(entries, e)
			return true, err
		})
		if err != nil {
			return nil, err
		}
		if next := from + uint64(len(entries)); next < min(end, cached) {
			return nil, fmt.Errorf("entry %d is missing from the log", next)
		}
	}
	if end > cached {
		entries = append(entries, l.cache[max(from, cached)-cached:end-cached]...)
	}
	return entries, nil
}
