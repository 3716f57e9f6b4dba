package wire

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/shoaldb/shoal/internal/problem"
)

// DefaultMaxConnections is the limit of a Server that is given none.
const DefaultMaxConnections = 4096

// Config describes a Server.
type Config struct {
	Listener net.Listener
	Backend  Backend
	// TLS, if set, is required of every client that is not on loopback.
	TLS            *tls.Config
	MaxConnections int
	Logger         *slog.Logger
}

// A Server serves the MySQL protocol on a listener.
type Server struct {
	config Config
	// stopping ends when connections should finish their work, and ctx when they must drop it.
	stopping, ctx context.Context
	stop, cancel  context.CancelFunc
	slots         chan struct{}
	running       sync.WaitGroup
}

// Serve starts a server.
func Serve(config Config) *Server {
	if config.MaxConnections <= 0 {
		config.MaxConnections = DefaultMaxConnections
	}
	s := &Server{config: config, slots: make(chan struct{}, config.MaxConnections)}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	s.stopping, s.stop = context.WithCancel(s.ctx)
	s.running.Go(s.accept)
	return s
}

// Connections counts the open connections.
func (s *Server) Connections() int { return len(s.slots) }

func (s *Server) accept() {
	for {
		socket, err := s.config.Listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			s.config.Logger.Warn("cannot accept a MySQL connection", "error", err)
			time.Sleep(100 * time.Millisecond) // out of file descriptors, most likely
			continue
		}
		c := newConn(s, socket)
		select {
		case s.slots <- struct{}{}:
			s.running.Go(func() {
				defer func() { <-s.slots }()
				c.serve()
			})
		default:
			// A socket's buffer takes this much without blocking.
			_ = c.send(errorPacket(problem.New(http.StatusServiceUnavailable, "too_many_connections",
				"too many connections: the limit is %d, set by --max-connections", cap(s.slots)).WithErrno(1040), ""))
			_ = socket.Close()
		}
	}
}

// Shutdown takes no more connections, and closes each once it has neither a running
// statement nor an open transaction. When ctx ends it closes the rest.
func (s *Server) Shutdown(ctx context.Context) {
	_ = s.config.Listener.Close() // it may be closed already
	s.stop()
	defer context.AfterFunc(ctx, s.cancel)()
	s.running.Wait()
}

// Close ends all connections, which rolls their transactions back.
func (s *Server) Close() {
	s.cancel()
	s.Shutdown(s.ctx)
}
