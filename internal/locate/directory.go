package locate

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/logstream"
	"github.com/shoaldb/shoal/internal/route"
	"github.com/shoaldb/shoal/internal/rpc"
)

// askWithin bounds the wait for a log stream that has no leader.
const askWithin = 250 * time.Millisecond

// A Question asks a node where a tenant's data is.
type Question struct {
	Tenant string `json:"tenant"`
	// Tables has the revision that the asker holds of each, or zero.
	Tables []TableRevision `json:"tables"`
	// Doubts lists the log streams whose leader the asker had wrong.
	Doubts []uint32 `json:"doubts"`
}

// A TableRevision is a name, and what it stood for at some point.
type TableRevision struct {
	Database string `json:"database"`
	Name     string `json:"name"`
	Revision uint64 `json:"revision"`
	// Table is set in an answer, unless there is no such table.
	Table *catalog.Table `json:"table,omitempty"`
}

// An Answer has the tables that differ from the Question's, and all of the tenant's leaders.
type Answer struct {
	// TenantID is zero if there is no such tenant.
	TenantID uint64                    `json:"tenant_id"`
	Units    []rpc.NodeID              `json:"units"`
	Leaders  map[uint32]route.Location `json:"leaders"`
	Tables   []TableRevision           `json:"tables"`
}

// MethodAsk is answered by Directory.Answer.
var MethodAsk = rpc.NewMethod[Question, Answer]("locate.ask")

// A Directory tells what one node knows of where data is.
type Directory struct{ Router *route.Router }

// Answer answers from a catalog with every change that was acknowledged before.
func (d Directory) Answer(ctx context.Context, q *Question) (*Answer, error) {
	state, err := d.Router.Catalog.Sync(ctx)
	if err != nil {
		return nil, err
	}
	a := &Answer{}
	if tenant, _ := state.TenantNamed(q.Tenant); tenant != nil {
		a.TenantID, a.Leaders = tenant.ID, d.Leaders(ctx, state, tenant.ID, q.Doubts)
	}
	for unit := range catalog.Units.All(state, a.TenantID) {
		if !unit.Leaving {
			a.Units = append(a.Units, unit.Node)
		}
	}
	for _, held := range q.Tables {
		now := TableRevision{Database: held.Database, Name: held.Name}
		if table, _ := state.TableNamed(a.TenantID, held.Database, held.Name); table != nil {
			now.Revision = catalog.Tables.Revision(state, table.Tenant, table.ID)
			now.Table = &catalog.Table{Tenant: table.Tenant, ID: table.ID, Database: table.Database, Layout: table.Layout}
		}
		if now.Revision != held.Revision {
			a.Tables = append(a.Tables, now)
		}
	}
	return a, nil
}

// Leaders finds the leaders of a tenant's log streams: from this node's replica if it
// has one and the stream is not in doubt, and else by asking the stream.
func (d Directory) Leaders(ctx context.Context, state *catalog.State, tenant uint64, doubts []uint32) map[uint32]route.Location {
	ctx, cancel := context.WithTimeout(ctx, askWithin)
	defer cancel()
	streams := catalog.LogStreams.List(state, tenant)
	found := make([]route.Location, len(streams))
	var asking sync.WaitGroup
	for i, ls := range streams {
		to := &logstream.Address{Tenant: tenant, Stream: ls.ID}
		if found[i].Leader, found[i].Term = d.Router.Local(to); found[i].Leader == 0 || slices.Contains(doubts, ls.ID) {
			asking.Go(func() {
				if description, err := d.Router.Describe(ctx, to, nil); err == nil {
					found[i] = route.Location{Leader: description.Leader, Term: description.Term}
				}
			})
		}
	}
	asking.Wait()
	leaders := make(map[uint32]route.Location, len(streams))
	for i, ls := range streams {
		leaders[ls.ID] = found[i]
	}
	return leaders
}
