package locate

import (
	"cmp"
	"encoding/hex"
	"encoding/json"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/sql"
)

// maxChoices bounds the combinations of OR and IN that are followed.
const maxChoices = 256

// A box is an interval for each of some columns. A condition allows a union of boxes.
type box = map[schema.ColumnID]schema.Interval

// An extraction finds the partitions of one use of a table.
type extraction struct {
	*Use
	def   *schema.Table
	codec *schema.Codec
	args  []any
	// keys are the columns whose conditions are followed.
	keys []schema.ColumnID
}

// Places returns the partitions of a table that the use may need, given its
// statement's arguments. It reports whether the statement narrowed them down.
func (u *Use) Places(table *catalog.Table, args []any) (places []catalog.Place, calculated bool) {
	all := table.Layout.Of(schema.Primary)
	codec, err := table.Layout.Codec()
	if len(all) == 1 || err != nil {
		return all, err == nil
	}
	x := extraction{u, table.Layout.Def, codec, args, keyColumns(table.Layout.Def.Partitioning)}
	var leaves []int
	if u.insert != nil {
		leaves, calculated = x.inserted()
	} else {
		leaves = x.filtered()
		calculated = len(leaves) < len(all)
	}
	if !calculated {
		return all, false
	}
	slices.Sort(leaves)
	for _, leaf := range slices.Compact(leaves) {
		places = append(places, all[leaf])
	}
	return places, true
}

// IndexPlaces returns the partitions of a global index that the use's conditions narrow down: they
// must give a value for its first column, and tell its partitions if it has several.
func (u *Use) IndexPlaces(table *catalog.Table, args []any) (places []catalog.Place) {
	codec, err := table.Layout.Codec()
	for _, index := range table.Layout.Def.Indexes {
		if !index.Global || err != nil {
			continue
		}
		first, all := index.Columns[0].ID, table.Layout.Of(index.ID)
		x := extraction{u, table.Layout.Def, codec, args, append([]schema.ColumnID{first}, keyColumns(index.Partitioning)...)}
		boxes := x.boxes()
		if slices.ContainsFunc(boxes, func(b box) bool { return b[first].Low == nil && b[first].High == nil }) {
			continue
		}
		if leaves := x.leaves(index.ID, boxes); len(leaves) < len(all) || len(all) == 1 {
			for _, leaf := range leaves {
				places = append(places, all[leaf])
			}
			return places
		}
	}
	return nil
}

func (x *extraction) boxes() []box {
	boxes := []box{{}}
	for _, condition := range x.conditions {
		boxes = x.narrow(boxes, condition)
	}
	return boxes
}

func (x *extraction) leaves(index schema.IndexID, boxes []box) (leaves []int) {
	for _, b := range boxes {
		some, _ := x.codec.Prune(index, b) // only an unknown index is an error
		leaves = append(leaves, some...)
	}
	slices.Sort(leaves)
	return slices.Compact(leaves)
}

func (x *extraction) filtered() []int {
	leaves := x.leaves(schema.Primary, x.boxes())
	if len(x.partitions) == 0 {
		return leaves
	}
	names := x.def.Partitioning.Leaves()
	return slices.DeleteFunc(leaves, func(leaf int) bool {
		return !slices.ContainsFunc(x.partitions, func(name ast.ColIdent) bool {
			return name.EqualString(names[leaf].Partition) || name.EqualString(names[leaf].Subpartition)
		})
	})
}

