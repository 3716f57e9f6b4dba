package api

import (
	"context"
	"encoding/json"
	"maps"
	"net/http"
	"slices"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/control"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
)

// A Cluster sums up the cluster.
type Cluster struct {
	ID         string    `json:"id"`
	CreatedAt  time.Time `json:"created_at"`
	Node       string    `json:"node" example:"n1" doc:"The node that answers."`
	Version    string    `json:"version" doc:"Its version."`
	RootLeader string    `json:"root_leader" example:"n1"`
	Zones      []string  `json:"zones"`
	Nodes      int       `json:"nodes" example:"6"`
	Tenants    int       `json:"tenants" example:"1"`
}

// A Node is a member of the cluster.
type Node struct {
	Name        string     `json:"name" example:"n1"`
	Zone        string     `json:"zone" example:"z1"`
	State       string     `json:"state" enum:"up,down,draining"`
	DownSince   *time.Time `json:"down_since"`
	HTTPAddr    string     `json:"http_addr" example:"127.0.0.1:8480"`
	MySQLAddr   string     `json:"mysql_addr" example:"127.0.0.1:2881"`
	PeerAddr    string     `json:"peer_addr" example:"127.0.0.1:2882"`
	RootLeader  bool       `json:"root_leader"`
	RootVoter   bool       `json:"root_voter" doc:"Whether the node counts toward the root's majority."`
	Version     string     `json:"version"`
	MemoryBytes int64      `json:"memory_bytes" doc:"What the node offers to units."`
	UsedBytes   int64      `json:"memory_used_bytes" doc:"What its units take of that."`
	Units       []string   `json:"units" doc:"The tenants that have a unit on the node."`
}

// A ParameterValue is read as text, and may be written as a number or a boolean too. Null resets it.
type ParameterValue string

// UnmarshalJSON implements json.Unmarshaler.
func (v *ParameterValue) UnmarshalJSON(text []byte) error {
	switch text[0] {
	case '"':
		return json.Unmarshal(text, (*string)(v))
	case '{', '[':
		return problem.Invalid("invalid_parameter", "a parameter's value is text, a number, a boolean or null")
	case 'n':
		*v = ""
	default:
		*v = ParameterValue(text)
	}
	return nil
}

// Schema implements huma.SchemaProvider.
func (ParameterValue) Schema(huma.Registry) *huma.Schema {
	return &huma.Schema{Description: "Text, a number or a boolean. Null or empty text resets the parameter."}
}

// ParameterChanges maps the names of parameters to new values.
type ParameterChanges map[string]ParameterValue

func (c ParameterChanges) text() map[string]string {
	if c == nil {
		return nil
	}
	values := map[string]string{}
	for name, value := range c {
		values[name] = string(value)
	}
	return values
}

type patchParametersInput struct {
	Conditions
	Body ParameterChanges
}

type drainInput struct {
	Name string `path:"name" example:"n4" doc:"The node's name."`
	JobParams
}

func (s *server) clusterRoutes() {
	register(s, operation{
		id: "getCluster", method: http.MethodGet, path: "/v1/cluster", tag: "Cluster", role: control.Reader, scope: inCluster,
		summary: "Read the cluster",
	}, s.getCluster)
	register(s, operation{
		id: "listNodes", method: http.MethodGet, path: "/v1/nodes", tag: "Cluster", role: control.Reader, scope: inCluster,
		summary: "List nodes",
	}, s.listNodes)
	register(s, operation{
		id: "deleteNode", method: http.MethodDelete, path: "/v1/nodes/{name}", tag: "Cluster", role: control.Admin, scope: inCluster,
		summary: "Drain and remove a node", description: "Its units move to other nodes of its zone first. The node then stops by itself.",
	}, func(ctx context.Context, in *drainInput) (*jobOutput, error) {
		return s.start(ctx, in.JobParams, func(o job.Options) (*job.Job, error) { return s.Control.Balancer.Drain(ctx, in.Name, o) })
	})
	register(s, operation{
		id: "getParameters", method: http.MethodGet, path: "/v1/parameters", tag: "Cluster", role: control.Reader, scope: inCluster,
		summary: "Read the cluster's parameters", description: "Each parameter by name, with the value that holds for tenants that do not set it.",
	}, func(context.Context, *struct{}) (*resource[map[string]string], error) {
		return parametersOf(s.Control.Catalog.State()), nil
	})
	register(s, operation{
		id: "patchParameters", method: http.MethodPatch, path: "/v1/parameters", tag: "Cluster", role: control.Admin, scope: inCluster,
		summary: "Change the cluster's parameters", description: "Those that are left out keep their values.",
	}, func(ctx context.Context, in *patchParametersInput) (*resource[map[string]string], error) {
		err := s.Control.SetParameters(ctx, nil, in.Body.text(), in.precondition(func(state *catalog.State) string { return parametersOf(state).ETag }))
		return parametersOf(s.Control.Catalog.State()), err
	})
}

func parametersOf(state *catalog.State) *resource[map[string]string] {
	values := map[string]string{}
	for _, p := range catalog.Parameters {
		values[p.Name] = p.Text(state, control.Cluster)
	}
	return &resource[map[string]string]{etagOf(values), values}
}

func (s *server) getCluster(context.Context, *struct{}) (*resource[Cluster], error) {
	state := s.Control.Catalog.State()
	record, zones := catalog.Clusters.Get(state), map[string]bool{}
	cluster := Cluster{
		ID: record.ID, CreatedAt: record.CreatedAt, Node: s.Control.Name(), Tenants: len(catalog.Tenants.List(state)),
		RootLeader: state.NodeName(s.Control.Catalog.Group().Status().Leader),
	}
	for node := range catalog.Nodes.All(state) {
		cluster.Nodes++
		if zones[node.Zone] = true; node.ID == s.Control.Peers.Self() {
			cluster.Version = node.Version
		}
	}
	cluster.Zones = slices.Sorted(maps.Keys(zones))
	return &resource[Cluster]{etagOf(record), cluster}, nil
}

func (s *server) listNodes(_ context.Context, in *PageParams) (*listOutput[Node], error) {
	state, root := s.Control.Catalog.State(), s.Control.Catalog.Group().Status()
	return page(*in, catalog.Nodes.List(state), func(n *catalog.Node) string { return n.Name }, func(n *catalog.Node) Node {
		node := Node{
			Name: n.Name, Zone: n.Zone, State: n.State(), DownSince: orNull(n.DownSince), HTTPAddr: n.HTTPAddr, MySQLAddr: n.MySQLAddr,
			PeerAddr: n.PeerAddr, RootLeader: root.Leader == n.ID, RootVoter: slices.Contains(root.Voters, catalog.RootReplica(n.ID)),
			Version: n.Version, MemoryBytes: n.Memory, Units: []string{},
		}
		for tenant := range catalog.Tenants.All(state) {
			if catalog.Units.Get(state, tenant.ID, n.ID) != nil {
				node.Units, node.UsedBytes = append(node.Units, tenant.Name), node.UsedBytes+tenant.MemoryBytes()
			}
		}
		return node
	})
}
