package schema

import (
	"bytes"
	"cmp"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/cespare/xxhash/v2"
	"github.com/dolthub/go-mysql-server/sql"
	"pgregory.net/rapid"
)

func TestKeysKeepTheEnginesOrderAndArePrefixFree(t *testing.T) {
	ctx := sql.NewEmptyContext()
	for _, typ := range everyType() {
		def := table(typ, typ)
		def.Indexes = []Index{{ID: 1, Name: "k", Columns: []IndexColumn{{ID: 2}, {ID: 3}}}}
		codec := must(Compile(def))
		t.Run(typ.String()+string(typ.Collation), rapid.MakeCheck(func(t *rapid.T) {
			x, y := []any{drawValue(t, typ), drawValue(t, typ)}, []any{drawValue(t, typ), drawValue(t, typ)}
			want := slices.CompareFunc(x, y, func(a, b any) int {
				if a == nil || b == nil {
					return cmp.Compare(len(slices.DeleteFunc([]any{a}, isNil)), len(slices.DeleteFunc([]any{b}, isNil)))
				}
				return must(typ.SQL().Compare(ctx, a, b))
			})
			kx, ky := must(codec.Key(nil, 1, x)), must(codec.Key(nil, 1, y))
			if got := bytes.Compare(kx, ky); got != want {
				t.Fatalf("%v against %v: keys compare %d, the engine %d", x, y, got, want)
			}
			if want != 0 && (bytes.HasPrefix(kx, ky) || bytes.HasPrefix(ky, kx)) {
				t.Fatalf("%x and %x: one is a prefix of the other", kx, ky)
			}
		}))
	}
}

func isNil(v any) bool { return v == nil }

// Weights come from the engine and x/text, but are a stored format: an upgrade of
// either must not change them.
func TestCollationWeightsAreFrozen(t *testing.T) {
	var every []byte
	for r := range rune(0x20000) {
		every = append(every, string(r)...)
	}
	want := map[Collation]uint64{
		"binary":             0xc77af5d66a7ea3f5,
		"gbk_bin":            0xe91fde6100b868e8,
		"gbk_chinese_ci":     0xeae617c531711817,
		"latin1_bin":         0xb36b3f3558935f10,
		"latin1_general_ci":  0xa058714967937ad6,
		"latin1_swedish_ci":  0x4213a28614597f14,
		"utf8mb4_0900_ai_ci": 0x1461ce77249d94fb,
		"utf8mb4_0900_bin":   0xc77af5d66a7ea3f5,
		"utf8mb4_bin":        0x1a08df43fb9bb94a,
		"utf8mb4_general_ci": 0xa7f3d7beee950269,
		"utf8mb4_unicode_ci": 0x2d60b8b2a6975d09,
	}
	for name, collator := range collators {
		if got := xxhash.Sum64(collator.appendKey(nil, every, 0)); got != want[name] {
			t.Errorf("%q: %#x,", name, got)
		}
	}
}

func TestGBKSortsByItsOwnCodes(t *testing.T) {
	// By code point the order is 中 啊 座.
	collator := Collation("gbk_bin").collator()
	words := []string{"座", "中", "a", "啊", "B"}
	slices.SortFunc(words, func(a, b string) int {
		return bytes.Compare(collator.appendKey(nil, []byte(a), 0), collator.appendKey(nil, []byte(b), 0))
	})
	if got := strings.Join(words, ""); got != "Ba啊中座" {
		t.Errorf("got %s", got)
	}
}

func TestEntriesLeadBackToTheirRows(t *testing.T) {
	def := table(textType)
	def.Partitioning = hashed(Hash, "id", 4, 1)
	def.Indexes = []Index{
		{ID: 1, Name: "u", Unique: true, Global: true, Columns: []IndexColumn{{ID: 2}}},
		{ID: 2, Name: "k", Columns: []IndexColumn{{ID: 2, Prefix: 2}}},
	}
	codec := must(Compile(def))
	var primary, e Entry
	for _, a := range []any{"Grüße", nil} {
		value := must(codec.Encode(nil, Row{7, a}))
		intact := slices.Clone(value)
		wantErrno(t, a, codec.Entry(Primary, value, &primary), 0)
		for _, id := range []IndexID{1, 2} {
			// One Entry serves the primary and then a secondary index without spoiling the row.
			wantErrno(t, a, errors.Join(codec.Entry(Primary, value, &e), codec.Entry(id, value, &e)), 0)
			leaf, key, err := codec.Locate(id, e.Key, e.Value)
			if err != nil || leaf != 3 || !bytes.Equal(key, primary.Key) || !bytes.Equal(value, intact) {
				t.Errorf("index %d, %v: leaf %d, key %x, %v", id, a, leaf, key, err)
			}
			prefix := must(codec.Key(nil, id, []any{a}))
			if e.Unique != (id == 1 && a != nil) || !bytes.HasPrefix(e.Key, prefix) || e.Unique != bytes.Equal(e.Key, prefix) {
				t.Errorf("index %d, %v: %+v", id, a, e)
			}
		}
		if n := testing.AllocsPerRun(10, func() { _ = codec.Entry(1, value, &e) }); n != 0 {
			t.Errorf("Entry allocates %v times", n)
		}
	}
	truncated := def.Clone()
	truncated.Partitioning.Partitions[3].ID = 9
	if _, _, err := must(Compile(truncated)).Locate(1, e.Key, e.Value); !errors.Is(err, ErrPartitionGone) {
		t.Errorf("an entry of a truncated partition: %v", err)
	}
	if err := codec.Duplicate(1, must(codec.Encode(nil, Row{7, "x"}))); errno(err) != 1062 || err.Error() != "Duplicate entry 'x' for key 'u'" {
		t.Errorf("got %v", err)
	}
}

func TestSizeLimits(t *testing.T) {
	def := table(Type{Kind: LongText})
	def.Indexes = []Index{{ID: 1, Name: "k", Columns: []IndexColumn{{ID: 2}}}}
	codec := must(Compile(def))
	wantErrno(t, "key", codec.Entry(1, must(codec.Encode(nil, Row{1, strings.Repeat("x", MaxKeySize)})), &Entry{}), 1071)
	_, err := codec.Encode(nil, Row{1, strings.Repeat("x", MaxRowSize)})
	wantErrno(t, "row", err, 1118)
}

func BenchmarkEntry(b *testing.B) {
	def := keyless(intType, Type{Kind: VarChar, Length: 755})
	def.Partitioning = hashed(Hash, "a", 10, 2)
	def.Indexes = []Index{{ID: 1, Name: "int", Columns: []IndexColumn{{ID: 2}}}, {ID: 2, Name: "text", Global: true, Columns: []IndexColumn{{ID: 3}}}}
	codec := must(Compile(def))
	value := must(codec.Encode(nil, Row{123456789, strings.Repeat("abcdEFGH", 8), HiddenKey(1<<50, 12345)}))
	for _, ix := range def.Indexes {
		b.Run(ix.Name, func(b *testing.B) {
			b.ReportAllocs()
			var e Entry
			for b.Loop() {
				if err := codec.Entry(ix.ID, value, &e); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
