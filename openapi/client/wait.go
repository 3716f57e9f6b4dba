package client

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"
)

// pollEvery spaces the reads of a job that the server answers at once.
const pollEvery = 250 * time.Millisecond

// WaitForJob follows a job until it has ended, is planned or is paused, and returns it as
// last seen, with an error too. A job that failed or was cancelled gives a [*Problem]
// with its code, as a request with wait does.
//
// Jobs outlive nodes, so it tries again when the endpoint is unreachable or overloaded.
// Only ctx bounds it, and ending ctx leaves the job running.
func (c *Client) WaitForJob(ctx context.Context, job *Job) (*Job, error) {
	var trouble error
	for first := true; ; first = false {
		switch job.State {
		case JobStateSucceeded, JobStatePlanned, JobStatePaused:
			return job, nil
		case JobStateFailed, JobStateCancelled:
			return job, failureOf(job)
		}
		if !first {
			select {
			case <-time.After(pollEvery):
			case <-ctx.Done():
				return job, errors.Join(fmt.Errorf("%s: %w", standing(job), ctx.Err()), trouble)
			}
		}
		latest, err := c.GetJob(ctx, job.ID, &GetJobParams{Wait: new("2s")})
		p, refused := errors.AsType[*Problem](err)
		switch {
		case err == nil:
			job, trouble = latest, nil
		case refused && p.Status < http.StatusInternalServerError && p.Status != http.StatusTooManyRequests:
			return job, err
		case ctx.Err() == nil:
			trouble = err
		}
	}
}

func standing(job *Job) string {
	text := fmt.Sprintf("job %s is still %s, at %.0f%%", job.ID, job.State, 100*job.Progress)
	if job.Blocker != nil {
		text += " (" + *job.Blocker + ")"
	}
	return text
}

func failureOf(job *Job) *Problem {
	p := &Problem{
		Status: http.StatusConflict, Title: http.StatusText(http.StatusConflict), Job: job,
		Code: "job_cancelled", Detail: fmt.Sprintf("job %s was cancelled", job.ID),
	}
	if job.Error != nil {
		p.Code, p.Detail = job.Error.Code, job.Error.Detail
		if job.Error.MySQLErrno != 0 {
			p.MySQLErrno = &job.Error.MySQLErrno
		}
	}
	return p
}
