package node

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"sync"

	"github.com/shoaldb/shoal/internal/proxy"
	"github.com/shoaldb/shoal/internal/wire"
)

// A Proxy is a running proxy.
type Proxy struct {
	URL, MySQLAddr string

	proxy   *proxy.Proxy
	http    *http.Server
	mysql   *wire.Server
	serving sync.WaitGroup
}

// StartProxy joins a cluster and begins to serve. Of cfg it reads HTTP, MySQL, Join,
// ClusterKey, the TLS files, MaxConnections and Logger.
func StartProxy(ctx context.Context, cfg Config) (*Proxy, error) {
	cfg.Logger = cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler))
	if len(cfg.Join) == 0 {
		return nil, errors.New("a proxy needs --join, with the peer address of at least one node")
	} else if cfg.ClusterKey == "" {
		return nil, fmt.Errorf("a proxy needs the cluster's key: set SHOAL_CLUSTER_KEY to it (a founder that generated it keeps it in %s in its data directory)", KeyFile)
	}
	l, err := listenForClients(ctx, &cfg)
	if err != nil {
		return nil, err
	}
	p := &Proxy{URL: "http://" + l.http.Addr().String(), MySQLAddr: l.mysql.Addr().String()}
	if p.proxy, err = proxy.Join(ctx, cfg.ClusterKey, cfg.Join, cfg.Logger); err != nil {
		l.close()
		return nil, fmt.Errorf("--join: %w", err)
	}
	if l.tls != nil {
		p.URL = "https://" + l.http.Addr().String()
	}
	p.http = newHTTPServer(p.proxy, maxHTTPConnections, cfg.Logger)
	p.serving.Go(func() { l.serveHTTP(p.http, cfg.Logger) })
	p.mysql = wire.Serve(wire.Config{Listener: l.mysql, Backend: p.proxy, TLS: l.tls, MaxConnections: cfg.MaxConnections, Logger: cfg.Logger})
	return p, nil
}

// Stop lets running requests and open transactions end, and then closes the proxy.
func (p *Proxy) Stop() error {
	ctx, cancel := context.WithTimeout(context.Background(), stopWithin)
	defer cancel()
	p.serving.Go(func() { p.mysql.Shutdown(ctx) })
	_ = p.http.Shutdown(ctx) // Close ends the requests that are left
	err := p.http.Close()
	p.serving.Wait()
	p.proxy.Close()
	return err
}

// ServeProxy runs a proxy until ctx ends.
func ServeProxy(ctx context.Context, cfg Config) error {
	p, err := StartProxy(ctx, cfg)
	if err != nil {
		if ctx.Err() != nil {
			return nil
		}
		return err
	}
	cfg.Logger.Info("ready", "http", p.URL, "mysql", p.MySQLAddr, "version", Version())
	<-ctx.Done()
	cfg.Logger.Info("stopping")
	return p.Stop()
}

// serveHTTP returns when the server is closed.
func (l *listeners) serveHTTP(server *http.Server, logger *slog.Logger) {
	listener := l.http
	if l.tls != nil {
		listener = tls.NewListener(listener, l.tls)
	}
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		logger.Error("the HTTP server stopped", "error", err)
	}
}
