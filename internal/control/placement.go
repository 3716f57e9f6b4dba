package control

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/logstream"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/store"
)

// The roles of a replica.
const (
	RoleLeader   = "leader"
	RoleFollower = "follower"
	RoleLearner  = "learner"
)

// A Replica is a log stream's replica, with the role that it has now.
type Replica struct {
	Node *catalog.Node
	Role string
}

// askLeaderFor bounds the wait for a log stream's leader. One that has none is shown without.
const askLeaderFor = 3 * time.Second

// Replicas asks the leaders of log streams for their members, and returns them by log stream id.
func (c *Control) Replicas(ctx context.Context, state *catalog.State, streams []*catalog.LogStream) map[uint32][]Replica {
	ctx, cancel := context.WithTimeout(ctx, askLeaderFor)
	defer cancel()
	descriptions := make([]*logstream.Description, len(streams))
	var calls sync.WaitGroup
	for i, ls := range streams {
		calls.Go(func() {
			descriptions[i], _ = c.Router.Describe(ctx, &logstream.Address{Tenant: ls.Tenant, Stream: ls.ID}, nil)
		})
	}
	calls.Wait()
	replicas := map[uint32][]Replica{}
	for i, ls := range streams {
		for _, r := range ls.Replicas {
			role, d := RoleFollower, descriptions[i]
			switch {
			case d != nil && d.Leader == r.Node():
				role = RoleLeader
			case d != nil && !slices.Contains(d.Voters, r.Node()), d == nil && r.Learner:
				role = RoleLearner
			}
			if node := catalog.Nodes.Get(state, r.Node()); node != nil {
				replicas[ls.ID] = append(replicas[ls.ID], Replica{node, role})
			}
		}
	}
	return replicas
}

// A Tablet is a tablet with its table and its names.
type Tablet struct {
	catalog.Tablet
	Table *catalog.Table
	Leaf  schema.Leaf
	// IndexName is set for a tablet of a global index.
	IndexName string
}

// TabletsOf lists a table's tablets.
func TabletsOf(table *catalog.Table) []Tablet {
	def := table.Layout.Def
	tablets := make([]Tablet, 0, len(table.Layout.Tablets))
	for len(tablets) < cap(tablets) {
		index, name := table.Layout.Tablets[len(tablets)].Index, ""
		if index != schema.Primary {
			name = def.Index(index).Name
		}
		for _, leaf := range def.PartitioningOf(index).Leaves() {
			tablets = append(tablets, Tablet{table.Layout.Tablets[len(tablets)], table, leaf, name})
		}
	}
	return tablets
}

// Weight is the tablet's balance weight, or zero.
func (t Tablet) Weight() int64 {
	if t.Index != schema.Primary {
		return 0
	} else if weight, ok := t.Table.PartitionWeights[t.Partition]; ok {
		return weight
	}
	return t.Table.Weight
}

// TableSize counts a table's rows, and the bytes of its rows and indexes.
func (c *Control) TableSize(ctx context.Context, table *catalog.Table) (total store.Size, err error) {
	sizes, err := c.Router.TabletSizes(ctx, table.Tenant, table.Layout.Tablets)
	for _, t := range table.Layout.Tablets {
		if total.Bytes += sizes[t.ID].Bytes; t.Index == schema.Primary {
			total.Rows += sizes[t.ID].Rows
		}
	}
	return total, err
}
