package define

import (
	"slices"
	"strings"

	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/schema"
)

func (d *draft) alterPartitions(clause grammar.AlterClause) error {
	var alter func(*schema.Partitioning) error
	switch c := clause.(type) {
	case *grammar.Repartition:
		d.needs(Rewrite)
		return d.partition(&c.Partitioning)
	case *grammar.RemovePartitioning:
		alter = func(*schema.Partitioning) error {
			d.needs(Rewrite)
			d.Table.Partitioning = nil
			return nil
		}
	case *grammar.AddPartitions:
		alter = func(p *schema.Partitioning) error { return d.addPartitions(p, c) }
	case *grammar.DiscardPartitions:
		alter = func(p *schema.Partitioning) error { return d.discardPartitions(p, c) }
	default:
		return nil
	}
	if d.Table.Partitioning == nil {
		return refuse(1505, codeInvalidPartitioning, "table %s is not partitioned", d.old.Name)
	}
	return alter(d.Table.Partitioning)
}

func (d *draft) addPartitions(p *schema.Partitioning, clause *grammar.AddPartitions) error {
	// Under a new modulus, or out of a DEFAULT partition, existing rows move.
	if isHashed(p.By) || slices.ContainsFunc(p.Partitions, func(part schema.Partition) bool { return part.Default }) {
		d.needs(Rewrite)
	}
	definitions := clause.Partitions
	if len(definitions) == 0 {
		count, err := levelSize(p.By, []int{clause.Count}, 0, 1484)
		if err != nil {
			return err
		}
		for i := range count {
			definitions = append(definitions, grammar.Partition{Name: defaultPartitionName(len(p.Partitions) + i)})
		}
	}
	return d.appendPartitions(p, definitions)
}

// discardPartitions gives a truncated leaf a new id. Entries of global indexes
// carry the id of their row's leaf, so those of discarded rows count as absent at once.
func (d *draft) discardPartitions(p *schema.Partitioning, clause *grammar.DiscardPartitions) error {
	scheme := &p.By
	if clause.Sub {
		scheme = p.SubBy
	}
	switch {
	case scheme == nil:
		return refuse(1505, codeInvalidPartitioning, "table %s has no subpartitions", d.old.Name)
	case !clause.Truncate && isHashed(*scheme):
		return refuse(1512, codeInvalidPartitioning, "only RANGE and LIST partitions can be dropped; use PARTITION BY to have fewer")
	}
	pending := map[string]bool{}
	for _, name := range clause.Names {
		pending[strings.ToLower(name)] = true
	}
	discard := func(level *[]schema.Partition) error {
		var kept []schema.Partition
		for _, part := range *level {
			chosen := clause.All || pending[strings.ToLower(part.Name)]
			delete(pending, strings.ToLower(part.Name))
			if chosen && clause.Truncate {
				d.renumber(&part)
			}
			if !chosen || clause.Truncate {
				kept = append(kept, part)
			}
		}
		if *level = kept; len(kept) == 0 {
			return refuse(1508, codeInvalidPartitioning, "cannot drop the last partition of table %s, nor the last subpartition of a partition", d.old.Name)
		}
		return nil
	}
	levels := []*[]schema.Partition{&p.Partitions}
	if clause.Sub {
		levels = nil
		for i := range p.Partitions {
			levels = append(levels, &p.Partitions[i].Subs)
		}
		if !clause.Truncate {
			p.Template = nil // it no longer describes every partition
		}
	}
	for _, level := range levels {
		if err := discard(level); err != nil {
			return err
		}
	}
	for _, name := range clause.Names {
		if pending[strings.ToLower(name)] {
			errno := map[bool]int{false: 1507, true: 1735}[clause.Truncate]
			return refuse(errno, "unknown_partition", "table %s has no partition %s at that level", d.old.Name, name)
		}
	}
	d.Discard = lostLeaves(d.old.Partitioning, p)
	return nil
}

func lostLeaves(before, after *schema.Partitioning) (lost []schema.PartitionID) {
	kept := map[schema.PartitionID]bool{}
	for _, leaf := range after.Leaves() {
		kept[leaf.ID] = true
	}
	for _, leaf := range before.Leaves() {
		if !kept[leaf.ID] {
			lost = append(lost, leaf.ID)
		}
	}
	return lost
}
