package catalog

import (
	"slices"
	"strconv"

	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/store"
)

// A Table is a table's definition and where its data lies.
//
// A commit names the Version from which it derived its writes, and is refused if
// the table has another at its commit timestamp. The writer then maps its rows onto
// the new version and tries again. So a change of a table needs no lock, and holds
// for every commit above a timestamp that is taken after the change.
type Table struct {
	Tenant   uint64 `json:"tenant"`
	ID       uint64 `json:"id"`
	Database string `json:"database"`
	Version  uint64 `json:"version"`
	// MinVersion is the oldest version whose writers can be mapped onto this one;
	// older ones get a conflict. Raise it for a rule that mapping does not enforce.
	MinVersion uint64 `json:"min_version,omitempty"`
	// MinSnapshot is the oldest snapshot from which a row may be changed or deleted. An
	// older one may lack rows of other tables that refer to it.
	MinSnapshot store.Timestamp `json:"min_snapshot,omitempty"`
	// Reshaped is the latest version that lacks one of the row tablets of the one
	// before. Their rows went with them, unless that change was a rewrite.
	Reshaped  uint64  `json:"reshaped,omitempty"`
	Rewritten bool    `json:"rewritten,omitempty"`
	Layout    *Layout `json:"layout"`
	Shadow    *Shadow `json:"shadow,omitempty"`
	// Sequence identifies the AUTO_INCREMENT counter.
	Sequence uint64 `json:"sequence"`
	// Weight is the balance weight of each partition that has none of its own; zero is none.
	Weight           int64                        `json:"weight,omitempty"`
	PartitionWeights map[schema.PartitionID]int64 `json:"partition_weights,omitempty"`

	mapping lazyMapping
}

// A Shadow is the layout that a job is preparing for a table. Its spans that the
// table's layout lacks are hidden targets: writes also go to them, converted, while
// the job fills their baseline. Writes must also satisfy its definition.
type Shadow struct {
	Job    string  `json:"job"`
	Layout *Layout `json:"layout"`
	// Move says that each target is a copy of the span that it replaces.
	Move bool `json:"move,omitempty"`
	// Rewrite says that all rows are converted into new tablets.
	Rewrite bool `json:"rewrite,omitempty"`
	// Load says that the new tablets also take in rows from a file.
	Load bool `json:"load,omitempty"`
	// Discard lists the table's partitions whose rows the new layout will not have.
	// Only a job that an earlier release prepared has any.
	Discard []schema.PartitionID `json:"discard,omitempty"`
	// Enforce makes writes respect the targets' unique keys. It is set once they are filled.
	Enforce bool `json:"enforce,omitempty"`
}

// Tables is keyed by tenant and id. Change tables through the methods of Tx.
var Tables = NewTenantKind("table", func(t *Table) []any { return []any{t.Tenant, t.ID} })

// Name is the table's name within its database.
func (t *Table) Name() string { return t.Layout.Def.Name }

// FullName is the table's name after its database's.
func (t *Table) FullName() string { return t.Database + "." + t.Name() }

// Lock names the lock of the jobs that change the table.
func (t *Table) Lock() string { return "table/" + strconv.FormatUint(t.ID, 10) }

// Event implements Announcer.
func (t *Table) Event() Event { return Event{Type: "table", Tenant: t.Tenant, Name: t.FullName()} }

type tableName struct {
	Tenant   uint64 `json:"tenant"`
	Database string `json:"database"`
	Name     string `json:"name"`
	ID       uint64 `json:"id"`
}

var tableNames = NewTenantKind("table_name", func(n *tableName) []any { return []any{n.Tenant, n.Database, n.Name} })

func (t *Table) name() *tableName {
	return &tableName{Tenant: t.Tenant, Database: Fold(t.Database), Name: Fold(t.Name()), ID: t.ID}
}

// TableNamed finds a table by name.
func (s *State) TableNamed(tenant uint64, database, name string) (*Table, error) {
	if n := tableNames.Get(s, tenant, Fold(database), Fold(name)); n != nil {
		return Tables.Get(s, tenant, n.ID), nil
	}
	if _, err := s.DatabaseNamed(tenant, database); err != nil {
		return nil, err
	}
	return nil, problem.NotFound("table_not_found", "there is no table %q in database %q", name, database).WithErrno(1146)
}

