package plan_test

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/shoaldb/shoal/balancer/plan"
	"github.com/shoaldb/shoal/internal/catalog"
)

var noDisk = plan.DiskRule{Threshold: math.MaxInt64}

// gone is a stream that no layout keeps.
const gone = 2000

type features struct {
	streams, tables, partitions int
	groups, weights             bool
}

func streamIDs(n int) (ids []uint32) {
	for i := range n {
		ids = append(ids, uint32(1001+i))
	}
	return ids
}

func randomLayout(r *rand.Rand, f features) *plan.Layout {
	l, last := &plan.Layout{Streams: streamIDs(2 + r.IntN(f.streams-1))}, uint64(0)
	used := append(slices.Clone(l.Streams[:1+r.IntN(len(l.Streams))]), []uint32{gone}[:r.IntN(2)]...)
	var group *plan.Group
	var first, second int
	for i := range 1 + r.IntN(f.tables) {
		if group == nil || r.IntN(2) == 0 {
			group, first, second = nil, r.IntN(f.partitions+1), 0
			if first > 0 && f.partitions > 4 && r.IntN(4) == 0 {
				second = 1 + r.IntN(4)
			}
			if f.groups && r.IntN(2) == 0 {
				group = &plan.Group{Name: fmt.Sprint("g", i), Sharding: []string{"NONE", "PARTITION", "ADAPTIVE"}[r.IntN(3)]}
				if f.weights && group.Sharding == "NONE" {
					group.Weight = r.Int64N(4)
				}
			}
		}
		table := plan.Table{Database: fmt.Sprint("d", r.IntN(2)), Name: fmt.Sprint("t", i), Group: group, Tablets: leaves(&last, first, second)}
		table.Replicated = f.groups && group == nil && r.IntN(10) == 0
		weighted := f.weights && second == 0 && r.IntN(2) == 0
		if f.partitions > 4 && r.IntN(4) == 0 {
			for _, t := range leaves(&last, r.IntN(5), 0) {
				t.Index = "idx"
				table.Tablets = append(table.Tablets, t)
			}
		}
		for k := range table.Tablets {
			t := &table.Tablets[k]
			if t.Stream, t.Bytes = used[r.IntN(len(used))], r.Int64N(1<<r.IntN(20)); weighted && t.Index == "" {
				t.Weight = r.Int64N(7)
			}
		}
		l.Tables = append(l.Tables, table)
	}
	return l
}

func eachSeed(t *testing.T, seeds int, check func(*rand.Rand) error) {
	t.Helper()
	for seed := range seeds {
		if err := check(rand.New(rand.NewPCG(uint64(seed), 1))); err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
	}
}

// boundSet and balanceGroup name what a tablet belongs to, straight from the rules.
func boundSet(table *plan.Table, t *plan.Tablet) string {
	switch g := table.Group; {
	case g == nil:
		return fmt.Sprint(t.ID)
	case g.Sharding == "NONE":
		return g.Name
	case g.Sharding == "PARTITION":
		return fmt.Sprint(g.Name, "/", t.First)
	default:
		return fmt.Sprint(g.Name, "/", t.First, "/", t.Second)
	}
}

func balanceGroup(table *plan.Table, t *plan.Tablet) string {
	name := table.Name
	if table.Group != nil {
		name = table.Group.Name
	} else if t.Levels == 0 {
		return ""
	}
	if t.Levels == 2 && (table.Group == nil || table.Group.Sharding == "ADAPTIVE") {
		return fmt.Sprint(name, "/", t.First)
	}
	return name
}

func spread(counts []int) int { return slices.Max(counts) - slices.Min(counts) }

