package balancer

import (
	"context"
	"fmt"
	"slices"

	"github.com/shoaldb/shoal/balancer/plan"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
)

// A drainRequest is the spec of a drain job. Its field tags are a stored format.
type drainRequest struct {
	Node uint64 `json:"node"`
}

// nodesLock makes drains take turns, so that each is judged by the nodes that the others leave.
const nodesLock = "nodes"

// Drain moves a node's units to others of its zone, and removes it. It is safe to repeat while its job runs.
func (b *Balancer) Drain(ctx context.Context, name string, o job.Options) (*job.Job, error) {
	state, err := b.m.Catalog.Sync(ctx)
	if err != nil {
		return nil, err
	}
	node, err := state.NodeNamed(name)
	if err != nil {
		return nil, err
	}
	return b.m.Jobs.Submit(ctx, job.Request{Kind: KindDrain, Spec: drainRequest{node.ID}, Join: true, Options: o})
}

type drainKind struct{ mover }

func drained(state *catalog.State, j *job.Job) (*catalog.Node, error) {
	req, err := job.Decode[drainRequest](j.Spec)
	if node := catalog.Nodes.Get(state, req.Node); node != nil || err != nil {
		return node, err
	}
	return nil, problem.NotFound("node_not_found", "the node has been removed")
}

func setDraining(tx *catalog.Tx, j *job.Job, draining bool) error {
	req, err := job.Decode[drainRequest](j.Spec)
	catalog.Nodes.Edit(tx, func(n *catalog.Node) { n.Draining = draining }, req.Node)
	return err
}

func tenantsOn(state *catalog.State, node uint64) (tenants []uint64) {
	for u := range catalog.Units.All(state) {
		if u.Node == node {
			tenants = append(tenants, u.Tenant)
		}
	}
	return tenants
}

// checkRoot refuses a drain after which the root's voters would lack a live majority.
func checkRoot(state *catalog.State, node *catalog.Node) error {
	var up, all int
	for n := range catalog.Nodes.All(state) {
		if n.ID != node.ID && !n.Lost && !n.Draining {
			if all++; n.Up() {
				up++
			}
		}
	}
	if all == 0 {
		return problem.Conflict("last_node", "node %s is the last of the cluster, so the catalog has no place to go", node.Name)
	} else if node.Up() && 2*up <= min(all, 3) {
		return problem.Conflict("majority_at_risk", "without node %s the root would lose its majority: only %d of the other %d nodes are up; "+
			"start or remove those that are down first", node.Name, up, all)
	}
	return nil
}

func (k drainKind) Plan(ctx context.Context, state *catalog.State, j *job.Job) (job.Plan, error) {
	node, err := drained(state, j)
	if err == nil {
		err = checkRoot(state, node)
	}
	trial := state.Scratch()
	if err == nil {
		err = setDraining(trial, j, true)
	}
	if err != nil {
		return job.Plan{}, err
	}
	p := job.Plan{Summary: "drain and remove node " + node.Name, Locks: []string{nodesLock}}
	units, replicas, all := []unitMove{}, []replicaMove{}, shift{}
	for _, tenant := range tenantsOn(state, node.ID) {
		if ls := crippled(state, tenant); ls != nil {
			return job.Plan{}, problem.Conflict("majority_at_risk", "log stream %d of tenant %s has lost its majority, so its replicas cannot move; "+
				"start its nodes, or delete the tenant", ls.ID, catalog.Tenants.Get(state, tenant).Name)
		}
		c, err := k.planChange(ctx, trial, catalog.Tenants.Get(state, tenant), aim{})
		if err != nil {
			return job.Plan{}, err
		}
		steps, err := c.steps(tenant)
		if err != nil {
			return job.Plan{}, err
		}
		p.Steps, p.Locks = append(p.Steps, steps...), append(p.Locks, lockOf(c.Tenant.Name))
		units, replicas = append(units, c.unitMoves()...), append(replicas, c.replicaMoves()...)
		all.strategy, all.moves = plan.Migrate, append(all.moves, c.moves...)
	}
	p.Steps = append(p.Steps, job.Step{Name: stepRemove, Detail: "remove node " + node.Name + " from the cluster", Swap: true})
	p.Result = all.result()
	p.Result.Set(resultUnits, units)
	p.Result.Set(resultReplicas, replicas)
	return p, nil
}

func (k drainKind) Basis(state *catalog.State, j *job.Job) string {
	node, err := drained(state, j)
	if err != nil {
		return err.Error()
	}
	return fmt.Sprint(k.mover.Basis(state, j), tenantsOn(state, node.ID), checkRoot(state, node) == nil)
}

func (k drainKind) Start(tx *catalog.Tx, j *job.Job) error {
	if err := setDraining(tx, j, true); err != nil {
		return err
	}
	return k.mover.Start(tx, j)
}

// Undo lets the node take units again. Those that have left stay where they are.
func (k drainKind) Undo(ctx context.Context, run *job.Run) error {
	if err := k.mover.Undo(ctx, run); err != nil {
		return err
	}
	return run.Update(ctx, func(tx *catalog.Tx, j *job.Job) error { return setDraining(tx, j, false) })
}

// removeNode waits until the root's leader has given the node's vote to another.
func (b *Balancer) removeNode(ctx context.Context, run *job.Run) error {
	node, err := drained(b.m.Catalog.State(), run.Job())
	if problem.Is(err, "node_not_found") {
		return nil // a lost node's record goes by itself
	} else if err != nil {
		return err
	}
	err = run.Wait(ctx, func() (string, error) {
		if slices.Contains(b.m.Catalog.Group().Status().Voters, catalog.RootReplica(node.ID)) {
			return fmt.Sprintf("waiting for the root to do without the vote of node %s", node.Name), nil
		}
		state := b.m.Catalog.State()
		for _, j := range job.Unfinished(state) {
			if j.Holder == node.ID && j.State != job.Planned && catalog.Nodes.Get(state, node.ID).Up() {
				return fmt.Sprintf("waiting for job %d, whose file is on node %s", j.ID, node.Name), nil
			}
		}
		return "", nil
	})
	if err != nil {
		return err
	}
	return run.Commit(ctx, func(tx *catalog.Tx, _ *job.Job) error {
		if len(tenantsOn(tx.State, node.ID)) > 0 {
			return problem.Conflict("node_in_use", "node %s still holds a unit; drain it again", node.Name)
		}
		catalog.Nodes.Delete(tx, node)
		return nil
	})
}
