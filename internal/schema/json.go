package schema

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/json"
	"strconv"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"
)

// FromJSON reads a value in the form that AppendJSON writes. Numbers may also
// come as strings, and booleans stand for 1 and 0.
func (c *Column) FromJSON(raw json.RawMessage) (any, error) {
	raw = bytes.TrimSpace(raw)
	text, class := string(raw), c.Type.class()
	switch {
	case !json.Valid(raw):
	case text == "null":
		return c.Coerce(nil)
	case class == classJSON:
		return c.Coerce(text)
	case raw[0] == '"':
		if json.Unmarshal(raw, &text) != nil {
			break
		}
		if class != classBytes {
			return c.FromText(text)
		}
		b, err := base64.StdEncoding.DecodeString(text)
		if err != nil {
			return nil, invalid(1366, "invalid_value", "column '%s' is binary, and '%s' is not base64", c.Name, abridge(text))
		}
		return c.Coerce(b)
	case raw[0] == '{' || raw[0] == '[' || class == classBytes:
	case text == "true" || text == "false":
		return c.Coerce(text == "true")
	default:
		if n, err := strconv.ParseInt(text, 10, 64); err == nil {
			return c.Coerce(n)
		}
		return c.FromText(text)
	}
	return nil, c.refuse(text, errIncorrect)
}

// AppendJSON appends a value of the column: integers and floats as numbers, binary
// strings in base64, a JSON document as itself, and all else as the string of Text.
func (c *Column) AppendJSON(dst []byte, v any) []byte {
	if v == nil {
		return append(dst, "null"...)
	}
	switch c.Type.class() {
	case classInteger, classBit, classFloat, classYear, classJSON:
		return append(dst, plainText(v)...)
	case classBytes:
		dst = base64.StdEncoding.AppendEncode(append(dst, '"'), []byte(plainText(v)))
		return append(dst, '"')
	default:
		return appendJSONString(dst, c.Text(v))
	}
}

func appendJSONString(dst []byte, s string) []byte {
	for i := range len(s) {
		if b := s[i]; b < ' ' || b > '~' || b == '"' || b == '\\' || b == '<' || b == '>' || b == '&' {
			quoted, _ := json.Marshal(s) // a string always marshals
			return append(dst, quoted...)
		}
	}
	return append(append(append(dst, '"'), s...), '"')
}

func coerceJSON(v any) (any, error) {
	if _, ok := v.(sql.JSONWrapper); ok {
		return v, nil
	}
	if s, ok := asString(v); ok {
		return parseDocument([]byte(s))
	}
	doc, _, err := types.JSON.Convert(context.Background(), v)
	if err != nil {
		return nil, errIncorrect
	}
	return doc, nil
}

// parseDocument keeps integers exact to 64 bits.
func parseDocument(text []byte) (any, error) {
	var doc any
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	if !json.Valid(text) || decoder.Decode(&doc) != nil {
		return nil, errIncorrect
	}
	doc, err := narrowNumbers(doc)
	return types.JSONDocument{Val: doc}, err
}

// narrowNumbers gives numbers the engine's types: float64, unless that would lose digits.
func narrowNumbers(v any) (_ any, err error) {
	switch v := v.(type) {
	case json.Number:
		if n, err := v.Int64(); err == nil {
			if signed(n).magnitude > 1<<53 {
				return n, nil
			}
		} else if n, err := strconv.ParseUint(string(v), 10, 64); err == nil {
			return n, nil
		}
		return v.Float64()
	case []any:
		for i := range v {
			if v[i], err = narrowNumbers(v[i]); err != nil {
				return nil, err
			}
		}
	case map[string]any:
		for name := range v {
			if v[name], err = narrowNumbers(v[name]); err != nil {
				return nil, err
			}
		}
	}
	return v, nil
}