// checkRules tests alignment, the counts within each balance group and, if asked, across them.
func checkRules(l *plan.Layout, across bool) error {
	type set struct {
		group    string
		stream   uint32
		weighted bool
	}
	sets := map[string]*set{}
	for i := range l.Tables {
		table := &l.Tables[i]
		for _, t := range table.Tablets {
			if table.Replicated != (t.Stream == catalog.BroadcastStream) || t.Stream == gone {
				return fmt.Errorf("%s is on %d", label(table, &t), t.Stream)
			} else if table.Replicated || t.Index != "" {
				continue
			}
			name, weight := boundSet(table, &t), t.Weight
			if table.Group != nil && table.Group.Sharding == "NONE" {
				weight = table.Group.Weight
			}
			s := cmp.Or(sets[name], &set{group: balanceGroup(table, &t), stream: t.Stream})
			if sets[name], s.weighted = s, s.weighted || weight > 0; s.stream != t.Stream {
				return fmt.Errorf("bound set %s is split", name)
			}
		}
	}
	counts, total := map[string][]int{}, make([]int, len(l.Streams))
	for _, s := range sets {
		if counts[s.group] == nil {
			counts[s.group] = make([]int, len(l.Streams))
		}
		if !s.weighted {
			counts[s.group][s.stream-1001]++
			total[s.stream-1001]++
		}
	}
	for group, held := range counts {
		if spread(held) > 1 {
			return fmt.Errorf("balance group %q is at %v", group, held)
		}
	}
	if across && spread(total) > 1 {
		return fmt.Errorf("the totals are %v", total)
	}
	return nil
}

func TestRulesHoldAndPlansConverge(t *testing.T) {
	eachSeed(t, 3000, func(r *rand.Rand) error {
		f := features{streams: 8, tables: 14, partitions: 12, groups: r.IntN(2) == 0, weights: r.IntN(2) == 0}
		l, disk := randomLayout(r, f), []plan.DiskRule{noDisk, {Tolerance: 1 + r.IntN(30)}}[r.IntN(2)]
		gap := func(moves []plan.Move) int {
			var bytes []int
			for _, load := range plan.Loads(l, l.Streams, moves) {
				bytes = append(bytes, int(load.Bytes))
			}
			return spread(bytes)
		}
		moves, seen := plan.Balance(l, disk), map[uint64]bool{}
		if with, without := gap(moves), gap(plan.Balance(l, noDisk)); with > without {
			return fmt.Errorf("disk balancing widens the gap from %d to %d", without, with)
		}
		for _, m := range moves {
			if seen[m.Tablet.ID] || m.To == m.Tablet.Stream || m.Reason == "" {
				return fmt.Errorf("bad move %+v", m)
			}
			seen[m.Tablet.ID] = true
		}
		apply(moves)
		if again := plan.Balance(l, disk); len(again) > 0 {
			return fmt.Errorf("the next plan has %d moves, the first for %s", len(again), again[0].Reason)
		}
		return checkRules(l, !f.groups)
	})
}

// everyPlacement puts the layout into each placement in turn, and tells how many tablets that moves.
func everyPlacement(l *plan.Layout, visit func(moved int)) {
	var tablets []*plan.Tablet
	for _, table := range l.Tables {
		for i := range table.Tablets {
			tablets = append(tablets, &table.Tablets[i])
		}
	}
	var place func(rest []*plan.Tablet, moved int)
	place = func(rest []*plan.Tablet, moved int) {
		if len(rest) == 0 {
			visit(moved)
			return
		}
		home := rest[0].Stream
		for _, rest[0].Stream = range l.Streams {
			if rest[0].Stream == home {
				place(rest[1:], moved)
			} else {
				place(rest[1:], moved+1)
			}
		}
		rest[0].Stream = home
	}
	place(tablets, 0)
}

func smallLayout(r *rand.Rand, f features) *plan.Layout {
	for {
		l, tablets := randomLayout(r, f), 0
		for _, table := range l.Tables {
			tablets += len(table.Tablets)
		}
		if tablets > 3 && math.Pow(float64(len(l.Streams)), float64(tablets)) <= 7000 {
			return l
		}
	}
}

