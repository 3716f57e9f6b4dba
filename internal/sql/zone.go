package sql

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"

	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
)

// A TIMESTAMP is stored in UTC, and the engine sees it in the session's time zone. It is
// shifted where rows and bounds cross between the two. A zone is a fixed offset, so the
// shift keeps order and can be undone, which daylight saving would not allow.

var zoneOffset = regexp.MustCompile(`^([+-])(\d\d?):([0-5]\d)$`)

// parseZone returns a time_zone's offset and its usual spelling.
func parseZone(value any) (time.Duration, string, error) {
	text := strings.ToUpper(fmt.Sprint(value))
	if text == "SYSTEM" || text == "UTC" || text == "ETC/UTC" || text == "GMT" {
		text = "+00:00"
	}
	if parts := zoneOffset.FindStringSubmatch(text); parts != nil {
		hours, _ := strconv.Atoi(parts[2]) // they are digits
		offset, _ := time.ParseDuration(parts[1] + parts[2] + "h" + parts[3] + "m")
		if offset > -14*time.Hour && offset <= 14*time.Hour {
			return offset, fmt.Sprintf("%s%02d:%s", parts[1], hours, parts[3]), nil
		}
	}
	return 0, "", problem.Invalid("unknown_time_zone", "time_zone takes 'UTC' or an offset from '-13:59' to '+14:00', not %q; use CONVERT_TZ for a named zone",
		fmt.Sprint(value)).WithErrno(1298)
}

// shift moves a value of a TIMESTAMP column. NULL, the zero date and what is no time stay as they are.
func shift(ctx *gms.Context, column *schema.Column, v any, by time.Duration) any {
	if by == 0 || column.Type.Kind != schema.Timestamp {
		return v
	}
	converted, _, err := types.DatetimeMaxPrecision.Convert(ctx, v)
	if t, ok := converted.(time.Time); ok && err == nil && !t.Equal(types.ZeroTime) {
		return t.Add(by)
	}
	return v
}

// shiftRow moves, in place, the values of the columns at positions.
func shiftRow(ctx *gms.Context, def *schema.Table, row []any, positions []int, by time.Duration) []any {
	for i := 0; by != 0 && i < len(row); i++ {
		row[i] = shift(ctx, &def.Columns[positions[i]], row[i], by)
	}
	return row
}

// localDefault returns a column's default as the engine must see it.
func localDefault(c *schema.Column, zone time.Duration) string {
	if text, quoted := strings.CutPrefix(c.Default, "'"); quoted && zone != 0 && c.Type.Kind == schema.Timestamp {
		return "'" + c.Text(shift(gms.NewEmptyContext(), c, strings.TrimSuffix(text, "'"), zone)) + "'"
	}
	return c.Default
}

// wallClock shows a TIMESTAMP as a DATETIME to UNIX_TIMESTAMP, which would take the former to be in UTC.
type wallClock struct{ gms.Expression }

func (w wallClock) Type(ctx *gms.Context) gms.Type {
	if w.Expression.Type(ctx).Equals(types.Timestamp) {
		return types.Datetime
	}
	return w.Expression.Type(ctx)
}

func (w wallClock) Children() []gms.Expression { return []gms.Expression{w.Expression} }

func (wallClock) WithChildren(_ *gms.Context, children ...gms.Expression) (gms.Expression, error) {
	return wallClock{children[0]}, nil
}
