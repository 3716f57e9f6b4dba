package schema

import (
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"
	"github.com/dolthub/vitess/go/sqltypes"

	"github.com/shoaldb/shoal/internal/problem"
)

// A class groups the kinds that share a conversion and an encoding.
type class uint8

const (
	classUnknown class = iota
	classInteger
	classDecimal
	classFloat
	classBit
	classText
	classBytes
	classDate
	classTime
	classYear
	classEnum
	classSet
	classJSON
)

func (t Type) class() class {
	switch t.Kind {
	case TinyInt, SmallInt, MediumInt, Int, BigInt:
		return classInteger
	case Char, VarChar, TinyText, Text, MediumText, LongText:
		if t.Collation == BinaryCollation {
			return classBytes
		}
		return classText
	case Binary, VarBinary, TinyBlob, Blob, MediumBlob, LongBlob:
		return classBytes
	case Decimal:
		return classDecimal
	case Float, Double:
		return classFloat
	case Bit:
		return classBit
	case Date, DateTime, Timestamp:
		return classDate
	case Time:
		return classTime
	case Year:
		return classYear
	case Enum:
		return classEnum
	case Set:
		return classSet
	case JSON:
		return classJSON
	}
	return classUnknown
}

// IsText reports whether t is CHAR, VARCHAR or one of the TEXT kinds.
func (t Type) IsText() bool { return Type{Kind: t.Kind}.class() == classText }

// IsBinary reports whether the values of t are bytes.
func (t Type) IsBinary() bool { return t.class() == classBytes }

// HasMember reports whether an ENUM or a SET has a member.
func (t Type) HasMember(name string) bool { return t.member(name) >= 0 }

// IsInteger reports whether t is one of the five integer kinds.
func (t Type) IsInteger() bool { return t.class() == classInteger }

// Equal reports whether two types are the same in every respect.
func (t Type) Equal(u Type) bool {
	return t.Kind == u.Kind && t.Unsigned == u.Unsigned && t.Length == u.Length && t.Scale == u.Scale &&
		t.Collation == u.Collation && slices.Equal(t.Values, u.Values)
}

// bits is the width of an integer.
func (t Type) bits() int {
	switch t.Kind {
	case TinyInt:
		return 8
	case SmallInt:
		return 16
	case MediumInt:
		return 24
	case Int:
		return 32
	default:
		return 64
	}
}

// lobSize is the most bytes that a TEXT or BLOB kind holds, and zero for other kinds.
func (t Type) lobSize() int64 {
	switch t.Kind {
	case TinyText, TinyBlob:
		return types.TinyTextBlobMax
	case Text, Blob:
		return types.TextBlobMax
	case MediumText, MediumBlob:
		return types.MediumTextBlobMax
	case LongText, LongBlob:
		return types.LongTextBlobMax
	default:
		return 0
	}
}

// Validate refuses a type that no column can have.
func (t Type) Validate() error {
	class := t.class()
	switch {
	case class == classUnknown:
		return problem.Unsupported("the column type %q is not supported", t.Kind)
	case t.Length < 0 || t.Scale < 0:
		return invalid(1064, "invalid_type", "%s has a negative size", t)
	case t.Unsigned && class != classInteger && class != classDecimal && class != classFloat:
		return invalid(1064, "invalid_type", "%s cannot be unsigned", t.Kind)
	case t.Collation != "" && collators[t.Collation] == nil:
		return invalid(1273, "unknown_collation", "unknown collation %q", t.Collation)
	}
	switch t.Kind {
	case Decimal:
		switch {
		case t.Length < 1 || t.Length > 65:
			return invalid(1426, "invalid_type", "the precision of %s must be from 1 to 65", t)
		case t.Scale > 30:
			return invalid(1425, "invalid_type", "the scale of %s must be at most 30", t)
		case t.Scale > t.Length:
			return invalid(1427, "invalid_type", "the scale of %s must not exceed its precision", t)
		}
	case Float, Double:
		if t.Scale > 0 {
			return problem.Unsupported("%s with a scale is not supported; use decimal", t.Kind)
		}
	case Bit:
		if t.Length < 1 || t.Length > 64 {
			return invalid(1439, "invalid_type", "the width of %s must be from 1 to 64", t)
		}
	case Char, Binary:
		if t.Length > 255 {
			return invalid(1074, "invalid_type", "%s is longer than 255; use a varchar or a text type", t)
		}
	case VarChar, VarBinary:
		if t.Length > 65535 {
			return invalid(1074, "invalid_type", "%s is longer than 65535; use a text or blob type", t)
		}
	case Time, DateTime, Timestamp:
		if t.Scale > 6 {
			return invalid(1426, "invalid_type", "the precision of %s must be at most 6", t)
		}
	case Enum, Set:
		return t.validateMembers()
	default:
	}
	return nil
}

