package api

import (
	"context"
	"math"
	"net/http"
	"strconv"
	"time"

	"github.com/shoaldb/shoal/ddl"
	"github.com/shoaldb/shoal/internal/control"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
)

// A Job is a long-running change.
type Job struct {
	ID         string         `json:"id" example:"17"`
	Kind       string         `json:"kind" example:"ddl" doc:"What sort of change it is: tenant, balance, transfer, drain, ddl, freeze and so on."`
	Tenant     *string        `json:"tenant" example:"shop" doc:"Null for a job of the cluster."`
	Summary    string         `json:"summary" example:"CREATE INDEX by_email ON users (email) GLOBAL"`
	State      string         `json:"state" enum:"planning,planned,pending,running,paused,cancelling,succeeded,failed,cancelled"`
	Progress   float64        `json:"progress" example:"0.42" doc:"From 0 to 1. It never falls, until the job is retried."`
	ETASeconds *int64         `json:"eta_seconds" doc:"Null when there is no telling."`
	Steps      []JobStep      `json:"steps"`
	Blocker    *string        `json:"blocker" doc:"What the job is waiting for, as a sentence."`
	Actions    []string       `json:"actions" doc:"What can be done to the job now: apply, pause, resume, cancel, retry."`
	Error      *JobError      `json:"error"`
	Result     map[string]any `json:"result" doc:"The job's figures, by kind: estimates in a plan, and measurements once it has run."`
	CreatedBy  string         `json:"created_by" example:"token 1 (admin)" doc:"Who asked."`
	CreatedAt  time.Time      `json:"created_at"`
	StartedAt  *time.Time     `json:"started_at"`
	FinishedAt *time.Time     `json:"finished_at"`
}

// A JobStep is one part of a job.
type JobStep struct {
	Name   string `json:"name" example:"backfill"`
	State  string `json:"state" example:"running" doc:"pending, succeeded, or the job's state for the step that it stands at."`
	Detail string `json:"detail" example:"840,000 of 2,000,000 rows"`
}

// A JobError is why a job failed.
type JobError struct {
	_      struct{} `nullable:"true"`
	Code   string   `json:"code" example:"duplicate_key"`
	Detail string   `json:"detail"`
	Errno  int      `json:"mysql_errno" doc:"The MySQL error number, or 0."`
}

// orNull returns nil for a zero value.
func orNull[T comparable](value T) *T {
	var zero T
	if value == zero {
		return nil
	}
	return &value
}

func jobOf(j *job.Job) Job {
	shape := Job{
		ID: j.Name(), Kind: j.Kind, Tenant: orNull(j.Tenant), Summary: j.Summary, State: string(j.State), Progress: j.Progress,
		Steps: []JobStep{}, Blocker: orNull(j.Blocker), Actions: mapped(j.Actions(), func(a job.Action) string { return string(a) }),
		Result: map[string]any{}, CreatedBy: j.Actor, CreatedAt: j.CreatedAt, StartedAt: orNull(j.StartedAt), FinishedAt: orNull(j.FinishedAt),
	}
	if eta, ok := j.ETA(time.Now()); ok {
		shape.ETASeconds = new(int64(math.Ceil(eta.Seconds())))
	}
	for i, step := range j.Steps {
		shape.Steps = append(shape.Steps, JobStep{step.Name, string(j.StepState(i)), step.Detail})
	}
	if j.Kind == ddl.KindName {
		shape.Result["sql"] = ddl.Statement(j)
	}
	for name, value := range j.Result {
		shape.Result[name] = value
	}
	if j.Error != nil {
		shape.Error = &JobError{Code: j.Error.Code, Detail: j.Error.Detail, Errno: j.Error.Errno}
	}
	return shape
}

// maxWait bounds the wait parameter.
const maxWait = 24 * time.Hour

// WaitParams make a request wait for its job.
type WaitParams struct {
	Wait string `query:"wait" example:"60s" doc:"Answer when the job ends, is planned or is paused, or after this long."`
}

func (p WaitParams) duration() (time.Duration, error) {
	if p.Wait == "" {
		return 0, nil
	}
	d, err := time.ParseDuration(p.Wait)
	if err != nil || d < 0 || d > maxWait {
		return 0, problem.Invalid("invalid_request", "wait: %q is not a duration such as 60s, of at most %v", p.Wait, maxWait)
	}
	return d, nil
}

// JobParams say how the job that a request starts is run.
type JobParams struct {
	WaitParams
	Plan bool `query:"plan" doc:"Change nothing: the job stays planned, with its steps and estimates, and can be applied for an hour."`
	Hold bool `query:"hold" doc:"Do all but the swap, then stay paused until resumed."`
}

type jobOutput struct {
	Status   int
	Location string `header:"Location" doc:"The job's address."`
	Body     Job
}

// start answers a request that starts a job.
func (s *server) start(ctx context.Context, p JobParams, submit func(job.Options) (*job.Job, error)) (*jobOutput, error) {
	if _, err := p.duration(); err != nil {
		return nil, err
	}
	options := control.JobOptions(ctx)
	options.Plan, options.Hold = p.Plan, p.Hold
	j, err := submit(options)
	if err != nil {
		return nil, err
	}
	s.claimJob(ctx, j)
	return s.follow(ctx, j.Name(), p.WaitParams)
}

