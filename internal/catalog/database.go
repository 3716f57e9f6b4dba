package catalog

import (
	"strings"

	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
)

// Fold gives the form in which the names of databases, tables and table groups are
// compared, and appear in keys.
func Fold(name string) string { return strings.ToLower(name) }

// A Database is a namespace of tables.
type Database struct {
	Tenant    uint64           `json:"tenant"`
	Name      string           `json:"name"`
	Collation schema.Collation `json:"collation"`
	// TableGroup is the default for new tables.
	TableGroup string `json:"table_group,omitempty"`
}

// Databases is keyed by tenant and folded name.
var Databases = NewTenantKind("database", func(d *Database) []any { return []any{d.Tenant, Fold(d.Name)} })

// Event implements Announcer.
func (d *Database) Event() Event { return Event{Type: "database", Tenant: d.Tenant, Name: d.Name} }

// DatabaseNamed finds a database by name.
func (s *State) DatabaseNamed(tenant uint64, name string) (*Database, error) {
	if d := Databases.Get(s, tenant, Fold(name)); d != nil {
		return d, nil
	}
	return nil, problem.NotFound("database_not_found", "there is no database %q", name).WithErrno(1049)
}

// The ways in which a table group binds the partitions of its members.
const (
	ShardingNone      = "NONE"
	ShardingPartition = "PARTITION"
	ShardingAdaptive  = "ADAPTIVE"
)

// A TableGroup keeps partitions of several tables together. Its members name it in their options.
type TableGroup struct {
	Tenant   uint64 `json:"tenant"`
	Name     string `json:"name"`
	Sharding string `json:"sharding"`
	// Weight is the balance weight of a NONE group, or zero.
	Weight int64 `json:"weight,omitempty"`
}

// TableGroups is keyed by tenant and folded name.
var TableGroups = NewTenantKind("table_group", func(g *TableGroup) []any { return []any{g.Tenant, Fold(g.Name)} })

// Event implements Announcer.
func (g *TableGroup) Event() Event { return Event{Type: "table_group", Tenant: g.Tenant, Name: g.Name} }

// TableGroupNamed finds a table group by name.
func (s *State) TableGroupNamed(tenant uint64, name string) (*TableGroup, error) {
	if g := TableGroups.Get(s, tenant, Fold(name)); g != nil {
		return g, nil
	}
	return nil, problem.NotFound("table_group_not_found", "there is no table group %q", name).WithErrno(4151)
}
