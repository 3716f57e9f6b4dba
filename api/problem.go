package api

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"net/http"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"github.com/shoaldb/shoal/internal/problem"
)

// A Problem is an error, as RFC 9457 describes it.
type Problem struct {
	Title  string `json:"title" example:"Not Found" doc:"The name of the HTTP status."`
	Status int    `json:"status" example:"404" doc:"The HTTP status."`
	Code   string `json:"code" example:"tenant_not_found" doc:"A stable name for the kind of error."`
	Detail string `json:"detail" example:"there is no tenant \"shop\"" doc:"The cause, and the way out."`
	Errno  int    `json:"mysql_errno,omitempty" doc:"The MySQL error number, where there is one."`
	Job    *Job   `json:"job,omitempty" doc:"The job, if it is a job that failed."`
	// Statement is set by /sql.
	Statement int `json:"statement,omitempty" doc:"Which statement of a SQL script failed, from 1. Those before it have run."`
}

const problemMediaType = "application/problem+json"

func (p *Problem) Error() string { return p.Detail }

// GetStatus implements huma.StatusError.
func (p *Problem) GetStatus() int { return p.Status }

// ContentType implements huma.ContentTypeFilter.
func (p *Problem) ContentType(string) string { return problemMediaType }

// GetHeaders implements huma.HeadersError.
func (p *Problem) GetHeaders() http.Header {
	switch p.Status {
	case http.StatusServiceUnavailable, http.StatusTooManyRequests:
		return http.Header{"Retry-After": {"1"}}
	case http.StatusUnauthorized:
		return http.Header{"Www-Authenticate": {"Bearer"}}
	}
	return nil
}

func problemOf(err error) *Problem {
	if p, ok := errors.AsType[*Problem](err); ok {
		return p
	}
	p := problem.From(err)
	code := p.Code
	if code == problem.CodeNotLeader || code == problem.CodeUnreachable {
		code = problem.CodeUnavailable
	}
	return &Problem{Title: http.StatusText(p.Status), Status: p.Status, Code: code, Detail: p.Detail, Errno: p.Errno}
}

func (s *server) failure(ctx context.Context, op operation, err error) *Problem {
	p := problemOf(err)
	if cause := context.Cause(ctx); p.Code == problem.CodeUnavailable && problem.Is(cause, "unauthorized") {
		ended := problemOf(cause)
		ended.Statement = p.Statement
		return ended
	}
	if p.Status == http.StatusInternalServerError {
		s.Logger.Error("a request failed", "operation", op.id, "error", err)
	}
	return p
}

// humaError words the errors that huma finds in a request.
func humaError(status int, message string, errs ...error) huma.StatusError {
	var causes []string
	for _, err := range errs {
		if detail, ok := errors.AsType[*huma.ErrorDetail](err); ok {
			causes = append(causes, strings.TrimPrefix(detail.Location+": "+detail.Message, ": "))
		} else if err != nil {
			causes = append(causes, err.Error())
		}
	}
	const mostCauses = 10
	if len(causes) > 0 {
		message = strings.Join(causes[:min(len(causes), mostCauses)], "; ")
	}
	code := "invalid_request"
	switch {
	case status == http.StatusRequestEntityTooLarge:
		code = "body_too_large"
	case status == http.StatusBadRequest && len(causes) > 0:
		code, message = "malformed_json", "the body is not valid JSON: "+strings.TrimPrefix(message, "body: ")
	case status >= http.StatusInternalServerError:
		code = problem.CodeInternal
	}
	return &Problem{Title: http.StatusText(status), Status: status, Code: code, Detail: message}
}

// WriteProblem answers with an error from outside any route.
func WriteProblem(w http.ResponseWriter, err error) {
	p := problemOf(err)
	maps.Copy(w.Header(), p.GetHeaders())
	w.Header().Set("Content-Type", problemMediaType)
	w.WriteHeader(p.Status)
	_ = json.NewEncoder(w).Encode(p) // the client has gone
}

// refuse answers with a problem from outside a handler.
func refuse(ctx huma.Context, err error) {
	p := problemOf(err)
	for name, values := range p.GetHeaders() {
		ctx.SetHeader(name, values[0])
	}
	writeJSON(ctx, p.Status, problemMediaType, p)
}

func writeJSON(ctx huma.Context, status int, mediaType string, body any) {
	ctx.SetHeader("Content-Type", mediaType)
	ctx.SetStatus(status)
	_ = json.NewEncoder(ctx.BodyWriter()).Encode(body) // the client has gone
}
