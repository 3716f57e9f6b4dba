package locate

import (
	"context"
	"maps"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/route"
	"github.com/shoaldb/shoal/internal/rpc"
)

// A laggingDirectory has moved a leader and a table, which only node 1 knows yet.
type laggingDirectory struct {
	mu      sync.Mutex
	fetches map[string]int
}

func (d *laggingDirectory) fetch(_ context.Context, reason string, prefer rpc.NodeID, q *Question) (*Answer, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.fetches[reason]++
	leader, revision := route.Location{Leader: 1, Term: 3}, uint64(10)
	if prefer == 1 && len(q.Doubts) == 1 {
		leader, revision = route.Location{Leader: 2, Term: 4}, 11
	}
	a := &Answer{TenantID: 7, Leaders: map[uint32]route.Location{1001: leader}}
	for _, held := range q.Tables {
		a.Tables = append(a.Tables, TableRevision{held.Database, held.Name, revision, &catalog.Table{ID: revision}})
	}
	return a, nil
}

func TestOneRedirectAndNoWayBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := &laggingDirectory{fetches: map[string]int{}}
		tenant := (&Cache{Fetch: d.fetch}).Tenant("shop")
		expect := func(when string, table uint64, leader rpc.NodeID, fetches map[string]int) {
			t.Helper()
			tenant.Table(t.Context(), "test", "T")
			gotLeader := tenant.Leader(t.Context(), 1001)
			synctest.Wait()
			if got := tenant.Table(t.Context(), "TEST", "t").ID; got != table || gotLeader != leader || !maps.Equal(d.fetches, fetches) {
				t.Errorf("%s: got table %d and leader %d by %v; want %d and %d by %v", when, got, gotLeader, d.fetches, table, leader, fetches)
			}
		}
		expect("after a miss", 10, 1, map[string]int{Miss: 1})
		expect("while it is valid", 10, 1, map[string]int{Miss: 1})
		tenant.Drop(1001, 1, 1)
		expect("after a remote plan", 11, 2, map[string]int{Miss: 1, Wrong: 1})
		tenant.Drop(1001, 1, 1)
		expect("after a late remote plan of the old leader", 11, 2, map[string]int{Miss: 1, Wrong: 1})
		time.Sleep(2 * refreshAfter)
		expect("as the old answer comes again", 11, 2, map[string]int{Miss: 1, Wrong: 1, Aged: 1})
		expect("after it has", 11, 2, map[string]int{Miss: 1, Wrong: 1, Aged: 1})
	})
}
