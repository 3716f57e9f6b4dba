package balancer_test

import (
	"errors"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/shoaldb/shoal/internal/member"
	"github.com/shoaldb/shoal/node/nodetest"
)

func (s tenant) members() []string { return column(s.Get("/v1/nodes").Each("items"), "name") }

func (s tenant) states() []string { return column(s.Get("/v1/nodes").Each("items"), "state") }

// dismissed waits for a node to find out that it has been removed.
func dismissed(t *testing.T, n *nodetest.Node) {
	t.Helper()
	if <-n.Member().Failed(); !errors.Is(n.Member().Err(), member.ErrRemoved) {
		t.Errorf("%s ended with %v", n.Config.Name, n.Member().Err())
	}
	n.Kill()
}

func TestDrainTheOnlyHolder(t *testing.T) {
	c := nodetest.Start(t, "z1")
	c.Refused(409, "last_node", "n1", "DELETE", "/v1/nodes/n1", nil)
	c.Refused(404, "node_not_found", "n9", "DELETE", "/v1/nodes/n9", nil)
	s := create(c.Add("z2").Client, "shop", `{"zones": {"z1": 1}}`)
	check := s.write()
	s.Refused(409, "not_enough_nodes", "tenant shop", "DELETE", "/v1/nodes/n1", nil)

	c.Add("z1")
	plan := s.Job("DELETE", "/v1/nodes/n1?plan=true", nil)
	s.same("units", plan.String("result.units"), `[{"from":"n1","reason":"node_drained","tenant":"shop","to":"n3","zone":"z1"}]`)
	s.same("replicas", []any{column(plan.Each("result.replicas"), "to"), plan.String("result.replicas.0.bytes") != "0"}, "[[n3] true]")
	held := s.Job("DELETE", "/v1/nodes/n1?hold=true", nil).String("id")
	s.same("held", s.Get("/v1/nodes").String("items.0.state"), "draining")
	s.Do(200, "POST", "/v1/jobs/"+held+"/cancel", nil)
	s.await("[up up up]", s.states)

	check()
	c.Nodes[2].Stop()
	s.await("[up up down]", s.states)
	s.Refused(409, "majority_at_risk", "tenant shop", "DELETE", "/v1/nodes/n3", nil)
	c.Nodes[2].Start()
	s.await("[up up up]", s.states)

	s.Job("DELETE", "/v1/nodes/n1", nil)
	dismissed(t, c.Nodes[0])
	s.same("left", [][]string{s.members(), s.nodes()}, "[[n2 n3] [n3]]")
	check()
}

func TestNodesComeAndGo(t *testing.T) {
	c := nodetest.Start(t, "z1", "z2", "z3")
	s, pinned := create(c.Client, "shop", `{}`), create(c.Client, "pinned", `{"parameters": {"enable_rebalance": false}}`)
	check := s.write()

	spare := c.Add("z3")
	s.await("[n1 n2 n4]", s.nodes)
	s.settle()

	spare.Kill()
	s.await("[up up up down]", s.states)
	s.says("limits", "node n4 is down")
	s.Do(200, "PATCH", "/v1/parameters", `{"server_permanent_offline_time": "1s"}`)
	s.await("[n1 n2 n3]", s.nodes)
	s.settle()
	s.Job("DELETE", "/v1/nodes/n4", nil)

	// A node that comes back with an empty disk replaces its former self.
	amnesiac := c.Nodes[1]
	amnesiac.Stop()
	s.await("[up down up]", s.states)
	s.Refused(409, "majority_at_risk", "n3", "DELETE", "/v1/nodes/n3", nil)
	amnesiac.Config.FS = vfs.NewMem()
	amnesiac.Start()
	s.await("[n1 n3 n2]", s.nodes)
	pinned.same("without enable_rebalance", pinned.nodes(), "[n1 n2~2 n3]")
	pinned.says("reasons", "would move to n2")
	pinned.Job("POST", pinned.path+"/balance", nil)
	s.await("[n1 n2 n3]", s.members)
	s.balanced()
	check()
}
