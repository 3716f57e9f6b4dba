package balancer

import (
	"context"
	"fmt"
	"slices"

	"github.com/shoaldb/shoal/balancer/plan"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/logstream"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/route"
	"github.com/shoaldb/shoal/internal/rpc"
)

// movingStreams is how many of a tenant's log streams change their members at a time.
const movingStreams = 4

// A membership is a leader's word on its group: that it has the members of the record
// at a revision, durably, or else what it waits for.
type membership struct {
	Revision uint64 `json:"revision"`
	Waiting  string `json:"waiting,omitempty"`
}

type streamRef struct {
	Tenant uint64 `json:"tenant"`
	Stream uint32 `json:"stream"`
}

var methodMembers = rpc.NewMethod[streamRef, membership]("balancer.members")

func addressOf(ls *catalog.LogStream) *logstream.Address {
	return &logstream.Address{Tenant: ls.Tenant, Stream: ls.ID}
}

// reconfigure runs at a log stream's leader.
func (b *Balancer) reconfigure(ctx context.Context, ref *streamRef) (*membership, error) {
	state, err := b.m.Catalog.Sync(ctx)
	if err != nil {
		return nil, err
	}
	ls := catalog.LogStreams.Get(state, ref.Tenant, ref.Stream)
	if ls == nil {
		return &membership{Waiting: "it has been removed"}, nil
	}
	answer := &membership{Revision: catalog.LogStreams.Revision(state, ls.Tenant, ls.ID)}
	return answer, b.m.Streams.Use(ctx, addressOf(ls), func(ctx context.Context, r *logstream.Replica) (err error) {
		voters, learners := ls.Members()
		answer.Waiting, err = r.Group().Reconfigure(ctx, voters, learners)
		return err
	})
}

// seated reports whether a log stream's record has exactly the replicas that it should.
func seated(ls *catalog.LogStream, units []plan.Unit) bool {
	seats := seatsOf(ls, units)
	return len(seats) == len(ls.Replicas) && !slices.ContainsFunc(ls.Replicas, func(r catalog.Replica) bool {
		return r.Leaving || !slices.Contains(seats, seat{r.Node(), r.Learner})
	})
}

// reseat adds the replicas that a log stream lacks, and marks the others as leaving.
func reseat(tx *catalog.Tx, ls *catalog.LogStream, units []plan.Unit) {
	ls = catalog.Copy(ls)
	for i := range ls.Replicas {
		ls.Replicas[i].Leaving = true
	}
	for _, s := range seatsOf(ls, units) {
		i := slices.IndexFunc(ls.Replicas, func(r catalog.Replica) bool { return r.Node() == s.node })
		if i < 0 {
			i, ls.Replicas = len(ls.Replicas), append(ls.Replicas, tx.NewReplica(s.node))
		}
		ls.Replicas[i].Leaving, ls.Replicas[i].Learner = false, s.learner
	}
	catalog.LogStreams.Put(tx, ls)
}

// moveReplicas gives each log stream that stays the members that follow from its tenant's
// units. A replica's record goes only once its group has done without it, and the group
// changes its voters only to a set with a live majority that has caught up.
func (b *Balancer) moveReplicas(ctx context.Context, run *job.Run, tenant uint64) error {
	confirmed := map[uint32]uint64{}
	return run.Wait(ctx, func() (blocker string, err error) {
		for progress := true; progress && err == nil; {
			blocker, progress, err = b.replicaRound(ctx, run, tenant, confirmed)
		}
		return blocker, err
	})
}

// replicaRound takes the first few unconfirmed streams a step on. confirmed holds the
// revisions of records whose members their groups have.
func (b *Balancer) replicaRound(ctx context.Context, run *job.Run, tenant uint64, confirmed map[uint32]uint64) (blocker string, progress bool, err error) {
	if err := b.replaceGone(ctx, run, tenant); err != nil {
		return "", false, err
	}
	state := b.m.Catalog.State()
	units, _ := unitsOf(state, tenant)
	streams := slices.DeleteFunc(catalog.LogStreams.List(state, tenant), func(ls *catalog.LogStream) bool { return ls.Draining })
	total := len(streams)
	streams = slices.DeleteFunc(streams, func(ls *catalog.LogStream) bool {
		return seated(ls, units) && confirmed[ls.ID] == catalog.LogStreams.Revision(state, tenant, ls.ID)
	})
	run.Report(1-float64(len(streams))/float64(max(total, 1)), fmt.Sprintf("%d of %d log streams have their members", total-len(streams), total))
	waiting := 0
	for _, ls := range streams {
		if waiting == movingStreams {
			break
		}
		why, err := b.moveReplicasOf(ctx, run, ls, units, confirmed)
		if err != nil {
			return "", false, err
		} else if why == "" {
			progress = true
		} else if waiting++; blocker == "" {
			blocker = why
			run.Block(why)
		}
	}
	return blocker, progress, nil
}

