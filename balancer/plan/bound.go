package plan

import (
	"math"
	"slices"
)

// A fitting tries every placement of some shares that keeps each of them even.
type fitting struct {
	items []fitted
	loads []int
	at    []int
	// least and fewest are the squares of the best placement's loads, and the tablets that it moves.
	least  float64
	fewest int
}

type fitted struct {
	*item
	// cost is the tablets that move, by the stream that takes the item.
	cost   []int
	ration *ration
}

// A ration lets each stream take each items of a share, and extras of the streams one more.
type ration struct {
	each, extras int
	taken        []int
}

// fit improves on the count stage where bound sets of different sizes make that a packing
// problem, and the placements are few. It changes nothing unless the totals become more even,
// or as even for fewer moves. loads become the tablets of the shares on each stream.
func (b *board) fit(shares []*share, loads []int) {
	n, items, bound := len(loads), 0, false
	for _, s := range shares {
		items += len(s.items)
		bound = bound || slices.ContainsFunc(s.items, func(it *item) bool { return len(it.parts) > 1 })
	}
	if !bound || n == 1 || !searchable(n, items) {
		return
	}
	f := &fitting{loads: make([]int, n), at: make([]int, items)}
	for _, s := range shares {
		q := &ration{each: len(s.items) / n, extras: len(s.items) % n, taken: make([]int, n)}
		for _, it := range s.items {
			cost := b.costs(it)
			f.items, f.fewest = append(f.items, fitted{it, cost, q}), f.fewest+cost[it.at]
		}
	}
	f.least = squares(f.total(loads))
	f.place(0, 0)
	f.total(loads)
}

func (f *fitting) total(loads []int) []int {
	clear(loads)
	for _, it := range f.items {
		loads[it.at] += len(it.parts)
	}
	return loads
}

func (f *fitting) place(i, moved int) {
	if i == len(f.items) {
		if sum := squares(f.loads); sum < f.least || sum == f.least && moved < f.fewest {
			f.least, f.fewest = sum, moved
			for k, it := range f.items {
				it.at, it.reason = f.at[k], Count
			}
		}
		return
	}
	it, q := f.items[i], f.items[i].ration
	for to, taken := range q.taken {
		extras := q.extras
		if taken > q.each || taken == q.each && extras == 0 {
			continue
		} else if taken == q.each {
			q.extras--
		}
		f.at[i], q.taken[to] = to, taken+1
		f.loads[to] += len(it.parts)
		f.place(i+1, moved+it.cost[to])
		f.loads[to] -= len(it.parts)
		q.taken[to], q.extras = taken, extras
	}
}

// searchLimit bounds the work of trying every placement of some items.
const searchLimit = 1 << 21

func searchable(streams, items int) bool {
	return math.Pow(float64(streams), float64(items+1)) <= searchLimit
}

// costs returns, for each stream, the tablets that move if an item goes there.
func (b *board) costs(it *item) []int {
	cost := slices.Repeat([]int{len(it.parts)}, len(b.streams))
	for at, held := range b.held(it) {
		cost[at] -= held
	}
	return cost
}
