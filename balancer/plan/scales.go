package plan

import (
	"cmp"
	"slices"
)

// A grade is what scales know of an item. Only items of one class may be exchanged.
type grade struct {
	class int
	mass  int64
}

// A pile holds the items of one grade on one stream.
type pile struct {
	grade
	items []*item
}

// scales even out a sum, of weights or of bytes, by moving and exchanging items.
type scales struct {
	loads []int64
	// piles are each stream's, ordered by grade.
	piles [][]pile
	why   Reason
}

func compareGrade(p pile, g grade) int {
	return cmp.Or(p.class-g.class, cmp.Compare(p.mass, g.mass))
}

func newScales(streams int, items []*item, gradeOf func(*item) grade, why Reason) *scales {
	s := &scales{loads: make([]int64, streams), piles: make([][]pile, streams), why: why}
	for i, it := range items {
		g := gradeOf(it)
		s.piles[it.at] = append(s.piles[it.at], pile{g, items[i : i+1 : i+1]})
		s.loads[it.at] += g.mass
	}
	for x, singles := range s.piles {
		s.piles[x] = singles[:0]
		for _, run := range classes(singles, func(a, b pile) int { return compareGrade(a, b.grade) }) {
			for _, p := range run[1:] {
				run[0].items = append(run[0].items, p.items...)
			}
			s.piles[x] = append(s.piles[x], run[0])
		}
	}
	return s
}

// shift moves an item of a grade from x to y.
func (s *scales) shift(g grade, x, y int) {
	i, _ := slices.BinarySearchFunc(s.piles[x], g, compareGrade)
	from := &s.piles[x][i]
	it := from.items[len(from.items)-1]
	if from.items = from.items[:len(from.items)-1]; len(from.items) == 0 {
		s.piles[x] = slices.Delete(s.piles[x], i, i+1)
	}
	k, found := slices.BinarySearchFunc(s.piles[y], g, compareGrade)
	if !found {
		s.piles[y] = slices.Insert(s.piles[y], k, pile{grade: g})
	}
	s.piles[y][k].items = append(s.piles[y][k].items, it)
	it.at, it.reason = y, s.why
	s.loads[x] -= g.mass
	s.loads[y] += g.mass
}

// trade makes the exchange, or if alone is set the move, that brings x and the emptier y
// closest. It reports false if none brings them closer.
func (s *scales) trade(x, y int, alone bool) bool {
	gap := s.loads[x] - s.loads[y]
	var give, take *pile
	best := gap
	try := func(p, q *pile, difference int64) {
		if rest := max(gap-2*difference, 2*difference-gap); rest < best {
			best, give, take = rest, p, q
		}
	}
	for i := 0; alone && i < len(s.piles[x]); i++ {
		try(&s.piles[x][i], nil, s.piles[x][i].mass)
	}
	others, k := s.piles[y], 0
	for i := range s.piles[x] {
		p := &s.piles[x][i]
		for ideal := (grade{p.class, p.mass - gap/2}); k < len(others) && compareGrade(others[k], ideal) < 0; {
			k++
		}
		for near := max(k-1, 0); near <= k && near < len(others); near++ {
			if q := &others[near]; q.class == p.class {
				try(p, q, p.mass-q.mass)
			}
		}
	}
	if give == nil {
		return false
	}
	given := give.grade
	if take != nil {
		s.shift(take.grade, y, x)
	}
	s.shift(given, x, y)
	return true
}

// settle trades between the pairs of streams that are uneven, until no trade helps.
func (s *scales) settle(alone bool, uneven func(x, y int) bool) {
	order := positions(len(s.loads))
	fullestFirst(s.loads, func(x int) bool {
		slices.SortFunc(order, func(y, z int) int { return cmp.Or(cmp.Compare(s.loads[y], s.loads[z]), y-z) })
		return slices.ContainsFunc(order, func(y int) bool { return s.loads[x] > s.loads[y] && uneven(x, y) && s.trade(x, y, alone) })
	})
}