func TestCountMovesAsFewAsBruteForce(t *testing.T) {
	eachSeed(t, 250, func(r *rand.Rand) error {
		l, fewest := smallLayout(r, features{streams: 4, tables: 5, partitions: 4}), math.MaxInt
		everyPlacement(l, func(moved int) {
			if moved < fewest && checkRules(l, true) == nil {
				fewest = moved
			}
		})
		if moves := plan.Balance(l, noDisk); len(moves) != fewest {
			return fmt.Errorf("%d moves where %d do", len(moves), fewest)
		}
		return nil
	})
}

func TestBoundSetsMoveAsFewAsBruteForce(t *testing.T) {
	eachSeed(t, 250, func(r *rand.Rand) error {
		l := smallLayout(r, features{streams: 4, tables: 5, partitions: 4, groups: true})
		if slices.ContainsFunc(l.Tables, func(table plan.Table) bool { return table.Replicated }) {
			return nil // everyPlacement knows no broadcast stream
		}
		return compareWithBruteForce(l, true, func(load plan.StreamLoad) int64 { return int64(load.Tablets) }, func() bool { return checkRules(l, false) == nil })
	})
}

// compareWithBruteForce wants the least variance of a measure that any allowed placement has, and if asked the fewest moves for it.
func compareWithBruteForce(l *plan.Layout, thrifty bool, measure func(plan.StreamLoad) int64, allowed func() bool) error {
	squares := func(moves []plan.Move) (sum int64) {
		for _, load := range plan.Loads(l, l.Streams, moves) {
			sum += measure(load) * measure(load)
		}
		return sum
	}
	least, fewest := int64(math.MaxInt64), 0
	everyPlacement(l, func(moved int) {
		if sum := squares(nil); (sum < least || sum == least && moved < fewest) && allowed() {
			least, fewest = sum, moved
		}
	})
	if moves := plan.Balance(l, noDisk); squares(moves) != least || thrifty && len(moves) != fewest {
		return fmt.Errorf("%d moves give %d, and %d could give %d", len(moves), squares(moves), fewest, least)
	}
	return nil
}

func TestWeightsVaryAsLittleAsBruteForce(t *testing.T) {
	eachSeed(t, 150, func(r *rand.Rand) error {
		l := smallLayout(r, features{streams: 4, tables: 3, partitions: 4})
		alone := r.IntN(2) == 0 // with several balance groups, parting each one's hot partitions may take more moves
		for _, table := range l.Tables {
			for i := range table.Tablets {
				if table.Tablets[i].Weight = 1 + r.Int64N(9); alone {
					table.Tablets[i].Levels = 0
				}
			}
		}
		return compareWithBruteForce(l, alone, func(load plan.StreamLoad) int64 { return load.Weight }, func() bool { return true })
	})
}

// BenchmarkBalance plans for 100 log streams, of which half are new.
func BenchmarkBalance(b *testing.B) {
	for _, stages := range []string{"count", "all"} {
		for _, tablets := range []uint64{10_000, 100_000} {
			r, l, disk := rand.New(rand.NewPCG(1, 1)), &plan.Layout{Streams: streamIDs(100)}, noDisk
			for last := uint64(0); last < tablets; {
				table := plan.Table{Name: fmt.Sprint("t", last), Tablets: leaves(&last, []int{0, 0, 4, 8, 16, 16, 64, 256}[r.IntN(8)], 0)}
				weighted := stages == "all" && r.IntN(10) == 0
				for i := range table.Tablets {
					t := &table.Tablets[i]
					if t.Stream, t.Bytes = l.Streams[t.ID%50], r.Int64N(1<<(20+r.IntN(14))); weighted {
						t.Weight = 1 + r.Int64N(10)
					}
				}
				l.Tables = append(l.Tables, table)
			}
			if stages == "all" {
				disk = plan.DiskRule{Tolerance: 10}
			}
			b.Run(fmt.Sprint(stages, "/", tablets), func(b *testing.B) {
				var moves []plan.Move
				for b.Loop() {
					moves = plan.Balance(l, disk)
				}
				b.ReportMetric(float64(len(moves)), "moves")
			})
		}
	}
}
