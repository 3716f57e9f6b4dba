package plan

import (
	"cmp"
	"slices"
)

// A share is the items of a balance group that have no weight. Every stream gets the
// same number of them, and some get one extra. So the group is even whichever those
// are, and the choice is free to even out the streams' totals.
type share struct {
	items []*item
	// size is the tablets in an item, on average. index is 1 for global indexes, else 0.
	size, index int
	seats       []seat
}

// A seat is a share's standing on one stream.
type seat struct {
	extra bool
	// saves is 1 if the stream holds that extra item already.
	saves int8
}

// count spreads the items that have no weight. Large bound sets go first, and smaller
// ones fill in around them. Global indexes come last, so they never displace a table.
func (b *board) count() {
	var shares []*share
	for _, g := range b.groups {
		s, tablets := &share{items: make([]*item, 0, len(g.items))}, 0
		for _, it := range g.items {
			if it.weight == 0 {
				s.items, tablets = append(s.items, it), tablets+len(it.parts)
			}
		}
		if len(s.items) > 0 {
			s.size, s.index = (tablets+len(s.items)/2)/len(s.items), min(len(g.index), 1)
			shares = append(shares, s)
		}
	}
	loads, weighted := make([]int, len(b.streams)), make([]int, len(b.streams))
	for _, it := range b.items(func(it *item) bool { return it.weight > 0 }) {
		weighted[it.at] += len(it.parts)
	}
	for _, kind := range classes(shares, func(x, y *share) int { return x.index - y.index }) {
		present, even := slices.Clone(loads), true
		for _, s := range kind {
			even = b.seat(s, present) && even
		}
		for _, class := range classes(kind, func(x, y *share) int { return y.size - x.size }) {
			newMarket(class, loads, weighted).settle()
		}
		if even && squares(present) <= squares(loads) {
			loads = present // as good already, by another arrangement of the bound sets
		} else {
			b.occupy(kind)
		}
		b.fit(kind, loads)
	}
}

// occupy puts the items of shares on their seats.
func (b *board) occupy(shares []*share) {
	quota := make([]int, len(b.streams))
	for _, s := range shares {
		each := len(s.items) / len(quota)
		for i, seat := range s.seats {
			if quota[i] = each; seat.extra {
				quota[i]++
			}
		}
		b.fill(s.items, quota, Count)
	}
}

// seat notes where an extra item would save a move, and adds the share to the present
// loads. It reports whether the share is spread evenly as it is.
func (b *board) seat(s *share, present []int) (even bool) {
	held, each := b.scratch[0], len(s.items)/len(present)
	clear(held)
	even = true
	for _, it := range s.items {
		if it.home == nowhere {
			even = false
		} else {
			held[it.home]++
		}
	}
	s.seats = make([]seat, len(present))
	for i, n := range held {
		present[i] += n * s.size
		if even = even && (n == each || n == each+1); n > each {
			s.seats[i].saves = 1
		}
	}
	return even
}

// A market chooses the extras of shares of one size: a minimum-cost flow, solved by
// shortest paths between streams. It starts from a choice with the fewest moves and only
// ever trades along a cheapest path, so each choice has the fewest moves for its loads.
type market struct {
	shares []*share
	size   int
	loads  []int
	// weighted counts the tablets that are left out of the loads. They only break ties.
	weighted []int
	// offers[x][y][c+1] counts the shares that can pass their extra from x to y for c more moves.
	offers [][][3]int32
	next   int
}

func newMarket(shares []*share, loads, weighted []int) *market {
	n := len(loads)
	m := &market{shares: shares, size: shares[0].size, loads: loads, weighted: weighted, offers: make([][][3]int32, n)}
	for x := range m.offers {
		m.offers[x] = make([][3]int32, n)
	}
	for _, s := range shares {
		each := len(s.items) / n * m.size
		for x := range loads {
			loads[x] += each
		}
		for range len(s.items) % n {
			best := nowhere
			for x, seat := range s.seats {
				if !seat.extra && (best == nowhere || seat.saves > s.seats[best].saves || seat.saves == s.seats[best].saves && loads[x] < loads[best]) {
					best = x
				}
			}
			s.seats[best].extra = true
			loads[best] += m.size
		}
		for x, seat := range s.seats {
			if seat.extra {
				m.offer(s, x, 1)
			}
		}
	}
	return m
}

