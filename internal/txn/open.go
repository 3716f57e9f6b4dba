package txn

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/rpc"
	"github.com/shoaldb/shoal/internal/store"
)

// An Older asks for the open transactions of a tenant whose snapshots lie before a timestamp.
type Older struct {
	Tenant uint64          `json:"tenant"`
	Before store.Timestamp `json:"before"`
	// After leaves out the snapshots up to it, which are too old to be waited for.
	After store.Timestamp `json:"after,omitempty"`
	// Tables, if there are any, leaves out the transactions that have used none of them.
	Tables []uint64 `json:"tables,omitempty"`
}

type openTxn struct {
	Snapshot store.Timestamp `json:"snapshot"`
	Label    string          `json:"label"`
	Started  time.Time       `json:"started"`
}

var methodOlder = rpc.NewMethod[Older, []openTxn]("txn.older")

func (s *Service) listOlder(_ context.Context, q *Older) (*[]openTxn, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.issued, s.spare.floor = max(s.issued, q.Before), max(s.spare.floor, q.Before)
	var older []openTxn
	for t := range s.open {
		if t.tenant != q.Tenant || t.snapshot >= q.Before || t.begun && t.snapshot <= q.After {
			continue
		}
		if len(q.Tables) == 0 || slices.ContainsFunc(q.Tables, func(id uint64) bool { return slices.Contains(t.used, id) }) {
			older = append(older, openTxn{t.snapshot, t.label, t.started})
		}
	}
	return &older, nil
}

// Blocker asks the nodes that are up for older transactions. It returns a sentence
// that names the oldest, or "" if there is none. A node that is down is not waited
// for: its transactions can commit only under the tables' current versions, and
// read only what is still there.
func (s *Service) Blocker(ctx context.Context, q Older) string {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	nodes := slices.DeleteFunc(catalog.Nodes.List(s.catalog.State()), func(n *catalog.Node) bool { return !n.Up() })
	answers := make([]*[]openTxn, len(nodes))
	var calls sync.WaitGroup
	for i, node := range nodes {
		calls.Go(func() {
			if answer, err := methodOlder.Call(ctx, s.router.Peers, node.ID, &q); err == nil {
				answers[i] = answer
			}
		})
	}
	calls.Wait()

	var blocker string
	oldest := store.Latest
	for i, answer := range answers {
		if answer == nil {
			blocker = cmp.Or(blocker, fmt.Sprintf("waiting for node %s to report its open transactions", nodes[i].Name))
			continue
		}
		for _, t := range *answer {
			if t.Snapshot < oldest {
				oldest = t.Snapshot
				blocker = fmt.Sprintf("waiting for transaction %d (%s) on node %s, open since %s",
					t.Snapshot, t.Label, nodes[i].Name, t.Started.UTC().Format(time.RFC3339))
			}
		}
	}
	return blocker
}

// Readers asks for the transactions that may still read below a timestamp, as of
// now, leaving out those past the tenant's max_snapshot_age.
func Readers(state *catalog.State, tenant uint64, before, now store.Timestamp) Older {
	age := store.Timestamp(catalog.MaxSnapshotAge.Of(state, tenant))
	return Older{Tenant: tenant, Before: before, After: now - min(now, age)}
}
