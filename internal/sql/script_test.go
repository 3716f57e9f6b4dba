package sql

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cockroachdb/datadriven"

	"github.com/shoaldb/shoal/internal/problem"
)

// TestScripts runs the scenarios in testdata, each in a tenant of its own.
//
//	setup   a script that must succeed
//	each    one statement a line, each answered on a line; "plan" and "types" add those
//
// Both take session=NAME, and on a session's first use role=ROLE and tenant=NAME.
func TestScripts(t *testing.T) {
	f := newFixture(t)
	datadriven.Walk(t, "testdata", func(t *testing.T, path string) {
		sessions := map[string]*Session{}
		datadriven.RunTest(t, path, func(t *testing.T, d *datadriven.TestData) string {
			name, role, tenant := "main", string(Admin), filepath.Base(path)
			d.MaybeScanArgs(t, "session", &name)
			d.MaybeScanArgs(t, "role", &role)
			d.MaybeScanArgs(t, "tenant", &tenant)
			if sessions[name] == nil {
				sessions[name] = f.session(tenant, Role(role))
			}
			if d.Cmd == "setup" {
				rows(t, sessions[name], d.Input)
				return ""
			}
			var out strings.Builder
			for line := range strings.Lines(d.Input) {
				results, err := sessions[name].Query(t.Context(), line)
				fmt.Fprintln(&out, describe(d, results, err))
			}
			return out.String()
		})
	})
}

func describe(d *datadriven.TestData, results []Result, err error) string {
	if err != nil {
		p := problem.From(err)
		return fmt.Sprintf("error %d %s %d: %s", p.Status, p.Code, p.Errno, strings.ReplaceAll(p.Detail, "\n", " "))
	}
	r := results[len(results)-1]
	text := jsonRows(r)
	if len(r.Columns) == 0 {
		text = fmt.Sprint("ok ", r.AffectedRows)
	} else if text == "" {
		text = "no rows"
	}
	if r.LastInsertID != 0 {
		text += fmt.Sprint(" id=", r.LastInsertID)
	}
	for _, w := range r.Warnings {
		text += fmt.Sprint(" warning=", w.Errno)
	}
	if d.HasArg("plan") {
		text += fmt.Sprintf(" (%s, %d)", r.Plan, r.Tablets)
	}
	for _, c := range r.Columns {
		if d.HasArg("types") {
			text += fmt.Sprintf("; %s %s", c.Name, c.Type)
		}
	}
	return text
}
