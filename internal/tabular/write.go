package tabular

import (
	"encoding/base64"
	"strings"

	"github.com/shoaldb/shoal/internal/schema"
)

// AppendHeader appends what a file of a format begins with.
func AppendHeader(dst []byte, format string, def *schema.Table) []byte {
	if format != CSV {
		return dst
	}
	for i, name := range visibleNames(def) {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst = appendCell(dst, name)
	}
	return append(dst, '\n')
}

// AppendRow appends a row as a line, in the form that Open reads back exactly.
func AppendRow(dst []byte, format string, def *schema.Table, row schema.Row) []byte {
	if format != CSV {
		return append(appendObject(dst, def, row), '\n')
	}
	blank := true
	for at := range def.Columns {
		c := &def.Columns[at]
		if c.Hidden {
			continue
		}
		if at > 0 {
			dst = append(dst, ',')
		}
		switch raw, binary := row[at].([]byte); {
		case row[at] == nil:
			continue
		case isNumber(c.Type):
			dst = append(dst, c.Text(row[at])...)
		case binary:
			dst = appendCell(dst, base64.StdEncoding.EncodeToString(raw))
		default:
			dst = appendCell(dst, c.Text(row[at]))
		}
		blank = false
	}
	if blank {
		dst = append(dst, nullMark...) // or the line would be skipped
	}
	return append(dst, '\n')
}

// appendCell quotes semicolons and tabs too, since a spreadsheet may split on them and find a formula after one.
func appendCell(dst []byte, text string) []byte {
	if needsGuard(text) {
		text = "'" + text
	}
	if text != "" && text != nullMark && text == strings.TrimSpace(text) && !strings.ContainsAny(text, ",;\t\"\r\n") {
		return append(dst, text...)
	}
	return append(append(append(dst, '"'), strings.ReplaceAll(text, `"`, `""`)...), '"')
}
