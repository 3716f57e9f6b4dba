package locate

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/logstream"
	"github.com/shoaldb/shoal/internal/multiraft"
	"github.com/shoaldb/shoal/internal/route"
	"github.com/shoaldb/shoal/internal/rpc"
)

const (
	// refreshAfter is the age at which using a tenant's entries has them fetched again, in the background.
	refreshAfter = 250 * time.Millisecond
	// retryAfter is how long a fetch that failed, or found no leader, answers for the next ones.
	retryAfter  = 50 * time.Millisecond
	fetchWithin = 2 * time.Second
	// maxTables bounds the cached tables of a tenant, and maxTenants the tenants.
	maxTables  = 4096
	maxTenants = 4096
)

// The reasons for a fetch.
const (
	Miss  = "miss"
	Wrong = "wrong"
	Aged  = "aged"
)

// A Cache is a proxy's location cache. It fetches on a miss, drops what proved wrong,
// and never replaces a table or a leader by an older one.
type Cache struct {
	// Fetch asks a node, the given one if it can.
	Fetch func(ctx context.Context, reason string, prefer rpc.NodeID, q *Question) (*Answer, error)

	leaders route.Cache
	mu      sync.Mutex
	tenants map[string]*Tenant
}

type tableName struct{ database, name string }

// A Tenant is a Cache's entries for one tenant.
type Tenant struct {
	cache *Cache
	name  string
	// fetching is held during a fetch that a request waits for, so that those behind it share the answer.
	fetching sync.Mutex

	mu     sync.Mutex
	id     uint64
	units  []rpc.NodeID
	tables map[tableName]TableRevision
	doubts []uint32
	// witness ran the statement that raised the latest doubt, and so has just reached the true leader.
	witness    rpc.NodeID
	fetched    time.Time
	refreshing bool
	changes    int
}

// Tenant returns the entries of a tenant.
func (c *Cache) Tenant(name string) *Tenant {
	c.mu.Lock()
	defer c.mu.Unlock()
	t := c.tenants[name]
	if t == nil {
		if c.tenants == nil {
			c.tenants = map[string]*Tenant{}
		}
		t = &Tenant{cache: c, name: name, tables: map[tableName]TableRevision{}}
		insert(c.tenants, name, t, maxTenants)
	}
	return t
}

// insert makes room by evicting at random.
func insert[K comparable, V any](entries map[K]V, key K, value V, limit int) {
	for other := range entries {
		if len(entries) < limit {
			break
		}
		delete(entries, other)
	}
	entries[key] = value
}

// Table returns a table, or nil if there is none or no node answers.
func (t *Tenant) Table(ctx context.Context, database, name string) *catalog.Table {
	key := tableName{catalog.Fold(database), catalog.Fold(name)}
	var entry TableRevision
	held := func() (ok bool) {
		entry, ok = t.tables[key]
		return ok
	}
	t.require(ctx, Miss, &key, held)
	return entry.Table
}

// Leader returns the leader of a log stream, or zero.
func (t *Tenant) Leader(ctx context.Context, stream uint32) (leader rpc.NodeID) {
	t.require(ctx, Wrong, nil, func() bool {
		leader = t.cache.leaders.Get(t.group(stream)).Leader
		return leader != 0 || time.Since(t.fetched) < retryAfter && !slices.Contains(t.doubts, stream)
	})
	return leader
}

// Units returns the nodes of the tenant, as far as they are known.
func (t *Tenant) Units(ctx context.Context) (units []rpc.NodeID) {
	t.require(ctx, Miss, nil, func() bool {
		units = t.units
		return !t.fetched.IsZero()
	})
	return units
}

// Changes counts the times that a table was replaced, which may have changed a Route.
func (t *Tenant) Changes() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.changes
}

// Drop notes that a statement which was meant for the leader of a stream had a remote plan on
// witness: that leader, or its stand-in. Either the leader or the tablet has moved; the next fetch settles both.
func (t *Tenant) Drop(stream uint32, leader, witness rpc.NodeID) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if group := t.group(stream); t.cache.leaders.Get(group).Leader == leader && !slices.Contains(t.doubts, stream) {
		t.cache.leaders.Drop(group, leader)
		t.doubts, t.witness = append(t.doubts, stream), witness
	}
}

func (t *Tenant) group(stream uint32) multiraft.GroupID {
	return (&logstream.Address{Tenant: t.id, Stream: stream}).Group()
}

// require fetches, once, unless held is true. It calls held with t.mu locked.
func (t *Tenant) require(ctx context.Context, reason string, table *tableName, held func() bool) {
	check := func() bool {
		t.mu.Lock()
		defer t.mu.Unlock()
		ok := held()
		if ok && !t.refreshing && time.Since(t.fetched) > refreshAfter {
			t.refreshing = true
			go t.fetch(context.WithoutCancel(ctx), Aged, nil)
		}
		return ok
	}
	if check() {
		return
	}
	t.fetching.Lock()
	defer t.fetching.Unlock()
	if !check() {
		t.fetch(ctx, reason, table)
		check()
	}
}

func (t *Tenant) fetch(ctx context.Context, reason string, missed *tableName) {
	t.mu.Lock()
	q, witness := &Question{Tenant: t.name, Doubts: t.doubts}, t.witness
	if t.doubts, t.witness = nil, 0; missed != nil {
		q.Tables = []TableRevision{{Database: missed.database, Name: missed.name}}
	} else {
		for key, entry := range t.tables {
			q.Tables = append(q.Tables, TableRevision{Database: key.database, Name: key.name, Revision: entry.Revision})
		}
	}
	t.mu.Unlock()
	ctx, cancel := context.WithTimeout(ctx, fetchWithin)
	defer cancel()
	a, err := t.cache.Fetch(ctx, reason, witness, q)

	t.mu.Lock()
	defer t.mu.Unlock()
	if missed == nil || t.fetched.IsZero() {
		t.fetched = time.Now()
	}
	t.refreshing = t.refreshing && reason != Aged
	if missed != nil {
		// That there is no such table is kept too, until a refresh finds one.
		insert(t.tables, *missed, t.tables[*missed], maxTables)
	}
	if err != nil {
		return
	}
	t.id, t.units = a.TenantID, a.Units
	for stream, location := range a.Leaders {
		t.cache.leaders.Learn(t.group(stream), location)
	}
	for _, news := range a.Tables {
		key := tableName{news.Database, news.Name}
		if entry, ok := t.tables[key]; ok && (news.Table == nil || news.Revision > entry.Revision) {
			t.tables[key] = news
			t.changes++
		}
	}
}
