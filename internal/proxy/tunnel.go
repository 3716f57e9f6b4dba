package proxy

import (
	"bytes"
	"context"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/shoaldb/shoal/internal/rpc"
)

// HTTP reaches nodes inside the peer network. So it is encrypted whether or not they
// serve TLS, and a proxy needs neither their HTTP ports nor their certificates.

// splice copies between a stream and a connection until either ends, and closes the connection.
func splice(ctx context.Context, pipe *rpc.Pipe, conn net.Conn) {
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	go func() {
		defer func() { _ = conn.Close() }()
		for {
			data, err := pipe.Receive()
			if err != nil {
				return
			} else if _, err := conn.Write(data); err != nil {
				return
			}
		}
	}()
	for buffer := make([]byte, 32<<10); ; {
		n, err := conn.Read(buffer)
		if err != nil || pipe.Send(bytes.Clone(buffer[:n])) != nil {
			return
		}
	}
}

func newTransport(s *station) *http.Transport {
	return &http.Transport{
		// Nodes keep idle connections for longer, and so never close one that is about to be used.
		MaxIdleConnsPerHost: 256, IdleConnTimeout: time.Minute, DisableCompression: true,
		// A client that asks before it sends a body gets the node's answer. One that is refused while it sends may miss why.
		ExpectContinueTimeout: 10 * time.Second,
		DialContext: func(context.Context, string, string) (net.Conn, error) {
			ctx, cancel := context.WithCancel(s.ctx)
			pipe, err := streamHTTP.Open(ctx, s.roster.peers, s.id)
			if err != nil {
				cancel()
				return nil, err
			}
			near, far := net.Pipe()
			go func() {
				defer cancel()
				splice(ctx, pipe, far)
				_ = far.Close()
			}()
			return near, nil
		},
	}
}

// Tunnels is a net.Listener for the HTTP connections of proxies.
type Tunnels struct {
	conns   chan net.Conn
	closed  chan struct{}
	closing sync.Once
}

func newTunnels() *Tunnels { return &Tunnels{conns: make(chan net.Conn), closed: make(chan struct{})} }

func (t *Tunnels) serve(ctx context.Context, pipe *rpc.Pipe) error {
	near, far := net.Pipe()
	defer func() { _ = far.Close() }()
	select {
	case t.conns <- near:
		splice(ctx, pipe, far)
	case <-t.closed:
	case <-ctx.Done():
	}
	return nil
}

// Accept implements net.Listener.
func (t *Tunnels) Accept() (net.Conn, error) {
	select {
	case conn := <-t.conns:
		return conn, nil
	case <-t.closed:
		return nil, net.ErrClosed
	}
}

// Close implements net.Listener.
func (t *Tunnels) Close() error {
	t.closing.Do(func() { close(t.closed) })
	return nil
}

// Addr implements net.Listener.
func (*Tunnels) Addr() net.Addr { return &net.UnixAddr{Net: "peer", Name: string(streamHTTP)} }
