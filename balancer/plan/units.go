package plan

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/problem"
)

// A Condition says what a node can do for units.
type Condition int

// The conditions, best first.
const (
	// Up nodes take units.
	Up Condition = iota
	// Down nodes keep theirs.
	Down
	// Gone nodes give theirs up if there is a place for them.
	Gone
	// Draining nodes must give theirs up.
	Draining
)

// A Node is a node as one tenant sees it.
type Node struct {
	ID         uint64
	Name, Zone string
	Condition  Condition
	// Memory is what the node offers. Other tenants' units take Used, and will free Leaving of that.
	Memory, Used, Leaving int64
}

// A Unit is a tenant's share of a node. Group counts the units of a zone from 1.
type Unit struct {
	Node  uint64 `json:"node"`
	Zone  string `json:"zone"`
	Group int    `json:"group"`
}

// A Demand is what a tenant needs of the nodes.
type Demand struct {
	Tenant string
	Zones  map[string]int
	// Memory is each unit's. Grown says that it is more than the present units have.
	Memory int64
	Grown  bool
	// Even also moves units from full nodes to emptier ones.
	Even bool
}

// Fits reports whether the node has room for a unit.
func (n *Node) Fits(memory int64) bool { return n.Memory-n.Used >= memory }

// fullness is the share of the node that is taken once it has a unit of the tenant.
func (n *Node) fullness(memory int64) float64 {
	return float64(n.Used-n.Leaving+memory) / float64(max(n.Memory, 1))
}

// Units returns the units that a tenant should have, by zone and group. It keeps as many
// of the present ones as it can, preferring the earlier, and puts others where most memory is free.
func Units(nodes []Node, present []Unit, d Demand) (units []Unit, err error) {
	for _, zone := range slices.Sorted(maps.Keys(d.Zones)) {
		z := zonePlan{Demand: d, zone: zone}
		for i := range nodes {
			if nodes[i].Zone == zone {
				z.nodes = append(z.nodes, &nodes[i])
			}
		}
		if len(z.nodes) == 0 {
			return nil, problem.Invalid("unknown_zone", "there is no zone %q: no node has joined with it", zone).WithErrno(1210)
		} else if d.Zones[zone] > len(z.nodes) {
			return nil, problem.Conflict("not_enough_nodes", "tenant %s needs %d units in zone %s, which has %d nodes; a tenant has at most one unit on a node",
				d.Tenant, d.Zones[zone], zone, len(z.nodes)).WithErrno(4656)
		}
		if err := z.fill(present); err != nil {
			return nil, err
		}
		for d.Even && z.relieve() {
		}
		for i, node := range z.seats {
			units = append(units, Unit{node.ID, zone, i + 1})
		}
	}
	return units, nil
}

type zonePlan struct {
	Demand
	zone  string
	nodes []*Node
	// seats holds the node of each unit group.
	seats []*Node
}

// mayStay reports whether a unit can remain on a node, if only for want of a better one.
func (z *zonePlan) mayStay(n *Node) bool {
	return n.Condition != Draining && (!z.Grown || n.Fits(z.Memory))
}

func (z *zonePlan) fill(present []Unit) error {
	type holder struct {
		*Node
		seat int
	}
	var holders []holder
	for _, u := range present {
		if i := slices.IndexFunc(z.nodes, func(n *Node) bool { return n.ID == u.Node }); i >= 0 && z.mayStay(z.nodes[i]) {
			holders = append(holders, holder{z.nodes[i], u.Group - 1})
		}
	}
	slices.SortStableFunc(holders, func(a, b holder) int { return int(a.Condition - b.Condition) })
	z.seats = make([]*Node, z.Zones[z.zone])
	holders = holders[:min(len(holders), len(z.seats))]
	for _, h := range holders {
		if h.seat < len(z.seats) && z.seats[h.seat] == nil {
			z.seats[h.seat] = h.Node
		}
	}
	for _, h := range holders {
		if !slices.Contains(z.seats, h.Node) {
			z.seats[slices.Index(z.seats, nil)] = h.Node
		}
	}
	for i := range z.seats {
		if z.seats[i] == nil {
			if z.seats[i] = z.spare(); z.seats[i] == nil {
				return z.noRoom()
			}
		}
	}
	for i, n := range z.seats {
		if n.Condition == Gone {
			z.seats[i] = cmp.Or(z.spare(), n)
		}
	}
	return nil
}

// spare returns the node that has most room for another unit, or nil.
func (z *zonePlan) spare() (best *Node) {
	for _, n := range z.nodes {
		if n.Condition == Up && n.Fits(z.Memory) && !slices.Contains(z.seats, n) && (best == nil || n.Memory-n.Used > best.Memory-best.Used) {
			best = n
		}
	}
	return best
}

// relieve moves a unit off a node that it shares, if another would be clearly less full with it.
func (z *zonePlan) relieve() bool {
	const clearly = 0.9
	to, seat := z.spare(), -1
	for i, n := range z.seats {
		if n.Condition == Up && n.Used > n.Leaving && (seat < 0 || n.fullness(z.Memory) > z.seats[seat].fullness(z.Memory)) {
			seat = i
		}
	}
	if to == nil || seat < 0 || to.fullness(z.Memory) >= clearly*z.seats[seat].fullness(z.Memory) {
		return false
	}
	z.seats[seat] = to
	return true
}

func (z *zonePlan) noRoom() error {
	code, errno := "not_enough_nodes", 4656
	var why []string
	for _, n := range z.nodes {
		switch {
		case slices.Contains(z.seats, n):
			why = append(why, n.Name+" holds another of its units")
		case n.Condition == Draining:
			why = append(why, n.Name+" is being drained")
		case n.Condition != Up:
			why = append(why, n.Name+" is down")
		default:
			code, errno = "not_enough_memory", 4624
			why = append(why, fmt.Sprintf("%s has %s free", n.Name, catalog.FormatSize(max(n.Memory-n.Used, 0))))
		}
	}
	return problem.Conflict(code, "a unit of tenant %s with %s of memory has no place in zone %s: %s; add a node to the zone, or ask for less",
		z.Tenant, catalog.FormatSize(z.Memory), z.zone, strings.Join(why, ", ")).WithErrno(errno)
}
