package schema

import (
	"cmp"
	"net/http"
	"slices"
	"strings"

	"github.com/dolthub/go-mysql-server/sql/types"

	"github.com/shoaldb/shoal/internal/problem"
)

// Limits on what a table holds.
const (
	MaxRowSize    = 8 << 20  // bytes of an encoded row
	MaxKeySize    = 16 << 10 // bytes of a primary key, and of the columns of an index entry
	MaxPartitions = 8192     // leaves of a table or a global index
	MaxColumns    = 4096
	// MaxOperators bounds the arithmetic in an expression, whose cost to the engine grows by its square.
	MaxOperators  = 1000
	maxExpression = 16 << 10
)

// A Codec reads and writes the rows and index entries of one version of a table.
// It is immutable and safe for concurrent use.
type Codec struct {
	table   *Table
	columns []column
	stored  []*column // in the order of a row: by id
	// generated are in table order, in which each reads only those before it.
	generated  []*column
	hasVirtual bool
	checks     []check
	primary    *index
	indexes    map[IndexID]*index
}

type check struct {
	Check
	// violated is true for a row that fails, and false or NULL for one that passes.
	violated *expression
}

// Compile validates t, which must not change afterwards, and returns its codec.
func Compile(t *Table) (*Codec, error) {
	c := &Codec{table: t, columns: make([]column, len(t.Columns)), indexes: map[IndexID]*index{}}
	for _, step := range []func() error{c.compileColumns, c.compileExpressions, c.compileIndexes} {
		if err := step(); err != nil {
			return nil, err
		}
	}
	return c, nil
}

// Table returns the definition that c was compiled from.
func (c *Codec) Table() *Table { return c.table }

func (c *Codec) compileColumns() error {
	t := c.table
	if len(t.Columns) > MaxColumns {
		return invalid(1117, "too_many_columns", "table '%s' has more than %d columns", t.Name, MaxColumns)
	}
	names, ids := map[string]bool{}, map[ColumnID]bool{}
	for i := range t.Columns {
		def := &t.Columns[i]
		if err := def.Type.Validate(); err != nil {
			return problem.Within("column '"+def.Name+"'", err)
		}
		name := strings.ToLower(def.Name)
		if ids[def.ID] || names[name] && !def.Hidden {
			return invalid(1060, "duplicate_column", "duplicate column name '%s'", def.Name)
		}
		names[name], ids[def.ID] = !def.Hidden, true
		c.columns[i] = newColumn(def, i)
		if def.Virtual() {
			c.hasVirtual = true
		} else {
			c.stored = append(c.stored, &c.columns[i])
		}
	}
	slices.SortFunc(c.stored, func(a, b *column) int { return cmp.Compare(a.ID, b.ID) })
	return nil
}

func (c *Codec) compileExpressions() error {
	for i := range c.columns {
		col := &c.columns[i]
		if col.Generated != "" {
			if err := c.compileGenerated(col); err != nil {
				return problem.Within("generated column '"+col.Name+"'", err)
			}
		} else if col.Default != "" {
			if err := c.compileDefault(col); err != nil {
				return badDefault(col.Column, err)
			}
		}
		if col.OnUpdate != "" {
			e, err := compileExpression(&Table{}, col.OnUpdate, true)
			if err != nil || !types.IsTime(e.typ) || col.Type.Kind != DateTime && col.Type.Kind != Timestamp {
				return invalid(1294, "invalid_default", "invalid ON UPDATE for column '%s': only a datetime or timestamp takes CURRENT_TIMESTAMP", col.Name)
			}
		}
	}
	for _, def := range c.table.Checks {
		// The first is for its errors, which then quote the user's own text.
		_, err := compileExpression(c.table, def.Expr, false)
		if err != nil {
			return problem.Within("check '"+def.Name+"'", err)
		}
		violated, err := compileExpression(c.table, "not ("+def.Expr+"\n)", false)
		if err != nil {
			return problem.Within("check '"+def.Name+"'", err)
		}
		if !def.NotEnforced {
			c.checks = append(c.checks, check{def, violated})
		}
	}
	return nil
}

func (c *Codec) compileGenerated(col *column) (err error) {
	if col.generated, err = compileExpression(c.table, col.Generated, false); err != nil {
		return err
	}
	for _, pos := range col.generated.reads {
		switch read := &c.columns[pos]; {
		case read.Generated != "" && pos >= col.pos:
			return invalid(3107, "invalid_expression", "it reads generated column '%s', which does not come before it", read.Name)
		case read.AutoIncrement:
			return invalid(3109, "invalid_expression", "it reads AUTO_INCREMENT column '%s'", read.Name)
		}
	}
	c.generated = append(c.generated, col)
	return nil
}

func (c *Codec) compileDefault(col *column) (err error) {
	if col.fallback, err = compileExpression(c.table, col.Default, true); err != nil {
		return err
	}
	for _, pos := range col.fallback.reads {
		read := &c.columns[pos]
		if read.AutoIncrement || read.Generated != "" || pos >= col.pos && strings.HasPrefix(read.Default, "(") || pos == col.pos {
			return invalid(3767, "invalid_expression", "it reads column '%s', which has no value yet", read.Name)
		}
	}
	if len(col.fallback.reads) == 0 {
		_, err = col.fallback.evalFor(col.Column, nil)
	}
	return err
}

func corrupt(format string, args ...any) error {
	return problem.New(http.StatusInternalServerError, "corrupt_row", "a stored row is damaged: "+format, args...)
}

// Complete finishes a row for writers that bypass the SQL engine. It coerces the
// given values, fills in the defaults of the others, computes generated columns and
// enforces CHECKs. AUTO_INCREMENT and hidden columns that are not given stay as they are.
func (c *Codec) Complete(row Row, given []bool) (err error) {
	if len(row) != len(c.columns) {
		return c.wrongWidth(row)
	}
	isGiven := func(i int) bool { return i < len(given) && given[i] }
	// Defaults that read other columns go last.
	for _, late := range []bool{false, true} {
		for i := range c.columns {
			col := &c.columns[i]
			switch {
			case late != (!isGiven(i) && col.fallback != nil && len(col.fallback.reads) > 0):
			case col.Generated != "" || col.Hidden || col.AutoIncrement && row[i] == nil:
			case isGiven(i) || col.AutoIncrement:
				row[i], err = col.Coerce(row[i])
			case col.fallback != nil:
				row[i], err = col.fallback.evalFor(col.Column, row)
			case col.Nullable:
				row[i] = nil
			default:
				err = invalid(1364, "no_default", "column '%s' has no default value, so it must be given", col.Name)
			}
			if err != nil {
				return err
			}
		}
	}
	if err := generate(c.generated, row); err != nil {
		return err
	}
	return enforce(c.checks, row)
}

func generate(columns []*column, row Row) (err error) {
	for _, col := range columns {
		if row[col.pos], err = col.generated.evalFor(col.Column, row); err != nil {
			return err
		}
	}
	return nil
}

func enforce(checks []check, row Row) error {
	for _, k := range checks {
		v, err := k.violated.eval(row)
		if err != nil {
			return err
		}
		if n, _ := asInteger(v); n.magnitude != 0 {
			return invalid(3819, "check_violated", "check constraint '%s' is violated: %s", k.Name, k.Expr)
		}
	}
	return nil
}

func (c *Codec) wrongWidth(row Row) error {
	return invalid(1136, "column_count", "table '%s' has %d columns, but the row has %d values", c.table.Name, len(c.columns), len(row))
}
