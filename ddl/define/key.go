package define

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
)

// addConstraints adds the primary key first, which PARTITION BY KEY() refers to.
func (d *draft) addConstraints() error {
	for _, c := range d.constraints {
		if c.Key != nil && c.Key.Primary {
			if err := d.addPrimaryKey(c.Key); err != nil {
				return err
			}
		}
	}
	for _, c := range d.constraints {
		var err error
		switch {
		case c.Check != nil:
			err = d.addCheck(c.Name, c.Check)
		case c.ForeignKey != nil:
			err = d.addForeignKey(c.Name, c.ForeignKey)
		case !c.Key.Primary:
			err = d.addIndex(cmp.Or(c.Key.Name, c.Name), c.Key)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (d *draft) hasPrimaryKey() bool { return len(d.Table.PrimaryKey) > 0 && !d.Table.Keyless() }

func (d *draft) addPrimaryKey(key *grammar.Key) error {
	t := d.Table
	if d.hasPrimaryKey() {
		return refuse(1068, "multiple_primary_keys", "table %s already has a primary key; drop it in the same statement to change it", t.Name)
	}
	index, err := d.readKey(key)
	if err != nil {
		return err
	}
	if index.Global || slices.ContainsFunc(index.Columns, func(c schema.IndexColumn) bool { return c.Prefix > 0 }) {
		return problem.Unsupported("a primary key cannot be GLOBAL or hold a prefix of a column; use a unique index")
	}
	if index.Comment != "" {
		d.noEffect("COMMENT of a primary key")
	}
	t.Columns = slices.DeleteFunc(t.Columns, func(c schema.Column) bool { return c.Hidden })
	t.PrimaryKey = keyColumns(index)
	d.needs(Rewrite)
	return nil
}

// settlePrimaryKey gives a keyless table its hidden key, and makes a key's columns NOT NULL.
func (d *draft) settlePrimaryKey() error {
	t := d.Table
	if len(t.PrimaryKey) == 0 {
		t.LastColumn++
		t.Columns = append(t.Columns, schema.HiddenColumn(t.LastColumn))
		t.PrimaryKey = []schema.ColumnID{t.LastColumn}
	}
	for _, id := range t.PrimaryKey {
		c := columnByID(t, id)
		if d.declaredNull[id] {
			return refuse(1171, "invalid_key", "column %s is part of the primary key, so it cannot be NULL", c.Name)
		}
		if c.Generated != "" && !c.Stored {
			return refuse(3106, "invalid_key", "column %s is part of the primary key, so it must be STORED", c.Name)
		}
		c.Nullable = false
	}
	return nil
}

func (d *draft) addIndex(name string, key *grammar.Key) error {
	t := d.Table
	if key.IfNotExists && named(t.Indexes, name, indexName) >= 0 {
		d.warn("index %s already exists", name)
		return nil
	}
	index, err := d.readKey(key)
	if err != nil {
		return err
	}
	index.Name = name
	d.appendIndex(index)
	return nil
}

// appendIndex gives an index its id and, if it has none, the name of its first column.
func (d *draft) appendIndex(index schema.Index) {
	t := d.Table
	if index.Name == "" {
		first := columnByID(t, index.Columns[0].ID).Name
		index.Name = first
		for n := 2; d.indexNameTaken(index.Name); n++ {
			index.Name = suffixed(first, fmt.Sprintf("_%d", n))
		}
	}
	t.LastIndex++
	index.ID = t.LastIndex
	t.Indexes = append(t.Indexes, index)
}

func (d *draft) indexNameTaken(name string) bool {
	return strings.EqualFold(name, "PRIMARY") || named(d.Table.Indexes, name, indexName) >= 0 ||
		slices.ContainsFunc(d.constraints, func(c grammar.Constraint) bool {
			return c.Key != nil && strings.EqualFold(cmp.Or(c.Key.Name, c.Name), name)
		})
}

// suffixed makes a name from another, within the limit on length.
func suffixed(name, suffix string) string {
	runes := []rune(name)
	return string(runes[:min(len(runes), maxNameLength-len(suffix))]) + suffix
}

func (d *draft) readKey(key *grammar.Key) (schema.Index, error) {
	index := schema.Index{Unique: key.Unique}
	for _, part := range key.Parts {
		column, err := d.readKeyPart(part)
		if err != nil {
			return index, err
		}
		if slices.Contains(keyColumns(index), column.ID) {
			return index, refuse(1060, "duplicate_column", "column %s appears twice in one key", part.Column)
		}
		index.Columns = append(index.Columns, column)
	}
	scope, using := grammar.Keyword(""), key.Using
	var err error
	for _, option := range key.Options {
		switch {
		case option.Scope != "":
			scope = option.Scope
		case option.Using != "":
			using = option.Using
		case option.Comment != nil:
			index.Comment = *option.Comment
		case option.BlockSize != nil:
			d.noEffect("BLOCK_SIZE")
		case option.Partitioning != nil:
			if index.Partitioning, err = d.readPartitioning(option.Partitioning, keyColumns(index)); err != nil {
				return index, err
			}
		}
	}
	if using == "HASH" {
		d.warn("USING HASH has no effect: every index is ordered")
	}
	if scope == "LOCAL" && index.Partitioning != nil {
		return index, refuse(1210, "invalid_key", "a LOCAL index is partitioned like its table; only a GLOBAL one takes PARTITION BY")
	}
	index.Global = scope == "GLOBAL" || index.Partitioning != nil
	return index, checkComment(1688, index.Comment)
}

func (d *draft) readKeyPart(part grammar.KeyPart) (schema.IndexColumn, error) {
	if part.Expr != "" {
		return schema.IndexColumn{}, problem.Unsupported("an index cannot hold the expression %s; index a generated column", part.Expr)
	}
	c := findColumn(d.Table, part.Column)
	if c == nil {
		return schema.IndexColumn{}, refuse(1072, "unknown_column", "key column %s does not exist in table %s", part.Column, d.Table.Name)
	}
	if part.Descending {
		d.warn("DESC has no effect: indexes are stored in ascending order")
	}
	column := schema.IndexColumn{ID: c.ID}
	if part.Prefix != nil {
		if *part.Prefix == 0 {
			return column, refuse(1391, "invalid_key", "the prefix of key column %s cannot be 0", c.Name)
		}
		if !isString(c.Type) || *part.Prefix != c.Type.Length {
			column.Prefix = *part.Prefix
		}
	}
	return column, nil
}

func (d *draft) checkKeys() error {
	t := d.Table
	if len(t.Indexes) > maxIndexes {
		return refuse(1069, "too_many_indexes", "a table has at most %d indexes", maxIndexes)
	}
	if name, ok := repeatedName(t.Indexes, indexName); ok {
		return refuse(1061, "duplicate_index", "table %s already has an index named %s", t.Name, name)
	}
	for _, index := range t.Indexes {
		if strings.EqualFold(index.Name, "PRIMARY") {
			return refuse(1280, "invalid_name", "only the primary key can be named PRIMARY")
		}
		if err := cmp.Or(CheckName("index", index.Name), checkKeyColumns(t, "index "+index.Name, index.Columns)); err != nil {
			return err
		}
	}
	if t.Keyless() {
		return nil
	}
	return checkKeyColumns(t, "the primary key", wholeColumns(t.PrimaryKey))
}

func wholeColumns(ids []schema.ColumnID) []schema.IndexColumn {
	return mapped(ids, func(id schema.ColumnID) schema.IndexColumn { return schema.IndexColumn{ID: id} })
}

func checkKeyColumns(t *schema.Table, key string, columns []schema.IndexColumn) error {
	if len(columns) > maxKeyParts {
		return refuse(1070, "invalid_key", "%s has more than %d columns", key, maxKeyParts)
	}
	size := 0
	for _, part := range columns {
		c := columnByID(t, part.ID)
		switch {
		case c.Type.Kind == schema.JSON:
			return refuse(3152, "invalid_key", "%s cannot hold the JSON column %s; index a generated column", key, c.Name)
		case isLarge(c.Type) && part.Prefix == 0:
			return refuse(1170, "invalid_key", "%s needs a prefix length for the %s column %s", key, c.Type.Kind, c.Name)
		case part.Prefix > 0 && (!isString(c.Type) || !isLarge(c.Type) && part.Prefix > c.Type.Length):
			return refuse(1089, "invalid_key", "%s holds a prefix of %d of column %s, which is not a string that long", key, part.Prefix, c.Name)
		case isString(c.Type):
			size += min(cmp.Or(part.Prefix, c.Type.Length), schema.MaxKeySize+1) * bytesPerCharacter(c.Type)
		default:
			size += 8
		}
	}
	if size > schema.MaxKeySize {
		return refuse(1071, "invalid_key", "%s can be longer than %d bytes; index a prefix", key, schema.MaxKeySize)
	}
	return nil
}

// checkAutoIncrement does not ask for a key on the column: OceanBase does not.
func (d *draft) checkAutoIncrement() error {
	seen := false
	for _, c := range d.Table.Columns {
		if c.AutoIncrement && seen {
			return refuse(1075, "invalid_column", "column %s would be a second AUTO_INCREMENT column; a table has at most one", c.Name)
		}
		seen = seen || c.AutoIncrement
	}
	return nil
}
