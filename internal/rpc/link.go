package rpc

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/shoaldb/shoal/internal/problem"
)

const (
	// A link is dead after this many pings with nothing heard. Pings are
	// counted, not timed, so a node that was itself paused blames nobody.
	// (gRPC's own client keepalive cannot be set below ten seconds.)
	pingInterval = 500 * time.Millisecond
	pingsMissed  = 6
	// Before that, its node counts as missing.
	pingsDoubted = 3
	// maxQueued bounds the request bytes that wait for one peer.
	maxQueued = 2 * MaxMessage
)

// A link is the calling end of one connection. It is never redialled: once it
// breaks, its calls and streams fail and the peer makes another.
type link struct {
	name   string
	hello  hello
	socket net.Conn
	conn   *grpc.ClientConn
	calls  *Pipe
	out    *outbox
	ctx    context.Context
	cancel context.CancelCauseFunc
	missed atomic.Int32
	silent atomic.Bool // it was given up for want of an answer

	mu      sync.Mutex
	lastID  uint64
	pending map[uint64]*call // nil once broken
}

type call struct {
	claim  atomic.Bool
	answer chan frame // closed if the link breaks
}

func (p *Peers) dial(ctx context.Context, addr string, to NodeID) (_ *link, err error) {
	l := &link{
		hello:   hello{Version: protocolVersion, From: *p.identity.Load(), To: to, Advertise: p.config.Advertise},
		out:     newOutbox(),
		pending: map[uint64]*call{},
	}
	l.ctx, l.cancel = context.WithCancelCause(ctx)
	timeout := time.AfterFunc(dialTimeout, func() { l.cancel(errors.New("it does not answer")) })
	defer func() {
		timeout.Stop()
		if err != nil {
			l.cancel(err)
			err = context.Cause(l.ctx)
			l.close()
		}
	}()
	if l.socket, err = p.config.Dial(l.ctx, addr); err != nil {
		l.socket = nil
		return nil, err
	}
	// The handshake is done here, not by gRPC, so that its error keeps its type.
	secure := tls.Client(l.socket, p.tls)
	if err := secure.HandshakeContext(l.ctx); err != nil {
		return nil, err
	}
	var used atomic.Bool
	l.conn, err = grpc.NewClient("passthrough:///peer",
		grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithContextDialer(func(context.Context, string) (net.Conn, error) {
			if used.Swap(true) {
				return nil, net.ErrClosed
			}
			return secure, nil
		}),
		grpc.WithDisableRetry(),
		grpc.WithStaticStreamWindowSize(streamWindow),
		grpc.WithStaticConnWindowSize(connWindow),
		grpc.WithDefaultCallOptions(grpc.ForceCodecV2(rawCodec{}), grpc.MaxCallRecvMsgSize(MaxMessage)),
	)
	if err != nil {
		return nil, err
	}
	if l.calls, err = l.open(l.ctx, ""); err != nil {
		return nil, err
	}
	return l, nil
}

func (l *link) close() {
	if l.socket != nil {
		_ = l.socket.Close() // first, so that gRPC does not wait to say goodbye to a dead peer
	}
	if l.conn != nil {
		_ = l.conn.Close()
	}
}

// run serves the link until it breaks. It calls broken before it fails any
// call, so that a caller who tries again gets a new link.
func (l *link) run(broken func()) {
	var workers sync.WaitGroup
	workers.Go(func() { l.cancel(l.out.drain(l.ctx, l.calls)) })
	workers.Go(func() { l.cancel(readFrames(l.calls, l.deliver)) })
	pings := time.NewTicker(pingInterval)
	defer pings.Stop()
	for l.ctx.Err() == nil {
		select {
		case <-l.ctx.Done():
		case <-pings.C:
			if missed := l.missed.Add(1); missed > pingsMissed {
				l.silent.Store(true)
				l.cancel(errors.New("it stopped answering"))
			} else {
				l.out.put(frame{kind: kindPing})
			}
		}
	}
	broken()
	l.close()
	workers.Wait()
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, c := range l.pending {
		close(c.answer)
	}
	l.pending = nil
}

func (l *link) deliver(f frame) {
	l.missed.Store(0)
	if f.kind == kindResponse || f.kind == kindFailure {
		if c := l.forget(f.id); c != nil {
			c.answer <- f
		}
	}
}

func (l *link) forget(id uint64) *call {
	l.mu.Lock()
	defer l.mu.Unlock()
	c := l.pending[id]
	delete(l.pending, id)
	return c
}

func (l *link) call(ctx context.Context, name string, body []byte) ([]byte, error) {
	if l.out.bytes.Load() > maxQueued {
		return nil, problem.Unreachable("too much is already waiting to be sent to %s", l.name)
	}
	c := &call{answer: make(chan frame, 1)}
	l.mu.Lock()
	if l.pending == nil {
		l.mu.Unlock()
		return nil, problem.Unreachable("the connection to %s broke: %v", l.name, context.Cause(l.ctx))
	}
	l.lastID++
	id := l.lastID
	l.pending[id] = c
	l.mu.Unlock()
	l.out.put(frame{kind: kindRequest, id: id, name: name, body: body, claim: &c.claim})

	var cause error
	select {
	case f, ok := <-c.answer:
		if ok && f.kind == kindFailure {
			return nil, decodeProblem(f.body)
		} else if ok {
			return f.body, nil
		}
		cause = context.Cause(l.ctx)
	case <-ctx.Done():
		l.forget(id)
		cause = ctx.Err()
	}
	if c.claim.CompareAndSwap(false, true) {
		return nil, problem.Unreachable("%s was not sent to %s: %v", name, l.name, cause)
	}
	l.out.putBehind(frame{kind: kindCancel, id: id}, len(body))
	return nil, problem.UnknownOutcome("%s was sent to %s, but no answer came: %v", name, l.name, cause)
}
