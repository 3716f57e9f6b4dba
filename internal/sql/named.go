package sql

import (
	"context"
	"encoding/json"
	"strings"

	gms "github.com/dolthub/go-mysql-server/sql"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
)

// This file has PREPARE, EXECUTE and DEALLOCATE PREPARE. A named statement is kept as
// text, and runs like any other: it is vetted, and judged by the caller's role.

// maxNamedBytes bounds a session's named statements, which travel with it from node to node.
const maxNamedBytes = 1 << 20

func (s *Session) prepareNamed(ctx context.Context, prepare *ast.Prepare) error {
	v, name, text := s.variables, strings.ToLower(prepare.Name), prepare.Expr
	delete(v.named, name) // as in MySQL, even if the new one is refused
	v.changed = true
	if variable, ok := strings.CutPrefix(text, "@"); ok {
		text = textOf(s.argument(variable))
	}
	texts, err := grammar.Split(text)
	if err != nil {
		return err
	} else if len(texts) != 1 {
		return problem.Invalid("syntax_error", "PREPARE takes one statement, not %d", len(texts)).WithErrno(1064)
	}
	t, err := s.template(texts[0])
	if err == nil {
		_, err = s.describe(ctx, t)
	}
	if err != nil {
		return err
	}
	switch t.tree.(type) {
	case *ast.Prepare, *ast.Execute, *ast.Deallocate:
		return problem.Invalid("invalid_statement", "PREPARE, EXECUTE and DEALLOCATE cannot be prepared").WithErrno(1295)
	}
	size := len(name) + len(t.text)
	for name, text := range v.named {
		size += len(name) + len(text)
	}
	if size > maxNamedBytes {
		return problem.Invalid("too_many_prepared", "the statements of PREPARE may take %d MiB together; deallocate some", maxNamedBytes>>20).WithErrno(1461)
	}
	v.named[name] = t.text
	return nil
}

func (s *Session) findNamed(name string) (*template, error) {
	text, ok := s.variables.named[strings.ToLower(name)]
	if !ok {
		return nil, problem.NotFound("unknown_statement", "there is no prepared statement %q", name).WithErrno(1243)
	}
	return s.template(text)
}

func (s *Session) executeNamed(ctx context.Context, execute *ast.Execute, sink Sink, summary *Summary) error {
	t, err := s.findNamed(execute.Name)
	if err != nil {
		return err
	} else if len(execute.VarList) != t.placeholders {
		return errArgumentCount(t.placeholders, len(execute.VarList))
	}
	args := make([]any, t.placeholders)
	for i, name := range execute.VarList {
		args[i] = s.argument(strings.TrimPrefix(name, "@"))
	}
	src, err := t.bind(args, 1)
	if err != nil {
		return err
	}
	return s.execute(ctx, src, sink, summary)
}

func (s *Session) deallocateNamed(name string) error {
	_, err := s.findNamed(name)
	delete(s.variables.named, strings.ToLower(name))
	s.variables.changed = true
	return err
}

// Named returns the text and the arguments that an EXECUTE would run, given what Changed returned. They serve routing alone.
func Named(variables []byte, execute *ast.Execute) (text string, args []any) {
	var saved []savedVariable
	_ = json.Unmarshal(variables, &saved) // without them there is no such statement
	args = make([]any, len(execute.VarList))
	for _, v := range saved {
		if v.Prepared && strings.EqualFold(v.Name, execute.Name) {
			text = string(v.Text)
		}
		for i, name := range execute.VarList {
			switch {
			case !v.User || v.Text == nil || !strings.EqualFold(v.Name, strings.TrimPrefix(name, "@")):
			case v.Type.IsInteger() || v.Type.Kind == schema.Decimal:
				args[i] = json.Number(v.Text)
			case v.Type.IsBinary():
				args[i] = v.Text
			default:
				args[i] = string(v.Text)
			}
		}
	}
	return text, args
}

// argument returns a user variable in a form that LiteralOf takes.
func (s *Session) argument(name string) any {
	typ, value, _ := s.variables.GetUserVariable(s.bareContext(), name) // it has no error to give
	saved := save(name, true, typ, value)
	_, isJSON := value.(gms.JSONWrapper)
	if _, err := LiteralOf(value); saved.Type.Kind == schema.Decimal {
		return json.Number(saved.Text)
	} else if value != nil && (err != nil || isJSON || saved.Type.Kind == schema.Date || saved.Type.Kind == schema.Time) {
		return string(saved.Text)
	}
	return value
}
