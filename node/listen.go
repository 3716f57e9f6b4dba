package node

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"

	"github.com/shoaldb/shoal/internal/socket"
)

// listeners are a node's sockets.
type listeners struct {
	http, mysql, peer net.Listener
	// tls is nil for plain text.
	tls *tls.Config
}

// listenForClients opens all sockets but the peers'.
func listenForClients(ctx context.Context, cfg *Config) (*listeners, error) {
	l := &listeners{}
	if cfg.TLSCert != "" || cfg.TLSKey != "" {
		certificate, err := tls.LoadX509KeyPair(cfg.TLSCert, cfg.TLSKey)
		if err != nil {
			return nil, fmt.Errorf("--tls-cert and --tls-key: %w", err)
		}
		l.tls = &tls.Config{Certificates: []tls.Certificate{certificate}, MinVersion: tls.VersionTLS12}
	}
	for _, door := range []struct {
		flag, addr string
		into       *net.Listener
	}{{"--http", cfg.HTTP, &l.http}, {"--mysql", cfg.MySQL, &l.mysql}} {
		listener, err := socket.Listen(ctx, door.addr)
		if err != nil {
			l.close()
			return nil, fmt.Errorf("%s: %w", door.flag, err)
		}
		if *door.into = listener; l.tls == nil && !ipOf(listener).IsLoopback() {
			cfg.Logger.Warn("serving plain text beyond loopback, so tokens and rows can be read on the network; set --tls-cert and --tls-key",
				"flag", door.flag, "address", door.addr)
		}
	}
	return l, nil
}

func listen(ctx context.Context, cfg *Config) (*listeners, error) {
	l, err := listenForClients(ctx, cfg)
	if err != nil {
		return nil, err
	}
	if l.peer, err = socket.Listen(ctx, cfg.Peer); err != nil {
		l.close()
		return nil, fmt.Errorf("--peer: %w", err)
	}
	if cfg.Advertise == "" && ipOf(l.peer).IsUnspecified() {
		l.close()
		return nil, errors.New("--peer listens on every address, so other nodes cannot tell which to dial; name it with --advertise")
	}
	if _, _, err := net.SplitHostPort(cmp.Or(cfg.Advertise, l.peer.Addr().String())); err != nil {
		l.close()
		return nil, fmt.Errorf("--advertise: %w", err)
	}
	return l, nil
}

func ipOf(listener net.Listener) net.IP { return listener.Addr().(*net.TCPAddr).IP }

// reachable returns a listener's address, with the advertised host if it listens on every address.
func reachable(listener net.Listener, advertise string) string {
	if !ipOf(listener).IsUnspecified() {
		return listener.Addr().String()
	}
	host, _, _ := net.SplitHostPort(advertise) // checked by listen
	return net.JoinHostPort(host, fmt.Sprint(listener.Addr().(*net.TCPAddr).Port))
}

func (l *listeners) close() {
	for _, listener := range []net.Listener{l.http, l.mysql, l.peer} {
		if listener != nil {
			_ = listener.Close() // its server may have closed it first
		}
	}
}
