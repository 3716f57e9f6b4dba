package balancer

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/shoaldb/shoal/balancer/plan"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
)

// A balanceRequest is the spec of a balance job. Its field tags are a stored format.
type balanceRequest struct {
	// UnitsOnly leaves partitions alone.
	UnitsOnly bool `json:"units_only,omitempty"`
	// Daily is the scheduled time that the job stands for, if any.
	Daily time.Time `json:"daily,omitzero"`
}

// Balance evens out a tenant's units, log streams and partitions, and finishes what a cancelled job has left.
func (b *Balancer) Balance(ctx context.Context, tenant *catalog.Tenant, o job.Options) (*job.Job, error) {
	return b.submit(ctx, KindBalance, tenant, balanceRequest{}, o)
}

type balanceKind struct{ mover }

func (k balanceKind) Plan(ctx context.Context, state *catalog.State, j *job.Job) (job.Plan, error) {
	req, tenant, err := requestOf[balanceRequest](state, j)
	if err != nil {
		return job.Plan{}, err
	}
	c, err := k.planChange(ctx, state.Scratch(), tenant, aim{even: true, partitions: !req.UnitsOnly})
	if err != nil {
		return job.Plan{}, err
	} else if req.UnitsOnly {
		return c.plan("move units of tenant " + tenant.Name)
	}
	return c.plan("balance tenant " + tenant.Name)
}

func (k balanceKind) Start(tx *catalog.Tx, j *job.Job) error {
	req, err := job.Decode[balanceRequest](j.Spec)
	if err != nil {
		return err
	} else if req.Daily.After(lastDaily(tx.State, j.TenantID)) {
		dailyRuns.Put(tx, &dailyRun{j.TenantID, req.Daily})
	}
	return k.mover.Start(tx, j)
}

func requestOf[T any](state *catalog.State, j *job.Job) (req T, tenant *catalog.Tenant, err error) {
	if req, err = job.Decode[T](j.Spec); err == nil {
		tenant, err = tenantOf(state, j)
	}
	return req, tenant, err
}

// A transferRequest is the spec of a transfer job. Its field tags are a stored format.
type transferRequest struct {
	Tablet uint64 `json:"tablet"`
	Stream uint32 `json:"stream"`
}

// Transfer moves one tablet to a log stream. Later balancing may move it again.
func (b *Balancer) Transfer(ctx context.Context, tenant *catalog.Tenant, tablet uint64, stream uint32, o job.Options) (*job.Job, error) {
	return b.submit(ctx, KindTransfer, tenant, transferRequest{tablet, stream}, o)
}

type transferKind struct{ mover }

func (k transferKind) Plan(ctx context.Context, state *catalog.State, j *job.Job) (job.Plan, error) {
	req, tenant, err := requestOf[transferRequest](state, j)
	if err != nil {
		return job.Plan{}, err
	}
	tables, streams := catalog.Tables.List(state, tenant.ID), streamsOf(state, tenant.ID, true)
	sizes, err := k.Sizes(ctx, tenant.ID, tables)
	if err != nil {
		return job.Plan{}, err
	}
	s := shift{layout: layoutOf(state, tenant.ID, tables, sizes), before: streams, after: streams}
	move, err := req.find(state, tenant, s.layout)
	if err != nil {
		return job.Plan{}, err
	} else if move.Tablet.Stream != move.To {
		s.moves = []plan.Move{move}
	}
	return job.Plan{
		Summary: fmt.Sprintf("move %s to log stream %d", plan.Describe(move.Table, move.Tablet), move.To),
		Locks:   []string{lockOf(tenant.Name)}, Steps: append([]job.Step{}, batches(0, s.moves)...), Result: s.result(),
	}, s.allowed(state, tenant.ID)
}

func (req transferRequest) find(state *catalog.State, tenant *catalog.Tenant, l *plan.Layout) (plan.Move, error) {
	m := plan.Move{To: req.Stream, Reason: plan.Manual}
	for i := range l.Tables {
		if k := slices.IndexFunc(l.Tables[i].Tablets, func(t plan.Tablet) bool { return t.ID == req.Tablet }); k >= 0 {
			m.Table, m.Tablet = &l.Tables[i], &l.Tables[i].Tablets[k]
		}
	}
	switch ls := catalog.LogStreams.Get(state, tenant.ID, req.Stream); {
	case m.Tablet == nil:
		return m, problem.NotFound("tablet_not_found", "tenant %s has no tablet %d", tenant.Name, req.Tablet).WithErrno(1210)
	case ls == nil:
		return m, problem.NotFound("log_stream_not_found", "tenant %s has no log stream %d; it has %v", tenant.Name, req.Stream, streamsOf(state, tenant.ID, false)).WithErrno(1210)
	case ls.Draining:
		return m, invalid("invalid_transfer", "log stream %d is being removed and takes no tablets", ls.ID)
	case ls.Broadcast != m.Table.Replicated:
		return m, invalid("invalid_transfer", "%s cannot move to log stream %d: the broadcast log stream holds the replicated tables and no others",
			plan.Describe(m.Table, m.Tablet), ls.ID)
	}
	return m, nil
}
