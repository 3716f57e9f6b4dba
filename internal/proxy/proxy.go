// Package proxy sends each request of either protocol to the node that leads its rows.
//
// A Proxy keeps nothing but caches and the state of its open connections, and decides
// nothing about access: nodes check every token. It reaches them through the peer
// network alone, where a Host answers it. It tries a request on another node only if
// the first certainly did not make it last; otherwise the client is told that the
// outcome is unknown.
package proxy

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/locate"
	"github.com/shoaldb/shoal/internal/route"
	"github.com/shoaldb/shoal/internal/rpc"
)

// maxTries bounds the nodes that one request is sent to.
const maxTries = 6

// A Proxy is an http.Handler and a wire.Backend.
type Proxy struct {
	peers  *rpc.Peers
	logger *slog.Logger
	roster *roster
	cache  locate.Cache
	lastID atomic.Uint32
	// lastLogged is the second in which a route that could not be calculated was last logged.
	lastLogged atomic.Int64

	registry               *prometheus.Registry
	routes, plans, fetches *prometheus.CounterVec
	retries                prometheus.Counter
	connections            prometheus.Gauge
}

// Join starts a proxy for the cluster of the nodes at some peer addresses. It waits
// until one of them answers, unless that refuses the key.
func Join(ctx context.Context, key string, seeds []string, logger *slog.Logger) (*Proxy, error) {
	peers, err := rpc.New(rpc.Config{Key: key, Logger: logger})
	if err != nil {
		return nil, err
	}
	p := &Proxy{peers: peers, logger: logger, roster: newRoster(peers, seeds, logger), registry: prometheus.NewRegistry()}
	p.cache.Fetch = p.fetch
	p.lastID.Store(rand.Uint32())
	p.registerMetrics()
	if err := p.roster.join(ctx); err != nil {
		p.Close()
		return nil, err
	}
	return p, nil
}

func (p *Proxy) registerMetrics() {
	with := promauto.With(p.registry)
	counters := func(name, help string, labels ...string) *prometheus.CounterVec {
		return with.NewCounterVec(prometheus.CounterOpts{Name: "shoal_proxy_" + name, Help: help}, labels)
	}
	p.routes = counters("routes_total", "Statements and row requests, by how their node was chosen.", "route")
	p.plans = counters("plans_total", "Statements, by the plan type that their node reported.", "plan_type")
	p.fetches = counters("location_fetches_total", "Fetches of the location cache.", "reason")
	p.retries = with.NewCounter(prometheus.CounterOpts{Name: "shoal_proxy_retries_total", Help: "Requests that were sent to another node."})
	p.connections = with.NewGauge(prometheus.GaugeOpts{Name: "shoal_proxy_mysql_connections", Help: "Open MySQL sessions."})
	with.NewGaugeFunc(prometheus.GaugeOpts{Name: "shoal_proxy_nodes", Help: "Nodes that take requests from this proxy."},
		func() float64 { return float64(len(p.roster.open())) })
	p.registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	for _, how := range []string{byPartition, byGuess, byTransaction, byNothing} {
		p.routes.WithLabelValues(how)
	}
	for _, plan := range []route.PlanType{route.Local, route.Remote, route.Distributed} {
		p.plans.WithLabelValues(plan.String())
	}
}

// Close ends all that is under way.
func (p *Proxy) Close() {
	p.roster.close()
	p.peers.Close()
}

func (p *Proxy) fetch(ctx context.Context, reason string, prefer rpc.NodeID, q *locate.Question) (*locate.Answer, error) {
	p.fetches.WithLabelValues(reason).Inc()
	return ask(ctx, p, prefer, locate.MethodAsk, q)
}

// ask makes a call that changes nothing, at any node that answers.
func ask[Req, Resp any](ctx context.Context, p *Proxy, prefer rpc.NodeID, method rpc.Method[Req, Resp], req *Req) (*Resp, error) {
	var tried []rpc.NodeID
	for {
		s, err := p.roster.lease(ctx, prefer, nil, tried)
		if err != nil {
			return nil, err
		}
		resp, err := method.Call(ctx, p.peers, s.id, req)
		s.release()
		if tried = append(tried, s.id); !p.roster.worthRetrying(err, tried) {
			return resp, err
		}
	}
}

// How a request's node was chosen.
const (
	byPartition   = "calculated"
	byGuess       = "uncalculated"
	byTransaction = "transaction"
	byNothing     = "any_node"
)

// A choice is where a request should go.
type choice struct {
	tenant *locate.Tenant
	// stream is zero unless node was chosen as its leader.
	stream uint32
	node   rpc.NodeID
	units  []rpc.NodeID
}

func tablesOf(ctx context.Context, tenant *locate.Tenant) locate.Tables {
	return func(database, name string) *catalog.Table { return tenant.Table(ctx, database, name) }
}

// choose settles a route's node, and counts and logs how.
func (p *Proxy) choose(ctx context.Context, name string, tenant *locate.Tenant, find func() locate.Route) choice {
	c := choice{tenant: tenant, units: tenant.Units(ctx)}
	var r locate.Route
	for range 2 { // fetching a leader that was dropped may also show that the tablet has moved
		before := tenant.Changes()
		if r = find(); r.Stream != 0 {
			c.stream, c.node = r.Stream, tenant.Leader(ctx, r.Stream)
		}
		if tenant.Changes() == before {
			break
		}
	}
	switch {
	case r.Stream != 0:
		p.routes.WithLabelValues(byPartition).Inc()
		if p.logger.Enabled(ctx, slog.LevelDebug) {
			p.logger.Debug("calculate partition id: done", "tenant", name, "tablet_id", r.Tablets[0].Tablet, "ls_id", r.Stream, "node_id", c.node)
		}
	case r.Uncalculated != "":
		p.routes.WithLabelValues(byGuess).Inc()
		level := slog.LevelDebug
		if now := time.Now().Unix(); p.lastLogged.Swap(now) != now {
			level = slog.LevelInfo
		}
		p.logger.Log(ctx, level, "cannot calculate partition id; using any node of the tenant", "tenant", name, "table", r.Uncalculated)
	default:
		p.routes.WithLabelValues(byNothing).Inc()
	}
	return c
}

// observe learns from the plan that a node reported for a request.
func (c choice) observe(node rpc.NodeID, plan route.PlanType) {
	if plan == route.Remote && c.stream != 0 {
		c.tenant.Drop(c.stream, c.node, node)
	}
}
