package job

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/problem"
)

// A Kind is a sort of job.
type Kind interface {
	// Plan works out what the job would do in a state, and changes nothing. It runs on
	// the node that was asked, and its error is the answer: no job is recorded.
	Plan(ctx context.Context, state *catalog.State, j *Job) (Plan, error)
	// Basis is a fingerprint of all in a state that the job's plan depends on.
	Basis(state *catalog.State, j *Job) string
	// Step carries out the current step. After a transient error it is called again;
	// any other error fails the job.
	Step(ctx context.Context, run *Run) error
	// Undo cleans up after a job that was cancelled or has failed, wherever it stopped.
	// It is called until it succeeds.
	Undo(ctx context.Context, run *Run) error
}

// A Starter is a Kind whose jobs make a change in the very moment that they start,
// which for a job with nothing to wait for is before the request is answered.
type Starter interface {
	Start(tx *catalog.Tx, j *Job) error
}

// An Inspector is a Kind that can check a plan against the data. It leaves what it finds in the result.
type Inspector interface {
	Inspect(ctx context.Context, run *Run) error
}

// A Service takes jobs on any node, and runs them while its node leads the root.
type Service struct {
	catalog *catalog.Catalog
	logger  *slog.Logger
	kinds   map[string]Kind
}

// NewService returns a service that knows no kinds yet.
func NewService(c *catalog.Catalog, logger *slog.Logger) *Service {
	return &Service{catalog: c, logger: logger, kinds: map[string]Kind{}}
}

// Register adds a kind. All kinds must be registered before the service is used.
func (s *Service) Register(name string, kind Kind) { s.kinds[name] = kind }

// Options say how a job is to be run.
type Options struct {
	// Actor says who asks.
	Actor string
	// Plan leaves the job Planned. CheckData has its kind inspect the data first.
	Plan, CheckData bool
	Hold            bool
	// Precondition, if set, can refuse the job in the change that records it.
	Precondition func(*catalog.State) error
}

// A Request asks for a job.
type Request struct {
	Kind     string
	TenantID uint64
	Tenant   string
	Spec     any
	// Join returns the latest job under the same locks if it was asked the same and is
	// still under way, so that a request which declares a state can be repeated.
	Join bool
	Options
}

// Submit plans a job and records it.
func (s *Service) Submit(ctx context.Context, req Request) (*Job, error) {
	draft := &Job{
		Kind: req.Kind, TenantID: req.TenantID, Tenant: req.Tenant, Actor: req.Actor,
		Spec: Encode(req.Spec), State: Pending, Hold: req.Hold, CreatedAt: now(),
	}
	if _, inspects := s.kinds[req.Kind].(Inspector); req.CheckData && (!inspects || !req.Plan) {
		return nil, problem.Invalid("invalid_option", "check_data goes with plan=true, on a change of a table")
	}
	if err := s.plan(ctx, draft); err != nil {
		return nil, err
	}
	if req.Hold && len(draft.Steps) > 0 && !slices.ContainsFunc(draft.Steps, func(step Step) bool { return step.Swap }) {
		return nil, problem.Invalid("invalid_option", "hold does not apply: this job (%s) has no swap to stop before", draft.Summary)
	}
	var j *Job
	err := s.catalog.Update(ctx, func(tx *catalog.Tx) error {
		if req.Precondition != nil {
			if err := req.Precondition(tx.State); err != nil {
				return err
			}
		}
		if j = twin(tx.State, draft); j != nil && req.Join && !req.Plan {
			return nil
		}
		j = catalog.Copy(draft)
		j.ID = tx.Allocate("job", 1, 1)
		switch {
		case req.CheckData:
			j.State = Planning
		case req.Plan:
			j.State = Planned
		default:
			if err := s.tryStart(tx, j); err != nil {
				return err
			}
		}
		put(tx, j)
		return nil
	})
	return j, err
}

func now() time.Time { return time.Now().UTC().Truncate(time.Millisecond) }

