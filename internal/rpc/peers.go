// Package rpc carries calls and streams between nodes, over gRPC with mutual TLS
// from the cluster key.
//
// It promises that a message for one node of one cluster is never handed to
// another, and that a failed call says what is known of its fate: Unreachable
// if it was certainly not delivered, UnknownOutcome if it may have been. It
// never retries a call.
package rpc

import (
	"context"
	"crypto/tls"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/keepalive"

	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/socket"
)

// NodeID names a member of the cluster and is below 1<<32. Zero is a caller
// that is no member: a joining node or a proxy.
type NodeID = uint64

// MaxMessage is the size limit of a request, a response or a stream's message.
const MaxMessage = 128 << 20

// Config describes one node's end of the peer network.
type Config struct {
	// Key is the secret that all of a cluster's nodes share.
	Key string
	// Listener accepts peers, and is closed by Close. With nil the node only calls out.
	Listener net.Listener
	// Advertise is the address at which the nodes that this one calls can call back.
	Advertise string
	Logger    *slog.Logger
	// Dial opens a connection; nil means TCP.
	Dial func(ctx context.Context, addr string) (net.Conn, error)
	// Stranger, if set, is told of each member of another cluster that calls for a member of its own here.
	Stranger func(cluster, addr string)
}

// Peers is a node's connections to the others, and the handlers that it offers them.
type Peers struct {
	config    Config
	tls       *tls.Config
	server    *grpc.Server
	identity  atomic.Pointer[identity]
	methods   sync.Map // name → *handler
	streams   sync.Map // name → StreamHandler
	listening sync.Once
	serving   atomic.Bool
	// seekers gets the address of a member that looked for another member here.
	seekers chan string

	ctx     context.Context // ends at Close
	cancel  context.CancelFunc
	running sync.WaitGroup

	mu     sync.RWMutex
	closed bool
	byNode map[NodeID]*peer
	byAddr map[string]*peer
}

// New returns Peers that can call out at once, and accept calls after Serve.
func New(config Config) (*Peers, error) {
	if config.Key == "" {
		return nil, problem.Invalid("invalid_cluster_key", "the cluster key is empty")
	}
	if config.Logger == nil {
		config.Logger = slog.New(slog.DiscardHandler)
	}
	if config.Dial == nil {
		config.Dial = socket.Dial
	}
	tlsConfig, err := deriveTLS(config.Key)
	if err != nil {
		return nil, err
	}
	p := &Peers{config: config, tls: tlsConfig, seekers: make(chan string, 1), byNode: map[NodeID]*peer{}, byAddr: map[string]*peer{}}
	p.ctx, p.cancel = context.WithCancel(context.Background())
	p.identity.Store(&identity{})
	p.server = grpc.NewServer(
		grpc.Creds(credentials.NewTLS(tlsConfig)),
		grpc.ForceServerCodecV2(rawCodec{}),
		grpc.MaxRecvMsgSize(MaxMessage),
		grpc.StaticStreamWindowSize(streamWindow),
		grpc.StaticConnWindowSize(connWindow),
		grpc.ConnectionTimeout(dialTimeout),
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: 2 * time.Second, Timeout: 3 * time.Second}),
	)
	p.server.RegisterService(&grpc.ServiceDesc{
		ServiceName: serviceName,
		Streams: []grpc.StreamDesc{{
			StreamName: streamName, ServerStreams: true, ClientStreams: true,
			Handler: func(_ any, stream grpc.ServerStream) error { return p.accept(stream) },
		}},
	}, nil)
	return p, nil
}

// Serve starts accepting peers in the background.
func (p *Peers) Serve() {
	p.serving.Store(true)
	p.listen()
}

// AwaitSeeker listens, before Serve and without serving, until a member of some cluster with
// this key calls for a member at this address. It returns the caller's, or "" once ctx ends.
func (p *Peers) AwaitSeeker(ctx context.Context) string {
	p.listen()
	select {
	case addr := <-p.seekers:
		return addr
	case <-ctx.Done():
		return ""
	}
}

func (p *Peers) listen() {
	if p.config.Listener == nil {
		return
	}
	p.listening.Do(func() {
		p.spawn(func() {
			if err := p.server.Serve(p.config.Listener); err != nil && p.ctx.Err() == nil {
				p.config.Logger.Error("the peer listener failed", "error", err)
			}
		})
	})
}

// Identify says who this node is. Outgoing connections made under another
// identity are closed, so that every peer learns the new one.
func (p *Peers) Identify(cluster string, self NodeID) {
	next := &identity{Cluster: cluster, Node: self}
	if *p.identity.Swap(next) == *next {
		return
	}
	p.mu.RLock()
	defer p.mu.RUnlock()
	for _, peer := range p.byNode {
		peer.reset()
	}
	for _, peer := range p.byAddr {
		peer.reset()
	}
}

// Self returns this node's id, or zero before Identify.
func (p *Peers) Self() NodeID { return p.identity.Load().Node }

// SetAddress records where a node listens. A changed address is dialled anew;
// repeating an old one does not displace what the node itself has since advertised.
func (p *Peers) SetAddress(id NodeID, addr string) { p.node(id).tell(addr) }

// MostAreMissing reports whether over half of some nodes refuse connections from this one or have
// been silent for 1.5 s. That tells a group that has lost its majority from one that is electing.
func (p *Peers) MostAreMissing(nodes ...NodeID) bool {
	missing := 0
	for _, id := range nodes {
		if id != p.Self() && p.node(id).missing() {
			missing++
		}
	}
	return 2*missing > len(nodes)
}

// Close ends all connections, cancels the handlers and waits for them.
func (p *Peers) Close() {
	p.mu.Lock()
	p.closed = true
	p.mu.Unlock()
	p.cancel()
	p.server.Stop()
	if p.config.Listener != nil {
		_ = p.config.Listener.Close() // already closed if it was served
	}
	p.running.Wait()
}

// enter counts one more piece of work for Close to wait for, unless it is too late.
func (p *Peers) enter() bool {
	p.mu.RLock()
	defer p.mu.RUnlock()
	if !p.closed {
		p.running.Add(1)
	}
	return !p.closed
}

func (p *Peers) spawn(work func()) bool {
	if !p.enter() {
		return false
	}
	go func() {
		defer p.running.Done()
		work()
	}()
	return true
}

func (p *Peers) node(id NodeID) *peer {
	p.mu.RLock()
	found := p.byNode[id]
	p.mu.RUnlock()
	if found != nil {
		return found
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.byNode[id] == nil {
		p.byNode[id] = &peer{peers: p, id: id}
	}
	return p.byNode[id]
}

func (p *Peers) address(addr string) *peer {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.byAddr[addr] == nil {
		p.byAddr[addr] = &peer{peers: p, addr: addr}
	}
	return p.byAddr[addr]
}

func errClosed() error { return problem.Unreachable("this node is stopping") }
