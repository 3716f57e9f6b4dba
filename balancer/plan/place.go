package plan

import (
	"cmp"
	"slices"

	"github.com/shoaldb/shoal/internal/catalog"
)

// Place finds streams for the tablets that have none, or one that goes. A tablet of a
// table group joins its counterpart in the oldest member. All else stays.
func Place(l *Layout) []Move {
	b := newBoard(l)
	for _, g := range b.groups {
		for _, it := range g.items {
			if i := slices.IndexFunc(it.parts, func(p part) bool { return b.positionOf(p.tablet) != nowhere }); i >= 0 {
				it.at = b.positionOf(it.parts[i].tablet)
			}
		}
	}
	b.deal()
	return slices.DeleteFunc(b.moves(), func(m Move) bool { return m.Tablet.Stream != 0 })
}

// Evacuate moves only the tablets that are on streams that go.
func Evacuate(l *Layout) []Move {
	b := newBoard(l)
	b.deal()
	return slices.DeleteFunc(b.moves(), func(m Move) bool {
		return b.positionOf(m.Tablet) != nowhere || m.Tablet.Stream == catalog.BroadcastStream
	})
}

// deal places the items that are nowhere.
func (b *board) deal() {
	n := len(b.streams)
	rows, all := make([]int, n), make([]int, n)
	count := func(it *item) {
		if all[it.at] += len(it.parts); it.group.index == "" {
			rows[it.at] += len(it.parts)
		}
	}
	for _, g := range b.groups {
		for _, it := range g.items {
			if it.at != nowhere {
				count(it)
			}
		}
	}
	for _, g := range b.groups {
		if !slices.ContainsFunc(g.items, func(it *item) bool { return it.at == nowhere }) {
			continue
		}
		held := make([]int, n+1) // shifted by one, to take nowhere too
		for _, it := range g.items {
			held[it.at+1]++
		}
		load := rows
		if g.index != "" {
			load = all
		}
		emptier := func(x, y int) int { return cmp.Or(load[x]-load[y], held[x+1]-held[y+1], all[x]-all[y]) }
		order, choose := positions(n), emptier
		if g.table != nil || g.tableGroup != nil {
			slices.SortStableFunc(order, emptier)
			choose = func(x, y int) int { return held[x+1] - held[y+1] }
		}
		if len(g.items)%n == 0 {
			// Whole rounds would put the same subpartition of every partition on one stream.
			order = slices.Concat(order[g.first%n:], order[:g.first%n])
		}
		for _, it := range g.items {
			if it.at == nowhere {
				it.at = slices.MinFunc(order, choose)
				held[it.at+1]++
				count(it)
			}
		}
	}
}

// positions returns 0 to n-1.
func positions(n int) []int {
	order := make([]int, n)
	for i := range order {
		order[i] = i
	}
	return order
}
