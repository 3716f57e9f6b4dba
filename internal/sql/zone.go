package sql

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"time"
	_ "time/tzdata" // so that every node knows every zone

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"

	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
)

// A TIMESTAMP is stored in UTC, and the engine sees it in the session's time zone. It is
// shifted where rows and bounds cross between the two. Where clocks are put back, two
// instants read alike: a bound then covers both, and a row's value remembers which it is.

// A zone is a time zone, as the way from UTC to its clocks or back. The zero zone is UTC.
type zone struct {
	offset time.Duration
	// rules is nil for a fixed offset.
	rules    *time.Location
	reversed bool
}

var (
	zoneOffset = regexp.MustCompile(`^([+-])(\d\d?):([0-5]\d)$`)
	zoneName   = regexp.MustCompile(`^[A-Z][\w+-]*(/[A-Z][\w+-]*){0,2}$`)
	// namedZones gives each name one Location, so that zones compare equal.
	namedZones sync.Map
	// secondTime marks the later of two instants that read alike. To the engine it is UTC.
	secondTime = time.FixedZone("UTC", 0)
)

// parseZone returns a time_zone and its usual spelling.
func parseZone(value any) (zone, string, error) {
	text := fmt.Sprint(value)
	if upper := strings.ToUpper(text); upper == "SYSTEM" || upper == "UTC" || upper == "ETC/UTC" || upper == "GMT" {
		text = "+00:00"
	}
	if parts := zoneOffset.FindStringSubmatch(text); parts != nil {
		hours, _ := strconv.Atoi(parts[2]) // they are digits
		offset, _ := time.ParseDuration(parts[1] + parts[2] + "h" + parts[3] + "m")
		if offset > -14*time.Hour && offset <= 14*time.Hour {
			return zone{offset: offset}, fmt.Sprintf("%s%02d:%s", parts[1], hours, parts[3]), nil
		}
	} else if known, ok := namedZones.Load(text); ok {
		return zone{rules: known.(*time.Location)}, text, nil
	} else if zoneName.MatchString(text) && text != "Local" {
		if rules, err := time.LoadLocation(text); err == nil {
			known, _ := namedZones.LoadOrStore(text, rules)
			return zone{rules: known.(*time.Location)}, text, nil
		}
	}
	return zone{}, "", problem.Invalid("unknown_time_zone", "time_zone takes a name such as 'Europe/Berlin', or an offset from '-13:59' to '+14:00', not %q",
		abridge(text, 80)).WithErrno(1298)
}

func (z zone) isUTC() bool { return z.offset == 0 && z.rules == nil }

// back leads from the zone's clocks to UTC.
func (z zone) back() zone {
	z.reversed = true
	return z
}

func (z zone) offsetAt(instant time.Time) time.Duration {
	if z.rules == nil {
		return z.offset
	}
	_, seconds := instant.In(z.rules).Zone()
	return time.Duration(seconds) * time.Second
}

// instants returns the first and the last instant that a clock's reading can stand for. They
// differ in an hour that is repeated, and in one that is skipped, which does not exist.
func (z zone) instants(clock time.Time) (first, last time.Time, exists bool) {
	clock = clock.UTC()
	first, last = clock.Add(-z.offsetAt(clock.Add(-24*time.Hour))), clock.Add(-z.offsetAt(clock.Add(24*time.Hour)))
	if last.Before(first) {
		first, last = last, first
	}
	switch a, b := first.Add(z.offsetAt(first)).Equal(clock), last.Add(z.offsetAt(last)).Equal(clock); {
	case a && !b:
		return first, first, true
	case b && !a:
		return last, last, true
	default:
		return first, last, a
	}
}

// move takes a time along the zone's way. A reading that is skipped stands for the end of its gap.
func (z zone) move(t time.Time, second bool) time.Time {
	if !z.reversed {
		clock := t.Add(z.offsetAt(t))
		if z.rules != nil {
			if first, _, _ := z.instants(clock); first.Before(t) {
				return clock.In(secondTime)
			}
		}
		return clock
	}
	first, last, exists := z.instants(t)
	if !exists {
		end, _ := last.In(z.rules).ZoneBounds()
		return end.UTC()
	} else if second {
		return last
	}
	return first
}

// timeOf converts a value. NULL and the zero date are no times.
func timeOf(ctx *gms.Context, v any) (time.Time, bool) {
	converted, _, err := types.DatetimeMaxPrecision.Convert(ctx, v)
	t, ok := converted.(time.Time)
	return t, ok && err == nil && !t.Equal(types.ZeroTime)
}

// shift moves a value of a TIMESTAMP column. What is no time stays as it is.
func shift(ctx *gms.Context, column *schema.Column, v any, by zone) any {
	if by.isUTC() || column.Type.Kind != schema.Timestamp {
		return v
	}
	if t, ok := timeOf(ctx, v); ok {
		marked, _ := v.(time.Time)
		return by.move(t, marked.Location() == secondTime)
	}
	return v
}

// shiftBound returns the least and the greatest stored value that a value in the zone may equal.
func shiftBound(ctx *gms.Context, column *schema.Column, v any, z zone) (low, high any, exact bool) {
	if !z.isUTC() && column.Type.Kind == schema.Timestamp {
		if t, ok := timeOf(ctx, v); ok {
			first, last, _ := z.instants(t)
			return first, last, first.Equal(last)
		}
	}
	return v, v, true
}

// shiftRow moves, in place, the values of the columns at positions.
func shiftRow(ctx *gms.Context, def *schema.Table, row []any, positions []int, by zone) []any {
	for i := 0; !by.isUTC() && i < len(row); i++ {
		row[i] = shift(ctx, &def.Columns[positions[i]], row[i], by)
	}
	return row
}

// checkExists refuses, for a TIMESTAMP column, a time that the zone's clocks skip.
func (z zone) checkExists(column *schema.Column, v any) error {
	if t, ok := v.(time.Time); ok && z.rules != nil && column.Type.Kind == schema.Timestamp {
		if _, _, exists := z.instants(t); !exists {
			return problem.Invalid("invalid_value", "column '%s': clocks in %s skip %s", column.Name, z.rules, column.Text(v)).WithErrno(1292)
		}
	}
	return nil
}

// localDefault returns a column's default as the engine must see it.
func localDefault(c *schema.Column, z zone) string {
	if text, quoted := strings.CutPrefix(c.Default, "'"); quoted && !z.isUTC() && c.Type.Kind == schema.Timestamp {
		return "'" + c.Text(shift(gms.NewEmptyContext(), c, strings.TrimSuffix(text, "'"), z)) + "'"
	}
	return c.Default
}
