package plan

import (
	"cmp"
	"slices"
)

// The strategies of log stream balancing.
const (
	Migrate = "LS_BALANCE_BY_MIGRATE"
	Expand  = "LS_BALANCE_BY_EXPAND"
	Shrink  = "LS_BALANCE_BY_SHRINK"
)

// A Stream is a user log stream. One that has yet to be created has no ID.
type Stream struct {
	ID         uint32 `json:"id"`
	Group      int    `json:"group"`
	LeaderZone string `json:"leader_zone"`
	// Nodes and Tablets describe a present stream.
	Nodes   []uint64 `json:"-"`
	Tablets int      `json:"-"`
}

func unitNums(units []Unit) map[string]int {
	nums := map[string]int{}
	for _, u := range units {
		nums[u.Zone]++
	}
	return nums
}

// Groups is the number of LS groups: the least common multiple of the zones' unit counts.
func Groups(units []Unit) int {
	groups := 1
	for _, n := range unitNums(units) {
		step := groups
		for groups%n != 0 {
			groups += step
		}
	}
	return groups
}

// NodesOf returns the nodes that hold an LS group, one in each zone. The groups go round
// each zone's units, so those hold equally many, and zones of one size hold them alike.
func NodesOf(group int, units []Unit) (nodes []uint64) {
	nums := unitNums(units)
	for _, u := range units {
		if u.Group == (group-1)%nums[u.Zone]+1 {
			nodes = append(nodes, u.Node)
		}
	}
	return nodes
}

// Streams returns the streams that a tenant should have: in each LS group, one for each
// primary zone. The present streams take the places that copy least; any left over go.
// The strategy is empty if no stream comes, goes or moves.
func Streams(present []Stream, units []Unit, primary []string) (streams []Stream, strategy string) {
	type match struct{ stream, place, copies int }
	var matches []match
	for group := range Groups(units) {
		nodes := NodesOf(group+1, units)
		for _, zone := range primary {
			for i, s := range present {
				missing := slices.DeleteFunc(slices.Clone(nodes), func(n uint64) bool { return slices.Contains(s.Nodes, n) })
				matches = append(matches, match{i, len(streams), len(missing)})
			}
			streams = append(streams, Stream{Group: group + 1, LeaderZone: zone, Nodes: nodes})
		}
	}
	changes := func(m match) (n int) {
		if present[m.stream].Group != streams[m.place].Group {
			n += 2
		}
		if present[m.stream].LeaderZone != streams[m.place].LeaderZone {
			n++
		}
		return n
	}
	slices.SortStableFunc(matches, func(a, b match) int {
		fuller := 0
		if len(present) > len(streams) {
			fuller = present[b.stream].Tablets - present[a.stream].Tablets
		}
		return cmp.Or(a.copies-b.copies, fuller, changes(a)-changes(b))
	})
	taken := make([]bool, len(present))
	for _, m := range matches {
		if s, place := present[m.stream], &streams[m.place]; !taken[m.stream] && place.ID == 0 {
			taken[m.stream], place.ID = true, s.ID
			if m.copies > 0 || len(s.Nodes) != len(place.Nodes) {
				strategy = Migrate
			}
		}
	}
	if len(streams) > len(present) {
		strategy = Expand
	} else if len(streams) < len(present) {
		strategy = Shrink
	}
	return streams, strategy
}
