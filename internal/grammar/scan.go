package grammar

import (
	"strconv"
	"strings"

	"github.com/shoaldb/shoal/internal/problem"
)

type tokenKind int

const (
	endOfText tokenKind = iota
	word                // a keyword or a bare name
	reserved            // a word that cannot be a bare name; only the lexer tells it from a word
	quoted              // `name`
	text                // 'text' or "text"
	integer
	fraction
	punctuation
)

// A span is a token: its kind and its place in the source.
type span struct {
	kind       tokenKind
	start, end int
}

const byteOrderMark = "\uFEFF"

// newestVersion is the last MySQL version whose /*!version … */ comments count as
// code. Six-digit versions are MariaDB's, and stay comments as they do in MySQL.
const newestVersion = 80999

// A scanner cuts SQL into tokens without allocating. It skips comments, but reads
// through versioned ones. After an error it yields only endOfText.
type scanner struct {
	src string
	pos int
	// versioned is the offset of the versioned comment that is open, or -1.
	versioned int
	// codeEnd is the end of the last token or versioned comment.
	codeEnd int
	err     error
}

func newScanner(src string) scanner {
	return scanner{src: src, pos: len(src) - len(strings.TrimPrefix(src, byteOrderMark)), versioned: -1}
}

func (s *scanner) text(t span) string { return s.src[t.start:t.end] }

// is reports whether t is one of the given keywords or signs.
func (s *scanner) is(t span, words ...string) bool {
	for _, w := range words {
		if t.end-t.start == len(w) && strings.EqualFold(s.text(t), w) {
			return true
		}
	}
	return false
}

func (s *scanner) next() span {
	s.skipBlanks()
	start := s.pos
	if start == len(s.src) {
		if s.versioned >= 0 {
			s.fail(s.versioned, "this comment is never closed")
		}
		return span{endOfText, start, start}
	}
	kind := punctuation
	switch c := s.src[start]; {
	case c == '\'' || c == '"':
		kind = s.scanQuoted(text)
	case c == '`':
		kind = s.scanQuoted(quoted)
	case isDigit(c), c == '.' && isDigit(s.at(start+1)) && !s.followsName(start):
		kind = s.scanNumber()
	case isNameByte(c):
		kind = word
		s.skipWhile(isNameByte)
	default:
		s.pos++
	}
	s.codeEnd = s.pos
	return span{kind, start, s.pos}
}

func (s *scanner) skipBlanks() {
	for s.pos < len(s.src) {
		switch c := s.src[s.pos]; {
		case c == ' ' || c >= '\t' && c <= '\r':
			s.pos++
		case c == '#', c == '-' && s.at(s.pos+1) == '-' && s.at(s.pos+2) <= ' ':
			s.skipWhile(func(c byte) bool { return c != '\n' })
		case c == '/' && s.at(s.pos+1) == '*':
			s.openComment()
		case c == '*' && s.versioned >= 0 && s.at(s.pos+1) == '/':
			s.pos += 2
			s.versioned, s.codeEnd = -1, s.pos
		default:
			return
		}
	}
}

func (s *scanner) openComment() {
	start := s.pos
	if s.at(start+2) == '!' && s.versioned < 0 {
		s.pos += 3
		s.skipWhile(isDigit)
		digits := s.src[start+3 : s.pos]
		if len(digits) < 5 { // not a version, but code
			s.pos, s.versioned = start+3, start
			return
		}
		if version, err := strconv.Atoi(digits); err == nil && version <= newestVersion {
			s.versioned = start
			return
		}
	}
	length := strings.Index(s.src[start+2:], "*/")
	if length < 0 {
		s.fail(start, "this comment is never closed")
		return
	}
	s.pos = start + length + 4
}

func (s *scanner) scanQuoted(kind tokenKind) tokenKind {
	quote := s.src[s.pos]
	for i := s.pos + 1; i < len(s.src); i++ {
		switch c := s.src[i]; {
		case c == '\\' && kind == text, c == quote && s.at(i+1) == quote:
			i++
		case c == quote:
			s.pos = i + 1
			return kind
		}
	}
	s.fail(s.pos, "this quote is never closed")
	return endOfText
}

// scanNumber also reads words that begin with a digit, such as 0x1F and 10s.
func (s *scanner) scanNumber() tokenKind {
	kind := integer
	s.skipWhile(isDigit)
	if s.at(s.pos) == '.' {
		kind = fraction
		s.pos++
		s.skipWhile(isDigit)
	}
	if c := s.at(s.pos); c == 'e' || c == 'E' {
		exponent := s.pos + 1
		if c := s.at(exponent); c == '+' || c == '-' {
			exponent++
		}
		if isDigit(s.at(exponent)) {
			kind, s.pos = fraction, exponent
			s.skipWhile(isDigit)
		}
	}
	if kind == integer && isNameByte(s.at(s.pos)) {
		s.skipWhile(isNameByte)
		return word
	}
	return kind
}

func (s *scanner) followsName(i int) bool {
	return i > 0 && (isNameByte(s.src[i-1]) || s.src[i-1] == '`')
}

func (s *scanner) skipWhile(match func(byte) bool) {
	for s.pos < len(s.src) && match(s.src[s.pos]) {
		s.pos++
	}
}

func (s *scanner) at(i int) byte {
	if i < len(s.src) {
		return s.src[i]
	}
	return 0
}

func (s *scanner) fail(offset int, cause string) {
	if s.err == nil {
		s.err = syntaxError(s.src, offset, cause)
	}
	s.pos, s.versioned = len(s.src), -1
}

func isDigit(c byte) bool { return c >= '0' && c <= '9' }

func isNameByte(c byte) bool {
	return c|0x20 >= 'a' && c|0x20 <= 'z' || isDigit(c) || c == '_' || c == '$' || c >= 0x80
}

// syntaxError is MySQL's error 1064 at an offset of src.
func syntaxError(src string, offset int, cause string) error {
	before := src[:offset]
	line := 1 + strings.Count(before, "\n")
	column := 1 + len([]rune(before[strings.LastIndexByte(before, '\n')+1:]))
	place := "at the end of the statement"
	if near, _, _ := strings.Cut(src[offset:], "\n"); near != "" {
		place = "near " + strconv.Quote(strings.ToValidUTF8(near[:min(len(near), 40)], ""))
	}
	return problem.Invalid("syntax_error", "syntax error at line %d, column %d, %s: %s", line, column, place, cause).WithErrno(1064)
}