// plan gives a job a plan for the present state.
func (s *Service) plan(ctx context.Context, j *Job) error {
	kind, err := s.kind(j)
	if err != nil {
		return err
	}
	state, err := s.catalog.Sync(ctx)
	if err != nil {
		return err
	}
	if j.Plan, err = kind.Plan(ctx, state, j); err != nil {
		return err
	}
	j.Basis, j.PlannedAt = kind.Basis(state, j), now()
	return nil
}

func (s *Service) kind(j *Job) (Kind, error) {
	if kind := s.kinds[j.Kind]; kind != nil {
		return kind, nil
	}
	return nil, problem.Unavailable("this node's version of Shoal has no jobs of kind %q", j.Kind)
}

func (j *Job) contends(other *Job) bool {
	return other.ID != j.ID && other.State != Planning && other.State != Planned &&
		slices.ContainsFunc(j.Locks, func(lock string) bool { return slices.Contains(other.Locks, lock) })
}

func twin(state *catalog.State, j *Job) *Job {
	for _, other := range slices.Backward(Unfinished(state)) {
		if !j.contends(other) {
			continue
		}
		if other.Kind == j.Kind && other.Tenant == j.Tenant && bytes.Equal(other.Spec, j.Spec) && other.State != Cancelling && other.Hold == j.Hold {
			return other
		}
		break
	}
	return nil
}

// queued names the job that a pending one must wait for, or returns "".
func queued(jobs []*Job, j *Job) string {
	for _, other := range jobs {
		if j.contends(other) && (other.started() || other.State == Pending && other.ID < j.ID) {
			if other.TenantID != j.TenantID && j.TenantID != 0 {
				return fmt.Sprintf("queued behind job %d of the cluster", other.ID)
			}
			return fmt.Sprintf("queued behind job %d (%s)", other.ID, other.Summary)
		}
	}
	return ""
}

// tryStart starts a pending job if its locks are free and its plan still holds.
func (s *Service) tryStart(tx *catalog.Tx, j *Job) error {
	kind, err := s.kind(j)
	if err != nil {
		return err
	}
	if j.Blocker = queued(Unfinished(tx.State), j); j.Blocker != "" || kind.Basis(tx.State, j) != j.Basis {
		return nil
	}
	if starter, ok := kind.(Starter); ok {
		if err := starter.Start(tx, j); err != nil {
			return err
		}
	}
	j.State, j.StartedAt = Running, now()
	j.proceed(j.StartedAt)
	return nil
}

func errStale(j *Job) *problem.Problem {
	return problem.Conflict("plan_stale", "what job %d was planned from has changed since; plan it again", j.ID)
}

// Act applies, pauses, resumes, cancels or retries a job. Repeating an action changes nothing.
func (s *Service) Act(ctx context.Context, name string, action Action) (*Job, error) {
	var j *Job
	err := s.catalog.Update(ctx, func(tx *catalog.Tx) (err error) {
		if j, err = Get(tx.State, name); err != nil {
			return err
		}
		if slices.Contains(achieved[action], j.State) && (action != Apply || j.Applied) {
			return nil
		}
		j = catalog.Copy(j)
		if err := j.act(action, now()); err != nil {
			return err
		}
		if action == Retry {
			if err := s.plan(ctx, j); err != nil {
				return err
			}
		}
		if kind := s.kinds[j.Kind]; action == Apply && kind != nil && kind.Basis(tx.State, j) != j.Basis {
			return errStale(j)
		}
		if j.State == Pending {
			err = s.tryStart(tx, j)
		}
		put(tx, j)
		return err
	})
	return j, err
}

// Wait returns a job once until accepts it, or as it is when ctx ends.
func (s *Service) Wait(ctx context.Context, name string, until func(State) bool) (j *Job, err error) {
	j, err = Get(s.catalog.State(), name)
	_ = s.catalog.Watch(ctx, time.Minute, func(state *catalog.State) bool {
		j, err = Get(state, name)
		return err != nil || until(j.State)
	})
	return j, err
}
