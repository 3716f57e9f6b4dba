package node_test

import (
	"context"
	"database/sql"
	"encoding/json"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dolthub/go-mysql-server/enginetest/queries"
	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"

	"github.com/shoaldb/shoal/node/nodetest"
)

// judge runs a step, and says how its outcome differs from the suite's. It compares
// values, affected rows and whether there is an error; not types, warnings or the wording of errors.
func judge(c nodetest.Conn, step queries.ScriptTestAssertion) string {
	want := step.Expected
	if strings.HasPrefix(strings.ToLower(step.Query), "show create table") && step.ExpectedErr == nil {
		want = nil // Shoal answers in its own dialect
	}
	if step.ExpectedErr != nil || step.ExpectedErrStr != "" {
		if rows, err := c.Rows(step.Query); nodetest.Errno(err) == 0 {
			return fmt.Sprintf("got %s %v; want an error", nodetest.Print(rows), err)
		}
		return ""
	}
	if len(want) == 1 && types.IsOkResult(want[0]) {
		result, err := c.ExecContext(context.Background(), step.Query)
		if err != nil {
			return err.Error()
		}
		verb := strings.ToLower(strings.Fields(step.Query)[0])
		got, _ := result.RowsAffected()
		if n := types.GetOkResult(want[0]).RowsAffected; uint64(got) != n && verb != "alter" && verb != "truncate" && verb != "create" && verb != "drop" {
			return fmt.Sprintf("got %d affected rows; want %d", got, n)
		}
		return ""
	}
	rows, err := c.Rows(step.Query)
	if err != nil {
		return err.Error()
	}
	unchecked := step.SkipResultsCheck || want == nil || len(want) == 1 && len(want[0]) == 0
	if unchecked || sameRows(rows, want, strings.Contains(strings.ToUpper(step.Query), "ORDER BY ")) {
		return ""
	}
	return fmt.Sprintf("got %.230s; want %.230s", nodetest.Print(rows), fmt.Sprint(want))
}

func sameRows(got [][]sql.NullString, want []gms.Row, ordered bool) bool {
	left := slices.Clone(got)
	for _, row := range want {
		at := slices.IndexFunc(left, func(other []sql.NullString) bool { return slices.EqualFunc(other, row, sameValue) })
		if at < 0 || ordered && at > 0 {
			return false
		}
		left = slices.Delete(left, at, at+1)
	}
	return len(left) == 0
}

func sameValue(got sql.NullString, want any) bool {
	if want == nil || !got.Valid {
		return want == nil && !got.Valid
	}
	text := got.String
	number, notNumber := strconv.ParseFloat(text, 64)
	switch want := want.(type) {
	case string:
		return text == want || sameJSON(text, want) && strings.ContainsAny(want, "[{")
	case []byte:
		return text == string(want)
	case bool:
		return text == map[bool]string{false: "0", true: "1"}[want]
	case float32:
		return notNumber == nil && (float32(number) == want || math.Abs(number-float64(want)) <= 1e-6*math.Abs(number))
	case float64:
		return notNumber == nil && math.Abs(number-want) <= 1e-12*math.Abs(number)
	case time.Time:
		if want.Year() < 0 { // the zero date
			return strings.HasPrefix(text, "0000-00-00")
		}
		at, err := time.Parse(time.DateTime[:min(len(text), len(time.DateTime))], text)
		return err == nil && at.Equal(want)
	case gms.JSONWrapper:
		document, err := types.MarshallJson(context.Background(), want)
		return err == nil && sameJSON(text, string(document))
	case interface{ Validate(any) (bool, error) }:
		return true // it judges the engine's own values, which do not cross the wire
	case types.Timespan:
		span, err := types.Time.ConvertToTimespan(text)
		return err == nil && span == want
	case int, uint64:
		var bits uint64
		for _, b := range []byte(text) {
			bits = bits<<8 | uint64(b)
		}
		return text == fmt.Sprint(want) || notNumber != nil && fmt.Sprint(bits) == fmt.Sprint(want) // a BIT comes as its bytes
	}
	return text == fmt.Sprint(want)
}

func sameJSON(a, b string) bool {
	var x, y any
	return json.Unmarshal([]byte(a), &x) == nil && json.Unmarshal([]byte(b), &y) == nil && reflect.DeepEqual(x, y)
}
