package schema

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/shoaldb/shoal/internal/problem"
)

// A Converter turns the rows of one definition of a table into those of another,
// matching columns by id. It is deterministic, so a backfill and live writes agree,
// and safe for concurrent use.
type Converter struct {
	from, to *Codec
	// same is set if rows pass unchanged.
	same bool
	// origins has, for each column of to, the column of from that it is, or nil.
	origins []*column
	retyped []bool
	checks  []check
	// computes is set if to has expressions that need a decoded row.
	computes bool
	numbered bool
}

// NewConverter returns the converter from one codec's rows to another's.
func NewConverter(from, to *Codec) (*Converter, error) {
	v := &Converter{from: from, to: to, origins: make([]*column, len(to.columns)), retyped: make([]bool, len(to.columns))}
	v.same = len(from.columns) == len(to.columns)
	for i := range to.columns {
		col := &to.columns[i]
		pos := from.table.Position(col.ID)
		if pos < 0 {
			v.same = false
			continue
		}
		old := &from.columns[pos]
		if old.Hidden != col.Hidden {
			return nil, problem.Unsupported("column '%s' cannot take the place of a hidden key", col.Name)
		}
		v.origins[i], v.retyped[i] = old, !old.Type.Equal(col.Type)
		if v.retyped[i] || old.Nullable && !col.Nullable || old.Generated != col.Generated || old.Virtual() != col.Virtual() ||
			!bytes.Equal(old.Missing, col.Missing) {
			v.same = false
		}
	}
	for _, k := range to.checks {
		known := slices.ContainsFunc(from.checks, func(old check) bool { return old.Expr == k.Expr })
		if !known || slices.ContainsFunc(k.violated.reads, v.changes) {
			v.checks = append(v.checks, k)
		}
	}
	v.same = v.same && len(v.checks) == 0
	v.numbered = AddsCounting(from.table, to.table)
	v.computes = len(v.checks) > 0 || len(to.generated) > 0
	return v, nil
}

// changes reports whether the column of to at pos may differ from what from holds under its name.
func (v *Converter) changes(pos int) bool {
	old, col := v.origins[pos], &v.to.columns[pos]
	return old == nil || v.retyped[pos] || old.Name != col.Name || col.Generated != "" && !v.same
}

// Convert appends the converted row to dst, or returns value itself if the two
// definitions have the same columns and checks. An error names the row.
func (v *Converter) Convert(dst, value []byte) ([]byte, error) {
	return v.ConvertNumbered(dst, value, 0)
}

// Numbered reports whether rows gain an AUTO_INCREMENT column, and so need ConvertNumbered.
func (v *Converter) Numbered() bool { return v.numbered }

// ConvertNumbered is Convert with the row's value for a new AUTO_INCREMENT column.
func (v *Converter) ConvertNumbered(dst, value []byte, number uint64) ([]byte, error) {
	if v.same {
		return value, nil
	}
	out, err := v.convert(dst, value, number)
	if err != nil {
		return nil, problem.Within("row ("+v.from.Describe(value)+")", err)
	}
	return out, nil
}

func (v *Converter) convert(dst, value []byte, number uint64) (_ []byte, err error) {
	src := source{value: value}
	if v.from.hasVirtual {
		if src.row, err = v.from.Decode(value); err != nil {
			return nil, err
		}
	}
	var row Row
	if v.computes {
		row = make(Row, len(v.to.columns))
	}
	start := len(dst)
	dst = v.to.appendHeader(dst)
	for _, col := range v.to.stored {
		if col.Generated != "" {
			continue
		}
		dst = binary.AppendUvarint(dst, uint64(col.ID))
		at := len(dst)
		if dst, err = v.appendColumn(dst, col, src, number); err != nil {
			return nil, err
		}
		if v.computes && dst[at] != 0 {
			if row[col.pos], err = col.decode(dst[at:]); err != nil {
				return nil, err
			}
		}
	}
	if !v.computes {
		return dst, checkRowSize(len(dst) - start)
	}
	if err := generate(v.to.generated, row); err != nil {
		return nil, err
	}
	if err := enforce(v.checks, row); err != nil {
		return nil, err
	}
	return v.to.Encode(dst[:start], row)
}

// appendColumn appends the field of a column that is not generated.
func (v *Converter) appendColumn(dst []byte, col *column, src source, number uint64) (_ []byte, err error) {
	old, f := v.origins[col.pos], field(col.Missing)
	switch {
	case old != nil:
		if f, err = src.field(old); err != nil {
			return nil, err
		}
	case col.Hidden:
		key, _, err := v.from.primary.appendKey(append(make([]byte, 0, 64), hiddenDerived), src)
		return appendField(dst, key), err
	case col.AutoIncrement && number == 0:
		return nil, problem.Unsupported("it has no number for the new AUTO_INCREMENT column '%s'; add the column again", col.Name)
	case col.AutoIncrement:
		return col.encode(dst, number)
	}
	switch {
	case len(f) == 0 && !col.Nullable:
		return nil, invalid(1138, "null_not_allowed", "column '%s' is NULL, but is to be NOT NULL", col.Name)
	case len(f) == 0:
		return append(dst, 0), nil
	case !v.retyped[col.pos]:
		return append(dst, f...), nil
	case old.class == classInteger && col.class == classInteger:
		// All integers share one encoding.
		if n, ok := readInteger(f.payload()); ok && col.Type.holds(n) {
			return append(dst, f...), nil
		}
	}
	value, err := old.decode(f)
	if err != nil {
		return nil, err
	}
	return col.encode(dst, recast(old, col, value))
}

// recast gives a value the form that MySQL reads it in when its column changes type.
func recast(old, col *column, v any) any {
	toNumber := col.class == classInteger || col.class == classDecimal || col.class == classFloat || col.class == classBit
	toString := col.class == classText || col.class == classBytes || col.class == classEnum || col.class == classSet
	switch {
	case old.class == classText && col.class == classBytes:
		if encoded, ok := old.Type.Collation.encoder().Encode([]byte(plainText(v))); ok {
			return encoded
		}
	case old.class == classDate && toNumber && old.Type.Kind == Date:
		return slices.DeleteFunc([]byte(old.Text(v)), func(b byte) bool { return b == '-' })
	case (old.class == classEnum || old.class == classSet) && !toNumber, old.class != classBytes && toString && col.class != classEnum:
		return old.Text(v)
	}
	return v
}
