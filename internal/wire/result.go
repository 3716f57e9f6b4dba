package wire

import (
	"cmp"
	"encoding/binary"
	"math"
	"reflect"
	"strconv"
	"strings"

	"github.com/dolthub/vitess/go/mysql"

	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/sql"
)

func (s Status) flags(more bool) (flags uint64) {
	if s.InTransaction {
		flags |= mysql.ServerInTransaction
	}
	if s.Autocommit {
		flags |= mysql.ServerStatusAutocommit
	}
	if more {
		flags |= mysql.ServerMoreResultsExists
	}
	return flags
}

func okPacket(dst []byte, affected, insertID, flags uint64, warnings int) []byte {
	return appendFixed(appendFixed(appendLength(appendLength(append(dst, 0), affected), insertID), flags, 2), uint64(warnings), 2)
}

func eofPacket(dst []byte, flags uint64, warnings int) []byte {
	return appendFixed(appendFixed(append(dst, 0xfe), uint64(warnings), 2), flags, 2)
}

// Flags of a column definition.
const (
	flagBlob     = 16
	flagUnsigned = 32
	flagBinary   = 128
	flagEnum     = 256
	flagSet      = 2048
	// anyScale marks a float, whose digits are not fixed.
	anyScale = 31
)

// A wireType is how the protocol describes a kind; length is that of a column which declares none.
type wireType struct {
	code          byte
	length, flags uint64
}

var wireTypes = map[schema.Kind]wireType{
	schema.TinyInt: {mysql.TypeTiny, 4, 0}, schema.SmallInt: {mysql.TypeShort, 6, 0}, schema.MediumInt: {mysql.TypeInt24, 9, 0},
	schema.Int: {mysql.TypeLong, 11, 0}, schema.BigInt: {mysql.TypeLongLong, 20, 0}, schema.Year: {mysql.TypeYear, 4, flagUnsigned},
	schema.Float: {mysql.TypeFloat, 12, 0}, schema.Double: {mysql.TypeDouble, 22, 0}, schema.Decimal: {mysql.TypeNewDecimal, 10, 0},
	schema.Bit: {mysql.TypeBit, 1, flagUnsigned}, schema.Date: {mysql.TypeDate, 10, flagBinary}, schema.Time: {mysql.TypeTime, 10, flagBinary},
	schema.DateTime: {mysql.TypeDateTime, 19, flagBinary}, schema.Timestamp: {mysql.TypeTimestamp, 19, flagBinary},
	schema.Char: {mysql.TypeString, 0, 0}, schema.VarChar: {mysql.TypeVarString, 0, 0},
	schema.Binary: {mysql.TypeString, 0, flagBinary}, schema.VarBinary: {mysql.TypeVarString, 0, flagBinary},
	schema.TinyText: {mysql.TypeBlob, 1<<8 - 1, flagBlob}, schema.Text: {mysql.TypeBlob, 1<<16 - 1, flagBlob},
	schema.MediumText: {mysql.TypeBlob, 1<<24 - 1, flagBlob}, schema.LongText: {mysql.TypeBlob, 1<<32 - 1, flagBlob},
	schema.TinyBlob: {mysql.TypeBlob, 1<<8 - 1, flagBlob | flagBinary}, schema.Blob: {mysql.TypeBlob, 1<<16 - 1, flagBlob | flagBinary},
	schema.MediumBlob: {mysql.TypeBlob, 1<<24 - 1, flagBlob | flagBinary}, schema.LongBlob: {mysql.TypeBlob, 1<<32 - 1, flagBlob | flagBinary},
	schema.Enum: {mysql.TypeString, 255, flagEnum}, schema.Set: {mysql.TypeString, 255, flagSet}, schema.JSON: {mysql.TypeJSON, 1<<32 - 1, flagBlob},
}

func isText(t schema.Type) bool {
	return t.IsText() || t.Kind == schema.Enum || t.Kind == schema.Set || t.Kind == schema.JSON
}

// A resultWriter is a sql.Sink that writes the packets of a result, all but the last.
type resultWriter struct {
	out     Output
	binary  bool
	status  Status
	columns []sql.Column
	codes   []byte
	summary sql.Summary
	packet  []byte
}

func (w *resultWriter) definition(c sql.Column) []byte {
	t, name := wireTypes[c.Type.Kind], encodeText(w.status.Results, c.Name)
	length, collation, scale := cmp.Or(uint64(c.Type.Length), t.length), uint64(binaryCollation), c.Type.Scale
	switch {
	case isText(c.Type):
		collation = cmp.Or(collationIDs[w.status.Results], utf8mb4Collation)
		length *= cmp.Or(map[uint64]uint64{8: 1, 11: 1, 28: 2, 33: 3}[collation], 4)
	case c.Type.Kind == schema.Float || c.Type.Kind == schema.Double:
		scale = anyScale
	case c.Type.Kind == schema.Decimal:
		length += uint64(1 + min(1, scale))
	case scale < 0:
		scale = 6
	}
	if c.Type.Unsigned {
		t.flags |= flagUnsigned
	}
	p := appendCounted(appendCounted(append(w.packet[:0], "\x03def\x00\x00\x00"...), name), name)
	p = append(appendFixed(appendFixed(append(p, 0x0c), collation, 2), min(length, math.MaxUint32), 4), t.code)
	w.packet = append(appendFixed(p, t.flags, 2), byte(scale), 0, 0)
	return w.packet
}

