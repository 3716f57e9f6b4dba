// Package job keeps long-running work as records in the catalog, and runs it on the
// root's leader.
//
// A Kind plans a job as a list of steps and carries them out. A step may be
// interrupted anywhere, by a pause or by the death of its node, and is then run again
// from its start, so it judges from the catalog what is left to do. A step that must
// happen exactly once makes its change with Run.Commit. A deposed leader's changes
// are refused by term.
package job

import (
	"encoding/json"
	"fmt"
	"iter"
	"math"
	"strconv"
	"time"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/problem"
)

// A Job is a job's record. Its field tags are a stored format.
type Job struct {
	ID   uint64 `json:"id"`
	Kind string `json:"kind"`
	// TenantID is zero for a job of the cluster. Tenant is the name, which outlives the tenant.
	TenantID uint64 `json:"tenant_id,omitempty"`
	Tenant   string `json:"tenant,omitempty"`
	// Actor says who asked.
	Actor string `json:"actor"`
	// Spec is what was asked, in the form that the kind gives it.
	Spec json.RawMessage `json:"spec"`
	Plan

	State    State            `json:"state"`
	Progress float64          `json:"progress,omitempty"`
	Blocker  string           `json:"blocker,omitempty"`
	Error    *problem.Problem `json:"error,omitempty"`

	// Basis is the kind's fingerprint of what the plan was made from.
	Basis string `json:"basis,omitempty"`
	// Applied jobs run the plan that a user saw, or fail. Others plan anew if their basis changes.
	Applied bool `json:"applied,omitempty"`
	// Hold pauses the job before its first step that is a Swap. Held says that it has.
	Hold bool `json:"hold,omitempty"`
	Held bool `json:"held,omitempty"`

	CreatedAt  time.Time `json:"created_at"`
	PlannedAt  time.Time `json:"planned_at,omitzero"`
	StartedAt  time.Time `json:"started_at,omitzero"`
	FinishedAt time.Time `json:"finished_at,omitzero"`
}

// A Plan is what a job will do.
type Plan struct {
	// Summary says it in one line.
	Summary string `json:"summary"`
	Steps   []Step `json:"steps"`
	// Locks name what the job must have to itself. Jobs that share one run in turn.
	Locks []string `json:"locks,omitempty"`
	// Holder is the node, if any, that has a file which the job needs. A drain waits for the job.
	Holder uint64 `json:"holder,omitempty"`
	// Result holds estimates at first, and what was measured in the end.
	Result Result `json:"result,omitempty"`
}

// A Step is one part of a job.
type Step struct {
	Name   string `json:"name"`
	Detail string `json:"detail,omitempty"`
	Done   bool   `json:"done,omitempty"`
	// Weight is the step's share of the progress; zero counts as one.
	Weight float64 `json:"weight,omitempty"`
	// Swap marks a step that makes the job's work visible. A held job stops before it.
	Swap bool `json:"swap,omitempty"`
	// Final marks a step after which the job can only go on to its end.
	Final bool `json:"final,omitempty"`
	// Args is the kind's, for the step's input and its checkpoints.
	Args json.RawMessage `json:"args,omitempty"`
}

// A Result holds a job's figures, by the names that the API gives them.
type Result map[string]json.RawMessage

// Set stores a figure.
func (r *Result) Set(name string, value any) {
	if *r == nil {
		*r = Result{}
	}
	(*r)[name] = Encode(value)
}

// Encode turns a spec, the arguments of a step or a figure into JSON.
func Encode(value any) json.RawMessage {
	text, err := json.Marshal(value)
	if err != nil {
		panic(fmt.Sprintf("job: a %T is not JSON: %v", value, err))
	}
	return text
}

// Decode reverses Encode. Nothing decodes to the zero value.
func Decode[T any](text json.RawMessage) (value T, err error) {
	if len(text) > 0 {
		err = json.Unmarshal(text, &value)
	}
	return value, err
}

// records is keyed so that the newest job comes first.
var records = catalog.NewKind("job", func(j *Job) []any { return []any{^j.ID} })

// An unfinished names a job that has not ended, so that the runner need not look at the others.
type unfinished struct {
	ID uint64 `json:"id"`
}

var unfinishedJobs = catalog.NewKind("unfinished_job", func(u *unfinished) []any { return []any{u.ID} })

// Name is the job's id as users see it.
func (j *Job) Name() string { return strconv.FormatUint(j.ID, 10) }

// Event implements catalog.Announcer.
func (j *Job) Event() catalog.Event {
	return catalog.Event{Type: "job", Tenant: j.TenantID, Name: j.Name(), State: string(j.State)}
}

// Get finds a job by its Name.
func Get(s *catalog.State, name string) (*Job, error) {
	if id, err := strconv.ParseUint(name, 10, 64); err == nil {
		if j := records.Get(s, ^id); j != nil {
			return j, nil
		}
	}
	return nil, problem.NotFound("job_not_found", "there is no job %q", name)
}

// Before yields the jobs with ids below the given one, newest first; all jobs if it is zero.
func Before(s *catalog.State, id uint64) iter.Seq[*Job] {
	return records.From(s, nil, []any{^(id - 1)})
}

// Unfinished lists the jobs that have not ended, oldest first. Plans are among them.
func Unfinished(s *catalog.State) []*Job {
	var jobs []*Job
	for u := range unfinishedJobs.All(s) {
		jobs = append(jobs, records.Get(s, ^u.ID))
	}
	return jobs
}

func put(tx *catalog.Tx, j *Job) {
	if j.State.Ended() {
		unfinishedJobs.Delete(tx, &unfinished{j.ID})
	} else {
		unfinishedJobs.Put(tx, &unfinished{j.ID})
	}
	records.Put(tx, j)
}

// Current is the position of the first step that is not done.
func (j *Job) Current() int {
	for i, step := range j.Steps {
		if !step.Done {
			return i
		}
	}
	return len(j.Steps)
}

// StepState is the state of a step: pending, succeeded, or the job's own for the step that it stands at.
func (j *Job) StepState(i int) State {
	switch {
	case j.Steps[i].Done:
		return Succeeded
	case i == j.Current() && !j.StartedAt.IsZero():
		return j.State
	}
	return Pending
}

// advance raises the progress to a fraction of the current step.
func (j *Job) advance(fraction float64) {
	var done, total float64
	current := j.Current()
	for i, step := range j.Steps {
		weight := step.Weight
		if weight == 0 {
			weight = 1
		}
		if total += weight; step.Done {
			done += weight
		} else if i == current {
			done += weight * min(fraction, 1)
		}
	}
	if total > 0 {
		j.Progress = max(j.Progress, math.Floor(done/total*1000)/1000)
	}
}

// ETA extrapolates the time that a running job still needs. It reports false if there is no telling.
func (j *Job) ETA(now time.Time) (time.Duration, bool) {
	if j.State != Running || j.Blocker != "" || j.Progress < 0.01 {
		return 0, false
	}
	return time.Duration(float64(now.Sub(j.StartedAt)) * (1 - j.Progress) / j.Progress), true
}
