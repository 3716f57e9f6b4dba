package plan

import (
	"cmp"
	"slices"
)

// DiskRule says when the bytes of log streams count as uneven.
type DiskRule struct {
	// Threshold is what the fullest stream must exceed.
	Threshold int64
	// Tolerance is the percentage of the fuller stream by which two may differ.
	Tolerance int
}

// Balance runs all stages: alignment, weight, count and disk. No stage disturbs what
// an earlier one has settled.
func Balance(l *Layout, disk DiskRule) []Move { return balanced(l, disk).moves() }

func balanced(l *Layout, disk DiskRule) *board {
	b := newBoard(l)
	b.weigh()
	b.count()
	b.level(disk)
	return b
}

func (b *board) items(keep func(*item) bool) (items []*item) {
	for _, g := range b.groups {
		for _, it := range g.items {
			if keep(it) {
				items = append(items, it)
			}
		}
	}
	return items
}

// fill gives each stream its quota of interchangeable items, and moves no more of them
// than that takes. Within that freedom streams take turns, which keeps neighbours apart.
func (b *board) fill(items []*item, quota []int, why Reason) {
	// room is what a stream has yet to take in or, if negative, to give away.
	room, left, used := b.scratch[0], b.scratch[1], b.scratch[2]
	copy(room, quota)
	copy(left, quota)
	clear(used)
	for _, it := range items {
		if it.home != nowhere {
			room[it.home]--
		}
	}
	var takers []int
	for s := range room {
		if room[s] > 0 {
			takers = append(takers, s)
		}
	}
	for turn, it := range items {
		to := it.home
		if to == nowhere || room[to] < 0 {
			if to != nowhere && left[to] == 0 {
				to = nowhere
			}
			for _, s := range takers {
				if room[s] > 0 && (to == nowhere || left[s] > left[to] || left[s] == left[to] && used[s] < used[to]) {
					to = s
				}
			}
		}
		if it.at, it.reason = to, why; to != it.home {
			if room[to]--; it.home != nowhere {
				room[it.home]++
			}
		}
		left[to]--
		used[to] = turn + 1
	}
}

// classes splits a list into its runs of equals, in their order, and keeps the order within each.
func classes[T any](list []T, compare func(a, b T) int) (runs [][]T) {
	slices.SortStableFunc(list, compare)
	for len(list) > 0 {
		n := 1
		for n < len(list) && compare(list[0], list[n]) == 0 {
			n++
		}
		runs, list = append(runs, list[:n]), list[n:]
	}
	return runs
}

// squares is least for the loads that vary least.
func squares[T int | int64](loads []T) (sum float64) {
	for _, load := range loads {
		sum += float64(load) * float64(load)
	}
	return sum
}

// A StreamLoad is what one log stream holds. Its field tags are part of the API.
type StreamLoad struct {
	Stream  uint32 `json:"ls_id" example:"1001"`
	Tablets int    `json:"tablets"`
	Bytes   int64  `json:"bytes"`
	Weight  int64  `json:"weight" doc:"The sum of the balance weights that are in force."`
}

// Loads sums up the given streams as they would be after some moves.
func Loads(l *Layout, streams []uint32, moves []Move) []StreamLoad {
	loads, byStream := make([]StreamLoad, len(streams)), map[uint32]*StreamLoad{}
	for i, id := range streams {
		loads[i].Stream, byStream[id] = id, &loads[i]
	}
	to := make(map[*Tablet]uint32, len(moves))
	for _, m := range moves {
		to[m.Tablet] = m.To
	}
	weighed := map[*Group]bool{}
	for _, table := range l.Tables {
		for i := range table.Tablets {
			t := &table.Tablets[i]
			load := byStream[cmp.Or(to[t], t.Stream)]
			if load == nil {
				continue
			}
			load.Tablets++
			load.Bytes += t.Bytes
			if !table.Group.gathers() {
				load.Weight += t.Weight
			} else if !weighed[table.Group] {
				weighed[table.Group] = true
				load.Weight += table.Group.Weight
			}
		}
	}
	return loads
}
