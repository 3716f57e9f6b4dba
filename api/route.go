package api

import (
	"cmp"
	"context"
	"encoding/json"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/control"
	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/locate"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/route"
)

// A Route is where a statement's rows are.
type Route struct {
	PlanType   string         `json:"plan_type" enum:"local,remote,distributed" doc:"The plan on the node that answers. A proxy asks the node that it would choose."`
	Node       string         `json:"node" example:"n1" doc:"The node that answers."`
	Calculated bool           `json:"calculated" doc:"False if the statement does not tell the partition, so that a proxy uses any node of the tenant."`
	Leader     *string        `json:"leader" example:"n2" doc:"The node that a proxy sends the statement to, or null for any."`
	Tablets    []RoutedTablet `json:"tablets"`
}

// A RoutedTablet is a tablet that a statement may need.
type RoutedTablet struct {
	ID           uint64  `json:"id" example:"200001"`
	Database     string  `json:"database" example:"test"`
	Table        string  `json:"table" example:"orders"`
	Index        *string `json:"index" doc:"The global index that the tablet belongs to, or null."`
	Partition    *string `json:"partition" example:"p0"`
	Subpartition *string `json:"subpartition"`
	LS           uint32  `json:"ls_id" example:"1001"`
	Leader       *string `json:"leader" example:"n2" doc:"Null while its log stream has none."`
}

type routeOutput struct{ Body Route }

func (s *server) routeRoutes() {
	register(s, operation{
		id: "explainRoute", method: http.MethodPost, path: tenantPath + "/routes", tag: "SQL", role: control.Reader,
		summary: "Explain a statement's route", description: "Finds the tablets of one statement and their leaders, as a proxy does. Runs nothing.",
		document: func(op *huma.Operation) { takesSQL[Script](s, op) },
	}, s.explainRoute)
}

// routable returns a script's one statement.
func routable(script Script) (*locate.Statement, error) {
	texts, err := grammar.Split(script.SQL)
	if err != nil {
		return nil, err
	} else if len(texts) != 1 {
		return nil, problem.Invalid("invalid_request", "this route takes one statement, not %d", len(texts))
	}
	statement, err := locate.Parse(texts[0])
	if err == nil && statement.Placeholders != len(script.Args) {
		err = problem.Invalid("invalid_argument", "the statement has %d placeholders but %d arguments", statement.Placeholders, len(script.Args)).WithErrno(1210)
	}
	return statement, err
}

func (s *server) explainRoute(ctx context.Context, in *SQLBody) (*routeOutput, error) {
	script, err := in.script()
	if err != nil {
		return nil, err
	}
	state, tenant, err := s.tenant(in.TenantPath)
	if err != nil {
		return nil, err
	}
	statement, err := routable(script)
	if err != nil {
		return nil, err
	}
	names := map[uint64]control.Tablet{}
	found := statement.Route(func(database, name string) *catalog.Table {
		table, missing := state.TableNamed(tenant.ID, database, name)
		if err = cmp.Or(err, missing); table != nil {
			for _, t := range control.TabletsOf(table) {
				names[t.ID] = t
			}
		}
		return table
	}, script.Database, mapped(script.Args, func(arg json.RawMessage) any { return arg }))
	if err != nil {
		return nil, err
	}
	leaders, self := locate.Directory{Router: s.Control.Router}.Leaders(ctx, state, tenant.ID, nil), s.Control.Peers.Self()
	leader := func(stream uint32) *string {
		if id := leaders[stream].Leader; id != 0 {
			return new(state.NodeName(id))
		}
		return nil
	}
	here := true
	if len(found.Tablets) == 1 {
		stream := found.Tablets[0].LS
		_, copied := catalog.LogStreams.Get(state, tenant.ID, stream).On(self)
		here = leaders[stream].Leader == self || found.Stream == 0 && copied
	}
	return &routeOutput{Route{
		PlanType: route.Classify(len(found.Tablets), here).String(), Node: s.Control.Name(), Calculated: found.Uncalculated == "", Leader: leader(found.Stream),
		Tablets: mapped(found.Tablets, func(t locate.Tablet) RoutedTablet {
			leaf := names[t.Tablet].Leaf
			return RoutedTablet{t.Tablet, t.Table.Database, t.Table.Name(), orNull(names[t.Tablet].IndexName), orNull(leaf.Partition), orNull(leaf.Subpartition), t.LS, leader(t.LS)}
		}),
	}}, nil
}
