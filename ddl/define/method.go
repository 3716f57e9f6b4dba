package define

import (
	"reflect"
	"regexp"
	"slices"

	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
)

var byWeight = []Method{Instant, Check, Build, Rewrite}

// needs raises the change's method: the heaviest clause decides.
func (d *draft) needs(method Method) {
	if slices.Index(byWeight, method) > slices.Index(byWeight, d.Method) {
		d.Method = method
	}
}

// classify finds the method, and settles what stored rows and entries need in
// order to be read under the new definition.
func (d *draft) classify() error {
	t, old := d.Table, d.old
	recomputed := map[schema.ColumnID]bool{}
	for i := range t.Columns {
		c := &t.Columns[i]
		before := columnByID(old, c.ID)
		if before == nil {
			if err := d.classifyNewColumn(c); err != nil {
				return err
			}
			continue
		}
		d.classifyColumn(before, c)
		if c.Generated != "" {
			recomputed[c.ID] = d.recomputes(before, c, recomputed)
		}
		if recomputed[c.ID] && (c.Stored || partitions(t.Partitioning, c.ID)) {
			d.needs(Rewrite)
		} else if recomputed[c.ID] {
			d.needs(Check)
		}
	}
	for i := range t.Indexes {
		index := &t.Indexes[i]
		if index.ID > old.LastIndex {
			d.needs(Build)
		} else if d.Method != Rewrite && slices.ContainsFunc(keyColumns(*index), func(id schema.ColumnID) bool { return recomputed[id] }) {
			t.LastIndex++
			index.ID = t.LastIndex
			d.needs(Build)
		}
	}
	for _, check := range t.Checks {
		if !check.NotEnforced && (!slices.Contains(old.Checks, check) || d.newChecks[check.Name]) {
			d.needs(Check)
		}
	}
	if len(d.keyIndexNames) > 0 {
		d.needs(Check)
	}
	if !reflect.DeepEqual(t.Columns, old.Columns) {
		t.Version++
	}
	if len(d.Discard) > 0 && d.Method != Instant {
		return problem.Unsupported("partitions cannot be dropped or truncated in a statement whose method is %s; use two statements", d.Method)
	}
	return nil
}

func (d *draft) classifyColumn(before, c *schema.Column) {
	if !readsAs(before.Type, c.Type) || before.Virtual() != c.Virtual() {
		c.Missing = nil // it is in the old encoding, and no rewritten row lacks the column
		d.needs(Rewrite)
	}
	if before.Nullable && !c.Nullable || c.AutoIncrement && !before.AutoIncrement {
		d.needs(Check)
	}
	if overwrites(before, c) {
		d.warn("the values of column %s are replaced by those of its expression", c.Name)
	} else if c.Generated == "" && rounds(before.Type, c.Type) {
		d.warn("the values of column %s may be rounded or cut to fit its new type", c.Name)
	}
}

// overwrites reports whether a column's own values give way to computed ones.
func overwrites(before, c *schema.Column) bool { return before.Generated == "" && c.Generated != "" }

// rounds reports whether a number or a time goes to a type of coarser steps, or of fewer parts.
func rounds(from, to schema.Type) bool {
	digits := func(t schema.Type) (int, bool) {
		switch t.Kind {
		case schema.Year:
			return -2, true
		case schema.Date:
			return -1, true
		case schema.Float:
			return 7, true
		case schema.Double:
			return 16, true
		case schema.TinyInt, schema.SmallInt, schema.MediumInt, schema.Int, schema.BigInt, schema.Decimal, schema.Time, schema.DateTime, schema.Timestamp:
			return t.Scale, true
		}
		return 0, false
	}
	had, stepped := digits(from)
	has, steps := digits(to)
	losesDay := to.Kind == schema.Time && slices.Contains([]schema.Kind{schema.Date, schema.DateTime, schema.Timestamp}, from.Kind)
	return losesDay || stepped && steps && has < had
}

// recomputes reports whether a generated column may now have other values.
func (d *draft) recomputes(before, c *schema.Column, recomputed map[schema.ColumnID]bool) bool {
	reads, err := schema.ExprColumns(d.Table, c.Generated)
	if err != nil || canonical(before.Generated) != canonical(c.Generated) {
		return true
	}
	read, err := schema.ExprColumns(d.old, before.Generated)
	return err != nil || !slices.Equal(read, reads) || slices.ContainsFunc(reads, func(id schema.ColumnID) bool { return recomputed[id] })
}

// differsByRow finds, in a canonical expression, a function that gives each row its own value.
var differsByRow = regexp.MustCompile("`(uuid|uuid_short|rand|random_bytes)``\\(`")

func (d *draft) classifyNewColumn(c *schema.Column) (err error) {
	switch {
	case c.Hidden, c.Stored, c.AutoIncrement:
		d.needs(Rewrite)
	case c.Virtual() && !c.Nullable:
		d.needs(Check)
	case differsByRow.MatchString(canonical(c.Default)):
		return problem.Unsupported("column %s cannot be added with a default that differs from row to row; add it first and set the default afterwards", c.Name)
	default:
		c.Missing, err = c.MissingValue()
	}
	return err
}
