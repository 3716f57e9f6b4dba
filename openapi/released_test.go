package openapi

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/oasdiff/oasdiff/checker"
	"github.com/oasdiff/oasdiff/diff"
	"github.com/oasdiff/oasdiff/load"
)

// breaks lists what would stop a program written for one document from working with another.
func breaks(t *testing.T, released, next *openapi3.T) []string {
	t.Helper()
	changes, sources, err := diff.GetWithOperationsSourcesMap(diff.NewConfig(), &load.SpecInfo{Spec: released}, &load.SpecInfo{Spec: next})
	if err != nil {
		t.Fatal(err)
	}
	// Generated clients take their names from operations and schemas, and the
	// server refuses fields and parameters that it no longer knows.
	config := checker.NewConfig(checker.GetAllChecks(), checker.WithSeverityLevels(map[string]checker.Level{
		checker.APIOperationIdRemovedId:           checker.ERR,
		checker.APISchemasRemovedId:               checker.ERR,
		checker.RequestParameterRemovedId:         checker.ERR,
		checker.RequestPropertyRemovedId:          checker.ERR,
		checker.ResponseOptionalPropertyRemovedId: checker.ERR,
	}))
	var found []string
	for _, change := range checker.CheckBackwardCompatibilityUntilLevel(config, changes, sources, checker.ERR) {
		found = append(found, fmt.Sprintf("%s %s: %s", change.GetOperation(), change.GetPath(), change.GetUncolorizedText(checker.NewDefaultLocalizer())))
	}
	return found
}

func TestReleasedDocumentStillHolds(t *testing.T) {
	released, err := os.ReadFile("released.json")
	if err != nil {
		t.Fatal(err)
	}
	for _, broken := range breaks(t, parse(t, released), parse(t, spec)) {
		t.Error(broken)
	}
}

func TestBreakingChangesAreNoticed(t *testing.T) {
	schema := func(doc *openapi3.T, name string) *openapi3.Schema { return doc.Components.Schemas[name].Value }
	current, text := parse(t, spec), openapi3.NewStringSchema().NewRef()
	for _, c := range []struct {
		change func(*openapi3.T)
		// want is in the complaint; empty for a change that breaks nothing.
		want string
	}{
		{func(d *openapi3.T) { d.Paths.Delete("/v1/nodes") }, "/v1/nodes"},
		{func(d *openapi3.T) { d.Paths.Value("/v1/cluster").Get.OperationID = "readCluster" }, "getCluster"},
		{func(d *openapi3.T) { d.Paths.Value("/v1/jobs").Get.Parameters = nil }, "cursor"},
		{func(d *openapi3.T) { delete(schema(d, "Tenant").Properties, "memory") }, "memory"},
		{func(d *openapi3.T) { delete(schema(d, "TenantSpec").Properties, "zones") }, "zones"},
		{func(d *openapi3.T) { schema(d, "Tablet").Properties["rows"] = text }, "rows"},
		{func(d *openapi3.T) { schema(d, "Script").Required = []string{"sql", "database"} }, "database"},
		{func(d *openapi3.T) { schema(d, "Script").Properties["label"] = text }, ""},
		{func(d *openapi3.T) { schema(d, "Tenant").Properties["label"] = text }, ""},
	} {
		next := parse(t, spec)
		c.change(next)
		got := strings.Join(breaks(t, current, next), "\n")
		if (got == "") != (c.want == "") || !strings.Contains(got, c.want) {
			t.Errorf("got complaints %q; want %q", got, c.want)
		}
	}
}
