package route

import (
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/logstream"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/rpc"
	"github.com/shoaldb/shoal/internal/store"
)

// CodeStreamGone means that the log stream has been removed.
const CodeStreamGone = "log_stream_gone"

// probeEvery is how long a call goes unanswered before the other replicas are asked
// who leads. A frozen or cut-off leader keeps its connections open and says nothing.
const probeEvery = 400 * time.Millisecond

// A Router delivers one node's calls to log streams.
type Router struct {
	Peers   *rpc.Peers
	Catalog *catalog.Catalog
	// Local tells what the node's own replica of a log stream knows of its leader.
	Local func(*logstream.Address) (rpc.NodeID, uint64)

	cache Cache
}

// Leader returns the node that leads a log stream as far as is known, or zero.
func (r *Router) Leader(to *logstream.Address) rpc.NodeID {
	known := r.cache.Get(to.Group())
	if leader, term := r.Local(to); leader != 0 && (term > known.Term || term == known.Term && known.Leader == 0) {
		return leader
	}
	return known.Leader
}

// candidates lists a log stream's nodes, likeliest leader first.
func (r *Router) candidates(to *logstream.Address) ([]rpc.NodeID, error) {
	state := r.Catalog.State()
	ls := catalog.LogStreams.Get(state, to.Tenant, to.Stream)
	if ls == nil {
		return nil, problem.Conflict(CodeStreamGone, "log stream %d no longer exists; run the transaction again", to.Stream).WithErrno(1213)
	}
	nodes := state.Leaders(ls)
	for _, replica := range ls.Replicas {
		if !slices.Contains(nodes, replica.Node()) {
			nodes = append(nodes, replica.Node())
		}
	}
	return nodes, nil
}

// Read makes a call that changes nothing, at the leader of a log stream.
func Read[Req, Resp any](ctx context.Context, r *Router, to *logstream.Address, method rpc.Method[Req, Resp], req *Req) (*Resp, error) {
	resp, _, err := call(ctx, r, to, method, req)
	return resp, err
}

// Write makes a call that is safe to repeat, at the leader of a log stream. If a
// try may have taken effect and no later one tells, the error is an unknown outcome.
func Write[Req, Resp any](ctx context.Context, r *Router, to *logstream.Address, method rpc.Method[Req, Resp], req *Req) (*Resp, error) {
	resp, doubt, err := call(ctx, r, to, method, req)
	if doubt && err != nil {
		if p := problem.From(err); p.Status != http.StatusConflict || p.Code == store.CodeSnapshotTooOld || p.Code == CodeStreamGone {
			return nil, problem.UnknownOutcome("log stream %d did not confirm the write, which may or may not have been made: %v", to.Stream, err)
		}
	}
	return resp, err
}

func call[Req, Resp any](ctx context.Context, r *Router, to *logstream.Address, method rpc.Method[Req, Resp], req *Req) (_ *Resp, doubt bool, _ error) {
	var failingSince time.Time
	var failed rpc.NodeID
	for try := 0; ; try++ {
		node := r.Leader(to)
		if node == 0 || node == failed {
			nodes, err := r.candidates(to)
			if err != nil {
				return nil, doubt, err
			}
			node = nodes[try%len(nodes)]
		}
		resp, err := callWatched(ctx, r, to, node, method, req)
		if err == nil {
			if known := r.cache.Get(to.Group()); known.Leader != node {
				r.cache.Learn(to.Group(), Location{node, known.Term})
			}
			return resp, doubt, nil
		}
		p := problem.From(err)
		doubt = doubt || p.Code == problem.CodeUnknownOutcome || p.Code == problem.CodeInternal
		if p.Status != http.StatusServiceUnavailable {
			return nil, doubt, err
		}
		failed = 0
		if p.Code != problem.CodeUnavailable {
			failed = node
			r.cache.Drop(to.Group(), node)
			r.cache.Learn(to.Group(), Location{p.Leader, p.Term})
		}
		if try == 0 {
			failingSince = time.Now()
		}
		if time.Since(failingSince) > r.patience(to) || !pause(ctx, try) {
			if p.Code != problem.CodeUnavailable {
				p = problem.Unavailable("log stream %d has no leader that this node can reach; a majority of its replicas must be up and connected", to.Stream)
			}
			return nil, doubt, p
		}
	}
}

