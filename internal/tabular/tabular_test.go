package tabular

import (
	"bytes"
	"fmt"
	"io"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/simplifiedchinese"
	"golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"

	"github.com/shoaldb/shoal/ddl/define"
	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/rows"
	"github.com/shoaldb/shoal/internal/schema"
)

func table(t testing.TB, columns string) *schema.Table {
	t.Helper()
	statement, err := grammar.Parse("CREATE TABLE t (" + columns + ")")
	if err != nil {
		t.Fatal(err)
	}
	change, err := define.Create(statement.(*grammar.CreateTable), "test", schema.DefaultCollation)
	if err != nil {
		t.Fatal(err)
	}
	return change.Table
}

func readAll(def *schema.Table, text string, options Options) (all []schema.Row, _ Detected, _ error) {
	f, err := Open(io.NewSectionReader(strings.NewReader(text), 0, int64(len(text))), def, options)
	if err != nil {
		return nil, Detected{}, err
	}
	err = f.Scan(func(b *Batch) error {
		for i, line := range b.Lines {
			draft := rows.NewDraft(def)
			if err := f.Convert(b, i, &draft); err != nil {
				return problem.AtLine(line, err)
			}
			all = append(all, draft.Row)
		}
		return nil
	})
	return all, f.Detected(), err
}

func written(def *schema.Table, format string, all []schema.Row) string {
	text := AppendHeader(nil, format, def)
	for _, row := range all {
		text = AppendRow(text, format, def, row)
	}
	return string(text)
}

func encoded(e encoding.Encoding, text string) string {
	out, err := e.NewEncoder().String(text)
	if err != nil {
		panic(err)
	}
	return out
}

const (
	orders = "id int primary key, full_name varchar(40), price decimal(10,2), day date"
	clean  = "id,full_name,price,day\n1,Grüße aus Köln,1234.50,2024-03-04\n2,\"Smith, \"\"J\"\"\",-0.75,2024-12-31\n3,,,\n"
)

