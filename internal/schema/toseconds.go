package schema

import (
	"time"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"
)

// ToSeconds is TO_SECONDS, the one partitioning function of MySQL's that the engine lacks.
var ToSeconds = sql.Function1{Name: "to_seconds", Fn: func(_ *sql.Context, at sql.Expression) sql.Expression { return toSeconds{at} }}

// unixEpoch is TO_SECONDS('1970-01-01'): MySQL counts from the year 0.
const unixEpoch = 62167219200

type toSeconds struct{ at sql.Expression }

func (t toSeconds) Resolved() bool             { return t.at.Resolved() }
func (t toSeconds) String() string             { return "to_seconds(" + t.at.String() + ")" }
func (t toSeconds) Children() []sql.Expression { return []sql.Expression{t.at} }
func (toSeconds) Type(*sql.Context) sql.Type   { return types.Int64 }
func (toSeconds) IsNullable(*sql.Context) bool { return true }

func (toSeconds) WithChildren(_ *sql.Context, children ...sql.Expression) (sql.Expression, error) {
	return toSeconds{children[0]}, nil
}

// Eval gives NULL for what is no date, the zero date included.
func (t toSeconds) Eval(ctx *sql.Context, row sql.Row) (any, error) {
	v, err := t.at.Eval(ctx, row)
	if v == nil || err != nil {
		return nil, err
	}
	converted, _, invalid := types.DatetimeMaxPrecision.Convert(ctx, v)
	if at, ok := converted.(time.Time); ok && invalid == nil && !at.Equal(types.ZeroTime) {
		return at.Unix() + unixEpoch, nil
	}
	ctx.Warn(1292, "Incorrect datetime value: '%v'", v)
	return nil, nil
}
