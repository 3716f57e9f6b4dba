package compaction

import (
	"context"
	"fmt"
	"slices"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
)

// A RebuildSpec names the replicas to rebuild. Its field tags are a stored format.
type RebuildSpec struct {
	LS   uint32 `json:"ls_id,omitempty" example:"1001" doc:"Only replicas of this log stream."`
	Node string `json:"node,omitempty" example:"n2" doc:"Only replicas on this node."`
}

// Rebuild starts a job that replaces the replicas which a major found in the minority
// with copies of the others.
func (c *Compactor) Rebuild(ctx context.Context, tenant *catalog.Tenant, spec RebuildSpec, o job.Options) (*job.Job, error) {
	return c.submit(ctx, KindRebuild, tenant, spec, o)
}

// A rebuild first takes the replicas out of their groups, so that none of them leads or
// sends a snapshot. Each then gets a new id, for which its node erases it and starts anew.
const (
	stepRemove  = "remove"
	stepReplace = "replace"
	stepCopy    = "copy"
)

// A suspect is a replica to rebuild.
type suspect struct {
	LS      uint32          `json:"ls"`
	Node    string          `json:"node"`
	Replica catalog.Replica `json:"replica"`
}

type rebuildKind struct{ *Compactor }

func suspectsOf(state *catalog.State, j *job.Job) (suspects []suspect, _ error) {
	spec, err := job.Decode[RebuildSpec](j.Spec)
	if err != nil {
		return nil, err
	}
	if spec.LS != 0 && catalog.LogStreams.Get(state, j.TenantID, spec.LS) == nil {
		return nil, errNoStream(uint64(spec.LS))
	}
	if _, err := state.NodeNamed(spec.Node); spec.Node != "" && err != nil {
		return nil, err
	}
	for _, m := range RecordOf(state, j.TenantID).Mismatches {
		ls := catalog.LogStreams.Get(state, j.TenantID, m.LS)
		node, err := state.NodeNamed(m.Node)
		if err != nil || ls == nil || spec.LS != 0 && spec.LS != m.LS || spec.Node != "" && spec.Node != m.Node {
			continue
		}
		replica, on := ls.On(node.ID)
		if s := (suspect{m.LS, m.Node, replica}); on && !replica.Leaving && !slices.Contains(suspects, s) {
			suspects = append(suspects, s)
		}
	}
	return suspects, nil
}

func (k rebuildKind) Plan(_ context.Context, state *catalog.State, j *job.Job) (job.Plan, error) {
	suspects, err := suspectsOf(state, j)
	if err != nil {
		return job.Plan{}, err
	}
	if len(suspects) == 0 {
		return job.Plan{}, problem.Conflict("nothing_to_rebuild",
			"no such replica is known to be in the minority; a major compaction finds those, and clearing its error forgets them")
	}
	for _, s := range suspects {
		if err := checkSources(state, catalog.LogStreams.Get(state, j.TenantID, s.LS), suspects); err != nil {
			return job.Plan{}, err
		}
	}
	args := job.Encode(suspects)
	// The second lock is the balancer's, under which replicas move.
	plan := job.Plan{
		Summary: "rebuild " + job.Count(len(suspects), "replica"), Locks: []string{lockOf(j.Tenant), "placement/" + j.Tenant},
		Steps: []job.Step{{Name: stepRemove, Args: args}, {Name: stepReplace, Args: args, Swap: true}, {Name: stepCopy, Args: args, Weight: 8}},
	}
	var replicas []RebuildSpec
	for _, s := range suspects {
		replicas = append(replicas, RebuildSpec{s.LS, s.Node})
	}
	plan.Result.Set("replicas", replicas)
	return plan, nil
}

