package grammar

import (
	"fmt"
	"io"
	"strings"

	"github.com/alecthomas/participle/v2"
	"github.com/alecthomas/participle/v2/lexer"
)

// maxNesting bounds parentheses, for the sake of whoever compiles the expressions.
const maxNesting = 64

// reservedWords are those of MySQL's reserved words that would make this grammar
// ambiguous as names.
var reservedWords = wordSet(`ADD ALTER AS CHARACTER CHECK COLLATE COLUMN CONSTRAINT CREATE DEFAULT DROP EXISTS
	FOREIGN FULLTEXT IF INDEX KEY LIKE NOT NULL ON PARTITION PRIMARY REFERENCES SELECT SET SPATIAL TABLE TO UNIQUE USING`)

func wordSet(words string) map[string]bool {
	set := map[string]bool{}
	for w := range strings.FieldsSeq(words) {
		set[w] = true
	}
	return set
}

func (k tokenKind) tokenType() lexer.TokenType { return lexer.EOF - lexer.TokenType(k) }

// sqlLexer gives participle the scanner's tokens. Quoted tokens keep their quotes,
// so that none can pass for a keyword; unquoteAll removes them from the tree.
type sqlLexer struct{}

func (sqlLexer) Symbols() map[string]lexer.TokenType {
	return map[string]lexer.TokenType{
		"EOF": lexer.EOF, "Word": word.tokenType(), "Reserved": reserved.tokenType(), "Quoted": quoted.tokenType(),
		"String": text.tokenType(), "Integer": integer.tokenType(), "Fraction": fraction.tokenType(), "Sign": punctuation.tokenType(),
	}
}

func (sqlLexer) Lex(_ string, r io.Reader) (lexer.Lexer, error) {
	src, err := io.ReadAll(r)
	return &tokenStream{scanner: newScanner(string(src)), line: 1}, err
}

type tokenStream struct {
	scanner
	previous    span
	depth, line int
}

func (s *tokenStream) Next() (lexer.Token, error) {
	t := s.next()
	value, kind := s.text(t), t.kind
	switch {
	case kind == word && reservedWords[strings.ToUpper(value)] && !s.is(s.previous, "."):
		kind = reserved
	case kind == integer: // participle would read 010 as octal
		value = strings.TrimLeft(value[:len(value)-1], "0") + value[len(value)-1:]
	case value == "(":
		if s.depth++; s.depth > maxNesting {
			s.fail(t.start, fmt.Sprintf("parentheses nest more than %d deep", maxNesting))
		}
	case value == ")":
		s.depth--
	}
	s.line += strings.Count(s.src[s.previous.end:t.start], "\n")
	s.previous = t
	return lexer.Token{Type: kind.tokenType(), Value: value, Pos: lexer.Position{Offset: t.start, Line: s.line}}, s.err
}

// A Keyword is one or more keywords, in upper case with single spaces.
type Keyword string

// Capture implements participle.Capture.
func (k *Keyword) Capture(words []string) error {
	*k = Keyword(strings.ToUpper(strings.Join(words, " ")))
	if *k == "CHARACTER SET" || *k == "CHAR SET" {
		*k = "CHARSET"
	}
	return nil
}

// An Expr is the source of an expression. It has balanced parentheses and holds no
// comment, semicolon or outer comma, so it is safe to put between parentheses.
type Expr string

// Parse implements participle.Parseable.
func (e *Expr) Parse(lex *lexer.PeekingLexer) error {
	var src source
	for depth := 0; ; src.take(lex) {
		t := lex.Peek()
		if t.EOF() || t.Value == ";" || depth == 0 && (t.Value == "," || t.Value == ")") {
			if depth > 0 {
				return &participle.UnexpectedTokenError{Unexpected: *t, Expect: `")"`}
			}
			*e = Expr(src.String())
			return src.matched()
		}
		depth += nesting(t)
	}
}

// A Term is the source of a literal, a function call or a parenthesized expression.
type Term string

// Parse implements participle.Parseable.
func (v *Term) Parse(lex *lexer.PeekingLexer) error {
	var src source
	start := lex.MakeCheckpoint()
	signed := lex.Peek().Value == "-" || lex.Peek().Value == "+"
	if signed {
		src.take(lex)
	}
	switch t := lex.Peek(); {
	case t.Type == integer.tokenType(), t.Type == fraction.tokenType():
		src.take(lex)
	case signed:
		lex.LoadCheckpoint(start)
		return participle.NextMatch
	case t.Type == text.tokenType(), t.Type == word.tokenType(), strings.EqualFold(t.Value, "NULL"), t.Value == "(":
		if t.Value != "(" {
			src.take(lex)
		}
		for lex.Peek().Type == text.tokenType() { // b'1', _latin1 'a', DATE '2024-01-31'
			src.take(lex)
		}
		for depth := 0; depth > 0 || lex.Peek().Value == "("; src.take(lex) {
			if lex.Peek().EOF() || lex.Peek().Value == ";" {
				return &participle.UnexpectedTokenError{Unexpected: *lex.Peek(), Expect: `")"`}
			}
			depth += nesting(lex.Peek())
		}
	}
	*v = Term(src.String())
	return src.matched()
}

// A Body is the source of a trigger's statement, without comments.
type Body string

// Parse implements participle.Parseable.
func (b *Body) Parse(lex *lexer.PeekingLexer) error {
	src := source{keepLines: true}
	for !lex.Peek().EOF() {
		src.take(lex)
	}
	*b = Body(strings.TrimRight(src.String(), "; \n"))
	if *b == "" {
		return &participle.UnexpectedTokenError{Unexpected: *lex.Peek(), Expect: "Statement"}
	}
	return nil
}

func nesting(t *lexer.Token) int {
	switch t.Value {
	case "(":
		return 1
	case ")":
		return -1
	}
	return 0
}

// source joins tokens, with one blank wherever the statement had blanks or comments.
type source struct {
	strings.Builder
	last      lexer.Token
	keepLines bool
}

func (s *source) take(lex *lexer.PeekingLexer) {
	t := *lex.Next()
	switch {
	case s.Len() == 0:
	case s.last.Value == "-" && strings.HasSuffix(s.String(), "--"):
		// A blank here would turn a double negation into a comment.
	case s.keepLines && t.Pos.Line > s.last.Pos.Line:
		s.WriteByte('\n')
	case t.Pos.Offset > s.last.Pos.Offset+len(s.last.Value):
		s.WriteByte(' ')
	}
	s.WriteString(t.Value)
	s.last = t
}

func (s *source) matched() error {
	if s.Len() == 0 {
		return participle.NextMatch
	}
	return nil
}
