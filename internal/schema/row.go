package schema

import (
	"bytes"
	"encoding/binary"
	"slices"
	"strings"
)

// rowFormat opens every row. The table's version follows as a uvarint, then each
// stored column in rising order of id: the id as a uvarint, and a field.
const rowFormat = 1

func (c *Codec) appendHeader(dst []byte) []byte {
	return binary.AppendUvarint(append(dst, rowFormat), uint64(c.table.Version))
}

// A cursor reads the fields of a row in rising order of id.
type cursor struct {
	rest    []byte
	damaged bool
}

func openRow(value []byte) cursor {
	if len(value) < 2 || value[0] != rowFormat {
		return cursor{damaged: true}
	}
	_, n := uvarint(value[1:])
	if n <= 0 {
		return cursor{damaged: true}
	}
	return cursor{rest: value[1+n:]}
}

func uvarint(b []byte) (uint64, int) {
	if len(b) > 0 && b[0] < 0x80 {
		return uint64(b[0]), 1
	}
	return binary.Uvarint(b)
}

// seek skips to col and returns its field, or its Missing if the row is older than it.
func (r *cursor) seek(col *column) field {
	for len(r.rest) > 0 {
		id, n := uvarint(r.rest)
		if n > 0 && id > uint64(col.ID) {
			break
		}
		size, m := uvarint(r.rest[max(n, 0):])
		if n <= 0 || m <= 0 || size > uint64(len(r.rest)-n-m)+1 {
			r.rest, r.damaged = nil, true
			return nil
		}
		var f field
		end := n + m
		if size > 0 {
			end += int(size) - 1
			f = r.rest[n:end:end]
		}
		r.rest = r.rest[end:]
		if id == uint64(col.ID) {
			return f
		}
	}
	if len(col.Missing) == 0 {
		return nil
	}
	return col.Missing
}

func (r *cursor) err() error {
	if r.damaged {
		return corrupt("its layout is not that of row format %d", rowFormat)
	}
	return nil
}

// Encode appends the stored form of row. Equal rows have equal bytes. Values go
// through Coerce; those of virtual columns are ignored.
func (c *Codec) Encode(dst []byte, row Row) (_ []byte, err error) {
	if len(row) != len(c.columns) {
		return nil, c.wrongWidth(row)
	}
	start := len(dst)
	dst = c.appendHeader(dst)
	for _, col := range c.stored {
		if dst, err = col.encode(binary.AppendUvarint(dst, uint64(col.ID)), row[col.pos]); err != nil {
			return nil, err
		}
	}
	return dst, checkRowSize(len(dst) - start)
}

func checkRowSize(size int) error {
	if size > MaxRowSize {
		return invalid(1118, "row_too_large", "a row of %d bytes is larger than the limit of %d", size, MaxRowSize)
	}
	return nil
}

// Decode reads a row of this or any older version. The result never aliases value.
func (c *Codec) Decode(value []byte) (Row, error) {
	row := make(Row, len(c.columns))
	if err := decodeInto(row, c.stored, value); err != nil {
		return nil, err
	}
	for i, col := range c.generated {
		if col.Virtual() {
			if err := generate(c.generated[i:i+1], row); err != nil {
				return nil, err
			}
		}
	}
	return row, nil
}

func decodeInto(row Row, columns []*column, value []byte) (err error) {
	r := openRow(value)
	for _, col := range columns {
		if row[col.pos], err = col.decode(r.seek(col)); err != nil {
			return err
		}
	}
	return r.err()
}

// A Projection decodes some columns of a row and skips the rest.
type Projection struct {
	codec     *Codec
	positions []int
	// stored are the wanted columns in the order of a row, and slots their places in
	// the result. They fall short if a column is virtual or repeated: then whole is set.
	stored []*column
	slots  []int
	whole  bool
}

// Project returns a decoder for the columns at the given positions, in that order.
func (c *Codec) Project(positions []int) *Projection {
	p := &Projection{codec: c, positions: positions}
	for _, col := range c.stored {
		if slot := slices.Index(positions, col.pos); slot >= 0 {
			p.stored, p.slots = append(p.stored, col), append(p.slots, slot)
		}
	}
	p.whole = len(p.stored) != len(positions)
	return p
}

// Decode returns one value for each projected column. The result never aliases value.
func (p *Projection) Decode(value []byte) (_ Row, err error) {
	row := make(Row, len(p.positions))
	if p.whole {
		all, err := p.codec.Decode(value)
		if err != nil {
			return nil, err
		}
		for slot, pos := range p.positions {
			row[slot] = all[pos]
		}
		return row, nil
	}
	r := openRow(value)
	for i, col := range p.stored {
		if row[p.slots[i]], err = col.decode(r.seek(col)); err != nil {
			return nil, err
		}
	}
	return row, r.err()
}

// Upgrade appends value as this version of the table would have encoded it.
func (c *Codec) Upgrade(dst, value []byte) ([]byte, error) {
	r := openRow(value)
	dst = c.appendHeader(dst)
	for _, col := range c.stored {
		dst = appendStored(dst, col.ID, r.seek(col))
	}
	return dst, r.err()
}

func appendStored(dst []byte, id ColumnID, f field) []byte {
	dst = binary.AppendUvarint(dst, uint64(id))
	if f == nil {
		return append(dst, 0)
	}
	return append(dst, f...)
}

// EachStored calls fn, in rising order of id, for each live stored column whose
// value differs from its Missing; encoded is nil for NULL. What it reports is
// therefore the same before and after Upgrade, and after a column is added.
func (c *Codec) EachStored(value []byte, fn func(id ColumnID, encoded []byte)) error {
	r := openRow(value)
	for _, col := range c.stored {
		if f := r.seek(col); !r.damaged && !bytes.Equal(f, col.Missing) {
			fn(col.ID, f)
		}
	}
	return r.err()
}

// Describe names a row for a message, by its primary key or else its leading values.
func (c *Codec) Describe(value []byte) string {
	const leading = 3
	row := make(Row, len(c.columns))
	if decodeInto(row, c.stored, value) != nil {
		return "a damaged row"
	}
	columns := c.primary.columns
	if c.table.Keyless() {
		columns = nil
		for i := range c.columns {
			if col := &c.columns[i]; len(columns) < leading && !col.Hidden && !col.Virtual() {
				columns = append(columns, col)
			}
		}
	}
	parts := make([]string, len(columns))
	for i, col := range columns {
		parts[i] = col.Name + "=" + abridge(col.Text(row[col.pos]))
	}
	return strings.Join(parts, ", ")
}

// A source yields the fields of a row by column, in any order: from the encoded
// row, or from row where that is set and the column is virtual or value is nil.
type source struct {
	value []byte
	row   Row
}

func (s source) field(col *column) (field, error) {
	if s.row != nil && (s.value == nil || col.Virtual()) {
		return col.fieldOf(s.row[col.pos])
	}
	// Most versions, ids and lengths take one byte.
	if v := s.value; len(v) > 1 && v[0] == rowFormat && v[1] < 0x80 {
		for at := 2; at+1 < len(v) && v[at]|v[at+1] < 0x80; {
			end := at + 1 + max(int(v[at+1]), 1)
			if ColumnID(v[at]) == col.ID && v[at+1] > 0 && end <= len(v) {
				return v[at+1 : end : end], nil
			}
			at = end
		}
	}
	r := openRow(s.value)
	f := r.seek(col)
	return f, r.err()
}
