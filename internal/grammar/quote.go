package grammar

import (
	"reflect"
	"strings"
)

// QuoteName writes any name as an SQL identifier.
func QuoteName(name string) string {
	return "`" + strings.ReplaceAll(name, "`", "``") + "`"
}

var escaper = strings.NewReplacer(`\`, `\\`, `'`, `''`, "\x00", `\0`, "\n", `\n`, "\r", `\r`, "\x1a", `\Z`)

// QuoteString writes any text as an SQL string literal.
func QuoteString(s string) string { return "'" + escaper.Replace(s) + "'" }

// escapes holds the backslash sequences that do not stand for their second byte.
var escapes = map[byte]string{'0': "\x00", 'b': "\b", 'n': "\n", 'r': "\r", 't': "\t", 'Z': "\x1a", '%': `\%`, '_': `\_`}

// unquote returns the value of one token.
func unquote(token string) string {
	if len(token) < 2 || !strings.Contains("'\"`", token[:1]) {
		return token
	}
	quote, body := token[0], token[1:len(token)-1]
	var value strings.Builder
	for i := 0; i < len(body); i++ {
		escaped := body[i] == '\\' && quote != '`'
		if (escaped || body[i] == quote) && i+1 < len(body) {
			i++
		}
		if meaning, ok := escapes[body[i]]; escaped && ok {
			value.WriteString(meaning)
		} else {
			value.WriteByte(body[i])
		}
	}
	return value.String()
}

// unquoteAll replaces the token in each plain string of a tree by its value.
func unquoteAll(v reflect.Value) {
	switch v.Kind() {
	case reflect.Pointer, reflect.Interface:
		unquoteAll(v.Elem())
	case reflect.Struct:
		for i := range v.NumField() {
			unquoteAll(v.Field(i))
		}
	case reflect.Slice:
		for i := range v.Len() {
			unquoteAll(v.Index(i))
		}
	case reflect.String:
		if v.Type() == reflect.TypeFor[string]() {
			v.SetString(unquote(v.String()))
		}
	default:
	}
}
