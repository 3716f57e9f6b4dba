package schema

import (
	"bytes"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/dolthub/go-mysql-server/sql/types"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/shoaldb/shoal/internal/problem"
)

const codeInvalidPartitioning = "invalid_partitioning"

// The functions that MySQL allows in a partitioning expression.
var partitionFunctions = strings.Fields(`abs ceil ceiling datediff day dayofmonth dayofweek dayofyear extract floor hour
	microsecond minute mod month quarter second time_to_sec to_days to_seconds unix_timestamp weekday year yearweek`)

var risingExpr = regexp.MustCompile(`(?i)^\s*(year|to_days|to_seconds|unix_timestamp)\s*\(\s*(\w+|\x60[^\x60]+\x60)\s*\)\s*$`)

func (c *Codec) compilePartitioning(def *Partitioning) (*partitioner, error) {
	p := &partitioner{ordinals: map[PartitionID]int{}}
	for i, leaf := range def.Leaves() {
		p.ids, p.ordinals[leaf.ID] = append(p.ids, leaf.ID), i
	}
	if def == nil {
		return p, nil
	}
	if len(p.ids) > MaxPartitions {
		return nil, invalid(1499, codeInvalidPartitioning, "%d partitions are more than the limit of %d", len(p.ids), MaxPartitions)
	}
	by, err := c.compileScheme(def.By)
	if err != nil {
		return nil, err
	}
	names := map[string]bool{}
	if p.top, err = compileLevel(by, def.Partitions, names); err != nil {
		return nil, err
	}
	if p.columns = by.columns; def.SubBy == nil {
		return p, nil
	}
	subBy, err := c.compileScheme(*def.SubBy)
	if err != nil {
		return nil, err
	}
	p.columns = slices.Concat(by.columns, subBy.columns)
	offset := 0
	for _, part := range def.Partitions {
		sub, err := compileLevel(subBy, part.Subs, names)
		if err != nil {
			return nil, problem.Within("partition '"+part.Name+"'", err)
		}
		p.subs, p.offsets = append(p.subs, sub), append(p.offsets, offset)
		offset += sub.count
	}
	return p, nil
}

func (c *Codec) compileScheme(def Scheme) (*scheme, error) {
	s := &scheme{method: def.Method, width: len(c.columns)}
	if def.Expr != "" {
		return s, c.compileSchemeExpr(s, def.Expr)
	}
	ids := def.Columns
	if len(ids) == 0 && def.Method == Key {
		ids = c.table.PrimaryKey
	}
	if len(ids) == 0 || def.Method == Hash {
		return nil, invalid(1064, codeInvalidPartitioning, "%s partitioning has nothing to read", def.Method)
	}
	for _, id := range ids {
		pos := c.table.Position(id)
		if pos < 0 {
			return nil, invalid(1488, codeUnknownColumn, "a partitioning column is not in the table")
		}
		col := &c.columns[pos]
		if col.class == classJSON || col.Type.lobSize() > 0 {
			return nil, wrongPartitionType(col)
		}
		s.columns = append(s.columns, col)
	}
	return s, nil
}

func wrongPartitionType(col *column) error {
	return invalid(1659, codeInvalidPartitioning, "column '%s' of type %s is not allowed in this kind of partitioning", col.Name, col.Type)
}

func (c *Codec) compileSchemeExpr(s *scheme, text string) error {
	e, err := compileExpression(c.table, text, false)
	if err != nil {
		return err
	}
	if len(e.reads) == 0 {
		return invalid(1486, codeInvalidPartitioning, "partitioning expression %s reads no column", text)
	}
	for _, pos := range e.reads {
		s.columns = append(s.columns, &c.columns[pos])
	}
	if col := s.columns[0]; e.bare {
		if col.class != classInteger && col.class != classYear && col.class != classBit {
			return wrongPartitionType(col)
		}
		return nil
	}
	s.expr, s.rising = e, risingExpr.MatchString(text)
	if err := c.checkPartitionFunctions(text); err != nil {
		return err
	}
	// The engine's declared types are loose, so judge by a sample result too.
	sample := make(Row, s.width)
	for _, col := range s.columns {
		switch col.class {
		case classInteger, classYear, classBit, classDecimal, classTime:
			sample[col.pos], _ = col.Coerce(1)
		case classDate:
			sample[col.pos] = time.Date(2001, 2, 3, 0, 0, 0, 0, time.UTC)
		default:
			return wrongPartitionType(col)
		}
	}
	v, err := e.eval(sample)
	if !types.IsInteger(e.typ) && (err != nil || strings.Trim(plainText(v), "-0123456789") != "") {
		return invalid(1491, codeInvalidPartitioning, "partitioning expression %s does not give an integer", text)
	}
	return nil
}

