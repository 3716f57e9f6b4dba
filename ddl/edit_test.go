package ddl

import (
	"fmt"
	"strings"
	"testing"

	"github.com/cockroachdb/datadriven"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
)

func placeOnFirstStream(_ *catalog.Tx, _ *catalog.Table, layout *catalog.Layout) error {
	for i := range layout.Tablets {
		layout.Tablets[i].LS = 1001
	}
	return nil
}

// TestEdits runs testdata on a catalog in memory.
//
//	run [unchecked]  a statement a line; prints the steps of its job, or its error
//	tables           prints each table with its group, tablets and foreign keys
func TestEdits(t *testing.T) {
	datadriven.Walk(t, "testdata", func(t *testing.T, path string) {
		tx, tenant := catalog.NewState().Scratch(), &catalog.Tenant{Name: "shop"}
		if err := tx.AddTenant(tenant); err != nil {
			t.Fatal(err)
		}
		datadriven.RunTest(t, path, func(_ *testing.T, d *datadriven.TestData) string {
			var out strings.Builder
			for sql := range strings.Lines(d.Input) {
				e := &edit{Tx: tx.Scratch(), tenant: tenant.ID, place: placeOnFirstStream}
				e.Spec = Spec{Database: "test", SQL: sql, NoForeignKeyChecks: d.HasArg("unchecked")}
				if err := e.run(); err != nil {
					fmt.Fprintf(&out, "error %d: %v\n", problem.From(err).Errno, err)
					continue
				}
				tx = e.Tx
				words := []string{"ok"}
				if e.copy != nil {
					words = []string{string(e.copy.Method)}
					for _, step := range e.copySteps() {
						words = append(words, step.Name)
					}
				}
				fmt.Fprintln(&out, strings.Join(append(words, e.warnings...), "; "))
			}
			if d.Cmd == "tables" {
				for table := range catalog.Tables.All(tx.State, tenant.ID) {
					fmt.Fprintln(&out, describe(table))
				}
			}
			return out.String()
		})
	})
}

func describe(t *catalog.Table) string {
	text := t.FullName()
	if group := t.Layout.Def.Options.TableGroup; group != "" {
		text += " in " + group
	}
	for _, tablet := range t.Layout.Tablets {
		text += fmt.Sprint(" ", tablet.ID)
	}
	for _, key := range t.Layout.Def.ForeignKeys {
		text += fmt.Sprintf(" -> %s.%s%v", key.ParentDatabase, key.ParentTable, key.ParentColumns)
	}
	return text
}

func TestATenantHasABoundedNumberOfTablesAndDatabases(t *testing.T) {
	tx, tenant := catalog.NewState().Scratch(), &catalog.Tenant{Name: "shop"}
	if err := tx.AddTenant(tenant); err != nil {
		t.Fatal(err)
	}
	for i := range uint64(maxObjects) {
		catalog.Databases.Put(tx, &catalog.Database{Tenant: tenant.ID, Name: fmt.Sprint("d", i)})
		catalog.Tables.Put(tx, &catalog.Table{Tenant: tenant.ID, ID: i, Layout: &catalog.Layout{Def: &schema.Table{}}})
	}
	for _, sql := range []string{"CREATE TABLE t (c int)", "CREATE DATABASE d"} {
		e := &edit{Tx: tx.Scratch(), tenant: tenant.ID, place: placeOnFirstStream, Spec: Spec{Database: "test", SQL: sql}}
		if err := e.run(); !problem.Is(err, "limit_reached") {
			t.Errorf("%s: %v", sql, err)
		}
	}
}
