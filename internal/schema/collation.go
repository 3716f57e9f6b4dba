package schema

import (
	"encoding/binary"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/encodings"

	"github.com/shoaldb/shoal/internal/problem"
)

// BinaryCollation compares bytes. It is also the name of its character set.
const BinaryCollation Collation = "binary"

// A collator turns text into keys. Every collation is NO PAD, because the SQL
// engine compares that way and an index must agree with it: 'a' < 'a '.
type collator struct {
	id sql.CollationID
	// ascii caches the weights that fit in one key byte; zero means "ask the engine".
	ascii func() *[256]byte
}

var collators = map[Collation]*collator{
	"utf8mb4_general_ci": newCollator(sql.Collation_utf8mb4_general_ci),
	"utf8mb4_bin":        newCollator(sql.Collation_utf8mb4_bin),
	"utf8mb4_unicode_ci": newCollator(sql.Collation_utf8mb4_unicode_ci),
	"utf8mb4_0900_ai_ci": newCollator(sql.Collation_utf8mb4_0900_ai_ci),
	"utf8mb4_0900_bin":   newCollator(sql.Collation_utf8mb4_0900_bin),
	"latin1_swedish_ci":  newCollator(sql.Collation_latin1_swedish_ci),
	"latin1_general_ci":  newCollator(sql.Collation_latin1_general_ci),
	"latin1_bin":         newCollator(sql.Collation_latin1_bin),
	"gbk_chinese_ci":     newCollator(sql.Collation_gbk_chinese_ci),
	"gbk_bin":            newCollator(sql.Collation_gbk_bin),
	BinaryCollation:      newCollator(sql.Collation_binary),
}

var defaultCollations = map[string]Collation{
	"utf8mb4": DefaultCollation, "latin1": "latin1_swedish_ci", "gbk": "gbk_chinese_ci", "binary": BinaryCollation,
}

func newCollator(id sql.CollationID) *collator {
	return &collator{id: id, ascii: sync.OnceValue(func() *[256]byte {
		var table [256]byte
		for r := range utf8.RuneSelf {
			if key := appendWeight(nil, id.Sorter()(rune(r))); len(key) == 1 {
				table[r] = key[0]
			}
		}
		return &table
	})}
}

// ResolveCollation returns the collation that a CHARACTER SET and a COLLATE
// clause name together. Either may be empty; with neither it is DefaultCollation.
func ResolveCollation(charset, collation string) (Collation, error) {
	charset, collation = strings.ToLower(charset), strings.ToLower(collation)
	for _, alias := range []string{"utf8", "utf8mb3"} {
		if charset == alias {
			charset = "utf8mb4"
		}
		if rest, ok := strings.CutPrefix(collation, alias+"_"); ok {
			collation = "utf8mb4_" + rest
		}
	}
	usual, known := defaultCollations[charset]
	c := Collation(collation)
	switch {
	case charset != "" && !known:
		return "", invalid(1115, "unknown_charset", "unknown character set %q; use utf8mb4, latin1, gbk or binary", charset)
	case c == "" && known:
		return usual, nil
	case c == "":
		return DefaultCollation, nil
	case collators[c] == nil:
		return "", invalid(1273, "unknown_collation", "unknown collation %q; use a character set's _bin or usual _ci collation", collation)
	case known && c.Charset() != charset:
		return "", invalid(1253, "collation_mismatch", "collation %q is not valid for character set %q", collation, charset)
	}
	return c, nil
}

// Charset returns the name of the collation's character set.
func (c Collation) Charset() string {
	charset, _, _ := strings.Cut(string(c.orDefault()), "_")
	return charset
}

// SQL returns the engine's id of the collation.
func (c Collation) SQL() sql.CollationID { return c.collator().id }

func (c Collation) orDefault() Collation {
	if c == "" {
		return DefaultCollation
	}
	return c
}

func (c Collation) collator() *collator {
	if found := collators[c]; found != nil {
		return found
	}
	return collators[DefaultCollation]
}

// AppendKey appends bytes that sort, and are equal, as text does under the collation.
func (c Collation) AppendKey(dst []byte, text string) []byte {
	return c.collator().appendKey(dst, []byte(text), 0)
}

// encoder converts between UTF-8, in which all text is held, and the character set.
func (c Collation) encoder() encodings.Encoder { return c.SQL().CharacterSet().Encoder() }

// measure returns the size of s in the character set, and whether the set has all its characters.
func (c Collation) measure(s string) (size int, ok bool) {
	if isASCII(s) {
		return len(s), true
	}
	if !utf8.ValidString(s) {
		return 0, false
	}
	encoded, ok := c.encoder().Encode([]byte(s))
	return len(encoded), ok
}

func isASCII(s string) bool {
	var all uint64
	for ; len(s) >= 8; s = s[8:] {
		all |= binary.LittleEndian.Uint64([]byte(s[:8]))
	}
	for i := range len(s) {
		all |= uint64(s[i])
	}
	return all&0x8080808080808080 == 0
}

func invalid(errno int, code, format string, args ...any) *problem.Problem {
	return problem.Invalid(code, format, args...).WithErrno(errno)
}
