package multiraft

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"runtime"
	"sync"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	units "github.com/shoaldb/shoal/internal/store"
)

// A write is one group's atomic change to the store.
type write struct {
	group    GroupID
	erase    bool
	base     *BaseRecord
	snapshot *SnapshotRecord
	hard     *raftpb.HardState
	// The entries in [dropFrom, dropTo) are deleted before entries are added.
	dropFrom, dropTo uint64
	entries          []*raftpb.Entry
	sums             map[uint64]attachmentSum // by index
	done             func(error)

	// The rest is the loop's.
	unstaged  bool // its attachments are not files yet
	responses []*raftpb.Message
}

// A store is the node's one Pebble database of logs. Writes take effect in the
// order submitted, and all that gather during one fsync share the next.
type store struct {
	db        *pebble.DB
	onFail    func(error)
	failed    context.Context // its cause is the first failure
	setFailed context.CancelCauseFunc
	wedged    bool // Pebble panicked, and may hold its locks
	wake      chan struct{}
	stopped   chan struct{}

	mu    sync.Mutex
	queue []*write
}

func openStore(dir string, fs vfs.FS, logger *slog.Logger, onFail func(error)) (*store, error) {
	s := &store{onFail: onFail, wake: make(chan struct{}, 1), stopped: make(chan struct{})}
	s.failed, s.setFailed = context.WithCancelCause(context.Background())
	options := &pebble.Options{
		FS:                 fs,
		FormatMajorVersion: pebble.FormatWALSyncChunks, // tells a damaged log from a torn tail
		Logger:             libraryLogger{logger, s.fail},
		EventListener:      &pebble.EventListener{BackgroundError: s.fail},
		CacheSize:          8 << 20,
		MemTableSize:       32 << 20,
		// Entries are short-lived and seldom read: let them die before they are compacted.
		MemTableStopWritesThreshold: 4,
		L0CompactionThreshold:       8,
		L0StopWritesThreshold:       1000,
	}
	options.ApplyCompressionSettings(func() pebble.DBCompressionSettings { return pebble.DBCompressionNone })
	var err error
	if s.db, err = s.open(dir, options); err != nil {
		return nil, err
	}
	found, err := s.get([]byte{keyVersion}, new(BaseRecord))
	if err == nil && !found {
		err = s.db.Set([]byte{keyVersion}, []byte{formatVersion}, pebble.Sync)
	}
	if err = errors.Join(err, s.err()); err != nil {
		return nil, errors.Join(err, s.db.Close())
	}
	go s.run()
	return s, nil
}

// open gives up at the first failure. Pebble would not: it flushes the write-ahead log
// as it opens, and on a full disk tries that again for ever.
func (s *store) open(dir string, options *pebble.Options) (*pebble.DB, error) {
	if err := errors.Join(units.CheckManifest(options.FS, dir), units.CheckLog(options.FS, dir)); err != nil {
		return nil, err
	}
	type result struct {
		db  *pebble.DB
		err error
	}
	opened := make(chan result)
	go func() {
		db, err := pebble.Open(dir, options)
		select {
		case opened <- result{db, err}:
		case <-s.failed.Done():
			if err == nil {
				_ = db.Close() // the failure has been reported
			}
		}
	}()
	select {
	case r := <-opened:
		return r.db, r.err
	case <-s.failed.Done():
		return nil, s.err()
	}
}

// close must follow the last submit.
func (s *store) close() error {
	close(s.wake)
	<-s.stopped
	if s.wedged {
		return s.err()
	}
	return s.db.Close()
}

func (s *store) fail(err error) {
	err = fmt.Errorf("the Raft log store failed: %w", err)
	s.setFailed(err)
	s.onFail(err)
}

func (s *store) err() error { return context.Cause(s.failed) }

func (s *store) submit(w *write) {
	s.mu.Lock()
	s.queue = append(s.queue, w)
	s.mu.Unlock()
	nudge(s.wake)
}

