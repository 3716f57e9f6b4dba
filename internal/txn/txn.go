package txn

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/logstream"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/route"
	"github.com/shoaldb/shoal/internal/store"
)

// CodeTableChanged means that a table has nothing to show at the transaction's snapshot.
const CodeTableChanged = "table_changed"

// A Txn is a transaction. Its cursors may be read concurrently; its writes must
// come from one goroutine at a time. It must end with Commit or Rollback.
type Txn struct {
	service *Service
	tenant  uint64
	started time.Time
	// state is the catalog as of the snapshot, or a little later.
	state *catalog.State
	// attempt is the number of the running attempt to commit, from 1.
	attempt atomic.Uint32

	// These are written under the service's lock. Until the transaction has begun,
	// snapshot is a lower bound.
	snapshot store.Timestamp
	begun    bool
	label    string
	used     []uint64

	mu       sync.Mutex
	tables   []*Table
	writes   buffer
	deferred bool
	unproven []uniqueKey
	hidden   uint64
	touched  map[uint64]bool
	remote   bool
	ended    bool
}

// Begin starts a transaction that sees every commit acknowledged before the call.
func (s *Service) Begin(ctx context.Context, tenant uint64) (*Txn, error) {
	t := &Txn{service: s, tenant: tenant, started: time.Now(), label: "a request"}
	s.mu.Lock()
	t.snapshot = s.issued
	s.open[t] = struct{}{}
	s.mu.Unlock()
	snapshot, err := s.catalog.Now(ctx)
	if err != nil {
		t.Rollback()
		return nil, err
	}
	t.state = s.catalog.State()
	s.mu.Lock()
	t.snapshot, t.begun, s.issued = snapshot, true, max(s.issued, snapshot)
	s.mu.Unlock()
	return t, nil
}

// Rollback ends the transaction. It does nothing after Commit.
func (t *Txn) Rollback() {
	t.mu.Lock()
	t.ended, t.writes = true, buffer{}
	t.mu.Unlock()
	t.service.mu.Lock()
	defer t.service.mu.Unlock()
	delete(t.service.open, t)
}

// Writes reports whether the transaction may have anything to commit.
func (t *Txn) Writes() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.writes.tree != nil
}

// Snapshot is the timestamp that the transaction reads at. No other has the same.
func (t *Txn) Snapshot() store.Timestamp { return t.snapshot }

// Catalog returns the catalog as of the start of the transaction.
func (t *Txn) Catalog() *catalog.State { return t.state }

// SetLabel says whose transaction this is, for the jobs that wait for it: "connection 12".
func (t *Txn) SetLabel(label string) {
	t.service.mu.Lock()
	defer t.service.mu.Unlock()
	t.label = label
}

// Table opens a table. The transaction keeps the definition that it first saw.
func (t *Txn) Table(database, name string) (*Table, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, open := range t.tables {
		if catalog.Fold(open.meta.Name()) == catalog.Fold(name) && catalog.Fold(open.meta.Database) == catalog.Fold(database) {
			return open, nil
		}
	}
	meta, err := t.service.catalog.State().TableNamed(t.tenant, database, name)
	if err != nil {
		return nil, err
	}
	if i := slices.IndexFunc(t.tables, func(open *Table) bool { return open.meta.ID == meta.ID }); i >= 0 {
		return t.tables[i], nil
	}
	if meta.Layout.Since > t.snapshot {
		// The spans of the time are retired, and kept for as long as this transaction is open.
		meta = catalog.Tables.Get(t.state, t.tenant, meta.ID)
		if meta == nil || meta.Layout.Since > t.snapshot {
			return nil, problem.Conflict(CodeTableChanged,
				"table %q was created and rebuilt after this transaction began; run the transaction again", name).WithErrno(1412)
		}
	}
	codec, err := meta.Layout.Codec()
	if err != nil {
		return nil, err
	}
	table := &Table{txn: t, meta: meta, codec: codec, indexes: meta.Layout.Indexes()}
	t.tables = append(t.tables, table)
	t.service.mu.Lock()
	t.used = append(t.used, meta.ID)
	t.service.mu.Unlock()
	return table, nil
}

func (t *Txn) address(stream uint32) *logstream.Address {
	return &logstream.Address{Tenant: t.tenant, Stream: stream}
}

// touch notes that a statement used a tablet; anyReplica that any copy on this node serves.
func (t *Txn) touch(p catalog.Place, anyReplica bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.touched) == 0 {
		router := t.service.router
		t.touched, t.remote = map[uint64]bool{}, !anyReplica && router.Leader(t.address(p.LS)) != router.Peers.Self()
	}
	t.touched[p.Tablet] = true
}

// TakePlan classifies the work done since the last call, and counts its tablets.
// Keeping a global index up to date does not count as using it.
func (t *Txn) TakePlan() (plan route.PlanType, tablets int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	tablets, t.touched = len(t.touched), nil
	return route.Classify(tablets, !t.remote), tablets
}

// A Savepoint is the transaction's writes at one moment. Taking one is cheap.
type Savepoint struct{ writes buffer }

// Savepoint marks the present writes, for RollbackTo and for scans that must not
// see what their own statement writes.
func (t *Txn) Savepoint() *Savepoint {
	t.mu.Lock()
	defer t.mu.Unlock()
	return &Savepoint{t.writes.copy()}
}

// RollbackTo undoes the writes and locks since a savepoint, and drops the deferred checks.
func (t *Txn) RollbackTo(savepoint *Savepoint) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.writes, t.unproven = savepoint.writes.copy(), nil
}
