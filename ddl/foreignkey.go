package ddl

import (
	"context"
	"maps"
	"reflect"
	"slices"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
)

// Writers enforce only the foreign keys of a table's own definition, so adding one
// to existing rows takes two passes. The first, before the swap, finds the orphans
// that are there. The swap makes the key provisional: enforced, but without its
// actions, so that a job which fails has deleted nothing. The second pass, once
// all writers know of the key, finds any orphan written in between. Then the key is
// confirmed, or withdrawn.

// unprovenKeys lists the foreign keys of def that existing rows might break.
func (e *edit) unprovenKeys(old, def *schema.Table) []schema.ForeignKey {
	return slices.DeleteFunc(slices.Clone(def.ForeignKeys), func(key schema.ForeignKey) bool {
		isAllNull := func(id schema.ColumnID) bool {
			c := def.Columns[def.Position(id)]
			return old.Position(id) < 0 && c.Nullable && c.Missing == nil && c.Generated == ""
		}
		isSame := func(k schema.ForeignKey) bool {
			k.Name, k.OnDelete, k.OnUpdate = key.Name, key.OnDelete, key.OnUpdate
			return reflect.DeepEqual(k, key)
		}
		return e.NoForeignKeyChecks || slices.ContainsFunc(key.Columns, isAllNull) || slices.ContainsFunc(old.ForeignKeys, isSame)
	})
}

func errChanged(t *catalog.Table) error {
	return problem.Conflict("plan_stale", "table %s changed while its rows were being read; plan again", t.FullName())
}

// inProgress returns a job's table, and its new layout whether or not that is swapped in.
func (k *Kind) inProgress(ctx context.Context, run *job.Run, n notes) (*catalog.Table, *catalog.Layout, error) {
	state, err := k.catalog.Sync(ctx)
	if err != nil {
		return nil, nil, err
	}
	table, err := copied(state, run.Job(), n)
	switch {
	case err != nil:
		return nil, nil, err
	case n.Swapped != nil:
		return table, table.Layout, nil
	}
	return table, table.Shadow.Layout, nil
}

// checkKeys fails at the first row that has no parent.
func (k *Kind) checkKeys(ctx context.Context, run *job.Run, n notes) error {
	table, as, err := k.inProgress(ctx, run, n)
	if err != nil {
		return err
	}
	e, err := k.edit(nil, run.Job())
	if err != nil {
		return err
	}
	keys := e.unprovenKeys(table.Layout.Def, as.Def)
	if n.Swapped != nil {
		keys = slices.DeleteFunc(slices.Clone(as.Def.ForeignKeys), func(key schema.ForeignKey) bool { return n.provisional(key) == nil })
	}
	orphans, err := k.orphans(ctx, run, table, as, keys, 1)
	if len(orphans) > 0 {
		return orphans[0]
	}
	return err
}

func (n notes) provisional(key schema.ForeignKey) *schema.ForeignKey {
	if i := slices.IndexFunc(n.Provisional, func(k schema.ForeignKey) bool { return k.Name == key.Name }); i >= 0 {
		return &n.Provisional[i]
	}
	return nil
}

// makeProvisional takes the actions from next's unproven keys, and gives their
// parents a new version, by which older writers can be told.
func (e *edit) makeProvisional(old, next *catalog.Table, n *notes) error {
	def := next.Layout.Def
	n.Provisional = e.unprovenKeys(old.Layout.Def, def)
	if len(n.Provisional) == 0 {
		return nil
	}
	for i, key := range def.ForeignKeys {
		if n.provisional(key) == nil {
			continue
		}
		def.ForeignKeys[i].OnDelete, def.ForeignKeys[i].OnUpdate = "", ""
		if parent, _ := e.TableNamed(e.tenant, key.ParentDatabase, key.ParentTable); parent != nil && n.Swapped[parent.ID] == 0 {
			n.Swapped[parent.ID] = parent.Version + 1
			if err := e.PutTable(catalog.Copy(parent)); err != nil {
				return err
			}
		}
	}
	for _, index := range def.Indexes {
		if index.ID > old.Layout.Def.LastIndex {
			n.KeyIndexes = append(n.KeyIndexes, index.ID)
		}
	}
	rest := n.withoutKeys(def)
	if rest.LastIndex = old.Layout.Def.LastIndex; string(job.Encode(rest)) != string(job.Encode(old.Layout.Def)) {
		n.KeyIndexes = nil
	}
	return nil
}

func (n notes) withoutKeys(def *schema.Table) *schema.Table {
	def = def.Clone()
	def.ForeignKeys = slices.DeleteFunc(def.ForeignKeys, func(key schema.ForeignKey) bool { return n.provisional(key) != nil })
	def.Indexes = slices.DeleteFunc(def.Indexes, func(index schema.Index) bool { return slices.Contains(n.KeyIndexes, index.ID) })
	return def
}

func (k *Kind) confirmKeys(ctx context.Context, run *job.Run, n notes) error {
	tables := slices.Sorted(maps.Keys(n.Swapped))
	if err := k.copier.AwaitTransactions(ctx, run, run.Job().TenantID, tables...); err != nil {
		return err
	}
	// The only older writers left are on nodes that are cut off. They must not commit.
	err := run.Update(ctx, func(tx *catalog.Tx, j *job.Job) error {
		for _, id := range tables {
			if t := catalog.Tables.Get(tx.State, j.TenantID, id); t != nil && t.MinVersion < n.Swapped[id] {
				t = catalog.Copy(t)
				t.MinVersion = n.Swapped[id]
				if err := tx.PutTable(t); err != nil {
					return err
				}
			}
		}
		return nil
	})
	if err == nil {
		err = k.checkKeys(ctx, run, n)
	}
	if problem.Is(err, codeOrphan) {
		return problem.Conflict(codeOrphan, "%v; this came about while the key was being added, so the key is withdrawn, "+
			"but any other clause of the statement stays in effect", err).WithErrno(errnoOrphan)
	} else if err != nil {
		return err
	}
	return k.whenIdle(ctx, run, n, func(tx *catalog.Tx, j *job.Job) error {
		return endProvisional(tx, j, n, func(def *schema.Table) *schema.Table {
			for i, key := range def.ForeignKeys {
				if wanted := n.provisional(key); wanted != nil {
					def.ForeignKeys[i].OnDelete, def.ForeignKeys[i].OnUpdate = wanted.OnDelete, wanted.OnUpdate
				}
			}
			return def
		})
	})
}

// withdrawKeys removes the provisional keys of a job that has failed.
func withdrawKeys(tx *catalog.Tx, j *job.Job) error {
	n, err := notesOf(j)
	if err != nil || len(n.Provisional) == 0 {
		return err
	}
	if blocker := busy(tx.State, j, n); blocker != "" {
		return problem.Unavailable("%s", blocker)
	}
	return endProvisional(tx, j, n, n.withoutKeys)
}

func endProvisional(tx *catalog.Tx, j *job.Job, n notes, change func(*schema.Table) *schema.Table) error {
	old, err := copied(tx.State, j, n)
	if err != nil {
		return err
	}
	t := catalog.Copy(old)
	t.Layout = tx.EvolveLayout(old.Layout, change(t.Layout.Def), nil)
	n.Provisional, n.KeyIndexes = nil, nil
	n.keep(j)
	return tx.PutTable(t)
}
