package sql

import (
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/simplifiedchinese"
)

// clientCharsets are those that a client may speak, with the default collation of each.
var clientCharsets = map[string]string{
	"utf8mb4": "utf8mb4_general_ci", "utf8mb3": "utf8mb3_general_ci", "latin1": "latin1_swedish_ci",
	"gbk": "gbk_chinese_ci", "ascii": "ascii_general_ci", "binary": "binary",
}

// converts reports whether text differs between UTF-8 and a client's character set.
func converts(charset, text string) bool {
	return (charset == "latin1" || charset == "gbk" || charset == "ascii") &&
		strings.ContainsFunc(text, func(r rune) bool { return r >= utf8.RuneSelf })
}

// DecodeText converts a client's text to UTF-8, and reports whether it was valid.
// Text from a client that speaks UTF-8 is not checked, as it may hold binary literals.
func DecodeText(charset, text string) (string, bool) {
	switch {
	case !converts(charset, text):
		return text, true
	case charset == "latin1":
		var out strings.Builder
		for _, b := range []byte(text) {
			r := charmap.Windows1252.DecodeByte(b)
			if r == utf8.RuneError {
				r = rune(b) // MySQL maps the five unassigned bytes to themselves
			}
			out.WriteRune(r)
		}
		return out.String(), true
	case charset == "gbk":
		decoded, err := simplifiedchinese.GBK.NewDecoder().String(text)
		return decoded, err == nil && !strings.ContainsRune(decoded, utf8.RuneError)
	}
	return "", false
}

// EncodeText converts text to a client's character set, and reports whether that has
// all its characters. The others become question marks.
func EncodeText(charset, text string) (_ string, whole bool) {
	if !converts(charset, text) {
		return text, true
	}
	out, gbk, whole := make([]byte, 0, len(text)), simplifiedchinese.GBK.NewEncoder(), true
	for _, r := range text {
		b, inLatin1 := charmap.Windows1252.EncodeRune(r)
		switch {
		case r < utf8.RuneSelf, charset == "latin1" && r < 0xa0 && charmap.Windows1252.DecodeByte(byte(r)) == utf8.RuneError:
			out = append(out, byte(r))
			continue
		case charset == "latin1" && inLatin1:
			out = append(out, b)
			continue
		case charset == "gbk":
			if encoded, err := gbk.String(string(r)); err == nil {
				out = append(out, encoded...)
				continue
			}
		}
		out, whole = append(out, '?'), false
	}
	return string(out), whole
}
