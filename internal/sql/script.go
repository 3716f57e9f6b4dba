package sql

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
)

// maxChain bounds the tokens of one expression, and so the depth of its tree. The
// engine recurses over trees, and Go cannot recover from a stack that overflows.
const maxChain = 20_000

// A source is one statement of a script.
type source struct {
	*template
	args []ast.Expr
}

// splitScript cuts a script into statements and deals out its arguments.
func splitScript(script string, args []any) ([]source, error) {
	texts, err := grammar.Split(script)
	if err != nil {
		return nil, err
	}
	sources := make([]source, len(texts))
	used := 0
	for i, text := range texts {
		t, err := newTemplate(text)
		if err != nil {
			return nil, err
		}
		if sources[i], err = t.bind(args[min(used, len(args)):min(used+t.placeholders, len(args))], used+1); err != nil {
			return nil, err
		}
		used += t.placeholders
	}
	if used != len(args) {
		return nil, errArgumentCount(used, len(args))
	}
	return sources, nil
}

func errArgumentCount(placeholders, args int) error {
	return problem.Invalid("invalid_argument", "the script has %d placeholders but %d arguments; DDL takes none", placeholders, args).WithErrno(1210)
}

// unreserved has words that MySQL or MariaDB takes for names, and the engine's parser does not.
var unreserved = strings.Fields(`copy empty encrypted exclusive format function inplace lag lead next now off plan rank shared
	std stddev substr substring system transactional variance vector virtual yes`)

// maxDepth bounds parentheses, just short of where the parser gives up with a vaguer error.
const maxDepth = 200

// A length measures an expression.
type length struct{ tokens, operators int }

func tooComplex(format string, limit int) error {
	return problem.Invalid("statement_too_complex", format, limit).WithErrno(1436)
}

// isDo reports whether a statement is DO, which runs as a SELECT whose rows are dropped.
func isDo(text string) bool {
	return len(text) > 2 && strings.EqualFold(text[:2], "DO") && !isNameByte(text[2])
}

// survey counts a statement's placeholders, bounds its depth, and quotes the bare
// names that hold a dollar sign, such as GV$OB_SQL_AUDIT, or are among words and not called.
func survey(text string, words []string) (quoted string, placeholders int, _ error) {
	var out strings.Builder
	var copied int
	var chain length
	// bases has the length of the chain at each open parenthesis. A comma returns to the last.
	bases := []length{{}}
	for i := 0; i < len(text); {
		start, c := i, text[i]
		switch i++; {
		case c <= ' ':
			continue
		case c == '#' || c == '-' && strings.HasPrefix(text[i:], "-") && (i+1 == len(text) || text[i+1] <= ' '):
			i = skipPast(text, i, "\n")
		case c == '/' && strings.HasPrefix(text[i:], "*") && !strings.HasPrefix(text[i:], "*!"):
			i = skipPast(text, i+1, "*/")
		case c == '\'' || c == '"' || c == '`':
			for ; i < len(text) && text[i] != c; i++ {
				if text[i] == '\\' && c != '`' {
					i++
				}
			}
			i++
		case c == '?':
			placeholders++
		case strings.IndexByte("+-*/%|&^", c) >= 0:
			chain.operators++
		case c == '(':
			if bases = append(bases, chain); len(bases) > maxDepth {
				return "", 0, tooComplex("parentheses nest more than %d deep", maxDepth)
			}
		case c == ',':
			chain = bases[len(bases)-1]
		case c == ')' && len(bases) > 1:
			chain, bases = bases[len(bases)-1], bases[:len(bases)-1]
		case isNameByte(c) || c == '@':
			for i < len(text) && isNameByte(text[i]) {
				i++
			}
			word := text[start:i]
			if start == 0 && isDo(text) {
				out.WriteString("SELECT")
				copied = i
			}
			if is := func(keyword string) bool { return strings.EqualFold(word, keyword) }; is("DIV") || is("MOD") || is("NOT") || is("UNION") {
				chain.operators++
			} else if is("OR") || is("AND") || is("WHEN") {
				chain.operators = bases[len(bases)-1].operators
			}
			listed := words != nil && slices.Contains(words, strings.ToLower(word)) && !strings.HasPrefix(text[i:], "(")
			// In a list of indexes, PRIMARY is a name.
			listed = listed || words != nil && strings.EqualFold(word, "PRIMARY") && endsItem(text[i:])
			if listed || c != '@' && strings.Contains(word, "$") {
				out.WriteString(text[copied:start] + "`" + word + "`")
				copied = i
			}
		}
		if chain.tokens++; chain.tokens > maxChain {
			return "", 0, tooComplex("an expression has more than %d tokens; use IN for a long list", maxChain)
		} else if chain.operators > schema.MaxOperators {
			return "", 0, tooComplex("an expression has more than %d operators in a row", schema.MaxOperators)
		}
	}
	if copied == 0 {
		return text, placeholders, nil
	}
	return out.String() + text[copied:], placeholders, nil
}

// endsItem reports whether the rest of a statement begins with the end of an item in a list.
func endsItem(rest string) bool {
	rest = strings.TrimSpace(rest)
	return strings.HasPrefix(rest, ")") || strings.HasPrefix(rest, ",")
}

func skipPast(text string, from int, end string) int {
	if n := strings.Index(text[from:], end); n >= 0 {
		return from + n + len(end)
	}
	return len(text)
}

func isNameByte(c byte) bool {
	return 'a' <= c|0x20 && c|0x20 <= 'z' || '0' <= c && c <= '9' || c == '_' || c == '$' || c >= 0x80
}

// LiteralOf returns an argument as a node of the syntax tree. It is never spliced into text.
func LiteralOf(arg any) (ast.Expr, error) {
	switch v := arg.(type) {
	case nil:
		return &ast.NullVal{}, nil
	case bool:
		return ast.BoolVal(v), nil
	case int64:
		return ast.NewIntVal(strconv.AppendInt(nil, v, 10)), nil
	case int, int8, int16, int32, uint, uint8, uint16, uint32, uint64:
		return ast.NewIntVal(fmt.Append(nil, v)), nil
	case float32:
		return LiteralOf(float64(v))
	case float64:
		if math.IsNaN(v) || math.IsInf(v, 0) {
			return nil, fmt.Errorf("%v is not a number that SQL has", v)
		}
		if v == math.Trunc(v) && math.Abs(v) <= 1<<53 {
			return LiteralOf(int64(v))
		}
		return ast.NewFloatVal(strconv.AppendFloat(nil, v, 'e', -1, 64)), nil
	case json.Number:
		if _, err := v.Float64(); err != nil {
			return nil, fmt.Errorf("%q is not a number that SQL has", v)
		}
		if strings.ContainsAny(string(v), ".eE") {
			return ast.NewFloatVal([]byte(v)), nil
		}
		return ast.NewIntVal([]byte(v)), nil
	case string:
		return ast.NewStrVal([]byte(v)), nil
	case []byte:
		return ast.NewHexVal(hex.AppendEncode(nil, v)), nil
	case time.Time:
		return LiteralOf(v.UTC().Format("2006-01-02 15:04:05.999999"))
	case json.RawMessage:
		var decoded any
		decoder := json.NewDecoder(strings.NewReader(string(v)))
		decoder.UseNumber()
		if err := decoder.Decode(&decoded); err != nil {
			return nil, err
		}
		return LiteralOf(decoded)
	case map[string]any, []any:
		document, err := json.Marshal(v)
		return ast.NewStrVal(document), err
	}
	return nil, fmt.Errorf("a value of type %T cannot be an argument", arg)
}
