package rows

import (
	"bytes"
	"context"
	"encoding/json"
	"unicode/utf8"

	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
)

// A Draft is a row in which only some columns are given.
type Draft struct {
	Row   schema.Row
	Given []bool
}

// NewDraft returns a draft with no column given.
func NewDraft(def *schema.Table) Draft {
	return Draft{make(schema.Row, len(def.Columns)), make([]bool, len(def.Columns))}
}

// ParseObject reads a row from a JSON object of column names and values.
func ParseObject(def *schema.Table, object []byte) (Draft, error) {
	return ParseObjectWith(def, object, false, (*schema.Column).FromJSON)
}

// ParseObjectWith is ParseObject with another reader of values. It may skip names that are no column's.
func ParseObjectWith(def *schema.Table, object []byte, skipUnknown bool, read func(*schema.Column, json.RawMessage) (any, error)) (Draft, error) {
	var fields map[string]json.RawMessage
	if object = bytes.TrimPrefix(object, []byte("\uFEFF")); !utf8.Valid(object) {
		return Draft{}, problem.Invalid("invalid_row", "the row is not valid UTF-8")
	}
	if err := json.Unmarshal(object, &fields); err != nil {
		return Draft{}, problem.Invalid("invalid_row", "a row is a JSON object of column names and values: %v", err)
	} else if fields == nil {
		return Draft{}, problem.Invalid("invalid_row", "a row is a JSON object of column names and values, not null")
	}
	draft := NewDraft(def)
	for name, text := range fields {
		at, ok := def.Column(name)
		if !ok && skipUnknown {
			continue
		} else if !ok {
			return Draft{}, problem.Invalid("unknown_column", "table %q has no column %q", def.Name, name).WithErrno(1054)
		} else if draft.Given[at] {
			return Draft{}, problem.Invalid("invalid_row", "column %q is given twice", name).WithErrno(1110)
		}
		if def.Columns[at].AutoIncrement && string(text) == "null" {
			continue
		}
		value, err := read(&def.Columns[at], text)
		if err != nil {
			return Draft{}, err
		}
		draft.Row[at], draft.Given[at] = value, true
	}
	return draft, nil
}

// AppendObject writes a row as a JSON object.
func AppendObject(dst []byte, def *schema.Table, row schema.Row) []byte {
	name := schema.Column{Type: schema.Type{Kind: schema.LongText}}
	separator := byte('{')
	for i := range def.Columns {
		if column := &def.Columns[i]; !column.Hidden {
			dst = append(name.AppendJSON(append(dst, separator), column.Name), ':')
			dst, separator = column.AppendJSON(dst, row[i]), ','
		}
	}
	return append(dst, '}')
}

// find reads the parts of a primary key into a row, and returns that and the row that has the key, or nil.
func (t *Table) find(ctx context.Context, key []string) (keyed, found schema.Row, err error) {
	if keyed, err = t.parseKey(key); err == nil {
		found, err = t.Find(ctx, keyed)
	}
	return keyed, found, err
}

func (t *Table) parseKey(key []string) (keyed schema.Row, err error) {
	if t.def.Keyless() {
		return nil, problem.Invalid("no_primary_key", "table %s has no primary key, so its rows have no address; use SQL, or add one", t.Meta().FullName())
	}
	if len(key) != len(t.def.PrimaryKey) {
		return nil, problem.Invalid("invalid_key", "the primary key of table %s has %d parts, not %d; join them with commas, and write a comma within one as %%2C",
			t.Meta().FullName(), len(t.def.PrimaryKey), len(key))
	}
	keyed = make(schema.Row, len(t.def.Columns))
	for i, id := range t.def.PrimaryKey {
		at := t.def.Position(id)
		if keyed[at], err = t.def.Columns[at].FromText(key[i]); err != nil {
			return nil, err
		}
	}
	return keyed, nil
}

// setKey gives a draft the key of its address, which it may repeat but not contradict.
func (t *Table) setKey(draft Draft, keyed schema.Row) error {
	var given, addressed []any
	for _, id := range t.def.PrimaryKey {
		at := t.def.Position(id)
		if !draft.Given[at] {
			draft.Row[at], draft.Given[at] = keyed[at], true
		}
		given, addressed = append(given, draft.Row[at]), append(addressed, keyed[at])
	}
	a, err := t.Codec().Key(nil, schema.Primary, given)
	if err != nil {
		return err
	}
	b, err := t.Codec().Key(nil, schema.Primary, addressed)
	if err == nil && !bytes.Equal(a, b) {
		return problem.Invalid("key_mismatch", "the row's primary key differs from the one in its address")
	}
	return err
}
