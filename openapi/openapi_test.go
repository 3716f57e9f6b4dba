package openapi

import (
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
)

func parse(t *testing.T, text []byte) *openapi3.T {
	t.Helper()
	doc, err := openapi3.NewLoader().LoadFromData(text)
	if err != nil {
		t.Fatal(err)
	}
	return doc
}

func TestEveryOperationIsDocumented(t *testing.T) {
	doc, ids := parse(t, spec), map[string]bool{}
	// This also holds each example to its schema.
	if err := doc.Validate(t.Context()); err != nil {
		t.Error(err)
	}
	for path, item := range doc.Paths.Map() {
		for method, op := range item.Operations() {
			need := func(has bool, what string) {
				if !has {
					t.Errorf("%s %s lacks %s", method, path, what)
				}
			}
			illustrated := func(content openapi3.Content, what string) {
				need(len(content) > 0, "a body for "+what)
				for mediaType, media := range content {
					need(media.Example != nil && media.Schema != nil, "a schema and an example for "+what+" as "+mediaType)
				}
			}
			need(op.OperationID != "" && !ids[op.OperationID], "an id of its own")
			ids[op.OperationID] = true
			need(op.Summary != "", "a summary")
			need(len(op.Tags) == 1 && doc.Tags.Get(op.Tags[0]) != nil, "a declared tag")
			if op.RequestBody != nil {
				illustrated(op.RequestBody.Value.Content, "its request")
			}
			for status, response := range op.Responses.Map() {
				if status != "204" {
					illustrated(response.Value.Content, status)
				}
			}
			statuses := []int{422, 429, 500, 503}
			if len(*op.Security) > 0 {
				statuses = append(statuses, 400, 401, 403, 404)
			}
			if method != http.MethodGet {
				statuses = append(statuses, 409)
			}
			if op.Parameters.GetByInAndName("header", "If-Match") != nil {
				statuses = append(statuses, 412)
			}
			for _, status := range statuses {
				response := op.Responses.Status(status)
				need(response != nil && response.Value.Content.Get("application/problem+json") != nil, "the problem "+http.StatusText(status))
			}
		}
	}
	if len(ids) == 0 {
		t.Error("the document has no operations")
	}
}

func TestExplorerWorksOffline(t *testing.T) {
	handler := Handler()
	get := func(path string) string {
		answer := httptest.NewRecorder()
		handler.ServeHTTP(answer, httptest.NewRequestWithContext(t.Context(), http.MethodGet, path, nil))
		if answer.Code != http.StatusOK || answer.Body.Len() == 0 {
			t.Errorf("GET %s: %d with %d bytes", path, answer.Code, answer.Body.Len())
		}
		return answer.Body.String()
	}
	page := get("/docs/index.html")
	links := regexp.MustCompile(`(?:src|href)="([^"]+)"`).FindAllStringSubmatch(page, -1)
	if len(links) == 0 || !strings.Contains(page, "openapi.json") {
		t.Fatalf("the page loads no explorer:\n%s", page)
	}
	for _, link := range links {
		if strings.Contains(link[1], "//") {
			t.Errorf("the page loads %s from elsewhere", link[1])
		} else {
			get("/docs/" + strings.TrimPrefix(link[1], "./"))
		}
	}
	if get("/openapi.json") != string(spec) {
		t.Error("/openapi.json is not the document")
	}
}
