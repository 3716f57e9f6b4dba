// Package grammar parses the statements that Shoal takes away from the SQL engine:
// all DDL, and the administration of tenants, balancing and compaction.
//
// It knows syntax alone. In its trees a string is a name or a text with the
// quoting removed, while an Expr, a Term and a Body are SQL source. Whatever a
// statement says is either in its tree or refused, apart from noise words. The
// grammar has no recursion, so parsing takes linear time and constant stack.
package grammar

import (
	"reflect"
	"sync"

	"github.com/alecthomas/participle/v2"

	"github.com/shoaldb/shoal/internal/problem"
)

// maxStatementBytes leaves room for the longest list of partitions.
const maxStatementBytes = 4 << 20

// A Statement is a pointer to one of the statement structs of this package.
type Statement interface{ statement() }

// whole is the root of every grammar. Its tree is optional because participle
// reports the deepest failure only for input that is left over.
type whole[T any] struct {
	Tree *T `parser:"@@?"`
}

type script struct {
	Statement Statement `parser:"@@ ';'*"`
}

type (
	loneExpr struct {
		Expr Expr `parser:"@@"`
	}
	loneTerm struct {
		Term Term `parser:"@@"`
	}
)

// Parsers are built on first use, which keeps that cost out of every start.
var (
	statementParser = parserOf[script](
		participle.Union[Statement](
			&CreateTable{}, &AlterTable{}, &DropTable{}, &TruncateTable{}, &RenameTable{},
			&CreateIndex{}, &DropIndex{}, &CreateTrigger{}, &DropTrigger{},
			&CreateDatabase{}, &AlterDatabase{}, &DropDatabase{},
			&CreateTableGroup{}, &AlterTableGroup{}, &DropTableGroup{},
			&AlterTenant{}, &AlterResourceTenant{},
			&Freeze{}, &ControlMerge{}, &TransferPartition{}, &SetParameters{}, &BalanceCall{},
			&ShowCreateTable{}, &ShowParameters{}, &ShowTableGroups{}),
		participle.Union[AlterClause](
			&AddPartitions{}, &DiscardPartitions{}, &Repartition{}, &RemovePartitioning{},
			&AddConstraint{}, &AddColumns{}, &DropConstraint{}, &DropColumn{}, &ChangeColumn{}, &AlterCheck{}, &AlterDefault{},
			&RenameColumn{}, &RenameIndex{}, &RenameTo{}, &ConvertCharset{}, &SetOption{}, &ToggleKeys{}))
	typeParser         = parserOf[DataType]()
	partitioningParser = parserOf[Partitioning]()
	exprParser         = parserOf[loneExpr]()
	termParser         = parserOf[loneTerm]()
)

func parserOf[T any](options ...participle.Option) func() *participle.Parser[whole[T]] {
	return sync.OnceValue(func() *participle.Parser[whole[T]] {
		return participle.MustBuild[whole[T]](append(options,
			participle.Lexer(sqlLexer{}),
			participle.CaseInsensitive("Word", "Reserved"),
			participle.UseLookahead(-1))...)
	})
}

// Parse parses one statement. Bad syntax is MySQL's error 1064, and a feature of
// MySQL that Shoal lacks is problem.Unsupported.
func Parse(statement string) (Statement, error) {
	tree, err := parse(statementParser(), statement)
	if err != nil {
		return nil, err
	}
	return tree.Statement, nil
}

// ParseType parses a column type, such as "varchar(20) charset gbk".
func ParseType(src string) (*DataType, error) { return parse(typeParser(), src) }

// ParsePartitioning parses what follows PARTITION BY, such as "HASH(id) PARTITIONS 8".
func ParsePartitioning(src string) (*Partitioning, error) { return parse(partitioningParser(), src) }

// ParseExpr makes sure that src cannot reach outside a pair of parentheses.
func ParseExpr(src string) (Expr, error) {
	tree, err := parse(exprParser(), src)
	if err != nil {
		return "", err
	}
	return tree.Expr, nil
}

// ParseTerm makes sure that src is one literal, function call or parenthesized expression.
func ParseTerm(src string) (Term, error) {
	tree, err := parse(termParser(), src)
	if err != nil {
		return "", err
	}
	return tree.Term, nil
}

func parse[T any](parser *participle.Parser[whole[T]], src string) (*T, error) {
	if len(src) > maxStatementBytes {
		return nil, problem.Invalid("statement_too_long", "the statement has %d bytes; DDL may have %d", len(src), maxStatementBytes).WithErrno(1153)
	}
	root, err := parser.ParseString("", src)
	if err != nil {
		return nil, explain(parser, src, err)
	}
	if root.Tree == nil {
		return nil, syntaxError(src, len(src), "there is nothing to parse")
	}
	unquoteAll(reflect.ValueOf(root))
	return root.Tree, nil
}
