package balancer

import (
	"cmp"
	"context"

	"github.com/shoaldb/shoal/balancer/plan"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/store"
)

// The names in a job's result.
const (
	// ResultStrategy is one of plan's strategies, PartitionBalance, or empty if nothing moves.
	ResultStrategy = "strategy"
	resultTablets  = "tablets_moved"
	resultBytes    = "bytes_moved"
	resultBefore   = "before"
	resultAfter    = "after"
	resultMoves    = "moves"
	resultUnits    = "units"
	resultReplicas = "replicas"
)

// PartitionBalance is the strategy of a job that moves tablets and no log stream.
const PartitionBalance = "PARTITION_BALANCE"

// A shift is the part of a plan that moves tablets.
type shift struct {
	strategy string
	layout   *plan.Layout
	moves    []plan.Move
	// before and after list the tenant's log streams.
	before, after []uint32
}

// A plannedMove is a move as a plan shows it. Its field tags are part of the API.
type plannedMove struct {
	Tablet    uint64      `json:"tablet"`
	Database  string      `json:"database"`
	Table     string      `json:"table"`
	Index     string      `json:"index"`
	Partition string      `json:"partition"`
	From      uint32      `json:"from"`
	To        uint32      `json:"to"`
	Bytes     int64       `json:"bytes"`
	Reason    plan.Reason `json:"reason"`
}

func bytesOf(moves []plan.Move) (bytes int64) {
	for _, m := range moves {
		bytes += m.Tablet.Bytes
	}
	return bytes
}

func (s *shift) result() (r job.Result) {
	moves, strategy, layout := make([]plannedMove, len(s.moves)), s.strategy, cmp.Or(s.layout, &plan.Layout{})
	for i, m := range s.moves {
		t := m.Tablet
		moves[i] = plannedMove{t.ID, m.Table.Database, m.Table.Name, t.Index, t.Name, t.Stream, m.To, t.Bytes, m.Reason}
		strategy = cmp.Or(strategy, PartitionBalance)
	}
	r.Set(ResultStrategy, strategy)
	r.Set(resultTablets, len(moves))
	r.Set(resultBytes, bytesOf(s.moves))
	r.Set(resultMoves, moves)
	r.Set(resultUnits, []unitMove{})
	r.Set(resultReplicas, []replicaMove{})
	r.Set(resultBefore, plan.Loads(layout, s.before, nil))
	r.Set(resultAfter, plan.Loads(layout, s.after, s.moves))
	return r
}

func (s *shift) allowed(state *catalog.State, tenant uint64) error {
	if len(s.moves) > 0 && !catalog.EnableTransfer.Of(state, tenant) {
		return problem.Conflict("transfer_disabled", "this would move %d of the tablets of tenant %s, and its parameter enable_transfer is false",
			len(s.moves), catalog.Tenants.Get(state, tenant).Name).WithErrno(4179)
	}
	return nil
}

func streamsOf(state *catalog.State, tenant uint64, withDraining bool) (ids []uint32) {
	for ls := range catalog.LogStreams.All(state, tenant) {
		if withDraining || !ls.Draining {
			ids = append(ids, ls.ID)
		}
	}
	return ids
}

// Sizes measures the tablets of some tables, by id.
func (b *Balancer) Sizes(ctx context.Context, tenant uint64, tables []*catalog.Table) (map[uint64]store.Size, error) {
	var tablets []catalog.Tablet
	for _, t := range tables {
		tablets = append(tablets, t.Layout.Tablets...)
	}
	return b.m.Router.TabletSizes(ctx, tenant, tablets)
}

// measure replaces the estimate of the loads after a tenant's job by what they are.
func (b *Balancer) measure(ctx context.Context, run *job.Run) {
	tenant, state := run.Job().TenantID, b.m.Catalog.State()
	if _, estimated := run.Job().Result[resultAfter]; !estimated || tenant == 0 {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, glance)
	defer cancel()
	tables := catalog.Tables.List(state, tenant)
	sizes, _ := b.Sizes(ctx, tenant, tables) // a stream that does not answer must not keep the job from ending
	run.SetResult(resultAfter, plan.Loads(layoutOf(state, tenant, tables, sizes), streamsOf(state, tenant, true), nil))
}
