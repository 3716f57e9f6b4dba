package txn

import (
	"context"
	"errors"
	"time"

	"github.com/shoaldb/shoal/internal/logstream"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/route"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/store"
)

// ErrMustRead means that Overwrite has done nothing, and that it takes a transaction.
var ErrMustRead = errors.New("the row cannot be written without reading")

// spare timestamps name the writes that need no snapshot. The service's lock guards them.
type spare struct {
	next, end store.Timestamp
	fetched   time.Time
	// floor is what a job has been told that no new transaction lies below.
	floor store.Timestamp
}

const (
	spareCount = 1024
	// spareFor is short, since a repeated commit is looked for among all versions since its name.
	spareFor = 100 * time.Millisecond
)

// beginBlind starts a transaction whose snapshot and catalog may be out of date.
func (s *Service) beginBlind(ctx context.Context, tenant uint64) (*Txn, error) {
	t := &Txn{service: s, tenant: tenant, started: time.Now(), label: "a request", begun: true}
	s.mu.Lock()
	defer s.mu.Unlock()
	for spare := &s.spare; spare.next == spare.end || spare.next < spare.floor || t.started.Sub(spare.fetched) > spareFor; {
		s.mu.Unlock()
		first, err := s.catalog.Reserve(ctx, spareCount)
		if s.mu.Lock(); err != nil {
			return nil, err
		} else if first >= spare.end {
			spare.next, spare.end, spare.fetched = first, first+spareCount, time.Now()
		}
	}
	t.snapshot, t.state = s.spare.next, s.catalog.State()
	s.spare.next++
	s.open[t] = struct{}{}
	return t, nil
}

// Overwrite stores a row in place of any with its key, in one call to its leader, and reports
// whether there was one. It takes no snapshot and never conflicts. That is possible if nothing
// is derived from the old row: the table has no other index, and no job is copying it.
//
// draft opens the table and makes the row, without reading. The catalog that it sees may be
// out of date; the leader commits only if it was not.
func (s *Service) Overwrite(ctx context.Context, tenant uint64, draft func(*Txn) (*Table, schema.Row)) (replaced bool, err error) {
	t, err := s.beginBlind(ctx, tenant)
	if err != nil {
		return false, err
	}
	defer t.Rollback()
	table, row := draft(t)
	if row == nil || !table.Overwritable() {
		return false, ErrMustRead
	}
	entries, err := table.encode(row, table.indexes)
	if err != nil {
		return false, ErrMustRead
	}
	table.counter.observe(table.meta.Layout.Def, row)
	if s.raiseCounter(ctx, table.meta, table.counter.used) != nil {
		return false, ErrMustRead
	}
	e := entries[0]
	req := &logstream.CommitRequest{
		To: t.address(e.place.LS), Attempt: &logstream.Attempt{Txn: t.snapshot, Number: 1}, OverwriteAt: t.state.Index,
		Mutations: []*logstream.Mutation{{Span: e.place.Span, Key: e.Key, Op: uint32(store.Put), Value: e.Value}},
	}
	resp, err := route.Write(ctx, s.router, req.To, logstream.MethodCommit, req)
	if Retryable(err) || problem.Is(err, logstream.CodeStaleTable) {
		return false, ErrMustRead
	}
	return resp.GetReplaced(), err
}

// Overwritable reports whether a row of the table is all that a write of it changes.
func (t *Table) Overwritable() bool { return len(t.indexes) == 1 && t.meta.Shadow == nil }
