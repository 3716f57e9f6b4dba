package store

import (
	"context"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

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
	freezing       sync.Mutex
	active, frozen atomic.Int64
	limits         atomic.Pointer[Limits]
	freezes        atomic.Int64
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

// Freezes counts the minor freezes that wrote something since the store was opened.
func (u *Unit) Freezes() int64 { return u.memory.freezes.Load() }

// RequestFreeze starts a minor freeze in the background.
func (u *Unit) RequestFreeze() { signal(u.wantFreeze) }

// Freeze is a minor freeze: it writes the memtable out, which makes each stream's
// applied index durable. It returns the bytes of memory that it freed.
func (u *Unit) Freeze(ctx context.Context) (int64, error) {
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
		s.raiseDurable(applied[i])
	}
	if bytes > 0 {
		m.freezes.Add(1)
	}
	return bytes, nil
}

// Admit slows a writer down as the memtable nears its limit, and holds it at the
// limit. It delays this unit's writers only.
func (u *Unit) Admit(ctx context.Context) error {
	for start := time.Now(); ; {
		used, limit := u.MemtableBytes(), u.memory.limits.Load().StopAt
		if used < limit*3/4 {
			return nil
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
