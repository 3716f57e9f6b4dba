// Package shadow is the online copy that builds an index, rewrites a table or moves
// a tablet while the application goes on writing.
//
// A job calls, each in an idempotent step:
//
//   - AwaitTransactions, unless the copy is a move, which no transaction can notice.
//   - Begin for each table. From then on writes also go to the shadow's targets.
//   - AddFeeds, to load rows from files beside those that the tables have.
//   - txn.Service.NumberRows on all rows, if the shadow adds an AUTO_INCREMENT column.
//   - Copier.Fill, which scans the sources at a snapshot on the nodes that hold them,
//     sorts, and writes the targets' baselines. Later writes are in the targets' deltas
//     and override it, so there is no catching up.
//   - Copier.Verify, which enforces unique keys from then on and compares sources and
//     targets at one snapshot. For a shadow with no targets it checks the rows alone.
//   - Swap, or at any time Abandon.
//
// A job has one copy at a time, of any number of tables of one tenant. Between these
// calls it holds no snapshot. Copier.Collect drops what a swap or Abandon leaves behind.
package shadow

import (
	"context"
	"fmt"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/store"
	"github.com/shoaldb/shoal/internal/txn"
)

// A record is the checkpoint of a job's copy.
type record struct {
	Tenant uint64   `json:"tenant"`
	Job    string   `json:"job"`
	Tables []uint64 `json:"tables"`
	Feeds  []Feed   `json:"feeds,omitempty"`
	// Floor is a timestamp above which every commit has also written the targets.
	Floor store.Timestamp `json:"floor,omitempty"`
	// Slices are cut by the first attempt. Later ones redo those that are not done.
	Slices []slice `json:"slices,omitempty"`
	Filled bool    `json:"filled,omitempty"`
	// Read is what the fill found in the sources, until the verification is done.
	Read *reading `json:"read,omitempty"`
	// Verified is the snapshot at which sources and targets agreed.
	Verified store.Timestamp `json:"verified,omitempty"`
	Totals   Totals          `json:"totals"`
}

// Totals is what the verification counted.
type Totals struct {
	// Rows is the number of rows read from the sources, leaving out index entries.
	Rows int64 `json:"rows"`
	// Bytes is the size of the targets.
	Bytes int64 `json:"bytes"`
}

var records = catalog.NewTenantKind("copy", func(r *record) []any { return []any{r.Tenant, r.Job} })

// AwaitTransactions waits for the transactions that have the tables open now, naming
// one as the job's blocker. Transactions that begin later are not held up.
func (c *Copier) AwaitTransactions(ctx context.Context, run *job.Run, tenant uint64, tables ...uint64) error {
	now, err := c.catalog.Now(ctx)
	if err != nil {
		return err
	}
	return run.Wait(ctx, func() (string, error) {
		return c.txns.Blocker(ctx, txn.Older{Tenant: tenant, Before: now, Tables: tables}), nil
	})
}

// Busy says which other job's copy keeps a table from being changed, or returns "".
func Busy(table *catalog.Table, j *job.Job) string {
	if table.Shadow == nil || table.Shadow.Job == j.Name() {
		return ""
	}
	return fmt.Sprintf("waiting for job %s, which is copying table %s", table.Shadow.Job, table.FullName())
}

// WhenIdle commits a step once no other job, such as a transfer, is copying one of the tables.
func (c *Copier) WhenIdle(ctx context.Context, run *job.Run, tables []uint64, step func(*catalog.Tx, *job.Job) error) error {
	busy := func(state *catalog.State, j *job.Job) string {
		for _, id := range tables {
			if t := catalog.Tables.Get(state, j.TenantID, id); t != nil && Busy(t, j) != "" {
				return Busy(t, j)
			}
		}
		return ""
	}
	if err := run.Wait(ctx, func() (string, error) { return busy(c.catalog.State(), run.Job()), nil }); err != nil {
		return err
	}
	return run.Commit(ctx, func(tx *catalog.Tx, j *job.Job) error {
		if blocker := busy(tx.State, j); blocker != "" {
			return problem.Unavailable("%s", blocker)
		}
		return step(tx, j)
	})
}

// Begin gives a table a shadow whose tablets have all been placed. All tables of
// one copy must begin in the same change. If the table is Busy, the error is transient.
func Begin(tx *catalog.Tx, j *job.Job, table *catalog.Table, shadow catalog.Shadow) error {
	if blocker := Busy(table, j); blocker != "" {
		return problem.Unavailable("%s", blocker)
	}
	table, shadow.Job = catalog.Copy(table), j.Name()
	table.Shadow = &shadow
	if schema.AddsCounting(table.Layout.Def, shadow.Layout.Def) {
		tx.StartNumbering(table)
	}
	r := &record{Tenant: table.Tenant, Job: j.Name()}
	if earlier := records.Get(tx.State, r.Tenant, r.Job); earlier != nil {
		r = catalog.Copy(earlier)
	}
	r.Tables = append(r.Tables, table.ID)
	records.Put(tx, r)
	return tx.PutTable(table)
}

// Begun reports whether a job has a copy under way in a tenant.
func Begun(state *catalog.State, tenant uint64, j *job.Job) bool {
	return records.Get(state, tenant, j.Name()) != nil
}

// tables returns the tables that still have the copy's shadows.
func (r *record) tables(state *catalog.State) []*catalog.Table {
	var tables []*catalog.Table
	for _, id := range r.Tables {
		if t := catalog.Tables.Get(state, r.Tenant, id); t != nil && t.Shadow != nil && t.Shadow.Job == r.Job {
			tables = append(tables, t)
		}
	}
	return tables
}

// Swap makes the shadows of a verified copy the tables' layouts, and ends the copy.
// edit, if not nil, may change each table further in the same version.
func Swap(tx *catalog.Tx, tenant uint64, j *job.Job, edit func(*catalog.Table)) (Totals, error) {
	r := records.Get(tx.State, tenant, j.Name())
	if r == nil || r.Verified == 0 {
		return Totals{}, fmt.Errorf("job %d has no verified copy to swap", j.ID)
	}
	return r.Totals, end(tx, r, func(t *catalog.Table) {
		if len(t.Targets()) > 0 {
			t.Shadow.Layout.Since = r.Verified
		}
		t.Layout = t.Shadow.Layout
		if edit != nil {
			edit(t)
		}
	})
}

// Abandon ends a job's copy, if it has one, and leaves the tables as they were.
func Abandon(tx *catalog.Tx, tenant uint64, j *job.Job) error {
	if r := records.Get(tx.State, tenant, j.Name()); r != nil {
		return end(tx, r, (*catalog.Table).StopNumbering)
	}
	return nil
}

func end(tx *catalog.Tx, r *record, edit func(*catalog.Table)) error {
	for _, t := range r.tables(tx.State) {
		t = catalog.Copy(t)
		edit(t)
		t.Shadow = nil
		if err := tx.PutTable(t); err != nil {
			return err
		}
	}
	records.Delete(tx, r)
	return nil
}
