package sql

import (
	"cmp"
	"context"
	"regexp"
	"slices"

	"github.com/dolthub/go-mysql-server/sql/types"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/problem"
)

// maxTemplateBytes bounds the text of the statements that a session keeps parsed.
const maxTemplateBytes = 256 << 10

// forShare is a spelling that the engine's parser lacks.
var forShare = regexp.MustCompile(`(?i)\bFOR\s+SHARE\s*$`)

// A template is a statement without its arguments. It is parsed once, and again only
// if the SQL mode changes how it reads.
type template struct {
	text string
	// claimed statements belong to package grammar, and have none of the fields below.
	claimed bool
	// quoted is text as the engine's parser can read it.
	quoted       string
	placeholders int

	options ast.ParserOptions
	tree    ast.Statement
	vetted  *query
}

func newTemplate(text string) (t *template, err error) {
	if t = (&template{text: text, claimed: grammar.Claims(text)}); !t.claimed {
		t.quoted, t.placeholders, err = survey(text, nil)
	}
	return t, err
}

func (t *template) parse(ctx context.Context, options ast.ParserOptions) (_ ast.Statement, err error) {
	if t.tree == nil || t.options != options {
		t.options, t.vetted = options, nil
		if t.tree, err = parse(ctx, t.quoted, options); err != nil {
			quoted, _, _ := survey(t.text, unreserved) // it has passed once
			quoted = forShare.ReplaceAllString(quoted, "LOCK IN SHARE MODE")
			if tree, again := parse(ctx, quoted, options); again == nil {
				t.quoted, t.tree, err = quoted, tree, nil
			}
		}
	}
	return t.tree, err
}

// vet returns the parsed statement with the arguments of src.
func (t *template) vet(src source) (*query, error) {
	if t.vetted == nil {
		q, err := vet(source{template: t}, t.tree)
		if err != nil {
			t.tree = nil // vetting rewrites parts of it
			return nil, err
		}
		t.vetted = q
	}
	q := *t.vetted
	q.source = src
	return &q, nil
}

// bind gives a template its arguments, which are counted from first in messages.
func (t *template) bind(args []any, first int) (source, error) {
	src := source{template: t, args: make([]ast.Expr, len(args))}
	for i, arg := range args {
		var err error
		if src.args[i], err = LiteralOf(arg); err != nil {
			return src, problem.Invalid("invalid_argument", "argument %d: %v", first+i, err).WithErrno(1210)
		}
	}
	return src, nil
}

// template returns the session's template of one statement.
func (s *Session) template(text string) (*template, error) {
	if t := s.templates[text]; t != nil {
		return t, nil
	}
	t, err := newTemplate(text)
	if err != nil || len(text) > maxTemplateBytes {
		return t, err
	}
	if s.templateBytes += len(text); s.templates == nil || s.templateBytes > maxTemplateBytes {
		s.templates, s.templateBytes = map[string]*template{}, len(text)
	}
	s.templates[text] = t
	return t, nil
}

// RunOne is Run for a text that is known to be one statement, and has no arguments.
func (s *Session) RunOne(ctx context.Context, text string, sink Sink) error {
	t, err := newTemplate(text)
	if err != nil {
		return asProblem(err)
	} else if t.placeholders > 0 {
		return problem.Invalid("syntax_error", "only a prepared statement can have a question mark for a value").WithErrno(1064)
	}
	return s.runOne(ctx, source{template: t}, sink)
}

// Execute is Run for one statement that is likely to be run again, and so is kept parsed.
func (s *Session) Execute(ctx context.Context, text string, args []any, sink Sink) error {
	t, err := s.template(text)
	if err != nil {
		return asProblem(err)
	} else if len(args) != t.placeholders {
		return errArgumentCount(t.placeholders, len(args))
	}
	src, err := t.bind(args, 1)
	if err != nil {
		return err
	}
	return s.runOne(ctx, src, sink)
}

// Prepare checks one statement without running it. It returns the number of its
// placeholders, and its columns as far as they are known without the arguments.
func (s *Session) Prepare(ctx context.Context, text string) (placeholders int, columns []Column, _ error) {
	s.running.Lock()
	defer s.running.Unlock()
	t, err := s.template(text)
	if err == nil {
		columns, err = s.describe(ctx, t)
	}
	if err != nil {
		return 0, nil, asProblem(err)
	}
	return t.placeholders, columns, nil
}

func (s *Session) describe(ctx context.Context, t *template) (columns []Column, err error) {
	defer s.recoverPanic(&err)
	if t.claimed {
		_, err := grammar.Parse(t.text)
		return nil, err
	}
	tree, err := t.parse(ctx, s.variables.parserOptions())
	if err != nil {
		return nil, err
	}
	switch tree.(type) {
	case ast.SelectStatement, *ast.Insert, *ast.Update, *ast.Delete, *ast.Show:
	default:
		return nil, nil
	}
	q, err := t.vet(source{template: t})
	if err != nil {
		return nil, err
	}
	// Names are looked up in a transaction of their own, so that the session's takes no snapshot yet.
	open := s.tx
	s.tx = transaction{}
	defer func() {
		s.tx.rollback()
		s.tx = open
	}()
	st := s.newStatement(ctx, q, true, nil)
	node, _, err := st.bind(tree, slices.Repeat([]ast.Expr{ast.NewIntVal([]byte("1"))}, t.placeholders))
	if err = cmp.Or(err, st.failure); err != nil {
		// Any other error may be the stand-in's fault, and is left for the real arguments to meet.
		if errno := asProblem(err).Errno; t.placeholders == 0 || errno == 1046 || errno == 1049 || errno == 1054 || errno == 1146 {
			return nil, err
		}
		return nil, nil
	}
	if shape := node.Schema(st.ctx); !q.writes && !types.IsOkResultSchema(shape) {
		for _, c := range shape {
			columns = append(columns, st.resultColumn(c))
		}
	}
	return columns, nil
}

// Parse returns the syntax tree of one statement, which is nil for DDL and
// administration, and the number of its placeholders.
func Parse(text string) (_ ast.Statement, placeholders int, _ error) {
	t, err := newTemplate(text)
	if err != nil || t.claimed {
		return nil, 0, err
	}
	tree, err := t.parse(context.Background(), ast.ParserOptions{})
	return tree, t.placeholders, err
}
