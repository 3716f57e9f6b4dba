package api

import (
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/expfmt"

	"github.com/shoaldb/shoal/internal/control"
	"github.com/shoaldb/shoal/internal/problem"
)

// Health is a node's answer to a probe.
type Health struct {
	Status string `json:"status" example:"ok"`
	Node   string `json:"node" example:"n1"`
}

type healthOutput struct{ Body Health }

// readyWithin is how long a readiness probe waits for the root.
const readyWithin = 2 * time.Second

func (s *server) healthRoutes() {
	register(s, operation{
		id: "getHealth", method: http.MethodGet, path: "/healthz", tag: "Cluster", scope: public,
		summary: "Tell whether the process is alive",
	}, func(context.Context, *struct{}) (*healthOutput, error) {
		return &healthOutput{Health{"ok", s.Control.Name()}}, nil
	})
	register(s, operation{
		id: "getReadiness", method: http.MethodGet, path: "/readyz", tag: "Cluster", scope: public,
		summary: "Tell whether the node can serve", description: "503 while it is starting, stopping or cut off from the root.",
	}, s.ready)
	register(s, operation{
		id: "getMetrics", method: http.MethodGet, path: "/metrics", tag: "Cluster", role: control.Reader, scope: anywhere, synced: true,
		summary: "Read this node's metrics", description: "In the Prometheus text format. A tenant's token sees that tenant's series only.",
		document: func(op *huma.Operation) {
			op.Responses["200"].Content = map[string]*huma.MediaType{"text/plain": {Schema: &huma.Schema{Type: huma.TypeString}}}
		},
	}, s.metrics)
}

func (s *server) ready(ctx context.Context, _ *struct{}) (*healthOutput, error) {
	select {
	case <-s.Control.Ready():
	default:
		return nil, problem.Unavailable("the node has not reached the root yet")
	}
	if s.Stopping.Err() != nil {
		return nil, problem.Unavailable("the node is stopping")
	}
	ctx, cancel := context.WithTimeout(ctx, readyWithin)
	defer cancel()
	_, err := s.Control.Catalog.Sync(ctx)
	return &healthOutput{Health{"ok", s.Control.Name()}}, err
}

// metrics goes by the node's own catalog, since a node that is cut off is the one to look at.
func (s *server) metrics(ctx context.Context, _ *struct{}) (*huma.StreamResponse, error) {
	families, err := s.Metrics.Gather()
	if err != nil {
		return nil, err
	}
	principal := control.PrincipalOf(ctx)
	foreign := func(m *dto.Metric) bool {
		return principal.TenantID != control.Cluster && !slices.ContainsFunc(m.Label, func(l *dto.LabelPair) bool {
			return l.GetName() == "tenant" && l.GetValue() == principal.Tenant
		})
	}
	return &huma.StreamResponse{Body: func(ctx huma.Context) {
		format := expfmt.NewFormat(expfmt.TypeTextPlain)
		ctx.SetHeader("Content-Type", string(format))
		ctx.SetStatus(http.StatusOK)
		encoder := expfmt.NewEncoder(ctx.BodyWriter(), format)
		for _, family := range families {
			if family.Metric = slices.DeleteFunc(family.Metric, foreign); len(family.Metric) > 0 && encoder.Encode(family) != nil {
				return
			}
		}
	}}, nil
}

// tenantLabel names the tenant that an answered request counts for. It is empty unless that exists and took the token.
func (s *server) tenantLabel(op operation, ctx huma.Context) string {
	if op.scope != inTenant || ctx.Status() == http.StatusUnauthorized || ctx.Status() == http.StatusForbidden {
		return ""
	}
	if tenant, _ := s.Control.Catalog.State().TenantNamed(ctx.Param("tenant")); tenant != nil {
		return tenant.Name
	}
	return ""
}

type requestMetrics struct {
	count    *prometheus.CounterVec
	duration *prometheus.HistogramVec
	running  prometheus.Gauge
}

func newRequestMetrics(registry prometheus.Registerer) *requestMetrics {
	with := promauto.With(registry)
	return &requestMetrics{
		count: with.NewCounterVec(prometheus.CounterOpts{
			Name: "shoal_http_requests_total", Help: "HTTP requests answered, by operation and status, and by the tenant in their path.",
		}, []string{"operation", "status", "tenant"}),
		running: with.NewGauge(prometheus.GaugeOpts{Name: "shoal_http_requests_running", Help: "HTTP requests that were admitted and have not ended."}),
		duration: with.NewHistogramVec(prometheus.HistogramOpts{
			Name: "shoal_http_request_duration_seconds", Help: "Time to answer an HTTP request.", Buckets: prometheus.ExponentialBuckets(0.00025, 3, 11),
		}, []string{"operation", "tenant"}),
	}
}
