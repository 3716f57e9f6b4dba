package sql

import (
	"cmp"
	"slices"
	"strings"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/plan"
)

// explain answers a plain EXPLAIN, for which the engine has only a placeholder, with
// a row for each table that is read. FORMAT=TREE is left to the engine.
func (st *statement) explain(root gms.Node) bool {
	describe, ok := root.(*plan.DescribeQuery)
	if !ok || describe.Format.Plan {
		return false
	}
	st.result.Columns = []Column{TextColumn("table"), TextColumn("partitions"), TextColumn("type"), TextColumn("key"), TextColumn("ranges")}
	var destinations []gms.Node
	walkPlan(st.ctx, describe.Child, func(node gms.Node) {
		if destination, ok := node.(*plan.InsertDestination); ok {
			destinations = append(destinations, destination.Child)
		}
		if t := tableOf(node); t != nil && !slices.Contains(destinations, node) {
			st.result.Rows = append(st.result.Rows, st.explainAccess(t, node))
		}
	})
	return true
}

func (st *statement) explainAccess(t *table, node gms.Node) []any {
	var lookup gms.IndexLookup
	var key, ranges any
	kind, partitioning := "ALL", t.def.Partitioning
	if indexed, ok := node.(*plan.IndexedTableAccess); ok {
		ix := indexed.Index().(*index)
		kind, key, partitioning = "ref", ix.ID(), t.def.PartitioningOf(ix.def.ID)
		// The key of a join is not known yet, so any leaf may be read.
		lookup = gms.IndexLookup{Index: ix, Ranges: gms.MySQLRangeCollection{{gms.AllRangeColumnExpr(ix.types[0].Type)}}}
		if indexed.IsStatic() {
			lookup, _, st.failure = indexed.GetLookup(st.ctx, nil)
			kind, ranges = "range", lookup.Ranges.DebugString(st.ctx)
		}
	}
	runs, err := t.runs(st.ctx, lookup)
	st.failure = cmp.Or(st.failure, err)
	if len(runs) == 1 && runs[0].whole {
		kind = "const"
	}
	if partitioning == nil {
		return []any{t.Name(), nil, kind, key, ranges}
	}
	read := make(leafSet, len(partitioning.Leaves()))
	for _, r := range runs {
		read[r.leaf] = true
	}
	var names []string
	for i, leaf := range partitioning.Leaves() {
		if read[i] {
			names = append(names, cmp.Or(leaf.Subpartition, leaf.Partition))
		}
	}
	return []any{t.Name(), strings.Join(names, ","), kind, key, ranges}
}
