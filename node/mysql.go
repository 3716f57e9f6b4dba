package node

import (
	"context"
	"sync"

	"github.com/shoaldb/shoal/internal/proxy"
	"github.com/shoaldb/shoal/internal/wire"
)

// serveSessions starts the MySQL protocol, and the node's side of proxies.
func (n *Node) serveSessions(stopping context.Context, sessions *wire.Local) {
	n.mysql = wire.Serve(wire.Config{
		Listener: n.listeners.mysql, Backend: sessions, TLS: n.listeners.tls, MaxConnections: n.cfg.MaxConnections, Logger: n.cfg.Logger,
	})
	n.proxies = proxy.NewHost(stopping, n.member, sessions)
	n.serving.Go(func() { _ = n.http.Serve(n.proxies.Tunnels) }) // it fails only by being closed
}

// drainSessions lets running statements and open transactions end.
func (n *Node) drainSessions(ctx context.Context) {
	var draining sync.WaitGroup
	draining.Go(func() { n.mysql.Shutdown(ctx) })
	n.proxies.Drain(ctx)
	draining.Wait()
}
