package member

import (
	"context"
	"sync"
	"time"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/rpc"
)

const (
	heartbeatEvery = 400 * time.Millisecond
	// downAfter is how long the root's leader goes without a heartbeat before it calls a node down.
	downAfter = 3 * time.Second
)

type heartbeat struct {
	Node rpc.NodeID `json:"node"`
	// Stopping says that this is the last.
	Stopping bool `json:"stopping,omitempty"`
}

var methodHeartbeat = rpc.NewMethod[heartbeat, struct{}]("member.heartbeat")

// A roll holds when this node last heard from each other one; the zero time if that one said goodbye.
type roll struct {
	mu    sync.Mutex
	heard map[rpc.NodeID]time.Time
}

func (r *roll) hear(_ context.Context, beat *heartbeat) (*struct{}, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.heard[beat.Node] = time.Now(); beat.Stopping {
		r.heard[beat.Node] = time.Time{}
	}
	return &struct{}{}, nil
}

// alive judges a node. One that has not been heard since this node began to listen
// stays as the catalog has it, until it has had time to speak.
func (r *roll) alive(node *catalog.Node, listeningSince time.Time) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	heard, ok := r.heard[node.ID]
	switch {
	case node.Lost || ok && heard.IsZero():
		return false
	case !ok:
		r.heard[node.ID] = listeningSince
		if node.Up() {
			r.heard[node.ID] = time.Now()
		}
		return node.Up()
	}
	return time.Since(heard) < downAfter && (node.Up() || heard.After(listeningSince))
}

func (m *Member) beat(ctx context.Context, stopping bool) {
	ctx, cancel := context.WithTimeout(ctx, heartbeatEvery)
	defer cancel()
	if leader := m.Catalog.Group().Status().Leader; leader != 0 {
		_, _ = methodHeartbeat.Call(ctx, m.Peers, leader, &heartbeat{Node: m.Peers.Self(), Stopping: stopping}) // another follows
	}
}

// sendHeartbeats also finds out if this node was removed while it was away, since
// the root then no longer speaks to it.
func (m *Member) sendHeartbeats(ctx context.Context) {
	leaderless := 0
	every(ctx, heartbeatEvery, func() {
		m.beat(ctx, false)
		if leaderless++; m.Catalog.Group().Status().Leader != 0 {
			leaderless = 0
		}
		if leaderless%5 == 4 {
			nodes := catalog.Nodes.List(m.Catalog.State())
			if join := m.cfg.Join; len(join) > 0 {
				nodes = append(nodes, m.findMoved(ctx, join[leaderless/5%len(join)])...)
			}
			m.askAround(ctx, nodes)
		}
	})
}

var methodNodes = rpc.NewMethod[struct{}, []*catalog.Node]("member.nodes")

// listNodes does without the root, which may be out of reach for want of these addresses.
func (m *Member) listNodes(context.Context, *struct{}) (*[]*catalog.Node, error) {
	return new(append(catalog.Nodes.List(m.Catalog.State()), m.describe())), nil
}

// findMoved learns from a peer the addresses of the nodes that have started since this
// node's catalog last heard of them, and returns those nodes.
func (m *Member) findMoved(ctx context.Context, addr string) (moved []*catalog.Node) {
	ctx, cancel := context.WithTimeout(ctx, heartbeatEvery)
	defer cancel()
	nodes, err := methodNodes.CallAddr(ctx, m.Peers, addr, &struct{}{})
	if err != nil {
		return nil
	}
	for _, node := range *nodes {
		if known := catalog.Nodes.Get(m.Catalog.State(), node.ID); known == nil || node.StartedAt.After(known.StartedAt) {
			m.Peers.SetAddress(node.ID, node.PeerAddr)
			moved = append(moved, node)
		}
	}
	return moved
}

// askAround greets nodes, which also tells them this node's address.
func (m *Member) askAround(ctx context.Context, nodes []*catalog.Node) {
	ctx, cancel := context.WithTimeout(ctx, heartbeatEvery)
	defer cancel()
	var calls sync.WaitGroup
	defer calls.Wait()
	for _, node := range nodes {
		calls.Go(func() {
			if answer, err := methodGreet.Call(ctx, m.Peers, node.ID, &struct{}{}); err == nil && answer.Removed {
				m.fail(ErrRemoved)
			}
		})
	}
}

// watchNodes records which nodes are up. It is a duty of the root's leader.
func (m *Member) watchNodes(ctx context.Context) {
	var since, last time.Time
	every(ctx, heartbeatEvery/4, func() {
		// After an election or a pause of this process, silence proves nothing about the others.
		if time.Since(last) > downAfter/2 {
			since = time.Now()
			m.roll.mu.Lock()
			clear(m.roll.heard)
			m.roll.mu.Unlock()
		}
		last = time.Now()
		for node := range catalog.Nodes.All(m.Catalog.State()) {
			alive := m.roll.alive(node, since)
			if alive == node.Up() {
				continue
			}
			m.cfg.Logger.Info("node changed state", "peer", node.Name, "up", alive)
			_ = m.Catalog.Update(ctx, func(tx *catalog.Tx) error { // the next round tries again
				catalog.Nodes.Edit(tx, func(n *catalog.Node) {
					if n.DownSince = (time.Time{}); !alive {
						n.DownSince = time.Now().UTC()
					}
				}, node.ID)
				return nil
			})
		}
	})
}

// every calls fn now and then once a period, until ctx ends.
func every(ctx context.Context, period time.Duration, fn func()) {
	fn()
	for range catalog.Ticks(ctx, period) {
		fn()
	}
}
