package api

import (
	"context"
	"net/http"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/control"
)

type putWeightsInput struct {
	TablePath
	Conditions
	Body control.Weights
}

func (p TablePath) weightsETag(state *catalog.State) string {
	if t, err := p.find(state); err == nil {
		return etagOf(t.ID, control.WeightsOf(t))
	}
	return ""
}

func (s *server) weightRoutes() {
	register(s, operation{
		id: "getWeights", method: http.MethodGet, path: tablePath + "/weights", tag: "Balancing", role: control.Reader,
		summary: "Read a table's balance weights",
	}, s.getWeights)
	register(s, operation{
		id: "putWeights", method: http.MethodPut, path: tablePath + "/weights", tag: "Balancing", role: control.Admin,
		summary:     "Replace a table's balance weights",
		description: "A weight that is left out is cleared. Tablets follow when the tenant is next balanced.",
	}, func(ctx context.Context, in *putWeightsInput) (*resource[control.Weights], error) {
		_, tenant, err := s.tenant(in.TenantPath)
		if err != nil {
			return nil, err
		}
		if err := s.Control.PutWeights(ctx, tenant, in.Database, in.Table, in.Body, in.precondition(in.weightsETag)); err != nil {
			return nil, err
		}
		return s.getWeights(ctx, &in.TablePath)
	})
}

func (s *server) getWeights(_ context.Context, in *TablePath) (*resource[control.Weights], error) {
	state := s.Control.Catalog.State()
	t, err := in.find(state)
	if err != nil {
		return nil, err
	}
	return &resource[control.Weights]{in.weightsETag(state), control.WeightsOf(t)}, nil
}
