package sql

import (
	"context"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"
	"time"
	"unicode/utf8"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/rpc"
)

// A named lock is a record in the catalog, so it holds across nodes and elections. The
// record counts while its node is up, and that node removes it once no session claims
// it. A session whose record was taken over, because its node seemed dead, is closed.

const (
	maxLockName = 64
	// maxLocks bounds a tenant's locks, which every node keeps in memory.
	maxLocks = 1024
	// releaseWithin bounds what closing a session waits for. Later, ReviewLocks releases its locks.
	releaseWithin = 2 * time.Second
)

// A namedLock's field tags are a stored format.
type namedLock struct {
	Tenant     uint64     `json:"tenant"`
	Name       string     `json:"name"`
	Node       rpc.NodeID `json:"node"`
	Connection uint32     `json:"connection"`
	// Claim tells this taking of the lock from all others.
	Claim uint64 `json:"claim"`
}

var namedLocks = catalog.NewTenantKind("lock", func(l *namedLock) []any { return []any{l.Tenant, l.Name} })

// holderOf returns a lock's record, if that counts.
func holderOf(state *catalog.State, tenant uint64, name string) *namedLock {
	if l := namedLocks.Get(state, tenant, name); l != nil && catalog.Nodes.Get(state, l.Node).Up() {
		return l
	}
	return nil
}

func (l *namedLock) recorded(state *catalog.State) bool {
	record := namedLocks.Get(state, l.Tenant, l.Name)
	return record != nil && record.Claim == l.Claim
}

// A claim is a session's on a lock. Its count is zero while the session waits for it.
type claim struct {
	namedLock
	count int
}

// claims holds a session's, by name.
type claims struct {
	mu   sync.Mutex
	held map[string]*claim
}

// holdsLocks reports whether the session has named locks, which tie it to its node.
func (s *Session) holdsLocks() bool {
	s.claims.mu.Lock()
	defer s.claims.mu.Unlock()
	return len(s.claims.held) > 0
}

func (e *Engine) catalog() *catalog.Catalog { return e.config.Transactions.Catalog() }

// checkLocks closes the session if one of its locks has gone to another.
func (s *Session) checkLocks() error {
	s.claims.mu.Lock()
	defer s.claims.mu.Unlock()
	for _, c := range s.claims.held {
		if c.count > 0 && !c.recorded(s.engine.catalog().State()) {
			go s.Close()
			return problem.New(http.StatusGone, codeSessionClosed, "the session has lost lock %q while its node was cut off, and is closed", c.Name).WithErrno(1927)
		}
	}
	return nil
}

// ReviewLocks removes the records that nobody claims, and closes the sessions that have lost a lock, until ctx ends.
func (e *Engine) ReviewLocks(ctx context.Context) {
	self := e.config.Transactions.Router().Peers.Self()
	_ = e.catalog().Watch(ctx, time.Second, func(state *catalog.State) bool {
		for _, s := range e.claimants.Range {
			_ = s.(*Session).checkLocks() // it is closed
		}
		var abandoned []namedLock
		for l := range namedLocks.All(state) {
			if _, claimed := e.claimants.Load(l.Claim); l.Node == self && !claimed || catalog.Nodes.Get(state, l.Node) == nil {
				abandoned = append(abandoned, *l)
			}
		}
		_ = e.removeLocks(ctx, abandoned) // the next look tries again
		return false
	})
}

func (e *Engine) removeLocks(ctx context.Context, locks []namedLock) error {
	if len(locks) == 0 {
		return nil
	}
	return e.catalog().Update(ctx, func(tx *catalog.Tx) error {
		for _, l := range locks {
			if l.recorded(tx.State) {
				namedLocks.Delete(tx, &l)
			}
		}
		return nil
	})
}

// release gives up the locks that pick chooses, and returns how often they had been taken.
func (s *Session) release(ctx context.Context, pick func(*claim) bool) (count int64) {
	var locks []namedLock
	s.claims.mu.Lock()
	for name, c := range s.claims.held {
		if pick(c) {
			delete(s.claims.held, name)
			s.engine.claimants.Delete(c.Claim)
			locks, count = append(locks, c.namedLock), count+int64(c.count)
		}
	}
	s.claims.mu.Unlock()
	if len(locks) > 0 {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), releaseWithin)
		defer cancel()
		_ = s.engine.removeLocks(ctx, locks) // see releaseWithin
	}
	return count
}

func (s *Session) releaseAll(ctx context.Context) int64 {
	return s.release(ctx, func(*claim) bool { return true })
}

