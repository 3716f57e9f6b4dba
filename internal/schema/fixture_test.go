package schema

import (
	"flag"
	"fmt"
	"maps"
	"math"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/shoaldb/shoal/internal/problem"
)

// TestMain fixes the seed of the property tests, unless -rapid.seed gives another.
func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	m.Run()
}

var (
	intType  = Type{Kind: Int}
	textType = Type{Kind: VarChar, Length: 32, Collation: DefaultCollation}
)

// table has a primary key "id" and nullable columns a, b, c… of the given types.
func table(types ...Type) *Table {
	t := &Table{Name: "t", Version: 1, PrimaryKey: []ColumnID{1}, Columns: []Column{{ID: 1, Name: "id", Type: Type{Kind: BigInt}}}}
	for i, typ := range types {
		t.Columns = append(t.Columns, Column{ID: ColumnID(i + 2), Name: string(rune('a' + i)), Type: typ, Nullable: true})
	}
	return t
}

// keyless is table with "id" replaced by a hidden key, so any column may partition it.
func keyless(types ...Type) *Table {
	t := table(types...)
	t.Columns = append(t.Columns[1:], HiddenColumn(100))
	t.PrimaryKey = []ColumnID{100}
	return t
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func errno(err error) int {
	if err == nil {
		return 0
	}
	return problem.From(err).Errno
}

func wantErrno(t *testing.T, what any, err error, want int) {
	t.Helper()
	if errno(err) != want || want == 0 && err != nil {
		t.Errorf("%v: got errno %d (%v), want %d", what, errno(err), err, want)
	}
}

func everyType() []Type {
	all := []Type{
		{Kind: Decimal, Length: 65, Scale: 30}, {Kind: Decimal, Length: 5, Scale: 2}, {Kind: Float}, {Kind: Double},
		{Kind: Bit, Length: 64}, {Kind: Binary, Length: 4}, {Kind: VarBinary, Length: 8}, {Kind: Blob},
		{Kind: Date}, {Kind: Time, Scale: 6}, {Kind: DateTime, Scale: 6}, {Kind: Timestamp}, {Kind: Year},
		{Kind: Enum, Values: []string{"z", "a", "m"}}, {Kind: Set, Values: []string{"z", "a", "m"}},
		{Kind: Char, Length: 8}, {Kind: Text},
	}
	for _, kind := range []Kind{TinyInt, SmallInt, MediumInt, Int, BigInt} {
		all = append(all, Type{Kind: kind}, Type{Kind: kind, Unsigned: true})
	}
	for _, collation := range slices.Sorted(maps.Keys(collators)) {
		all = append(all, Type{Kind: VarChar, Length: 32, Collation: collation})
	}
	return all
}

var alphabets = map[string]string{
	"utf8mb4": "\x00\t aAbBzZ_~éÉßü€中文😀", "binary": "\x00\x01 aAé", "latin1": "\x00\t aAbBzZ_~éÉßüÿ€", "gbk": "\x00\t aAbBzZ_~é€啊中文丂座",
}

func drawValue(t *rapid.T, typ Type) any {
	if rapid.IntRange(0, 9).Draw(t, "null") == 0 {
		return nil
	}
	var v any
	switch typ.class() {
	case classInteger, classBit:
		if v = rapid.Int64().Draw(t, "n") >> (64 - typ.bits()); typ.Unsigned || typ.Kind == Bit {
			v = rapid.Uint64().Draw(t, "n") >> (64 - typ.bits())
		}
	case classDecimal:
		v = rapid.StringMatching(fmt.Sprintf(`-?[0-9]{1,%d}\.[0-9]{0,%d}`, typ.Length-typ.Scale, typ.Scale)).Draw(t, "d")
	case classFloat:
		v = rapid.Float64Range(-math.MaxFloat32, math.MaxFloat32).Draw(t, "f")
	case classText:
		v = rapid.StringOfN(rapid.SampledFrom([]rune(alphabets[typ.Collation.Charset()])), 0, 4, -1).Draw(t, "s")
	case classBytes:
		v = rapid.SliceOfN(rapid.SampledFrom([]byte{0, 1, 2, 0xfe, 0xff}), 0, 4).Draw(t, "b")
	case classDate:
		if v = time.UnixMicro(rapid.Int64Range(-6e16, 2e17).Draw(t, "at")); typ.Kind == Timestamp {
			v = time.Unix(rapid.Int64Range(1, math.MaxInt32).Draw(t, "at"), 0)
		}
	case classTime:
		v = time.Duration(rapid.Int64Range(-int64(maxTime), int64(maxTime)).Draw(t, "span"))
	case classYear:
		v = rapid.IntRange(1901, 2155).Draw(t, "year")
	case classJSON:
		v = rapid.SampledFrom([]string{`{"b":[1,2.5,null],"a":"x\"é"}`, `9007199254740993`, `"s"`, `[]`}).Draw(t, "doc")
	default:
		v = rapid.IntRange(1, 3).Draw(t, "member")
	}
	return must((&Column{Type: typ}).Coerce(v))
}
