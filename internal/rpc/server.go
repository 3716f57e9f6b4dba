package rpc

import (
	"context"
	"encoding/json"
	"net/http"
	"runtime/debug"
	"sync"
	"sync/atomic"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/shoaldb/shoal/internal/problem"
)

const (
	// maxCalls bounds the handlers that one peer can have running.
	maxCalls = 16384
	// maxIdleWorkers goroutines are kept per peer for the stacks they have grown.
	maxIdleWorkers = 64
)

func (p *Peers) accept(stream grpc.ServerStream) error {
	err := errClosed()
	if p.enter() {
		defer p.running.Done()
		err = p.serveStream(stream.Context(), &Pipe{stream})
	}
	if err != nil {
		return status.Error(codes.Aborted, string(encodeProblem(err)))
	}
	return nil
}

func (p *Peers) serveStream(ctx context.Context, pipe *Pipe) (err error) {
	greeting, err := pipe.Receive()
	if err != nil {
		return err
	}
	var h hello
	if err := json.Unmarshal(greeting, &h); err != nil {
		return refused("it cannot read the caller's greeting: %v", err)
	}
	if !p.serving.Load() {
		if h.To != 0 && h.From.Node != 0 {
			select {
			case p.seekers <- h.Advertise:
			default:
			}
		}
		return problem.Unreachable("the peer is starting")
	}
	self := p.identity.Load()
	if err := h.admit(self); err != nil {
		if h.To != 0 && h.From.Node != 0 && h.From.Cluster != self.Cluster && p.config.Stranger != nil {
			p.config.Stranger(h.From.Cluster, h.Advertise)
		}
		return err
	}
	var serve StreamHandler
	if h.Stream == "" {
		if h.From.Node != 0 && h.From.Cluster == self.Cluster {
			p.node(h.From.Node).learn(h.Advertise)
		}
		s := &session{peers: p, hello: h, out: newOutbox(), idle: make(chan func()), calls: map[uint64]*Bounded{}}
		serve = s.serve
	} else {
		found, _ := p.streams.Load(h.Stream)
		if serve, _ = found.(StreamHandler); serve == nil {
			return errUnhandled(h.Stream)
		}
	}
	if err := pipe.Send(nil); err != nil {
		return err
	}
	defer p.contain(h.Stream, &err)
	return serve(context.WithValue(ctx, callerKey{}, h.From.Node), pipe)
}

// contain, when deferred, turns a handler's panic into its error.
func (p *Peers) contain(name string, err *error) {
	if cause := recover(); cause != nil {
		p.config.Logger.Error("a peer handler panicked", "name", name, "panic", cause, "stack", string(debug.Stack()))
		*err = problem.New(http.StatusInternalServerError, problem.CodeInternal, "%s failed: %v", name, cause)
	}
}

func errUnhandled(name string) error {
	return problem.Unreachable("the peer does not serve %s now", name)
}

// A session is the answering end of a link.
type session struct {
	peers *Peers
	hello hello
	out   *outbox
	idle  chan func() // idle workers receive from it
	idles atomic.Int32

	mu    sync.Mutex
	calls map[uint64]*Bounded
}

func (s *session) serve(ctx context.Context, pipe *Pipe) error {
	ctx, cancel := context.WithCancel(ctx)
	var writer sync.WaitGroup
	defer writer.Wait()
	defer cancel()
	writer.Go(func() { _ = s.out.drain(ctx, pipe) }) // the reader sees the same break
	return readFrames(pipe, func(f frame) {
		switch f.kind {
		case kindPing:
			s.out.put(f)
		case kindCancel:
			s.finish(f.id)
		case kindRequest:
			if err := s.start(ctx, f); err != nil {
				s.out.put(frame{kind: kindFailure, id: f.id, body: encodeProblem(err)})
			}
		}
	})
}

func (s *session) start(ctx context.Context, f frame) error {
	// This node may have joined a cluster since it admitted the caller.
	if err := s.hello.admit(s.peers.identity.Load()); err != nil {
		return err
	}
	h := s.peers.handler(f.name)
	if h == nil {
		return errUnhandled(f.name)
	}
	s.mu.Lock()
	if len(s.calls) >= maxCalls {
		s.mu.Unlock()
		return problem.Unreachable("the peer is already running %d calls for this node", maxCalls)
	}
	callCtx := Until(ctx, context.Background())
	s.calls[f.id] = callCtx
	s.mu.Unlock()
	job := func() {
		body, err := h.remote(callCtx, f.body)
		switch {
		case !s.finish(f.id) || ctx.Err() != nil: // the caller is gone
		case err != nil:
			s.out.put(frame{kind: kindFailure, id: f.id, body: encodeProblem(err)})
		default:
			s.out.put(frame{kind: kindResponse, id: f.id, body: body})
		}
	}
	select {
	case s.idle <- job:
	default:
		if !s.peers.spawn(func() { s.work(ctx, job) }) {
			return errClosed()
		}
	}
	return nil
}

func (s *session) work(ctx context.Context, job func()) {
	for job != nil {
		job()
		job = nil
		if s.idles.Add(1) <= maxIdleWorkers {
			select {
			case job = <-s.idle:
			case <-ctx.Done():
			}
		}
		s.idles.Add(-1)
	}
}

// finish cancels a call's context, and reports whether it was still wanted.
func (s *session) finish(id uint64) bool {
	s.mu.Lock()
	ctx := s.calls[id]
	delete(s.calls, id)
	s.mu.Unlock()
	if ctx != nil {
		ctx.End()
	}
	return ctx != nil
}