// patience is how long to keep trying a log stream.
func (r *Router) patience(to *logstream.Address) time.Duration {
	state := r.Catalog.State()
	ls, lead := catalog.LogStreams.Get(state, to.Tenant, to.Stream), 0
	if ls == nil {
		return catalog.Patience
	}
	for _, replica := range ls.Replicas {
		// It takes the other half of Patience for a node to be marked as down.
		if node := catalog.Nodes.Get(state, replica.Node()); replica.Learner || replica.Leaving {
			continue
		} else if node.Up() || node != nil && time.Since(node.DownSince) < catalog.Patience/2 {
			lead++
		} else {
			lead--
		}
	}
	if lead > 0 && !r.outOfReach(to) {
		return catalog.Patience
	}
	return catalog.Impatience
}

// outOfReach reports whether this node misses most of those that may vote in a log stream.
func (r *Router) outOfReach(to *logstream.Address) bool {
	var voters []rpc.NodeID
	if ls := catalog.LogStreams.Get(r.Catalog.State(), to.Tenant, to.Stream); ls != nil {
		for _, replica := range ls.Replicas {
			if !replica.Learner {
				voters = append(voters, replica.Node())
			}
		}
	}
	return r.Peers.MostAreMissing(voters...)
}

// pause lets the first few tries follow hints at once. It reports false if ctx has ended.
func pause(ctx context.Context, try int) bool {
	if try >= 2 {
		select {
		case <-time.After(min(time.Millisecond<<min(try-2, 6), 40*time.Millisecond)):
		case <-ctx.Done():
		}
	}
	return ctx.Err() == nil
}

// callWatched makes one call, and gives it up if another node turns out to lead.
func callWatched[Req, Resp any](ctx context.Context, r *Router, to *logstream.Address, node rpc.NodeID,
	method rpc.Method[Req, Resp], req *Req,
) (*Resp, error) {
	if node == r.Peers.Self() {
		return method.Call(ctx, r.Peers, node, req)
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer time.AfterFunc(probeEvery, func() {
		defer cancel()
		r.awaitReplacement(ctx, to, node)
	}).Stop()
	return method.Call(ctx, r.Peers, node, req)
}

// awaitReplacement returns when ctx ends, another node leads, or the node is down or missing with most others.
func (r *Router) awaitReplacement(ctx context.Context, to *logstream.Address, node rpc.NodeID) {
	gone := func() bool {
		return !catalog.Nodes.Get(r.Catalog.State(), node).Up() || r.Peers.MostAreMissing(node) && r.outOfReach(to)
	}
	for ctx.Err() == nil && !gone() {
		round, cancel := context.WithTimeout(ctx, probeEvery)
		nodes, _ := r.candidates(to)
		for _, other := range nodes {
			if other == node {
				continue
			}
			_, err := logstream.MethodSettle.Call(round, r.Peers, other, &logstream.SettleRequest{To: to})
			news := Location{other, r.cache.Get(to.Group()).Term}
			if err != nil {
				news = Location{problem.From(err).Leader, problem.From(err).Term}
			}
			r.cache.Learn(to.Group(), news)
		}
		if leader := r.Leader(to); leader != 0 && leader != node {
			cancel()
			return
		}
		<-round.Done()
		cancel()
	}
}

// Describe asks the leader of a log stream about it, and for the sizes of spans.
func (r *Router) Describe(ctx context.Context, to *logstream.Address, spans []store.SpanID) (*logstream.Description, error) {
	d, err := Read(ctx, r, to, logstream.MethodDescribe, &logstream.DescribeRequest{To: to, Spans: spans})
	if err == nil {
		r.cache.Learn(to.Group(), Location{d.Leader, d.Term})
	}
	return d, err
}
