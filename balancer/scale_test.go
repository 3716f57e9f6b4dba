package balancer_test

import (
	"slices"
	"testing"

	"github.com/shoaldb/shoal/internal/testcluster"
	"github.com/shoaldb/shoal/node/nodetest"
)

const (
	oneUnit  = `{"zones": {"z1": 1, "z2": 1, "z3": 1}}`
	twoUnits = `{"zones": {"z1": 2, "z2": 2, "z3": 2}}`
)

func TestScaleUnderWritesAndCrashes(t *testing.T) {
	c := nodetest.Start(t, "z1", "z2", "z3", "z1", "z2", "z3")
	s := create(c.Nodes[5].Client, "shop", oneUnit)
	check := s.write()
	for _, step := range []struct {
		spec, strategy, tablets string
		victim                  *nodetest.Node
	}{
		{twoUnits, "EXPAND", "[2 2 2 2 2 2]", c.Nodes[0]},
		{oneUnit, "SHRINK", "[4 4 4]", c.Nodes[1]},
		{`{"primary_zone": "z1"}`, "SHRINK", "[12]", c.Nodes[2]},
		{`{"primary_zone": "RANDOM"}`, "EXPAND", "[4 4 4]", c.Nodes[0]},
	} {
		j := "/v1/jobs/" + s.Do(202, "PUT", s.path+"?hold=true", step.spec).String("id")
		// The hold makes sure that the crash comes before the job's end, mostly during its copy.
		testcluster.Eventually(t, "the job is under way", func() bool { return s.Get(j).String("steps.1.state") == "succeeded" })
		step.victim.Kill()
		s.same("without the node", s.Get(j+"?wait=90s").String("state"), "paused")
		s.Do(200, "POST", j+"/resume", nil)
		step.victim.Start()
		s.same("the restart", step.victim.AwaitReady(t.Context()), nil)
		s.await("[up up up up up up]", s.states)
		done := s.Get(j + "?wait=90s")
		s.same(step.spec, done.String("state")+" "+done.String("result.strategy"), "succeeded LS_BALANCE_BY_"+step.strategy)
		s.same(step.spec, column(done.Each("result.after"), "tablets"), step.tablets)
	}
	s.same("units", len(s.nodes()), 3)
	s.balanced()
	check()
}

func TestShapes(t *testing.T) {
	c := nodetest.Start(t, "z1", "z2", "z3", "z1", "z2", "z3")
	with(t, c.Client, "migrate", `{"primary_zone": "z1,z2"}`, func(s tenant) {
		check := s.write()
		s.sql("CREATE TABLE everywhere (id INT PRIMARY KEY) DUPLICATE_SCOPE = 'cluster'; INSERT INTO everywhere VALUES (1)")
		done := s.put(`{"zones": {"z1": 2, "z2": 2, "z3": 2}, "primary_zone": "z1"}`)
		s.same("result", done.String("result.strategy")+done.String("result.tablets_moved"), "LS_BALANCE_BY_MIGRATE0")
		s.same("leaders", s.leaders(), "[z1 z1 z1]")
		for _, n := range c.Nodes {
			r := n.Do(200, "POST", s.path+"/sql", nodetest.Script("SELECT * FROM everywhere WHERE id = 1"))
			s.same("replicated table at "+n.Config.Name, r.String("results.0.rows")+r.String("results.0.plan_type"), "[[1]]local")
		}
		s.put(`{"zones": {"z1": 1, "z2": 2, "z3": 2}, "primary_zone": "z1,z2"}`)
		s.same("uneven zones", s.loads("tablets"), "[1 3 3 3 3]")
		check()
	})
	with(t, c.Client, "statements", `{"zones": {"z1": 1}}`, func(s tenant) {
		check := s.write()
		for _, step := range [][2]string{
			{"ALTER TENANT statements LOCALITY = 'F@z1, FULL{1}@z2, F@z3'", "[z1 z2 z3]"},
			{"ALTER TENANT statements PRIMARY_ZONE = 'z3;z2'", "[z3]"},
			{"ALTER RESOURCE TENANT statements UNIT_NUM = 2", "[z3 z3]"},
			{"ALTER TENANT statements LOCALITY = 'F@z2', PRIMARY_ZONE = 'RANDOM'", "[z2 z2]"},
		} {
			s.SQL("sys", step[0])
			s.settle()
			s.same(step[0], slices.Sorted(slices.Values(s.leaders())), step[1])
		}
		s.same("units", s.nodes(), "[n2 n5]")
		s.same("strategies", s.sql("SELECT RIGHT(balance_strategy, 6) FROM oceanbase.DBA_OB_BALANCE_JOBS"), `[["IGRATE"],["EXPAND"],["SHRINK"],["EXPAND"]]`)
		s.refusedSQL(400, "invalid_argument", "R@z1", "ALTER TENANT statements LOCALITY = 'R@z1'")
		s.refusedSQL(400, "invalid_zones", "0 units", "ALTER RESOURCE TENANT statements UNIT_NUM = 0")
		s.refusedSQL(404, "tenant_not_found", "nosuch", "ALTER TENANT nosuch PRIMARY_ZONE = 'z1'")
		own := s
		own.Token = s.Do(201, "POST", "/v1/tokens", `{"name": "own", "tenant": "statements", "role": "admin"}`).String("token")
		own.refusedSQL(403, "forbidden", "", "ALTER RESOURCE TENANT statements UNIT_NUM = 1")
		check()
	})
	with(t, c.Client, "cancelled", oneUnit, func(s tenant) {
		check := s.write()
		held := "/v1/jobs/" + s.Job("PUT", s.path+"?hold=true", `{"primary_zone": "z2"}`).String("id")
		s.Do(200, "POST", held+"/cancel", nil)
		s.says("reasons", "has yet to be removed")
		s.Job("POST", s.path+"/balance", nil)
		s.same("finished by the next job", s.loads("tablets"), "[12]")
		check()
	})
	with(t, c.Client, "leaders", `{"primary_zone": "z2;z3;z1"}`, func(s tenant) {
		first := c.Nodes[slices.IndexFunc(c.Nodes, func(n *nodetest.Node) bool { return n.Config.Zone == "z2" && slices.Contains(s.nodes(), n.Config.Name) })]
		first.Kill()
		s.await("[z3]", s.leaders)
		s.sql("ALTER SYSTEM SET enable_ls_leader_balance = false")
		first.Start()
		s.await("[up up up up up up]", s.states)
		s.balanced()
		s.same("without leader balancing", s.leaders(), "[z3]")
		s.sql("ALTER SYSTEM SET enable_ls_leader_balance = true")
		s.await("[z2]", s.leaders)
	})
}
