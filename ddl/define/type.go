package define

import (
	"cmp"
	"slices"
	"strings"

	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
)

var synonyms = map[grammar.Keyword]schema.Kind{
	"BOOL": schema.TinyInt, "BOOLEAN": schema.TinyInt, "INTEGER": schema.Int, "SERIAL": schema.BigInt,
	"INT1": schema.TinyInt, "INT2": schema.SmallInt, "INT3": schema.MediumInt, "INT4": schema.Int, "INT8": schema.BigInt,
	"DEC": schema.Decimal, "NUMERIC": schema.Decimal, "FIXED": schema.Decimal, "NUMBER": schema.Decimal,
	"REAL": schema.Double, "DOUBLE PRECISION": schema.Double, "FLOAT4": schema.Float, "FLOAT8": schema.Double,
	"CHARACTER": schema.Char, "NCHAR": schema.Char, "NATIONAL CHAR": schema.Char, "NATIONAL CHARACTER": schema.Char,
	"CHAR VARYING": schema.VarChar, "CHARACTER VARYING": schema.VarChar, "NVARCHAR": schema.VarChar, "NATIONAL VARCHAR": schema.VarChar,
	"NATIONAL CHAR VARYING": schema.VarChar, "NATIONAL CHARACTER VARYING": schema.VarChar,
}

// The large kinds by rising size, and the bytes that each holds.
var (
	textKinds  = []schema.Kind{schema.TinyText, schema.Text, schema.MediumText, schema.LongText}
	blobKinds  = []schema.Kind{schema.TinyBlob, schema.Blob, schema.MediumBlob, schema.LongBlob}
	largeSizes = []int{1<<8 - 1, 1<<16 - 1, 1<<24 - 1}
)

func isLarge(t schema.Type) bool {
	return slices.Contains(textKinds, t.Kind) || slices.Contains(blobKinds, t.Kind)
}

func isString(t schema.Type) bool {
	return t.IsText() || isLarge(t) || t.Kind == schema.Binary || t.Kind == schema.VarBinary
}

func hasCharset(t schema.Type) bool {
	return t.IsText() || t.Kind == schema.Enum || t.Kind == schema.Set
}

func bytesPerCharacter(t schema.Type) int {
	if !hasCharset(t) {
		return 1
	}
	return cmp.Or(map[string]int{"utf8mb4": 4, "gbk": 2}[t.Collation.Charset()], 1)
}

func resolveCollation(charset, collation string, inherited schema.Collation) (schema.Collation, error) {
	if charset == "" && collation == "" {
		return inherited, nil
	}
	return schema.ResolveCollation(charset, collation)
}

func isDefaultCollation(c schema.Collation) bool {
	usual, err := schema.ResolveCollation(c.Charset(), "")
	return err == nil && usual == c
}

// resolveType gives every spelling of a type one form. A text type that names no
// character set takes the table's collation.
func resolveType(spelled grammar.DataType, inherited schema.Collation) (schema.Type, error) {
	t := schema.Type{
		Kind:     cmp.Or(synonyms[spelled.Name], schema.Kind(strings.ToLower(string(spelled.Name)))),
		Unsigned: spelled.Unsigned || spelled.Name == "SERIAL",
		Values:   mapped(spelled.Values, func(member string) string { return strings.TrimRight(member, " ") }),
	}
	if t.Kind != schema.Enum && t.Kind != schema.Set {
		if len(t.Values) > 0 {
			return t, refuse(1064, "invalid_type", "%s takes no list of members", spelled.Name)
		}
		t.Values = nil
	}
	if hasCharset(t) {
		collation, err := resolveCollation(spelled.Charset, spelled.Collation, inherited)
		if err == nil && spelled.Binary && spelled.Collation == "" && collation != schema.BinaryCollation {
			collation, err = schema.ResolveCollation("", collation.Charset()+"_bin")
		}
		if err != nil {
			return t, err
		}
		t = collated(t, collation)
	} else if spelled.Charset != "" || spelled.Collation != "" || spelled.Binary {
		if !isString(t) || !strings.EqualFold(cmp.Or(spelled.Collation, spelled.Charset), "binary") {
			return t, refuse(1064, "invalid_type", "%s has no character set or collation", spelled.Name)
		}
	}
	t, err := sized(t, spelled)
	return t, cmp.Or(err, t.Validate())
}

