package tabular

import (
	"encoding/json"
	"math/bits"
	"strings"

	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/rows"
	"github.com/shoaldb/shoal/internal/schema"
)

// A convention is a set of ways to write numbers and dates.
type convention uint32

const (
	point convention = 1 << iota
	comma
	dmy
	mdy
	ymd

	anyDecimal = point | comma
	anyOrder   = dmy | mdy | ymd
)

var conventions = map[string]convention{"point": point, "comma": comma, "dmy": dmy, "mdy": mdy, "ymd": ymd}

func (c convention) single() bool { return bits.OnesCount32(uint32(c)) == 1 }

func (c convention) String() string {
	for name, one := range conventions {
		if c == one {
			return name
		}
	}
	if c == 0 {
		return ""
	}
	return "mixed"
}

// settle picks among the conventions under which a value can be read: the one that the
// option names, or the only one, or the one that the rest of the file shows. usual, if
// not zero, serves a file that shows none. It returns zero if none fits, or several.
func (f *File) settle(possible convention, option string, family, usual convention) (convention, error) {
	chosen := possible
	if option != "" {
		chosen &= conventions[option]
	} else if possible != 0 && !possible.single() {
		shown, err := f.survey()
		if err != nil {
			return 0, err
		}
		if shown &= family; shown == 0 {
			shown = usual
		}
		chosen &= shown
	}
	if !chosen.single() {
		return 0, nil
	}
	if convention(f.seen.Load())&chosen == 0 {
		f.seen.Or(uint32(chosen))
	}
	return chosen, nil
}

// surveyValues finds the conventions shown by the values that have one reading only.
func (f *File) surveyValues() (shown convention, _ error) {
	note := func(c *schema.Column, text string) {
		var possible convention
		if isNumber(c.Type) && strings.ContainsAny(text, ".,") {
			possible = decimalsOf(text)
		} else if isDate(c.Type) && !startsWithYear(text) {
			date, _ := cutNumericDate(text)
			possible = date.orders()
		}
		if possible.single() {
			shown |= possible
		}
	}
	noteJSON := func(c *schema.Column, raw json.RawMessage) (any, error) {
		if text, ok := dateIn(c, raw); ok {
			note(c, text)
		}
		return raw, nil
	}
	err := f.Scan(func(b *Batch) error {
		for record := range b.Lines {
			for i, c := range b.record(record) {
				if text := b.text[c.start:c.end]; f.options.Format == NDJSON {
					_, _ = rows.ParseObjectWith(f.def, []byte(text), true, noteJSON) // converting the line reports it
				} else if positions := f.header.positions; i < len(positions) && positions[i] >= 0 {
					note(&f.def.Columns[positions[i]], strings.TrimSpace(text))
				}
			}
		}
		return nil
	})
	return shown, err
}

func errAmbiguous(c *schema.Column, text, readings, remedy string) error {
	return problem.Invalid("ambiguous_value", "column '%s': %q could be %s, and the rest of the file does not tell; pass %s", c.Name, abridge(text), readings, remedy)
}

func errContrary(c *schema.Column, text, option, value string) error {
	return problem.Invalid("invalid_value", "column '%s': %q cannot be read with %s=%s", c.Name, abridge(text), option, value).WithErrno(1366)
}
