package grammar

import "strings"

// Split cuts a script into statements, without their delimiters and the plain
// comments around them. It follows DELIMITER lines, but needs none for the body
// of a trigger. The statements share the script's memory.
func Split(script string) ([]string, error) {
	s := newScanner(script)
	delimiter := ";"
	var statements []string
	for {
		first := s.next()
		switch {
		case first.kind == endOfText:
			return statements, s.err
		case s.is(first, "DELIMITER"):
			s.skipWhile(func(c byte) bool { return c != '\n' })
			fields := strings.Fields(script[first.end:s.pos])
			if len(fields) == 0 {
				return nil, syntaxError(script, first.start, "expected a delimiter on this line")
			}
			delimiter = fields[0]
		default:
			statement := s.scanStatement(first, delimiter)
			if s.err != nil {
				return nil, s.err
			}
			if statement != "" {
				statements = append(statements, statement)
			}
		}
	}
}

// scanStatement reads from the token first through the next delimiter.
func (s *scanner) scanStatement(first span, delimiter string) string {
	start := first.start
	if s.versioned >= 0 {
		start = s.versioned
	}
	compound := delimiter == ";" && s.is(first, "CREATE") && s.createsProgram()
	var open blocks
	end := start
	for t := first; t.kind != endOfText; t = s.next() {
		if s.versioned < 0 && len(open.stack) == 0 {
			if at := s.findDelimiter(t, delimiter); at >= 0 {
				if at > t.start {
					end = at
				}
				s.pos = at + len(delimiter)
				return s.src[start:end]
			}
		}
		if compound {
			open.read(s, t)
		}
		s.skipBlanks() // takes in the end of a versioned comment
		end = s.codeEnd
	}
	return s.src[start:end]
}

// findDelimiter returns the offset of a delimiter that starts within t, or -1.
func (s *scanner) findDelimiter(t span, delimiter string) int {
	if t.kind == text || t.kind == quoted {
		return -1
	}
	for i := t.start; i < t.end; i++ {
		if s.src[i] == delimiter[0] && strings.HasPrefix(s.src[i:], delimiter) {
			return i
		}
	}
	return -1
}

// createsProgram looks past CREATE for an object whose body may hold semicolons.
func (s *scanner) createsProgram() bool {
	ahead := *s
	for range 12 { // OR REPLACE DEFINER = user @ host, at the longest
		t := ahead.next()
		if ahead.is(t, "TRIGGER", "PROCEDURE", "FUNCTION", "EVENT") {
			return true
		}
		if ahead.is(t, "TABLE", "INDEX", "DATABASE", "SCHEMA", "TABLEGROUP", "VIEW", ";") {
			break
		}
	}
	return false
}

type blockKind int

const (
	statementBlock blockKind = iota // BEGIN, IF, CASE, LOOP or WHILE: its END starts a statement
	repeatBlock                     // its END follows an expression
	caseExpression
)

// blocks tracks the compound statements that are open. IF and REPEAT are also
// functions, and END may name a column, so it matters where a statement starts.
type blocks struct {
	stack    []blockKind
	atStart  bool
	previous span
}

func (b *blocks) read(s *scanner, t span) {
	atStart, previous := b.atStart, b.previous
	b.atStart, b.previous = false, t
	top := statementBlock
	if len(b.stack) > 0 {
		top = b.stack[len(b.stack)-1]
	}
	switch {
	case s.is(previous, ".", "@"), s.is(previous, "END") && s.is(t, "IF", "CASE", "LOOP", "WHILE", "REPEAT"):
	case s.is(t, ";", ":", "DO"), s.is(t, "ROW") && s.is(previous, "EACH"), s.is(previous, "FOLLOWS", "PRECEDES"):
		b.atStart = true
	case s.is(t, "THEN", "ELSE"):
		b.atStart = top != caseExpression
	case s.is(t, "BEGIN"), atStart && s.is(t, "LOOP"):
		b.stack, b.atStart = append(b.stack, statementBlock), true
	case atStart && s.is(t, "REPEAT"):
		b.stack, b.atStart = append(b.stack, repeatBlock), true
	case atStart && s.is(t, "IF", "CASE", "WHILE"):
		b.stack = append(b.stack, statementBlock)
	case s.is(t, "CASE"):
		b.stack = append(b.stack, caseExpression)
	case s.is(t, "END") && len(b.stack) > 0 && (atStart || top != statementBlock):
		b.stack = b.stack[:len(b.stack)-1]
	}
}

// Claims reports, from its first words, whether a statement is for Parse rather
// than for the SQL engine. It claims all DDL, also of objects that Shoal lacks,
// so that Parse refuses those and the engine never pretends to keep one.
func Claims(statement string) bool {
	s := newScanner(statement)
	switch first := s.next(); {
	case s.is(first, "CREATE", "ALTER", "TRUNCATE", "RENAME"):
		return true
	case s.is(first, "DROP"):
		return !s.is(s.next(), "PREPARE")
	case s.is(first, "CALL"):
		return s.is(s.next(), "DBMS_BALANCE")
	case s.is(first, "SHOW"):
		second := s.next()
		return s.is(second, "PARAMETERS", "TABLEGROUPS") || s.is(second, "CREATE") && s.is(s.next(), "TABLE")
	}
	return false
}