// narrow returns the parts of boxes, which it may change, in which a condition can hold.
func (x *extraction) narrow(boxes []box, condition ast.Expr) []box {
	switch c := condition.(type) {
	case *ast.ParenExpr:
		return x.narrow(boxes, c.Expr)
	case *ast.AndExpr:
		return x.narrow(x.narrow(boxes, c.Left), c.Right)
	case *ast.OrExpr:
		return x.either(boxes, []ast.Expr{c.Left, c.Right})
	case *ast.IsExpr:
		if column := x.column(c.Expr); column != nil && c.Operator == ast.IsNullStr {
			for _, b := range boxes {
				b[column.ID] = schema.Interval{Null: true}
			}
		}
	case *ast.RangeCond:
		if c.Operator == ast.BetweenStr {
			x.compare(boxes, c.Left, ast.GreaterEqualStr, c.From)
			x.compare(boxes, c.Left, ast.LessEqualStr, c.To)
		}
	case *ast.ComparisonExpr:
		left, leftIsRow := c.Left.(ast.ValTuple)
		list, _ := c.Right.(ast.ValTuple)
		switch {
		case c.Operator == ast.InStr && len(list) > 0 && len(list) <= maxChoices && (leftIsRow || x.column(c.Left) != nil):
			choices := make([]ast.Expr, len(list))
			for i, member := range list {
				choices[i] = &ast.ComparisonExpr{Operator: ast.EqualStr, Left: c.Left, Right: member}
			}
			return x.either(boxes, choices)
		case c.Operator == ast.EqualStr && leftIsRow && len(left) == len(list):
			for i := range left {
				x.compare(boxes, left[i], c.Operator, list[i])
			}
		default:
			x.compare(boxes, c.Left, c.Operator, c.Right)
			x.compare(boxes, c.Right, mirrored[c.Operator], c.Left)
		}
	}
	return boxes
}

var mirrored = map[string]string{
	ast.EqualStr: ast.EqualStr, ast.NullSafeEqualStr: ast.EqualStr, ast.LessThanStr: ast.GreaterThanStr,
	ast.GreaterThanStr: ast.LessThanStr, ast.LessEqualStr: ast.GreaterEqualStr, ast.GreaterEqualStr: ast.LessEqualStr,
}

func (x *extraction) either(boxes []box, choices []ast.Expr) (union []box) {
	for _, choice := range choices {
		copies := make([]box, len(boxes))
		for i, b := range boxes {
			copies[i] = maps.Clone(b)
		}
		if union = append(union, x.narrow(copies, choice)...); len(union) > maxChoices {
			return boxes
		}
	}
	return union
}

// compare notes a comparison of a partitioning column with a constant.
func (x *extraction) compare(boxes []box, left ast.Expr, operator string, right ast.Expr) {
	column := x.column(left)
	if column == nil || mirrored[operator] == "" {
		return
	}
	value, ok := x.constant(right)
	if _, isText := value.(string); !ok || value == nil || column.Type.IsText() && !isText { // '1.0' = 1
		return
	}
	if n, ok := value.(int64); ok && column.Type.IsInteger() && n > math.MinInt64 && n < math.MaxInt64 {
		switch operator {
		case ast.LessThanStr:
			value = n - 1
		case ast.GreaterThanStr:
			value = n + 1
		}
	}
	equal := mirrored[operator] == ast.EqualStr
	for _, b := range boxes {
		in := b[column.ID]
		if equal || operator[0] == '>' && in.Low == nil {
			in.Low = value
		}
		if equal || operator[0] == '<' && in.High == nil {
			in.High = value
		}
		b[column.ID] = in
	}
}

// column returns the partitioning column that e names, or nil.
func (x *extraction) column(e ast.Expr) *schema.Column {
	name, ok := e.(*ast.ColName)
	if !ok || !name.Qualifier.IsEmpty() && !strings.EqualFold(name.Qualifier.Name.String(), x.alias) {
		return nil
	}
	if pos, ok := x.def.Column(name.Name.String()); ok && slices.Contains(x.keys, x.def.Columns[pos].ID) {
		return &x.def.Columns[pos]
	}
	return nil
}

// keyColumns lists the partitioning columns of both levels.
func keyColumns(p *schema.Partitioning) []schema.ColumnID {
	switch {
	case p == nil:
		return nil
	case p.SubBy == nil:
		return p.By.Columns
	default:
		return slices.Concat(p.By.Columns, p.SubBy.Columns)
	}
}

