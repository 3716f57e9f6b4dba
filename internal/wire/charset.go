package wire

import (
	"regexp"
	"strings"

	gms "github.com/dolthub/go-mysql-server/sql"

	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/sql"
)

// The collation ids by which packets name character sets.
const (
	binaryCollation  = 63
	utf8mb4Collation = 45
)

var collationIDs = map[string]uint64{"latin1": 8, "gbk": 28, "ascii": 11, "utf8mb3": 33}

// charsetOf names the character set of a handshake. As in MySQL, an id that is not known means the default.
func charsetOf(collation uint64) string {
	if id := gms.CollationID(collation); id != gms.Collation_Unspecified && id.Name() != "" {
		return id.CharacterSet().Name()
	}
	return "utf8mb4"
}

func encodeText(charset, text string) string {
	encoded, _ := sql.EncodeText(charset, text) // as in MySQL, a character that the client lacks becomes a question mark
	return encoded
}

var binaryLiteral = regexp.MustCompile(`(?is)\b_binary\s*'(?:[^'\\]|\\.|'')*'`)

// decodeStatement converts a statement to UTF-8, but for its _binary'…' literals.
func decodeStatement(charset string, raw []byte) (string, error) {
	text := string(raw)
	if decoded, ok := sql.DecodeText(charset, text); ok && decoded == text {
		return text, nil
	}
	var out strings.Builder
	from := 0
	for _, literal := range append(binaryLiteral.FindAllStringIndex(text, -1), []int{len(text), len(text)}) {
		decoded, ok := sql.DecodeText(charset, text[from:literal[0]])
		if !ok {
			return "", problem.Invalid("invalid_text", "the statement is not valid %s; write binary values as x'…'", charset).WithErrno(1300)
		}
		out.WriteString(decoded)
		out.WriteString(text[literal[0]:literal[1]])
		from = literal[1]
	}
	return out.String(), nil
}
