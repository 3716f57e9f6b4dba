package ddl

import (
	"maps"
	"reflect"

	"github.com/shoaldb/shoal/ddl/define"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
)

func (e *edit) alterIndex(table grammar.TableName, clause grammar.AlterClause, hints []grammar.Option) error {
	clauses := []grammar.AlterClause{clause}
	for _, hint := range hints {
		if hint.Name != "ALGORITHM" && hint.Name != "LOCK" {
			return problem.Unsupported("%s is not an option of an index", hint.Name)
		}
		clauses = append(clauses, &grammar.SetOption{Option: hint})
	}
	return e.alterTable(table, clauses...)
}

func (e *edit) alterTable(name grammar.TableName, clauses ...grammar.AlterClause) error {
	old, err := e.table(name)
	if err != nil {
		return err
	}
	for _, clause := range clauses {
		if rename, ok := clause.(*grammar.RenameTo); ok && (rename.Table.Database != "" || e.Database != "") {
			database, err := e.database(rename.Table.Database)
			if err != nil {
				return err
			}
			rename.Table.Database = database.Name
		}
	}
	change, err := define.Alter(old.Layout.Def, old.Database, clauses)
	if err != nil {
		return err
	}
	return e.change(old, change)
}

// change makes an instant change, and leaves any other in e.copy.
func (e *edit) change(old *catalog.Table, change *define.Change) error {
	e.warnings = append(e.warnings, change.Warnings...)
	if change.Method == define.Instant && change.Database == old.Database && reflect.DeepEqual(change.Table.Clone(), old.Layout.Def.Clone()) {
		return nil
	}
	e.touch(old)
	if len(change.Discard) > 0 {
		if err := e.checkChildless(1701, "discard partitions of", old); err != nil {
			return err
		}
	}
	if err := followSelf(old, change); err != nil {
		return err
	}
	if change.Method == define.Instant {
		return e.install(old, change)
	}
	// What would fail at the swap is refused now.
	e.copy = change
	trial := &edit{Tx: e.Scratch(), Spec: e.Spec, tenant: e.tenant, place: e.place}
	if err := trial.install(old, change); err != nil {
		return err
	}
	_, err := e.provisionalKeys(old, change.Database, change.Table)
	return err
}

// layOut gives a changed table its tablets. A truncated partition stays on its log
// stream; other new tablets have yet to be placed.
func (e *edit) layOut(old *catalog.Table, change *define.Change) *catalog.Layout {
	if e.Purge != 0 {
		return e.PurgeLayout(old.Layout)
	} else if change.Method == define.Rewrite {
		return e.NewLayout(change.Table)
	}
	layout := e.EvolveLayout(old.Layout, change.Table, change.Discard)
	streams := map[schema.PartitionID]uint32{}
	for _, place := range old.Layout.Of(schema.Primary) {
		streams[place.Partition] = place.LS
	}
	former := formerLeaves(old.Layout.Def, change.Table)
	for i, tablet := range layout.Tablets {
		if id, ok := former[tablet.Partition]; ok && tablet.Index == schema.Primary && tablet.LS == 0 && e.TakesTablets(e.tenant, streams[id]) {
			layout.Tablets[i].LS = streams[id]
		}
	}
	return layout
}

// formerLeaves maps each leaf of def to the leaf of old that had its name.
func formerLeaves(old, def *schema.Table) map[schema.PartitionID]schema.PartitionID {
	byName := map[[2]string]schema.PartitionID{}
	for _, leaf := range old.Partitioning.Leaves() {
		byName[[2]string{leaf.Partition, leaf.Subpartition}] = leaf.ID
	}
	former := map[schema.PartitionID]schema.PartitionID{}
	for _, leaf := range def.Partitioning.Leaves() {
		if id, ok := byName[[2]string{leaf.Partition, leaf.Subpartition}]; ok {
			former[leaf.ID] = id
		}
	}
	return former
}

// install makes a change, together with all that follows from it for other tables.
func (e *edit) install(old *catalog.Table, change *define.Change) error {
	t := successor(old, change.Database, e.layOut(old, change))
	if err := e.relate(old, t); err != nil {
		return err
	}
	return e.put(t)
}

// successor returns a table's record as it is with another layout.
func successor(old *catalog.Table, database string, layout *catalog.Layout) *catalog.Table {
	t := catalog.Copy(old)
	t.Database, t.Layout, t.Shadow = database, layout, nil
	keepWeights(old, t)
	return t
}

// relate holds a changed table to its neighbours, and lets its children follow it.
func (e *edit) relate(old, t *catalog.Table) error {
	if err := e.checkNameFree(t.Database, t.Name(), t.ID); err != nil {
		return err
	}
	if err := e.checkParents(t, addedForeignKeys(old.Layout.Def, t.Layout.Def)); err != nil {
		return err
	}
	if err := e.leadChildren(old, t); err != nil {
		return err
	}
	return e.checkChildren(t)
}

// keepWeights keeps the weights of the partitions that stay or are truncated. A
// table with two levels takes none.
func keepWeights(old, t *catalog.Table) {
	before, after := old.Layout.Def.Partitioning, t.Layout.Def.Partitioning
	weights := maps.Clone(t.PartitionWeights)
	clear(t.PartitionWeights)
	if after != nil && after.SubBy != nil {
		t.Weight = 0
	}
	if before == nil || after == nil || !reflect.DeepEqual(before.By, after.By) {
		return
	}
	for id, former := range formerLeaves(old.Layout.Def, t.Layout.Def) {
		if weight, ok := weights[former]; ok {
			t.PartitionWeights[id] = weight
		}
	}
}

func (e *edit) createTrigger(s *grammar.CreateTrigger) error {
	if s.Table.Database == "" {
		s.Table.Database = s.Trigger.Database
	}
	t, err := e.table(s.Table)
	if err != nil {
		return err
	}
	if s.Trigger.Database != "" && catalog.Fold(s.Trigger.Database) != catalog.Fold(t.Database) {
		return problem.Invalid("invalid_trigger", "a trigger belongs in the database of its table, %s", t.Database).WithErrno(1435)
	}
	if owner := e.triggerOwner(t.Database, s.Trigger.Name); owner != nil {
		return e.skipIf(s.IfNotExists, problem.Conflict("trigger_exists", "table %s has a trigger named %s", owner.FullName(), s.Trigger.Name).WithErrno(1359))
	}
	change, err := define.AddTrigger(t.Layout.Def, t.Database, s)
	if err != nil {
		return err
	}
	e.addsTrigger = true
	return e.change(t, change)
}

func (e *edit) dropTrigger(s *grammar.DropTrigger) error {
	database, err := e.database(s.Trigger.Database)
	if err != nil {
		return e.skipIf(s.IfExists, err)
	}
	t := e.triggerOwner(database.Name, s.Trigger.Name)
	if t == nil {
		return e.skipIf(s.IfExists, problem.NotFound("trigger_not_found", "there is no trigger %q in database %q", s.Trigger.Name, database.Name).WithErrno(1360))
	}
	return e.change(t, &define.Change{Table: define.DropTrigger(t.Layout.Def, s.Trigger.Name), Database: t.Database, Method: define.Instant})
}

func (e *edit) triggerOwner(database, name string) *catalog.Table {
	for _, t := range e.TablesIn(e.tenant, database) {
		if define.HasTrigger(t.Layout.Def, name) {
			return t
		}
	}
	return nil
}
