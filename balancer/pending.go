package balancer

import (
	"context"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
)

// A Status says whether a tenant is balanced.
type Status struct {
	Balanced bool `json:"balanced"`
}

// Balance is not built yet.
func (b *Balancer) Balance(context.Context, *catalog.Tenant, job.Options) (*job.Job, error) {
	return nil, problem.Unsupported("balancing is not available")
}

// Transfer is not built yet.
func (b *Balancer) Transfer(context.Context, *catalog.Tenant, uint64, uint32, job.Options) (*job.Job, error) {
	return nil, problem.Unsupported("transfers are not available")
}

// Drain is not built yet.
func (b *Balancer) Drain(context.Context, string, job.Options) (*job.Job, error) {
	return nil, problem.Unsupported("draining is not available")
}

// Status is not built yet.
func (b *Balancer) Status(context.Context, *catalog.Tenant) (*Status, error) {
	return nil, problem.Unsupported("balancing is not available")
}
