// Package txn runs transactions on a tenant's tables, and keeps their indexes right.
//
// A transaction reads one snapshot of all of the tenant's log streams, and buffers
// its writes. At commit it derives the index entries from the rows that it changed,
// under the version that each table has by then, including any shadow. So it is not
// disturbed by a tablet that moves or a schema that changes while it runs.
//
// The first of two transactions to commit a key wins, and the other gets
// logstream.CodeConflict. A unique key that is inserted and a row that is locked
// count as written.
//
// Use Service.Run for work that may be repeated, and Service.Begin otherwise. Open a
// Table, read it with Get and Scan, and change it with Insert, Update and Delete.
package txn

import (
	"context"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/logstream"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/route"
	"github.com/shoaldb/shoal/internal/rpc"
	"github.com/shoaldb/shoal/internal/store"
)

// A Service runs the transactions of one node. It implements logstream.Cluster.
type Service struct {
	router    *route.Router
	catalog   *catalog.Catalog
	sequences sequences

	mu   sync.Mutex
	open map[*Txn]struct{}
	// issued is a timestamp that the root is known to have issued.
	issued store.Timestamp
	spare  spare
}

// NewService returns the service of the node that the router belongs to.
func NewService(router *route.Router) *Service {
	s := &Service{router: router, catalog: router.Catalog, open: map[*Txn]struct{}{}}
	methodOlder.Handle(router.Peers, s.listOlder)
	methodCommitting.Handle(router.Peers, s.isCommitting)
	methodSequence.Handle(router.Peers, s.serveSequence)
	return s
}

// Router returns the node's router.
func (s *Service) Router() *route.Router { return s.router }

// Catalog returns the node's catalog.
func (s *Service) Catalog() *catalog.Catalog { return s.catalog }

// retryFor is how long Run repeats work that keeps losing to other transactions.
const retryFor = 30 * time.Second

// Retryable reports whether a transaction failed, without effect, in a way that a
// new one may well avoid.
func Retryable(err error) bool {
	return problem.Is(err, logstream.CodeConflict) || problem.Is(err, store.CodeSnapshotTooOld) ||
		problem.Is(err, route.CodeStreamGone) || problem.Is(err, CodeTableChanged)
}

// Retry calls work until it has an outcome that is not Retryable, or has tried for long.
func Retry(ctx context.Context, work func(retries int) error) error {
	start := time.Now()
	for retries := 0; ; retries++ {
		err := work(retries)
		if !Retryable(err) || time.Since(start) > retryFor {
			return err
		}
		select {
		case <-time.After(rand.N(100 * time.Microsecond << min(retries, 8))):
		case <-ctx.Done():
			return err
		}
	}
}

// Run calls work in a transaction and commits it, again and again if it conflicts.
func (s *Service) Run(ctx context.Context, tenant uint64, work func(*Txn) error) error {
	return Retry(ctx, func(int) error {
		t, err := s.Begin(ctx, tenant)
		if err != nil {
			return err
		}
		defer t.Rollback()
		if err := work(t); err != nil {
			return err
		}
		return t.Commit(ctx)
	})
}

// Stamp implements logstream.Cluster.
func (s *Service) Stamp(ctx context.Context, req *logstream.CommitRequest) (store.Timestamp, error) {
	ts, err := s.catalog.Now(ctx)
	if err != nil {
		return 0, err
	}
	state := s.catalog.State()
	if at := req.GetOverwriteAt(); at != 0 && at < state.Index {
		return 0, problem.Conflict(logstream.CodeStaleTable, "the catalog changed during the commit")
	}
	for _, used := range req.GetTables() {
		if t := catalog.Tables.Get(state, req.To.Tenant, used.Table); t == nil || t.Version != used.Version {
			return 0, problem.Conflict(logstream.CodeStaleTable, "table %d changed during the commit", used.Table)
		}
	}
	return ts, nil
}

// Resolve implements logstream.Cluster. A participant that is gone has nothing left to resolve.
func (s *Service) Resolve(ctx context.Context, req *logstream.DecisionRequest) error {
	_, err := route.Read(ctx, s.router, req.To, logstream.MethodResolve, req)
	if s.gone(ctx, req.To, err) {
		return nil
	}
	return err
}

// Decide implements logstream.Cluster. A decider is only removed with no commit left to deliver.
func (s *Service) Decide(ctx context.Context, req *logstream.DecisionRequest) (*logstream.Decision, error) {
	decision, err := route.Read(ctx, s.router, req.To, logstream.MethodDecide, req)
	if s.gone(ctx, req.To, err) {
		return &logstream.Decision{Attempt: req.Decision.Attempt}, nil
	}
	return decision, err
}

// gone tells a log stream that was removed from one that this node has yet to hear of.
func (s *Service) gone(ctx context.Context, stream *logstream.Address, err error) bool {
	if !problem.Is(err, route.CodeStreamGone) {
		return false
	}
	state, err := s.catalog.Sync(ctx)
	return err == nil && catalog.LogStreams.Get(state, stream.Tenant, stream.Stream) == nil
}

// Settle implements logstream.Cluster.
func (s *Service) Settle(ctx context.Context, req *logstream.SettleRequest) (*logstream.Position, error) {
	return route.Read(ctx, s.router, req.To, logstream.MethodSettle, req)
}

var methodCommitting = rpc.NewMethod[logstream.Attempt, bool]("txn.committing")

// Committing implements logstream.Cluster. A wrong "no" only makes the coordinator try again.
func (s *Service) Committing(ctx context.Context, node rpc.NodeID, attempt *logstream.Attempt) bool {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	yes, err := methodCommitting.Call(ctx, s.router.Peers, node, attempt)
	return err == nil && *yes
}

func (s *Service) isCommitting(_ context.Context, attempt *logstream.Attempt) (*bool, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for t := range s.open {
		if t.snapshot == attempt.Txn && t.attempt.Load() == attempt.Number {
			return new(true), nil
		}
	}
	return new(false), nil
}
