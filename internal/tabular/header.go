package tabular

import (
	"bytes"
	"slices"
	"strings"
	"unicode"

	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
)

// The header is looked for in this many bytes and lines.
const (
	headerWithin = 1 << 20
	headerLines  = 50
)

// A header is the record that names the columns.
type header struct {
	// line and end are its first and last lines.
	line, end int
	delimiter byte
	names     []string
	// positions holds each cell's column in the table, or -1 for none.
	positions []int
	matched   int
}

// findHeader takes the line and the delimiter that give the most names of columns; the first, among equals.
func findHeader(head []byte, def *schema.Table, skipUnknown bool) (header, error) {
	columns := namesOf(def)
	var best header
	for line := 1; line <= headerLines && len(head) > 0; line++ {
		for _, delimiter := range []byte{noDelimiter, ',', ';', '\t', '|'} {
			if h := readHeader(head, line, delimiter, columns); h.matched > best.matched {
				best = h
			}
		}
		length, _, _ := cutLine(head, true)
		head = head[length:]
	}
	if best.matched == 0 {
		return best, problem.Invalid("no_header", "the file has no header: none of its first %d lines names a column of table %q (%s)",
			headerLines, def.Name, abridge(strings.Join(visibleNames(def), ", ")))
	}
	if err := best.check(def, skipUnknown); err != nil {
		return best, problem.AtLine(best.line, err)
	}
	return best, nil
}

func readHeader(text []byte, line int, delimiter byte, columns map[string]int) header {
	s := newSplitter(bytes.NewReader(text), delimiter)
	if _, err := s.nextRecord(); err != nil {
		return header{}
	}
	h := header{line: line, end: line + s.line - 1, delimiter: delimiter}
	for _, c := range s.cells {
		name, _ := unguard(string(s.text[c.start:c.end]))
		at, ok := columns[name]
		if !ok {
			at, ok = columns[loosely(name)]
		}
		if ok && at >= 0 {
			h.matched++
		} else {
			at = -1
		}
		h.names, h.positions = append(h.names, name), append(h.positions, at)
	}
	return h
}

// namesOf maps the exact and the loose names of columns to their positions. A loose name that fits two maps to -1.
func namesOf(def *schema.Table) map[string]int {
	names := map[string]int{}
	for at, c := range def.Columns {
		if _, taken := names[loosely(c.Name)]; taken && !c.Hidden {
			names[loosely(c.Name)] = -1
		} else if !c.Hidden {
			names[loosely(c.Name)] = at
		}
	}
	for at, c := range def.Columns {
		if !c.Hidden {
			names[c.Name] = at
		}
	}
	return names
}

// loosely makes " Order ID" and "order_id" alike.
func loosely(name string) string {
	parts := strings.FieldsFunc(strings.ToLower(name), func(r rune) bool { return unicode.IsSpace(r) || r == '_' || r == '-' || r == '\uFEFF' })
	return "\x00" + strings.Join(parts, "_")
}

func visibleNames(def *schema.Table) (names []string) {
	for _, c := range def.Columns {
		if !c.Hidden {
			names = append(names, c.Name)
		}
	}
	return names
}

// skips reports whether a cell has a name that is no column's.
func (h *header) skips(i int) bool {
	return i < len(h.names) && h.positions[i] < 0 && strings.TrimSpace(h.names[i]) != ""
}

// padded reports whether a space follows each delimiter.
func (h *header) padded() bool {
	return len(h.names) > 1 && !slices.ContainsFunc(h.names[1:], func(name string) bool { return !strings.HasPrefix(name, " ") })
}

func (h *header) check(def *schema.Table, skipUnknown bool) error {
	given := map[int]bool{}
	for i, at := range h.positions {
		switch {
		case h.skips(i) && !skipUnknown:
			return problem.Invalid("unknown_column", "table %q has no column %q; it has %s; skip_unknown_columns=true leaves it out",
				def.Name, abridge(h.names[i]), abridge(strings.Join(visibleNames(def), ", "))).WithErrno(1054)
		case at >= 0 && given[at]:
			return problem.Invalid("malformed_file", "the header names column %q twice", def.Columns[at].Name).WithErrno(1110)
		}
		given[at] = true
	}
	for at, c := range def.Columns {
		if !given[at] && !c.Nullable && !c.Hidden && !fillsItself(&c) && len(def.Triggers) == 0 {
			return problem.Invalid("no_default", "the header lacks column %q, which has no default", c.Name).WithErrno(1364)
		}
	}
	return nil
}

func fillsItself(c *schema.Column) bool {
	return c.Default != "" || c.AutoIncrement || c.Generated != ""
}