// checkSources makes sure that what remains of a log stream is sound, is a majority, and is up.
func checkSources(state *catalog.State, ls *catalog.LogStream, suspects []suspect) error {
	refuse := func(format string, args ...any) error {
		return problem.Conflict("cannot_rebuild", "log stream %d cannot be rebuilt: %s", ls.ID, fmt.Sprintf(format, args...))
	}
	voters, _ := ls.Members()
	sound := 0
	for _, replica := range ls.Replicas {
		name := state.NodeName(replica.Node())
		if !replica.Leaving && !catalog.Nodes.Get(state, replica.Node()).Up() {
			return refuse("node %s is down", name)
		}
		if replica.Leaving || replica.Learner || slices.Contains(suspects, suspect{ls.ID, name, replica}) {
			continue
		}
		if slices.ContainsFunc(RecordOf(state, ls.Tenant).Mismatches, func(m Mismatch) bool { return m.LS == ls.ID && m.Node == name }) {
			return refuse("its replica on node %s differs too, and could be the one that is copied; leave the node out of the request", name)
		}
		sound++
	}
	if 2*sound <= len(voters) {
		return refuse("only %d of its %d replicas are sound", sound, len(voters))
	}
	return nil
}

func (k rebuildKind) Basis(state *catalog.State, j *job.Job) string {
	suspects, _ := suspectsOf(state, j) // Plan reports the error
	return fmt.Sprint(suspects)
}

// editReplicas changes those suspects that their log streams still have.
func editReplicas(tx *catalog.Tx, tenant uint64, suspects []suspect, change func(*catalog.Replica)) {
	for _, s := range suspects {
		catalog.LogStreams.Edit(tx, func(ls *catalog.LogStream) {
			if i := slices.IndexFunc(ls.Replicas, func(r catalog.Replica) bool { return r.ID == s.Replica.ID }); i >= 0 {
				change(&ls.Replicas[i])
			}
		}, tenant, s.LS)
	}
}

func (k rebuildKind) setLeaving(ctx context.Context, run *job.Run, leaving bool) ([]suspect, error) {
	suspects, err := job.Decode[[]suspect](run.Job().Steps[0].Args)
	if err != nil {
		return nil, err
	}
	return suspects, run.Update(ctx, func(tx *catalog.Tx, j *job.Job) error {
		editReplicas(tx, j.TenantID, suspects, func(r *catalog.Replica) { r.Leaving = leaving })
		return nil
	})
}

func (k rebuildKind) Step(ctx context.Context, run *job.Run) error {
	if run.Step().Name == stepRemove {
		suspects, err := k.setLeaving(ctx, run, true)
		if err != nil {
			return err
		}
		return k.awaitMembers(ctx, run, suspects, false)
	}
	suspects, err := job.Decode[[]suspect](run.Step().Args)
	if err != nil {
		return err
	}
	if run.Step().Name == stepCopy {
		return k.awaitMembers(ctx, run, suspects, true)
	}
	return run.Commit(ctx, func(tx *catalog.Tx, j *job.Job) error {
		editReplicas(tx, j.TenantID, suspects, func(r *catalog.Replica) { r.ID, r.Leaving = tx.NewReplica(r.Node()).ID, false })
		edit(tx, j.TenantID, func(r *Record) {
			r.Mismatches = slices.DeleteFunc(r.Mismatches, func(m Mismatch) bool {
				return slices.ContainsFunc(suspects, func(s suspect) bool { return s.LS == m.LS && s.Node == m.Node })
			})
		})
		return nil
	})
}

// awaitMembers waits until the suspects' nodes are in their groups, or out of them.
func (k rebuildKind) awaitMembers(ctx context.Context, run *job.Run, suspects []suspect, in bool) error {
	return run.Wait(ctx, func() (string, error) {
		for _, s := range suspects {
			d, err := k.m.Router.Describe(ctx, addressOf(&catalog.LogStream{Tenant: run.Job().TenantID, ID: s.LS}), nil)
			if err != nil {
				return "", err
			}
			votes, learns := slices.Contains(d.Voters, s.Replica.Node()), slices.Contains(d.Learners, s.Replica.Node())
			if !in && (votes || learns) {
				return fmt.Sprintf("waiting for the replica on node %s to leave log stream %d", s.Node, s.LS), nil
			}
			if in && !votes && (!learns || !s.Replica.Learner) {
				return fmt.Sprintf("waiting for node %s to copy log stream %d", s.Node, s.LS), nil
			}
		}
		return "", nil
	})
}

// Undo takes back the replicas that have not been replaced. New ones go on joining.
func (k rebuildKind) Undo(ctx context.Context, run *job.Run) error {
	_, err := k.setLeaving(ctx, run, false)
	return err
}
