package tabular

import (
	"strings"

	"github.com/cockroachdb/apd/v3"

	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
)

// otherGroupings separate thousands whatever the decimal mark is.
const otherGroupings = " \u00A0\u202F'’"

var truths = map[string]string{"true": "1", "yes": "1", "false": "0", "no": "0"}

// number respells a number as SQL writes it. What is no number passes as it is, for the column to refuse.
func (f *File) number(c *schema.Column, text string) (string, error) {
	whole := c.Type.IsInteger() || c.Type.Kind == schema.Bit
	if truth, ok := truths[strings.ToLower(text)]; ok && whole {
		return truth, nil
	}
	plain := text
	if possible := decimalsOf(text); possible != 0 && !strings.ContainsAny(text, ".,") {
		plain, _ = respell(text, point)
	} else if possible != 0 {
		// Programs write 1.234 with a point. Semicolons are the sign of a spreadsheet that may not.
		var usual convention
		if f.header.delimiter != ';' && !strings.Contains(text, ",") {
			usual = point
		}
		mark, err := f.settle(possible, f.options.Decimal, anyDecimal, usual)
		switch {
		case err != nil:
			return "", err
		case mark == 0 && f.options.Decimal != "":
			return "", errContrary(c, text, "decimal", f.options.Decimal)
		case mark == 0:
			return "", errAmbiguous(c, text, "a fraction or thousands", "decimal=point or decimal=comma")
		}
		plain, _ = respell(text, mark)
	}
	if !whole {
		return plain, nil
	}
	return plain, checkWhole(c, plain)
}

// checkWhole refuses a fraction, which the column would round.
func checkWhole(c *schema.Column, text string) error {
	if !strings.ContainsAny(text, ".eE") {
		return nil
	}
	if exact, _, err := apd.NewFromString(text); err == nil && exact.Form == apd.Finite {
		var fraction apd.Decimal
		if exact.Modf(nil, &fraction); !fraction.IsZero() {
			return problem.Invalid("invalid_value", "column '%s' holds whole numbers, and %q is not one", c.Name, abridge(text)).WithErrno(1366)
		}
	}
	return nil
}

// decimalsOf returns the decimal marks under which a text is a number.
func decimalsOf(text string) (possible convention) {
	for _, mark := range []convention{point, comma} {
		if _, ok := respell(text, mark); ok {
			possible |= mark
		}
	}
	return possible
}

func allDigits(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return r < '0' || r > '9' })
}

// respell reads a number under one decimal mark.
func respell(text string, mark convention) (string, bool) {
	decimal, grouping := ".", ","
	if mark == comma {
		decimal, grouping = ",", "."
	}
	var sign, exponent string
	if rest, ok := strings.CutPrefix(text, "−"); ok {
		sign, text = "-", rest
	} else if len(text) > 2 && text[0] == '(' && text[len(text)-1] == ')' { // as accountants write it
		sign, text = "-", text[1:len(text)-1]
	} else if rest, ok := strings.CutSuffix(text, "-"); ok {
		sign, text = "-", rest
	} else if strings.HasPrefix(text, "-") || strings.HasPrefix(text, "+") {
		sign, text = text[:1], text[1:]
	}
	if at := strings.IndexAny(text, "eE"); at >= 0 {
		text, exponent = text[:at], text[at:]
	}
	whole, fraction, hasFraction := strings.Cut(text, decimal)
	if !allDigits(whole) {
		var ok bool
		if whole, ok = ungroup(whole, grouping+otherGroupings); !ok || exponent != "" {
			return "", false
		}
	}
	if !allDigits(fraction) || whole == "" && fraction == "" {
		return "", false
	}
	if hasFraction {
		return sign + whole + "." + fraction + exponent, true
	}
	return sign + whole + exponent, true
}

// ungroup joins groups of three digits, the first of which may be shorter but does not begin with zero.
func ungroup(text, separators string) (string, bool) {
	at := strings.IndexAny(text, separators)
	if at < 1 || at > 3 || text[0] == '0' {
		return "", false
	}
	groups := strings.Split(text, string([]rune(text[at:min(len(text), at+4)])[0]))
	for _, group := range groups[1:] {
		if len(group) != 3 {
			return "", false
		}
	}
	joined := strings.Join(groups, "")
	return joined, allDigits(joined)
}
