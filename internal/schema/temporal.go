package schema

import (
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/dolthub/go-mysql-server/sql/types"
)

var (
	punctuatedDate = regexp.MustCompile(`^(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[ T](\d\d?):(\d\d?)(?::(\d\d?)(?:\.(\d*))?)?(Z|[-+]\d\d:[0-5]\d)?)?$`)
	compactDate    = regexp.MustCompile(`^(\d{4})(\d\d)(\d\d)(?:(\d\d)(\d\d)(\d\d)(?:\.(\d*))?)?()$`)
	punctuatedTime = regexp.MustCompile(`^(-?)(?:(\d\d?) )?(\d{1,6}):(\d\d?)(?::(\d\d?)(?:\.(\d*))?)?$`)
	compactTime    = regexp.MustCompile(`^(-?)()(\d{0,6}?)(\d{0,2}?)(\d{1,2})(?:\.(\d*))?$`)
)

const maxTime = 838*time.Hour + 59*time.Minute + 59*time.Second

// digits reads what a pattern has already matched; an empty match is zero.
func digits(s string) int {
	n, _ := strconv.Atoi(s)
	return n
}

func nanoseconds(fraction string) int { return digits((fraction + "000000000")[:9]) }

// tick is the smallest step of a time type.
func (t Type) tick() time.Duration {
	tick := time.Second
	for range t.Scale {
		tick /= 10
	}
	return tick
}

func parseDate(s string) (time.Time, error) {
	s = strings.TrimSpace(s)
	m := punctuatedDate.FindStringSubmatch(s)
	if m == nil {
		m = compactDate.FindStringSubmatch(s)
	}
	switch {
	case s == "0" || m != nil && strings.Trim(s, "0-/.: T") == "":
		return types.ZeroTime, nil
	case m == nil:
		return time.Time{}, errIncorrect
	}
	month, day, hour, minute, second := time.Month(digits(m[2])), digits(m[3]), digits(m[4]), digits(m[5]), digits(m[6])
	at := time.Date(digits(m[1]), month, day, hour, minute, second, nanoseconds(m[7]), time.UTC)
	if at.Month() != month || at.Day() != day || hour > 23 || minute > 59 || second > 59 {
		return time.Time{}, errIncorrect
	}
	if zone := m[8]; len(zone) > 1 {
		offset := time.Duration(digits(zone[1:3]))*time.Hour + time.Duration(digits(zone[4:]))*time.Minute
		if zone[0] == '+' {
			offset = -offset
		}
		at = at.Add(offset)
	}
	return at, nil
}

func (t Type) coerceDate(v any) (any, error) {
	at, ok := v.(time.Time)
	if !ok {
		s, _ := scalarText(v)
		var err error
		if at, err = parseDate(s); err != nil {
			return nil, err
		}
	}
	if at.Equal(types.ZeroTime) {
		return types.ZeroTime, nil
	}
	if t.Kind == Date {
		at = at.UTC().Truncate(24 * time.Hour)
	} else {
		at = at.UTC().Round(t.tick())
	}
	if at.Year() < 0 || at.Year() > 9999 || t.Kind == Timestamp && types.ValidateTimestamp(at) == nil {
		return nil, errIncorrect
	}
	return at, nil
}

func parseTime(s string) (time.Duration, error) {
	s = strings.TrimSpace(s)
	m := punctuatedTime.FindStringSubmatch(s)
	if m == nil {
		m = compactTime.FindStringSubmatch(s)
	}
	if m == nil || digits(m[4]) > 59 || digits(m[5]) > 59 {
		return 0, errIncorrect
	}
	seconds := ((digits(m[2])*24+digits(m[3]))*60+digits(m[4]))*60 + digits(m[5])
	span := time.Duration(seconds)*time.Second + time.Duration(nanoseconds(m[6]))
	if m[1] == "-" {
		span = -span
	}
	return span, nil
}

func (t Type) coerceTime(v any) (any, error) {
	var span time.Duration
	switch v := v.(type) {
	case types.Timespan:
		span = v.AsTimeDuration()
	case time.Duration:
		span = v
	case time.Time:
		span = v.Sub(v.Truncate(24 * time.Hour))
	default:
		s, _ := scalarText(v)
		var err error
		if span, err = parseTime(s); err != nil {
			return nil, err
		}
	}
	if span = span.Round(t.tick()); span.Abs() > maxTime {
		return nil, errIncorrect
	}
	return types.Timespan(span.Microseconds()), nil
}

func coerceYear(v any) (any, error) {
	if at, ok := v.(time.Time); ok {
		v = max(at.Year(), 0)
	}
	n, err := toInteger(v)
	if err != nil {
		return nil, err
	}
	s, isText := asString(v)
	switch year := n.magnitude; {
	case n.negative:
	case year == 0 && (!isText || len(s) == 4), 1901 <= year && year <= 2155:
		return int16(year), nil
	case year < 70:
		return int16(2000 + year), nil
	case year < 100:
		return int16(1900 + year), nil
	}
	return nil, errRange
}

// fractionText cuts the six fractional digits that end s to scale; a negative
// scale keeps them only if they are not all zero.
func fractionText(s string, scale int) string {
	switch {
	case scale > 0:
		return s[:len(s)-6+scale]
	case scale == 0:
		return s[:len(s)-7]
	}
	return strings.TrimSuffix(s, ".000000")
}

func dateText(at time.Time, scale int) string {
	if at.Equal(types.ZeroTime) {
		return fractionText("0000-00-00 00:00:00.000000", scale)
	}
	return fractionText(at.UTC().Format("2006-01-02 15:04:05.000000"), scale)
}

func timeText(span types.Timespan, scale int) string {
	d, sign := span.AsTimeDuration(), ""
	if d < 0 {
		d, sign = -d, "-"
	}
	hours := strconv.Itoa(int(d / time.Hour))
	if len(hours) < 2 {
		hours = "0" + hours
	}
	return fractionText(sign+hours+time.Time{}.Add(d).Format(":04:05.000000"), scale)
}
