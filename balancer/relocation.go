package balancer

import (
	"slices"

	"github.com/shoaldb/shoal/balancer/plan"
	"github.com/shoaldb/shoal/internal/catalog"
)

// A relocation is a unit or a replica that comes, goes or moves within a zone. Its field tags are part of the API.
type relocation struct {
	Tenant string  `json:"tenant"`
	Zone   string  `json:"zone"`
	From   *string `json:"from"`
	To     *string `json:"to"`

	source *catalog.Node
}

type unitMove struct {
	relocation
	Reason string `json:"reason"`
}

type replicaMove struct {
	relocation
	Stream uint32 `json:"ls_id"`
	// Bytes is what the new replica has to copy.
	Bytes int64 `json:"bytes"`
}

// relocations pairs off, by zone, the nodes that are only in one of two lists.
func (c *change) relocations(before, after []uint64) (moves []relocation) {
	for _, id := range after {
		if node := catalog.Nodes.Get(c.to, id); !slices.Contains(before, id) {
			moves = append(moves, relocation{Tenant: c.Tenant.Name, Zone: node.Zone, To: &node.Name})
		}
	}
	for _, id := range before {
		if node := catalog.Nodes.Get(c.to, id); !slices.Contains(after, id) {
			i := slices.IndexFunc(moves, func(m relocation) bool { return m.Zone == node.Zone && m.From == nil })
			if i < 0 {
				i, moves = len(moves), append(moves, relocation{Tenant: c.Tenant.Name, Zone: node.Zone})
			}
			moves[i].From, moves[i].source = &node.Name, node
		}
	}
	return moves
}

func (c *change) unitMoves() []unitMove {
	var before, after []uint64
	for u := range catalog.Units.All(c.from, c.Tenant.ID) {
		before = append(before, u.Node)
	}
	for _, u := range c.Units {
		after = append(after, u.Node)
	}
	moves := []unitMove{}
	for _, r := range c.relocations(before, after) {
		reason := "node_full"
		switch {
		case r.From == nil || r.To == nil:
			reason = "unit_num"
		case r.source.Draining:
			reason = "node_drained"
		case conditionOf(c.to, r.source) == plan.Gone:
			reason = "node_gone"
		}
		moves = append(moves, unitMove{r, reason})
	}
	return moves
}

// replicaMoves leaves out the log streams that are created or removed.
func (c *change) replicaMoves() []replicaMove {
	moves := []replicaMove{}
	if c.layout == nil {
		return moves
	}
	for _, load := range plan.Loads(c.layout, c.before, nil) {
		ls := catalog.LogStreams.Get(c.to, c.Tenant.ID, load.Stream)
		if ls.Draining {
			continue
		}
		var before, after []uint64
		for _, r := range ls.Replicas {
			before = append(before, r.Node())
		}
		for _, s := range seatsOf(ls, c.Units) {
			after = append(after, s.node)
		}
		for _, r := range c.relocations(before, after) {
			move := replicaMove{relocation: r, Stream: ls.ID}
			if r.To != nil {
				move.Bytes = load.Bytes
			}
			moves = append(moves, move)
		}
	}
	return moves
}
