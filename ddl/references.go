package ddl

import (
	"reflect"
	"slices"

	"github.com/shoaldb/shoal/ddl/define"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
)

// This file holds the rules of foreign keys that take two tables to judge.

func refersTo(key schema.ForeignKey, t *catalog.Table) bool {
	return catalog.Fold(key.ParentTable) == catalog.Fold(t.Name()) && catalog.Fold(key.ParentDatabase) == catalog.Fold(t.Database)
}

func hasForeignKey(def *schema.Table, key schema.ForeignKey) bool {
	return slices.ContainsFunc(def.ForeignKeys, func(k schema.ForeignKey) bool { return reflect.DeepEqual(k, key) })
}

func addedForeignKeys(old, def *schema.Table) []schema.ForeignKey {
	return slices.DeleteFunc(slices.Clone(def.ForeignKeys), func(key schema.ForeignKey) bool { return hasForeignKey(old, key) })
}

// definitions lists a table's definition and the one that a job is preparing for it.
func definitions(t *catalog.Table) []*schema.Table {
	if t.Shadow == nil {
		return []*schema.Table{t.Layout.Def}
	}
	return []*schema.Table{t.Layout.Def, t.Shadow.Layout.Def}
}

// eachChild visits the foreign keys that other tables have to parent, or are being given.
func (e *edit) eachChild(parent *catalog.Table, visit func(child *catalog.Table, def *schema.Table, key schema.ForeignKey) error) error {
	for _, child := range catalog.Tables.List(e.State, e.tenant) {
		for _, def := range definitions(child) {
			for _, key := range def.ForeignKeys {
				if child.ID != parent.ID && refersTo(key, parent) {
					if err := visit(child, def, key); err != nil {
						return err
					}
				}
			}
		}
	}
	return nil
}

// checkParents holds each foreign key of t to its parent. The parent of an added
// key must exist, unless foreign_key_checks is off.
func (e *edit) checkParents(t *catalog.Table, added []schema.ForeignKey) error {
	def := t.Layout.Def
	for _, key := range def.ForeignKeys {
		parent, missing := e.TableNamed(e.tenant, key.ParentDatabase, key.ParentTable)
		if refersTo(key, t) {
			parent, missing = t, nil
		}
		isAdded := slices.ContainsFunc(added, func(k schema.ForeignKey) bool { return k.Name == key.Name })
		if missing == nil {
			if err := define.CheckReference(def, key, parent.Layout.Def); err != nil {
				return err
			}
		} else if isAdded && !e.NoForeignKeyChecks {
			return problem.Conflict("parent_not_found", "foreign key %s has no parent: %v; create that first, or set foreign_key_checks = 0", key.Name, missing).WithErrno(1824)
		}
	}
	return nil
}

// checkChildren holds t to the foreign keys that name it, which may be older than t.
func (e *edit) checkChildren(t *catalog.Table) error {
	return e.eachChild(t, func(_ *catalog.Table, def *schema.Table, key schema.ForeignKey) error {
		return define.CheckReference(def, key, t.Layout.Def)
	})
}

// checkChildless refuses to remove rows wholesale from under another table's foreign key.
func (e *edit) checkChildless(errno int, verb string, parents ...*catalog.Table) error {
	if e.NoForeignKeyChecks {
		return nil
	}
	for _, parent := range parents {
		err := e.eachChild(parent, func(child *catalog.Table, _ *schema.Table, key schema.ForeignKey) error {
			return problem.Conflict("dependent_object", "cannot %s table %s: foreign key %s of table %s refers to it",
				verb, parent.FullName(), key.Name, child.FullName()).WithErrno(errno)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// followSelf carries new names into the foreign keys that a table has to itself.
func followSelf(old *catalog.Table, change *define.Change) (err error) {
	for i, key := range change.Table.ForeignKeys {
		if !refersTo(key, old) {
			continue
		}
		before := old.Layout.Def
		if !hasForeignKey(before, key) {
			before = change.Table // a new key already has the new names of columns
		} else if len(change.Discard) > 0 {
			return problem.Conflict("dependent_object", "cannot discard partitions of table %s: its foreign key %s refers to it", old.FullName(), key.Name).WithErrno(1701)
		}
		if change.Table.ForeignKeys[i], err = define.FollowParent(old.Name(), key, before, change.Table, change.Database); err != nil {
			return err
		}
	}
	return nil
}

// leadChildren carries a parent's new names into the foreign keys of its children.
func (e *edit) leadChildren(old, parent *catalog.Table) error {
	children := map[uint64]*catalog.Table{}
	var order []*catalog.Table
	err := e.eachChild(old, func(child *catalog.Table, _ *schema.Table, key schema.ForeignKey) error {
		followed, err := define.FollowParent(child.Name(), key, old.Layout.Def, parent.Layout.Def, parent.Database)
		if err == nil && !reflect.DeepEqual(followed, key) && children[child.ID] == nil {
			children[child.ID] = catalog.Copy(child)
			order = append(order, children[child.ID])
		}
		return err
	})
	if err != nil {
		return err
	}
	for _, child := range order {
		for _, def := range definitions(child) {
			for i, key := range def.ForeignKeys {
				if refersTo(key, old) {
					if def.ForeignKeys[i], err = define.FollowParent(child.Name(), key, old.Layout.Def, parent.Layout.Def, parent.Database); err != nil {
						return err
					}
				}
			}
		}
		if err := e.PutTable(child); err != nil {
			return err
		}
	}
	return nil
}