func (b *Balancer) moveReplicasOf(ctx context.Context, run *job.Run, ls *catalog.LogStream, units []plan.Unit, confirmed map[uint32]uint64) (string, error) {
	edit := func(fn func(*catalog.Tx, *catalog.LogStream)) error {
		return run.Update(ctx, func(tx *catalog.Tx, _ *job.Job) error {
			if ls := catalog.LogStreams.Get(tx.State, ls.Tenant, ls.ID); ls != nil {
				fn(tx, ls)
			}
			return nil
		})
	}
	trial := b.m.Catalog.State().Scratch()
	if reseat(trial, ls, units); catalog.LogStreams.Revision(trial.State, ls.Tenant, ls.ID) > trial.Index {
		if err := edit(func(tx *catalog.Tx, ls *catalog.LogStream) { reseat(tx, ls, units) }); err != nil {
			return "", err
		}
	}
	answer, err := route.Read(ctx, b.m.Router, addressOf(ls), methodMembers, &streamRef{ls.Tenant, ls.ID})
	if err != nil || answer.Waiting != "" {
		return b.stuck(ls, answer, err)
	}
	if confirmed[ls.ID] = answer.Revision; seated(ls, units) {
		return "", nil
	}
	return "", edit(func(tx *catalog.Tx, ls *catalog.LogStream) {
		if catalog.LogStreams.Revision(tx.State, ls.Tenant, ls.ID) == answer.Revision {
			ls = catalog.Copy(ls)
			ls.Replicas = slices.DeleteFunc(ls.Replicas, func(r catalog.Replica) bool { return r.Leaving })
			catalog.LogStreams.Put(tx, ls)
		}
	})
}

// stuck says what a log stream waits for, by the name of a node that is down if there is one.
func (b *Balancer) stuck(ls *catalog.LogStream, answer *membership, err error) (string, error) {
	if err != nil && !problem.Transient(err) && !problem.Is(err, route.CodeStreamGone) {
		return "", err
	}
	state := b.m.Catalog.State()
	for _, r := range ls.Replicas {
		if !catalog.Nodes.Get(state, r.Node()).Up() && (err != nil || !r.Leaving) {
			return fmt.Sprintf("log stream %d is waiting for node %s, which is down", ls.ID, state.NodeName(r.Node())), nil
		}
	}
	if err != nil {
		return err.Error(), nil
	}
	return fmt.Sprintf("log stream %d is changing its members: %s", ls.ID, answer.Waiting), nil
}

// replaceGone moves the units of nodes that have gone for good since the job began. The
// job holds the tenant's lock, so nothing else could.
func (b *Balancer) replaceGone(ctx context.Context, run *job.Run, tenant uint64) error {
	replacements := func(state *catalog.State) []plan.Unit {
		present, _ := unitsOf(state, tenant)
		if !slices.ContainsFunc(present, func(u plan.Unit) bool { return conditionOf(state, catalog.Nodes.Get(state, u.Node)) == plan.Gone }) {
			return nil
		}
		units, err := planUnits(state, catalog.Tenants.Get(state, tenant), false)
		if err != nil || slices.Equal(units, present) {
			return nil // the job goes on waiting, and says for which node
		}
		return units
	}
	if replacements(b.m.Catalog.State()) == nil {
		return nil
	}
	return run.Update(ctx, func(tx *catalog.Tx, _ *job.Job) error {
		if units := replacements(tx.State); units != nil {
			recordUnits(tx, tenant, units)
		}
		return nil
	})
}

// misled says which log stream is not led from where it should be, or returns "".
func (b *Balancer) misled(ctx context.Context, state *catalog.State, ls *catalog.LogStream) (string, error) {
	d, err := b.m.Router.Describe(ctx, addressOf(ls), nil)
	if err != nil {
		return b.stuck(ls, nil, err)
	}
	if best := state.Leaders(ls); len(best) > 0 && best[0] != d.Leader && catalog.EnableLeaderBalance.Of(state, ls.Tenant) {
		return fmt.Sprintf("the leader of log stream %d has yet to move from %s to %s", ls.ID, state.NodeName(d.Leader), state.NodeName(best[0])), nil
	}
	return "", nil
}

func (b *Balancer) awaitLeaders(ctx context.Context, run *job.Run, tenant uint64) error {
	return run.Wait(ctx, func() (string, error) {
		state := b.m.Catalog.State()
		for ls := range catalog.LogStreams.All(state, tenant) {
			if why, err := b.misled(ctx, state, ls); why != "" || err != nil {
				return why, err
			}
		}
		return "", nil
	})
}
