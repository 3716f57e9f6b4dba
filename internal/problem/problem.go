// Package problem is the one error type that reaches users. A Problem keeps its
// code, HTTP status and MySQL error number across peer calls and in job records,
// so REST and SQL report the same failure in the same words.
package problem

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"syscall"
)

// A Problem is a failure with a stable code. Detail names the cause and the way out.
type Problem struct {
	Status int    `json:"status"`
	Code   string `json:"code"`
	Detail string `json:"detail"`
	// Errno is the MySQL error number, or zero where there is none.
	Errno int `json:"mysql_errno,omitempty"`
	// Leader and Term redirect a peer call that reached a replica which does not lead.
	Leader uint64 `json:"leader,omitempty"`
	Term   uint64 `json:"term,omitempty"`
}

// Codes that more than one package tests for.
const (
	CodeInternal    = "internal"
	CodeUnavailable = "unavailable"
	CodeUnsupported = "unsupported"
	// CodeUnreachable means that a peer call was not delivered.
	CodeUnreachable = "peer_unreachable"
	// CodeNotLeader means that the call had no effect and belongs at another replica.
	CodeNotLeader = "not_leader"
	// CodeUnknownOutcome means that a write may or may not have taken effect.
	CodeUnknownOutcome = "unknown_outcome"
)

func (p *Problem) Error() string { return p.Detail }

// New returns a problem with the given HTTP status.
func New(status int, code, format string, args ...any) *Problem {
	return &Problem{Status: status, Code: code, Detail: fmt.Sprintf(format, args...)}
}

// WithErrno returns a copy of p that carries a MySQL error number.
func (p *Problem) WithErrno(errno int) *Problem {
	q := *p
	q.Errno = errno
	return &q
}

// Invalid reports a request that is wrong whatever the cluster's state.
func Invalid(code, format string, args ...any) *Problem {
	return New(http.StatusBadRequest, code, format, args...)
}

// NotFound reports a missing resource.
func NotFound(code, format string, args ...any) *Problem {
	return New(http.StatusNotFound, code, format, args...)
}

// Conflict reports a request that the present state or data does not allow.
func Conflict(code, format string, args ...any) *Problem {
	return New(http.StatusConflict, code, format, args...)
}

// Unsupported refuses a clause or option that Shoal does not implement.
func Unsupported(format string, args ...any) *Problem {
	return Invalid(CodeUnsupported, format, args...).WithErrno(1235)
}

// Unavailable reports a failure that had no effect and is worth retrying.
func Unavailable(format string, args ...any) *Problem {
	return New(http.StatusServiceUnavailable, CodeUnavailable, format, args...)
}

// Unreachable reports a peer call that was not delivered.
func Unreachable(format string, args ...any) *Problem {
	return New(http.StatusServiceUnavailable, CodeUnreachable, format, args...)
}

// UnknownOutcome reports a write whose fate could not be learned.
func UnknownOutcome(format string, args ...any) *Problem {
	return New(http.StatusServiceUnavailable, CodeUnknownOutcome, format, args...)
}

// NotLeader redirects a call to the node that led in term; leader is zero if unknown.
func NotLeader(leader, term uint64) *Problem {
	p := New(http.StatusServiceUnavailable, CodeNotLeader, "this replica is not the leader")
	p.Leader, p.Term = leader, term
	return p
}

// CodeDiskFull means that a node had no room for a job's temporary files.
const CodeDiskFull = "disk_full"

// OfDisk explains a failure to write a job's temporary file, which holds what.
func OfDisk(what string, err error) error {
	switch {
	case errors.Is(err, syscall.ENOSPC), errors.Is(err, syscall.EDQUOT):
		return New(http.StatusInsufficientStorage, CodeDiskFull, "the node's disk has no room for %s", what)
	case errors.Is(err, syscall.EIO):
		return Unavailable("the node's disk failed to store %s: %v", what, err)
	}
	return err
}

// From returns the problem in err's chain. An ended context is unavailable; any
// other error is internal.
func From(err error) *Problem {
	if p, ok := errors.AsType[*Problem](err); ok {
		return p
	}
	if errors.Is(err, context.DeadlineExceeded) || errors.Is(err, context.Canceled) {
		return Unavailable("the request ended before it was answered: %v", err)
	}
	return New(http.StatusInternalServerError, CodeInternal, "%v", err)
}

// Is reports whether err is a problem with the given code.
func Is(err error, code string) bool {
	p, ok := errors.AsType[*Problem](err)
	return ok && p.Code == code
}

// Transient reports whether err comes from the cluster's momentary state rather
// than from the request, so that an idempotent caller should try again.
func Transient(err error) bool {
	if err == nil {
		return false
	}
	status := From(err).Status
	return status == http.StatusServiceUnavailable || status == http.StatusTooManyRequests
}

// Within says where a problem arose, keeping its status, code and errno.
func Within(where string, err error) *Problem {
	p := *From(err)
	p.Detail = where + ": " + p.Detail
	return &p
}

// AtLine is Within for a line of a user's file. A transient error, which is not the line's, passes as it is.
func AtLine(line int, err error) error {
	if Transient(err) {
		return err
	}
	return Within(fmt.Sprintf("line %d", line), err)
}

// Contain, when deferred, turns a panic into the function's error. It is for a job's
// workers, whose fault would otherwise end the node at each new attempt.
func Contain(err *error) {
	if cause := recover(); cause != nil {
		*err = New(http.StatusInternalServerError, CodeInternal, "the job hit a bug: %v", cause)
	}
}
