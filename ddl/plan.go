package ddl

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/shoaldb/shoal/ddl/define"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/shadow"
	"github.com/shoaldb/shoal/internal/store"
)

// The steps. Their names are a stored format.
const (
	stepWait = "wait for transactions"
	// stepCommit is the whole of an instant change.
	stepCommit      = "commit"
	stepPrepare     = "prepare"
	stepNumber      = "number rows"
	stepBackfill    = "backfill"
	stepVerify      = "verify"
	stepEnforceKeys = "enforce foreign keys"
	stepCheckKeys   = "check foreign keys"
	stepRaise       = "raise auto_increment"
	stepRefuseRows  = "refuse new rows"
	stepDropEmpty   = "drop if empty"
	stepSwap        = "swap"
)

// notes are what a job remembers, in the arguments of its first step. Their field
// tags are a stored format.
type notes struct {
	// Tables are the existing tables that the statement changes. A copy has one.
	Tables []uint64 `json:"tables,omitempty"`
	// Database holds a copied table after the swap.
	Database string `json:"database,omitempty"`
	// Provisional names the foreign keys that the table has for the job's sake.
	Provisional []string `json:"provisional,omitempty"`
	// Enforcing maps the table, and the parents of those keys, to their first versions under them.
	Enforcing map[uint64]uint64 `json:"enforcing,omitempty"`
}

func notesOf(j *job.Job) (notes, error) { return job.Decode[notes](j.Steps[0].Args) }

func (n notes) keep(j *job.Job) { j.Steps[0].Args = job.Encode(n) }

// edit applies a job's statement to a change.
func (k *Kind) edit(tx *catalog.Tx, j *job.Job) (*edit, error) {
	spec, err := job.Decode[Spec](j.Spec)
	return &edit{Tx: tx, Spec: spec, tenant: j.TenantID, place: k.place}, err
}

func (k *Kind) apply(tx *catalog.Tx, j *job.Job) (*edit, error) {
	e, err := k.edit(tx, j)
	if err != nil {
		return nil, err
	}
	return e, e.run()
}

// Plan implements job.Kind.
func (k *Kind) Plan(ctx context.Context, state *catalog.State, j *job.Job) (job.Plan, error) {
	e, err := k.apply(state.Scratch(), j)
	if err == nil && e.addsTrigger && k.CheckTrigger != nil {
		err = k.CheckTrigger(ctx, catalog.Tenants.Get(state, j.TenantID), e.touched[0].Database, e.SQL)
	}
	if err != nil {
		return job.Plan{}, err
	}
	plan := job.Plan{Summary: summarize(e.SQL)}
	for _, t := range e.touched {
		plan.Locks = append(plan.Locks, t.Lock())
	}
	if e.Shape != nil {
		plan.Summary = cmp.Or(plan.Summary, "table "+e.Table+" has the wanted shape")
		plan.Result.Set("sql", e.SQL)
	}
	if e.Purge != 0 {
		plan.Summary = "purge global indexes"
		if e.copy != nil {
			plan.Summary += " of " + e.touched[0].FullName()
		}
	}
	if len(e.touched) > 0 && e.SQL != "" {
		plan.Steps = []job.Step{{Name: stepWait}}
	}
	method, size := define.Instant, store.Size{}
	switch {
	case e.OnlyEmpty:
		plan.Steps = append(plan.Steps, job.Step{Name: stepRefuseRows, Swap: true}, job.Step{Name: stepDropEmpty, Swap: true})
	case e.copy == nil:
		plan.Steps = append(plan.Steps, job.Step{Name: stepCommit, Swap: true})
	default:
		method = e.copy.Method
		plan.Steps = append(plan.Steps, e.copySteps()...)
		if size, err = k.measure(ctx, e.touched[0]); err != nil {
			e.warn("the table could not be measured, so rows and bytes are not estimated: %v", err)
		} else if err := checkRange(e.touched[0], e.copy.Table, size.Rows); err != nil {
			return job.Plan{}, err
		}
	}
	plan.Steps[0].Args = job.Encode(notes{Tables: e.touchedIDs()})
	plan.Result.Set("method", method)
	plan.Result.Set("rows", size.Rows)
	plan.Result.Set("bytes", size.Bytes)
	plan.Result.Set("warnings", append([]string{}, e.warnings...))
	return plan, nil
}

