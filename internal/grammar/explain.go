package grammar

import (
	"errors"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/alecthomas/participle/v2"

	"github.com/shoaldb/shoal/internal/problem"
)

// lacking names the features of MySQL that Shoal lacks, by the word at which the
// grammar stops when a statement uses one.
var lacking = map[string]string{
	"FULLTEXT": "FULLTEXT indexes", "SPATIAL": "SPATIAL indexes", "ZEROFILL": "ZEROFILL columns",
	"INVISIBLE": "INVISIBLE columns and indexes", "TEMPORARY": "TEMPORARY tables", "LINEAR": "LINEAR partitions",
	"SELECT": "tables created from a SELECT", "AS": "tables created from a SELECT", "TABLESPACE": "tablespaces",
	"VIEW": "views", "PROCEDURE": "stored procedures", "FUNCTION": "stored functions", "EVENT": "scheduled events",
	"SEQUENCE": "sequences", "USER": "SQL users (access is by token)", "ROLE": "SQL roles (access is by token)",
	"REORGANIZE": "REORGANIZE PARTITION clauses (use PARTITION BY)", "COALESCE": "COALESCE PARTITION clauses (use PARTITION BY)",
	"EXCHANGE": "EXCHANGE PARTITION clauses", "ORDER": "ORDER BY clauses in ALTER TABLE", "VERSIONING": "system-versioned tables",
	"WITH": "WITH clauses in DDL", "IGNORE": "IGNORE clauses in DDL", "OR": "CREATE OR REPLACE statements",
	"ENCRYPTION": "encrypted tables", "MATCH": "MATCH clauses of foreign keys",
}

// explain turns participle's error into one for users.
func explain[T any](parser *participle.Parser[T], src string, err error) error {
	if p, ok := errors.AsType[*problem.Problem](err); ok {
		return p
	}
	offset := 0
	if failure, ok := errors.AsType[participle.Error](err); ok {
		offset = failure.Position().Offset
	}
	if errors.Is(err, strconv.ErrRange) {
		return syntaxError(src, offset, "the number is too large")
	}
	if feature := lackingFeature(src, offset); feature != "" {
		return problem.Unsupported("%s are not supported", feature)
	}
	return syntaxError(src, offset, "expected "+expectedAt(parser, src, offset))
}

// lackingFeature looks at the token where parsing stopped, and at the kind of
// object that the statement's first words name.
func lackingFeature(src string, offset int) string {
	s := newScanner(src)
	inHead := true
	for t := s.next(); t.kind != endOfText && (inHead || t.start <= offset); t = s.next() {
		inHead = inHead && !s.is(t, "TABLE", "INDEX", "TRIGGER", "DATABASE", "TABLEGROUP", "SYSTEM", "TENANT", "CALL", "SHOW", "(")
		if feature := lacking[strings.ToUpper(s.text(t))]; feature != "" && (inHead || t.start == offset) {
			return feature
		}
	}
	return ""
}

// Tracing is slow, so only this much of a statement is parsed a second time.
const maxTracedBytes = 32 << 10

// expectedAt says what could have stood at offset. Participle's error tells of one
// alternative only, so this parses up to there again and notes each one tried.
func expectedAt[T any](parser *participle.Parser[T], src string, offset int) string {
	const shown = 12
	var tried alternatives
	if offset <= maxTracedBytes {
		s := newScanner(src)
		for t := s.next(); t.kind != endOfText && t.start < offset; {
			t = s.next()
		}
		prefix := src[:offset]
		if s.versioned >= 0 {
			prefix += "*/"
		}
		if _, err := parser.ParseString("", prefix, participle.Trace(&tried)); err == nil {
			tried = append(alternatives{"the end"}, tried...)
		}
	}
	switch n := len(tried); {
	case n == 0:
		return "something else"
	case n == 1:
		return tried[0]
	case n > shown:
		return strings.Join(tried[:shown], ", ") + " or another keyword"
	default:
		return strings.Join(tried[:n-1], ", ") + " or " + tried[n-1]
	}
}

// alternatives collects from participle's trace what it tried at the end of the input.
type alternatives []string

var (
	triedAtEnd = regexp.MustCompile(`^ *"<EOF>" (?:literal\{"(.+?)",|reference\{(\w+)|grammar\.(\w+))`)
	tokenNames = map[string]string{
		"Word": "a name", "String": "a quoted text", "Integer": "a number",
		"Expr": "an expression", "Term": "a value", "Body": "a statement",
	}
)

func (a *alternatives) Write(line []byte) (int, error) {
	if m := triedAtEnd.FindStringSubmatch(string(line)); m != nil && m[1] != ";" {
		item := m[1] + tokenNames[m[2]+m[3]]
		if len(item) == 1 {
			item = strconv.Quote(item)
		}
		if item != "" && !slices.Contains(*a, item) {
			*a = append(*a, item)
		}
	}
	return len(line), nil
}
