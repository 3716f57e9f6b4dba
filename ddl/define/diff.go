package define

import (
	"slices"
	"strings"

	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/schema"
)

// A Difference is what turns a table into a wanted shape.
type Difference struct {
	// SQL is one ALTER TABLE statement, to be run in the table's database. It is
	// empty if the table already has the shape.
	SQL string
	// Dropped names the columns that the statement drops, and Overwritten those that it
	// makes generated. Nothing else in it loses data, apart from fractional digits.
	Dropped, Overwritten []string
}

// Diff compares a table of a database with the shape that it should have.
func Diff(old *schema.Table, database string, shape TableShape) (Difference, error) {
	want, err := shape.table(database, old.Name, old.Options)
	if err != nil {
		return Difference{}, err
	}
	d := &differ{have: old.Clone(), want: want, formerNames: map[string]string{}}
	if err := d.rename(shape); err != nil {
		return Difference{}, err
	}
	d.options()
	d.columns()
	d.constraints(database)
	d.partitions()
	if len(d.clauses) > 0 {
		d.SQL = "ALTER TABLE " + grammar.QuoteName(old.Name) + " " + strings.Join(d.clauses, ", ")
	}
	return d.Difference, nil
}

// A differ compares objects by the SQL that they print as, which has one form for
// all their spellings.
type differ struct {
	Difference
	// have is the old table, with the columns already renamed.
	have, want  *schema.Table
	formerNames map[string]string
	clauses     []string
}

func (d *differ) add(words ...string) { d.clauses = append(d.clauses, strings.Join(words, " ")) }

// rename leaves alone a column whose new name exists, so that a shape can be put twice.
func (d *differ) rename(shape TableShape) error {
	renames := map[schema.ColumnID]string{}
	for _, c := range shape.Columns {
		if c.RenamedFrom == nil || *c.RenamedFrom == "" {
			continue
		}
		from, to := findColumn(d.have, *c.RenamedFrom), findColumn(d.have, c.Name)
		switch {
		case to != nil && (from == nil || findColumn(d.want, from.Name) != nil):
		case to != nil:
			return refuse(1060, "duplicate_column", "column %s cannot be renamed to %s, which exists; drop that first", from.Name, to.Name)
		case from == nil:
			return refuse(1054, "unknown_column", "column %s is renamed from %s, which table %s lacks", c.Name, *c.RenamedFrom, d.have.Name)
		case renames[from.ID] != "":
			return refuse(1060, "duplicate_column", "columns %s and %s are both renamed from %s", renames[from.ID], c.Name, from.Name)
		default:
			renames[from.ID] = c.Name
		}
	}
	for i := range endOfColumns(d.have) {
		c := &d.have.Columns[i]
		name := renames[c.ID]
		if wanted := findColumn(d.want, c.Name); name == "" && wanted != nil {
			name = wanted.Name // which may differ in case
		}
		if name != "" {
			d.formerNames[name], c.Name = c.Name, name
		}
	}
	return nil
}

func (d *differ) options() {
	have := optionsShape(d.have.Options).clauses()
	for i, option := range optionsShape(d.want.Options).clauses() {
		if option != have[i] {
			d.add(string(option.Name), "=", grammar.QuoteString(option.Value))
		}
	}
}

func (d *differ) columns() {
	var order []string // of the columns that are kept and not yet in place
	for _, c := range d.have.Columns[:endOfColumns(d.have)] {
		if _, kept := d.formerNames[c.Name]; kept {
			order = append(order, c.Name)
		} else {
			d.Dropped = append(d.Dropped, c.Name)
			d.add("DROP COLUMN", grammar.QuoteName(c.Name))
		}
	}
	position := "FIRST"
	for _, c := range d.want.Columns[:endOfColumns(d.want)] {
		text := columnText(c, d.want.Options.Collation)
		former, kept := d.formerNames[c.Name]
		if kept && overwrites(findColumn(d.have, c.Name), &c) {
			d.Overwritten = append(d.Overwritten, c.Name)
		}
		switch {
		case !kept:
			d.add("ADD COLUMN", text, position)
		case order[0] != c.Name:
			d.add("CHANGE COLUMN", grammar.QuoteName(former), text, position)
		case former != c.Name || !sameColumn(*findColumn(d.have, c.Name), c):
			d.add("CHANGE COLUMN", grammar.QuoteName(former), text)
		}
		order = slices.DeleteFunc(order, func(name string) bool { return name == c.Name })
		position = "AFTER " + grammar.QuoteName(c.Name)
	}
}

func sameColumn(a, b schema.Column) bool {
	return canonical(columnText(a, "")) == canonical(columnText(b, ""))
}

func (d *differ) constraints(database string) {
	if d.have.Keyless() != d.want.Keyless() || !d.have.Keyless() && primaryKeyText(d.have) != primaryKeyText(d.want) {
		if !d.have.Keyless() {
			d.add("DROP PRIMARY KEY")
		}
		if !d.want.Keyless() {
			d.add("ADD", primaryKeyText(d.want))
		}
	}
	diffObjects(d, "INDEX", func(t *schema.Table) []schema.Index { return t.Indexes }, indexName, indexText)
	diffObjects(d, "CHECK", func(t *schema.Table) []schema.Check { return t.Checks }, checkName,
		func(_ *schema.Table, check schema.Check) string { return checkText(check) })
	diffObjects(d, "FOREIGN KEY", func(t *schema.Table) []schema.ForeignKey { return t.ForeignKeys }, foreignKeyName,
		func(t *schema.Table, key schema.ForeignKey) string {
			for _, action := range []*string{&key.OnDelete, &key.OnUpdate} {
				if *action == "RESTRICT" {
					*action = ""
				}
			}
			return foreignKeyText(t, key, database)
		})
}

// diffObjects drops each object that is not wanted as it is, and adds each that is missing.
func diffObjects[T any](d *differ, kind string, of func(*schema.Table) []T, name func(T) string, text func(*schema.Table, T) string) {
	texts := func(t *schema.Table) []string {
		return mapped(of(t), func(object T) string { return canonical(text(t, object)) })
	}
	have, want := texts(d.have), texts(d.want)
	for i, object := range of(d.have) {
		if !slices.Contains(want, have[i]) {
			d.add("DROP", kind, grammar.QuoteName(name(object)))
		}
	}
	for i, object := range of(d.want) {
		if !slices.Contains(have, want[i]) {
			d.add("ADD", text(d.want, object))
		}
	}
}

// partitions never drops a partition: rows that lose theirs move, or fail the job.
func (d *differ) partitions() {
	have, want := d.have.Partitioning, d.want.Partitioning
	matches := func(p *schema.Partitioning) bool {
		return canonical(partitioningText(d.have, have)) == canonical(partitioningText(d.want, p))
	}
	switch {
	case matches(want):
		return
	case want == nil:
		d.add("REMOVE PARTITIONING")
		return
	case have != nil && len(want.Partitions) > len(have.Partitions):
		head := *want
		head.Partitions = want.Partitions[:len(have.Partitions)]
		if matches(&head) {
			d.add("ADD PARTITION (" + oneLine.list("PARTITION ", want.Partitions[len(have.Partitions):], want.Template == nil) + ")")
			return
		}
	}
	d.add("PARTITION BY", oneLine.partitioning(d.want, want))
}
