package schema

import (
	"slices"
	"strings"
)

// Clone returns a copy of t that shares no memory with it.
func (t *Table) Clone() *Table {
	c := *t
	c.Columns = cloneEach(t.Columns, func(col *Column) {
		col.Type.Values = slices.Clone(col.Type.Values)
		col.Missing = slices.Clone(col.Missing)
	})
	c.PrimaryKey = slices.Clone(t.PrimaryKey)
	c.Indexes = cloneEach(t.Indexes, func(ix *Index) {
		ix.Columns = slices.Clone(ix.Columns)
		ix.Partitioning = ix.Partitioning.Clone()
	})
	c.Partitioning = t.Partitioning.Clone()
	c.Checks = slices.Clone(t.Checks)
	c.ForeignKeys = cloneEach(t.ForeignKeys, func(fk *ForeignKey) {
		fk.Columns = slices.Clone(fk.Columns)
		fk.ParentColumns = slices.Clone(fk.ParentColumns)
	})
	c.Triggers = slices.Clone(t.Triggers)
	return &c
}

// Clone returns a copy of p, which may be nil, that shares no memory with it.
func (p *Partitioning) Clone() *Partitioning {
	if p == nil {
		return nil
	}
	c := Partitioning{By: p.By, Template: clonePartitions(p.Template), Partitions: clonePartitions(p.Partitions)}
	c.By.Columns = slices.Clone(p.By.Columns)
	if p.SubBy != nil {
		c.SubBy = new(*p.SubBy)
		c.SubBy.Columns = slices.Clone(p.SubBy.Columns)
	}
	return &c
}

func clonePartitions(parts []Partition) []Partition {
	return cloneEach(parts, func(p *Partition) {
		p.LessThan = slices.Clone(p.LessThan)
		p.In = cloneEach(p.In, func(tuple *[]string) { *tuple = slices.Clone(*tuple) })
		p.Subs = clonePartitions(p.Subs)
	})
}

func cloneEach[T any](items []T, deepen func(*T)) []T {
	items = slices.Clone(items)
	for i := range items {
		deepen(&items[i])
	}
	return items
}

// Column finds a visible column by name, in any case.
func (t *Table) Column(name string) (pos int, ok bool) {
	for i := range t.Columns {
		if !t.Columns[i].Hidden && strings.EqualFold(t.Columns[i].Name, name) {
			return i, true
		}
	}
	return -1, false
}

// Position returns a column's place in Columns, or -1.
func (t *Table) Position(id ColumnID) int {
	for i := range t.Columns {
		if t.Columns[i].ID == id {
			return i
		}
	}
	return -1
}

// Index returns a secondary index, or nil for Primary and for an unknown id.
func (t *Table) Index(id IndexID) *Index {
	for i := range t.Indexes {
		if t.Indexes[i].ID == id {
			return &t.Indexes[i]
		}
	}
	return nil
}

// Keyless reports whether the table's key is a hidden column.
func (t *Table) Keyless() bool {
	if len(t.PrimaryKey) != 1 {
		return false
	}
	pos := t.Position(t.PrimaryKey[0])
	return pos >= 0 && t.Columns[pos].Hidden
}

// PartitioningOf returns how an index is partitioned: nil if it is not, and the
// table's partitioning for Primary and for local indexes.
func (t *Table) PartitioningOf(id IndexID) *Partitioning {
	if ix := t.Index(id); ix != nil && ix.Global {
		return ix.Partitioning
	}
	return t.Partitioning
}

// Virtual reports whether the column is computed on every read and never stored.
func (c *Column) Virtual() bool { return c.Generated != "" && !c.Stored }

// The first byte of a hidden key says where it came from, so that the two kinds never collide.
const (
	hiddenDerived = 1 // the row's former primary key follows
	hiddenFresh   = 2
)

// HiddenColumn returns the key column of a keyless table.
func HiddenColumn(id ColumnID) Column {
	return Column{ID: id, Name: "__pk_increment", Type: Type{Kind: VarBinary, Length: 65535}, Hidden: true}
}

// HiddenKey returns a value for the hidden column. Keys sort by (unique, n), and
// none equals a key that a Converter derives from a dropped primary key.
func HiddenKey(unique, n uint64) any {
	return appendUint(appendUint(append(make([]byte, 0, 19), hiddenFresh), unique), n)
}
