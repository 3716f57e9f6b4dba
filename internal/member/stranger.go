package member

import (
	"context"
	"sync"
	"time"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/rpc"
)

// A founder that loses its directory while its peers are down founds a second cluster at its
// old address. The two never mix, since peers refuse another cluster. Only an operator can
// tell which one to keep, so both sides go on serving, and say what they see.

const (
	// seekStrangersEvery is how often a node asks who is at the addresses of those that seem down.
	seekStrangersEvery = 2 * time.Second
	// remindAfter is how often a stranger is logged for as long as it stays.
	remindAfter = time.Minute
)

// reminders holds when each stranger was last logged.
type reminders struct{ last sync.Map }

func (r *reminders) due(stranger string) bool {
	if last, ok := r.last.Load(stranger); ok && time.Since(last.(time.Time)) < remindAfter {
		return false
	}
	r.last.Store(stranger, time.Now())
	return true
}

// seekStrangers does without the root, which may have no majority for want of that very node.
func (m *Member) seekStrangers(ctx context.Context) {
	every(ctx, seekStrangersEvery, func() {
		leaderless := m.Catalog.Group().Status().Leader == 0
		for _, node := range catalog.Nodes.List(m.Catalog.State()) {
			if node.ID == m.Peers.Self() || node.Lost || node.Up() && !leaderless {
				continue
			}
			asking, cancel := context.WithTimeout(ctx, heartbeatEvery)
			_, err := methodGreet.CallAddr(asking, m.Peers, node.PeerAddr, &struct{}{})
			cancel()
			if problem.Is(err, rpc.CodeRefused) {
				m.foundStranger(node.PeerAddr, err)
			}
		}
	})
}

func (m *Member) foundStranger(addr string, cause error) {
	if m.reminders.due("at " + addr) {
		m.cfg.Logger.Error("a member's address is taken by a node that is not of this cluster, so the member counts as down; this node's data is unharmed. "+
			"If that member lost its data directory and founded a new cluster: keep clients away from it, stop it, empty its directory, "+
			"and start it with this cluster's key and --join "+m.cfg.Advertise, "peer", addr, "error", cause)
	}
}

// calledByStranger is told of a member of another cluster that looks for one of its own here.
func (m *Member) calledByStranger(cluster, addr string) {
	if m.reminders.due("from " + cluster) {
		m.cfg.Logger.Error("another cluster expects one of its nodes at this address. If this node lost its data directory, it has founded a new, "+
			"empty cluster, and the data is in the other: save what clients have written here since, stop this node, empty its directory, "+
			"and start it with --join "+addr, "other_cluster", cluster, "peer", addr)
	}
}
