package schema

import (
	"encoding/binary"
	"math"
	"slices"
	"time"

	"github.com/cockroachdb/apd/v3"
	"github.com/dolthub/go-mysql-server/sql/types"
)

// A field is one encoded value: a uvarint of its payload's length plus one, and the
// payload. In a row NULL is a single zero; everywhere else it is a nil field, which
// an empty string therefore never is. The payload of a string or a document is its
// bytes. That of any other value is its key part, so keys are built by copying.
type field []byte

// payload must not be called on NULL.
func (f field) payload() []byte {
	if f[0] < 0x80 {
		return f[1:]
	}
	_, n := binary.Uvarint(f)
	return f[max(n, 0):]
}

func appendField[T string | []byte](dst []byte, payload T) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(payload))+1), payload...)
}

// A column is a Column with what its codec needs at hand.
type column struct {
	*Column
	pos      int
	class    class
	collator *collator
	// fallback and generated are the compiled Default and Generated, or nil.
	fallback, generated *expression
}

func newColumn(c *Column, pos int) column {
	return column{Column: c, pos: pos, class: c.Type.class(), collator: c.Type.Collation.collator()}
}

// encode coerces v and appends its field as a row holds it.
func (c *column) encode(dst []byte, v any) ([]byte, error) {
	v, err := c.Coerce(v)
	if err != nil {
		return nil, err
	}
	return c.appendCoerced(dst, v)
}

func (c *column) appendCoerced(dst []byte, v any) ([]byte, error) {
	switch v := v.(type) {
	case nil:
		return append(dst, 0), nil
	case string:
		return appendField(dst, v), nil
	case []byte:
		return appendField(dst, v), nil
	}
	if c.class == classJSON {
		text, ok := scalarText(v)
		if !ok {
			return nil, c.refuse(v, errIncorrect)
		}
		return appendField(dst, text), nil
	}
	start := len(dst)
	dst = appendScalar(append(dst, 0), v)
	dst[start] = byte(len(dst) - start) // the longest, a decimal, has 29 bytes
	return dst, nil
}

func appendScalar(dst []byte, v any) []byte {
	switch v := v.(type) {
	case float32:
		return appendScalar(dst, float64(v))
	case float64:
		b := math.Float64bits(v)
		return binary.BigEndian.AppendUint64(append(dst, keyPresent), b^(uint64(int64(b)>>63)|1<<63))
	case *apd.Decimal:
		magnitude := v.Coeff.Bytes()
		if v.Negative {
			invert(magnitude)
			return append(append(dst, byte(keyZero-len(magnitude))), magnitude...)
		}
		return append(append(dst, byte(keyZero+len(magnitude))), magnitude...)
	case time.Time:
		return appendInteger(dst, signed(v.UnixMicro()))
	case types.Timespan:
		return appendInteger(dst, signed(int64(v)))
	}
	n, _ := asInteger(v)
	return appendInteger(dst, n)
}

func invert(b []byte) {
	for i := range b {
		b[i] = ^b[i]
	}
}

// decode returns the value of f in memory of its own.
func (c *column) decode(f field) (any, error) {
	if f == nil {
		return nil, nil
	}
	b := f.payload()
	switch c.class {
	case classText:
		return string(b), nil
	case classBytes:
		return append([]byte{}, b...), nil
	case classJSON:
		if doc, err := parseDocument(b); err == nil {
			return doc, nil
		}
	case classFloat:
		if len(b) != 9 {
			break
		}
		u := binary.BigEndian.Uint64(b[1:])
		v := math.Float64frombits(u ^ (uint64(int64(^u)>>63) | 1<<63))
		if c.Type.Kind == Float {
			return float32(v), nil
		}
		return v, nil
	case classDecimal:
		if len(b) == 0 {
			break
		}
		d, magnitude := &apd.Decimal{Negative: b[0] < keyZero, Exponent: -int32(c.Type.Scale)}, b[1:]
		if d.Negative {
			magnitude = slices.Clone(magnitude)
			invert(magnitude)
		}
		d.Coeff.SetBytes(magnitude)
		return d, nil
	default:
		if n, ok := readInteger(b); ok {
			return c.fromInteger(n), nil
		}
	}
	return nil, corrupt("column '%s' does not hold a %s", c.Name, c.Type)
}

func (c *column) fromInteger(n integer) any {
	switch c.class {
	case classInteger:
		return c.Type.box(n)
	case classDate:
		return time.UnixMicro(n.int64()).UTC()
	case classTime:
		return types.Timespan(n.int64())
	case classYear:
		return int16(n.magnitude)
	case classEnum:
		return uint16(n.magnitude)
	default:
		return n.magnitude
	}
}

// appendKey appends the key part of f, of its first prefix characters if that is positive.
func (c *column) appendKey(dst []byte, f field, prefix int) []byte {
	switch {
	case f == nil:
		return append(dst, keyNull)
	case c.class == classText:
		return c.collator.appendKey(dst, f.payload(), prefix)
	case c.class == classBytes:
		return appendBytesKey(dst, f.payload(), prefix)
	default:
		return append(dst, f.payload()...)
	}
}

// fieldOf coerces v, which may be NULL in any column, and encodes it.
func (c *column) fieldOf(v any) (field, error) {
	if v == nil {
		return nil, nil
	}
	return c.encode(make([]byte, 0, 24), v)
}
