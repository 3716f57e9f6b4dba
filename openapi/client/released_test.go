package client_test

import (
	"flag"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var release = flag.Bool("release", false, "write released.txt anew, in the commit that is tagged as a release")

// declarations lists what a program can name in some Go source, one line for each thing
// with its type. Names of parameters are left out, as no caller depends on them.
func declarations(t *testing.T, source string) (lines []string) {
	t.Helper()
	file, err := parser.ParseFile(token.NewFileSet(), "", source, parser.SkipObjectResolution)
	if err != nil {
		t.Fatal(err)
	}
	add := func(prefix string, kind ast.Expr, names ...*ast.Ident) {
		for _, name := range names {
			if name.IsExported() {
				lines = append(lines, strings.TrimSpace(prefix+name.Name+" "+typeText(kind)))
			}
		}
	}
	ast.Inspect(file, func(node ast.Node) bool {
		switch d := node.(type) {
		case *ast.FuncDecl:
			if d.Recv == nil {
				add("func ", d.Type, d.Name)
			} else if receiver := typeText(d.Recv.List[0].Type); token.IsExported(strings.TrimPrefix(receiver, "*")) {
				add("method ("+receiver+").", d.Type, d.Name)
			}
		case *ast.ValueSpec:
			add("value ", d.Type, d.Names...)
		case *ast.TypeSpec:
			if s, ok := d.Type.(*ast.StructType); !ok {
				add("type ", d.Type, d.Name)
			} else if d.Name.IsExported() {
				add("type ", ast.NewIdent("struct"), d.Name)
				for _, field := range s.Fields.List {
					add("field "+d.Name.Name+".", field.Type, field.Names...)
				}
			}
		default:
			return true
		}
		return false
	})
	return lines
}

func typeText(kind ast.Expr) string {
	if kind == nil {
		return ""
	}
	if f, ok := kind.(*ast.FuncType); ok {
		return types.ExprString(&ast.FuncType{Params: unnamed(f.Params), Results: unnamed(f.Results)})
	}
	return types.ExprString(kind)
}

func unnamed(fields *ast.FieldList) *ast.FieldList {
	if fields == nil {
		return nil
	}
	bare := &ast.FieldList{}
	for _, field := range fields.List {
		bare.List = append(bare.List, slices.Repeat([]*ast.Field{{Type: field.Type}}, max(1, len(field.Names)))...)
	}
	return bare
}

func lost(released, now []string) []string {
	return slices.DeleteFunc(slices.Clone(released), func(line string) bool { return slices.Contains(now, line) })
}

func read(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile(name)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// A change that is harmless over HTTP can still change the generated Go: an operation's
// first optional parameter adds an argument, and a field that becomes required loses its pointer.
func TestReleasedProgramsStillCompile(t *testing.T) {
	var now []string
	names, _ := filepath.Glob("*.go") // the pattern is a valid one
	for _, name := range names {
		if !strings.HasSuffix(name, "_test.go") {
			now = append(now, declarations(t, read(t, name))...)
		}
	}
	slices.Sort(now)
	for _, line := range lost(strings.Split(strings.TrimSpace(read(t, "released.txt")), "\n"), now) {
		t.Errorf("released programs may use this, which has changed or gone: %s", line)
	}
	if *release && !t.Failed() {
		if err := os.WriteFile("released.txt", []byte(strings.Join(now, "\n")+"\n"), 0o644); err != nil {
			t.Fatal(err)
		}
	}
}

func TestChangesThatBreakProgramsAreNoticed(t *testing.T) {
	source := regexp.MustCompile(" +").ReplaceAllString(read(t, "client.gen.go"), " ")
	const getTenant = "GetTenant(ctx context.Context, tenant string,"
	// want is in the one line that is lost; empty for a change that breaks nothing.
	for _, c := range []struct{ old, changed, want string }{
		{getTenant, getTenant + " params *GetTenantParams,", "(*Client).GetTenant func(context.Context, string, ...CallOption) (*Tenant, error)"},
		{"Blocker *string", "Blocker string", "Job.Blocker *string"},
		{"JobStatePaused ", "Paused ", "JobStatePaused JobState"},
		{"type JobState string", "type JobState int", "JobState string"},
		{getTenant, "GetTenant(ctx context.Context, name string,", ""},
		{"type Job struct {", "type Job struct {\nLabel *string", ""},
	} {
		if !strings.Contains(source, c.old) {
			t.Fatalf("the client lacks %q", c.old)
		}
		got := strings.Join(lost(declarations(t, source), declarations(t, strings.Replace(source, c.old, c.changed, 1))), "\n")
		if (got == "") != (c.want == "") || !strings.HasSuffix(got, c.want) {
			t.Errorf("%q lost %q; want %q", c.changed, got, c.want)
		}
	}
}
