package store

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/shoaldb/shoal/internal/problem"
)

// pebbleFormat is part of the stored format: raising it is a migration.
const pebbleFormat = pebble.FormatFlushableIngestExcises

// Config says where a unit lives and what it shares with the node's other units.
type Config struct {
	Dir    string
	FS     vfs.FS
	Cache  *pebble.Cache
	Logger *slog.Logger
	// Fatal is told when the store can no longer be trusted to keep data.
	Fatal func(error)
}

// A Unit is one tenant's store on one node.
type Unit struct {
	cfg    Config
	db     *pebble.DB
	memory memstore
	gate   gate
	recent recency

	mu      sync.Mutex
	streams map[uint32]*Stream

	scratchID  atomic.Uint64
	wantFreeze chan struct{}
	wantPurge  chan struct{}
	closing    context.Context
	stop       context.CancelFunc
	background sync.WaitGroup
}

// Open opens a unit's store, creating it if need be.
func Open(cfg Config) (*Unit, error) {
	u := &Unit{
		cfg:        cfg,
		recent:     newRecency(),
		streams:    map[uint32]*Stream{},
		wantFreeze: make(chan struct{}, 1),
		wantPurge:  make(chan struct{}, 1),
	}
	u.memory.init()
	u.gate.wake = make(chan struct{}, 1)
	err := CheckManifest(cfg.FS, cfg.Dir)
	if err == nil {
		u.db, err = pebble.Open(cfg.Dir, u.pebbleOptions())
	}
	if err != nil {
		return nil, fmt.Errorf("open store %s: %w", cfg.Dir, err)
	}
	if err := errors.Join(cfg.FS.RemoveAll(u.scratchDir()), cfg.FS.MkdirAll(u.scratchDir(), 0o700), u.loadMinors()); err != nil {
		return nil, errors.Join(err, u.db.Close())
	}
	u.closing, u.stop = context.WithCancel(context.Background())
	u.onSignal(u.wantFreeze, func(ctx context.Context) error { _, err := u.Freeze(ctx); return err })
	u.onSignal(u.wantPurge, u.purge)
	u.onSignal(u.gate.wake, u.gate.grant)
	return u, nil
}

func (u *Unit) pebbleOptions() *pebble.Options {
	opts := &pebble.Options{
		FS:                 u.cfg.FS,
		Cache:              u.cfg.Cache,
		DisableWAL:         true,
		FormatMajorVersion: pebbleFormat,
		Logger:             pebbleLogger{u.cfg},
		// Freezes and the write throttle follow the tenant's parameters, which can
		// change while the store is open. Pebble's own limits are only a backstop.
		MemTableSize:                256 << 20,
		MemTableStopWritesThreshold: 4,
		L0CompactionThreshold:       2,
		L0StopWritesThreshold:       100,
		MaxOpenFiles:                4096,
		EventListener: &pebble.EventListener{
			BackgroundError: func(err error) {
				if !errors.Is(err, context.Canceled) && !errors.Is(err, pebble.ErrCancelledCompaction) {
					u.cfg.Fatal(fmt.Errorf("store %s: %w", u.cfg.Dir, err))
				}
			},
			FlushEnd: func(pebble.FlushInfo) { u.gate.addFile() },
			TableIngested: func(info pebble.TableIngestInfo) {
				for _, table := range info.Tables {
					if table.Level == 0 {
						u.gate.addFile()
					}
				}
			},
			DataCorruption: func(info pebble.DataCorruptionInfo) {
				u.cfg.Fatal(fmt.Errorf("store file %s is corrupt: %w", info.Path, info.Details))
			},
		},
	}
	opts.Experimental.CompactionScheduler = &u.gate
	// Without a write-ahead log, an ingestion queued behind the memtable would not be durable.
	opts.Experimental.DisableIngestAsFlushable = func() bool { return true }
	// Reads must not cause compactions, which would rewrite baseline files.
	opts.Experimental.ReadSamplingMultiplier = -1
	return opts
}

// onSignal runs work in the background each time that signal fires.
func (u *Unit) onSignal(signal <-chan struct{}, work func(context.Context) error) {
	u.background.Go(func() {
		for {
			select {
			case <-u.closing.Done():
				return
			case <-signal:
				if err := work(u.closing); err != nil && u.closing.Err() == nil {
					u.cfg.Fatal(fmt.Errorf("store %s: %w", u.cfg.Dir, err))
				}
			}
		}
	})
}

