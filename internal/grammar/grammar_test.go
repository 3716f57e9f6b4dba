package grammar

import (
	"fmt"
	"os"
	"reflect"
	"strings"
	"testing"

	"github.com/cockroachdb/datadriven"
	"pgregory.net/rapid"

	"github.com/shoaldb/shoal/internal/problem"
)

// TestGolden runs testdata. "parse" takes a statement a line, and "split" a script.
func TestGolden(t *testing.T) {
	datadriven.Walk(t, "testdata/golden", func(t *testing.T, path string) {
		datadriven.RunTest(t, path, func(t *testing.T, d *datadriven.TestData) string {
			var out strings.Builder
			statements := strings.Split(d.Input, "\n")
			if d.Cmd == "split" {
				var err error
				if statements, err = Split(d.Input); err != nil {
					return err.Error()
				}
			}
			for _, statement := range statements {
				if d.Cmd == "split" {
					fmt.Fprintf(&out, "%q\n", statement)
				}
				if !Claims(statement) {
					out.WriteString("not claimed\n")
				} else if tree, err := Parse(statement); err != nil {
					fmt.Fprintf(&out, "error %d: %v\n", problem.From(err).Errno, err)
				} else {
					fmt.Fprintln(&out, dump(reflect.ValueOf(tree)))
				}
			}
			return out.String()
		})
	})
}

// dump prints a tree without its zero fields.
func dump(v reflect.Value) string {
	var parts []string
	switch v.Kind() {
	case reflect.Interface:
		return dump(v.Elem())
	case reflect.Pointer:
		return v.Type().Elem().Name() + dump(v.Elem())
	case reflect.Struct:
		for i := range v.NumField() {
			if field := v.Field(i); !field.IsZero() {
				parts = append(parts, v.Type().Field(i).Name+":"+dump(reflect.Indirect(field)))
			}
		}
		return "{" + strings.Join(parts, " ") + "}"
	case reflect.Slice:
		for i := range v.Len() {
			parts = append(parts, dump(v.Index(i)))
		}
		return "[" + strings.Join(parts, " ") + "]"
	case reflect.String:
		return fmt.Sprintf("%q", v)
	default:
		return fmt.Sprint(v)
	}
}

func TestQuotingRoundTrips(t *testing.T) {
	hostile := rapid.StringOf(rapid.RuneFrom([]rune("ab'\"`\\%_;/*-# \n\x00\x1aü")))
	rapid.Check(t, func(t *rapid.T) {
		name, comment := hostile.Draw(t, "name"), hostile.Draw(t, "comment")
		statements, err := Split("ALTER TABLE " + QuoteName(name) + " COMMENT " + QuoteString(comment) + "; SELECT 1")
		if err != nil || len(statements) != 2 {
			t.Fatalf("split into %q, %v", statements, err)
		}
		got, err := Parse(statements[0])
		want := &AlterTable{Table: TableName{Name: name}, Clauses: []AlterClause{&SetOption{Option{"COMMENT", comment}}}}
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("got %+v, %v", got, err)
		}
	})
}

func TestSplitSkipsByteOrderMarkAndCarriageReturns(t *testing.T) {
	got, err := Split("\uFEFF-- saved on Windows\r\nDROP TABLE a;\r\nDELIMITER //\r\nSELECT 1//\r\n")
	if want := []string{"DROP TABLE a", "SELECT 1"}; err != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("got %q, %v", got, err)
	}
}

func TestFragmentsCannotEscape(t *testing.T) {
	for _, src := range []string{"", "1), x int, y int CHECK (1", "1; DROP TABLE t", "1, 2", "(1", "'a", "1 /*", strings.Repeat("(", 65) + "1" + strings.Repeat(")", 65)} {
		if got, err := ParseExpr(src); err == nil {
			t.Errorf("ParseExpr(%q) = %q", src, got)
		}
		if got, err := ParseTerm(src); err == nil {
			t.Errorf("ParseTerm(%q) = %q", src, got)
		}
	}
	if got, err := ParseExpr("a --/**/1 -- )"); err != nil || got != "a --1" {
		t.Errorf("got %q, %v", got, err)
	}
	if _, err := ParseType("int, evil int"); err == nil {
		t.Error("ParseType took two columns")
	}
	if _, err := ParsePartitioning("HASH(a), DROP COLUMN b"); err == nil {
		t.Error("ParsePartitioning took two clauses")
	}
}

func FuzzParse(f *testing.F) {
	for _, name := range []string{"tables", "admin", "scripts", "errors"} {
		data, err := os.ReadFile("testdata/golden/" + name)
		if err != nil {
			f.Fatal(err)
		}
		for line := range strings.Lines(string(data)) {
			if Claims(line) {
				f.Add(line)
			}
		}
	}
	f.Fuzz(func(t *testing.T, script string) {
		statements, _ := Split(script)
		for _, statement := range append(statements, script) {
			if _, err := Parse(statement); err != nil && problem.From(err).Errno == 0 {
				t.Fatalf("%q fails without a MySQL error number: %v", statement, err)
			}
		}
		if expr, err := ParseExpr(script); err == nil {
			if again, err := ParseTerm("(" + string(expr) + ")"); err != nil && !strings.Contains(err.Error(), "nest") {
				t.Fatalf("%q does not stay within parentheses: %q, %v", expr, again, err)
			}
		}
	})
}

func BenchmarkSplit(b *testing.B) {
	script := "INSERT INTO t VALUES " + strings.Repeat("(12345,'some; text that a row holds',3.25),", 25000) + "(1,'',0);"
	b.SetBytes(int64(len(script)))
	for b.Loop() {
		if _, err := Split(script); err != nil {
			b.Fatal(err)
		}
	}
}
