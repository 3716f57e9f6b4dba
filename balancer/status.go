package balancer

import (
	"context"
	"fmt"
	"strings"

	"github.com/shoaldb/shoal/balancer/plan"
	"github.com/shoaldb/shoal/internal/catalog"
)

// A BalanceStatus says whether a tenant is balanced. Its field tags are part of the API.
type BalanceStatus struct {
	Balanced   bool              `json:"balanced" doc:"Whether there are no reasons."`
	Reasons    []string          `json:"reasons" doc:"What balancing would put right, in words."`
	Limits     []string          `json:"limits" doc:"What balancing cannot put right, in words."`
	Tablets    int               `json:"tablets_to_move"`
	Bytes      int64             `json:"bytes_to_move"`
	LogStreams []plan.StreamLoad `json:"log_streams" doc:"The load of each log stream now."`
	Job        *string           `json:"job" doc:"The job that is moving the tenant's units or tablets, or null."`
}

// Status plans a balance job, and says what it would do and what it could not.
func (b *Balancer) Status(ctx context.Context, tenant *catalog.Tenant) (*BalanceStatus, error) {
	state := b.m.Catalog.State()
	c, err := b.planChange(ctx, state.Scratch(), tenant, aim{even: true, partitions: true})
	if err != nil {
		return nil, err
	}
	s := &BalanceStatus{
		Reasons: append(c.explain(), plan.Explain(c.moves)...), Limits: append([]string{}, plan.Limits(c.layout, diskRule(state, tenant.ID))...),
		Tablets: len(c.moves), Bytes: bytesOf(c.moves), LogStreams: plan.Loads(c.layout, c.before, nil),
	}
	ctx, cancel := context.WithTimeout(ctx, glance)
	defer cancel()
	for ls := range catalog.LogStreams.All(state, tenant.ID) {
		if why, err := b.misled(ctx, state, ls); err != nil {
			return nil, err
		} else if why != "" {
			s.Reasons = append(s.Reasons, why)
		}
	}
	for _, u := range c.Units {
		switch node := catalog.Nodes.Get(state, u.Node); conditionOf(state, node) {
		case plan.Gone:
			s.Limits = append(s.Limits, fmt.Sprintf("node %s is gone, and no other node of zone %s has room for its unit", node.Name, node.Zone))
		case plan.Down:
			s.Limits = append(s.Limits, fmt.Sprintf("node %s is down; its unit is rebuilt after server_permanent_offline_time", node.Name))
		default:
		}
	}
	if err := c.allowed(state, tenant.ID); err != nil {
		s.Limits = append(s.Limits, "no tablet moves while the parameter enable_transfer is false")
	}
	if j := holder(state, tenant); j != nil {
		s.Job = new(j.Name())
	}
	s.Balanced = len(s.Reasons) == 0
	return s, nil
}

// explain says why units and log streams have to change.
func (c *change) explain() []string {
	reasons := []string{}
	for _, m := range c.unitMoves() {
		switch {
		case m.To == nil:
			reasons = append(reasons, fmt.Sprintf("the unit on node %s has yet to be removed", *m.From))
		case m.From == nil:
			reasons = append(reasons, fmt.Sprintf("zone %s lacks a unit, which node %s would take", m.Zone, *m.To))
		default:
			reasons = append(reasons, fmt.Sprintf("the unit on node %s would move to %s (%s)", *m.From, *m.To, strings.ReplaceAll(m.Reason, "_", " ")))
		}
	}
	for ls := range catalog.LogStreams.All(c.to, c.Tenant.ID) {
		switch {
		case catalog.LogStreams.Get(c.from, ls.Tenant, ls.ID) == nil:
			reasons = append(reasons, fmt.Sprintf("log stream %d has yet to be created", ls.ID))
		case ls.Draining:
			reasons = append(reasons, fmt.Sprintf("log stream %d has yet to be removed", ls.ID))
		case !seated(ls, c.Units):
			reasons = append(reasons, fmt.Sprintf("the replicas of log stream %d are not all on its units", ls.ID))
		}
	}
	return reasons
}
