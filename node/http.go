package node

import (
	"log/slog"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/shoaldb/shoal/api"
	"github.com/shoaldb/shoal/internal/problem"
)

// maxHTTPConnections is where requests get a 503. At twice as many, connections are closed unanswered.
const maxHTTPConnections = 8192

func newHTTPServer(handler http.Handler, limit int64, logger *slog.Logger) *http.Server {
	var open atomic.Int64
	return &http.Server{
		ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute, MaxHeaderBytes: 64 << 10,
		ErrorLog: slog.NewLogLogger(logger.Handler(), slog.LevelDebug),
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if open.Load() <= limit {
				handler.ServeHTTP(w, r)
				return
			}
			w.Header().Set("Connection", "close")
			api.WriteProblem(w, problem.New(http.StatusServiceUnavailable, "overloaded", "this server has over %d connections; close some, or try another", limit))
		}),
		ConnState: func(conn net.Conn, state http.ConnState) {
			if state == http.StateNew && open.Add(1) > 2*limit {
				_ = conn.Close() // it has carried nothing
			} else if state == http.StateClosed || state == http.StateHijacked {
				open.Add(-1)
			}
		},
	}
}
