package sql

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"

	gms "github.com/dolthub/go-mysql-server/sql"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/txn"
)

// maxCascade is MySQL's limit on the depth of cascades.
const maxCascade = 15

// A reference is a foreign key, seen from its parent.
type reference struct {
	child *catalog.Table
	key   *schema.ForeignKey
}

// A childCache finds the foreign keys that name a table, for one state of the catalog.
type childCache struct {
	mu      sync.Mutex
	state   *catalog.State
	tenants map[uint64]map[[2]string][]reference
}

func (c *childCache) of(state *catalog.State, parent *catalog.Table) []reference {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.state != state {
		c.state, c.tenants = state, map[uint64]map[[2]string][]reference{}
	}
	byParent, ok := c.tenants[parent.Tenant]
	if !ok {
		byParent = map[[2]string][]reference{}
		for child := range catalog.Tables.All(state, parent.Tenant) {
			for i, key := range child.Layout.Def.ForeignKeys {
				name := [2]string{catalog.Fold(key.ParentDatabase), catalog.Fold(key.ParentTable)}
				byParent[name] = append(byParent[name], reference{child, &child.Layout.Def.ForeignKeys[i]})
			}
		}
		c.tenants[parent.Tenant] = byParent
	}
	return byParent[[2]string{catalog.Fold(parent.Database), catalog.Fold(parent.Name())}]
}

// checkParents makes sure that what row refers to exists, and locks it, so that no
// concurrent transaction can take it away.
func (st *statement) checkParents(ctx *gms.Context, t *txn.Table, old, row schema.Row) error {
	def := t.Meta().Layout.Def
	for i := range def.ForeignKeys {
		key := &def.ForeignKeys[i]
		columns, err := st.side(t, key, columnNames(def, key.Columns))
		if err != nil {
			return err
		}
		values := columns.values(row)
		if values == nil || columns.same(ctx, old, row) {
			continue
		}
		parent, err := st.parentOf(key, nil)
		if err != nil {
			return err
		}
		found, err := parent.find(ctx, values, 1)
		if err != nil {
			return err
		} else if len(found) == 0 {
			return errNoParent(def, key, values)
		}
		if err := parent.table.rows.Lock(found[0], true); err != nil {
			return err
		}
	}
	return nil
}

// parentOf returns the parent's side of a foreign key, which finds nothing if there is no such table.
// If the parent is loaded, whose load has written its rows, then those count.
func (st *statement) parentOf(key *schema.ForeignKey, loaded *txn.Table) (keySide, error) {
	parent, err := st.open(key.ParentDatabase, key.ParentTable)
	if problem.Is(err, "table_not_found") || problem.Is(err, "database_not_found") {
		return keySide{}, nil
	} else if err == nil && parent == loaded {
		if parent, err = loaded.Loading(); parent == nil && err == nil {
			parent = loaded
		}
	}
	if err != nil {
		return keySide{}, err
	}
	return st.side(parent, key, key.ParentColumns)
}

func errNoParent(def *schema.Table, key *schema.ForeignKey, values []any) error {
	return violation(1452, key, def.Name, "cannot add or update a child row: table %q has no row with (%s) = (%s)",
		key.ParentTable, strings.Join(key.ParentColumns, ", "), describeValues(def, key.Columns, values))
}

// cascade applies the actions of the foreign keys that refer to old.
func (st *statement) cascade(ctx *gms.Context, t *txn.Table, old, row schema.Row, depth int) error {
	if old == nil {
		return nil
	}
	engine := st.session.engine
	for _, ref := range engine.children.of(engine.config.Transactions.Catalog().State(), t.Meta()) {
		parent, err := st.side(t, ref.key, ref.key.ParentColumns)
		if err != nil {
			return err
		}
		if parent.values(old) != nil && !parent.same(ctx, old, row) {
			if err := st.follow(ctx, ref, parent, old, row, depth); err != nil {
				return err
			}
		}
	}
	return nil
}