// await returns a job after the wait that was asked for.
func (s *server) await(ctx context.Context, id string, p WaitParams) (*job.Job, error) {
	wait, err := p.duration()
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	defer context.AfterFunc(s.Stopping, cancel)()
	return s.Control.Jobs.Wait(ctx, id, job.State.Settled)
}

// follow answers with a job: 202 while it is under way, 200 once it has succeeded, is planned or is held, else a problem.
func (s *server) follow(ctx context.Context, id string, p WaitParams) (*jobOutput, error) {
	j, err := s.await(ctx, id, p)
	if err != nil {
		return nil, err
	}
	out := &jobOutput{http.StatusAccepted, "/v1/jobs/" + id, jobOf(j)}
	if err := control.Outcome(j); err != nil {
		failure := problemOf(err)
		failure.Job = &out.Body
		return nil, failure
	}
	if j.State == job.Succeeded || j.State == job.Planned || j.Held {
		out.Status = http.StatusOK
	}
	return out, nil
}

type jobInput struct {
	ID string `path:"id" example:"17" doc:"The job's id."`
	WaitParams
}

type listJobsInput struct {
	Tenant string `query:"tenant" doc:"Only this tenant's jobs."`
	Kind   string `query:"kind" doc:"Only jobs of this kind."`
	State  string `query:"state" enum:"planning,planned,pending,running,paused,cancelling,succeeded,failed,cancelled" doc:"Only jobs in this state."`
	PageParams
}

func (s *server) jobRoutes() {
	register(s, operation{
		id: "listJobs", method: http.MethodGet, path: "/v1/jobs", tag: "Jobs", role: control.Reader, scope: anywhere,
		summary: "List jobs", description: "Newest first.",
	}, s.listJobs)
	register(s, operation{
		id: "getJob", method: http.MethodGet, path: "/v1/jobs/{id}", tag: "Jobs", role: control.Reader, scope: anywhere,
		summary: "Read a job", description: "Answers 200 whatever the job's state.",
	}, func(ctx context.Context, in *jobInput) (*resource[Job], error) {
		if _, err := control.Job(ctx, s.Control.Catalog.State(), in.ID); err != nil {
			return nil, err
		}
		return s.showJob(ctx, in)
	})
	act := func(ctx context.Context, in *jobInput, action job.Action) (*job.Job, error) {
		if _, err := in.duration(); err != nil {
			return nil, err
		}
		return s.Control.Act(ctx, in.ID, action)
	}
	register(s, operation{
		id: "applyJob", method: http.MethodPost, path: "/v1/jobs/{id}/apply", tag: "Jobs", role: control.Admin, scope: anywhere,
		summary: "Apply a plan", description: "Runs exactly the plan, or answers 409 plan_stale if what it was made from has changed.",
	}, func(ctx context.Context, in *jobInput) (*jobOutput, error) {
		return s.start(ctx, JobParams{WaitParams: in.WaitParams}, func(job.Options) (*job.Job, error) { return act(ctx, in, job.Apply) })
	})
	for action, text := range map[job.Action][2]string{
		job.Pause:  {"Pause a job", "It keeps what it has done, and its place in the queue."},
		job.Resume: {"Resume a job", "A held job goes on to its swap."},
		job.Cancel: {"Cancel a job", "What it has not yet swapped in is undone."},
		job.Retry:  {"Retry a job", "A job that failed or was cancelled is planned anew, and runs under the same id."},
	} {
		register(s, operation{
			id: string(action) + "Job", method: http.MethodPost, path: "/v1/jobs/{id}/" + string(action), tag: "Jobs",
			role: control.Admin, scope: anywhere, summary: text[0], description: text[1],
		}, func(ctx context.Context, in *jobInput) (*resource[Job], error) {
			if _, err := act(ctx, in, action); err != nil {
				return nil, err
			}
			return s.showJob(ctx, in)
		})
	}
}

func (s *server) showJob(ctx context.Context, in *jobInput) (*resource[Job], error) {
	j, err := s.await(ctx, in.ID, in.WaitParams)
	if err != nil {
		return nil, err
	}
	return &resource[Job]{etagOf(j), jobOf(j)}, nil
}

func (s *server) listJobs(ctx context.Context, in *listJobsInput) (*listOutput[Job], error) {
	after, err := in.after()
	var before uint64
	if after != "" {
		before, err = strconv.ParseUint(after, 10, 64)
	}
	if err != nil {
		return nil, errCursor()
	}
	list, principal := List[Job]{Items: []Job{}}, control.PrincipalOf(ctx)
	fits := func(filter, value string) bool { return filter == "" || filter == value }
	for j := range job.Before(s.Control.Catalog.State(), before) {
		if !principal.Sees(j.TenantID) || !fits(in.Tenant, j.Tenant) || !fits(in.Kind, j.Kind) || !fits(in.State, string(j.State)) {
			continue
		}
		if len(list.Items) == in.Limit {
			list.Next = cursorOf(list.Items[in.Limit-1].ID)
			break
		}
		list.Items = append(list.Items, jobOf(j))
	}
	return &listOutput[Job]{list}, nil
}
