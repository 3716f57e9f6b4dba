package sql

import (
	"strconv"
	"strings"
	"time"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/types"
)

// STR_TO_DATE is Shoal's own: the engine's ignores PM, misreads fractions, and makes March of February 30.

var longForms = strings.NewReplacer("%%", "%%", "%T", "%H:%i:%s", "%r", "%h:%i:%s %p")

func strToDate(_ *gms.Context, args ...gms.Expression) (gms.Expression, error) {
	if len(args) != 2 {
		return nil, gms.ErrInvalidArgumentNumber.New("str_to_date", 2, len(args))
	}
	var typ gms.Type = types.DatetimeMaxPrecision
	if format, ok := args[1].(*expression.Literal); ok {
		has := func(letters string) bool {
			parts := strings.Split(strings.ReplaceAll(textOf(format.Value()), "%%", ""), "%")[1:]
			for _, part := range parts {
				if part != "" && strings.Contains(letters, part[:1]) {
					return true
				}
			}
			return false
		}
		switch date, clock := has("abcDdejMmUuVvWwXxYy"), has("fHhIiklprSsT"); {
		case clock && !date:
			typ = types.Time
		case !clock:
			typ = types.Date
		case !has("f"):
			typ = types.Datetime
		}
	}
	return &call{name: "str_to_date", args: args, typ: typ, eval: func(ctx *gms.Context, values []any) (any, error) {
		if values[0] == nil || values[1] == nil {
			return nil, nil
		}
		r := dateReader{rest: textOf(values[0]), fields: map[byte]int{}}
		ok := r.read(longForms.Replace(textOf(values[1])))
		clock, isClock := r.clock()
		if day, isDay := r.day(); ok && isClock && types.IsTimespan(typ) {
			return types.Timespan(clock.Microseconds()), nil
		} else if ok && isClock && isDay {
			return day.Add(clock), nil
		}
		ctx.Warn(1411, "Incorrect datetime value: '%s' for function str_to_date", abridge(textOf(values[0]), 80))
		return nil, nil
	}}, nil
}

// A dateReader gathers fields under the letters of their usual specifiers.
type dateReader struct {
	rest   string
	fields map[byte]int
}

// numbers has, for each numeric specifier, its field, and its greatest number of digits.
var numbers = map[byte]struct {
	field  byte
	digits int
}{
	'Y': {'Y', 4}, 'y': {'Y', 2}, 'X': {'Y', 4}, 'x': {'Y', 4}, 'm': {'m', 2}, 'c': {'m', 2}, 'd': {'d', 2}, 'e': {'d', 2}, 'D': {'d', 2}, 'j': {'j', 3},
	'H': {'H', 2}, 'k': {'H', 2}, 'h': {'h', 2}, 'I': {'h', 2}, 'l': {'h', 2}, 'i': {'i', 2}, 's': {'s', 2}, 'S': {'s', 2}, 'f': {'f', 6},
	'U': {'U', 2}, 'V': {'U', 2}, 'u': {'u', 2}, 'v': {'u', 2}, 'w': {'w', 1},
}

// read stops where the text does, and ignores text beyond the format.
func (r *dateReader) read(format string) bool {
	for i := 0; i < len(format); i++ {
		if r.rest = strings.TrimLeft(r.rest, " \t\r\n"); r.rest == "" {
			break
		}
		switch c := format[i]; {
		case c == '%' && i+1 < len(format):
			if i++; !r.field(format[i]) {
				return false
			}
		case c == r.rest[0]:
			r.rest = r.rest[1:]
		case c != ' ':
			return false
		}
	}
	return len(r.fields) > 0
}

func (r *dateReader) field(specifier byte) bool {
	switch specifier {
	case 'M', 'b':
		return r.name('m', 1, 12, specifier == 'b', func(i int) string { return time.Month(i).String() })
	case 'W', 'a':
		return r.name('w', 0, 6, specifier == 'a', func(i int) string { return time.Weekday(i).String() })
	case 'p':
		return r.name('p', 0, 1, false, func(i int) string { return [...]string{"AM", "PM"}[i] })
	case '%':
		return r.word("%")
	}
	number := numbers[specifier]
	size := min(number.digits, len(r.rest)-len(strings.TrimLeft(r.rest, "0123456789")))
	digits := r.rest[:size]
	if r.rest = r.rest[size:]; specifier == 'f' {
		digits += "000000"[size:]
	} else if specifier == 'D' {
		r.rest = r.rest[min(2, len(r.rest)):]
	}
	n, _ := strconv.Atoi(digits) // they are digits, or none
	if number.field == 'Y' && size <= 2 {
		if n += 1900; n < 1970 {
			n += 100
		}
	}
	r.fields[number.field] = n
	return size > 0
}

func (r *dateReader) word(word string) bool {
	found := len(r.rest) >= len(word) && strings.EqualFold(r.rest[:len(word)], word)
	if found {
		r.rest = r.rest[len(word):]
	}
	return found
}

func (r *dateReader) name(field byte, first, last int, short bool, of func(int) string) bool {
	for i := first; i <= last; i++ {
		if !short && r.word(of(i)) || len(of(i)) >= 3 && r.word(of(i)[:3]) {
			r.fields[field] = i
			return true
		}
	}
	return false
}

func (r *dateReader) clock() (time.Duration, bool) {
	f := r.fields
	hour := f['H']
	if h, twelve := f['h']; twelve && h >= 1 && h <= 12 {
		hour = h%12 + 12*f['p']
	} else if _, half := f['p']; half || twelve {
		return 0, false
	}
	return time.Duration((hour*60+f['i'])*60+f['s'])*time.Second + time.Duration(f['f'])*time.Microsecond, hour < 24 && f['i'] < 60 && f['s'] < 60
}

// day refuses a date with a part that is zero or missing, as MySQL does in its usual SQL mode.
func (r *dateReader) day() (time.Time, bool) {
	f := r.fields
	year, hasYear := f['Y']
	january := func(day int) time.Time { return time.Date(year, time.January, day, 0, 0, 0, 0, time.UTC) }
	weekday, hasWeekday := f['w']
	if week, ok := f['U']; ok && hasWeekday { // week 1 begins with the first Sunday
		return january(1 + (7-int(january(1).Weekday()))%7 + 7*(week-1) + weekday), hasYear && week <= 53 && weekday < 7
	} else if week, ok := f['u']; ok && hasWeekday { // week 1 begins with a Monday, and has January 4
		return january(4 - (int(january(4).Weekday())+6)%7 + 7*(week-1) + (weekday+6)%7), hasYear && week <= 53 && weekday < 7
	} else if day, ok := f['j']; ok {
		return january(day), hasYear && january(day).Year() == year
	}
	t := time.Date(year, time.Month(f['m']), f['d'], 0, 0, 0, 0, time.UTC)
	return t, hasYear && int(t.Month()) == f['m'] && t.Day() == f['d']
}