// constant returns the value of a literal or a bound argument.
func (x *extraction) constant(e ast.Expr) (value any, ok bool) {
	switch e := e.(type) {
	case *ast.NullVal:
		return nil, true
	case ast.BoolVal:
		return bool(e), true
	case *ast.ParenExpr:
		return x.constant(e.Expr)
	case *ast.UnaryExpr:
		literal, _ := e.Expr.(*ast.SQLVal)
		if e.Operator == ast.UMinusStr && literal != nil && (literal.Type == ast.IntVal || literal.Type == ast.FloatVal) {
			return x.constant(&ast.SQLVal{Type: literal.Type, Val: append([]byte("-"), literal.Val...)})
		} else if e.Operator == ast.UPlusStr || strings.HasPrefix(e.Operator, "_") { // a character set's introducer
			return x.constant(e.Expr)
		}
	case *ast.SQLVal:
		return x.literal(e)
	}
	return nil, false
}

func (x *extraction) literal(e *ast.SQLVal) (any, bool) {
	text := string(e.Val)
	switch e.Type {
	case ast.StrVal:
		return text, true
	case ast.IntVal, ast.FloatVal:
		if n, err := strconv.ParseInt(text, 10, 64); err == nil {
			return n, true
		}
		return json.Number(text), true
	case ast.HexVal, ast.HexNum:
		data, err := hex.DecodeString(strings.TrimPrefix(text, "0x"))
		return data, err == nil
	case ast.ValArg:
		if n, err := strconv.Atoi(strings.TrimPrefix(text, ":v")); err == nil && n >= 1 && n <= len(x.args) {
			literal, _ := sql.LiteralOf(x.args[n-1]) // nil is no constant
			return x.constant(literal)
		}
	default:
	}
	return nil, false
}

// inserted returns the leaves of an INSERT's rows, if all are known.
func (x *extraction) inserted() (leaves []int, ok bool) {
	var values ast.Values
	switch rows := x.insert.Rows.(type) {
	case *ast.AliasedValues:
		values = rows.Values
	case ast.AliasedValues:
		values = rows.Values
	case ast.Values:
		values = rows
	}
	for _, tuple := range values {
		row, given, constant := make(schema.Row, len(x.def.Columns)), make([]bool, len(x.def.Columns)), true
		for i, e := range tuple {
			pos, known := i, i < len(row)
			if len(x.insert.Columns) > 0 {
				if i >= len(x.insert.Columns) {
					return nil, false
				}
				pos, known = x.def.Column(x.insert.Columns[i].String())
			}
			if !known {
				return nil, false
			} else if _, isDefault := e.(*ast.Default); !isDefault {
				row[pos], given[pos] = x.constant(e)
				constant = constant && given[pos]
			}
		}
		leaf, ok := leafOf(x.codec, row, given, constant)
		if !ok {
			return nil, false
		}
		leaves = append(leaves, leaf)
	}
	return leaves, len(leaves) > 0
}

// leafOf returns the leaf of a new row. If the row is whole, the columns that are not given take their defaults.
func leafOf(codec *schema.Codec, row schema.Row, given []bool, whole bool) (leaf int, ok bool) {
	def := codec.Table()
	keys := keyColumns(def.Partitioning)
	if slices.ContainsFunc(keys, func(id schema.ColumnID) bool { return !given[def.Position(id)] }) && (!whole || codec.Complete(row, given) != nil) {
		return 0, false
	}
	var failure error
	for _, id := range keys {
		pos := def.Position(id)
		if def.Columns[pos].AutoIncrement && (row[pos] == nil || def.Columns[pos].Text(row[pos]) == "0") {
			return 0, false
		} else if row[pos] != nil {
			value, err := def.Columns[pos].Coerce(row[pos])
			row[pos], failure = value, cmp.Or(failure, err)
		}
	}
	if failure == nil {
		leaf, failure = codec.LeafOf(schema.Primary, row)
	}
	return leaf, failure == nil
}