// write submits w and waits until it is synced.
func (s *store) write(w *write) error {
	done := make(chan error, 1)
	w.done = func(err error) { done <- err }
	s.submit(w)
	return <-done
}

func (s *store) run() {
	defer close(s.stopped)
	var writes []*write
	for range s.wake {
		runtime.Gosched() // let groups that are ready to run share this fsync
		s.mu.Lock()
		writes, s.queue = s.queue, writes[:0]
		s.mu.Unlock()
		// After a failed fsync nothing is known of the file, so no write follows it.
		if len(writes) > 0 && s.err() == nil {
			if err := s.commit(writes); err != nil {
				s.fail(err)
			}
		}
		err := s.err() // Pebble reports a failed commit to its logger, not its caller
		for _, w := range writes {
			w.done(err)
		}
		clear(writes)
	}
}

func (s *store) commit(writes []*write) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			s.wedged, err = true, fmt.Errorf("%v", cause)
		}
	}()
	batch := s.db.NewBatch()
	for _, w := range writes {
		if err := w.addTo(batch); err != nil {
			return err
		}
	}
	if err := batch.Commit(pebble.Sync); err != nil {
		return err
	}
	return batch.Close()
}

func (w *write) addTo(batch *pebble.Batch) (err error) {
	check := func(e error) { err = errors.Join(err, e) }
	if w.erase {
		w.dropTo = math.MaxUint64
		for _, kind := range []byte{keyBase, keyHard, keySnapshot} {
			check(batch.Delete(groupKey(kind, w.group), nil))
		}
	}
	if w.dropFrom < w.dropTo {
		check(batch.DeleteRange(entryKey(w.group, w.dropFrom), entryKey(w.group, w.dropTo), nil))
	}
	if w.base != nil {
		check(batch.Set(groupKey(keyBase, w.group), encodeRecord(w.base), nil))
	}
	if w.snapshot != nil {
		check(batch.Set(groupKey(keySnapshot, w.group), encodeRecord(w.snapshot), nil))
	}
	if w.hard != nil {
		check(batch.Set(groupKey(keyHard, w.group), encodeRecord(w.hard), nil))
	}
	key := entryKey(w.group, 0)
	for _, e := range w.entries {
		sum := w.sums[e.GetIndex()]
		binary.BigEndian.PutUint64(key[9:], e.GetIndex())
		op := batch.SetDeferred(len(key), entryHeaderSize+len(e.Data)-int(sum.size))
		copy(op.Key, key)
		appendStoredEntry(op.Value[:0], e, sum)
		check(op.Finish())
	}
	return err
}

func (s *store) get(key []byte, record proto.Message) (found bool, err error) {
	value, closer, err := s.db.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	return true, errors.Join(decodeRecord(value, record), closer.Close())
}

// scan visits the keys in [from, to) until visit returns false. The value is
// valid only during the visit.
func (s *store) scan(from, to []byte, visit func(key, value []byte) (bool, error)) error {
	iter, err := s.db.NewIter(&pebble.IterOptions{LowerBound: from, UpperBound: to})
	if err != nil {
		return err
	}
	for more := iter.First(); more; {
		var value []byte
		if value, err = iter.ValueAndErr(); err == nil {
			more, err = visit(iter.Key(), value)
		}
		more = more && err == nil && iter.Next()
	}
	return errors.Join(err, iter.Close())
}

func (s *store) replicas() (map[GroupID]ReplicaID, error) {
	replicas := map[GroupID]ReplicaID{}
	return replicas, s.scan([]byte{keyBase}, []byte{keyBase + 1}, func(key, value []byte) (bool, error) {
		var base BaseRecord
		err := decodeRecord(value, &base)
		replicas[binary.BigEndian.Uint64(key[1:])] = base.Replica
		return true, err
	})
}

// snapshot returns the last snapshot that a group accepted, or nil.
func (s *store) snapshot(group GroupID) (*SnapshotRecord, error) {
	record := new(SnapshotRecord)
	found, err := s.get(groupKey(keySnapshot, group), record)
	if !found {
		record = nil
	}
	return record, err
}
