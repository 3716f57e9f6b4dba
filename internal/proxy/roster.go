package proxy

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/rpc"
)

const (
	// silentAfter is how long a node may send no bulletin before its requests are given up.
	// Others lead in its place by then.
	silentAfter = 2 * time.Second
	redialEvery = 200 * time.Millisecond
	// awaitNode is how long a request waits for some node to be there, and awaitRestart
	// how long after a planned stop, which a start is likely to follow.
	awaitNode    = time.Second
	awaitRestart = 5 * time.Second
)

// A roster knows which nodes take requests. It watches each one: the watch breaks when
// the node dies, and a node that stops as planned says so and waits for it to be closed.
type roster struct {
	peers   *rpc.Peers
	seeds   []string
	logger  *slog.Logger
	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup

	mu       sync.Mutex
	latest   bulletin
	watched  map[rpc.NodeID]bool
	stations map[rpc.NodeID]*station
	// stopped is when a node last said that it is stopping.
	stopped time.Time
}

// A station is a node for as long as one watch of it lasts.
type station struct {
	roster *roster
	id     rpc.NodeID
	// ctx ends with the watch, and with it everything that was opened to the node.
	ctx       context.Context
	cancel    context.CancelFunc
	transport *http.Transport

	// leases counts the requests and transactions on the node. roster.mu guards both fields.
	leases  int
	leaving bool
}

func newRoster(peers *rpc.Peers, seeds []string, logger *slog.Logger) *roster {
	r := &roster{peers: peers, seeds: seeds, logger: logger, watched: map[rpc.NodeID]bool{}, stations: map[rpc.NodeID]*station{}}
	r.ctx, r.cancel = context.WithCancel(context.Background())
	return r
}

func (r *roster) close() {
	r.mu.Lock()
	r.cancel()
	r.mu.Unlock()
	r.running.Wait()
}

func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

func (r *roster) join(ctx context.Context) error {
	for try := 0; len(r.open()) == 0; try++ {
		if err := r.askSeeds(ctx); problem.Is(err, rpc.CodeRefused) {
			return err
		} else if err != nil && try%200 == 0 {
			r.logger.Warn("waiting for a node to join", "error", err)
		}
		if !pause(ctx, 25*time.Millisecond) {
			return ctx.Err()
		}
	}
	r.running.Go(func() {
		for pause(r.ctx, time.Second) {
			if len(r.open()) == 0 {
				_ = r.askSeeds(r.ctx) // the nodes may all have new addresses; requests report the outage
			}
		}
	})
	return nil
}

func (r *roster) askSeeds(ctx context.Context) (failures error) {
	for _, seed := range r.seeds {
		bounded, cancel := context.WithTimeout(ctx, silentAfter)
		b, err := methodBulletin.CallAddr(bounded, r.peers, seed, &struct{}{})
		if cancel(); err == nil {
			r.peers.Identify(b.Cluster, 0)
			r.learn(b)
			return nil
		}
		failures = errors.Join(failures, err)
	}
	return failures
}

// learn takes in a bulletin's list of nodes, unless a later one is known.
func (r *roster) learn(b *bulletin) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if b.Event < r.latest.Event || r.ctx.Err() != nil {
		return
	}
	r.latest = *b
	for id, node := range b.Nodes {
		if r.peers.SetAddress(id, node.Addr); !r.watched[id] {
			r.watched[id] = true
			r.running.Go(func() {
				for r.watch(id) && pause(r.ctx, redialEvery) {
					continue
				}
			})
		}
	}
}

// watch follows a node until it dies or stops, and reports whether it is still a member.
func (r *roster) watch(id rpc.NodeID) (member bool) {
	s := &station{roster: r, id: id}
	s.ctx, s.cancel = context.WithCancel(r.ctx)
	s.transport = newTransport(s)
	silence := time.AfterFunc(silentAfter, s.cancel)
	pipe, err := streamWatch.Open(s.ctx, r.peers, id)
	for err == nil {
		var message []byte
		var b bulletin
		if message, err = pipe.Receive(); err == nil {
			err = json.Unmarshal(message, &b)
		}
		if err == nil {
			silence.Reset(silentAfter)
			r.learn(&b)
			s.update(b.Stopping)
		}
	}
	silence.Stop()
	s.cancel()
	r.mu.Lock()
	defer r.mu.Unlock()
	node, member := r.latest.Nodes[id]
	if r.stations[id] == s && !s.leaving && r.ctx.Err() == nil {
		r.logger.Warn("lost a node", "node", node.Name, "error", err)
	}
	delete(r.stations, id)
	r.watched[id] = member
	return member
}

func (s *station) update(leaving bool) {
	s.roster.mu.Lock()
	defer s.roster.mu.Unlock()
	if s.roster.stations[s.id] = s; leaving {
		s.roster.stopped = time.Now()
	}
	if s.leaving = leaving; leaving && s.leases == 0 {
		s.cancel()
	}
}

func (s *station) release() {
	s.roster.mu.Lock()
	defer s.roster.mu.Unlock()
	if s.leases--; s.leaving && s.leases == 0 {
		s.cancel()
	}
}

func (s *station) takes() bool { return s != nil && !s.leaving && s.ctx.Err() == nil }

// open lists the nodes that take requests.
func (r *roster) open() (ids []rpc.NodeID) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for id, s := range r.stations {
		if s.takes() {
			ids = append(ids, id)
		}
	}
	return ids
}

// lease returns a node for a request, to be released after it: the wanted one, else
// one of units, else any. Nodes that the cluster holds to be down come after those, and the tried ones last.
func (r *roster) lease(ctx context.Context, want rpc.NodeID, units, tried []rpc.NodeID) (*station, error) {
	for waited := time.Duration(0); ; waited += redialEvery / 4 {
		if s := r.pick(want, units, tried); s != nil {
			return s, nil
		} else if waited >= awaitNode && !r.restarting() || !pause(ctx, redialEvery/4) {
			return nil, problem.Unavailable("the proxy can reach no node of the cluster")
		}
	}
}

func (r *roster) restarting() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return time.Since(r.stopped) < awaitRestart
}

// worthRetrying reports whether a harmless request that has failed on some nodes, last with err, should
// be sent again. A node that answers that it is unavailable has already waited for an election.
func (r *roster) worthRetrying(err error, tried []rpc.NodeID) bool {
	if problem.Is(err, problem.CodeUnavailable) && !slices.ContainsFunc(r.open(), func(id rpc.NodeID) bool { return !slices.Contains(tried, id) }) {
		return false
	}
	return problem.Transient(err) && len(tried) < maxTries
}

func (r *roster) pick(want rpc.NodeID, units, tried []rpc.NodeID) (best *station) {
	r.mu.Lock()
	defer r.mu.Unlock()
	var top float64
	for id, s := range r.stations {
		score := rand.Float64()
		for i, merit := range [...]bool{slices.Contains(units, id), r.latest.Nodes[id].Up, id == want, !slices.Contains(tried, id)} {
			if merit {
				score += float64(int(1) << i)
			}
		}
		if score >= top && s.takes() {
			best, top = s, score
		}
	}
	if best != nil {
		best.leases++
	}
	return best
}
