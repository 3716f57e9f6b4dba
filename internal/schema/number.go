package schema

import (
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/cockroachdb/apd/v3"
	"github.com/dolthub/go-mysql-server/sql/types"
)

// An integer is any signed or unsigned 64-bit value. Zero is never negative.
type integer struct {
	negative  bool
	magnitude uint64
}

func signed(n int64) integer {
	if n < 0 {
		return integer{true, -uint64(n)}
	}
	return integer{false, uint64(n)}
}

// int64 reinterprets an unsigned value that is too great.
func (n integer) int64() int64 {
	if n.negative {
		return -int64(n.magnitude)
	}
	return int64(n.magnitude)
}

// asInteger reads Go's integer types and bool.
func asInteger(v any) (integer, bool) {
	switch v := v.(type) {
	case int32:
		return signed(int64(v)), true
	case int64:
		return signed(v), true
	case int:
		return signed(int64(v)), true
	case int8:
		return signed(int64(v)), true
	case int16:
		return signed(int64(v)), true
	case uint8:
		return integer{magnitude: uint64(v)}, true
	case uint16:
		return integer{magnitude: uint64(v)}, true
	case uint32:
		return integer{magnitude: uint64(v)}, true
	case uint64:
		return integer{magnitude: v}, true
	case uint:
		return integer{magnitude: uint64(v)}, true
	case bool:
		if v {
			return integer{magnitude: 1}, true
		}
		return integer{}, true
	}
	return integer{}, false
}

// toInteger rounds any number, or the text of one, half away from zero.
func toInteger(v any) (integer, error) {
	if n, ok := asInteger(v); ok {
		return n, nil
	}
	if s, ok := v.(string); ok {
		if n, err := strconv.ParseInt(s, 10, 64); err == nil {
			return signed(n), nil
		}
	}
	d, err := toDecimal(v, 0)
	if err != nil {
		return integer{}, err
	}
	if !d.Coeff.IsUint64() {
		return integer{}, errRange
	}
	return integer{d.Negative, d.Coeff.Uint64()}, nil
}

// numberText returns v in decimal notation. Dates and times are their digits, as in MySQL.
func numberText(v any) (string, error) {
	s, ok := scalarText(v)
	switch v.(type) {
	case time.Time:
		s = strings.NewReplacer("-", "", ":", "", " ", "").Replace(s)
	case types.Timespan:
		s = strings.ReplaceAll(s, ":", "")
	}
	s = strings.TrimSpace(s)
	// The parsers would also take "NaN", "Inf", hexadecimal and underscores.
	if !ok || strings.Trim(s, "0123456789+-.eE") != "" || !strings.ContainsAny(s, "0123456789") {
		return "", errIncorrect
	}
	return s, nil
}

var decimalContext = apd.Context{
	Precision: 100, MaxExponent: apd.MaxExponent, MinExponent: apd.MinExponent, Rounding: apd.RoundHalfUp, Traps: apd.DefaultTraps,
}

// toDecimal returns v with exactly scale fractional digits.
func toDecimal(v any, scale int) (*apd.Decimal, error) {
	d, ok := v.(*apd.Decimal)
	if !ok {
		s, err := numberText(v)
		if err != nil {
			return nil, err
		}
		if d, _, err = apd.NewFromString(s); err != nil {
			return nil, errIncorrect
		}
	}
	if d.Form != apd.Finite || d.Coeff.Sign() < 0 {
		return nil, errIncorrect
	}
	rounded := new(apd.Decimal)
	if _, err := decimalContext.Quantize(rounded, d, -int32(scale)); err != nil {
		return nil, errRange
	}
	rounded.Negative = rounded.Negative && !rounded.IsZero()
	return rounded, nil
}

func (t Type) coerceInteger(v any) (any, error) {
	n, err := toInteger(v)
	if err != nil {
		return nil, err
	}
	if !t.holds(n) {
		return nil, errRange
	}
	return t.box(n), nil
}

// holds reports whether n is in the range of an integer type.
func (t Type) holds(n integer) bool {
	switch {
	case t.Unsigned:
		return !n.negative && n.magnitude>>t.bits() == 0
	case n.negative:
		return n.magnitude <= 1<<(t.bits()-1)
	default:
		return n.magnitude < 1<<(t.bits()-1)
	}
}

// box returns n as the Go type that the engine uses for an integer type.
func (t Type) box(n integer) any {
	switch bits := t.bits(); {
	case bits == 64 && t.Unsigned:
		return n.magnitude
	case bits == 64:
		return n.int64()
	case bits > 16 && t.Unsigned:
		return uint32(n.magnitude)
	case bits > 16:
		return int32(n.int64())
	case bits == 16 && t.Unsigned:
		return uint16(n.magnitude)
	case bits == 16:
		return int16(n.int64())
	case t.Unsigned:
		return uint8(n.magnitude)
	default:
		return int8(n.int64())
	}
}

func (t Type) coerceDecimal(v any) (any, error) {
	d, err := toDecimal(v, t.Scale)
	if err != nil {
		return nil, err
	}
	if d.NumDigits() > int64(t.Length) || t.Unsigned && d.Negative {
		return nil, errRange
	}
	return d, nil
}

func (t Type) coerceFloat(v any) (any, error) {
	var f float64
	switch v := v.(type) {
	case float64:
		f = v
	case float32:
		f = float64(v)
	default:
		s, err := numberText(v)
		if err != nil {
			return nil, err
		}
		if f, err = strconv.ParseFloat(s, 64); err != nil && !math.IsInf(f, 0) {
			return nil, errIncorrect
		}
	}
	if t.Kind == Float {
		f = float64(float32(f))
	}
	if math.IsNaN(f) || math.IsInf(f, 0) || t.Unsigned && f < 0 {
		return nil, errRange
	}
	if f == 0 {
		f = 0 // negative zero equals zero, so it must encode alike
	}
	if t.Kind == Float {
		return float32(f), nil
	}
	return f, nil
}

func (t Type) coerceBit(v any) (any, error) {
	var n integer
	if s, ok := asString(v); ok {
		if s = strings.TrimLeft(s, "\x00"); len(s) > 8 {
			return nil, errTooLong
		}
		for i := range len(s) {
			n.magnitude = n.magnitude<<8 | uint64(s[i])
		}
	} else {
		var err error
		if n, err = toInteger(v); err != nil {
			return nil, err
		}
	}
	if n.negative || n.magnitude>>t.Length != 0 {
		return nil, errTooLong
	}
	return n.magnitude, nil
}
