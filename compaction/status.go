package compaction

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/logstream"
	"github.com/shoaldb/shoal/internal/rpc"
	"github.com/shoaldb/shoal/internal/store"
)

// A Compaction is the state of a tenant's freezes and compactions.
type Compaction struct {
	State      string              `json:"state" enum:"idle,compacting,verifying,suspended,error"`
	Suspended  bool                `json:"suspended"`
	Job        *string             `json:"job" doc:"The latest major compaction."`
	FrozenSCN  store.Timestamp     `json:"frozen_scn" doc:"The timestamp of the latest major, in nanoseconds since 1970; 0 if there has been none."`
	LastSCN    store.Timestamp     `json:"last_scn" doc:"The timestamp of the latest major that was verified."`
	StartedAt  *time.Time          `json:"started_at" doc:"When the latest major started."`
	FinishedAt *time.Time          `json:"finished_at" doc:"When the latest verified major ended."`
	Checksum   string              `json:"checksum" enum:"verified,unverified,mismatch" doc:"The verdict on the major at frozen_scn."`
	Mismatches []Mismatch          `json:"mismatches" nullable:"false" doc:"While there are any, no major starts."`
	Replicas   []ReplicaCompaction `json:"replicas" nullable:"false"`
	Units      []UnitStorage       `json:"units" nullable:"false"`
}

// A ReplicaCompaction says how far one replica is with the major at FrozenSCN.
type ReplicaCompaction struct {
	LS       uint32          `json:"ls_id"`
	Node     string          `json:"node"`
	Zone     string          `json:"zone"`
	State    string          `json:"state" enum:"merged,merging,behind,unreachable"`
	Progress float64         `json:"progress"`
	LastSCN  store.Timestamp `json:"last_scn" doc:"The latest major that the replica has finished."`
	Checksum string          `json:"checksum" doc:"Of all that the replica merged; empty until it has."`
	store.Work
}

// UnitStorage is what one unit holds.
type UnitStorage struct {
	Node      string `json:"node"`
	Zone      string `json:"zone"`
	Reachable bool   `json:"reachable" doc:"If not, the figures are 0."`
	store.Usage
}

// Status asks a tenant's nodes how they stand.
func (c *Compactor) Status(ctx context.Context, tenant uint64) *Compaction {
	state := c.m.Catalog.State()
	r := RecordOf(state, tenant)
	s := &Compaction{
		State: r.Phase(state), Suspended: r.Suspended, Job: optional(r.Job), FrozenSCN: r.Frozen, LastSCN: r.Last,
		StartedAt: optional(r.StartedAt), FinishedAt: optional(r.FinishedAt), Checksum: cmp.Or(r.Checksum, Unverified),
		Mismatches: append([]Mismatch{}, r.Mismatches...), Replicas: []ReplicaCompaction{}, Units: []UnitStorage{},
	}
	if len(r.Mismatches) > 0 {
		s.State = "error"
	} else if r.Suspended {
		s.State = "suspended"
	}
	var nodes []rpc.NodeID
	zones := map[rpc.NodeID]string{}
	for unit := range catalog.Units.All(state, tenant) {
		nodes, zones[unit.Node] = append(nodes, unit.Node), unit.Zone
	}
	reports := c.askUnits(ctx, state, tenant, nodes)
	for _, node := range nodes {
		unit := UnitStorage{Node: state.NodeName(node), Zone: zones[node]}
		if report := reports[node]; report != nil {
			unit.Reachable, unit.Usage = true, report.Usage
		}
		s.Units = append(s.Units, unit)
	}
	for ls := range catalog.LogStreams.All(state, tenant) {
		for _, replica := range ls.Replicas {
			shown := ReplicaCompaction{LS: ls.ID, Node: state.NodeName(replica.Node()), Zone: zones[replica.Node()], State: "unreachable"}
			if report := reports[replica.Node()]; report != nil {
				shown.fill(report.Streams[ls.ID], r.Frozen, r.exempt(state, ls.ID))
			}
			s.Replicas = append(s.Replicas, shown)
		}
	}
	return s
}

func (r *ReplicaCompaction) fill(report streamReport, frozen store.Timestamp, exempt bool) {
	r.State, r.LastSCN = "behind", report.Tally.Last
	if report.Tally.At == frozen {
		r.Work = report.Tally.Work
	}
	if r.LastSCN >= frozen || exempt {
		r.State, r.Progress = "merged", 1
	} else if report.Merging {
		r.State, r.Progress = "merging", report.Progress
	}
	if r.LastSCN == frozen && frozen != 0 {
		r.Checksum = fmt.Sprintf("%016x", report.Tally.Checksum)
	}
}

func optional[T comparable](value T) *T {
	var zero T
	if value == zero {
		return nil
	}
	return &value
}

type unitReport struct {
	Usage   store.Usage             `json:"usage"`
	Streams map[uint32]streamReport `json:"streams"`
	// Busy says that the node merges as many replicas as it may at once.
	Busy bool `json:"busy,omitempty"`
}

type streamReport struct {
	Tally    store.Tally `json:"tally"`
	Merging  bool        `json:"merging,omitempty"`
	Progress float64     `json:"progress,omitempty"`
}

var methodUnit = rpc.NewMethod[unitRequest, unitReport]("compaction.unit")

func (c *Compactor) describeUnit(ctx context.Context, req *unitRequest) (*unitReport, error) {
	report := &unitReport{Streams: map[uint32]streamReport{}, Busy: len(c.slots) == cap(c.slots)}
	for _, address := range c.m.Streams.Running() {
		if address.Tenant != req.Tenant {
			continue
		}
		var stream streamReport
		if progress, ok := c.merging.Load(address.Group()); ok {
			stream.Merging, stream.Progress = true, progress.(float64)
		}
		if c.m.Streams.Use(ctx, address, func(_ context.Context, r *logstream.Replica) (err error) {
			stream.Tally, err = r.Stream().Tally()
			return err
		}) == nil {
			report.Streams[address.Stream] = stream
		}
	}
	return report, c.m.UseUnit(ctx, req.Tenant, func(_ context.Context, u *store.Unit) error {
		report.Usage = u.Usage()
		return nil
	})
}

// askWithin is how long a node has to describe a unit.
const askWithin = 2 * time.Second

// askUnits returns the reports of those nodes that answer.
func (c *Compactor) askUnits(ctx context.Context, state *catalog.State, tenant uint64, nodes []rpc.NodeID) map[rpc.NodeID]*unitReport {
	ctx, cancel := context.WithTimeout(ctx, askWithin)
	defer cancel()
	reports := map[rpc.NodeID]*unitReport{}
	var mu sync.Mutex
	var calls sync.WaitGroup
	for _, node := range slices.Compact(slices.Sorted(slices.Values(nodes))) {
		if !catalog.Nodes.Get(state, node).Up() {
			continue
		}
		calls.Go(func() {
			if report, err := methodUnit.Call(ctx, c.m.Peers, node, &unitRequest{tenant}); err == nil {
				mu.Lock()
				defer mu.Unlock()
				reports[node] = report
			}
		})
	}
	calls.Wait()
	return reports
}