// scanWeight is the share of a job's progress that one pass over the rows has.
const scanWeight = 20

func (e *edit) copySteps() []job.Step {
	old, def := e.touched[0].Layout.Def, e.copy.Table
	checksKeys, counts := len(e.unprovenKeys(old, def)) > 0, startsCounting(old, def)
	var steps []job.Step
	add := func(when bool, step job.Step) {
		if when {
			steps = append(steps, step)
		}
	}
	add(true, job.Step{Name: stepPrepare})
	add(schema.AddsCounting(old, def), job.Step{Name: stepNumber, Weight: 3 * scanWeight})
	add(e.copy.Method != define.Check, job.Step{Name: stepBackfill, Weight: 3 * scanWeight})
	add(true, job.Step{Name: stepVerify, Weight: scanWeight})
	add(checksKeys, job.Step{Name: stepEnforceKeys})
	add(checksKeys, job.Step{Name: stepCheckKeys, Weight: scanWeight})
	// What this step finds would go stale during a hold, so it comes after it.
	add(counts, job.Step{Name: stepRaise, Swap: true})
	add(true, job.Step{Name: stepSwap, Swap: true, Final: true})
	add(counts, job.Step{Name: stepRaise})
	return steps
}

func summarize(sql string) string {
	const longest = 80
	line := []rune(strings.Join(strings.Fields(sql[:min(len(sql), 16*longest)]), " "))
	if len(line) > longest {
		return string(line[:longest]) + "…"
	}
	return string(line)
}

// measure returns the rows and bytes that a copy of a table reads. It does not
// wait out a log stream that has no leader; the job itself will.
func (k *Kind) measure(ctx context.Context, t *catalog.Table) (total store.Size, _ error) {
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	tablets := slices.DeleteFunc(slices.Clone(t.Layout.Tablets), func(tablet catalog.Tablet) bool { return tablet.Index != schema.Primary })
	sizes, err := k.txns.Router().TabletSizes(ctx, t.Tenant, tablets)
	if err != nil {
		return total, err
	}
	for _, size := range sizes {
		total.Add(size)
	}
	return total, nil
}

// Basis implements job.Kind. A plan depends on the definitions of its tables, but
// not on where their tablets are.
func (k *Kind) Basis(state *catalog.State, j *job.Job) string {
	n, err := notesOf(j)
	if err != nil {
		return err.Error()
	}
	spec, err := job.Decode[Spec](j.Spec)
	if err == nil && spec.Shape != nil {
		// Whether the table exists decides between CREATE and ALTER.
		if t, _ := state.TableNamed(j.TenantID, spec.Database, spec.Table); t != nil {
			n.Tables = append(n.Tables, t.ID)
		}
	}
	digest := xxhash.New()
	for _, id := range n.Tables {
		if t := catalog.Tables.Get(state, j.TenantID, id); t != nil {
			_, _ = digest.Write(job.Encode([]any{id, t.Database, t.Layout.Def})) // a digest takes any write
			if spec.Purge != 0 && !t.Layout.Stale() {
				return "purged"
			}
		}
	}
	return fmt.Sprintf("%x", digest.Sum64())
}

// Inspect implements job.Inspector.
func (k *Kind) Inspect(ctx context.Context, run *job.Run) error {
	state, err := k.catalog.Sync(ctx)
	if err != nil {
		return err
	}
	e, err := k.apply(state.Scratch(), run.Job())
	if err != nil {
		return err
	}
	violations := []shadow.Violation{}
	if e.copy != nil {
		table, change := catalog.Copy(e.touched[0]), e.copy
		if schema.AddsCounting(table.Layout.Def, change.Table) {
			if change, err = unnumbered(*change); err != nil {
				return err
			}
		}
		if table.Shadow, err = e.shadowFor(e.touched[0], change); err != nil {
			return err
		}
		if violations, err = k.copier.Inspect(ctx, run, table); err != nil {
			return err
		}
		keys, err := e.provisionalKeys(table, e.copy.Database, e.copy.Table)
		if err != nil {
			return err
		}
		orphans, err := k.orphans(ctx, run, table, keys, shadow.MaxViolations-len(violations))
		if err != nil {
			return err
		}
		for _, p := range orphans {
			violations = append(violations, shadow.Violation{Code: p.Code, Detail: p.Detail, Errno: p.Errno})
		}
	}
	run.SetResult("violations", violations)
	return nil
}
