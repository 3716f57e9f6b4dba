package bulk

import (
	"context"
	"fmt"
	"io"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/shadow"
	"github.com/shoaldb/shoal/internal/sql"
	"github.com/shoaldb/shoal/internal/tabular"
	"github.com/shoaldb/shoal/internal/txn"
)

// An importSpec asks for a file to be read into a table. Its field tags are a stored format.
type importSpec struct {
	address
	Table   uint64          `json:"table"`
	Options tabular.Options `json:"options"`
	Bytes   int64           `json:"bytes"`
}

// The methods of an import.
const (
	methodBypass       = "bypass"
	methodTransactions = "transactions"
)

// Import takes in a file and starts the job that reads it. A file whose header does not fit the table is refused at once.
func (s *Service) Import(ctx context.Context, tenant *catalog.Tenant, table *catalog.Table, body io.Reader, options tabular.Options, o job.Options) (*job.Job, error) {
	spec := importSpec{Table: table.ID, Options: options}
	return s.receive(func(u *upload) error {
		err := u.write(sentFile, func(w io.Writer) (err error) {
			spec.Bytes, err = io.CopyBuffer(struct{ io.Writer }{w}, body, make([]byte, 256<<10))
			return err
		})
		if err != nil {
			return err
		}
		return u.read(sentFile, func(data *io.SectionReader) error {
			file, err := tabular.Open(data, table.Layout.Def, options)
			if err != nil {
				return err
			}
			detected := file.Detected()
			spec.Options.Format, spec.Options.Charset, spec.Options.Checked = detected.Format, detected.Charset, true
			return u.save(&journal{Detected: detected})
		})
	}, func(at address) (*job.Job, error) {
		spec.address = at
		return s.Jobs.Submit(ctx, job.Request{Kind: KindImport, TenantID: tenant.ID, Tenant: tenant.Name, Spec: spec, Options: o})
	})
}

type importKind struct{ *Service }

func importOf(state *catalog.State, j *job.Job) (importSpec, *catalog.Table, error) {
	spec, err := job.Decode[importSpec](j.Spec)
	table := catalog.Tables.Get(state, j.TenantID, spec.Table)
	if err == nil && table == nil {
		err = problem.NotFound("table_not_found", "the table has been dropped").WithErrno(1146)
	}
	return spec, table, err
}

func (k importKind) Plan(ctx context.Context, state *catalog.State, j *job.Job) (job.Plan, error) {
	spec, table, err := importOf(state, j)
	if err != nil {
		return job.Plan{}, err
	}
	upload, err := k.call(ctx, spec.address, task{Do: doLook})
	if err != nil {
		return job.Plan{}, err
	}
	empty, err := k.isEmpty(ctx, table)
	if err != nil {
		return job.Plan{}, err
	}
	plan := job.Plan{
		Summary: fmt.Sprintf("import %s into %s", spec.Options.Format, table.FullName()), Locks: []string{table.Lock()},
		Steps: []job.Step{{Name: stepRead, Weight: 30}}, Holder: spec.Node,
	}
	plan.Result.Set("method", methodTransactions)
	switch _, useTables := sql.InsertTriggers(table.Layout.Def); {
	case !empty:
		plan.Steps = append(plan.Steps,
			job.Step{Name: stepDuplicates, Weight: 20}, job.Step{Name: stepValidate, Weight: 100}, job.Step{Name: stepInsert, Weight: 250, Swap: true})
	case useTables: // what such a trigger reads and writes is whole only in a transaction
		plan.Steps = append(plan.Steps, job.Step{Name: stepAtOnce, Weight: 250, Swap: true})
	default:
		if plan.Steps = append(plan.Steps, loadSteps()...); len(table.Layout.Def.ForeignKeys) > 0 {
			plan.Steps = slices.Insert(plan.Steps, len(plan.Steps)-1, job.Step{Name: stepParents, Weight: 40})
		}
		plan.Result.Set("method", methodBypass)
	}
	plan.Result.Set("rows", 0)
	plan.Result.Set("bytes", spec.Bytes)
	plan.Result.Set("detected", upload.Detected)
	return plan, nil
}

