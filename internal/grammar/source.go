package grammar

import "strings"

// Canonical spells an expression so that two which differ only in blanks, letter
// case and the quoting of names are equal. The result is not SQL.
func (e Expr) Canonical() string {
	s := newScanner(string(e))
	var tokens []string
	for t := s.next(); t.kind != endOfText; t = s.next() {
		if value := unquote(s.text(t)); t.kind == text {
			tokens = append(tokens, QuoteString(value))
		} else {
			tokens = append(tokens, QuoteName(strings.ToLower(value)))
		}
	}
	return strings.Join(tokens, "")
}

// Text returns the value of a term that is one plain string literal.
func (v Term) Text() (string, bool) {
	s := newScanner(string(v))
	t := s.next()
	return unquote(s.text(t)), t.kind == text && s.next().kind == endOfText
}

// RowColumns lists the columns that a trigger's body names through row, which is NEW or OLD.
func (b Body) RowColumns(row string) []string {
	s := newScanner(string(b))
	var names []string
	var before, dot span
	for t := s.next(); t.kind != endOfText; before, dot, t = dot, t, s.next() {
		if s.is(before, row, QuoteName(row)) && s.is(dot, ".") {
			names = append(names, unquote(s.text(t)))
		}
	}
	return names
}

// PlainName is QuoteName, but leaves alone a name that this grammar reads without quotes.
func PlainName(name string) string {
	s := newScanner(name)
	if t := s.next(); t.kind == word && s.text(t) == name && !isDigit(name[0]) && !reservedWords[strings.ToUpper(name)] {
		return name
	}
	return QuoteName(name)
}
