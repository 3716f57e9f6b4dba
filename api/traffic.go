package api

import (
	"context"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	dto "github.com/prometheus/client_model/go"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/control"
	"github.com/shoaldb/shoal/internal/rpc"
)

// Traffic is what the nodes have served. Rates are the difference between two readings.
type Traffic struct {
	Time        time.Time     `json:"time" doc:"When the counters were read, by the clock of the node that answers."`
	Nodes       []NodeTraffic `json:"nodes" doc:"Compare readings node by node: one that restarts counts from zero."`
	Unreachable []string      `json:"unreachable" doc:"The nodes that are down or did not answer. Empty for a tenant's token."`
}

// NodeTraffic counts what one node has served since it started.
type NodeTraffic struct {
	Node        string          `json:"node" example:"n1"`
	Local       int64           `json:"local" example:"1200" doc:"SQL statements with a local plan."`
	Remote      int64           `json:"remote" example:"40" doc:"SQL statements with a remote plan."`
	Distributed int64           `json:"distributed" example:"7" doc:"SQL statements with a distributed plan."`
	Errors      int64           `json:"errors" example:"2" doc:"SQL statements that failed."`
	RowRequests *int64          `json:"row_requests" example:"300" doc:"Requests to the row routes, which skip SQL."`
	Latency     []LatencyBucket `json:"latency" doc:"The histogram of the statements' times, by rising bound. Empty before the first statement."`
}

// A LatencyBucket counts the statements that took at most some time.
type LatencyBucket struct {
	Seconds float64 `json:"seconds" example:"0.00075" doc:"The bound."`
	Count   int64   `json:"count" example:"1100" doc:"It includes those of the lower bounds."`
}

type trafficInput struct {
	Tenant string `query:"tenant" example:"shop" doc:"Only this tenant's requests. A tenant's token always gets its own."`
}

type trafficOutput struct{ Body Traffic }

type trafficRequest struct {
	// Tenant is empty for all of them.
	Tenant string `json:"tenant"`
}

var methodTraffic = rpc.NewMethod[trafficRequest, NodeTraffic]("api.traffic")

// trafficWithin keeps a node that has just died from holding up a reading.
const trafficWithin = time.Second

var rowOperations = []string{"getRow", "putRow", "deleteRow", "listRows", "insertRows"}

func (s *server) trafficRoutes() {
	if s.Control != nil { // Spec has no node
		methodTraffic.Handle(s.Control.Peers, s.ownTraffic)
	}
	register(s, operation{
		id: "getTraffic", method: http.MethodGet, path: "/v1/traffic", tag: "Cluster", role: control.Reader, scope: anywhere,
		summary: "Read every node's request counters", description: "The counters of /metrics for statements, plan types and latency, from all nodes that are up.",
	}, s.getTraffic)
}

func (s *server) getTraffic(ctx context.Context, in *trafficInput) (*trafficOutput, error) {
	principal := control.PrincipalOf(ctx)
	request := trafficRequest{principal.Tenant}
	if in.Tenant != "" {
		if err := control.RequireIn(ctx, control.Reader, in.Tenant); err != nil {
			return nil, err
		}
		_, tenant, err := s.tenant(TenantPath{Tenant: in.Tenant})
		if err != nil {
			return nil, err
		}
		request.Tenant = tenant.Name
	}
	ctx, cancel := context.WithTimeout(ctx, trafficWithin)
	defer cancel()
	traffic := Traffic{Time: time.Now().UTC(), Nodes: []NodeTraffic{}, Unreachable: []string{}}
	nodes := catalog.Nodes.List(s.Control.Catalog.State())
	answers := make([]*NodeTraffic, len(nodes))
	var calls sync.WaitGroup
	for i, node := range nodes {
		if node.DownSince.IsZero() {
			calls.Go(func() { answers[i], _ = methodTraffic.Call(ctx, s.Control.Peers, node.ID, &request) }) // no answer is reported below
		}
	}
	calls.Wait()
	// A tenant learns of no node but those that have served it.
	all := principal.TenantID == control.Cluster
	for i, answer := range answers {
		if answer != nil && (all || len(answer.Latency) > 0 || answer.RowRequests != nil && *answer.RowRequests > 0) {
			traffic.Nodes = append(traffic.Nodes, *answer)
		} else if all {
			traffic.Unreachable = append(traffic.Unreachable, nodes[i].Name)
		}
	}
	return &trafficOutput{traffic}, nil
}

// ownTraffic sums this node's series. Those of deleted tenants still count for the cluster, whose totals must not fall.
func (s *server) ownTraffic(_ context.Context, request *trafficRequest) (*NodeTraffic, error) {
	s.retiring.Lock()
	defer s.retiring.Unlock()
	own := &NodeTraffic{RowRequests: new(int64), Latency: []LatencyBucket{}}
	if request.Tenant == "" {
		own = catalog.Copy(&s.retired)
	}
	own.Node = s.Control.Name()
	return own, s.sumTraffic(own, request.Tenant)
}

func (s *server) sumTraffic(into *NodeTraffic, tenant string) error {
	families, err := s.Metrics.Gather()
	for _, family := range families {
		for _, series := range family.Metric {
			if tenant == "" || labelOf(series, "tenant") == tenant {
				into.add(family.GetName(), series)
			}
		}
	}
	return err
}

// retireTenants drops the series of deleted tenants, which a new one of the same name would see.
func (s *server) retireTenants() {
	vectors := append([]*prometheus.MetricVec{s.requests.count.MetricVec, s.requests.duration.MetricVec}, s.ByTenant...)
	var known []*catalog.Tenant
	_ = s.Control.Catalog.Watch(s.Stopping, time.Minute, func(state *catalog.State) bool {
		for _, tenant := range known {
			if catalog.Tenants.Get(state, tenant.ID) != nil {
				continue
			}
			s.retiring.Lock()
			_ = s.sumTraffic(&s.retired, tenant.Name) // what could be gathered has been counted
			for _, vector := range vectors {
				vector.DeletePartialMatch(prometheus.Labels{"tenant": tenant.Name})
			}
			s.retiring.Unlock()
		}
		known = catalog.Tenants.List(state)
		return false
	})
}

func (t *NodeTraffic) add(name string, series *dto.Metric) {
	count := int64(series.GetCounter().GetValue())
	switch name {
	case "shoal_sql_statements_total":
		switch labelOf(series, "plan_type") {
		case "local":
			t.Local += count
		case "remote":
			t.Remote += count
		case "distributed":
			t.Distributed += count
		}
	case "shoal_sql_errors_total":
		t.Errors += count
	case "shoal_http_requests_total":
		if slices.Contains(rowOperations, labelOf(series, "operation")) {
			*t.RowRequests += count
		}
	case "shoal_sql_duration_seconds":
		for i, bucket := range series.GetHistogram().GetBucket() {
			if i == len(t.Latency) {
				t.Latency = append(t.Latency, LatencyBucket{Seconds: bucket.GetUpperBound()})
			}
			t.Latency[i].Count += int64(bucket.GetCumulativeCount())
		}
	}
}

func labelOf(series *dto.Metric, name string) string {
	for _, label := range series.Label {
		if label.GetName() == name {
			return label.GetValue()
		}
	}
	return ""
}
