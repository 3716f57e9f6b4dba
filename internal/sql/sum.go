package sql

import (
	"math"
	"reflect"

	"github.com/cockroachdb/apd/v3"
	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/transform"
	"github.com/dolthub/go-mysql-server/sql/types"
)

// averageDigits is how many more fractional digits an average has than what it is taken of.
const averageDigits = 4

// An exact is SUM or AVG. Of integers and decimals it is a DECIMAL, where the engine would use a DOUBLE.
type exact struct {
	gms.Aggregation
	average bool
}

func (s exact) of() gms.Expression { return s.Children()[0] }

// scale reports false if the engine's own arithmetic applies.
func (s exact) scale(ctx *gms.Context) (scale uint8, ok bool) {
	of := s.of().Type(ctx)
	decimal, ok := of.(gms.DecimalType)
	if ok {
		scale = decimal.Scale()
	}
	if s.average {
		scale = min(scale+averageDigits, types.DecimalTypeMaxScale)
	}
	return scale, ok || types.IsInteger(of)
}

func (s exact) Type(ctx *gms.Context) gms.Type {
	if scale, ok := s.scale(ctx); ok {
		return types.MustCreateDecimalType(types.DecimalTypeMaxPrecision, scale)
	}
	return types.Float64
}

func (exact) IsNullable(*gms.Context) bool { return true }

func (s exact) WithChildren(ctx *gms.Context, children ...gms.Expression) (gms.Expression, error) {
	e, err := s.Aggregation.WithChildren(ctx, children...)
	if err != nil {
		return nil, err
	}
	return exact{e.(gms.Aggregation), s.average}, nil
}

func (s exact) WithId(id gms.ColumnId) gms.IdExpression {
	return exact{s.Aggregation.WithId(id).(gms.Aggregation), s.average}
}

func (s exact) WithWindow(ctx *gms.Context, window *gms.WindowDefinition) gms.WindowAdaptableExpression {
	return exact{s.Aggregation.WithWindow(ctx, window).(gms.Aggregation), s.average}
}

func (s exact) NewBuffer(ctx *gms.Context) (gms.AggregationBuffer, error) {
	if _, ok := s.scale(ctx); !ok {
		return s.Aggregation.NewBuffer(ctx)
	}
	child, err := transform.Clone(ctx, s.of())
	return &exactBuffer{child: child, average: s.average}, err
}

func (s exact) NewWindowFunction(ctx *gms.Context) (gms.WindowFunction, error) {
	own, err := s.Aggregation.NewWindowFunction(ctx)
	if _, ok := s.scale(ctx); !ok || err != nil {
		return &inexactWindow{WindowFunction: own, of: s.of()}, err
	}
	return &exactWindow{WindowFunction: own, exact: s}, nil
}

// A total adds in an int64, and carries what would overflow that, or has a fraction, into a decimal.
type total struct {
	count, small int64
	// carried is never changed in place, so that a total can be copied.
	carried *apd.Decimal
}

func (t *total) add(ctx *gms.Context, e gms.Expression, row gms.Row) error {
	v, err := e.Eval(ctx, row)
	if v == nil || err != nil {
		return err
	}
	t.count++
	const safe = math.MaxInt64 / 2
	if n := reflect.ValueOf(v); n.CanInt() && max(n.Int(), t.small) < safe && min(n.Int(), t.small) > -safe {
		t.small += n.Int()
		return nil
	}
	d, ok := v.(*apd.Decimal)
	if truth, isBool := v.(bool); isBool {
		if truth {
			t.small++
		}
		return nil
	} else if !ok {
		if d, _, err = apd.NewFromString(textOf(v)); err != nil {
			return err
		}
	}
	t.carried, err = plus(t.carried, d)
	return err
}

func plus(a, b *apd.Decimal) (*apd.Decimal, error) {
	if a == nil {
		return b, nil
	}
	sum := new(apd.Decimal)
	_, err := gms.DecimalCtx.Add(sum, a, b)
	return sum, err
}

// since returns the sum or the average of what was added after an earlier total.
func (t total) since(earlier total, average bool) (any, error) {
	if t.count == earlier.count {
		return nil, nil
	}
	sum, err := plus(apd.New(-earlier.small, 0), apd.New(t.small, 0))
	if err == nil {
		sum, err = plus(t.carried, sum)
	}
	if err == nil && earlier.carried != nil {
		sum, err = plus(sum, new(apd.Decimal).Neg(earlier.carried))
	}
	if err != nil || !average {
		return sum, err
	}
	return types.DecimalDiv(sum, apd.New(t.count-earlier.count, 0), min(max(0, -sum.Exponent)+averageDigits, types.DecimalTypeMaxScale), false), nil
}

type exactBuffer struct {
	total
	child   gms.Expression
	average bool
}

func (b *exactBuffer) Update(ctx *gms.Context, row gms.Row) error { return b.add(ctx, b.child, row) }
func (b *exactBuffer) Eval(*gms.Context) (any, error)             { return b.since(total{}, b.average) }
func (b *exactBuffer) Dispose(ctx *gms.Context)                   { expression.Dispose(ctx, b.child) }

// An exactWindow takes its frames from the engine's function.
type exactWindow struct {
	gms.WindowFunction
	exact exact
	start int
	// totals holds the total before each row of the partition, and after the last.
	totals []total
}

func (w *exactWindow) StartPartition(ctx *gms.Context, partition gms.WindowInterval, rows gms.WindowBuffer) error {
	var t total
	w.start, w.totals = partition.Start, append(w.totals[:0], t)
	of := w.exact.of()
	for _, row := range rows[partition.Start:partition.End] {
		if err := t.add(ctx, of, row); err != nil {
			return err
		}
		w.totals = append(w.totals, t)
	}
	return nil
}

func (w *exactWindow) Compute(_ *gms.Context, frame gms.WindowInterval, _ gms.WindowBuffer) (any, error) {
	if frame.End <= frame.Start {
		return nil, nil
	}
	return w.totals[frame.End-w.start].since(w.totals[frame.Start-w.start], w.exact.average)
}

// An inexactWindow is the engine's function, but NULL for a frame that has only NULLs.
type inexactWindow struct {
	gms.WindowFunction
	of gms.Expression
}

func (w *inexactWindow) Compute(ctx *gms.Context, frame gms.WindowInterval, rows gms.WindowBuffer) (any, error) {
	for i := frame.End - 1; i >= frame.Start; i-- {
		if v, err := w.of.Eval(ctx, rows[i]); err != nil {
			return nil, err
		} else if v != nil {
			return w.WindowFunction.Compute(ctx, frame, rows)
		}
	}
	return nil, nil
}
