package schema

import (
	"context"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/cockroachdb/apd/v3"
	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"
)

// FromText reads what Text prints, and whatever else Coerce takes as a string.
func (c *Column) FromText(s string) (any, error) {
	if c.Type.Kind == Bit {
		n, err := strconv.ParseUint(strings.TrimSpace(s), 10, 64)
		if err != nil {
			return nil, c.refuse(s, errIncorrect)
		}
		return c.Coerce(n)
	}
	return c.Coerce(s)
}

// Text returns a value of the column as MySQL prints it, except that a BIT is a
// decimal number. NULL is "NULL", and a binary string is its bytes.
func (c *Column) Text(v any) string {
	t := c.Type
	switch v := v.(type) {
	case time.Time:
		if t.Kind == Date {
			return dateText(v, 0)[:len(time.DateOnly)]
		}
		return dateText(v, min(t.Scale, 6))
	case types.Timespan:
		return timeText(v, t.Scale)
	case int16:
		if t.Kind == Year {
			return fmt.Sprintf("%04d", v)
		}
	case uint16:
		if t.Kind == Enum && v >= 1 && int(v) <= len(t.Values) {
			return t.Values[v-1]
		}
	case uint64:
		if t.Kind == Set {
			var members []string
			for i, member := range t.Values {
				if v&(1<<i) != 0 {
					members = append(members, member)
				}
			}
			return strings.Join(members, ",")
		}
	}
	return plainText(v)
}

// plainText prints any value without knowing its column.
func plainText(v any) string {
	if v == nil {
		return "NULL"
	}
	if s, ok := scalarText(v); ok {
		return s
	}
	return fmt.Sprint(v)
}

// scalarText prints the values that MySQL converts to strings.
func scalarText(v any) (string, bool) {
	switch v := v.(type) {
	case string:
		return v, true
	case []byte:
		return string(v), true
	case float32:
		return floatText(float64(v), 32), true
	case float64:
		return floatText(v, 64), true
	case *apd.Decimal:
		return v.Text('f'), true
	case time.Time:
		return dateText(v, -1), true
	case types.Timespan:
		return timeText(v, -1), true
	case sql.JSONWrapper:
		s, err := types.JsonToMySqlString(context.Background(), v)
		return s, err == nil
	}
	n, ok := asInteger(v)
	if !ok {
		return "", false
	}
	if n.negative {
		return strconv.FormatInt(n.int64(), 10), true
	}
	return strconv.FormatUint(n.magnitude, 10), true
}

func floatText(f float64, bits int) string {
	if size := math.Abs(f); size != 0 && (size >= 1e15 || size < 1e-15) {
		return strings.Replace(strconv.FormatFloat(f, 'e', -1, bits), "e+", "e", 1)
	}
	return strconv.FormatFloat(f, 'f', -1, bits)
}