func (st *statement) follow(ctx *gms.Context, ref reference, parent keySide, old, row schema.Row, depth int) error {
	rows, err := st.open(ref.child.Database, ref.child.Name())
	if err != nil {
		return err
	}
	if err := st.spareLoaded(ctx, ref.key, rows, parent.values(old)); err != nil {
		return err
	}
	def := ref.child.Layout.Def
	child, err := st.side(rows, ref.key, columnNames(def, ref.key.Columns))
	if err != nil {
		return err
	}
	action, limit := ref.key.OnUpdate, 0
	if row == nil {
		action = ref.key.OnDelete
	}
	if action != "CASCADE" && action != "SET NULL" {
		limit = 1
	}
	children, err := child.find(ctx, parent.values(old), limit)
	switch {
	case err != nil || len(children) == 0:
		return err
	case limit == 1:
		return violation(1451, ref.key, def.Name, "cannot delete or update a parent row: table %q still refers to (%s)",
			def.Name, describeValues(def, ref.key.Columns, parent.values(old)))
	case depth >= maxCascade:
		return violation(3008, ref.key, def.Name, "the cascade is more than %d tables deep", maxCascade)
	}
	for _, before := range children {
		var after schema.Row
		if row != nil || action == "SET NULL" {
			after = slices.Clone(before)
			for i, pos := range child.positions {
				if after[pos] = nil; action == "CASCADE" {
					after[pos] = row[parent.positions[i]]
				}
			}
		}
		if err := st.change(ctx, rows, before, after, depth+1); err != nil {
			return problem.From(err) // a duplicate in the child is not one that REPLACE may resolve
		}
	}
	return nil
}

func violation(errno int, key *schema.ForeignKey, child, format string, args ...any) error {
	return problem.Conflict("foreign_key_violated", "%s (foreign key %q of table %q)", fmt.Sprintf(format, args...), key.Name, child).WithErrno(errno)
}

func describeValues(def *schema.Table, ids []schema.ColumnID, values []any) string {
	texts := make([]string, len(values))
	for i, v := range values {
		texts[i] = abridge(def.Columns[def.Position(ids[i])].Text(v), 80)
	}
	return strings.Join(texts, ", ")
}

// A keySide is the columns of a foreign key in the parent or in the child.
type keySide struct {
	table     *table
	positions []int
}

func (st *statement) side(rows *txn.Table, key *schema.ForeignKey, names []string) (keySide, error) {
	s := keySide{table: &table{st: st, shape: st.session.engine.shapes.of(rows.Meta(), zone{}), rows: rows, inTrigger: true}}
	for _, name := range names {
		pos, ok := s.table.def.Column(name)
		if !ok {
			return s, problem.Conflict("foreign_key_violated", "foreign key %q needs column %q of table %q", key.Name, name, s.table.Name()).WithErrno(3734)
		}
		s.positions = append(s.positions, pos)
	}
	return s, nil
}

// values returns the key of a row, or nil if there is no row or the key has a NULL.
func (s keySide) values(row schema.Row) (values []any) {
	for _, pos := range s.positions {
		if row == nil || row[pos] == nil {
			return nil
		}
		values = append(values, row[pos])
	}
	return values
}

func (s keySide) same(ctx *gms.Context, a, b schema.Row) bool {
	return a != nil && b != nil && s.matches(ctx, a, s.values(b))
}

func (s keySide) matches(ctx *gms.Context, row schema.Row, values []any) bool {
	for i, v := range values {
		pos := s.positions[i]
		if order, err := compareNullFirst(ctx, s.table.columns[pos].Type.Promote(), row[pos], v); err != nil || order != 0 {
			return false
		}
	}
	return values != nil
}

// find returns the rows with the given key, up to limit if that is positive.
func (s keySide) find(ctx *gms.Context, values []any, limit int) (found []schema.Row, _ error) {
	err := s.each(ctx, values, func(row schema.Row) bool {
		found = append(found, row)
		return len(found) != limit
	})
	return found, err
}

// each visits the rows with the given key until fn returns false. It uses the index
// that starts with most of the key's columns, if any does.
func (s keySide) each(ctx *gms.Context, values []any, fn func(schema.Row) bool) error {
	if s.table == nil {
		return nil
	}
	var lookup gms.IndexLookup
	best := 0
	for _, candidate := range s.table.indexes {
		ix := candidate.(*index)
		var r gms.MySQLRange
		for i, pos := range ix.positions {
			at := slices.Index(s.positions, pos)
			if at < 0 {
				break
			}
			r = append(r, gms.ClosedRangeColumnExpr(values[at], values[at], ix.types[i].Type.Promote()))
		}
		if len(r) > best {
			best, lookup = len(r), gms.IndexLookup{Index: ix, Ranges: gms.MySQLRangeCollection{r}}
		}
	}
	rows, err := s.table.scan(ctx, lookup)
	for more := true; err == nil && more; {
		var row gms.Row
		if row, err = rows.Next(ctx); err == nil && s.matches(ctx, schema.Row(row), values) {
			more = fn(schema.Row(row))
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return err
}
