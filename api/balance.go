package api

import (
	"context"
	"net/http"

	"github.com/shoaldb/shoal/balancer"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/control"
	"github.com/shoaldb/shoal/internal/job"
)

// A TransferSpec names a tablet and where it should go.
type TransferSpec struct {
	TabletID uint64 `json:"tablet_id" example:"200001"`
	LS       uint32 `json:"ls_id" example:"1002"`
}

type balanceInput struct {
	TenantPath
	JobParams
}

type transferInput struct {
	TenantPath
	JobParams
	Body TransferSpec
}

type balanceOutput struct{ Body *balancer.BalanceStatus }

func (s *server) balanceRoutes() {
	s.tableGroupRoutes()
	s.weightRoutes()
	register(s, operation{
		id: "getBalance", method: http.MethodGet, path: tenantPath + "/balance", tag: "Balancing", role: control.Reader,
		summary: "Tell whether a tenant is balanced", description: "With the reasons, and what cannot be fixed.",
	}, func(ctx context.Context, in *TenantPath) (*balanceOutput, error) {
		_, tenant, err := s.tenant(*in)
		if err != nil {
			return nil, err
		}
		status, err := s.Control.Balancer.Status(ctx, tenant)
		return &balanceOutput{status}, err
	})
	register(s, operation{
		id: "balanceTenant", method: http.MethodPost, path: tenantPath + "/balance", tag: "Balancing", role: control.Admin,
		summary: "Balance a tenant", description: "On a balanced tenant the job succeeds with no moves.",
	}, func(ctx context.Context, in *balanceInput) (*jobOutput, error) {
		return s.startIn(ctx, in.TenantPath, in.JobParams, func(tenant *catalog.Tenant, o job.Options) (*job.Job, error) {
			return s.Control.Balancer.Balance(ctx, tenant, o)
		})
	})
	register(s, operation{
		id: "transferTablet", method: http.MethodPost, path: tenantPath + "/transfers", tag: "Balancing", role: control.Admin,
		summary: "Move a tablet to another log stream",
	}, func(ctx context.Context, in *transferInput) (*jobOutput, error) {
		return s.startIn(ctx, in.TenantPath, in.JobParams, func(tenant *catalog.Tenant, o job.Options) (*job.Job, error) {
			return s.Control.Balancer.Transfer(ctx, tenant, in.Body.TabletID, in.Body.LS, o)
		})
	})
}