// blameDisk stops the node if err is its disk's fault, as Pebble's own background work would.
// The job that met it then waits for the node, or goes on without it, rather than fails.
func (u *Unit) blameDisk(err error) error {
	errno, _ := errors.AsType[syscall.Errno](err)
	if errno != syscall.ENOSPC && errno != syscall.EDQUOT && errno != syscall.EIO && errno != syscall.EROFS && !pebble.IsCorruptionError(err) {
		return err
	}
	u.cfg.Fatal(fmt.Errorf("store %s: %w", u.cfg.Dir, err))
	return problem.Unavailable("the node's disk has failed: %v", err)
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// Close closes the store without flushing it. All use of its streams must have ended.
func (u *Unit) Close() error {
	u.stop()
	u.background.Wait()
	return u.db.Close()
}

// Usage is what a unit holds.
type Usage struct {
	MemtableBytes   int64 `json:"memtable_bytes" doc:"Writes that no freeze has written out."`
	MemtableLimit   int64 `json:"memtable_limit" doc:"Writes slow down near this size, and wait at it."`
	FreezeTrigger   int64 `json:"freeze_trigger" doc:"The size at which the unit freezes."`
	MinorFreezes    int64 `json:"minor_freezes" doc:"Minor freezes since the last major compaction."`
	ThrottledWrites int64 `json:"throttled_writes" doc:"Writes that were slowed since the node started."`
	FlushedFiles    int64 `json:"flushed_files" doc:"Layers of flushed files that have not been merged."`
	Files           int64 `json:"files" doc:"SSTables of the baseline and the delta."`
	Bytes           int64 `json:"bytes" doc:"The size of those files."`
}

// Usage measures the unit.
func (u *Unit) Usage() Usage {
	metrics, limits := u.db.Metrics(), u.memory.limits.Load()
	return Usage{
		MemtableBytes: u.MemtableBytes(), MemtableLimit: limits.StopAt, FreezeTrigger: limits.FreezeAt, MinorFreezes: u.Minors(),
		ThrottledWrites: u.memory.throttled.Load(),
		FlushedFiles:    int64(metrics.Levels[0].Sublevels), Files: int64(metrics.Table.Local.LiveCount), Bytes: int64(metrics.Table.Local.LiveSize),
	}
}

func (u *Unit) scratchDir() string { return u.cfg.FS.PathJoin(u.cfg.Dir, "scratch") }

// scratchFile names a new temporary file, which the next Open removes.
func (u *Unit) scratchFile() string {
	return u.cfg.FS.PathJoin(u.scratchDir(), fmt.Sprintf("%d.sst", u.scratchID.Add(1)))
}

// ingest links files into the store atomically, and leaves the originals.
func (u *Unit) ingest(files []string) error {
	links := make([]string, len(files))
	for i, file := range files {
		links[i] = u.scratchFile()
		if err := vfs.LinkOrCopy(u.cfg.FS, file, links[i]); err != nil {
			return err
		}
	}
	return u.db.Ingest(context.Background(), links)
}

func (u *Unit) openStreams() []*Stream {
	u.mu.Lock()
	defer u.mu.Unlock()
	streams := make([]*Stream, 0, len(u.streams))
	for _, s := range u.streams {
		streams = append(streams, s)
	}
	return streams
}

type pebbleLogger struct{ cfg Config }

func (l pebbleLogger) Infof(format string, args ...any) {
	l.cfg.Logger.Debug("pebble", "message", fmt.Sprintf(format, args...))
}

func (l pebbleLogger) Errorf(format string, args ...any) {
	l.cfg.Logger.Error("pebble", "message", fmt.Sprintf(format, args...))
}

// Fatalf must not return: Pebble would carry on from a state that it has given up on.
func (l pebbleLogger) Fatalf(format string, args ...any) {
	l.cfg.Fatal(fmt.Errorf("store %s: %s", l.cfg.Dir, fmt.Sprintf(format, args...)))
	select {} // the node exits with the cause, which a panic would bury
}
