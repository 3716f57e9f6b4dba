package api

import (
	"fmt"
	"net/http"
	"strings"

	"github.com/cespare/xxhash/v2"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
)

// A resource answers with a body and its ETag.
type resource[T any] struct {
	ETag string `header:"ETag" doc:"Changes whenever what can be declared of the resource does."`
	Body T
}

// etagOf tags a resource by what can be declared of it, so that its data and its jobs' progress do not count.
func etagOf(declared ...any) string {
	return fmt.Sprintf(`"%016x"`, xxhash.Sum64(job.Encode(declared)))
}

// Conditions make a write depend on the resource's ETag.
type Conditions struct {
	IfMatch     string `header:"If-Match" doc:"Write only if the resource has this ETag; else 412."`
	IfNoneMatch string `header:"If-None-Match" doc:"With *, write only if the resource does not exist; else 412."`
}

func (c Conditions) given() bool { return c.IfMatch != "" || c.IfNoneMatch != "" }

func matches(header, etag string) bool {
	for candidate := range strings.SplitSeq(header, ",") {
		if candidate = strings.TrimSpace(candidate); etag != "" && (candidate == "*" || candidate == etag) {
			return true
		}
	}
	return false
}

// check judges the ETag that a resource has now; empty if it does not exist.
func (c Conditions) check(etag string) error {
	var detail string
	switch {
	case c.IfMatch != "" && etag == "":
		detail = "If-Match was given, and the resource does not exist"
	case c.IfMatch != "" && !matches(c.IfMatch, etag):
		detail = "the resource has changed since it had that ETag; read it again"
	case matches(c.IfNoneMatch, etag):
		detail = "If-None-Match was given, and the resource exists"
	default:
		return nil
	}
	return problem.New(http.StatusPreconditionFailed, "precondition_failed", "%s", detail)
}

// precondition returns a check to be made within the change of the catalog, or nil if there is none to make.
func (c Conditions) precondition(etag func(*catalog.State) string) func(*catalog.State) error {
	if !c.given() {
		return nil
	}
	return func(state *catalog.State) error { return c.check(etag(state)) }
}
