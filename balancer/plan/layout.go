// Package plan decides where a tenant's units, log streams and tablets belong. It is
// internal to Shoal.
//
// Every planner is a pure function, and its result is a fixed point: planning again
// from it changes nothing. A plan is the difference between two placements, so nothing
// moves twice.
package plan

import (
	"cmp"
	"slices"

	"github.com/shoaldb/shoal/internal/catalog"
)

// A Layout is a tenant's tablets, and the log streams that may hold them.
type Layout struct {
	// Streams are the user log streams that stay; there is at least one. Tablets elsewhere must move.
	Streams []uint32
	// Tables are in the order of their creation.
	Tables []Table
}

// A Table is a table with the tablets of its rows and its global indexes, each in partition order.
type Table struct {
	Database, Name string
	Group          *Group
	Replicated     bool
	Tablets        []Tablet
}

// A Group is a table group. Its members share one Group.
type Group struct {
	Name, Sharding string
	Weight         int64
}

// gathers reports whether there is a group, and it keeps all its tablets on one stream.
func (g *Group) gathers() bool { return g != nil && g.Sharding == catalog.ShardingNone }

// A Tablet is one leaf partition.
type Tablet struct {
	ID uint64
	// Name is that of the leaf, and Index that of its global index, if any.
	Name, Index string
	// Levels counts the levels of partitioning. First and Second are positions in them.
	Levels, First, Second int
	// Stream is zero for a tablet that has yet to be placed.
	Stream        uint32
	Bytes, Weight int64
}

// A Move takes a tablet to another log stream.
type Move struct {
	Table  *Table
	Tablet *Tablet
	To     uint32
	Reason Reason
	// Bound is set if the move must take effect together with the one before it.
	Bound bool
}

// A Reason says why a tablet moves.
type Reason string

// The reasons, by falling priority.
const (
	Evacuation Reason = "stream_removed"
	Scope      Reason = "duplicate_scope"
	Alignment  Reason = "table_group"
	Weight     Reason = "weight"
	Count      Reason = "count"
	Disk       Reason = "disk"
	Manual     Reason = "manual"
)

// nowhere stands in for the position of a stream that is not among Layout.Streams.
const nowhere = -1

type part struct {
	table  *Table
	tablet *Tablet
}

// An item is a set of tablets that must share a log stream.
type item struct {
	parts         []part
	group         *balanceGroup
	weight, bytes int64
	// home is where most of its tablets are, and at is where the plan has it.
	home, at int
	reason   Reason
}

// A balanceGroup holds items that are to be spread evenly, in the order in which they take turns.
type balanceGroup struct {
	id int
	groupKey
	items []*item
}

// A groupKey with neither a table nor a table group stands for all that is unpartitioned.
type groupKey struct {
	table      *Table
	tableGroup *Group
	// index is the name of a global index, or anyIndex.
	index string
	first int
}

// anyIndex is no index's name.
const anyIndex = "\x00"

func keyOf(table *Table, t *Tablet) groupKey {
	key := groupKey{table: table, index: t.Index}
	if t.Levels == 2 {
		key.first = t.First
	}
	switch {
	case t.Index == "" && table.Group != nil:
		if key.table, key.tableGroup = nil, table.Group; table.Group.Sharding != catalog.ShardingAdaptive {
			key.first = 0
		}
	case t.Levels == 0 && t.Index == "":
		key = groupKey{}
	case t.Levels == 0:
		key = groupKey{index: anyIndex}
	}
	return key
}

// A bond names an item of a table group.
type bond struct {
	group         *Group
	first, second int
}

func bondOf(group *Group, t *Tablet) bond {
	switch group.Sharding {
	case catalog.ShardingNone:
		return bond{group: group}
	case catalog.ShardingPartition:
		return bond{group, t.First, 0}
	default:
		return bond{group, t.First, t.Second}
	}
}

