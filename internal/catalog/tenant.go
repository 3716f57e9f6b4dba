package catalog

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
)

// The sys tenant is the cluster admin's SQL entrance. It has no record and no data.
const (
	SysTenant   = "sys"
	SysTenantID = 1
)

// DefaultDatabase is the database that every new tenant has.
const DefaultDatabase = "test"

// The states of a tenant.
const (
	TenantCreating = "creating"
	TenantReady    = "ready"
	TenantDeleting = "deleting"
)

// A Tenant is the wanted shape of a tenant. Its units and log streams are records
// of their own, which jobs bring in line with it.
type Tenant struct {
	ID    uint64 `json:"id"`
	Name  string `json:"name"`
	State string `json:"state"`
	// Zones is the locality, with the number of units in each zone.
	Zones       map[string]int `json:"zones"`
	PrimaryZone string         `json:"primary_zone"`
	// Memory is each unit's, as the user wrote it.
	Memory     string            `json:"memory"`
	Parameters map[string]string `json:"parameters,omitempty"`
	CreatedAt  time.Time         `json:"created_at"`
}

// Tenants is keyed by id. Add and remove tenants with AddTenant and RemoveTenant.
var Tenants = NewKind("tenant", func(t *Tenant) []any { return []any{t.ID} })

// Event implements Announcer.
func (t *Tenant) Event() Event {
	return Event{Type: "tenant", Tenant: t.ID, Name: t.Name, State: t.State}
}

// MemoryBytes is Memory as a number.
func (t *Tenant) MemoryBytes() int64 {
	bytes, _ := ParseSize(t.Memory) // checked before the record was written
	return bytes
}

// Tiers returns the tenant's zones by falling priority for leaders. Zones that
// PrimaryZone leaves out make up the last tier.
func (t *Tenant) Tiers() [][]string {
	var tiers [][]string
	rest := slices.Sorted(maps.Keys(t.Zones))
	if !strings.EqualFold(t.PrimaryZone, "RANDOM") {
		for text := range strings.SplitSeq(t.PrimaryZone, ";") {
			var tier []string
			for zone := range strings.SplitSeq(text, ",") {
				if i := slices.Index(rest, strings.TrimSpace(zone)); i >= 0 {
					tier = append(tier, rest[i])
					rest = slices.Delete(rest, i, i+1)
				}
			}
			if len(tier) > 0 {
				tiers = append(tiers, tier)
			}
		}
	}
	if len(rest) > 0 {
		tiers = append(tiers, rest)
	}
	return tiers
}

type tenantName struct {
	Name string `json:"name"`
	ID   uint64 `json:"id"`
}

var tenantNames = NewKind("tenant_name", func(n *tenantName) []any { return []any{n.Name} })

// TenantNamed finds a tenant by name, in any state.
func (s *State) TenantNamed(name string) (*Tenant, error) {
	if n := tenantNames.Get(s, name); n != nil {
		return Tenants.Get(s, n.ID), nil
	}
	return nil, problem.NotFound("tenant_not_found", "there is no tenant %q", name)
}

// AddTenant gives a tenant its id and stores it, with its default database.
func (tx *Tx) AddTenant(t *Tenant) error {
	if tenantNames.Get(tx.State, t.Name) != nil {
		return problem.Conflict("tenant_exists", "tenant %q exists already", t.Name)
	}
	t.ID = tx.Allocate("tenant", 1001, 1)
	Tenants.Put(tx, t)
	tenantNames.Put(tx, &tenantName{Name: t.Name, ID: t.ID})
	Databases.Put(tx, &Database{Tenant: t.ID, Name: DefaultDatabase, Collation: schema.DefaultCollation})
	return nil
}

// tenantKinds deletes a tenant's records of each kind that NewTenantKind declared.
var tenantKinds []func(*Tx, uint64)

// NewTenantKind declares, at package level, a kind whose records go when their tenant does.
func NewTenantKind[T any](name string, key func(*T) []any) Kind[T] {
	kind := NewKind(name, key)
	tenantKinds = append(tenantKinds, func(tx *Tx, tenant uint64) { kind.DeleteAll(tx, tenant) })
	return kind
}

// RemoveTenant deletes a tenant with all its records. The nodes then erase its units.
func (tx *Tx) RemoveTenant(t *Tenant) {
	for _, deleteAll := range tenantKinds {
		deleteAll(tx, t.ID)
	}
	counters.Delete(tx, &counter{Name: streamCounter(t.ID)})
	tenantNames.Delete(tx, &tenantName{Name: t.Name})
	Tenants.Delete(tx, t)
}