func (c *Codec) checkPartitionFunctions(text string) error {
	query, err := parseExpression(text, false)
	if err != nil {
		return err
	}
	return ast.Walk(func(node ast.SQLNode) (bool, error) {
		call, ok := node.(*ast.FuncExpr)
		if !ok {
			return true, nil
		}
		name := call.Name.Lowered()
		if !slices.Contains(partitionFunctions, name) {
			return false, invalid(1564, codeInvalidPartitioning, "function %s is not allowed in a partitioning expression", name)
		}
		if slices.Contains([]string{"abs", "ceil", "ceiling", "floor", "mod"}, name) {
			return true, nil
		}
		// The others read dates and times, and would make NULL of a number.
		for _, arg := range call.Exprs {
			if e, err := compileExpression(c.table, ast.String(arg), false); err == nil && e.bare {
				if col := &c.columns[e.reads[0]]; col.class != classDate && col.class != classTime {
					return false, wrongPartitionType(col)
				}
			}
		}
		return true, nil
	}, query.SelectExprs)
}

func compileLevel(s *scheme, parts []Partition, names map[string]bool) (*level, error) {
	l := &level{scheme: s, count: len(parts), fallback: -1}
	if l.count == 0 {
		return nil, invalid(1504, codeInvalidPartitioning, "there must be at least one partition")
	}
	for i, part := range parts {
		name := strings.ToLower(part.Name)
		if names[name] {
			return nil, invalid(1517, codeInvalidPartitioning, "duplicate partition name '%s'", part.Name)
		}
		names[name] = true
		var err error
		switch hasBound, hasList := len(part.LessThan) > 0, len(part.In) > 0 || part.Default; {
		case hasBound && s.method != Range || hasList && s.method != List:
			err = invalid(1480, codeInvalidPartitioning, "only RANGE takes VALUES LESS THAN, and only LIST takes VALUES IN")
		case s.method == Range && !hasBound || s.method == List && !hasList:
			err = invalid(1479, codeInvalidPartitioning, "RANGE needs VALUES LESS THAN, and LIST needs VALUES IN")
		case s.method == Range:
			err = l.addBound(part)
		case s.method == List:
			err = l.addMembers(i, part)
		}
		if err != nil {
			return nil, problem.Within("partition '"+part.Name+"'", err)
		}
	}
	return l, nil
}

func (l *level) addBound(part Partition) error {
	bound, err := l.tupleKey(part.LessThan)
	if err != nil {
		return err
	}
	if n := len(l.bounds); n > 0 && bytes.Compare(l.bounds[n-1], bound) >= 0 {
		return invalid(1493, codeInvalidPartitioning, "VALUES LESS THAN must rise from each partition to the next")
	}
	l.bounds = append(l.bounds, bound)
	return nil
}

func (l *level) addMembers(i int, part Partition) error {
	if part.Default {
		if l.fallback >= 0 {
			return invalid(1495, codeInvalidPartitioning, "only one partition can be the DEFAULT")
		}
		l.fallback = i
	}
	if l.members == nil {
		l.members = map[string]int{}
	}
	for _, tuple := range part.In {
		key, err := l.tupleKey(tuple)
		if err != nil {
			return err
		}
		if _, taken := l.members[string(key)]; taken {
			return invalid(1495, codeInvalidPartitioning, "the list value (%s) appears twice", strings.Join(tuple, ", "))
		}
		l.members[string(key)] = i
	}
	return nil
}

// tupleKey encodes a bound or a list value as appendValue encodes a row.
func (s *scheme) tupleKey(literals []string) (key []byte, _ error) {
	want := len(s.columns)
	if s.expr != nil {
		want = 1
	}
	if len(literals) != want {
		return nil, invalid(1653, codeInvalidPartitioning, "expected %d values, not %d", want, len(literals))
	}
	for i, literal := range literals {
		if s.method == Range && strings.EqualFold(literal, MaxValue) {
			key = append(key, keyMax...)
			continue
		}
		v, _, err := constant(literal)
		col := s.columns[i]
		switch n, isInteger := asInteger(v); {
		case err != nil:
			return nil, err
		case v == nil && s.method == Range:
			return nil, invalid(1566, codeInvalidPartitioning, "NULL cannot be a bound")
		case v == nil:
			key = append(key, keyNull)
		case s.expr != nil || col.class == classInteger || col.class == classYear:
			if !isInteger {
				return nil, invalid(1697, codeInvalidPartitioning, "the value %s must be an integer", literal)
			}
			key = appendInteger(key, n)
		default:
			f, err := col.fieldOf(v)
			if err != nil {
				return nil, invalid(1654, codeInvalidPartitioning, "%v", err)
			}
			key = col.appendKey(key, f, 0)
		}
	}
	return key, nil
}