// TablesIn lists the tables of a database by name.
func (s *State) TablesIn(tenant uint64, database string) []*Table {
	var tables []*Table
	for n := range tableNames.All(s, tenant, Fold(database)) {
		tables = append(tables, Tables.Get(s, tenant, n.ID))
	}
	return tables
}

// PutTable stores a new table, giving it an id, or the next version of a table.
// The spans that the table no longer has are retired.
func (tx *Tx) PutTable(t *Table) error {
	if _, err := tx.DatabaseNamed(t.Tenant, t.Database); err != nil {
		return err
	}
	name := t.name()
	if other := tableNames.Get(tx.State, name.Tenant, name.Database, name.Name); other != nil && other.ID != t.ID {
		return problem.Conflict("table_exists", "table %q exists already", t.FullName()).WithErrno(1050)
	}
	if t.ID == 0 {
		t.ID = tx.Allocate("table", 500001, 1)
	}
	if t.Sequence == 0 {
		t.Sequence = tx.Allocate("sequence", 1, 1)
	}
	t.Version = 1
	if old := Tables.Get(tx.State, t.Tenant, t.ID); old != nil {
		t.Version = old.Version + 1
		if *old.name() != *name {
			tableNames.Delete(tx, old.name())
		}
		tx.retire(old, t)
		if !t.Layout.keepsRowTablets(old.Layout) {
			// A writer can be mapped across one such change, but not across two.
			t.MinVersion, t.Reshaped = max(t.MinVersion, old.Reshaped), t.Version
			t.Rewritten = old.Shadow != nil && old.Shadow.Rewrite
		}
	}
	tableNames.Put(tx, t.name())
	Tables.Put(tx, t)
	return nil
}

// DropTable deletes a table and retires its spans.
func (tx *Tx) DropTable(t *Table) {
	tx.retire(t, &Table{Layout: &Layout{}})
	tableNames.Delete(tx, t.name())
	Tables.Delete(tx, t)
}

// A Retired holds spans that a table no longer has. They are dropped once no
// transaction can be reading them.
type Retired struct {
	Tenant uint64 `json:"tenant"`
	Table  uint64 `json:"table"`
	// Version is the last version of the table that had the spans.
	Version uint64 `json:"version"`
	// Layout has only the retired spans of the table's layout.
	Layout *Layout `json:"layout"`
	// Abandoned are the targets of a shadow that was given up.
	Abandoned []Place `json:"abandoned,omitempty"`
	// Until is a timestamp after the retirement; zero until the collector has seen the record.
	Until store.Timestamp `json:"until,omitempty"`
}

// Retirees is keyed by tenant, table and version.
var Retirees = NewTenantKind("retired", func(r *Retired) []any { return []any{r.Tenant, r.Table, r.Version} })

// Places lists the retired spans.
func (r *Retired) Places() []Place { return slices.Concat(r.Layout.Places(), r.Abandoned) }

func (tx *Tx) retire(old, next *Table) {
	if next.Sequence != old.Sequence {
		Sequences.Delete(tx, &Sequence{Tenant: old.Tenant, ID: old.Sequence})
	}
	kept := next.Layout.spanSet()
	if next.Shadow != nil {
		for span := range next.Shadow.Layout.spanSet() {
			kept[span] = true
		}
	}
	r := &Retired{Tenant: old.Tenant, Table: old.ID, Version: old.Version, Layout: old.Layout.without(kept)}
	r.Abandoned = slices.DeleteFunc(old.Targets(), func(p Place) bool { return kept[p.Span] })
	if len(r.Layout.Tablets)+len(r.Abandoned) > 0 {
		Retirees.Put(tx, r)
	}
}

// Targets lists the spans that only the table's shadow has.
func (t *Table) Targets() []Place {
	if t.Shadow == nil {
		return nil
	}
	return t.Shadow.Layout.without(t.Layout.spanSet()).Places()
}

// A Sequence bounds the values that an AUTO_INCREMENT counter has handed out.
type Sequence struct {
	Tenant   uint64 `json:"tenant"`
	ID       uint64 `json:"id"`
	Reserved uint64 `json:"reserved"`
}

// Sequences is keyed by tenant and id.
var Sequences = NewTenantKind("sequence", func(s *Sequence) []any { return []any{s.Tenant, s.ID} })