func (t Type) validateMembers() error {
	most := 65535
	if t.Kind == Set {
		most = 64
	}
	if len(t.Values) == 0 || len(t.Values) > most {
		return invalid(1097, "invalid_type", "%s needs from 1 to %d members", t.Kind, most)
	}
	for _, member := range t.Values {
		if !utf8.ValidString(member) || t.Kind == Set && strings.Contains(member, ",") {
			return invalid(1367, "invalid_type", "%q cannot be a member of %s", member, t.Kind)
		}
	}
	if _, err := t.engineType(); err != nil {
		return invalid(1291, "invalid_type", "%s: %v", t, err)
	}
	return nil
}

// String returns the type as SHOW CREATE TABLE prints it, without a character set.
func (t Type) String() string {
	s := string(t.Kind)
	switch t.Kind {
	case TinyInt, SmallInt, MediumInt, Int, BigInt:
		width := map[Kind]int{TinyInt: 4, SmallInt: 6, MediumInt: 9, Int: 11, BigInt: 20}[t.Kind]
		if t.Kind == TinyInt && t.Length == 1 {
			width = 1
		} else if t.Unsigned && t.Kind != BigInt {
			width--
		}
		s += fmt.Sprintf("(%d)", width)
	case Decimal:
		s += fmt.Sprintf("(%d,%d)", t.Length, t.Scale)
	case Bit, Char, VarChar, Binary, VarBinary:
		s += fmt.Sprintf("(%d)", t.Length)
	case Time, DateTime, Timestamp:
		if t.Scale > 0 {
			s += fmt.Sprintf("(%d)", t.Scale)
		}
	case Enum, Set:
		members := make([]string, len(t.Values))
		for i, member := range t.Values {
			members[i] = Quote(member)
		}
		s += "(" + strings.Join(members, ",") + ")"
	default:
	}
	if t.Unsigned {
		s += " unsigned"
	}
	return s
}

var quoter = strings.NewReplacer(`'`, `''`, `\`, `\\`, "\x00", `\0`, "\n", `\n`, "\r", `\r`)

// Quote returns s as a SQL string literal.
func Quote(s string) string { return "'" + quoter.Replace(s) + "'" }

// SQL returns the engine's form of a valid type, and its NULL type for any other.
func (t Type) SQL() sql.Type {
	typ, err := t.engineType()
	if err != nil {
		return types.Null
	}
	return typ
}

var engineIntegers = map[Kind][2]sql.Type{
	TinyInt: {types.Int8, types.Uint8}, SmallInt: {types.Int16, types.Uint16}, MediumInt: {types.Int24, types.Uint24},
	Int: {types.Int32, types.Uint32}, BigInt: {types.Int64, types.Uint64},
}

func (t Type) engineType() (sql.Type, error) {
	collation := t.Collation.SQL()
	if t.class() == classBytes {
		collation = sql.Collation_binary
	}
	switch t.Kind {
	case TinyInt, SmallInt, MediumInt, Int, BigInt:
		if t.Unsigned {
			return engineIntegers[t.Kind][1], nil
		}
		if t.Kind == TinyInt && t.Length == 1 {
			return types.Boolean, nil
		}
		return engineIntegers[t.Kind][0], nil
	case Decimal:
		// The engine's column form rounds what it is compared with: 1.3 would be BETWEEN 0 AND 1.25.
		return types.CreateDecimalType(uint8(t.Length), uint8(t.Scale))
	case Float:
		return types.Float32, nil
	case Double:
		return types.Float64, nil
	case Bit:
		return types.CreateBitType(uint8(t.Length))
	case Char, Binary:
		return types.CreateString(sqltypes.Char, int64(t.Length), collation)
	case VarChar, VarBinary:
		return types.CreateString(sqltypes.VarChar, int64(t.Length), collation)
	case TinyText, Text, MediumText, LongText, TinyBlob, Blob, MediumBlob, LongBlob:
		return types.CreateString(sqltypes.Text, t.lobSize(), collation)
	case Date:
		return types.Date, nil
	case Time:
		return types.Time, nil
	case DateTime:
		return types.CreateDatetimeType(sqltypes.Datetime, t.Scale)
	case Timestamp:
		return types.CreateDatetimeType(sqltypes.Timestamp, t.Scale)
	case Year:
		return types.Year, nil
	case Enum:
		return types.CreateEnumType(slices.Clone(t.Values), collation)
	case Set:
		return types.CreateSetType(slices.Clone(t.Values), collation)
	case JSON:
		return types.JSON, nil
	}
	return nil, fmt.Errorf("unknown kind %q", t.Kind)
}
