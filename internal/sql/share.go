package sql

import (
	"context"
	"net/http"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/problem"
)

const (
	// statementsAtLimit is how many of a tenant's statements may hold all their memory at once.
	statementsAtLimit = 4
	// memoryGrain is how much a statement may hold before it tells its share.
	memoryGrain = 256 << 10
	// A statement runs for a turn, looking at the clock once in turnRows rows, and then asks for another.
	turn     = 10 * time.Millisecond
	turnRows = 64
)

// A share is what one tenant's statements on a node hold together. Turns are handed out
// at the rate that the cores can serve, so however many long statements a tenant runs,
// few are runnable, and its neighbours and Raft get their time. Short ones never wait.
type share struct {
	held atomic.Int64

	mu       sync.Mutex
	nextTurn time.Time
}

func (e *Engine) shareOf(tenant uint64) *share {
	s, ok := e.shares.Load(tenant)
	if !ok {
		s, _ = e.shares.LoadOrStore(tenant, &share{})
	}
	return s.(*share)
}

// book returns when the next free turn begins.
func (s *share) book(now time.Time) time.Time {
	s.mu.Lock()
	defer s.mu.Unlock()
	// Twice the cores, since a turn may be spent waiting for another node.
	step := turn / time.Duration(2*runtime.GOMAXPROCS(0))
	if earliest := now.Add(-turn); s.nextTurn.Before(earliest) {
		s.nextTurn = earliest
	}
	s.nextTurn = s.nextTurn.Add(step)
	return s.nextTurn
}

// pace is called for each row that a statement reads or holds.
func (b *budget) pace(ctx context.Context) {
	if b.rows++; b.rows%turnRows != 0 {
		return
	}
	switch now := time.Now(); {
	case b.turnBegan.IsZero():
		b.turnBegan = now
	case now.Sub(b.turnBegan) >= turn:
		select {
		case <-time.After(b.share.book(now).Sub(now)):
		case <-ctx.Done():
		}
		b.turnBegan = time.Now()
	}
}

// publish tells the share what the statement holds now.
func (b *budget) publish() error {
	more := b.held - b.published
	b.published = b.held
	if most := statementsAtLimit * b.limit; b.share.held.Add(more) > most && more > 0 {
		return problem.New(http.StatusTooManyRequests, "overloaded",
			"the tenant's statements on this node would hold more than %s of memory together; run fewer at once", catalog.FormatSize(most)).WithErrno(1041)
	}
	return nil
}

func (b *budget) release() {
	if b.published != 0 {
		b.share.held.Add(-b.published)
		b.published = 0
	}
}
