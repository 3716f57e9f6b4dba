// Package api is Shoal's REST interface, and the one source of its OpenAPI document.
// It authenticates, validates and shapes JSON; the work is done below it. It is
// internal to Shoal: other programs use package openapi/client.
package api

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"sync"
	"unicode/utf8"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humachi"
	"github.com/go-chi/chi/v5"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/shoaldb/shoal/internal/bulk"
	"github.com/shoaldb/shoal/internal/control"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/rows"
	"github.com/shoaldb/shoal/internal/sql"
)

// Config is what the API needs from its node.
type Config struct {
	Control *control.Control
	Engine  *sql.Engine
	Rows    *rows.Service
	Bulk    *bulk.Service
	Gate    *control.Gate
	// Metrics gets the API's own, and is what /metrics shows.
	Metrics *prometheus.Registry
	// ByTenant lists those of them whose series go with their tenant.
	ByTenant []*prometheus.MetricVec
	Logger   *slog.Logger
	// Stopping ends when the node begins to stop, which ends waits and event streams.
	Stopping context.Context
}

type server struct {
	Config
	huma      huma.API
	router    chi.Router
	requests  *requestMetrics
	admission admission

	// retiring guards retired, which is what deleted tenants were served.
	retiring sync.Mutex
	retired  NodeTraffic
}

func init() {
	huma.DefaultArrayNullable = false
	huma.NewError = humaError
}

// New returns the handler of all of a node's HTTP routes.
func New(cfg Config) http.Handler {
	s := newServer(cfg)
	go s.retireTenants()
	return s.router
}

func newServer(cfg Config) *server {
	s := &server{Config: cfg, router: chi.NewRouter(), requests: newRequestMetrics(cfg.Metrics)}
	s.retired = NodeTraffic{RowRequests: new(int64), Latency: []LatencyBucket{}}
	s.admission.tenants = map[string]load{}
	s.router.NotFound(func(w http.ResponseWriter, r *http.Request) {
		WriteProblem(w, problem.NotFound("route_not_found", "there is no route %q; /docs lists them", r.URL.Path))
	})
	s.router.MethodNotAllowed(func(w http.ResponseWriter, r *http.Request) {
		WriteProblem(w, problem.New(http.StatusMethodNotAllowed, "method_not_allowed", "%q does not take %s", r.URL.Path, r.Method))
	})
	s.huma = humachi.New(s.router, humaConfig())
	s.healthRoutes()
	s.clusterRoutes()
	s.tokenRoutes()
	s.jobRoutes()
	s.eventRoutes()
	s.tenantRoutes()
	s.placementRoutes()
	s.balanceRoutes()
	s.freezeRoutes()
	s.sqlRoutes()
	s.routeRoutes()
	s.databaseRoutes()
	s.tableRoutes()
	s.rowRoutes()
	s.bulkRoutes()
	s.profileRoutes()
	s.trafficRoutes()
	s.dashboardRoutes()
	s.docRoutes()
	return s
}

func humaConfig() huma.Config {
	config := huma.DefaultConfig("Shoal", "1")
	config.Info.Description = "A multi-tenant, replicated SQL table store. Changes are jobs that can be previewed, " +
		"say what they wait for, survive crashes and never stop writes."
	config.Servers = []*huma.Server{{URL: "/", Description: "Any node of the cluster."}}
	config.Components.SecuritySchemes = map[string]*huma.SecurityScheme{"token": {
		Type: "http", Scheme: "bearer", Description: "The first admin token is SHOAL_TOKEN; POST /v1/tokens makes others.",
	}}
	config.OpenAPIPath, config.DocsPath, config.SchemasPath, config.CreateHooks = "", "", "", nil
	config.RejectUnknownQueryParameters = true
	format := huma.Format{
		Marshal: func(w io.Writer, v any) error { return json.NewEncoder(w).Encode(v) },
		Unmarshal: func(data []byte, v any) error {
			data, err := plainUTF8(data)
			if err != nil {
				return err
			}
			return json.Unmarshal(data, v)
		},
	}
	config.Formats = map[string]huma.Format{"application/json": format, "json": format}
	return config
}

// plainUTF8 drops a byte-order mark, and refuses bytes that a JSON decoder would silently replace.
func plainUTF8(body []byte) ([]byte, error) {
	if !utf8.Valid(body) {
		return nil, errors.New("it is not valid UTF-8")
	}
	return bytes.TrimPrefix(body, []byte("\uFEFF")), nil
}
