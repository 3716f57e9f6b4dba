package store

import (
	"context"
	"encoding/binary"
	"errors"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2"

	"github.com/shoaldb/shoal/internal/problem"
)

// Limits bound the memory that a unit's unflushed writes take.
type Limits struct {
	// FreezeAt starts a minor freeze.
	FreezeAt int64
	// StopAt holds new writes back until a freeze has made room.
	StopAt int64
}

// entryOverhead approximates what the memtable's skip list adds to each entry.
const entryOverhead = 40

// maxWriteDelay is how long a write waits for room before it is refused.
const maxWriteDelay = 5 * time.Second

// memstore accounts for the memtable. Bytes count as active until a freeze takes
// them, and as frozen until it has written them.
type memstore struct {
	freezing          sync.Mutex
	active, frozen    atomic.Int64
	limits            atomic.Pointer[Limits]
	minors, throttled atomic.Int64
}

func (m *memstore) init() { m.limits.Store(&Limits{FreezeAt: 32 << 20, StopAt: 160 << 20}) }

// SetLimits takes effect at once.
func (u *Unit) SetLimits(limits Limits) {
	u.memory.limits.Store(&limits)
	u.wrote(0)
}

func (u *Unit) wrote(bytes int64) {
	if u.memory.active.Add(bytes) >= u.memory.limits.Load().FreezeAt {
		u.RequestFreeze()
	}
}

// MemtableBytes is the size of the writes that no freeze has written out yet.
func (u *Unit) MemtableBytes() int64 { return u.memory.active.Load() + u.memory.frozen.Load() }

// Minors counts the minor freezes that wrote something since ResetMinors, across restarts.
func (u *Unit) Minors() int64 { return u.memory.minors.Load() }

// ResetMinors starts the count anew. The next flush makes that durable.
func (u *Unit) ResetMinors() { u.memory.minors.Store(0) }

func (u *Unit) loadMinors() error {
	value, closer, err := u.db.Get(minorsKey)
	if errors.Is(err, pebble.ErrNotFound) {
		return nil
	} else if err != nil {
		return err
	}
	u.memory.minors.Store(int64(binary.BigEndian.Uint64(value)))
	return closer.Close()
}

// RequestFreeze starts a minor freeze in the background.
func (u *Unit) RequestFreeze() { signal(u.wantFreeze) }

// Freeze is a minor freeze: it writes the memtable out, which makes each stream's
// applied index durable. It returns the bytes of memory that it freed.
func (u *Unit) Freeze(ctx context.Context) (int64, error) { return u.freeze(ctx, 1) }

// flush is the freeze of a major, which does not count as a minor one.
func (u *Unit) flush(ctx context.Context) error {
	_, err := u.freeze(ctx, 0)
	return err
}

func (u *Unit) freeze(ctx context.Context, counts int64) (int64, error) {
	m := &u.memory
	m.freezing.Lock()
	defer m.freezing.Unlock()

	// A request made before this point is served by this freeze.
	select {
	case <-u.wantFreeze:
	default:
	}
	streams := u.openStreams()
	applied := make([]uint64, len(streams))
	for i, s := range streams {
		applied[i] = s.Applied()
	}
	bytes := m.active.Swap(0)
	m.frozen.Store(bytes)
	defer m.frozen.Store(0)

	if bytes > 0 {
		u.gate.files.Store(int64(u.db.Metrics().Levels[0].Sublevels))
		if err := u.db.Set(minorsKey, binary.BigEndian.AppendUint64(nil, uint64(m.minors.Add(counts))), pebble.NoSync); err != nil {
			return 0, err
		}
	}
	flushed, err := u.db.AsyncFlush()
	if err != nil {
		return 0, err
	}
	select {
	case <-flushed:
	case <-ctx.Done():
		return 0, ctx.Err()
	}
	for i, s := range streams {
		raise(&s.durable, applied[i])
	}
	return bytes, nil
}

// Admit slows a writer down as the memtable nears its limit, and holds it at the
// limit. It delays this unit's writers only.
func (u *Unit) Admit(ctx context.Context) error {
	for start, first := time.Now(), true; ; first = false {
		used, limit := u.MemtableBytes(), u.memory.limits.Load().StopAt
		if used < limit*3/4 {
			return nil
		}
		if first {
			u.memory.throttled.Add(1)
		}
		u.RequestFreeze()
		select {
		case <-time.After(2 * time.Millisecond):
		case <-ctx.Done():
			return problem.Unavailable("the write was not admitted: %v", ctx.Err())
		}
		if used < limit {
			return nil
		}
		if time.Since(start) > maxWriteDelay {
			return problem.New(http.StatusTooManyRequests, "memstore_full",
				"the tenant writes faster than its unit can flush; slow down, or give the tenant more memory")
		}
	}
}
