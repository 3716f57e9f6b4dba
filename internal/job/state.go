package job

import (
	"slices"
	"time"

	"github.com/shoaldb/shoal/internal/problem"
)

// A State is where a job stands.
type State string

// The states. A job that has failed is Cancelling while its work is undone.
const (
	Planning   State = "planning"
	Planned    State = "planned"
	Pending    State = "pending"
	Running    State = "running"
	Paused     State = "paused"
	Cancelling State = "cancelling"
	Succeeded  State = "succeeded"
	Failed     State = "failed"
	Cancelled  State = "cancelled"
)

// States lists all states.
var States = []State{Planning, Planned, Pending, Running, Paused, Cancelling, Succeeded, Failed, Cancelled}

// Ended reports whether the job has stopped for good, unless it is retried.
func (s State) Ended() bool { return s == Succeeded || s == Failed || s == Cancelled }

// Settled reports whether the job will not move on by itself.
func (s State) Settled() bool { return s.Ended() || s == Planned || s == Paused }

// An Action is what a user can do to a job.
type Action string

// The actions.
const (
	Apply  Action = "apply"
	Pause  Action = "pause"
	Resume Action = "resume"
	Cancel Action = "cancel"
	Retry  Action = "retry"
)

// actions is the transition table for users: what each state allows.
var actions = map[State][]Action{
	Planning:  {Cancel},
	Planned:   {Apply, Cancel},
	Pending:   {Pause, Cancel},
	Running:   {Pause, Cancel},
	Paused:    {Resume, Cancel},
	Failed:    {Retry},
	Cancelled: {Retry},
}

// achieved holds the states in which repeating an action has nothing left to do.
var achieved = map[Action][]State{
	Apply:  {Pending, Running, Paused, Succeeded},
	Pause:  {Paused},
	Resume: {Pending, Running},
	Cancel: {Cancelling, Cancelled},
}

// Actions lists what can be done to the job now.
func (j *Job) Actions() []Action {
	if j.State == Running && slices.ContainsFunc(j.Steps, func(s Step) bool { return s.Final && s.Done }) {
		return nil
	}
	return actions[j.State]
}

func (j *Job) started() bool { return !j.StartedAt.IsZero() }

// act makes a transition. Apply and Retry leave the job Pending, with its plan as it was.
func (j *Job) act(action Action, now time.Time) error {
	if !slices.Contains(j.Actions(), action) {
		return problem.Conflict("job_state", "job %d is %s, which allows %v and not %s", j.ID, j.State, j.Actions(), action)
	}
	j.Blocker = ""
	switch action {
	case Apply:
		j.State, j.Applied = Pending, true
	case Pause:
		j.State, j.Blocker = Paused, "paused on request; resume or cancel it"
	case Resume:
		j.State, j.Hold, j.Held = Pending, j.Hold && !j.Held, false
		if j.started() {
			j.State = Running
		}
	case Cancel:
		j.stop(nil, now)
	case Retry:
		j.State, j.Applied, j.Error, j.Progress = Pending, false, nil, 0
		j.StartedAt, j.FinishedAt = time.Time{}, time.Time{}
	}
	return nil
}

// stop cancels the job, or fails it with a cause. What it has begun is undone first.
func (j *Job) stop(cause *problem.Problem, now time.Time) {
	j.State, j.Error, j.Blocker, j.Held = Cancelling, cause, "", false
	if !j.started() {
		j.end(now)
	}
}

// end ends a job that has done, or undone, everything.
func (j *Job) end(now time.Time) {
	switch {
	case j.State != Cancelling:
		j.State, j.Progress = Succeeded, 1
	case j.Error != nil:
		j.State = Failed
	default:
		j.State = Cancelled
	}
	j.Blocker, j.FinishedAt = "", now
}

// proceed ends or holds a running job, if that is what comes next.
func (j *Job) proceed(now time.Time) {
	j.advance(0)
	if next := j.Current(); next == len(j.Steps) {
		j.end(now)
	} else if j.Hold && j.Steps[next].Swap {
		j.State, j.Held, j.Blocker = Paused, true, "held before the swap; resume or cancel it"
	}
}
