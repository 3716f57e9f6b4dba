package ddl

import (
	"context"
	"maps"
	"reflect"
	"slices"

	"github.com/shoaldb/shoal/ddl/define"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/schema"
)

// Writers enforce the foreign keys of a table's own definition, not its shadow's.
// So a job gives the table a provisional twin of each new key, waits for the writers
// that do not know of it, and then checks the rows. A twin has no actions, so that
// a job which fails has deleted nothing. The swap replaces it, and Undo removes it.

// unprovenKeys lists the foreign keys of def that existing rows might break.
func (e *edit) unprovenKeys(old, def *schema.Table) []schema.ForeignKey {
	return slices.DeleteFunc(slices.Clone(def.ForeignKeys), func(key schema.ForeignKey) bool {
		isAllNull := func(id schema.ColumnID) bool {
			c := def.Columns[def.Position(id)]
			return old.Position(id) < 0 && c.Nullable && c.Missing == nil && c.Generated == ""
		}
		isSame := func(k schema.ForeignKey) bool {
			if catalog.Fold(k.ParentTable) == catalog.Fold(old.Name) && k.Name == key.Name {
				k, _ = define.FollowParent(old.Name, k, old, def, key.ParentDatabase) // a key to the table itself follows renames
			}
			k.Name, k.OnDelete, k.OnUpdate = key.Name, key.OnDelete, key.OnUpdate
			return reflect.DeepEqual(k, key)
		}
		return e.NoForeignKeyChecks || slices.ContainsFunc(key.Columns, isAllNull) || slices.ContainsFunc(old.ForeignKeys, isSame)
	})
}

// provisionalKeys returns the twins of the unproven keys of def, which old is to become in database.
func (e *edit) provisionalKeys(old *catalog.Table, database string, def *schema.Table) (twins []schema.ForeignKey, _ error) {
	next := &catalog.Table{Database: database, Layout: &catalog.Layout{Def: def}}
	present := old.Layout.Def.Clone()
	for _, key := range e.unprovenKeys(old.Layout.Def, def) {
		twin, err := define.Provisional(key, present, old.Database, def, refersTo(key, next))
		if err != nil {
			return nil, err
		}
		twins, present.ForeignKeys = append(twins, twin), append(present.ForeignKeys, twin)
	}
	return twins, nil
}

// enforceKeys also gives the parents a new version, by which their older writers can be told.
func (k *Kind) enforceKeys(tx *catalog.Tx, j *job.Job) error {
	e, n, old, err := k.resume(tx, j)
	if err != nil {
		return err
	}
	twins, err := e.provisionalKeys(old, n.Database, old.Shadow.Layout.Def)
	if err != nil {
		return err
	}
	t := catalog.Copy(old)
	t.Layout.Def.ForeignKeys = append(t.Layout.Def.ForeignKeys, twins...)
	changed := []*catalog.Table{t}
	for _, twin := range twins {
		n.Provisional = append(n.Provisional, twin.Name)
		parent, err := tx.TableNamed(j.TenantID, twin.ParentDatabase, twin.ParentTable)
		if err != nil {
			return err
		}
		changed = append(changed, catalog.Copy(parent))
	}
	n.Enforcing = map[uint64]uint64{}
	for _, t := range changed {
		if n.Enforcing[t.ID] == 0 {
			if err := tx.PutTable(t); err != nil {
				return err
			}
			n.Enforcing[t.ID] = t.Version
		}
	}
	n.keep(j)
	return nil
}

// checkKeys fails at the first row that has no parent.
func (k *Kind) checkKeys(ctx context.Context, run *job.Run, n notes) error {
	tables := slices.Sorted(maps.Keys(n.Enforcing))
	if err := k.copier.AwaitTransactions(ctx, run, run.Job().TenantID, tables...); err != nil {
		return err
	}
	// The only older writers left are on nodes that are cut off. They must not commit.
	var child *catalog.Table
	err := run.Update(ctx, func(tx *catalog.Tx, j *job.Job) (err error) {
		for _, id := range tables {
			if t := catalog.Tables.Get(tx.State, j.TenantID, id); t != nil && t.MinVersion < n.Enforcing[id] {
				t = catalog.Copy(t)
				t.MinVersion = n.Enforcing[id]
				if err := tx.PutTable(t); err != nil {
					return err
				}
			}
		}
		child, err = copied(tx.State, j, n)
		return err
	})
	if err != nil {
		return err
	}
	twins := slices.DeleteFunc(slices.Clone(child.Layout.Def.ForeignKeys), func(key schema.ForeignKey) bool { return !n.isProvisional(key) })
	if err := k.copier.GuardParents(ctx, run, twins); err != nil {
		return err
	}
	orphans, err := k.orphans(ctx, run, child, twins, 1)
	if len(orphans) > 0 {
		return orphans[0]
	}
	return err
}

func (n notes) isProvisional(key schema.ForeignKey) bool {
	return slices.Contains(n.Provisional, key.Name)
}

// withdrawKeys removes the provisional keys of a job that has failed or was cancelled.
func withdrawKeys(tx *catalog.Tx, j *job.Job) error {
	n, err := notesOf(j)
	if err != nil || len(n.Provisional) == 0 {
		return err
	}
	t, err := copied(tx.State, j, n)
	if err != nil {
		return err
	}
	t = catalog.Copy(t)
	t.Layout.Def.ForeignKeys = slices.DeleteFunc(t.Layout.Def.ForeignKeys, n.isProvisional)
	n.Provisional = nil
	n.keep(j)
	return tx.PutTable(t)
}
