package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/shoaldb/shoal/api"
	"github.com/shoaldb/shoal/internal/admin"
	"github.com/shoaldb/shoal/internal/audit"
	"github.com/shoaldb/shoal/internal/bulk"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/control"
	"github.com/shoaldb/shoal/internal/member"
	"github.com/shoaldb/shoal/internal/proxy"
	"github.com/shoaldb/shoal/internal/rows"
	"github.com/shoaldb/shoal/internal/sql"
	"github.com/shoaldb/shoal/internal/wire"
)

// stopWithin bounds each phase of a planned stop.
const stopWithin = 10 * time.Second

// A Node is a running server.
type Node struct {
	// URL is that of the REST API. MySQLAddr and PeerAddr are where others reach the node.
	URL, MySQLAddr, PeerAddr string

	cfg       Config
	member    *member.Member
	control   *control.Control
	engine    *sql.Engine
	listeners *listeners
	http      *http.Server
	mysql     *wire.Server
	proxies   *proxy.Host
	stopping  context.CancelFunc
	serving   sync.WaitGroup
}

// Start opens a node's directory, founds or joins a cluster if it is new, and begins
// to serve. It answers 503 until the node is Ready.
func Start(ctx context.Context, cfg Config) (*Node, error) {
	cfg.Logger = cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler))
	if cfg.FS == nil {
		cfg.FS = vfs.Default
	}
	statementMemory, err := catalog.ParseSize(cmp.Or(cfg.StatementMemory, catalog.FormatSize(sql.DefaultStatementMemory)))
	if err != nil {
		return nil, fmt.Errorf("--statement-memory: %w", err)
	}
	n := &Node{cfg: cfg}
	if err := n.join(ctx); err != nil {
		return nil, err
	}
	var stopping context.Context
	stopping, n.stopping = context.WithCancel(context.Background())
	c := control.New(n.member)
	commands, metrics := admin.New(c), newMetrics(n.member)
	statements := audit.New(n.member.Peers, n.member.Catalog)
	engine := sql.NewEngine(sql.Config{
		Transactions: n.member.Txns, Commands: commands, Views: append(commands.Views(), commands.RoutingViews(statements)...),
		Audit: func(r sql.AuditRecord) { metrics.statement(r); statements.Add(r) }, StatementMemory: statementMemory, Logger: cfg.Logger,
		Port: n.listeners.mysql.Addr().(*net.TCPAddr).Port, MaxConnections: cmp.Or(cfg.MaxConnections, wire.DefaultMaxConnections),
	})
	n.control, n.engine, c.Schemas.CheckTrigger = c, engine, engine.CheckTrigger
	n.member.AddChore(n.checkToken)
	n.member.AddChore(engine.ReviewLocks)
	sessions := &wire.Local{Catalog: n.member.Catalog, Engine: engine, Gate: &control.Gate{}}
	n.member.AddChore(sessions.Review)
	rowService := rows.New(n.member.Txns, engine)
	files, err := bulk.New(c, rowService, engine)
	if err != nil {
		n.listeners.close()
		return nil, errors.Join(err, n.member.Close())
	}
	n.member.Start()
	n.serveHTTP(api.New(api.Config{
		Control: c, Engine: engine, Rows: rowService, Bulk: files, Gate: sessions.Gate,
		Metrics: metrics.registry, ByTenant: metrics.byTenant(), Logger: cfg.Logger, Stopping: stopping,
	}))
	n.serveSessions(stopping, sessions)
	return n, nil
}

