package member

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/logstream"
	"github.com/shoaldb/shoal/internal/multiraft"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/store"
)

// A unit is an open store with its users.
type unit struct {
	*store.Unit
	life  context.Context
	stop  context.CancelFunc
	users sync.WaitGroup
}

// UseUnit runs fn on a tenant's store on this node, which stays open until fn
// returns. fn's context ends when the store is to be closed.
func (m *Member) UseUnit(ctx context.Context, tenant uint64, fn func(context.Context, *store.Unit) error) error {
	m.mu.Lock()
	u := m.units[tenant]
	if u != nil {
		u.users.Add(1)
	}
	m.mu.Unlock()
	if u == nil {
		return problem.Unavailable("node %s has no open unit of the tenant", m.Name())
	}
	defer u.users.Done()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(u.life, cancel)()
	return fn(ctx, u.Unit)
}

// Tenants lists the tenants that have an open store on this node.
func (m *Member) Tenants() []uint64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Sorted(maps.Keys(m.units))
}

func (m *Member) unitDir(name string) string {
	return m.fs.PathJoin(m.cfg.Directory.Path(unitsDir), name)
}

func (m *Member) openUnit(tenant uint64) (*store.Unit, error) {
	if u := m.units[tenant]; u != nil { // only this goroutine changes the map
		return u.Unit, nil
	}
	opened, err := store.Open(store.Config{
		Dir: m.unitDir(strconv.FormatUint(tenant, 10)), FS: m.fs, Cache: m.cache, Logger: m.cfg.Logger, Fatal: m.fail,
	})
	if err != nil {
		return nil, err
	}
	u := &unit{Unit: opened}
	u.life, u.stop = context.WithCancel(context.Background())
	m.mu.Lock()
	m.units[tenant] = u
	m.mu.Unlock()
	// A crash can leave a stream behind whose log has been erased.
	streams, err := opened.StoredStreams()
	logs := m.host.Stored()
	for _, id := range streams {
		if _, ok := logs[logstream.GroupID(tenant, id)]; !ok {
			err = errors.Join(err, eraseStream(opened, id))
		}
	}
	return opened, err
}

func eraseStream(u *store.Unit, id uint32) error {
	stream, err := u.Stream(id)
	if err != nil {
		return err
	}
	return stream.Erase()
}

func (m *Member) closeUnit(tenant uint64) error {
	m.mu.Lock()
	u := m.units[tenant]
	delete(m.units, tenant)
	m.mu.Unlock()
	if u == nil {
		return nil
	}
	u.stop()
	u.users.Wait()
	return u.Close()
}

// keepReplicas runs the units and replicas that the catalog gives this node, and
// erases the others. The catalog must have been synced: one that is still replaying
// its log would condemn replicas that it has yet to hear of.
func (m *Member) keepReplicas(ctx context.Context) {
	var seen string
	_ = m.Catalog.Watch(ctx, time.Minute, func(state *catalog.State) bool {
		if removed(state, m.Peers.Self()) {
			m.fail(ErrRemoved)
			return true
		}
		shape := catalog.LogStreams.Fingerprint(state) + catalog.Units.Fingerprint(state) +
			catalog.Tenants.Fingerprint(state) + catalog.Clusters.Fingerprint(state)
		if shape == seen {
			return false
		}
		if err := m.reconcile(state); err != nil {
			m.fail(err)
			return true
		}
		if seen == "" {
			close(m.ready)
		}
		seen = shape
		return false
	})
}

func (m *Member) reconcile(state *catalog.State) error {
	self := m.Peers.Self()
	tenants, wanted := map[uint64]bool{}, map[multiraft.GroupID]multiraft.GroupConfig{}
	for u := range catalog.Units.All(state) {
		if u.Node == self {
			tenants[u.Tenant] = true
		}
	}
	for ls := range catalog.LogStreams.All(state) {
		if replica, ok := ls.On(self); ok {
			id := logstream.GroupID(ls.Tenant, ls.ID)
			leaders := state.Leaders(ls)
			wanted[id] = multiraft.GroupConfig{ID: id, Replica: replica.ID, Founders: ls.Founders, Campaign: len(leaders) > 0 && leaders[0] == self}
			tenants[ls.Tenant] = true
		}
	}
	if err := m.shed(tenants, wanted); err != nil {
		return err
	}
	for tenant := range tenants {
		u, err := m.openUnit(tenant)
		if err != nil {
			return err
		}
		limit := catalog.Tenants.Get(state, tenant).MemoryBytes() / 100 * int64(catalog.MemstoreLimit.Of(state, tenant))
		u.SetLimits(store.Limits{StopAt: limit, FreezeAt: limit / 100 * int64(catalog.FreezeTrigger.Of(state, tenant))})
	}
	for _, running := range m.Streams.Running() {
		delete(wanted, running.Group())
	}
	for id, cfg := range wanted {
		address := logstream.AddressOf(id)
		stream, err := m.units[address.Tenant].Stream(address.Stream)
		if err != nil {
			return err
		}
		if err := m.Streams.Start(cfg, stream); err != nil {
			return err
		}
	}
	return nil
}

// shed erases the replicas and units that are not wanted. A log goes before its stream.
func (m *Member) shed(tenants map[uint64]bool, wanted map[multiraft.GroupID]multiraft.GroupConfig) error {
	for id, replica := range m.host.Stored() {
		if id == catalog.RootGroup || wanted[id].Replica == replica {
			continue
		}
		if err := m.Streams.Remove(id); err != nil {
			return err
		}
		if address := logstream.AddressOf(id); tenants[address.Tenant] && m.units[address.Tenant] != nil {
			if err := eraseStream(m.units[address.Tenant].Unit, address.Stream); err != nil {
				return err
			}
		}
	}
	names, err := m.fs.List(m.cfg.Directory.Path(unitsDir))
	for _, name := range names {
		if tenant, bad := strconv.ParseUint(name, 10, 64); bad == nil && !tenants[tenant] {
			err = errors.Join(err, m.closeUnit(tenant), m.fs.RemoveAll(m.unitDir(name)))
		}
	}
	return err
}
