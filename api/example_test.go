package api_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/shoaldb/shoal/node/nodetest"
)

// TestExamplesWork sends the document's own examples, and holds each answer to its schema.
func TestExamplesWork(t *testing.T) {
	t.Parallel()
	c := nodetest.Start(t, "z1")
	doc, err := openapi3.NewLoader().LoadFromData([]byte(c.Get("/openapi.json").Text))
	if err != nil {
		t.Fatal(err)
	}
	// In OpenAPI 3.1 a schema without a type takes null; the validator has to be told.
	doc.Components.Schemas["ColumnShape"].Value.Properties["default"].Value.Nullable = true
	sends := map[string]func(){}
	for template, item := range doc.Paths.Map() {
		for method, op := range item.Operations() {
			sends[op.OperationID] = func() { sendExample(t, c, method, template, op) }
		}
	}
	for id := range strings.FieldsSeq(`getHealth getReadiness getCluster listNodes patchParameters getParameters
		putTenant getTenant listTenants createToken getToken getOwnToken listTokens deleteToken
		putDatabase getDatabase listDatabases putTableGroup getTableGroup listTableGroups
		putTable putWeights getWeights putRow getRow insertRows importRows listRows deleteRow runDDL runSQL explainRoute
		getTable listTables listTablets listLogStreams balanceTenant getBalance freezeCluster freezeTenant
		getCompaction suspendCompaction resumeCompaction listJobs deleteTable deleteTableGroup deleteDatabase deleteTenant`) {
		sends[id]()
	}
}

func sendExample(t *testing.T, c *nodetest.Cluster, method, path string, op *openapi3.Operation) {
	var query string
	for _, p := range op.Parameters {
		if p.Value.In == "path" {
			example := p.Value.Example
			if example == nil {
				example = p.Value.Schema.Value.Examples[0]
			}
			path = strings.Replace(path, "{"+p.Value.Name+"}", strings.Trim(fmt.Sprint(example), "[]"), 1)
		} else if p.Value.Name == "wait" {
			query = "?wait=150s"
		}
	}
	var body any
	var headers []string
	if op.RequestBody != nil {
		mediaType := "application/json"
		if op.RequestBody.Value.Content[mediaType] == nil {
			mediaType = "text/csv"
		}
		body, headers = op.RequestBody.Value.Content[mediaType].Example, []string{"Content-Type", mediaType}
	}
	r, err := c.Try(method, path+query, body, headers...)
	documented := op.Responses.Status(r.Status)
	if err != nil || r.Status >= http.StatusBadRequest || documented == nil {
		t.Fatalf("%s: %d %s %v", op.OperationID, r.Status, r.Text, err)
	} else if r.Status == http.StatusNoContent {
		return
	}
	var answer any
	if err = json.Unmarshal([]byte(r.Text), &answer); err == nil {
		err = documented.Value.Content["application/json"].Schema.Value.VisitJSON(answer)
	}
	if err != nil {
		t.Errorf("%s: the answer does not fit the document: %.600v", op.OperationID, err)
	}
}