func (n *Node) join(ctx context.Context) error {
	cfg := &n.cfg
	memory, err := cfg.memory()
	if err != nil {
		return err
	}
	dir, err := member.Inspect(cfg.FS, cfg.Dir)
	if err != nil {
		return err
	}
	if n.listeners, err = listen(ctx, cfg); err != nil {
		return err
	}
	if err := cfg.secrets(dir); err != nil {
		n.listeners.close()
		return errors.Join(err, dir.Release())
	}
	n.PeerAddr = cmp.Or(cfg.Advertise, n.listeners.peer.Addr().String())
	n.MySQLAddr = reachable(n.listeners.mysql, n.PeerAddr)
	httpAddr := reachable(n.listeners.http, n.PeerAddr)
	if n.URL = "http://" + httpAddr; n.listeners.tls != nil {
		n.URL = "https://" + httpAddr
	}
	found := control.FirstToken(cfg.Token)
	if cfg.Token == "" {
		found = func(*catalog.Tx) error {
			return errors.New("founding the cluster needs SHOAL_TOKEN, as at the first start")
		}
	}
	n.member, err = member.Open(ctx, member.Config{
		Directory: dir, Name: cfg.Name, Zone: cfg.Zone, Listener: n.listeners.peer, Advertise: n.PeerAddr,
		HTTPAddr: httpAddr, MySQLAddr: n.MySQLAddr, Join: cfg.Join, ListenFirst: cfg.listenFirst, ClusterKey: cfg.ClusterKey, Memory: memory,
		Version: Version(), Logger: cfg.Logger, Found: found, Clock: cfg.Clock, Dial: cfg.Dial, ElectionTimeout: cfg.ElectionTimeout,
	})
	if err != nil {
		n.listeners.close()
	}
	return err
}

// checkToken says so if the token that the node was given opens nothing.
func (n *Node) checkToken(context.Context) {
	if _, err := control.Authenticate(n.member.Catalog.State(), n.cfg.Token); n.cfg.Token != "" && err != nil {
		n.cfg.Logger.Warn("SHOAL_TOKEN is not a token of this cluster: it only sets the first one, when a cluster is founded")
	}
}

func (n *Node) serveHTTP(handler http.Handler) {
	n.http = newHTTPServer(handler, maxHTTPConnections, n.cfg.Logger)
	n.serving.Go(func() { n.listeners.serveHTTP(n.http, n.cfg.Logger) })
}

// Member returns the node's part in the cluster.
func (n *Node) Member() *member.Member { return n.member }

// AwaitReady returns once the node has reached the root.
func (n *Node) AwaitReady(ctx context.Context) error {
	select {
	case <-n.member.Ready():
		return nil
	case <-n.member.Failed():
		return n.member.Err()
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Stop stops the node as planned: it hands its leaderships over and lets running requests end.
func (n *Node) Stop() error {
	phase := func(step func(context.Context)) {
		ctx, cancel := context.WithTimeout(context.Background(), stopWithin)
		defer cancel()
		step(ctx)
	}
	n.stopping()
	phase(n.member.HandOver)
	phase(n.drainSessions)
	phase(func(ctx context.Context) { _ = n.http.Shutdown(ctx) }) // Close ends the requests that are left
	phase(n.member.Leave)
	return n.Close()
}

// Close stops the node at once.
func (n *Node) Close() error {
	n.stopping()
	n.mysql.Close()
	err := n.http.Close()
	n.serving.Wait()
	err = errors.Join(err, n.member.Close())
	n.listeners.close()
	return err
}

// Serve runs a node until ctx ends, or until it fails or is removed from its cluster.
func Serve(ctx context.Context, cfg Config) error {
	holdBallast()
	if cfg.ClusterKey != "" { // no cluster has a key that is yet to be generated
		cfg.listenFirst = 2 * time.Second
	}
	n, err := Start(ctx, cfg)
	if err != nil {
		if ctx.Err() != nil {
			return nil
		}
		return err
	}
	logger := n.cfg.Logger
	if n.AwaitReady(ctx) == nil {
		logger.Info("ready", "name", n.member.Name(), "http", n.URL, "mysql", n.MySQLAddr, "peer", n.PeerAddr, "version", Version())
	}
	select {
	case <-ctx.Done():
		logger.Info("stopping")
		return n.Stop()
	case <-n.member.Failed():
	}
	if errors.Is(n.member.Err(), member.ErrRemoved) {
		logger.Info(member.ErrRemoved.Error())
		return n.Stop()
	}
	// A store that has failed may never close, and everything acknowledged is on disk.
	return fmt.Errorf("the node cannot go on: %w", n.member.Err())
}
