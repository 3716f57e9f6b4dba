package define

import (
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/cockroachdb/datadriven"

	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
)

// apply runs a CREATE TABLE, an ALTER TABLE or a CREATE TRIGGER.
func apply(t *schema.Table, sql string) (*Change, error) {
	statement, err := grammar.Parse(sql)
	switch s := statement.(type) {
	case *grammar.CreateTable:
		return Create(s, "test", "")
	case *grammar.AlterTable:
		return Alter(t, "test", s.Clauses)
	case *grammar.CreateTrigger:
		return AddTrigger(t, "test", s)
	}
	return nil, err
}

// TestGolden runs testdata against one table, which each success replaces.
//
//	run    a statement a line; prints its method, then the table
//	try    a statement a line, each on the same table; prints its method or error
//	shape  prints the table as JSON
//	diff   a JSON shape a line; prints the ALTER for it
func TestGolden(t *testing.T) {
	datadriven.Walk(t, "testdata/golden", func(t *testing.T, path string) {
		var table *schema.Table
		datadriven.RunTest(t, path, func(t *testing.T, d *datadriven.TestData) string {
			var out strings.Builder
			for line := range strings.Lines(d.Input) {
				if d.Cmd == "diff" {
					fmt.Fprintln(&out, describeDiff(t, table, line))
					continue
				}
				change, err := apply(table, line)
				if err != nil {
					fmt.Fprintf(&out, "error %d: %v\n", problem.From(err).Errno, err)
					continue
				}
				checkPrinting(t, change.Table)
				fmt.Fprint(&out, change.Method)
				if len(change.Discard) > 0 {
					fmt.Fprint(&out, " discarding ", change.Discard)
				}
				fmt.Fprintln(&out, strings.Join(append([]string{""}, change.Warnings...), "; "))
				if d.Cmd == "run" {
					table = change.Table
				}
			}
			switch d.Cmd {
			case "run":
				out.WriteString(ShowCreate(table, "test"))
			case "shape":
				text, _ := json.Marshal(ShapeOf(table))
				out.WriteString(strings.ReplaceAll(string(text), `{"name"`, "\n{\"name\""))
			}
			return out.String()
		})
	})
}

func describeDiff(t *testing.T, table *schema.Table, line string) string {
	var shape TableShape
	if err := json.Unmarshal([]byte(line), &shape); err != nil {
		t.Fatal(err)
	}
	diff, err := Diff(table, "test", shape)
	if err != nil {
		return fmt.Sprintf("error %d: %v", problem.From(err).Errno, err)
	}
	if diff.SQL == "" {
		return "no change"
	}
	change, err := apply(table, diff.SQL)
	if err != nil {
		t.Fatalf("%s: %v", diff.SQL, err)
	}
	if again, err := Diff(change.Table, "test", shape); err != nil || again.SQL != "" {
		t.Fatalf("after %s there remains %q, %v", diff.SQL, again.SQL, err)
	}
	return fmt.Sprintf("%s: %s; drops %v", change.Method, diff.SQL, diff.Dropped)
}

type failer interface{ Fatalf(string, ...any) }

// checkPrinting holds that both printed forms of a table, SQL and JSON, define that table.
func checkPrinting(t failer, table *schema.Table) {
	text := ShowCreate(table, "test")
	again, err := apply(nil, text)
	if err != nil {
		t.Fatalf("%s\n%v", text, err)
	}
	if !reflect.DeepEqual(withoutHistory(again.Table), withoutHistory(table)) || len(again.Warnings) > 0 {
		t.Fatalf("%s\ncreates %+v\ninstead of %+v\nwarning %v", text, withoutHistory(again.Table), withoutHistory(table), again.Warnings)
	}
	shape := throughJSON(t, ShapeOf(table))
	if diff, err := Diff(table, "test", shape); err != nil || diff.SQL != "" {
		t.Fatalf("%s\ndiffers from its shape by %q, %v", text, diff.SQL, err)
	}
	if created, err := CreateSQL("test", table.Name, shape, DatabaseOptions{}); err != nil || created != text {
		t.Fatalf("the shape of %s\ncreates %s, %v", text, created, err)
	}
}

func throughJSON(t failer, shape TableShape) (out TableShape) {
	text, err := json.Marshal(shape)
	if err == nil {
		err = json.Unmarshal(text, &out)
	}
	if err != nil {
		t.Fatalf("%v", err)
	}
	return out
}

// withoutHistory returns a table as generic JSON, less what depends on how it came
// to be: ids, versions, and the values of columns added later.
func withoutHistory(table *schema.Table) any {
	t := table.Clone()
	position := func(ids []schema.ColumnID) {
		for i, id := range ids {
			ids[i] = schema.ColumnID(table.Position(id))
		}
	}
	forget := func(p *schema.Partitioning) {
		for _, scheme := range schemes(p) {
			position(scheme.Columns)
		}
		for i := 0; p != nil && i < len(p.Partitions); i++ {
			p.Partitions[i].ID = 0
			for j := range p.Partitions[i].Subs {
				p.Partitions[i].Subs[j].ID = 0
			}
		}
	}
	t.Version, t.LastColumn, t.LastIndex, t.LastPartition, t.Triggers = 0, 0, 0, 0, nil
	position(t.PrimaryKey)
	forget(t.Partitioning)
	for i := range t.Columns {
		t.Columns[i].ID, t.Columns[i].Missing = 0, nil
	}
	for i := range t.Indexes {
		t.Indexes[i].ID = 0
		forget(t.Indexes[i].Partitioning)
		for j, part := range t.Indexes[i].Columns {
			t.Indexes[i].Columns[j].ID = schema.ColumnID(table.Position(part.ID))
		}
	}
	for _, key := range t.ForeignKeys {
		position(key.Columns)
	}
	text, _ := json.Marshal(t)
	return string(text)
}

func TestReferences(t *testing.T) {
	create := func(sql string) *schema.Table {
		change, err := apply(nil, sql)
		if err != nil {
			t.Fatal(err)
		}
		return change.Table
	}
	parent := create("create table p (id int primary key, code varchar(8), n int, unique key (code))")
	child := create("create table c (code varchar(20), constraint fk foreign key (code) references p (code))")
	for alter, want := range map[string]int{
		"rename column code to sku, rename to q": 0,
		"modify code varchar(30)":                0,
		"drop index code, drop column code":      1829,
		"drop index code":                        1822,
		"modify code int":                        3780,
		"convert to character set gbk":           3780,
	} {
		change, err := apply(parent, "alter table p "+alter)
		if err != nil {
			t.Fatal(err)
		}
		key, err := FollowParent("c", child.ForeignKeys[0], parent, change.Table, "test")
		if err == nil {
			err = CheckReference(child, key, change.Table)
		}
		if want == 0 && (err != nil || key.ParentTable != change.Table.Name) ||
			want != 0 && (err == nil || problem.From(err).Errno != want || !strings.Contains(err.Error(), "fk")) {
			t.Errorf("%s: got %+v, %v; want error %d", alter, key, err, want)
		}
	}
}

// BenchmarkCreate parses and defines a table with the most partitions, all spelled out.
func BenchmarkCreate(b *testing.B) {
	partitions := make([]string, schema.MaxPartitions)
	for i := range partitions {
		partitions[i] = fmt.Sprintf("partition p%d values less than (%[1]d)", i)
	}
	sql := "create table t (id int) partition by range(id) (" + strings.Join(partitions, ",") + ")"
	for b.Loop() {
		if _, err := apply(nil, sql); err != nil {
			b.Fatal(err)
		}
	}
}