// definitions writes a list of columns, and the packet that ends it.
func (w *resultWriter) definitions(columns []sql.Column, suffix ...byte) error {
	for _, c := range columns {
		if err := w.out(append(w.definition(c), suffix...)); err != nil {
			return err
		}
	}
	return w.out(eofPacket(w.packet[:0], w.status.flags(false), 0))
}

func (w *resultWriter) Columns(columns []sql.Column) error {
	w.columns, w.codes = columns, w.codes[:0]
	for _, c := range columns {
		w.codes = append(w.codes, wireTypes[c.Type.Kind].code)
	}
	if err := w.out(appendLength(w.packet[:0], uint64(len(columns)))); err != nil {
		return err
	}
	return w.definitions(columns)
}

func (w *resultWriter) Row(row []any) (err error) {
	p := w.packet[:0]
	if w.binary {
		p = append(p, make([]byte, 1+(len(row)+9)/8)...)
	}
	for i, v := range row {
		switch {
		case v == nil && w.binary:
			p[1+(i+2)/8] |= 1 << ((i + 2) % 8)
		case v == nil:
			p = append(p, 0xfb)
		case w.binary:
			if p, err = w.appendBinary(p, i, v); err != nil {
				return err
			}
		default:
			p = appendCounted(p, w.text(i, v))
		}
	}
	w.packet = p
	return w.out(p)
}

func (w *resultWriter) Done(summary sql.Summary) error {
	w.summary = summary
	return nil
}

// finish writes the last packet, with the session's status after the statement.
func (w *resultWriter) finish(status Status, more bool) error {
	if len(w.columns) > 0 {
		return w.out(eofPacket(w.packet[:0], status.flags(more), len(w.summary.Warnings)))
	}
	return w.out(okPacket(w.packet[:0], w.summary.AffectedRows, w.summary.LastInsertID, status.flags(more), len(w.summary.Warnings)))
}

func (w *resultWriter) text(i int, v any) string {
	c := &w.columns[i]
	text := c.Text(v)
	if isText(c.Type) {
		return encodeText(w.status.Results, text)
	} else if c.Type.Kind != schema.Bit {
		return text
	}
	bits, _ := strconv.ParseUint(text, 10, 64) // a BIT prints as a number
	return string(binary.BigEndian.AppendUint64(nil, bits)[8-(max(c.Type.Length, 1)+7)/8:])
}

func (w *resultWriter) appendBinary(dst []byte, i int, v any) ([]byte, error) {
	c, code := &w.columns[i], w.codes[i]
	var err error
	switch size := integerSize(code); {
	case size > 0:
		var n int64
		if value := reflect.ValueOf(v); value.CanInt() {
			n = value.Int()
		} else if value.CanUint() {
			n = int64(value.Uint())
		} else {
			n, err = strconv.ParseInt(c.Text(v), 10, 64)
		}
		dst = appendFixed(dst, uint64(n), size)
	case code == mysql.TypeFloat || code == mysql.TypeDouble:
		var f float64
		if value := reflect.ValueOf(v); value.CanFloat() {
			f = value.Float()
		} else {
			f, err = strconv.ParseFloat(c.Text(v), 64)
		}
		if code == mysql.TypeFloat {
			dst = appendFixed(dst, uint64(math.Float32bits(float32(f))), 4)
		} else {
			dst = appendFixed(dst, math.Float64bits(f), 8)
		}
	case code == mysql.TypeDate || code == mysql.TypeDateTime || code == mysql.TypeTimestamp || code == mysql.TypeTime:
		dst, err = appendTemporal(dst, code, c.Text(v))
	default:
		dst = appendCounted(dst, w.text(i, v))
	}
	if err != nil {
		return nil, problem.Invalid("invalid_value", "column %q is a %s, but has the value %.40q; CAST it", c.Name, c.Type.Kind, c.Text(v)).WithErrno(1366)
	}
	return dst, nil
}

// appendTemporal converts a date or time from the form in which MySQL prints it.
func appendTemporal(dst []byte, code byte, text string) (_ []byte, err error) {
	whole, fraction, _ := strings.Cut(text, ".")
	var parts [7]uint64
	fields := strings.FieldsFunc(whole, func(r rune) bool { return r == '-' || r == ':' || r == ' ' })
	for i := 0; i < min(len(fields), 6) && err == nil; i++ {
		parts[i], err = strconv.ParseUint(fields[i], 10, 16)
	}
	micros, _ := strconv.ParseUint((fraction + "000000")[:6], 10, 32)
	switch code {
	case mysql.TypeDate:
		return append(appendFixed(append(dst, 4), parts[0], 2), byte(parts[1]), byte(parts[2])), err
	case mysql.TypeTime:
		dst = appendFixed(append(dst, 12, byte(strings.Count(whole, "-"))), parts[0]/24, 4)
		dst = append(dst, byte(parts[0]%24), byte(parts[1]), byte(parts[2]))
	default:
		dst = append(appendFixed(append(dst, 11), parts[0], 2), byte(parts[1]), byte(parts[2]), byte(parts[3]), byte(parts[4]), byte(parts[5]))
	}
	return appendFixed(dst, micros, 4), err
}