// offer adds or withdraws a share's offers that involve one stream.
func (m *market) offer(s *share, x int, sign int32) {
	own := s.seats[x]
	for y, other := range s.seats {
		if own.extra && !other.extra {
			m.offers[x][y][own.saves-other.saves+1] += sign
		} else if !own.extra && other.extra {
			m.offers[y][x][other.saves-own.saves+1] += sign
		}
	}
}

// price is the fewest further moves for which an extra can pass from x to y.
func (m *market) price(x, y int) (moves int, possible bool) {
	offers := &m.offers[x][y]
	for c, count := range offers {
		if count > 0 {
			return c - 1, true
		}
	}
	return 0, false
}

func (m *market) pass(x, y, price int) {
	for ; ; m.next = (m.next + 1) % len(m.shares) {
		s := m.shares[m.next]
		if from, to := s.seats[x], s.seats[y]; from.extra && !to.extra && int(from.saves-to.saves) == price {
			for _, at := range [...]int{x, y} {
				m.offer(s, at, -1)
				s.seats[at].extra = !s.seats[at].extra
				m.offer(s, at, 1)
			}
			m.loads[x] -= m.size
			m.loads[y] += m.size
			return
		}
	}
}

// paths finds the cheapest ways from a stream. via is nowhere for that one, and for those out of reach.
func (m *market) paths(from int) (cost, via []int) {
	n := len(m.loads)
	cost, via = make([]int, n), slices.Repeat([]int{nowhere}, n)
	queued := make([]bool, n)
	for queue := []int{from}; len(queue) > 0; queue = queue[1:] {
		x := queue[0]
		queued[x] = false
		for y := range n {
			if price, ok := m.price(x, y); ok && y != from && (via[y] == nowhere || cost[x]+price < cost[y]) {
				if cost[y], via[y] = cost[x]+price, x; !queued[y] {
					queued[y], queue = true, append(queue, y)
				}
			}
		}
	}
	return cost, via
}

// relieve passes extras from a stream to another, if that makes the loads more even, or as even for fewer moves.
func (m *market) relieve(from, mean int) bool {
	if m.loads[from]-slices.Min(m.loads) < m.size {
		return false
	}
	cost, via := m.paths(from)
	to := nowhere
	for y, load := range m.loads {
		better := cmp.Or(m.loads[from]-load-m.size, -cost[y], m.weighted[from]-m.weighted[y]) > 0
		if via[y] != nowhere && better && (to == nowhere || cmp.Or(load-m.loads[to], cost[y]-cost[to]) < 0) {
			to = y
		}
	}
	if to == nowhere {
		return false
	}
	for range max(1, min(m.loads[from]-mean, mean-m.loads[to])/m.size) {
		for y := to; y != from; y = via[y] {
			if price, ok := m.price(via[y], y); !ok || price != cost[y]-cost[via[y]] {
				return true
			}
		}
		for y := to; y != from; y = via[y] {
			m.pass(via[y], y, cost[y]-cost[via[y]])
		}
	}
	return true
}

func (m *market) settle() {
	total := 0
	for _, load := range m.loads {
		total += load
	}
	fullestFirst(m.loads, func(x int) bool { return m.relieve(x, total/len(m.loads)) })
}

// fullestFirst calls relieve, which changes the loads, until it can do nothing for any stream.
func fullestFirst[T int | int64](loads []T, relieve func(stream int) bool) {
	for changed := true; changed; {
		changed = false
		for waiting := positions(len(loads)); len(waiting) > 0; {
			x := slices.MaxFunc(waiting, func(x, y int) int { return cmp.Compare(loads[x], loads[y]) })
			if relieve(x) {
				changed = true
			} else {
				waiting = slices.DeleteFunc(waiting, func(y int) bool { return y == x })
			}
		}
	}
}
