// Package audit keeps the latest statements of each tenant, for GV$OB_SQL_AUDIT. Each
// node remembers its own, in bounded memory, and a query collects them. A busy tenant
// never pushes out another's records.
package audit

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/rpc"
	"github.com/shoaldb/shoal/internal/sql"
)

const (
	// maxRecords and maxText bound what a node keeps of one tenant.
	maxRecords = 10_000
	maxText    = 4 << 20
	askWithin  = 3 * time.Second
)

// A Record is a statement. Its ID rises with each statement of its tenant on its node.
type Record struct {
	ID uint64
	sql.AuditRecord
}

var methodRead = rpc.NewMethod[uint64, []Record]("audit.read")

// A Log is one node's records.
type Log struct {
	peers   *rpc.Peers
	catalog *catalog.Catalog
	tenants sync.Map // id → *queue
}

type queue struct {
	mu      sync.Mutex
	records []Record
	text    int
	lastID  uint64
}

// New returns a node's log, which answers the other nodes.
func New(peers *rpc.Peers, c *catalog.Catalog) *Log {
	l := &Log{peers: peers, catalog: c}
	methodRead.Handle(peers, func(_ context.Context, tenant *uint64) (*[]Record, error) {
		q := l.queue(*tenant)
		q.mu.Lock()
		defer q.mu.Unlock()
		return new(slices.Clone(q.records)), nil
	})
	return l
}

func (l *Log) queue(tenant uint64) *queue {
	q, ok := l.tenants.Load(tenant)
	if !ok {
		for id := range l.tenants.Range { // a new tenant is the occasion to forget the deleted ones
			if id != catalog.SysTenantID && catalog.Tenants.Get(l.catalog.State(), id) == nil {
				l.tenants.Delete(id)
			}
		}
		q, _ = l.tenants.LoadOrStore(tenant, &queue{})
	}
	return q.(*queue)
}

// Add records a statement.
func (l *Log) Add(r sql.AuditRecord) {
	q := l.queue(r.Caller.TenantID)
	q.mu.Lock()
	defer q.mu.Unlock()
	q.lastID++
	q.records, q.text = append(q.records, Record{q.lastID, r}), q.text+len(r.SQL)
	for len(q.records) > maxRecords || q.text > maxText {
		q.text -= len(q.records[0].SQL)
		q.records[0] = Record{}
		q.records = q.records[1:]
	}
}

// Read returns a tenant's records on any node, oldest first.
func (l *Log) Read(ctx context.Context, node rpc.NodeID, tenant uint64) ([]Record, error) {
	ctx, cancel := context.WithTimeout(ctx, askWithin)
	defer cancel()
	records, err := methodRead.Call(ctx, l.peers, node, &tenant)
	if err != nil {
		return nil, err
	}
	return *records, nil
}