// acquire waits for a lock until a deadline, or for ever if that is zero.
func (s *Session) acquire(ctx context.Context, name string, deadline time.Time) (got bool, err error) {
	s.claims.mu.Lock()
	c := s.claims.held[name]
	if c != nil {
		c.count++
		s.claims.mu.Unlock()
		return true, nil
	} else if s.claims.held == nil {
		s.claims.held = map[string]*claim{}
	}
	c = &claim{namedLock: namedLock{s.caller.TenantID, name, s.engine.config.Transactions.Router().Peers.Self(), s.id, rand.Uint64()}}
	s.claims.held[name] = c
	s.engine.claimants.Store(c.Claim, s)
	s.claims.mu.Unlock()
	defer func() {
		if !got {
			s.release(ctx, func(other *claim) bool { return other == c })
		}
	}()
	for {
		if got, err = s.engine.take(ctx, &c.namedLock); got {
			s.claims.mu.Lock()
			defer s.claims.mu.Unlock()
			c.count = 1
			return true, nil
		} else if err != nil {
			return false, err
		}
		late := false
		err = s.engine.catalog().Watch(ctx, 20*time.Millisecond, func(state *catalog.State) bool {
			late = !deadline.IsZero() && !time.Now().Before(deadline)
			return late || holderOf(state, c.Tenant, name) == nil
		})
		if late || err != nil {
			return false, err
		}
	}
}

// take records a lock if it is free.
func (e *Engine) take(ctx context.Context, l *namedLock) (got bool, err error) {
	err = e.catalog().Update(ctx, func(tx *catalog.Tx) error {
		if got = l.recorded(tx.State); got || holderOf(tx.State, l.Tenant, l.Name) != nil {
			return nil
		} else if !catalog.Nodes.Get(tx.State, l.Node).Up() {
			return problem.Unavailable("this node counts as down, so its locks would not hold")
		} else if namedLocks.Get(tx.State, l.Tenant, l.Name) == nil && len(namedLocks.List(tx.State, l.Tenant)) >= maxLocks {
			return problem.Conflict("too_many_locks", "the tenant holds %d named locks, which is the limit", maxLocks).WithErrno(1206)
		}
		namedLocks.Put(tx, catalog.Copy(l))
		got = true
		return nil
	})
	if problem.Is(err, problem.CodeUnknownOutcome) {
		err = problem.Unavailable("the lock could not be taken: %v", err) // and is released if it was
	}
	return got && err == nil, err
}

// lockFunctions are GET_LOCK and its kin.
func lockFunctions() []gms.Function {
	named := func(function string, arguments int, eval func(*gms.Context, *Session, string, []any) (any, error)) gms.Function {
		return call{name: function, typ: types.Int64, volatile: true, eval: func(ctx *gms.Context, values []any) (any, error) {
			name := textOf(values[0])
			if values[0] == nil || name == "" || !utf8.ValidString(name) || utf8.RuneCountInString(name) > maxLockName || strings.ContainsRune(name, 0) {
				return nil, problem.Invalid("invalid_lock_name", "a lock's name is text of 1 to %d characters, not %q", maxLockName, abridge(name, 80)).WithErrno(3057)
			}
			result, err := eval(ctx, statementOf(ctx).session, strings.ToLower(name), values)
			return result, stored(err)
		}}.define(arguments)
	}
	holder := func(ctx *gms.Context, s *Session, name string) (*namedLock, error) {
		state, err := s.engine.catalog().Sync(ctx)
		if err != nil {
			return nil, err
		}
		return holderOf(state, s.caller.TenantID, name), nil
	}
	truth := map[bool]int64{true: 1}
	return []gms.Function{
		named("get_lock", 2, func(ctx *gms.Context, s *Session, name string, values []any) (any, error) {
			if !s.caller.Role.writes() {
				return nil, s.mayWrite()
			}
			var deadline time.Time
			timeout, _, _ := types.Float64.Convert(ctx, values[1]) // what is no number does not wait
			if seconds, _ := timeout.(float64); seconds >= 0 && seconds < 1e9 {
				deadline = time.Now().Add(time.Duration(seconds * float64(time.Second)))
			}
			got, err := s.acquire(ctx, name, deadline)
			return truth[got], err
		}),
		named("release_lock", 1, func(ctx *gms.Context, s *Session, name string, _ []any) (any, error) {
			own := false
			s.release(ctx, func(c *claim) bool {
				if c.Name == name {
					own, c.count = true, c.count-1
				}
				return c.Name == name && c.count == 0
			})
			if own {
				return truth[true], nil
			} else if l, err := holder(ctx, s, name); l == nil {
				return nil, err
			}
			return truth[false], nil
		}),
		named("is_free_lock", 1, func(ctx *gms.Context, s *Session, name string, _ []any) (any, error) {
			l, err := holder(ctx, s, name)
			return truth[l == nil], err
		}),
		named("is_used_lock", 1, func(ctx *gms.Context, s *Session, name string, _ []any) (any, error) {
			l, err := holder(ctx, s, name)
			if l == nil {
				return nil, err
			}
			return int64(l.Connection), nil
		}),
		call{name: "release_all_locks", typ: types.Int64, volatile: true, eval: func(ctx *gms.Context, _ []any) (any, error) {
			return statementOf(ctx).session.releaseAll(ctx), nil
		}}.define(0),
	}
}
