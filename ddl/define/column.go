package define

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/schema"
)

// endOfColumns is the number of visible columns: a hidden key stays last.
func endOfColumns(t *schema.Table) int {
	if n := len(t.Columns); n > 0 && t.Columns[n-1].Hidden {
		return n - 1
	}
	return len(t.Columns)
}

func (d *draft) addColumn(definition grammar.Column) error {
	t := d.Table
	if len(t.Columns) >= schema.MaxColumns {
		return refuse(1117, "too_many_columns", "a table has at most %d columns", schema.MaxColumns)
	}
	t.LastColumn++
	column, err := d.readColumn(t.LastColumn, definition)
	t.Columns = slices.Insert(t.Columns, endOfColumns(t), column)
	return err
}

func (d *draft) checkColumnNames() error {
	visible := d.Table.Columns[:endOfColumns(d.Table)]
	if len(visible) == 0 && len(d.old.Columns) > 0 {
		return refuse(1090, "invalid_table", "cannot drop every column of table %s; use DROP TABLE", d.old.Name)
	} else if len(visible) == 0 {
		return refuse(1113, "invalid_table", "table %s needs at least one column", d.Table.Name)
	}
	if name, ok := repeatedName(visible, columnName); ok {
		return refuse(1060, "duplicate_column", "table %s already has a column named %s", d.Table.Name, name)
	}
	for _, c := range visible {
		if err := CheckName("column", c.Name); err != nil {
			return err
		}
	}
	return nil
}

// readColumn defines a column, and queues the constraints that are written with it.
func (d *draft) readColumn(id schema.ColumnID, definition grammar.Column) (schema.Column, error) {
	c := schema.Column{ID: id, Name: definition.Name, Nullable: true}
	d.redefined[id] = true
	attributes, spelled := definition.Attributes, definition.Type
	if spelled.Name == "SERIAL" {
		attributes = append([]grammar.Attribute{{Flag: "AUTO_INCREMENT"}, {Flag: "UNIQUE"}}, attributes...)
	}
	var fallback, onUpdate grammar.Term
	for _, a := range attributes {
		fallback, onUpdate = cmp.Or(a.Default, fallback), cmp.Or(a.OnUpdate, onUpdate)
		spelled.Collation, spelled.Binary = cmp.Or(a.Collation, spelled.Collation), spelled.Binary || a.Flag == "BINARY"
		d.readAttribute(&c, a)
	}
	var err error
	if c.Type, err = resolveType(spelled, d.Table.Options.Collation); err != nil {
		return c, within("column "+c.Name, err)
	}
	if c.AutoIncrement {
		if c.Nullable = false; !c.Type.IsInteger() || c.Generated != "" {
			return c, refuse(1063, "invalid_column", "column %s cannot be AUTO_INCREMENT: only a plain integer column can", c.Name)
		}
	}
	if onUpdate != "" {
		if c.OnUpdate = currentTimestamp(c.Type, onUpdate); c.OnUpdate == "" || c.Generated != "" {
			return c, refuse(1294, "invalid_default", "column %s: ON UPDATE takes CURRENT_TIMESTAMP, on a datetime or timestamp of the same precision", c.Name)
		}
	}
	return c, cmp.Or(checkComment(1629, c.Comment), setDefault(&c, fallback))
}

