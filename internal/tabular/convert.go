package tabular

import (
	"encoding/base64"
	"encoding/json"
	"strconv"
	"strings"

	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/rows"
	"github.com/shoaldb/shoal/internal/schema"
)

// nullMark is NULL when it stands without quotes, as is an empty cell.
const nullMark = `\N`

// Convert reads a record of a batch into a draft, which it clears first. Its error does not name the line.
func (f *File) Convert(b *Batch, record int, draft *rows.Draft) (err error) {
	cells := b.record(record)
	if f.options.Format == NDJSON {
		*draft, err = f.parseObject([]byte(b.text[cells[0].start:cells[0].end]))
		if problem.Is(err, "unknown_column") {
			return problem.Invalid("unknown_column", "%s; skip_unknown_columns=true leaves it out", problem.From(err).Detail).WithErrno(1054)
		}
		return err
	}
	clear(draft.Row)
	clear(draft.Given)
	positions := f.header.positions
	for i := range max(len(cells), len(positions)) {
		named := i < len(positions) && positions[i] >= 0
		if i >= len(cells) && !named || f.header.skips(i) {
			continue
		}
		if i >= len(cells) || !named && strings.TrimSpace(b.text[cells[i].start:cells[i].end]) != "" {
			return problem.Invalid("malformed_file", "there are %d cells, but the header names %d; put quotes around a value that holds the delimiter",
				len(cells), f.header.matched).WithErrno(1136)
		}
		if named {
			at := positions[i]
			if draft.Row[at], draft.Given[at], err = f.value(&f.def.Columns[at], b.text[cells[i].start:cells[i].end], cells[i].quoted); err != nil {
				return err
			}
		}
	}
	return nil
}

// fromJSON is as strict about whole numbers, and as generous about dates, as a cell is.
func (f *File) fromJSON(c *schema.Column, raw json.RawMessage) (any, error) {
	if text, ok := dateIn(c, raw); ok {
		return f.parse(c, text)
	}
	value, err := c.FromJSON(raw)
	if err == nil && c.Type.IsInteger() {
		err = checkWhole(c, strings.Trim(string(raw), `" `))
	}
	return value, err
}

func dateIn(c *schema.Column, raw json.RawMessage) (text string, ok bool) {
	ok = isDate(c.Type) && raw[0] == '"' && json.Unmarshal(raw, &text) == nil
	return strings.TrimSpace(text), ok
}

// holdsAnyText reports whether spaces, the empty string and the word NULL can be values of a type.
func holdsAnyText(t schema.Type) bool {
	return t.IsText() || t.IsBinary() || t.Kind == schema.Enum || t.Kind == schema.Set
}

func isNumber(t schema.Type) bool {
	return t.IsInteger() || t.Kind == schema.Decimal || t.Kind == schema.Float || t.Kind == schema.Double || t.Kind == schema.Bit
}

func isDate(t schema.Type) bool {
	return t.Kind == schema.Date || t.Kind == schema.DateTime || t.Kind == schema.Timestamp
}

// value reads a cell. One that is not given takes its column's default.
func (f *File) value(c *schema.Column, text string, quoted bool) (value any, given bool, err error) {
	verbatim := holdsAnyText(c.Type)
	if !verbatim || f.options.Trim && !quoted {
		text = strings.TrimSpace(text)
	} else if !quoted && text != "" && (text[0] == ' ' || text[len(text)-1] == ' ') && !f.outerSpaces.Load() {
		f.outerSpaces.Store(true)
	}
	empty := text == "" && (!quoted || !verbatim)
	if empty || !quoted && (text == nullMark || !verbatim && text == "NULL") {
		switch {
		case c.AutoIncrement || c.Generated != "":
			return nil, false, nil
		case c.Nullable || !empty:
			return nil, true, nil
		case !c.Type.IsText() && c.Default != "":
			return nil, false, nil
		case !verbatim:
			return nil, true, nil // refused as NULL, unless a trigger fills it in
		}
	}
	if !f.options.KeepApostrophes {
		var guarded bool
		if text, guarded = unguard(text); guarded {
			f.apostrophes.Add(1)
		}
	}
	value, err = f.parse(c, text)
	return value, true, err
}

func (f *File) parse(c *schema.Column, text string) (value any, err error) {
	switch t := c.Type; {
	case t.IsBinary():
		raw, err := base64.StdEncoding.DecodeString(strings.TrimSpace(text))
		if err != nil {
			return nil, problem.Invalid("invalid_value", "column '%s' is binary, and %q is not base64", c.Name, abridge(text)).WithErrno(1366)
		}
		return c.Coerce(raw)
	case t.IsText():
		return text, nil // it is checked when its row is
	case t.IsInteger():
		if n, err := strconv.ParseInt(text, 10, 64); err == nil {
			return c.Coerce(n)
		}
		fallthrough
	case isNumber(t):
		text, err = f.number(c, text)
	case isDate(t):
		text, err = f.date(c, text)
	case t.Kind == schema.Time:
		if clock, ok := readClock(text); ok {
			text = clock
		}
	case t.Kind == schema.Enum && !t.HasMember(text):
		text = strings.TrimSpace(text)
	}
	if err != nil {
		return nil, err
	}
	return c.FromText(text)
}

// formulaStarts are the characters with which a spreadsheet takes a cell for a formula.
const formulaStarts = "=+-@\t\r"

// needsGuard is also true of a value that looks guarded already, so that unguard can tell the two apart.
func needsGuard(text string) bool {
	rest := strings.TrimLeft(text, "'")
	return rest != "" && strings.IndexByte(formulaStarts, rest[0]) >= 0
}

func unguard(text string) (string, bool) {
	if text != "" && text[0] == '\'' && needsGuard(text) {
		return text[1:], true
	}
	return text, false
}
