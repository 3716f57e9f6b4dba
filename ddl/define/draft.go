package define

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/schema"
)

// A draft is a table in the middle of a statement. CREATE and ALTER fill it by
// the same steps, and finish holds the result to the same rules.
type draft struct {
	Change
	// old is the table before ALTER; it is empty for CREATE.
	old *schema.Table
	// constraints are added once all columns are known.
	constraints []grammar.Constraint
	// keyIndexNames has an entry for each new foreign key: the name for its index, should it need one.
	keyIndexNames map[string]string
	// declaredNull marks the columns that the statement calls NULL in so many words.
	declaredNull map[schema.ColumnID]bool
	// redefined marks the columns that the statement defines anew.
	redefined map[schema.ColumnID]bool
	// newChecks marks the checks, by name, that the statement adds.
	newChecks map[string]bool
}

func newDraft(database string, old, table *schema.Table) *draft {
	return &draft{
		Change: Change{Table: table, Database: database, Method: Instant}, old: old,
		keyIndexNames: map[string]string{}, newChecks: map[string]bool{},
		declaredNull: map[schema.ColumnID]bool{}, redefined: map[schema.ColumnID]bool{},
	}
}

func (d *draft) warn(format string, args ...any) {
	if warning := fmt.Sprintf(format, args...); !slices.Contains(d.Warnings, warning) {
		d.Warnings = append(d.Warnings, warning)
	}
}

// Create defines a table in a database whose default collation is given, or empty.
// The statement must not be a CREATE TABLE … LIKE; see Like.
func Create(statement *grammar.CreateTable, database string, collation schema.Collation) (*Change, error) {
	d := newDraft(database, &schema.Table{}, &schema.Table{
		Name: statement.Table.Name, Version: 1,
		Options: schema.Options{Collation: cmp.Or(collation, schema.DefaultCollation), Compression: "snappy"},
	})
	if err := d.setOptions(statement.Options); err != nil {
		return nil, err
	}
	for _, element := range statement.Elements {
		if element.Constraint != nil {
			d.constraints = append(d.constraints, *element.Constraint)
		} else if err := d.addColumn(*element.Column); err != nil {
			return nil, err
		}
	}
	err := firstError(d.checkColumnNames, d.addConstraints, func() error { return d.partition(statement.Partitioning) }, d.finish)
	if err != nil {
		return nil, err
	}
	d.Method = Instant
	return &d.Change, nil
}

// Like defines an empty table like source. As in MySQL, it has none of source's
// foreign keys and triggers, and its sequence starts over.
func Like(source *schema.Table, name string) (*schema.Table, error) {
	t := source.Clone()
	t.Name, t.Version, t.ForeignKeys, t.Triggers, t.Options.AutoIncrement = name, 1, nil, nil, 0
	for i := range t.Columns {
		t.Columns[i].Missing = nil
	}
	return t, CheckName("table", name)
}

func (d *draft) finish() error {
	return firstError(
		func() error { return CheckName("table", d.Table.Name) },
		d.settlePrimaryKey, d.indexForeignKeys,
		d.checkKeys, d.checkAutoIncrement, d.checkForeignKeys, d.checkGlobalPartitionings,
		func() error {
			_, err := schema.Compile(d.Table)
			return err
		},
		d.checkChecks)
}
