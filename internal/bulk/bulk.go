// Package bulk moves whole tables and tenants in and out: import, export, backup and restore.
//
// A file is first written to the disk of the node that received it, its holder, so a job
// outlives a crash of any node, and waits while the holder is down. The root's leader
// directs the job and the holder reads the file. Rows reach an empty table as a feed of
// the shadow copy, all or nothing, and a filled one in transactions.
package bulk

import (
	"context"

	"github.com/shoaldb/shoal/balancer"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/control"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/rows"
	"github.com/shoaldb/shoal/internal/shadow"
	"github.com/shoaldb/shoal/internal/sql"
	"github.com/shoaldb/shoal/internal/store"
)

// The kinds of jobs.
const (
	KindImport  = "import"
	KindRestore = "restore"
)

// The steps. Their names are a stored format.
const (
	stepRead       = "read"
	stepDuplicates = "look for duplicates"
	stepValidate   = "validate"
	stepInsert     = "insert"
	stepAtOnce     = "insert at once"
	stepParents    = "look for parents"
	stepTenant     = "create tenant"
	stepPrepare    = "prepare"
	stepLoad       = "load"
	stepVerify     = "verify"
	stepSwap       = "swap"
)

// A Service takes the requests that reach one node, and does its part in their jobs.
type Service struct {
	*control.Control
	rows    *rows.Service
	engine  *sql.Engine
	uploads *uploads
}

// New registers the kinds of jobs with a member that has not started yet.
func New(c *control.Control, r *rows.Service, engine *sql.Engine) (*Service, error) {
	fs, dir := c.Copier.Uploads()
	if err := store.MakeDir(fs, dir); err != nil {
		return nil, err
	}
	s := &Service{Control: c, rows: r, engine: engine, uploads: &uploads{fs: fs, dir: dir, open: map[string]*upload{}}}
	c.Jobs.Register(KindImport, importKind{s})
	c.Jobs.Register(KindRestore, restoreKind{s})
	methodTask.Handle(c.Peers, s.serveTask)
	methodProgress.Handle(c.Peers, s.uploads.progress)
	c.AddChore(s.sweep)
	return s, s.uploads.recover()
}

// loadSteps are those of a bypass load.
func loadSteps() []job.Step {
	return []job.Step{{Name: stepPrepare}, {Name: stepLoad, Weight: 40}, {Name: stepVerify, Weight: 15}, {Name: stepSwap, Swap: true, Final: true}}
}

// load carries out the steps of a bypass load that follow its preparation.
func (s *Service) load(ctx context.Context, run *job.Run) error {
	switch name, tenant := run.Step().Name, run.Job().TenantID; name {
	case stepLoad:
		return s.Copier.Fill(ctx, run, tenant)
	case stepVerify:
		return s.Copier.Verify(ctx, run, tenant)
	case stepSwap:
		return run.Commit(ctx, func(tx *catalog.Tx, j *job.Job) error {
			_, err := shadow.Swap(tx, tenant, j, nil)
			j.Result["rows"] = j.Result["rows_in_file"]
			return err
		})
	default:
		return problem.Unavailable("this node's version of Shoal has no loading step %q", name)
	}
}

// shadowOf lays out empty tablets for a table, where its present ones are.
func shadowOf(tx *catalog.Tx, table *catalog.Table) (*catalog.Shadow, error) {
	next := catalog.Copy(table)
	next.Layout = tx.RenewLayout(table.Tenant, next.Layout)
	return &catalog.Shadow{Layout: next.Layout, Rewrite: true, Load: true}, balancer.Place(tx, next, next.Layout)
}

// beginLoad starts the copy that gives a table the rows of a feed.
func beginLoad(tx *catalog.Tx, j *job.Job, table *catalog.Table, feed shadow.Feed) error {
	next, err := shadowOf(tx, table)
	if err == nil {
		err = shadow.Begin(tx, j, table, *next)
	}
	shadow.AddFeeds(tx, table.Tenant, j, feed)
	return err
}
