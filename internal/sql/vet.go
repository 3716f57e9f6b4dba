package sql

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"reflect"
	"strconv"
	"strings"

	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/shoaldb/shoal/internal/problem"
)

type lockMode int

const (
	noLock lockMode = iota
	sharedLock
	exclusiveLock
)

// A query is a statement that has been found fit for the engine.
type query struct {
	source
	tree ast.Statement
	// writes is set for INSERT, REPLACE, UPDATE and DELETE, also under EXPLAIN.
	writes bool
	lock   lockMode
	// partitions holds the PARTITION clauses. The engine would drop them, so each is
	// rewritten as AS OF its index here, which does reach the database.
	partitions []ast.Partitions
	// hexes has the bytes of its short hexadecimal literals, which a numeric column takes for numbers.
	hexes map[string]uint64
}

func parse(ctx context.Context, text string, options ast.ParserOptions) (ast.Statement, error) {
	tree, err := ast.ParseWithOptions(ctx, text, options)
	if err != nil {
		return nil, problem.Invalid("syntax_error", "%s", abridge(err.Error(), maxDetail)).WithErrno(1064)
	}
	return tree, nil
}

// vet refuses what the engine would ignore, or would do to the whole server.
func vet(src source, tree ast.Statement) (*query, error) {
	q := &query{source: src, tree: tree}
	if explain, ok := tree.(*ast.Explain); ok {
		tree = explain.Statement
	}
	switch tree := tree.(type) {
	case *ast.Insert, *ast.Update, *ast.Delete:
		q.writes = true
	case ast.SelectStatement, *ast.Set, *ast.Use:
	case *ast.Show:
		if kind := strings.ToLower(tree.Type); strings.HasPrefix(kind, "binary ") || kind == "replica status" || kind == "slave status" {
			return nil, problem.Unsupported("SHOW %s is not supported: Shoal has no binary log", strings.ToUpper(kind))
		}
	default:
		return nil, unsupportedStatement(src.text)
	}
	return q, walkTree(reflect.ValueOf(q.tree), q.vetNode)
}

func unsupportedStatement(text string) error {
	words := strings.Fields(abridge(text, 60))
	return problem.Unsupported("the statement %q is not supported", strings.Join(words[:min(len(words), 3)], " ")+" …")
}

func (q *query) vetNode(node any) error {
	switch node := node.(type) {
	case *ast.SQLVal:
		if node.Type == ast.HexNum || node.Type == ast.HexVal {
			q.noteHex(strings.TrimPrefix(strings.ToLower(string(node.Val)), "0x"))
		}
		return errSkipChildren
	case *ast.ColName:
		return errSkipChildren
	case *ast.Select:
		nameSorted(node)
		return splitWindows(node)
	case *ast.Into:
		if len(node.Variables) == 0 {
			return problem.Unsupported("INTO OUTFILE and INTO DUMPFILE are not supported; use the table's export route")
		}
	case *ast.SetVarExpr:
		if node.Scope == ast.SetScope_Global || node.Scope == ast.SetScope_Persist || node.Scope == ast.SetScope_PersistOnly {
			return errGlobal()
		}
	case *ast.Lock:
		switch node.Type {
		case "":
		case ast.ForUpdateStr:
			q.lock = exclusiveLock
		case ast.ShareModeStr:
			q.lock = max(q.lock, sharedLock)
		default:
			return problem.Unsupported("%s is not supported; use FOR UPDATE, which never waits", strings.ToUpper(strings.TrimSpace(node.Type)))
		}
	case *ast.AsOf:
		return problem.Unsupported("AS OF is not supported")
	case *ast.Insert:
		if len(node.Partitions) > 0 {
			return problem.Unsupported("INSERT with a PARTITION clause is not supported; a row goes to its partition by itself")
		}
	case *ast.Delete:
		if table, ok := node.TableExprs[0].(*ast.AliasedTableExpr); ok && len(node.Partitions) > 0 {
			table.Partitions = node.Partitions
		}
	case *ast.AliasedTableExpr:
		if len(node.Partitions) > 0 && node.AsOf == nil {
			q.partitions = append(q.partitions, node.Partitions)
			node.AsOf = &ast.AsOf{Time: ast.NewStrVal(strconv.AppendInt(nil, int64(len(q.partitions)-1), 10))}
			return errSkipChildren
		}
	}
	return nil
}

