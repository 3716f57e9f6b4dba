package compaction

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/logstream"
	"github.com/shoaldb/shoal/internal/rpc"
	"github.com/shoaldb/shoal/internal/store"
)

// rotate merges one zone while the leaders are elsewhere. The nodes move the leaders,
// following the tenant's detour.
func (m *major) rotate(ctx context.Context) error {
	zone, err := job.Decode[string](m.run.Step().Args)
	if err != nil {
		return err
	}
	if err := m.awaitResumption(ctx); err != nil {
		return err
	}
	if err := m.mergeAside(ctx, zone); err != nil {
		// A job that is paused must not keep leaders away. Undo, or the next attempt, makes up for a failure here.
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
		defer cancel()
		_ = m.setDetour(ctx, m.tenant, "")
		return err
	}
	if err := m.detour(ctx, zone, ""); err != nil {
		return err
	}
	m.run.Report(1, "zone "+zone)
	return nil
}

func (m *major) mergeAside(ctx context.Context, zone string) error {
	if err := m.detour(ctx, zone, zone); err != nil {
		return err
	}
	_, err := m.gather(ctx, m.run.Part(0, 0.95), zone)
	return err
}

// detour moves the leaders out of a zone, or back into it if avoid is empty.
func (m *major) detour(ctx context.Context, zone, avoid string) error {
	if err := m.warm(ctx, zone, avoid); err != nil {
		return err
	}
	if err := m.setDetour(ctx, m.tenant, avoid); err != nil {
		return err
	}
	return m.run.Wait(ctx, func() (string, error) {
		state := m.m.Catalog.State()
		inZone := func(id rpc.NodeID) bool { n := catalog.Nodes.Get(state, id); return n != nil && n.Zone == zone }
		for ls := range catalog.LogStreams.All(state, m.tenant) {
			leader, err := m.leaderOf(ctx, ls)
			if err != nil {
				return "", err
			}
			best := state.Leaders(ls)
			// The tenant may have lost its other zones since the major began.
			if avoid != "" && inZone(leader) && len(best) > 0 && !inZone(best[0]) {
				return fmt.Sprintf("waiting for the leader of log stream %d to leave zone %s", ls.ID, zone), nil
			}
			if avoid == "" && len(best) > 0 && inZone(best[0]) && !inZone(leader) && catalog.EnableLeaderBalance.Of(state, m.tenant) {
				return fmt.Sprintf("waiting for the leader of log stream %d to return to zone %s", ls.ID, zone), nil
			}
		}
		return "", nil
	})
}

func addressOf(ls *catalog.LogStream) *logstream.Address {
	return &logstream.Address{Tenant: ls.Tenant, Stream: ls.ID}
}

// leaderOf returns zero for a log stream that has been removed.
func (c *Compactor) leaderOf(ctx context.Context, ls *catalog.LogStream) (rpc.NodeID, error) {
	d, err := c.m.Router.Describe(ctx, addressOf(ls), nil)
	if err == nil {
		return d.Leader, nil
	}
	if catalog.LogStreams.Get(c.m.Catalog.State(), ls.Tenant, ls.ID) == nil {
		return 0, nil
	}
	return 0, err
}

func putDetour(tx *catalog.Tx, tenant uint64, zone string) {
	if detour := (&catalog.Detour{Tenant: tenant, Zone: zone}); zone == "" {
		catalog.Detours.Delete(tx, detour)
	} else if catalog.Tenants.Get(tx.State, tenant) != nil {
		catalog.Detours.Put(tx, detour)
	}
}

func (c *Compactor) setDetour(ctx context.Context, tenant uint64, zone string) error {
	return c.m.Catalog.Update(ctx, func(tx *catalog.Tx) error { putDetour(tx, tenant, zone); return nil })
}

// warm has those who would lead under a detour read what the present leaders have served lately.
func (m *major) warm(ctx context.Context, zone, avoid string) error {
	next := m.m.Catalog.State().Scratch()
	limit := catalog.MergerWarmUpTime.Of(next.State, m.tenant)
	if limit == 0 {
		return nil
	}
	m.run.Report(0, "zone "+zone+": warming the next leaders' caches")
	putDetour(next, m.tenant, avoid)
	var rows atomic.Int64
	var calls sync.WaitGroup
	for _, ls := range catalog.LogStreams.List(next.State, m.tenant) {
		if heirs := next.Leaders(ls); len(heirs) > 0 {
			calls.Go(func() { rows.Add(m.warmStream(ctx, ls, heirs[0], limit)) })
		}
	}
	calls.Wait()
	return m.run.Update(ctx, func(_ *catalog.Tx, j *job.Job) error {
		before, err := job.Decode[int64](j.Result["rows_warmed"])
		j.Result.Set("rows_warmed", before+rows.Load())
		return err
	})
}

// warmStream returns the rows that were read. A cache that stays cold is no reason to stop.
func (c *Compactor) warmStream(ctx context.Context, ls *catalog.LogStream, heir rpc.NodeID, limit time.Duration) int64 {
	ctx, cancel := context.WithTimeout(ctx, limit+catalog.Patience)
	defer cancel()
	leader, err := c.leaderOf(ctx, ls)
	if err != nil || leader == heir {
		return 0
	}
	req, err := methodHot.Call(ctx, c.m.Peers, leader, &warmRequest{To: addressOf(ls), Limit: limit})
	if err != nil {
		return 0
	}
	report, err := methodWarm.Call(ctx, c.m.Peers, heir, req)
	if err != nil {
		return 0
	}
	return report.Rows
}

type warmRequest struct {
	To    *logstream.Address `json:"to"`
	Limit time.Duration      `json:"limit"`
	Hot   []store.Range      `json:"hot,omitempty"`
}

type warmReport struct {
	Rows int64 `json:"rows"`
}

var (
	// methodHot fills a request in.
	methodHot  = rpc.NewMethod[warmRequest, warmRequest]("compaction.hot")
	methodWarm = rpc.NewMethod[warmRequest, warmReport]("compaction.warm")
)

func (c *Compactor) hotRanges(ctx context.Context, req *warmRequest) (*warmRequest, error) {
	filled := &warmRequest{To: req.To, Limit: req.Limit}
	return filled, c.m.Streams.Use(ctx, req.To, func(_ context.Context, r *logstream.Replica) error {
		filled.Hot = r.Stream().Hot()
		return nil
	})
}

func (c *Compactor) warmReplica(ctx context.Context, req *warmRequest) (*warmReport, error) {
	ctx, cancel := context.WithTimeout(ctx, req.Limit)
	defer cancel()
	report := &warmReport{}
	return report, c.m.Streams.Use(ctx, req.To, func(ctx context.Context, r *logstream.Replica) (err error) {
		report.Rows, err = r.Stream().Warm(ctx, req.Hot)
		return err
	})
}