func TestSavedFilesGiveTheRowsOfACleanOne(t *testing.T) {
	def := table(t, orders)
	with := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(clean) }
	german := "ID;Full Name;Price;Day\r\n1;Grüße aus Köln;1.234,50;04.03.2024\r\n2;\"Smith, \"\"J\"\"\";-0,75;31.12.2024\r\n3;;;\r\n;;;\r\n"
	for name, text := range map[string]string{
		"clean":                clean,
		"BOM":                  "\uFEFF" + clean,
		"no last line break":   strings.TrimSuffix(clean, "\n"),
		"CRLF":                 with("\n", "\r\n"),
		"CR":                   with("\n", "\r"),
		"UTF-16LE":             encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), clean),
		"UTF-16BE":             encoded(unicode.UTF16(unicode.BigEndian, unicode.UseBOM), clean),
		"UTF-16 without a BOM": encoded(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), clean),
		"Windows-1252":         encoded(charmap.Windows1252, clean),
		"German spreadsheet":   encoded(charmap.Windows1252, "sep=;\r\n"+german),
		"tabs":                 strings.ReplaceAll(german, ";", "\t"),
		"title":                "\"Q1\" orders, by id\n\nid\n" + clean,
		"blank lines":          with("\n", "\n \n\n"),
		"stray spaces":         with("id,full_name,price,day", " ID , full name ,\"PRICE\" ,Day ", "1,G", " 1 ,G", "2,\"", "2, \""),
		"padded":               with("id,full_name,price,day", "id, full_name, price, day", "1,G", "1, G", "3,,,", "3, , , "),
		"accounting":           with("-0.75", "(0.75)"),
		"trailing delimiters":  with("\n", ",\n"),
		"another order":        "day,price,id,full_name\n2024-03-04,1234.5,1,Grüße aus Köln\n2024-12-31,-.75,2,\"Smith, \"\"J\"\"\"\nNULL,\"\",3.0,\\N\n",
		"thousands":            with("1234.50", `"1,234.50"`),
		"spaced thousands":     with("1234.50", "\"1\u00A0234,5\"", "-0.75", "\"−0,75\""),
		"American dates":       with("2024-03-04", "3/4/2024", "2024-12-31", "12/31/2024 12:00:00 AM"),
		"British dates":        with("2024-03-04", "04/03/2024", "2024-12-31", "31/12/2024"),
		"named months":         with("2024-03-04", "4-Mar-24", "2024-12-31", `"Tuesday, December 31st, 2024"`),
		"year first":           with("2024-03-04", "2024/3/4", "2024-12-31", "2024年12月31日"),
		"NDJSON": "\uFEFF" + `{"id":1,"full_name":"Grüße aus Köln","price":1234.5,"day":"2024-03-04"}` + "\r\n\r\n" +
			`{"ID":2,"full_name":"Smith, \"J\"","price":"-0.75","day":"2024-12-31"}` + "\r\n" + `{"id":3}`,
	} {
		all, _, err := readAll(def, text, Options{})
		if got := written(def, CSV, all); err != nil || got != clean {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
	_, detected, _ := readAll(def, encoded(charmap.Windows1252, "Orders\n"+german), Options{})
	want := Detected{
		Format: CSV, Charset: "windows-1252", Delimiter: ";", HeaderLine: 2, Columns: []string{"id", "full_name", "price", "day"}, Decimal: "comma", DateOrder: "dmy",
	}
	if !reflect.DeepEqual(detected, want) {
		t.Errorf("detected %+v", detected)
	}
}

func TestWhatIsUnclearIsRefusedOrSettled(t *testing.T) {
	def := table(t, "id int primary key, name varchar(40), price decimal(10,3), day date, at datetime")
	chinese := encoded(simplifiedchinese.GBK, "id,name\n1,你好世界\n")
	for _, c := range []struct {
		text    string
		options Options
		want    string
	}{
		{"id,day\n1,01/01/2024\n2,03/04/2024", Options{}, `line 3: column 'day': "03/04/2024" could be day/month or month/day, and the rest of the file does not tell; pass date_order`},
		{"id,day\n1,13/01/2024\n2,01/13/2024\n3,03/04/2024", Options{}, "line 4: column 'day'"},
		{"id,day\n1,03/04/2024", Options{DateOrder: "mdy"}, "1,,,2024-03-04,"},
		{"id,day\n1,03/04/24", Options{}, "date_order=dmy, mdy or ymd"},
		{"id,day\n1,03/04/24", Options{DateOrder: "ymd"}, "1,,,2003-04-24,"},
		{"id,day\n1,13/04/2024", Options{DateOrder: "mdy"}, "cannot be read with date_order=mdy"},
		{"id,day\n1,31/02/2024", Options{}, "line 2: incorrect value '31/02/2024' for column 'day'"},
		{"id,day\n1,2024-03-04 10:00:00", Options{}, "would lose the time"},
		{"id,at\n1,13/3/2024 1:05 pm +0100", Options{}, "1,,,,2024-03-13 12:05:00"},
		{"id,at\n1,2024-03-04T12:30:00Z", Options{}, "1,,,,2024-03-04 12:30:00"},
		{"id;price\n1;1,234", Options{}, `line 2: column 'price': "1,234" could be a fraction or thousands, and the rest of the file does not tell; pass decimal=`},
		{"id;price\n1;1.234", Options{}, "pass decimal="},
		{"id;price\n1;1.234\n2;0,5", Options{}, "1,,1234.000,,"},
		{"id,price\n1,1.234", Options{}, "1,,1.234,,"},
		{"id;price\n1;1,234", Options{Decimal: "comma"}, "1,,1.234,,"},
		{"id;price\n1;1,5", Options{Decimal: "point"}, "cannot be read with decimal=point"},
		{"id,price\n1,1,5", Options{}, "line 2: there are 3 cells, but the header names 2"},
		{"id,price\n1", Options{}, "line 2: there are 1 cells"},
		{"id\n1.5", Options{}, "holds whole numbers"},
		{"id,price\n1,12 euros", Options{}, "line 2: incorrect value '12 euros' for column 'price'"},
		{chinese, Options{}, "line 2: the text is not UTF-8 and does not look like Windows-1252; name its encoding with the charset parameter"},
		{chinese, Options{Charset: "GBK"}, "1,你好世界,,,"},
		{chinese, Options{Charset: "utf-8"}, "line 2: the text is not valid utf-8"},
		{encoded(charmap.Windows1251, "id,name\n1,Привет\n"), Options{}, "charset parameter"},
		{"id,name\n1,é\n2,\xe9\n", Options{}, "line 3: the text is not UTF-8"},
		{"id,name\n1,a\n2,a\x81\n", Options{}, "line 3: the text is not valid windows-1252"},
		{"\uFEFFid\n1", Options{Charset: "gbk"}, "byte-order mark of utf-8"},
		{"id\n1", Options{Charset: "klingon"}, `charset "klingon" is not known`},
		{"PK\x03\x04....", Options{}, ".xlsx"},
		{"1,a\n2,b", Options{}, "has no header"},
		{"", Options{}, "has no header"},
		{"id,nick\n1,a", Options{}, `line 1: table "t" has no column "nick"`},
		{"id,name,Name\n1,a,b", Options{}, "twice"},
		{"name\na", Options{}, `lacks column "id"`},
		{"id,name\n1,\"a\n2,b\n", Options{}, "line 2: a quote opens here and is never closed"},
		{"id,name\n1,\"a\"b\n", Options{}, "follows a closing quote"},
		{"id,name\n1,'=x\n", Options{KeepApostrophes: true}, "1,''=x,,,"},
		{`{"id":1}` + "\n{", Options{}, "line 2: a row is a JSON object"},
		{"id,remark,name\n1,x, a \n", Options{SkipUnknown: true}, `1," a ",,,`},
		{"id,name\n1, a \n", Options{Trim: true}, "1,a,,,"},
		{`{"id":1,"day":"03/04/2024","x":1}` + "\n" + `{"id":2,"day":"13/04/2024"}`, Options{SkipUnknown: true}, "1,,,2024-04-03,"},
		{`{"id":1.5}`, Options{}, "holds whole numbers"},
		{`{"id":null,"$json_null":["id"]}`, Options{}, "must list JSON columns"},
		{`[{"id":1}]`, Options{}, "JSON array"},
		{`{"id":1}`, Options{Decimal: "comma"}, "are for CSV"},
	} {
		all, _, err := readAll(def, c.text, c.options)
		got := written(def, CSV, all)
		if err != nil {
			got = err.Error()
		}
		if !strings.Contains(got, c.want) || err != nil && problem.From(err).Status >= 500 {
			t.Errorf("%q with %+v: got %q, want %q", c.text, c.options, got, c.want)
		}
	}
}

func TestExportRoundTripsAndGuardsFormulas(t *testing.T) {
	def := table(t, "`=a` text, b blob, n bigint, f double, d decimal(20,3), e enum('-x','y',''), s set('@a','b'), tm time(3), j json")
	tricky := rapid.StringOf(rapid.RuneFrom([]rune("'=+-@\t\r\n\",; \\NUL1é\x00\uFEFF")))
	makers := []*rapid.Generator[string]{
		tricky, rapid.Map(rapid.SliceOf(rapid.Byte()), func(b []byte) string { return string(b) }),
		rapid.Map(rapid.Int64(), func(n int64) string { return fmt.Sprint(n) }),
		rapid.Map(rapid.Float64(), func(f float64) string { return fmt.Sprint(f) }),
		rapid.Map(rapid.Int32(), func(n int32) string { return fmt.Sprintf("%.3f", float64(n)/1000) }),
		rapid.SampledFrom([]string{"-x", "y", ""}), rapid.SampledFrom([]string{"", "@a", "@a,b"}),
		rapid.SampledFrom([]string{"-838:59:59", "01:02:03.456", "100:00:00"}), rapid.SampledFrom([]string{"-5", `"=x"`, `{"a": [1, "\n"]}`, `""`, "null"}),
	}
	rapid.Check(t, func(t *rapid.T) {
		all := make([]schema.Row, rapid.IntRange(1, 4).Draw(t, "rows"))
		for i := range all {
			all[i] = make(schema.Row, len(def.Columns))
			for at, maker := range makers {
				if rapid.Bool().Draw(t, "given") {
					var err error
					if all[i][at], err = def.Columns[at].FromText(maker.Draw(t, "value")); err != nil {
						t.Fatal(err)
					}
				}
			}
		}
		for _, format := range []string{CSV, NDJSON} {
			text := written(def, format, all)
			back, _, err := readAll(def, text, Options{})
			if err != nil || written(def, NDJSON, back) != written(def, NDJSON, all) || written(def, CSV, back) != written(def, CSV, all) {
				t.Fatalf("%q came back as %q, %v", text, written(def, format, back), err)
			}
		}
		s := newSplitter(strings.NewReader(written(def, CSV, all)), ',')
		for more := true; more; {
			more, _ = s.nextRecord()
		}
		for i, c := range s.cells {
			text := s.text[c.start:c.end]
			if number := i >= len(makers) && isNumber(def.Columns[i%len(makers)].Type); number && bytes.HasPrefix(text, []byte("'")) ||
				!number && len(text) > 0 && strings.IndexByte("=+-@\t\r", text[0]) >= 0 {
				t.Fatalf("cell %q", text)
			}
		}
	})
}

// FuzzRead holds that any file gives a client's error, or rows that survive a round trip.
func FuzzRead(f *testing.F) {
	for _, seed := range []string{
		clean, "Title\r\nid;price;day\r\n1;1.234,5;3/13/24\r\n", "\xff\xfei\x00d\x00\n\x001\x00", "id\tfull_name\n1\t\"a\r\n\"\"\"\n", `{"id": 1e2}`,
		"id,day\n1,\"Mon, 4 Mar 2024 00:00 GMT\"", "id,full_name\n1,\xe4\xf6",
	} {
		f.Add(seed)
	}
	def := table(f, orders)
	f.Fuzz(func(t *testing.T, text string) {
		all, _, err := readAll(def, text, Options{})
		if err != nil {
			if problem.From(err).Status >= 500 {
				t.Fatal(err)
			}
			return
		}
		again, _, err := readAll(def, written(def, CSV, all), Options{})
		if err != nil || written(def, CSV, again) != written(def, CSV, all) {
			t.Fatalf("%q came back as %q, %v", written(def, CSV, all), written(def, CSV, again), err)
		}
	})
}