func (d *draft) readAttribute(c *schema.Column, a grammar.Attribute) {
	parts := []grammar.KeyPart{{Column: c.Name}}
	switch {
	case a.Flag == "NULL" || a.Flag == "NOT NULL":
		c.Nullable = a.Flag == "NULL"
		d.declaredNull[c.ID] = c.Nullable
	case a.Flag == "AUTO_INCREMENT":
		c.AutoIncrement = true
	case a.Flag == "PRIMARY KEY" || a.Flag == "KEY":
		d.constraints = append(d.constraints, grammar.Constraint{Key: &grammar.Key{Primary: true, Parts: parts}})
	case a.Flag == "UNIQUE" || a.Flag == "UNIQUE KEY":
		d.constraints = append(d.constraints, grammar.Constraint{Key: &grammar.Key{Unique: true, Parts: parts}})
	case a.Comment != nil:
		c.Comment = *a.Comment
	case a.Generated != nil:
		c.Generated, c.Stored = string(a.Generated.Expr), a.Generated.Stored
	case a.Check != nil:
		d.constraints = append(d.constraints, grammar.Constraint{Name: a.Check.Name, Check: &a.Check.Check})
	case a.References != nil:
		d.constraints = append(d.constraints, grammar.Constraint{ForeignKey: &grammar.ForeignKey{Columns: []string{c.Name}, References: *a.References}})
	}
}

var nowPattern = regexp.MustCompile(`(?i)^(?:current_timestamp|now|localtime|localtimestamp) ?(?:\( ?(\d?) ?\))?$`)

// currentTimestamp spells the present time at a type's precision. It returns
// nothing if term is something else, or does not suit the type.
func currentTimestamp(t schema.Type, term grammar.Term) string {
	m := nowPattern.FindStringSubmatch(string(term))
	switch {
	case m == nil, t.Kind != schema.DateTime && t.Kind != schema.Timestamp, m[1] != "" && m[1] != strconv.Itoa(t.Scale):
		return ""
	case t.Scale > 0:
		return fmt.Sprintf("CURRENT_TIMESTAMP(%d)", t.Scale)
	}
	return "CURRENT_TIMESTAMP"
}

// setDefault gives all spellings of a default one form. An empty term removes it.
func setDefault(c *schema.Column, term grammar.Term) error {
	invalid := func(why any) error {
		return refuse(1067, "invalid_default", "column %s cannot have the default %s: %v", c.Name, term, why)
	}
	c.Default = ""
	switch isNull := strings.EqualFold(string(term), "NULL"); {
	case term == "", isNull && (c.Nullable || c.AutoIncrement):
	case isNull:
		return invalid("it is NOT NULL")
	case c.AutoIncrement || c.Generated != "":
		return invalid("its values are generated")
	case currentTimestamp(c.Type, term) != "":
		c.Default = currentTimestamp(c.Type, term)
	case nowPattern.MatchString(string(term)) && c.Type.Kind != schema.Date:
		return invalid("it is not a datetime or timestamp of that precision")
	case strings.HasPrefix(string(term), "("):
		c.Default = string(term)
	case strings.HasSuffix(string(term), ")"):
		c.Default = "(" + string(term) + ")"
	default:
		value, err := literalValue(c, term)
		if err != nil {
			return invalid(err)
		}
		c.Default = literalOf(c, value)
	}
	return nil
}

// literalValue reads a literal as a value of a column.
func literalValue(c *schema.Column, term grammar.Term) (any, error) {
	if text, ok := term.Text(); ok {
		return c.FromText(text)
	}
	literal, err := schema.Literal(string(term))
	if err != nil {
		return nil, err
	}
	if text, ok := grammar.Term(literal).Text(); ok {
		return c.FromText(text)
	}
	if digits, ok := strings.CutPrefix(literal, "X'"); ok {
		bytes, err := hex.DecodeString(strings.TrimSuffix(digits, "'"))
		if err != nil {
			return nil, err
		}
		return c.Coerce(bytes)
	}
	if n, err := strconv.ParseUint(literal, 10, 64); err == nil {
		return c.Coerce(n)
	}
	return c.FromText(literal)
}

func literalOf(c *schema.Column, value any) string {
	text := c.Text(value)
	if n, ok := value.(uint64); ok && c.Type.Kind == schema.Bit {
		return fmt.Sprintf("b'%b'", n)
	}
	if !utf8.ValidString(text) {
		return fmt.Sprintf("X'%X'", text)
	}
	return grammar.QuoteString(text)
}
