package member

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/logstream"
	"github.com/shoaldb/shoal/internal/multiraft"
	"github.com/shoaldb/shoal/internal/rpc"
)

// steerEvery is how often a node looks at the log streams that it leads.
const steerEvery = 200 * time.Millisecond

// steerStreams gives each log stream that this node leads the members and the leader that the catalog wants.
func (m *Member) steerStreams(ctx context.Context) {
	var busy sync.Map
	var steering sync.WaitGroup
	defer steering.Wait()
	// settled holds the groups that were in order under the catalog as it was at index.
	var index uint64
	settled := map[multiraft.GroupID]uint64{}
	every(ctx, steerEvery, func() {
		state := m.Catalog.State()
		if state.Index != index {
			index = state.Index
			clear(settled)
		}
		for _, address := range m.Streams.Running() {
			leader, term := m.Streams.Leader(address)
			if leader != m.Peers.Self() || settled[address.Group()] == term {
				continue
			}
			_ = m.Streams.Use(ctx, address, func(_ context.Context, r *logstream.Replica) error {
				if !m.astray(state, address, r.Group().Status()) {
					settled[address.Group()] = term
				} else if _, running := busy.LoadOrStore(address.Group(), nil); !running {
					steering.Go(func() {
						defer busy.Delete(address.Group())
						_ = m.Streams.Use(ctx, address, m.steer) // the next round goes on
					})
				}
				return nil
			})
		}
	})
}

func (m *Member) astray(state *catalog.State, address *logstream.Address, status multiraft.Status) bool {
	ls := catalog.LogStreams.Get(state, address.Tenant, address.Stream)
	if ls == nil {
		return false
	}
	voters, learners := ls.Members()
	return !hasMembers(status, voters, learners) || len(m.betterLeaders(state, ls)) > 0
}

// betterLeaders returns the nodes that should lead a log stream rather than this one.
func (m *Member) betterLeaders(state *catalog.State, ls *catalog.LogStream) []rpc.NodeID {
	self := catalog.Nodes.Get(state, m.Peers.Self())
	if self == nil {
		return nil
	}
	detour := catalog.Detours.Get(state, ls.Tenant)
	mustLeave := self.Draining || detour != nil && detour.Zone == self.Zone
	if !mustLeave && !catalog.EnableLeaderBalance.Of(state, ls.Tenant) {
		return nil
	}
	leaders := state.Leaders(ls)
	return leaders[:max(0, slices.Index(leaders, self.ID))]
}

func (m *Member) steer(ctx context.Context, r *logstream.Replica) error {
	ctx, cancel := context.WithTimeout(ctx, catalog.Patience)
	defer cancel()
	// An outdated catalog would undo a change that an earlier leader has made.
	state, err := m.Catalog.Sync(ctx)
	if err != nil {
		return err
	}
	ls := catalog.LogStreams.Get(state, r.Address().Tenant, r.Address().Stream)
	if ls == nil {
		return nil
	}
	if voters, learners := ls.Members(); !hasMembers(r.Group().Status(), voters, learners) {
		if _, err := r.Group().Reconfigure(ctx, voters, learners); err != nil {
			return err
		}
	}
	for _, node := range m.betterLeaders(state, ls) {
		if err = r.Group().Transfer(ctx, node); err == nil {
			break
		}
	}
	return err
}