// nameSorted makes a SELECT DISTINCT sort by the names of expressions. The engine cannot find them by position.
func nameSorted(s *ast.Select) {
	for i := 0; s.QueryOpts.Distinct && i < len(s.SelectExprs); i++ {
		item, ok := s.SelectExprs[i].(*ast.AliasedExpr)
		if !ok {
			return // positions after a star are not known here
		}
		name := cmp.Or(item.As.String(), item.InputExpression)
		for _, order := range s.OrderBy {
			if _, column := item.Expr.(*ast.ColName); !column && name != "" && ast.String(order.Expr) == strconv.Itoa(i+1) {
				item.As, order.Expr = ast.NewColIdent(name), ast.NewColName(name)
			}
		}
	}
}

func (q *query) noteHex(digits string) {
	if n, err := strconv.ParseUint(digits, 16, 64); err == nil && q.writes {
		if q.hexes == nil {
			q.hexes = map[string]uint64{}
		}
		data, _ := hex.DecodeString(strings.Repeat("0", len(digits)%2) + digits) // they have just been parsed
		q.hexes[string(data)] = n
	}
}

// VetTrigger refuses a CREATE TRIGGER statement whose body could not run as written.
func VetTrigger(text string) error {
	if _, _, err := survey(text, nil); err != nil {
		return err
	}
	tree, err := parse(context.Background(), text, ast.ParserOptions{})
	if err != nil {
		return err
	}
	create, ok := tree.(*ast.DDL)
	if !ok || create.TriggerSpec == nil {
		return unsupportedStatement(text)
	}
	var body query
	err = walkTree(reflect.ValueOf(create.TriggerSpec.Body), func(node any) error {
		switch node := node.(type) {
		case ast.SelectStatement, *ast.Insert, *ast.Update, *ast.Delete, *ast.Set, *ast.Signal, *ast.BeginEndBlock, *ast.IfStatement,
			*ast.CaseStatement, *ast.Declare, *ast.Loop, *ast.While, *ast.Repeat, *ast.Leave, *ast.Iterate,
			*ast.OpenCursor, *ast.FetchCursor, *ast.CloseCursor:
		case ast.Statement:
			return problem.Unsupported("a trigger cannot run %q", abridge(ast.String(node), 60))
		}
		return body.vetNode(node)
	})
	if err == nil && (body.lock != noLock || len(body.partitions) > 0) {
		err = problem.Unsupported("a trigger cannot use FOR UPDATE, LOCK IN SHARE MODE or a PARTITION clause")
	}
	return err
}

var errSkipChildren = errors.New("skip the node's children")

// walkTree visits every pointer in a syntax tree. The parser's own Walk leaves out
// parts of several nodes, which would make holes in the vetting.
func walkTree(v reflect.Value, visit func(node any) error) (err error) {
	switch v.Kind() {
	case reflect.Pointer:
		if v.IsNil() {
			return nil
		}
		if err = visit(v.Interface()); err == nil {
			return walkTree(v.Elem(), visit)
		} else if errors.Is(err, errSkipChildren) {
			return nil
		}
	case reflect.Interface:
		return walkTree(v.Elem(), visit)
	case reflect.Struct:
		for i := 0; i < v.NumField() && err == nil; i++ {
			if field := v.Field(i); field.CanInterface() {
				err = walkTree(field, visit)
			}
		}
	case reflect.Slice:
		for i := 0; i < v.Len() && err == nil && v.Type().Elem().Kind() != reflect.Uint8; i++ {
			err = walkTree(v.Index(i), visit)
		}
	default:
	}
	return err
}
