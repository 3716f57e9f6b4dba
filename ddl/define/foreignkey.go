package define

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
)

// actions holds what a foreign key can do to a child whose parent changes.
var actions = []grammar.Keyword{"", "RESTRICT", "CASCADE", "SET NULL", "NO ACTION"}

func (d *draft) addForeignKey(name string, clause *grammar.ForeignKey) error {
	t, parent := d.Table, clause.References
	for n := 1; name == ""; n++ {
		if free := suffixed(t.Name, fmt.Sprintf("_ibfk_%d", n)); !d.constraintNameTaken(free) {
			name = free
			d.keyIndexNames[name] = clause.Index
		}
	}
	if _, ok := d.keyIndexNames[name]; !ok {
		d.keyIndexNames[name] = name
	}
	if !slices.Contains(actions, parent.OnDelete) || !slices.Contains(actions, parent.OnUpdate) {
		return problem.Unsupported("foreign key %s: ON DELETE and ON UPDATE each take one of RESTRICT, CASCADE, SET NULL and NO ACTION", name)
	}
	if len(clause.Columns) != len(parent.Columns) {
		return refuse(1239, "invalid_foreign_key", "foreign key %s has %d columns but refers to %d", name, len(clause.Columns), len(parent.Columns))
	}
	key := schema.ForeignKey{
		Name: name, ParentDatabase: cmp.Or(parent.Table.Database, d.Database), ParentTable: parent.Table.Name,
		ParentColumns: slices.Clone(parent.Columns), OnDelete: string(parent.OnDelete), OnUpdate: string(parent.OnUpdate),
	}
	for _, column := range clause.Columns {
		c := findColumn(t, column)
		if c == nil {
			return refuse(1072, "unknown_column", "column %s of foreign key %s does not exist in table %s", column, name, t.Name)
		}
		if slices.Contains(key.Columns, c.ID) {
			return refuse(1060, "duplicate_column", "column %s appears twice in foreign key %s", column, name)
		}
		key.Columns = append(key.Columns, c.ID)
	}
	t.ForeignKeys = append(t.ForeignKeys, key)
	return CheckName("foreign key", name)
}

func (d *draft) constraintNameTaken(name string) bool {
	return named(d.Table.ForeignKeys, name, foreignKeyName) >= 0 || named(d.Table.Checks, name, checkName) >= 0 ||
		named(d.constraints, name, func(c grammar.Constraint) string { return c.Name }) >= 0
}

// indexForeignKeys makes sure that the children of a parent row can be looked up.
func (d *draft) indexForeignKeys() error {
	for _, key := range d.Table.ForeignKeys {
		if hasKeyOn(d.Table, key.Columns) {
			continue
		}
		name, isNew := d.keyIndexNames[key.Name]
		if !isNew {
			return breaks(1553, "foreign key %s needs an index that starts with its columns; drop it too, or add such an index", key.Name)
		}
		d.appendIndex(schema.Index{Name: name, Columns: wholeColumns(key.Columns)})
	}
	return nil
}

// hasKeyOn reports whether the primary key or an index starts with the columns.
func hasKeyOn(t *schema.Table, ids []schema.ColumnID) bool {
	_, ok := keyOn(t, ids)
	return ok
}

func keyOn(t *schema.Table, ids []schema.ColumnID) (schema.IndexID, bool) {
	covers := func(key []schema.IndexColumn) bool {
		return len(key) >= len(ids) && slices.Equal(key[:len(ids)], wholeColumns(ids))
	}
	if covers(wholeColumns(t.PrimaryKey)) {
		return schema.Primary, true
	}
	for _, index := range t.Indexes {
		if covers(index.Columns) {
			return index.ID, true
		}
	}
	return 0, false
}

// ParentKey finds the index of parent that starts with the columns that key refers to.
func ParentKey(key schema.ForeignKey, parent *schema.Table) (index schema.IndexID, columns []schema.ColumnID, ok bool) {
	for _, name := range key.ParentColumns {
		c := findColumn(parent, name)
		if c == nil {
			return 0, nil, false
		}
		columns = append(columns, c.ID)
	}
	index, ok = keyOn(parent, columns)
	return index, columns, ok
}

