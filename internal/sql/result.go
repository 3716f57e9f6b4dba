package sql

import (
	"context"
	"encoding/json"
	"math"
	"reflect"
	"slices"
	"strings"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/vitess/go/sqltypes"
	wire "github.com/dolthub/vitess/go/vt/proto/query"

	"github.com/shoaldb/shoal/internal/route"
	"github.com/shoaldb/shoal/internal/schema"
)

const maxWarnings = 64

// A Sink receives results. For each statement that succeeds it gets Columns and the
// rows, if the statement has a result set, and then Done. A statement that fails may
// have sent rows, but sends no Done. An error from a Sink ends the script.
type Sink interface {
	Columns([]Column) error
	// Row must not keep its argument. Render values with their Column.
	Row([]any) error
	Done(Summary) error
}

// A Summary is what is known of a statement once it has ended.
type Summary struct {
	AffectedRows uint64
	LastInsertID uint64
	Warnings     []Warning
	Plan         route.PlanType
	Tablets      int
	Retries      int
}

// A Warning is something that a statement did not do quite as written.
type Warning struct {
	Errno   int
	Message string
}

// A Result is a whole result in memory. Columns is empty if there is no result set.
type Result struct {
	Columns []Column
	Rows    [][]any
	Summary
}

func (r *Result) replay(sink Sink) error {
	if len(r.Columns) == 0 {
		return nil
	}
	if err := sink.Columns(r.Columns); err != nil {
		return err
	}
	for _, row := range r.Rows {
		if err := sink.Row(row); err != nil {
			return err
		}
	}
	return nil
}

// discard drops a result set.
type discard struct{ Sink }

func (discard) Columns([]Column) error { return nil }
func (discard) Row([]any) error        { return nil }

type collector struct {
	results []Result
	next    Result
}

func (c *collector) Columns(columns []Column) error {
	c.next.Columns = columns
	return nil
}

func (c *collector) Row(row []any) error {
	c.next.Rows = append(c.next.Rows, slices.Clone(row))
	return nil
}

func (c *collector) Done(summary Summary) error {
	c.next.Summary = summary
	c.results, c.next = append(c.results, c.next), Result{}
	return nil
}

// A Column is a column of a result or of a View.
type Column struct {
	Name string
	// Type has a Scale of -1 for a computed time, which shows a fraction only if it has one.
	Type schema.Type
}

// TextColumn returns a column of strings, which compare without regard to case.
func TextColumn(name string) Column {
	return Column{name, schema.Type{Kind: schema.LongText, Collation: schema.DefaultCollation}}
}

// IntColumn returns a column of integers.
func IntColumn(name string) Column { return Column{name, schema.Type{Kind: schema.BigInt}} }

// AppendJSON appends a value of the column in its JSON form.
func (c Column) AppendJSON(dst []byte, v any) []byte {
	column, v := c.settle(v)
	return column.AppendJSON(dst, v)
}

// Text returns a value of the column as MySQL prints it; NULL is "NULL".
func (c Column) Text(v any) string {
	column, v := c.settle(v)
	return column.Text(v)
}

// settle returns a column that can print v. The engine's expressions do not always
// yield the type that they declare, and no value may make for malformed JSON.
func (c Column) settle(v any) (schema.Column, any) {
	column := schema.Column{Type: c.Type}
	if wrapper, ok := v.(gms.AnyWrapper); ok {
		if inner, err := wrapper.UnwrapAny(context.Background()); err == nil {
			v = inner
		}
	}
	asText := schema.Column{Type: schema.Type{Kind: schema.LongText}}
	switch value := reflect.ValueOf(v); c.Type.Kind {
	case schema.JSON:
		if _, ok := v.(gms.JSONWrapper); !ok && !json.Valid([]byte(column.Text(v))) {
			return asText, v
		}
	case schema.TinyInt, schema.SmallInt, schema.MediumInt, schema.Int, schema.BigInt, schema.Bit, schema.Float, schema.Double, schema.Year:
		switch {
		case v == nil || value.CanInt() || value.CanUint() || value.Kind() == reflect.Bool:
		case value.CanFloat():
			if f := value.Float(); math.IsNaN(f) || math.IsInf(f, 0) {
				return asText, nil
			}
		default:
			if text := column.Text(v); strings.Trim(text, "0123456789+-.eE") != "" || !json.Valid([]byte(text)) {
				return asText, v
			}
		}
	default:
	}
	return column, v
}

