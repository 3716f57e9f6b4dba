package schema

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestRowsRoundTripInEveryForm(t *testing.T) {
	types := append(everyType(), Type{Kind: JSON})
	def := table(types...)
	for i := range def.Columns {
		def.Columns[i].Name = fmt.Sprint("c", i)
	}
	codec := must(Compile(def))
	rapid.Check(t, func(t *rapid.T) {
		row := Row{int64(1)}
		for _, typ := range types {
			row = append(row, drawValue(t, typ))
		}
		value := must(codec.Encode(nil, row))
		got := must(codec.Decode(value))
		if !bytes.Equal(value, must(codec.Encode(nil, got))) {
			t.Fatalf("%v encodes differently from %v", got, row)
		}
		clear(value)
		for i, v := range row {
			c := &def.Columns[i]
			forms := []any{got[i], must(c.FromJSON(c.AppendJSON(nil, v)))}
			if v != nil {
				forms = append(forms, must(c.FromText(c.Text(v))))
			}
			for _, back := range forms {
				if c.Text(back) != c.Text(v) || reflect.TypeOf(back) != reflect.TypeOf(v) {
					t.Fatalf("%s: %#v came back as %#v", c.Type, v, back)
				}
			}
		}
	})
}

func TestRowFormatIsFrozen(t *testing.T) {
	codec := must(Compile(table(textType, intType, Type{Kind: Decimal, Length: 5, Scale: 2})))
	const want = "0101" + "0104820100" + "02036869" + "0300" + "04037f69"
	if got := hex.EncodeToString(must(codec.Encode(nil, Row{256, "hi", nil, "-1.5"}))); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestCoerceIsStrict(t *testing.T) {
	gbk, latin1 := Type{Kind: VarChar, Length: 2, Collation: "gbk_bin"}, Type{Kind: VarChar, Length: 5, Collation: "latin1_bin"}
	money, enum := Type{Kind: Decimal, Length: 4, Scale: 2}, Type{Kind: Enum, Values: []string{"a", "b"}}
	for _, c := range []struct {
		typ   Type
		in    any
		want  string
		errno int
	}{
		{Type{Kind: TinyInt}, -128, "-128", 0}, {Type{Kind: TinyInt}, 128, "", 1264}, {Type{Kind: Int, Unsigned: true}, -1, "", 1264},
		{intType, " 2.5 ", "3", 0}, {intType, "12abc", "", 1366}, {intType, "", "", 1366}, {intType, "1e400", "", 1264}, {intType, nil, "", 1048},
		{Type{Kind: BigInt, Unsigned: true}, "18446744073709551615", "18446744073709551615", 0},
		{money, "1.005", "1.01", 0}, {money, "99.995", "", 1264}, {money, "-0.001", "0.00", 0}, {money, "NaN", "", 1366},
		{Type{Kind: Float}, 1e39, "", 1264}, {Type{Kind: Double}, "Inf", "", 1366},
		{gbk, "中文", "中文", 0}, {gbk, "中文字", "", 1406}, {gbk, "😀", "", 1366}, {latin1, "Grüße", "Grüße", 0}, {latin1, "中", "", 1366},
		{textType, "\xff", "", 1366}, {textType, []byte{0xff}, "", 1366}, {Type{Kind: Char, Length: 2}, "a    ", "a", 0},
		{Type{Kind: Date}, "2023-02-29", "", 1292}, {Type{Kind: Date}, 20240229, "2024-02-29", 0}, {Type{Kind: Date}, "2024-01-01 junk", "", 1292},
		{Type{Kind: Date}, "0000-00-00", "0000-00-00", 0}, {Type{Kind: Timestamp}, "1960-01-01", "", 1292},
		{Type{Kind: DateTime}, "2024-01-01T00:00:00.6+01:00", "2023-12-31 23:00:01", 0},
		{Type{Kind: Time}, "839:00:00", "", 1292}, {Type{Kind: Time}, 10203, "01:02:03", 0}, {Type{Kind: Time}, 123, "00:01:23", 0},
		{Type{Kind: Time, Scale: 1}, "-1 01:00:00.25", "-25:00:00.3", 0}, {Type{Kind: Year}, 69, "2069", 0}, {Type{Kind: Year}, 1900, "", 1264},
		{enum, "B", "b", 0}, {enum, "c", "", 1265}, {Type{Kind: JSON}, "{", "", 3140}, {Type{Kind: Bit, Length: 2}, 4, "", 1406},
	} {
		column := Column{Name: "c", Type: c.typ}
		got, err := column.Coerce(c.in)
		wantErrno(t, fmt.Sprint(c.typ, " ", c.in), err, c.errno)
		if err == nil && column.Text(got) != c.want {
			t.Errorf("%s %v: got %s, want %s", c.typ, c.in, column.Text(got), c.want)
		}
	}
}

func TestOldRowsFollowAddedAndDroppedColumns(t *testing.T) {
	old := table(intType, intType)
	value := must(must(Compile(old)).Encode(nil, Row{1, 2, 3}))
	def := old.Clone()
	added := Column{ID: 4, Name: "s", Type: textType}
	added.Missing = must(added.MissingValue())
	def.Version, def.Columns = 2, []Column{added, def.Columns[0], def.Columns[2], {ID: 5, Name: "v", Type: intType, Generated: "b * 2"}}
	// The catalog keeps definitions as JSON, where an empty string must not turn into NULL.
	var stored Table
	wantErrno(t, "json", json.Unmarshal(must(json.Marshal(def)), &stored), 0)
	codec := must(Compile(&stored))
	for _, value := range [][]byte{value, must(codec.Upgrade(nil, value))} {
		if got := must(codec.Decode(value)); !reflect.DeepEqual(got, Row{"", int64(1), int32(3), int32(6)}) {
			t.Errorf("got %#v", got)
		}
		if got := fmt.Sprint(must(codec.Project([]int{2, 1}).Decode(value)), must(codec.Project([]int{3}).Decode(value))); got != "[3 1] [6]" {
			t.Errorf("projected %s", got)
		}
		var ids []ColumnID
		if err := codec.EachStored(value, func(id ColumnID, _ []byte) { ids = append(ids, id) }); err != nil || fmt.Sprint(ids) != "[1 3]" {
			t.Errorf("stored columns %v, %v", ids, err)
		}
	}
}

func TestComplete(t *testing.T) {
	def := table(intType, intType, intType, Type{Kind: DateTime})
	def.Columns[1].Default, def.Columns[2].Default, def.Columns[4].Default = "(b + 1)", "5", "CURRENT_TIMESTAMP"
	def.Columns[3].Generated, def.Columns[3].Stored = "a + b", true
	def.Checks = []Check{{Name: "small", Expr: "c < 100"}, {Name: "off", Expr: "false", NotEnforced: true}}
	codec := must(Compile(def))
	row := Row{1, nil, nil, nil, nil}
	if err := codec.Complete(row, []bool{true}); err != nil || fmt.Sprint(row[:4]) != "[1 6 5 11]" || row[4] == nil {
		t.Errorf("got %v, %v", row, err)
	}
	wantErrno(t, "check", codec.Complete(Row{1, 99, nil, nil, nil}, []bool{true, true}), 3819)
	wantErrno(t, "check of NULL", codec.Complete(Row{1, nil, nil, nil, nil}, []bool{true, true}), 0)
	wantErrno(t, "no default", codec.Complete(make(Row, 5), nil), 1364)
}

func TestExpressionsAreVetted(t *testing.T) {
	def := table(intType, textType)
	if got := must(ExprColumns(def, "A + length(`b`) + a")); fmt.Sprint(got) != "[2 3]" {
		t.Errorf("got %v", got)
	}
	for expr, want := range map[string]int{
		"nosuch": 1054, "(select 1)": 3102, "@v": 3772, "@@version": 3772, "rand()": 3763, "now()": 3763, "current_timestamp": 3763,
		"load_file(b)": 3763, "unix_timestamp()": 3763, "sum(a)": 1111, "a +": 1064, "1) from t where (1": 1064, "a, b": 1241, "?": 1064,
	} {
		_, err := ExprColumns(def, expr)
		wantErrno(t, expr, err, want)
	}
	for expr, want := range map[string]string{
		"TO_DAYS('2020-01-01')": "737790", "-3 * 2": "-6", `'it''s\\'`: `'it''s\\'`, "NULL": "NULL", "1.50": "1.50",
		"TO_SECONDS('2009-11-29 13:43:32.9')": "63426721412", "TO_SECONDS('soon')": "NULL",
		"UNIX_TIMESTAMP('2020-01-01 00:00:00')": "1577836800", "DATE('2020-01-02')": "'2020-01-02'",
	} {
		if got, err := Literal(expr); got != want {
			t.Errorf("%s: got %s, %v", expr, got, err)
		}
	}
}

func TestConvert(t *testing.T) {
	from := table(intType, Type{Kind: VarChar, Length: 9, Collation: "latin1_bin"}, Type{Kind: Enum, Values: []string{"x", "y"}})
	source := must(Compile(from))
	value := must(source.Encode(nil, Row{4, 300, "Grüße", "y"}))
	for name, c := range map[string]struct {
		change func(*Table)
		want   string
	}{
		"narrow":  {func(t *Table) { t.Columns[1].Type.Kind = TinyInt }, "row (id=4): value 300 is out of range for column 'a' of type tinyint(4)"},
		"charset": {func(t *Table) { t.Columns[2].Type = textType }, "[4 300 Grüße 2]"},
		"to text": {func(t *Table) { t.Columns[1].Type, t.Columns[3].Type = textType, textType }, "[4 300 Grüße y]"},
		"members": {func(t *Table) { t.Columns[3].Type.Values = []string{"y", "x"} }, "[4 300 Grüße 1]"},
		"check":   {func(t *Table) { t.Checks = []Check{{Name: "k", Expr: "a < 5"}} }, "row (id=4): check constraint 'k' is violated: a < 5"},
		"generated": {func(t *Table) {
			t.Columns = append(t.Columns, Column{ID: 9, Name: "g", Type: intType, Generated: "a + id", Stored: true})
		}, "[4 300 Grüße 2 304]"},
		"drop key": {func(t *Table) {
			t.Columns, t.PrimaryKey = append(t.Columns, HiddenColumn(9)), []ColumnID{9}
		}, "[4 300 Grüße 2 [1 129 4]]"},
	} {
		to := from.Clone()
		c.change(to)
		target := must(Compile(to))
		out, err := must(NewConverter(source, target)).Convert(nil, value)
		got := fmt.Sprint(err)
		if err == nil {
			got = fmt.Sprint(must(target.Decode(out)))
		}
		if got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
	if out := must(must(NewConverter(source, must(Compile(from.Clone())))).Convert(nil, value)); &out[0] != &value[0] {
		t.Error("an unchanged row was copied")
	}
	strict := from.Clone()
	strict.Columns[1].Nullable = false
	_, err := must(NewConverter(source, must(Compile(strict)))).Convert(nil, must(source.Encode(nil, Row{5, nil, nil, nil})))
	if errno(err) != 1138 || !strings.Contains(err.Error(), "id=5") {
		t.Errorf("NULL in a NOT NULL column: %v", err)
	}
}

func FuzzDecode(f *testing.F) {
	def := table(textType, Type{Kind: Decimal, Length: 9, Scale: 2}, Type{Kind: Double}, Type{Kind: JSON}, Type{Kind: Date})
	def.Indexes = []Index{{ID: 1, Name: "k", Columns: []IndexColumn{{ID: 2}, {ID: 3}}}}
	codec := must(Compile(def))
	whole := must(codec.Encode(nil, Row{1, "é", "-1.25", 2.5, `{"a":1}`, "2020-01-01"}))
	for i := range len(whole) + 1 {
		f.Add(whole[:i])
	}
	f.Add([]byte{1, 1, 1, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 1})
	f.Fuzz(func(t *testing.T, value []byte) {
		entryErr := codec.Entry(1, value, &Entry{})
		row, err := codec.Decode(value)
		if err != nil {
			return
		}
		if entryErr != nil && errno(entryErr) != 1071 {
			t.Fatalf("%v decodes but has no entry: %v", row, entryErr)
		}
		if again := must(codec.Decode(must(codec.Upgrade(nil, value)))); fmt.Sprint(again) != fmt.Sprint(row) {
			t.Fatalf("%v became %v", row, again)
		}
	})
}
