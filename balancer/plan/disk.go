package plan

import "slices"

// uneven reports whether two streams' bytes differ by more than the rule allows.
func (r DiskRule) uneven(fuller, emptier int64) bool {
	return fuller > r.Threshold && float64(fuller-emptier)*100 > float64(fuller)*float64(r.Tolerance)
}

// worthwhile is the share of the fullest stream by which exchanges that cannot reach the
// tolerance must narrow the gap. Less is churn beside a tablet that is simply too large.
const worthwhile = 0.01

// level evens out bytes. It only exchanges items that the earlier stages cannot tell apart.
func (b *board) level(rule DiskRule) {
	items, loads := b.items(func(*item) bool { return true }), make([]int64, len(b.streams))
	for _, it := range items {
		loads[it.at] += it.bytes
	}
	most, least := slices.Max(loads), slices.Min(loads)
	if !rule.uneven(most, least) {
		return
	}
	type kind struct {
		group, tablets int
		weight         int64
	}
	kinds, before := map[kind]int{}, make([]item, len(items))
	for i, it := range items {
		before[i] = *it
	}
	s := newScales(len(loads), items, func(it *item) grade {
		k := kind{it.group.id, len(it.parts), it.weight}
		if kinds[k] == 0 {
			kinds[k] = len(kinds) + 1
		}
		return grade{kinds[k], it.bytes}
	}, Disk)
	s.settle(false, func(x, y int) bool {
		most, least := slices.Max(s.loads), slices.Min(s.loads)
		return (s.loads[x] == most || s.loads[y] == least) && rule.uneven(most, least) && DiskRule{0, rule.Tolerance}.uneven(s.loads[x], s.loads[y])
	})
	if newMost, newLeast := slices.Max(s.loads), slices.Min(s.loads); rule.uneven(newMost, newLeast) && float64(most-least-newMost+newLeast) < worthwhile*float64(most) {
		for i, it := range items {
			*it = before[i]
		}
	}
}
