package proxy

import (
	"context"
	"encoding/json"
	"net/http"
	"sync"
	"time"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/control"
	"github.com/shoaldb/shoal/internal/locate"
	"github.com/shoaldb/shoal/internal/member"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/rpc"
	"github.com/shoaldb/shoal/internal/wire"
)

const (
	// streamWatch carries bulletins from a node.
	streamWatch rpc.Stream = "proxy.watch"
	// streamSession carries a wire.Login, then requests; each gets an answer.
	streamSession rpc.Stream = "proxy.session"
	// streamHTTP carries the bytes of an HTTP connection.
	streamHTTP rpc.Stream = "proxy.http"

	bulletinEvery = 250 * time.Millisecond
	// chunkSize is how much of an answer is gathered before it is sent.
	chunkSize = 256 << 10
)

var (
	methodBulletin = rpc.NewMethod[struct{}, bulletin]("proxy.bulletin")
	// methodAuthorize fails unless a secret is that of a token of the cluster.
	methodAuthorize = rpc.NewMethod[string, struct{}]("proxy.authorize")
)

// A bulletin is a node's view of the cluster's members.
type bulletin struct {
	Cluster string `json:"cluster"`
	// Event orders bulletins.
	Event    uint64                `json:"event"`
	Nodes    map[rpc.NodeID]listed `json:"nodes"`
	Stopping bool                  `json:"stopping"`
}

type listed struct {
	Name string `json:"name"`
	Addr string `json:"addr"`
	Up   bool   `json:"up"`
}

// A Host is a node's side of its proxies.
type Host struct {
	member   *member.Member
	local    *wire.Local
	stopping context.Context
	// Tunnels yields the proxies' HTTP connections, for the node's server to serve.
	Tunnels *Tunnels
	// watches is held for reading by each watch.
	watches sync.RWMutex
}

// NewHost makes a node answer proxies. When stopping ends, it tells them to move away.
func NewHost(stopping context.Context, m *member.Member, local *wire.Local) *Host {
	h := &Host{member: m, local: local, stopping: stopping, Tunnels: newTunnels()}
	locate.MethodAsk.Handle(m.Peers, locate.Directory{Router: m.Router}.Answer)
	methodBulletin.Handle(m.Peers, func(context.Context, *struct{}) (*bulletin, error) { return h.bulletin() })
	methodAuthorize.Handle(m.Peers, h.authorize)
	streamWatch.Handle(m.Peers, h.watch)
	streamSession.Handle(m.Peers, h.session)
	streamHTTP.Handle(m.Peers, h.Tunnels.serve)
	return h
}

// Drain returns once no proxy has a request or a transaction on the stopping node, or when ctx ends.
func (h *Host) Drain(ctx context.Context) {
	for !h.watches.TryLock() {
		if !pause(ctx, 5*time.Millisecond) {
			return
		}
	}
	h.watches.Unlock()
}

func (h *Host) bulletin() (*bulletin, error) {
	select {
	case <-h.member.Ready():
	default:
		return nil, problem.Unavailable("the node has not reached the root yet")
	}
	state := h.member.Catalog.State()
	b := &bulletin{Cluster: catalog.Clusters.Get(state).ID, Event: state.LastEvent(), Nodes: map[rpc.NodeID]listed{}, Stopping: h.stopping.Err() != nil}
	for node := range catalog.Nodes.All(state) {
		b.Nodes[node.ID] = listed{node.Name, node.PeerAddr, node.Up()}
	}
	return b, nil
}

func (h *Host) watch(ctx context.Context, pipe *rpc.Pipe) error {
	h.watches.RLock()
	defer h.watches.RUnlock()
	for news := h.stopping.Done(); ; {
		b, err := h.bulletin()
		if err != nil {
			return err
		}
		message, _ := json.Marshal(b) // plain fields cannot fail
		if err := pipe.Send(message); err != nil {
			return err
		}
		select {
		case <-news:
			news = nil
		case <-time.After(bulletinEvery):
		case <-ctx.Done():
			return nil
		}
	}
}

func (h *Host) authorize(ctx context.Context, secret *string) (*struct{}, error) {
	principal, err := control.Authenticate(h.member.Catalog.State(), *secret)
	if err != nil {
		return nil, err
	}
	return nil, control.Require(control.WithPrincipal(ctx, principal), control.Reader, control.Cluster)
}

// codeSessionClosed ends a session's stream when the session was killed or its token has ended.
const codeSessionClosed = "session_closed"

func (h *Host) session(ctx context.Context, pipe *rpc.Pipe) error {
	message, err := pipe.Receive()
	var login wire.Login
	if err == nil {
		err = json.Unmarshal(message, &login)
	}
	if err != nil {
		return err
	}
	s, err := h.local.OpenLocal(ctx, &login)
	if err != nil {
		return err
	}
	// Receive cannot be interrupted, so this goroutine stays free to end the stream. The
	// lock keeps it from doing so in the middle of an answer.
	var answering sync.Mutex
	failed := make(chan error, 1)
	go func() {
		err := conclude(pipe, s, nil, nil)
		for err == nil {
			var message []byte
			if message, err = pipe.Receive(); err == nil {
				answering.Lock()
				err = answer(ctx, pipe, s, message)
				answering.Unlock()
			}
		}
		failed <- err
	}()
	select {
	case err = <-failed:
	case <-ctx.Done():
		err = ctx.Err()
	case <-s.Closed():
		answering.Lock()
		defer answering.Unlock()
		err = problem.New(http.StatusGone, codeSessionClosed, "the session has been killed, or its token has ended").WithErrno(1927)
	}
	s.Close()
	return err
}

func answer(ctx context.Context, pipe *rpc.Pipe, s *wire.LocalSession, message []byte) error {
	request, state, err := wire.DecodeRequest(message)
	if err == nil {
		err = s.Resume(state)
	}
	if err != nil {
		return err
	}
	chunk := make([]byte, 0, 512)
	failure := s.Do(ctx, request, func(packet []byte) error {
		if len(chunk) >= chunkSize {
			if err := pipe.Send(chunk); err != nil {
				return err
			}
			chunk = make([]byte, 0, chunkSize+4096)
		}
		chunk = wire.AppendPacket(chunk, packet)
		return nil
	})
	if problem.Transient(failure) && ctx.Err() != nil {
		return failure // the node is closing, and the proxy judges as for a crash
	}
	return conclude(pipe, s, chunk, failure)
}

func conclude(pipe *rpc.Pipe, s *wire.LocalSession, chunk []byte, failure error) error {
	outcome, err := s.Outcome(failure)
	if err != nil {
		return err
	}
	return pipe.Send(wire.AppendOutcome(chunk, outcome))
}