// A board is a layout in the making. Streams go by their positions.
type board struct {
	streams    []uint32
	position   map[uint32]int
	groups     []*balanceGroup
	replicated []part
	// scratch has a number for each stream, three times.
	scratch [3][]int
}

func newBoard(l *Layout) *board {
	b := &board{streams: l.Streams, position: map[uint32]int{}}
	for i, id := range l.Streams {
		b.position[id] = i
	}
	for i := range b.scratch {
		b.scratch[i] = make([]int, len(l.Streams))
	}
	groups, bonds := map[groupKey]*balanceGroup{}, map[bond]*item{}
	var group *balanceGroup
	for i := range l.Tables {
		table := &l.Tables[i]
		items, parts := make([]item, len(table.Tablets)), make([]part, len(table.Tablets))
		for k := range table.Tablets {
			t := &table.Tablets[k]
			if parts[k] = (part{table, t}); table.Replicated {
				b.replicated = append(b.replicated, parts[k])
				continue
			}
			if key := keyOf(table, t); group == nil || group.groupKey != key {
				if group = groups[key]; group == nil {
					group = &balanceGroup{id: len(b.groups), groupKey: key}
					groups[key], b.groups = group, append(b.groups, group)
				}
			}
			if group.tableGroup != nil {
				bond := bondOf(table.Group, t)
				if it := bonds[bond]; it != nil {
					it.parts = append(it.parts, parts[k])
					continue
				}
				bonds[bond] = &items[k]
			}
			items[k] = item{parts: parts[k : k+1 : k+1], group: group}
			group.items = append(group.items, &items[k])
		}
	}
	for _, g := range b.groups {
		if g.table == nil && g.tableGroup == nil {
			// Neighbours go to different streams, so this spreads each database.
			slices.SortStableFunc(g.items, func(x, y *item) int { return cmp.Compare(x.parts[0].table.Database, y.parts[0].table.Database) })
		}
		for _, it := range g.items {
			b.sum(it)
		}
	}
	return b
}

func (b *board) positionOf(t *Tablet) int {
	if at, ok := b.position[t.Stream]; ok {
		return at
	}
	return nowhere
}

// sum works out what follows from an item's tablets.
func (b *board) sum(it *item) {
	for _, p := range it.parts {
		it.bytes += p.tablet.Bytes
		it.weight += p.tablet.Weight
	}
	if g := it.group.tableGroup; g.gathers() {
		it.weight = g.Weight
	}
	if it.home = b.positionOf(it.parts[0].tablet); len(it.parts) > 1 {
		held := b.held(it)
		for _, p := range it.parts {
			if at := b.positionOf(p.tablet); at != nowhere && held[at] > held[it.home] {
				it.home = at
			}
		}
	}
	it.at = it.home
}

// held counts an item's tablets on each stream that stays.
func (b *board) held(it *item) map[int]int {
	held := map[int]int{}
	for _, p := range it.parts {
		held[b.positionOf(p.tablet)]++
	}
	delete(held, nowhere)
	return held
}

// moves lists how the board differs from its layout.
func (b *board) moves() (moves []Move) {
	for _, p := range b.replicated {
		if p.tablet.Stream != catalog.BroadcastStream {
			moves = append(moves, Move{Table: p.table, Tablet: p.tablet, To: catalog.BroadcastStream, Reason: Scope})
		}
	}
	for _, g := range b.groups {
		for _, it := range g.items {
			first := len(moves)
			for _, p := range it.parts {
				if to := b.streams[it.at]; p.tablet.Stream != to {
					moves = append(moves, Move{p.table, p.tablet, to, b.reason(it, p.tablet), len(moves) > first})
				}
			}
		}
	}
	return moves
}

func (b *board) reason(it *item, t *Tablet) Reason {
	switch at := b.positionOf(t); {
	case t.Stream == catalog.BroadcastStream:
		return Scope
	case at == nowhere:
		return Evacuation
	case at != it.home:
		return Alignment
	}
	return it.reason
}
