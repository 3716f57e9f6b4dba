package tabular

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
)

const (
	weekday = `(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?`
	ordinal = `(?:st|nd|rd|th|\.)?`
	// timeAfter is what may follow a date.
	timeAfter = `(?:(?:,? at |,? +|t)(.+))?$`
)

var (
	yearFirst   = regexp.MustCompile(`(?i)^(\d{4})[-/.年](\d\d?)[-/.月](\d\d?)日?` + timeAfter)
	numericDate = regexp.MustCompile(`(?i)^(\d\d?)([-/.]) ?(\d\d?)[-/.] ?(\d{4}|\d\d)` + timeAfter)
	dayThenName = regexp.MustCompile(`(?i)^` + weekday + `(\d\d?)` + ordinal + `[-/ ]?([a-z]{3,9})\.?,?[-/ ]?(\d{4}|\d\d)` + timeAfter)
	nameThenDay = regexp.MustCompile(`(?i)^` + weekday + `([a-z]{3,9})\.?[-/ ](\d\d?)` + ordinal + `,?[-/ ](\d{4})` + timeAfter)
	clockText   = regexp.MustCompile(`(?i)^(\d\d?)(:\d\d(?::\d\d(?:[.,]\d+)?)?)? ?(?:([ap])\.?m\.?)? ?(?:z|utc|gmt)?(?:([-+]\d\d):?(\d\d)?)?$`)
)

func startsWithYear(text string) bool { return len(text) >= 4 && allDigits(text[:4]) }

// digits reads what a pattern has matched as digits.
func digits(text string) int {
	n, _ := strconv.Atoi(text)
	return n
}

// A day is a date as it was written, with the rest of its cell.
type day struct {
	year       string
	month, day int
	clock      string
}

// fullYear reads a year of two digits as MySQL does.
func (d day) fullYear() int {
	switch year := digits(d.year); {
	case len(d.year) == 4:
		return year
	case year < 70:
		return 2000 + year
	default:
		return 1900 + year
	}
}

func (d day) exists() bool {
	at := time.Date(d.fullYear(), time.Month(d.month), d.day, 0, 0, 0, 0, time.UTC)
	return len(d.year) > 1 && int(at.Month()) == d.month && at.Day() == d.day
}

// A threeNumbers is a date whose order is yet to be settled.
type threeNumbers struct {
	parts     [3]string
	separator string
	clock     string
}

func cutNumericDate(text string) (threeNumbers, bool) {
	m := numericDate.FindStringSubmatch(text)
	if m == nil {
		return threeNumbers{}, false
	}
	return threeNumbers{[3]string{m[1], m[3], m[4]}, m[2], m[5]}, true
}

func (n threeNumbers) in(order convention) day {
	a, b, c := n.parts[0], n.parts[1], n.parts[2]
	switch order {
	case dmy:
		return day{c, digits(b), digits(a), n.clock}
	case mdy:
		return day{c, digits(a), digits(b), n.clock}
	}
	return day{a, digits(b), digits(c), n.clock}
}

func (n threeNumbers) orders() (possible convention) {
	for _, order := range []convention{dmy, mdy, ymd} {
		if n.in(order).exists() {
			possible |= order
		}
	}
	return possible
}

func monthNamed(name string) int {
	for month := time.January; month <= time.December; month++ {
		if full := month.String(); len(name) <= len(full) && strings.EqualFold(name, full[:len(name)]) {
			return int(month)
		}
	}
	return 0
}

// date respells a date as SQL writes it. What is no date passes as it is, for the column to refuse.
func (f *File) date(c *schema.Column, text string) (string, error) {
	iso := len(text) >= len(time.DateOnly) && text[4] == '-' && text[7] == '-' && startsWithYear(text)
	if iso && (len(text) == len(time.DateOnly) || c.Type.Kind != schema.Date && len(text) == len(time.DateTime) && text[16] == ':') {
		return text, nil
	}
	d, err := f.day(c, text)
	if err != nil || d == (day{}) {
		return text, err
	}
	plain := fmt.Sprintf("%04d-%02d-%02d", d.fullYear(), d.month, d.day)
	if d.clock == "" {
		return plain, nil
	}
	clock, ok := readClock(d.clock)
	switch {
	case !ok:
		return text, nil
	case c.Type.Kind != schema.Date:
		return plain + " " + clock, nil
	case strings.Trim(clock[:strings.IndexAny(clock+"+", "+-")], "0:.") != "":
		return "", problem.Invalid("invalid_value", "column '%s' holds dates, and would lose the time of %q", c.Name, abridge(text)).WithErrno(1292)
	}
	return plain, nil
}

// day returns the zero day for a spelling that it does not know.
func (f *File) day(c *schema.Column, text string) (day, error) {
	if m := yearFirst.FindStringSubmatch(text); m != nil {
		return day{m[1], digits(m[2]), digits(m[3]), m[4]}, nil
	}
	if m := dayThenName.FindStringSubmatch(text); m != nil && monthNamed(m[2]) > 0 {
		return day{m[3], monthNamed(m[2]), digits(m[1]), m[4]}, nil
	}
	if m := nameThenDay.FindStringSubmatch(text); m != nil && monthNamed(m[1]) > 0 {
		return day{m[3], monthNamed(m[1]), digits(m[2]), m[4]}, nil
	}
	n, ok := cutNumericDate(text)
	possible := n.orders()
	if !ok || possible == 0 {
		return day{}, nil
	} else if possible == dmy|mdy && n.in(dmy) == n.in(mdy) {
		return n.in(dmy), nil
	}
	var usual convention
	if n.separator == "." && len(n.parts[2]) == 4 {
		usual = dmy
	}
	switch order, err := f.settle(possible, f.options.DateOrder, anyOrder, usual); {
	case err != nil || order != 0:
		return n.in(order), err
	case f.options.DateOrder != "":
		return day{}, errContrary(c, text, "date_order", f.options.DateOrder)
	case possible&ymd != 0:
		return day{}, errAmbiguous(c, text, "more than one date", "date_order=dmy, mdy or ymd")
	}
	return day{}, errAmbiguous(c, text, "day/month or month/day", "date_order=dmy or date_order=mdy")
}

// readClock respells a time of day, with its offset from UTC if it has one.
func readClock(text string) (string, bool) {
	m := clockText.FindStringSubmatch(text)
	if m == nil || m[2] == "" && m[3] == "" {
		return "", false
	}
	hour, rest := digits(m[1]), strings.Replace(m[2], ",", ".", 1)
	if half := strings.ToLower(m[3]); half != "" {
		if hour < 1 || hour > 12 {
			return "", false
		}
		if hour %= 12; half == "p" {
			hour += 12
		}
	}
	if rest == "" {
		rest = ":00"
	}
	if m[4] != "" {
		rest += fmt.Sprintf("%s:%02d", m[4], digits(m[5]))
	}
	return fmt.Sprintf("%02d%s", hour, rest), true
}
