package schema

import (
	"bytes"
	"sync"
	"unicode/utf8"
	_ "unsafe" // for go:linkname

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/encodings"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/simplifiedchinese"
)

// The engine lists gbk but leaves its encoder and weights empty, and has no way
// to register them. Comparisons, sorts, joins and grouping all read these two
// tables, so filling the gaps is the one change that makes all of them agree with
// the indexes. The declarations must match the engine's; the key order tests fail
// if they stop doing so.

//go:linkname engineCollations github.com/dolthub/go-mysql-server/sql.collationArray
var engineCollations [324]sql.Collation

//go:linkname engineCharsets github.com/dolthub/go-mysql-server/sql.characterSetArray
var engineCharsets [256]sql.CharacterSet

func init() {
	engineCharsets[sql.CharacterSet_gbk].Encoder = transcoder{encodings.Utf8mb4, simplifiedchinese.GBK}
	engineCollations[sql.Collation_gbk_bin].Sorter = gbkWeight
	engineCollations[sql.Collation_gbk_chinese_ci].Sorter = func(r rune) int32 {
		if 'a' <= r && r <= 'z' {
			r -= 'a' - 'A'
		}
		return gbkWeight(r)
	}
	for _, c := range collators {
		engineCollations[c.id].PadAttribute = "NO PAD" // what it does, for SHOW COLLATION
	}
	// The engine holds latin1 text as UTF-8, yet takes bytes for characters in a
	// one-byte set, and so would find 'Grüße' too long for a VARCHAR(5).
	engineCharsets[sql.CharacterSet_latin1].MaxLength = 2
	engineCharsets[sql.CharacterSet_latin1].Encoder = transcoder{encodings.Latin1, charmap.Windows1252}
}

// gbkCodes maps the Basic Multilingual Plane to GBK codes; zero is a gap.
var gbkCodes = sync.OnceValue(func() *[1 << 16]uint16 {
	var codes [1 << 16]uint16
	encoder := simplifiedchinese.GBK.NewEncoder()
	var in, out [utf8.UTFMax]byte
	for r := range codes {
		if n, _, err := encoder.Transform(out[:], utf8.AppendRune(in[:0], rune(r)), true); err == nil {
			for _, b := range out[:n] {
				codes[r] = codes[r]<<8 | uint16(b)
			}
		}
	}
	return &codes
})

// gbkWeight orders characters by their GBK code, and those without one after all others.
func gbkWeight(r rune) int32 {
	if r < utf8.RuneSelf {
		return r
	}
	if r < 1<<16 && gbkCodes()[r] != 0 {
		return int32(gbkCodes()[r])
	}
	return 1<<16 + r
}

// A transcoder is an engine character set whose bytes come from x/text. Case
// mapping is that of the embedded set.
type transcoder struct {
	encodings.Encoder
	charset encoding.Encoding
}

func (t transcoder) Encode(text []byte) ([]byte, bool) {
	encoded, err := t.charset.NewEncoder().Bytes(text)
	return encoded, err == nil
}

func (t transcoder) Decode(encoded []byte) ([]byte, bool) {
	text, err := t.charset.NewDecoder().Bytes(encoded)
	if err != nil {
		return nil, false
	}
	// The decoder replaces bad bytes by U+FFFD, which neither set can encode.
	_, ok := t.Encode(text)
	return text, ok
}

// EncodeReplaceUnknown serves CONVERT(… USING …), whose result the engine goes on to
// treat as UTF-8. So it replaces what the set lacks, but does not encode.
func (t transcoder) EncodeReplaceUnknown(text []byte) []byte {
	return bytes.Map(func(r rune) rune {
		if _, ok := t.Encode(utf8.AppendRune(nil, r)); !ok {
			return '?'
		}
		return r
	}, text)
}

func (t transcoder) EncodeRune(r []byte) ([]byte, bool) { return t.Encode(r) }
func (t transcoder) DecodeRune(r []byte) ([]byte, bool) { return t.Decode(r) }
func (t transcoder) NextRune(s string) (rune, int)      { return utf8.DecodeRuneInString(s) }