func (d *draft) checkForeignKeys() error {
	t := d.Table
	if name, ok := repeatedName(t.ForeignKeys, foreignKeyName); ok {
		return refuse(1826, "duplicate_constraint", "table %s already has a foreign key named %s", t.Name, name)
	}
	for _, key := range t.ForeignKeys {
		setsNull := key.OnDelete == "SET NULL" || key.OnUpdate == "SET NULL"
		for _, id := range key.Columns {
			c := columnByID(t, id)
			if setsNull && !c.Nullable {
				return refuse(1830, "invalid_foreign_key", "column %s cannot be NOT NULL: foreign key %s sets it to NULL", c.Name, key.Name)
			}
			if c.Generated != "" && (!c.Stored || setsNull || key.OnUpdate == "CASCADE") {
				return refuse(3104, "invalid_foreign_key", "foreign key %s cannot change the generated column %s, nor hold a virtual one", key.Name, c.Name)
			}
		}
	}
	return nil
}

// CheckReference refuses a foreign key of child that parent cannot serve.
func CheckReference(child *schema.Table, key schema.ForeignKey, parent *schema.Table) error {
	var ids []schema.ColumnID
	for i, name := range key.ParentColumns {
		from, to := columnByID(child, key.Columns[i]), findColumn(parent, name)
		if to == nil {
			return breaks(3734, "foreign key %s of table %s needs the column %s in table %s", key.Name, child.Name, name, parent.Name)
		}
		if !comparableTypes(from.Type, to.Type) {
			return breaks(3780, "foreign key %s needs columns of one type and collation, but %s.%s is %s and %s.%s is %s",
				key.Name, child.Name, from.Name, typeText(from.Type, ""), parent.Name, to.Name, typeText(to.Type, ""))
		}
		ids = append(ids, to.ID)
	}
	if !hasKeyOn(parent, ids) {
		return breaks(1822, "foreign key %s of table %s needs a key of table %s that starts with %s",
			key.Name, child.Name, parent.Name, nameList(key.ParentColumns))
	}
	return nil
}

// comparableTypes is MySQL's rule for the two sides of a foreign key: only the
// lengths of strings may differ.
func comparableTypes(a, b schema.Type) bool {
	if isString(a) && isString(b) {
		return a.Collation == b.Collation
	}
	if a.IsInteger() {
		a.Length = b.Length
	}
	return a.Equal(b)
}

// FollowParent returns key as it reads once its parent has changed from old to
// parent, which is in database. It refuses the loss of a column that key refers to.
func FollowParent(child string, key schema.ForeignKey, old, parent *schema.Table, database string) (schema.ForeignKey, error) {
	key.ParentDatabase, key.ParentTable, key.ParentColumns = database, parent.Name, slices.Clone(key.ParentColumns)
	for i, name := range key.ParentColumns {
		before := findColumn(old, name)
		if before == nil {
			continue
		}
		after := columnByID(parent, before.ID)
		if after == nil {
			return key, breaks(1829, "cannot drop column %s: foreign key %s of table %s refers to it", name, key.Name, child)
		}
		if after.Name != before.Name {
			key.ParentColumns[i] = after.Name
		}
	}
	return key, nil
}

// Provisional returns a foreign key, without actions, that holds the rows of old to
// what key asks of them once old has become def. database holds old, and toSelf
// says that key refers to its own table.
func Provisional(key schema.ForeignKey, old *schema.Table, database string, def *schema.Table, toSelf bool) (schema.ForeignKey, error) {
	tooEarly := problem.Unsupported("foreign key %s cannot be checked in the statement that makes its columns or their key; add it in a second one", key.Name)
	ids := key.Columns
	if toSelf {
		_, parentColumns, _ := ParentKey(key, def)
		if !hasKeyOn(old, parentColumns) {
			return key, tooEarly
		}
		ids = slices.Concat(ids, parentColumns)
		key.ParentDatabase, key.ParentTable, key.ParentColumns = database, old.Name, columnNames(old, parentColumns)
	}
	for _, id := range ids {
		before, after := columnByID(old, id), columnByID(def, id)
		if before == nil || before.Generated != after.Generated ||
			!comparableTypes(before.Type, after.Type) && (!before.Type.IsInteger() || !after.Type.IsInteger()) {
			return key, tooEarly
		}
	}
	for named(old.ForeignKeys, key.Name, foreignKeyName) >= 0 {
		key.Name += "_new"
	}
	key.OnDelete, key.OnUpdate = "", ""
	return key, nil
}
