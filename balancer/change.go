package balancer

import (
	"context"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
)

type aim struct{ even bool }

type change struct {
	*target
	created bool
}

func (b *Balancer) planChange(_ context.Context, tx *catalog.Tx, wanted *catalog.Tenant, a aim) (*change, error) {
	t, strategy, err := planTarget(tx.State, wanted, a.even)
	if err == nil && wanted.ID != 0 && strategy != "" {
		err = problem.Unsupported("scaling is not available")
	}
	return &change{t, wanted.ID == 0}, err
}

func (c *change) plan(summary string) job.Plan {
	p := job.Plan{Summary: summary, Locks: []string{lockOf(c.Tenant.Name)}}
	p.Steps = []job.Step{{Name: stepRecord, Args: job.Encode(args{Target: c.target})}}
	if c.created {
		p.Steps = append(p.Steps, job.Step{Name: stepReplicas}, job.Step{Name: stepLeaders})
	}
	return p
}
