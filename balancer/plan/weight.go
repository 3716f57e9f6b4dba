package plan

import (
	"cmp"
	"math"
	"slices"
)

// weigh minimizes the variance of the streams' weights: exactly where the placements
// are few, else until no move or exchange lowers it.
func (b *board) weigh() {
	items, n := b.items(func(it *item) bool { return it.weight > 0 }), len(b.streams)
	if len(items) == 0 {
		return
	}
	if n > 1 && searchable(n, len(items)) {
		search(items, n)
	} else {
		descend(items, n)
	}
	// Only how many of each weight a stream gets has been decided.
	for _, class := range classes(items, func(x, y *item) int { return cmp.Or(cmp.Compare(x.weight, y.weight), len(x.parts)-len(y.parts)) }) {
		quota := make([]int, n)
		for _, it := range class {
			quota[it.at]++
		}
		b.fill(class, quota, Weight)
	}
	b.disperse(items)
}

// search takes, of the placements with the least variance, one that moves the fewest tablets.
func search(items []*item, streams int) {
	loads, at := make([]int64, streams), make([]int, len(items))
	least, fewest := math.Inf(1), 0
	var place func(i, moved int)
	place = func(i, moved int) {
		if i == len(items) {
			if sum := squares(loads); sum < least || sum == least && moved < fewest {
				least, fewest = sum, moved
				for k, it := range items {
					it.at = at[k]
				}
			}
			return
		}
		for at[i] = range loads {
			to, cost := at[i], len(items[i].parts)
			if to == items[i].home {
				cost = 0
			}
			loads[to] += items[i].weight
			place(i+1, moved+cost)
			loads[to] -= items[i].weight
		}
	}
	place(0, 0)
}

func descend(items []*item, streams int) {
	loads := make([]int64, streams)
	var homeless []*item
	for _, it := range items {
		if it.at == nowhere {
			homeless = append(homeless, it)
		} else {
			loads[it.at] += it.weight
		}
	}
	slices.SortStableFunc(homeless, func(x, y *item) int { return cmp.Compare(y.weight, x.weight) })
	for _, it := range homeless {
		it.at = slices.Index(loads, slices.Min(loads))
		loads[it.at] += it.weight
	}
	s := newScales(streams, items, func(it *item) grade { return grade{mass: it.weight} }, Weight)
	s.settle(true, func(x, y int) bool { return s.loads[x]-s.loads[y] > 1 })
}

// disperse exchanges equal weights between balance groups, so that the hot partitions of
// one table do not share a stream merely because another table's make up for them.
func (b *board) disperse(items []*item) {
	type place struct {
		at     int
		weight int64
	}
	loads, peers := make([][]int64, len(b.groups)), map[place][]*item{}
	for _, it := range items {
		if loads[it.group.id] == nil {
			loads[it.group.id] = make([]int64, len(b.streams))
		}
		loads[it.group.id][it.at] += it.weight
		peers[place{it.at, it.weight}] = append(peers[place{it.at, it.weight}], it)
	}
	exchange := func(it *item, y int) bool {
		x, w, own := it.at, it.weight, loads[it.group.id]
		there := peers[place{y, w}]
		k := slices.IndexFunc(there, func(other *item) bool {
			theirs := loads[other.group.id]
			return other.group != it.group && own[x]-own[y]+theirs[y]-theirs[x] > 2*w
		})
		if k < 0 {
			return false
		}
		other, here := there[k], peers[place{x, w}]
		here[slices.Index(here, it)], there[k] = other, it
		theirs := loads[other.group.id]
		own[x], own[y], theirs[x], theirs[y] = own[x]-w, own[y]+w, theirs[x]+w, theirs[y]-w
		it.at, other.at = y, x
		return true
	}
	for changed := true; changed; {
		changed = false
		for _, it := range items {
			own := loads[it.group.id]
			for y := range own {
				if own[it.at]-own[y] > it.weight && exchange(it, y) {
					changed = true
				}
			}
		}
	}
}
