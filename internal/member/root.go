package member

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/multiraft"
)

// voteLostAfter is how long a node is down before another may take its vote in the root.
const voteLostAfter = 10 * time.Second

// steerRoot keeps the root's membership in line with the nodes. It is a duty of the root's leader.
func (m *Member) steerRoot(ctx context.Context) {
	group := m.Catalog.Group()
	_ = m.Catalog.Watch(ctx, 250*time.Millisecond, func(state *catalog.State) bool {
		status := group.Status()
		voters, learners := rootMembers(catalog.Nodes.List(state), status.Voters, time.Now())
		if len(voters) > 0 && !hasMembers(status, voters, learners) {
			trying, cancel := context.WithTimeout(ctx, catalog.Patience)
			defer cancel()
			_, _ = group.Reconfigure(trying, voters, learners) // the next round goes on
		}
		return false
	})
}

func hasMembers(status multiraft.Status, voters, learners []multiraft.ReplicaID) bool {
	same := func(a, b []multiraft.ReplicaID) bool {
		return len(a) == len(b) && !slices.ContainsFunc(a, func(id multiraft.ReplicaID) bool { return !slices.Contains(b, id) })
	}
	return same(status.Voters, voters) && same(status.Learners, learners)
}

// rootMembers picks three voters, or five if there are five zones, spread over the
// zones and changing as few as it can. All other nodes are learners.
func rootMembers(nodes []*catalog.Node, current []multiraft.ReplicaID, now time.Time) (voters, learners []multiraft.ReplicaID) {
	votes := func(n *catalog.Node) bool { return slices.Contains(current, catalog.RootReplica(n.ID)) }
	inZone := map[string]int{}
	var candidates []*catalog.Node
	for _, n := range nodes {
		if !n.Lost && !n.Draining && (n.Up() || votes(n)) {
			candidates, inZone[n.Zone] = append(candidates, n), 0
		}
	}
	want := min(3, len(candidates))
	if len(inZone) >= 5 {
		want = 5
	} else if want == 2 && len(current) < 2 {
		want = 1 // a second voter would only add a way to lose the majority
	}
	lastIf := func(b bool) int {
		if b {
			return 1
		}
		return 0
	}
	away := func(n *catalog.Node) int { return lastIf(!n.Up() && now.Sub(n.DownSince) > voteLostAfter) }
	for range want {
		best := slices.MinFunc(candidates, func(a, b *catalog.Node) int {
			return cmp.Or(away(a)-away(b), inZone[a.Zone]-inZone[b.Zone], lastIf(!votes(a))-lastIf(!votes(b)), cmp.Compare(a.ID, b.ID))
		})
		voters = append(voters, catalog.RootReplica(best.ID))
		inZone[best.Zone]++
		candidates = slices.DeleteFunc(candidates, func(n *catalog.Node) bool { return n == best })
	}
	for _, n := range nodes {
		if id := catalog.RootReplica(n.ID); !n.Lost && !slices.Contains(voters, id) {
			learners = append(learners, id)
		}
	}
	return voters, learners
}
