package schema

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/dolthub/go-mysql-server/sql"

	"github.com/shoaldb/shoal/internal/problem"
)

// The ways in which a value fails to fit a type. Column.refuse words them for users.
var (
	errIncorrect = errors.New("incorrect value")
	errRange     = errors.New("out of range")
	errTooLong   = errors.New("too long")
	errCharset   = errors.New("not in the character set")
)

// Coerce converts v to the column's Go type as MySQL does in strict mode:
// fractions are rounded, and whatever else does not fit is an error.
func (c *Column) Coerce(v any) (any, error) {
	if v == nil {
		if !c.Nullable {
			return nil, invalid(1048, "null_not_allowed", "column '%s' cannot be null", c.Name)
		}
		return nil, nil
	}
	if c.Type.plainlyHolds(v) {
		return v, nil
	}
	if wrapper, ok := v.(sql.AnyWrapper); ok {
		var err error
		if v, err = wrapper.UnwrapAny(context.Background()); err != nil {
			return nil, err
		}
	}
	out, err := c.Type.coerce(v)
	if err != nil {
		return nil, c.refuse(v, err)
	}
	return out, nil
}

// plainlyHolds knows the commonest values that need no converting, at a fraction of coerce's cost.
func (t *Type) plainlyHolds(v any) bool {
	switch v := v.(type) {
	case int32:
		return t.Kind == Int && !t.Unsigned
	case int64:
		return t.Kind == BigInt && !t.Unsigned
	case []byte:
		return t.Kind == VarBinary && len(v) <= t.Length
	case string:
		return t.Kind == VarChar && len(v) <= t.Length && t.Collation != BinaryCollation && isASCII(v)
	}
	return false
}

func (c *Column) refuse(v any, why error) *problem.Problem {
	shown := abridge(plainText(v))
	switch {
	case errors.Is(why, errRange):
		return invalid(1264, "out_of_range", "value %s is out of range for column '%s' of type %s", shown, c.Name, c.Type)
	case errors.Is(why, errTooLong):
		return invalid(1406, "data_too_long", "value '%s' is too long for column '%s' of type %s", shown, c.Name, c.Type)
	case errors.Is(why, errCharset):
		return invalid(1366, "invalid_value", "value '%s' has characters that column '%s' in character set %s cannot hold",
			shown, c.Name, c.Type.Collation.Charset())
	}
	errno := 1366
	switch c.Type.class() {
	case classDate, classTime:
		errno = 1292
	case classEnum, classSet:
		errno = 1265
	case classJSON:
		errno = 3140
	default:
	}
	return invalid(errno, "invalid_value", "incorrect value '%s' for column '%s' of type %s", shown, c.Name, c.Type)
}

// abridge makes a value fit for a message.
func abridge(s string) string {
	const most = 80
	if head := leadingRunes(s, most); len(head) < len(s) {
		s = head + "…"
	}
	if !utf8.ValidString(s) || strings.ContainsFunc(s, func(r rune) bool { return r < ' ' }) {
		quoted := strconv.Quote(s)
		return quoted[1 : len(quoted)-1]
	}
	return s
}

func leadingRunes(s string, n int) string {
	for i := range s {
		if n--; n < 0 {
			return s[:i]
		}
	}
	return s
}

func (t Type) coerce(v any) (any, error) {
	switch t.class() {
	case classInteger:
		return t.coerceInteger(v)
	case classDecimal:
		return t.coerceDecimal(v)
	case classFloat:
		return t.coerceFloat(v)
	case classBit:
		return t.coerceBit(v)
	case classText:
		return t.coerceText(v)
	case classBytes:
		return t.coerceBytes(v)
	case classDate:
		return t.coerceDate(v)
	case classTime:
		return t.coerceTime(v)
	case classYear:
		return coerceYear(v)
	case classEnum:
		return t.coerceEnum(v)
	case classSet:
		return t.coerceSet(v)
	case classJSON:
		return coerceJSON(v)
	default:
		return nil, errIncorrect
	}
}

func (t Type) coerceText(v any) (any, error) {
	s, same := v.(string)
	if raw, ok := v.([]byte); ok {
		text, ok := t.Collation.encoder().Decode(raw)
		if !ok {
			return nil, errCharset
		}
		s = string(text)
	} else if !same {
		if s, ok = scalarText(v); !ok {
			return nil, errIncorrect
		}
	}
	if t.Kind == Char && strings.HasSuffix(s, " ") {
		s, same = strings.TrimRight(s, " "), false
	}
	size, ok := t.Collation.measure(s)
	if !ok {
		return nil, errCharset
	}
	if most := t.lobSize(); most > 0 {
		if int64(size) > most {
			return nil, errTooLong
		}
	} else if len(s) > t.Length && utf8.RuneCountInString(s) > t.Length {
		return nil, errTooLong
	}
	if same {
		return v, nil
	}
	return s, nil
}

func (t Type) coerceBytes(v any) (any, error) {
	b, ok := v.([]byte)
	if !ok {
		s, ok := scalarText(v)
		if !ok {
			return nil, errIncorrect
		}
		b = []byte(s)
	}
	most := t.lobSize()
	if most == 0 {
		most = int64(t.Length)
	}
	if int64(len(b)) > most {
		return nil, errTooLong
	}
	if (t.Kind == Binary || t.Kind == Char) && len(b) < t.Length {
		b = slices.Concat(b, make([]byte, t.Length-len(b)))
	}
	return b, nil
}

// member finds s among an enum's or a set's members under its collation, or returns -1.
func (t Type) member(s string) int {
	s = strings.TrimRight(s, " ")
	if i := slices.Index(t.Values, s); i >= 0 || t.Collation == BinaryCollation {
		return i
	}
	collator := t.Collation.collator()
	key := collator.appendKey(nil, []byte(s), 0)
	return slices.IndexFunc(t.Values, func(member string) bool {
		return bytes.Equal(key, collator.appendKey(nil, []byte(strings.TrimRight(member, " ")), 0))
	})
}

func (t Type) coerceEnum(v any) (any, error) {
	if s, ok := asString(v); ok {
		if i := t.member(s); i >= 0 {
			return uint16(i + 1), nil
		}
	}
	n, err := toInteger(v)
	if err != nil || n.negative || n.magnitude < 1 || n.magnitude > uint64(len(t.Values)) {
		return nil, errIncorrect
	}
	return uint16(n.magnitude), nil
}

func (t Type) coerceSet(v any) (any, error) {
	if s, ok := asString(v); ok {
		var bits uint64
		if s == "" {
			return bits, nil // the empty set, even if a member is the empty string
		}
		for member := range strings.SplitSeq(s, ",") {
			if i := t.member(member); i >= 0 {
				bits |= 1 << i
			} else {
				return nil, errIncorrect
			}
		}
		return bits, nil
	}
	n, err := toInteger(v)
	if err != nil || n.negative || n.magnitude>>len(t.Values) != 0 {
		return nil, errIncorrect
	}
	return n.magnitude, nil
}

func asString(v any) (string, bool) {
	switch v := v.(type) {
	case string:
		return v, true
	case []byte:
		return string(v), true
	}
	return "", false
}
