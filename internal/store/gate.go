package store

import (
	"context"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"
)

// A gate schedules Pebble's compactions, one at a time, and holds them back until
// mergeAt flushed files have gathered. Pebble's own threshold for that cannot
// change while a store is open.
type gate struct {
	mergeAt atomic.Int64
	db      pebble.DBForCompaction
	// files counts the flushed files as of the latest freeze, so the gate stays open
	// until the next one, for whatever merging them entails.
	files   atomic.Int64
	holders atomic.Int64
	running atomic.Bool
	wake    chan struct{}
}

// SetMergeAt says how many flushed files gather before they are merged.
func (u *Unit) SetMergeAt(files int) {
	if u.gate.mergeAt.Swap(int64(files)) != int64(files) {
		signal(u.gate.wake)
	}
}

// hold keeps the gate open until release is called.
func (g *gate) hold() (release func()) {
	g.holders.Add(1)
	signal(g.wake)
	return func() { g.holders.Add(-1) }
}

func (g *gate) addFile() {
	g.files.Add(1)
	signal(g.wake)
}

func (g *gate) enter() bool {
	open := g.holders.Load() > 0 || g.files.Load() >= g.mergeAt.Load()
	return open && g.running.CompareAndSwap(false, true)
}

// grant starts a compaction that was held back.
func (g *gate) grant(context.Context) error {
	if g.enter() && !g.db.Schedule(g) {
		g.running.Store(false)
	}
	return nil
}

// The rest implements pebble.CompactionScheduler and pebble.CompactionGrantHandle.

func (g *gate) TrySchedule() (bool, pebble.CompactionGrantHandle) {
	if g.enter() {
		return true, g
	}
	signal(g.wake)
	return false, nil
}

func (g *gate) Done() {
	g.running.Store(false)
	signal(g.wake)
}

func (g *gate) Register(_ int, db pebble.DBForCompaction)         { g.db = db }
func (g *gate) Unregister()                                       {}
func (g *gate) UpdateGetAllowedWithoutPermission()                {}
func (g *gate) Started()                                          {}
func (g *gate) MeasureCPU(pebble.CompactionGoroutineKind)         {}
func (g *gate) CumulativeStats(pebble.CompactionGrantHandleStats) {}
