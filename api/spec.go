package api

import (
	"encoding/json"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/danielgtaylor/huma/v2"
	"github.com/prometheus/client_golang/prometheus"
)

// Spec returns the OpenAPI document. It describes a server of its own, so nothing
// that it adds for readers and generators changes how requests are checked.
func Spec() ([]byte, error) {
	doc := newServer(Config{Metrics: prometheus.NewRegistry()}).huma.OpenAPI()
	doc.Tags = tags
	doc.Components.Responses = errorResponses()
	for name, schema := range doc.Components.Schemas.Map() {
		refineSchema(name, schema)
	}
	examples, err := loadExamples(doc.Components.Schemas)
	if err != nil {
		return nil, err
	}
	for _, item := range doc.Paths {
		for _, op := range []*huma.Operation{item.Get, item.Put, item.Post, item.Patch, item.Delete} {
			if op != nil {
				refineKey(op)
				documentErrors(op)
				examples.illustrate(op)
			}
		}
	}
	return json.MarshalIndent(doc, "", "  ")
}

var tags = []*huma.Tag{
	{Name: "Cluster", Description: "Nodes, parameters, probes and metrics."},
	{Name: "Tokens", Description: "Who may do what, in the cluster or in one tenant."},
	{Name: "Tenants", Description: "Isolated sets of databases, each with its own units and log streams."},
	{Name: "Tables", Description: "Databases and the definitions of their tables."},
	{Name: "Rows", Description: "Reading, writing, importing and exporting rows without SQL."},
	{Name: "SQL", Description: "Scripts, schema changes and routing."},
	{Name: "Balancing", Description: "Where tablets live: table groups, weights, transfers and balancing."},
	{Name: "Compaction", Description: "Minor freezes, major compactions and their checksums."},
	{Name: "Jobs", Description: "Following and steering long-running changes."},
}

const schemaPrefix = "#/components/schemas/"

// refineSchema says what huma cannot read from a Go type.
func refineSchema(name string, schema *huma.Schema) {
	if item, isList := strings.CutPrefix(name, "List"); isList {
		schema.Extensions = map[string]any{"x-go-name": item + "List"}
	}
	// A sequence counts beyond the greatest int64.
	for _, field := range []string{"last_insert_id", "auto_increment"} {
		if property := schema.Properties[field]; property != nil && property.Type == huma.TypeInteger {
			property.Format = "uint64"
		}
	}
}

// refineKey makes a row's key a list, which OpenAPI writes in a path just as RowPath
// reads it. As text, clients would escape the commas between its parts.
func refineKey(op *huma.Operation) {
	for _, p := range op.Parameters {
		if p.In == "path" && p.Name == "key" {
			p.Schema, p.Example = &huma.Schema{Type: huma.TypeArray, Items: &huma.Schema{Type: huma.TypeString}}, []string{"42"}
		}
	}
}

// errorAnswers are the statuses of errors, each with its meaning and an example.
var errorAnswers = []struct {
	status                int
	meaning, code, detail string
}{
	{http.StatusBadRequest, "The request is wrong, and has changed nothing.", "malformed_json", "the body is not valid JSON: unexpected end of JSON input"},
	{http.StatusUnauthorized, "The token is missing, unknown or expired.", "unauthorized", "the token is unknown"},
	{http.StatusForbidden, "The token's role or tenant does not allow this.", "forbidden", "this needs the admin role"},
	{http.StatusNotFound, "Something that the request names does not exist.", "tenant_not_found", `there is no tenant "shop"`},
	{http.StatusConflict, "The present state does not allow this, or the job has failed.", "data_loss", "table test.users would lose the columns email"},
	{http.StatusPreconditionFailed, "If-Match or If-None-Match does not hold.", "precondition_failed", "the resource has changed since it had that ETag; read it again"},
	{http.StatusRequestEntityTooLarge, "The body, or the answer to it, is too large.", "body_too_large", "request body is too large limit=4194304 bytes"},
	{http.StatusUnprocessableEntity, "A field or parameter is unknown, or its value is not allowed.", "invalid_request", "query.wiat: unknown query parameter"},
	{http.StatusTooManyRequests, "The node or the tenant is overloaded. Try again after Retry-After.", "overloaded", "too many requests are waiting; try again"},
	{http.StatusInternalServerError, "A fault in Shoal or its disks.", "internal", "input/output error"},
	{http.StatusServiceUnavailable, "Try again after Retry-After. With the code unknown_outcome, the write may have been made.", "unavailable", "the node has not reached the root yet"},
	{http.StatusInsufficientStorage, "The node has no room to hold the file.", "disk_full", "the node's disk has no room for the file"},
}

func responseName(status int) string { return strings.ReplaceAll(http.StatusText(status), " ", "") }

func errorResponses() map[string]*huma.Response {
	responses := map[string]*huma.Response{}
	for _, e := range errorAnswers {
		example := &Problem{Title: http.StatusText(e.status), Status: e.status, Code: e.code, Detail: e.detail}
		response := &huma.Response{Description: e.meaning, Content: map[string]*huma.MediaType{
			problemMediaType: {Schema: &huma.Schema{Ref: schemaPrefix + "Problem"}, Example: example},
		}}
		if example.GetHeaders().Get("Retry-After") != "" {
			response.Headers = map[string]*huma.Param{"Retry-After": {Description: "Seconds to wait.", Schema: &huma.Schema{Type: huma.TypeInteger}}}
		}
		responses[responseName(e.status)] = response
	}
	return responses
}

// documentErrors adds the errors that follow from an operation's form to those that it
// was registered with, and has them all refer to errorResponses.
func documentErrors(op *huma.Operation) {
	delete(op.Responses, "default")
	follows := map[int]bool{
		http.StatusPreconditionFailed:    slices.ContainsFunc(op.Parameters, func(p *huma.Param) bool { return p.Name == "If-Match" }),
		http.StatusRequestEntityTooLarge: op.RequestBody != nil,
		http.StatusUnprocessableEntity:   true,
		http.StatusTooManyRequests:       true,
		http.StatusInternalServerError:   true,
		http.StatusServiceUnavailable:    true,
		http.StatusInsufficientStorage:   op.RequestBody != nil && op.RequestBody.Content["application/json"] == nil,
	}
	for _, e := range errorAnswers {
		if status := strconv.Itoa(e.status); follows[e.status] || op.Responses[status] != nil {
			op.Responses[status] = &huma.Response{Ref: "#/components/responses/" + responseName(e.status)}
		}
	}
}