func (s *Service) isEmpty(ctx context.Context, table *catalog.Table) (empty bool, _ error) {
	err := s.Txns.Run(ctx, table.Tenant, func(t *txn.Txn) error {
		open, err := s.rows.Open(t, table.Database, table.Name())
		if err != nil {
			return err
		}
		empty = true
		return open.InOrder(ctx, nil, 1, func([]byte, schema.Row) bool { empty = false; return false })
	})
	return empty, err
}

// Basis changes with the table's definition, and when a load or a truncation may have changed the method.
func (importKind) Basis(state *catalog.State, j *job.Job) string {
	_, table, err := importOf(state, j)
	if err != nil {
		return err.Error()
	}
	return fmt.Sprintf("%x", xxhash.Sum64(job.Encode([]any{table.Layout.Def, table.Reshaped})))
}

func (k importKind) Step(ctx context.Context, run *job.Run) error {
	if err := k.awaitHolder(ctx, run); err != nil {
		return err
	}
	switch name := run.Step().Name; name {
	case stepParents:
		// Writers that began after the verification spare the parents of the loaded rows.
		_, table, err := importOf(k.Catalog.State(), run.Job())
		if err == nil {
			err = k.Copier.GuardParents(ctx, run, table.Layout.Def.ForeignKeys)
		}
		if err != nil {
			return err
		}
		fallthrough
	case stepRead, stepValidate, stepInsert, stepAtOnce:
		upload, err := k.ask(ctx, run, name)
		if err != nil {
			return err
		}
		run.Report(1, job.Count(upload.Feeds[0].Rows, "row"))
		run.SetResult("detected", upload.Detected)
		run.SetResult("rows_in_file", upload.Feeds[0].Rows)
		run.SetResult("rows", upload.Committed)
		return nil
	case stepDuplicates, stepPrepare:
		upload, err := k.ask(ctx, run, doLook)
		if err != nil {
			return err
		} else if name == stepPrepare {
			return k.prepare(ctx, run, upload.Feeds[0])
		}
		return k.findDuplicates(ctx, run, upload.Feeds[0])
	default:
		return k.load(ctx, run)
	}
}

func (k importKind) prepare(ctx context.Context, run *job.Run, feed shadow.Feed) error {
	return k.Copier.WhenIdle(ctx, run, []uint64{feed.Table}, func(tx *catalog.Tx, j *job.Job) error {
		_, table, err := importOf(tx.State, j)
		if err != nil {
			return err
		}
		return beginLoad(tx, j, table, feed)
	})
}

// findDuplicates sorts the file's keys, since the validation sees one batch at a time.
func (k importKind) findDuplicates(ctx context.Context, run *job.Run, feed shadow.Feed) error {
	state := k.Catalog.State()
	_, table, err := importOf(state, run.Job())
	if err != nil {
		return err
	}
	def := table.Layout.Def
	if feed.End == 0 || def.Keyless() && !slices.ContainsFunc(def.Indexes, func(index schema.Index) bool { return index.Unique }) {
		return nil
	}
	trial := catalog.Copy(table)
	if trial.Shadow, err = shadowOf(state.Scratch(), table); err != nil {
		return err
	}
	return k.Copier.CheckFeed(ctx, run, trial, feed)
}

// Undo keeps the rows that transactions have committed, and says how many they are.
func (k importKind) Undo(ctx context.Context, run *job.Run) error {
	upload, err := k.closeUpload(ctx, run)
	if err != nil {
		return err
	}
	return run.Update(ctx, func(tx *catalog.Tx, j *job.Job) error {
		if upload != nil {
			j.Result.Set("rows", upload.Committed)
		}
		if at := j.Current(); at < len(j.Steps) && (j.Steps[at].Name == stepInsert || j.Steps[at].Name == stepAtOnce) && (upload == nil || upload.InDoubt) {
			j.Result.Set("warnings", []string{"the outcome of the last transactions is not known, so more rows may have been committed"})
		}
		return shadow.Abandon(tx, j.TenantID, j)
	})
}