// resultColumn prefers a table's own type, which says more than the engine's.
func (st *statement) resultColumn(c *gms.Column) Column {
	for _, shape := range st.tables {
		if pos, ok := shape.def.Column(c.Name); ok && c.Source != "" && shape.columns[pos].Type.Equals(c.Type) &&
			(len(st.tables) == 1 || strings.EqualFold(c.Source, shape.def.Name)) {
			return Column{c.Name, shape.def.Columns[pos].Type}
		}
	}
	t := typeOf(c.Type)
	if t.IsInteger() {
		t.Kind = schema.BigInt // an expression may yield more than the engine declares
	}
	if t.Kind == schema.Time || t.Scale == 6 && (t.Kind == schema.DateTime || t.Kind == schema.Timestamp) {
		t.Scale = -1
	}
	return Column{c.Name, t}
}

var kinds = map[wire.Type]schema.Kind{
	sqltypes.Int8: schema.TinyInt, sqltypes.Uint8: schema.TinyInt, sqltypes.Int16: schema.SmallInt, sqltypes.Uint16: schema.SmallInt,
	sqltypes.Int24: schema.MediumInt, sqltypes.Uint24: schema.MediumInt, sqltypes.Int32: schema.Int, sqltypes.Uint32: schema.Int,
	sqltypes.Int64: schema.BigInt, sqltypes.Uint64: schema.BigInt, sqltypes.Float32: schema.Float, sqltypes.Float64: schema.Double,
	sqltypes.Decimal: schema.Decimal, sqltypes.Bit: schema.Bit, sqltypes.Year: schema.Year, sqltypes.Date: schema.Date,
	sqltypes.Time: schema.Time, sqltypes.Datetime: schema.DateTime, sqltypes.Timestamp: schema.Timestamp,
	sqltypes.Char: schema.Char, sqltypes.VarChar: schema.VarChar, sqltypes.Binary: schema.Binary, sqltypes.VarBinary: schema.VarBinary,
	sqltypes.Blob: schema.LongBlob, sqltypes.Enum: schema.Enum, sqltypes.Set: schema.Set, sqltypes.TypeJSON: schema.JSON,
}

// typeOf returns the type that is closest to one of the engine's and holds all its values.
func typeOf(typ gms.Type) schema.Type {
	t := schema.Type{Kind: schema.LongText}
	if typ == nil {
		return t
	}
	if kind, ok := kinds[typ.Type()]; ok {
		t.Kind = kind
	}
	t.Unsigned = t.IsInteger() && sqltypes.IsUnsigned(typ.Type())
	if collated, ok := typ.(gms.TypeWithCollation); ok {
		t.Collation, _ = schema.ResolveCollation("", collated.Collation().Name()) // an unknown one becomes the default
	}
	switch typ := typ.(type) {
	case gms.DecimalType:
		t.Length, t.Scale = int(typ.Precision()), int(typ.Scale())
	case gms.DatetimeType:
		t.Scale = typ.Precision()
	case gms.StringType:
		t.Length = int(typ.MaxCharacterLength())
	case interface{ Values() []string }:
		t.Values = typ.Values()
	case interface{ NumberOfBits() uint8 }:
		t.Length = int(typ.NumberOfBits())
	}
	if t.Kind == schema.Time {
		t.Scale = 6
	}
	return t
}
