// Package ddl runs DDL statements as jobs. It is internal to Shoal.
//
// A statement takes effect in one change of the catalog, or not at all. Before that
// change its job waits for the transactions that have its tables open and, if the
// rows must be checked or copied, does so through a shadow while writes go on.
// Nothing waits for the job, apart from other jobs on the same tables.
//
// The rules for one table's definition are in package define. Those that span
// tables, such as foreign keys and table groups, are here.
package ddl

import (
	"context"
	"strings"

	"github.com/shoaldb/shoal/ddl/define"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/shadow"
	"github.com/shoaldb/shoal/internal/txn"
)

// KindName is the name under which a Kind is registered.
const KindName = "ddl"

// A Spec asks for one statement on a table, index, trigger, database or table
// group. Its field tags are a stored format.
type Spec struct {
	// Database is where names without one are looked up.
	Database string `json:"database,omitempty"`
	SQL      string `json:"sql,omitempty"`
	// Shape, in place of SQL, asks for whatever gives Table that shape. It drops
	// columns only with AllowDataLoss.
	Table         string             `json:"table,omitempty"`
	Shape         *define.TableShape `json:"shape,omitempty"`
	AllowDataLoss bool               `json:"allow_data_loss,omitempty"`
	// NoForeignKeyChecks is foreign_key_checks = 0: a child may precede its parent, a
	// parent may be dropped or truncated, and existing rows are taken on trust.
	NoForeignKeyChecks bool `json:"no_foreign_key_checks,omitempty"`
	// OnlyEmpty makes a DROP TABLE of one table fail if it has a row by then.
	OnlyEmpty bool `json:"only_empty,omitempty"`
	// Purge, in place of SQL, asks for the stale global indexes of the table with this id to be built anew.
	Purge uint64 `json:"purge,omitempty"`
}

// maxStatement bounds what Statement returns.
const maxStatement = 64 << 10

// Statement returns the SQL that a DDL job was given, cut short with "…" if it is
// very long. It is empty for a shape, whose statement is in the job's result.
func Statement(j *job.Job) string {
	spec, _ := job.Decode[Spec](j.Spec) // a damaged one fails its job
	if len(spec.SQL) > maxStatement {
		return strings.ToValidUTF8(spec.SQL[:maxStatement], "") + "…"
	}
	return spec.SQL
}

// A Placer gives a log stream to each tablet of layout that has none. The layout
// is table's own; tx holds the table as it was, or not at all, and may gain a log stream.
type Placer func(tx *catalog.Tx, table *catalog.Table, layout *catalog.Layout) error

// A TriggerCheck refuses a CREATE TRIGGER statement whose body the SQL engine could not run.
type TriggerCheck func(ctx context.Context, tenant *catalog.Tenant, database, statement string) error

// A Kind plans and runs DDL jobs. It implements job.Kind, job.Starter and job.Inspector.
//
// A job's result has its method, the rows and bytes that it read and wrote, its
// warnings as a list of sentences and, after an inspection, its violations.
// That of a job for a shape also has the statement, as sql.
type Kind struct {
	// CheckTrigger is set, before the kind is used, on a node that has a SQL engine.
	CheckTrigger TriggerCheck

	catalog *catalog.Catalog
	txns    *txn.Service
	copier  *shadow.Copier
	place   Placer
}

// New returns the kind for one node.
func New(txns *txn.Service, copier *shadow.Copier, place Placer) *Kind {
	return &Kind{catalog: txns.Catalog(), txns: txns, copier: copier, place: place}
}