// collated gives a text type a collation. Text in the binary character set is a binary string.
func collated(t schema.Type, collation schema.Collation) schema.Type {
	if t.Collation = collation; collation != schema.BinaryCollation || !t.IsText() {
		return t
	}
	switch t.Collation = ""; t.Kind {
	case schema.Char:
		t.Kind = schema.Binary
	case schema.VarChar:
		t.Kind = schema.VarBinary
	default:
		t.Kind = blobKinds[slices.Index(textKinds, t.Kind)]
	}
	return t
}

// sized applies the numbers that follow a type's name.
func sized(t schema.Type, spelled grammar.DataType) (schema.Type, error) {
	sizes, most := spelled.Sizes, 1
	size := func(i, fallback int) int {
		if i < len(sizes) {
			return sizes[i]
		}
		return fallback
	}
	switch t.Kind {
	case schema.TinyInt, schema.SmallInt, schema.MediumInt, schema.Int, schema.BigInt:
		// A display width means nothing, except that tinyint(1) is a boolean.
		if t.Kind == schema.TinyInt && !t.Unsigned && (size(0, 0) == 1 || strings.HasPrefix(string(spelled.Name), "BOOL")) {
			t.Length = 1
		}
	case schema.Decimal:
		t.Length, t.Scale, most = size(0, 10), size(1, 0), 2
	case schema.Float, schema.Double:
		switch {
		case len(sizes) == 2:
			return t, problem.Unsupported("%s(%d,%d) is not supported; use %[1]s, or decimal for fixed digits", t.Kind, sizes[0], sizes[1])
		case size(0, 0) > 53:
			return t, refuse(1063, "invalid_type", "the precision of a float is at most 53")
		case size(0, 0) > 24:
			t.Kind = schema.Double
		}
	case schema.Bit, schema.Char, schema.Binary:
		t.Length = size(0, 1)
	case schema.VarChar, schema.VarBinary:
		if len(sizes) == 0 {
			return t, refuse(1064, "invalid_type", "%s needs a length, as in %[1]s(255)", t.Kind)
		}
		t.Length = sizes[0]
	case schema.Time, schema.DateTime, schema.Timestamp:
		t.Scale = size(0, 0)
	case schema.Year:
		if size(0, 4) != 4 {
			return t, refuse(1818, "invalid_type", "a year has four digits")
		}
	case schema.Text, schema.Blob:
		if size(0, 0) > 0 {
			kinds := map[schema.Kind][]schema.Kind{schema.Text: textKinds, schema.Blob: blobKinds}[t.Kind]
			fits, _ := slices.BinarySearch(largeSizes, min(sizes[0], 1<<24)*bytesPerCharacter(t))
			t.Kind = kinds[fits]
		}
	default:
		most = 0
	}
	if len(sizes) > most {
		return t, cmp.Or(t.Validate(), refuse(1064, "invalid_type", "%s has too many numbers in its parentheses", t.Kind))
	}
	return t, nil
}

// readsAs reports whether every stored value and key of one type is, byte for
// byte, the same value of another.
func readsAs(from, to schema.Type) bool {
	switch {
	case from.IsInteger():
		from.Length = to.Length
	case from.Kind == schema.VarChar || from.Kind == schema.VarBinary:
		from.Length = max(from.Length, to.Length)
	case len(from.Values) > 0 && len(from.Values) < len(to.Values):
		to.Values = to.Values[:len(from.Values)]
	}
	return from.Equal(to)
}

// sameFamily reports whether a partitioning means the same for a column of either type.
func sameFamily(a, b schema.Type) bool {
	return a.Kind == b.Kind || a.IsInteger() && b.IsInteger() || isString(a) && isString(b)
}
