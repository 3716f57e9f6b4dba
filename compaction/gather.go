package compaction

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/logstream"
	"github.com/shoaldb/shoal/internal/multiraft"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/rpc"
	"github.com/shoaldb/shoal/internal/store"
)

const (
	// lookEvery is how often a major looks at its replicas, and asks again those that have failed.
	lookEvery = 200 * time.Millisecond
	// patienceWithReplica is how long a replica may take to begin before it is named as the blocker.
	patienceWithReplica = 2 * time.Second
)

// A target is one replica of one log stream.
type target struct {
	stream  uint32
	replica multiraft.ReplicaID
}

func (t target) node() rpc.NodeID { return multiraft.NodeOf(t.replica) }

// A gathering has replicas merge, and collects their answers.
type gathering struct {
	*major
	// state gave the tables, which stay as they were when the gathering began.
	state  *catalog.State
	at     store.Timestamp
	tables []*catalog.Table
	parts  map[uint32][]tablePart

	answers map[target]*mergeReport
	calls   map[target]*call
	ended   chan *call
	running sync.WaitGroup
}

// A call is the latest attempt to get one replica's answer.
type call struct {
	target
	started time.Time
	// cancel is nil once the call has ended.
	cancel context.CancelFunc
	report *mergeReport
	err    error
	// trouble is why the attempt before failed.
	trouble error
}

// gather returns once every replica in a zone, or in all if zone is empty, has merged.
// The replicas are those that the catalog names by then.
func (m *major) gather(ctx context.Context, run *job.Run, zone string) (*gathering, error) {
	g := &gathering{
		major: m, state: m.m.Catalog.State(), at: m.at(), parts: map[uint32][]tablePart{},
		answers: map[target]*mergeReport{}, calls: map[target]*call{}, ended: make(chan *call),
	}
	g.divideTables()
	defer g.running.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	ticker := time.NewTicker(lookEvery)
	defer ticker.Stop()
	for tick := true; ; {
		state := m.m.Catalog.State()
		waiting := g.steer(ctx, state, zone, tick)
		if len(waiting) == 0 {
			g.report(ctx, run, state, nil, zone)
			return g, nil
		}
		if tick {
			g.report(ctx, run, state, waiting, zone)
		}
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-ticker.C:
			tick = true
		case c := <-g.ended:
			if c.cancel, tick = nil, false; c.err == nil {
				g.answers[c.target] = c.report
			} else if !problem.Transient(c.err) {
				return nil, within(c.err, describe(state, c.target))
			}
		}
	}
}

// divideTables leaves out a table whose copy was finished after the timestamp: its
// baseline may be newer than that. The next major takes it.
func (g *gathering) divideTables() {
	for table := range catalog.Tables.All(g.state, g.tenant) {
		if table.Layout.Since > g.at {
			continue
		}
		g.tables = append(g.tables, table)
		places := map[uint32][]catalog.Place{}
		for _, place := range table.Layout.Places() {
			places[place.LS] = append(places[place.LS], place)
		}
		for stream, places := range places {
			g.parts[stream] = append(g.parts[stream], tablePart{table.ID, table.Layout.Def, places})
		}
	}
}

// steer starts and stops calls, and returns the replicas that have yet to answer.
func (g *gathering) steer(ctx context.Context, state *catalog.State, zone string, retry bool) (waiting []target) {
	wanted, callable := map[target]bool{}, map[target]bool{}
	halted := g.halted(state) != ""
	for ls := range catalog.LogStreams.All(state, g.tenant) {
		for _, replica := range ls.Replicas {
			t, node := target{ls.ID, replica.ID}, catalog.Nodes.Get(state, replica.Node())
			if replica.Leaving || node == nil || zone != "" && node.Zone != zone {
				continue
			}
			if wanted[t] = true; g.answers[t] != nil {
				continue
			}
			waiting, callable[t] = append(waiting, t), node.Up() && !halted
			if last := g.calls[t]; callable[t] && (last == nil || last.cancel == nil && retry) {
				g.start(ctx, t)
			}
		}
	}
	for t, c := range g.calls {
		if !callable[t] && c.cancel != nil {
			c.cancel()
		}
		if !wanted[t] {
			delete(g.answers, t)
		}
	}
	return waiting
}

func (g *gathering) start(ctx context.Context, t target) {
	calling, cancel := context.WithCancel(ctx)
	c := &call{target: t, started: time.Now(), cancel: cancel}
	if last := g.calls[t]; last != nil {
		c.started, c.trouble = last.started, last.err
	}
	g.calls[t] = c
	req := &mergeRequest{
		To: &logstream.Address{Tenant: g.tenant, Stream: t.stream}, Replica: t.replica, At: g.at, Full: g.spec.Full, Tables: g.parts[t.stream],
	}
	g.running.Go(func() {
		defer cancel()
		if c.report, c.err = methodMerge.Call(calling, g.m.Peers, t.node(), req); c.err != nil && calling.Err() != nil {
			c.err = problem.Unavailable("it was interrupted")
		}
		select {
		case g.ended <- c:
		case <-ctx.Done():
		}
	})
}

func describe(state *catalog.State, t target) string {
	return fmt.Sprintf("the replica of log stream %d on node %s", t.stream, state.NodeName(t.node()))
}

// report shows the progress, the work of the replicas that have answered, and what holds the others up.
func (g *gathering) report(ctx context.Context, run *job.Run, state *catalog.State, waiting []target, zone string) {
	done, total := float64(len(g.answers)), len(g.answers)+len(waiting)
	var nodes []rpc.NodeID
	for _, t := range waiting {
		if c := g.calls[t]; c != nil && time.Since(c.started) > lookEvery/2 {
			nodes = append(nodes, t.node())
		}
	}
	units, blocker := g.askUnits(ctx, state, g.tenant, nodes), g.halted(state)
	for _, t := range waiting {
		c, unit := g.calls[t], units[t.node()]
		switch {
		case !catalog.Nodes.Get(state, t.node()).Up():
			blocker = cmp.Or(blocker, fmt.Sprintf("waiting for node %s, which is down and has a replica of log stream %d", state.NodeName(t.node()), t.stream))
		case unit != nil && unit.Streams[t.stream].Merging:
			done += unit.Streams[t.stream].Progress
		case c == nil || time.Since(c.started) < patienceWithReplica || unit != nil && unit.Busy:
		case c.trouble != nil:
			blocker = cmp.Or(blocker, fmt.Sprintf("waiting for %s: %s", describe(state, t), problem.From(c.trouble).Detail))
		default:
			blocker = cmp.Or(blocker, fmt.Sprintf("waiting for %s to catch up", describe(state, t)))
		}
	}
	detail := fmt.Sprintf("%d of %s", len(g.answers), job.Count(total, "replica"))
	if zone != "" {
		detail = "zone " + zone + ": " + detail
	}
	run.Report(done/float64(max(total, 1)), detail)
	run.Block(blocker)
	if zone == "" && len(waiting) == 0 {
		var work store.Work
		for _, answer := range g.answers {
			work.Add(answer.Work)
		}
		setWork(run, work)
	}
}

func setWork(run *job.Run, work store.Work) {
	figures, _ := job.Decode[job.Result](job.Encode(work)) // an object of numbers
	for name, value := range figures {
		run.SetResult(name, value)
	}
}
