package compaction

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/rpc"
	"github.com/shoaldb/shoal/internal/store"
)

// A Scope picks the units of a minor freeze. Each list that is not empty narrows it.
type Scope struct {
	Zones []string `json:"zones,omitempty"`
	// Nodes are names or peer, MySQL or HTTP addresses. They are looked up, never dialled.
	Nodes      []string `json:"nodes,omitempty"`
	LogStreams []uint64 `json:"log_streams,omitempty"`
	Tablets    []uint64 `json:"tablets,omitempty"`
}

func (s Scope) unscoped() bool {
	return len(s.Zones)+len(s.Nodes)+len(s.LogStreams)+len(s.Tablets) == 0
}

func answersTo(node *catalog.Node, name string) bool {
	return name != "" && slices.Contains([]string{node.Name, node.PeerAddr, node.MySQLAddr, node.HTTPAddr}, name)
}

// units lists the units in the scope. It refuses a name that stands for nothing.
func (s Scope) units(state *catalog.State, tenants []*catalog.Tenant) ([]*catalog.Unit, error) {
	nodes := catalog.Nodes.List(state)
	for _, zone := range s.Zones {
		if !slices.ContainsFunc(nodes, func(n *catalog.Node) bool { return n.Zone == zone }) {
			return nil, problem.Invalid("unknown_zone", "there is no zone %q", zone).WithErrno(1210)
		}
	}
	for _, name := range s.Nodes {
		if !slices.ContainsFunc(nodes, func(n *catalog.Node) bool { return answersTo(n, name) }) {
			return nil, problem.NotFound("node_not_found", "no node has the name or the address %q", name).WithErrno(1210)
		}
	}
	streams, err := s.streams(state, tenants)
	if err != nil {
		return nil, err
	}
	var units []*catalog.Unit
	for _, tenant := range tenants {
		for unit := range catalog.Units.All(state, tenant.ID) {
			node := catalog.Nodes.Get(state, unit.Node)
			holds := func(ls *catalog.LogStream) bool { _, on := ls.On(unit.Node); return on && ls.Tenant == tenant.ID }
			if node != nil && (len(s.Zones) == 0 || slices.Contains(s.Zones, node.Zone)) &&
				(len(s.Nodes) == 0 || slices.ContainsFunc(s.Nodes, func(name string) bool { return answersTo(node, name) })) &&
				(len(s.LogStreams)+len(s.Tablets) == 0 || slices.ContainsFunc(streams, holds)) {
				units = append(units, unit)
			}
		}
	}
	return units, nil
}

// streams lists the log streams that the scope names and that hold one of its tablets.
func (s Scope) streams(state *catalog.State, tenants []*catalog.Tenant) (streams []*catalog.LogStream, _ error) {
	knownStreams, knownTablets := map[uint64]bool{}, map[uint64]bool{}
	for _, tenant := range tenants {
		holding := map[uint32]bool{}
		for table := range catalog.Tables.All(state, tenant.ID) {
			for _, tablet := range table.Layout.Tablets {
				if slices.Contains(s.Tablets, tablet.ID) {
					knownTablets[tablet.ID], holding[tablet.LS] = true, true
				}
			}
		}
		for ls := range catalog.LogStreams.All(state, tenant.ID) {
			knownStreams[uint64(ls.ID)] = true
			if (len(s.LogStreams) == 0 || slices.Contains(s.LogStreams, uint64(ls.ID))) && (len(s.Tablets) == 0 || holding[ls.ID]) {
				streams = append(streams, ls)
			}
		}
	}
	for _, id := range s.LogStreams {
		if !knownStreams[id] {
			return nil, errNoStream(id)
		}
	}
	for _, id := range s.Tablets {
		if !knownTablets[id] {
			return nil, problem.NotFound("tablet_not_found", "there is no tablet %d", id).WithErrno(1210)
		}
	}
	return streams, nil
}

func errNoStream(id uint64) error {
	return problem.NotFound("log_stream_not_found", "there is no log stream %d", id).WithErrno(1210)
}

func planMinor(state *catalog.State, j *job.Job, spec Spec) (job.Plan, error) {
	units, err := spec.units(state, spec.tenants(state, j))
	if err != nil {
		return job.Plan{}, err
	}
	if len(units) == 0 && !spec.unscoped() {
		return job.Plan{}, errInvalid("no unit lies within all of the scopes that were given")
	}
	if len(units) > 0 && !slices.ContainsFunc(units, func(u *catalog.Unit) bool { return catalog.Nodes.Get(state, u.Node).Up() }) {
		return job.Plan{}, problem.Conflict("node_down", "node %s is down, and no unit in the scope is on a node that is up", state.NodeName(units[0].Node))
	}
	plan := job.Plan{Summary: "minor freeze of " + job.Count(len(units), "unit"), Steps: []job.Step{{Name: stepFlush}}}
	plan.Result.Set("type", "minor")
	plan.Result.Set("units", len(units))
	return plan, nil
}

type unitRequest struct {
	Tenant uint64 `json:"tenant"`
}

type freezeReport struct {
	Bytes int64 `json:"bytes"`
}

var methodFreeze = rpc.NewMethod[unitRequest, freezeReport]("compaction.freeze")

func (c *Compactor) freezeUnit(ctx context.Context, req *unitRequest) (*freezeReport, error) {
	report := &freezeReport{}
	return report, c.m.UseUnit(ctx, req.Tenant, func(ctx context.Context, u *store.Unit) (err error) {
		if report.Bytes, err = u.Freeze(ctx); ctx.Err() != nil {
			return problem.Unavailable("the unit stopped")
		}
		return err
	})
}

// flushAtOnce bounds the units that one job freezes at a time.
const flushAtOnce = 16

// flush freezes the units. A node that is down has no memtable to wait for.
func (c *Compactor) flush(ctx context.Context, run *job.Run, spec Spec) error {
	state := c.m.Catalog.State()
	units, err := spec.units(state, spec.tenants(state, run.Job()))
	if err != nil {
		return err
	}
	var frozen, freed atomic.Int64
	var calls errgroup.Group
	calls.SetLimit(flushAtOnce)
	down := []string{}
	for _, unit := range units {
		name := state.NodeName(unit.Node)
		if !catalog.Nodes.Get(state, unit.Node).Up() {
			down = append(down, name)
			continue
		}
		calls.Go(func() error {
			report, err := methodFreeze.Call(ctx, c.m.Peers, unit.Node, &unitRequest{unit.Tenant})
			if err != nil {
				return within(err, "node "+name)
			}
			freed.Add(report.Bytes)
			done := frozen.Add(1)
			run.Report(float64(done)/float64(len(units)), fmt.Sprintf("%d of %s", done, job.Count(len(units), "unit")))
			return nil
		})
	}
	if err := calls.Wait(); err != nil {
		return err
	}
	slices.Sort(down)
	detail := fmt.Sprintf("%d of %s", frozen.Load(), job.Count(len(units), "unit"))
	if down = slices.Compact(down); len(down) > 0 {
		detail += "; down: " + strings.Join(down, ", ")
	}
	run.Report(1, detail)
	run.SetResult("units", frozen.Load())
	run.SetResult("nodes_down", down)
	run.SetResult("bytes_freed", freed.Load())
	return nil
}

// within says where a problem arose.
func within(err error, where string) error {
	p := *problem.From(err)
	p.Detail = where + ": " + p.Detail
	return &p
}
