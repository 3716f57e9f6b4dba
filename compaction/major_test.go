package compaction_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/testcluster"
	"github.com/shoaldb/shoal/node/nodetest"
)

func TestMajorsOnThreeZones(t *testing.T) {
	f := start(t, "z1", "z2", "z3")

	// Three partitions, three local indexes and a global one, on three replicas.
	f.expect(f.compact(major), "result.rows", "200", "result.macroblocks_written", "21", "result.rows_merged", "1800")
	f.expect(f.compact(major), "result.macroblocks_reused", "21", "result.macroblocks_rewritten", "0", "result.rows_hashed", "0")
	f.SQL("shop", "UPDATE orders SET total = -1 WHERE id = 7")
	f.expect(f.compact(major), "result.macroblocks_reused", "15", "result.macroblocks_rewritten", "6", "result.rows_hashed", "12")
	j := f.compact(full)
	f.expect(j, "result.macroblocks_reused", "0", "result.macroblocks_rewritten", "21", "result.rows_hashed", "1800")

	s, checksums := f.Get(status), map[string]bool{}
	f.expect(s, "state", "idle", "checksum", "verified", "last_scn", j.String("result.frozen_scn"), "units.2.reachable", "true")
	for _, replica := range s.Each("replicas") {
		f.expect(replica, "state", "merged", "last_scn", s.String("last_scn"))
		checksums[replica.String("checksum")] = true
	}
	if len(checksums) != 3 {
		t.Errorf("three log streams have the checksums %v", checksums)
	}

	// An index that was built by a copy, and a table that was rewritten by one.
	f.SQL("shop", "CREATE UNIQUE INDEX once ON orders (customer, total) GLOBAL; DELETE FROM orders WHERE id < 10")
	f.expect(f.compact(major), "result.rows", "190")
	f.SQL("shop", "ALTER TABLE orders MODIFY total BIGINT; ALTER TABLE orders PARTITION BY KEY(id) PARTITIONS 4")
	f.expect(f.compact(major), "result.rows", "190")
	f.Expect("shop", "SELECT COUNT(*), SUM(total) FROM orders WHERE customer >= 'c'", `[[190,"19855"]]`)
}

func TestAMajorNamesWhatItWaitsFor(t *testing.T) {
	f := start(t, "z1", "z2", "z3")
	succeeds := func(j string) {
		t.Helper()
		f.expect(f.Get(j+"?wait=100s"), "state", "succeeded", "result.checksum", "verified")
	}

	f.expect(f.Do(http.StatusOK, "POST", status+"/suspend", nil), "state", "suspended")
	j := f.begin(freezes, major, "are suspended;")
	f.Do(http.StatusOK, "POST", status+"/resume", nil)
	succeeds(j)

	// A reader keeps its snapshot, up to max_snapshot_age.
	m, table := f.Nodes[1].Member(), f.table("orders")
	reader, err := m.Txns.Begin(t.Context(), table.Tenant)
	must(t, err)
	j = f.begin(freezes, major, "waiting for transaction")
	reader.Rollback()
	succeeds(j)
	reader, err = m.Txns.Begin(t.Context(), table.Tenant)
	must(t, err)
	j = f.begin(freezes, major, "waiting for transaction")
	f.SQL("shop", "ALTER SYSTEM SET max_snapshot_age = '1s'")
	succeeds(j)
	reader.Rollback()

	// No answer is never taken for agreement, and the job outlives the root's leader.
	f.SQL("shop", "DELETE FROM orders WHERE id < 50")
	f.Nodes[2].Stop()
	j = f.begin(freezes, major, "node n3, which is down")
	f.expect(f.Get(j), "result.checksum", "unverified")
	f.expect(f.Get(status), "state", "compacting", "checksum", "unverified", "replicas.2.state", "unreachable", "units.2.reachable", "false")
	f.expect(f.Job("POST", freezes, `{"type": "minor"}`), "result.units", "2", "result.nodes_down", `["n3"]`)
	f.Refused(http.StatusConflict, "node_down", "n3", "POST", freezes, `{"type": "minor", "node": "n3"}`)
	f.Do(http.StatusOK, "POST", status+"/suspend", nil)
	f.restart(f.Nodes[2])
	var root *nodetest.Node
	testcluster.Eventually(t, "the root has a leader", func() bool {
		for _, root = range f.Nodes {
			if root.Member().Catalog.Group().Status().Leading {
				return true
			}
		}
		return false
	})
	root.Kill()
	f.restart(root)
	f.expect(f.Get(j), "state", "running", "result.checksum", "unverified")
	f.Do(http.StatusOK, "POST", status+"/resume", nil)
	succeeds(j)
	f.expect(f.Get(j), "result.rows", "150")
}

func TestAWriterSeesNoErrorThroughARotatingMajor(t *testing.T) {
	f := start(t, "z1", "z2", "z3")
	f.SQL("shop", "ALTER SYSTEM SET enable_merge_by_turn = true, merger_warm_up_duration_time = '10s'; SELECT * FROM orders")
	leaders := func() (zones string) {
		for _, ls := range f.Get(shop + "/log-streams").Each("items") {
			for _, replica := range ls.Each("replicas") {
				if replica.String("role") == "leader" {
					zones += replica.String("zone")
				}
			}
		}
		return zones
	}
	before, stop := leaders(), f.write(f.Nodes[1].Client, 200)
	j := f.compact(major)
	f.expect(j, "result.rotating", "true", "steps.2.detail", "zone z1", "steps.4.detail", "zone z3")
	if warmed := j.String("result.rows_warmed"); warmed == "0" || warmed == "null" {
		t.Errorf("%s rows were warmed", warmed)
	}
	f.Expect("shop", "SELECT COUNT(*) FROM orders", fmt.Sprintf("[[%d]]", 200+stop()))
	testcluster.Eventually(t, "the leaders are back", func() bool { return leaders() == before })
	f.expect(f.compact(`{"type": "major", "rotating": false}`), "result.rotating", "false")

	// While one zone has its turn, the later ones have not begun. Cancelling ends the detour.
	f.Nodes[1].Stop()
	path := f.begin(freezes, major, "node n2, which is down")
	f.expect(f.Get(status), "replicas.0.state", "merged", "replicas.2.state", "behind")
	detours := func() string {
		state, err := f.Nodes[0].Member().Catalog.Sync(t.Context())
		must(t, err)
		var zones []string
		for d := range catalog.Detours.All(state) {
			zones = append(zones, d.Zone)
		}
		return strings.Join(zones, ",")
	}
	if zone := detours(); zone != "z2" {
		t.Errorf("leaders avoid %q", zone)
	}
	_, err := f.Try("POST", path+"/cancel", nil)
	must(t, err)
	f.await(path, "state", "cancelled")
	if f.expect(f.Get(status), "state", "idle", "checksum", "unverified"); detours() != "" {
		t.Error("the detour outlived its job")
	}
}

func TestARotatingMajorOutlivesTheOtherZones(t *testing.T) {
	f := start(t, "z1", "z2")
	f.Do(http.StatusOK, "POST", status+"/suspend", nil)
	j := f.begin(freezes, `{"type": "major", "rotating": true}`, "are suspended;")
	f.Job(http.MethodPut, shop, `{"zones": {"z1": 1}}`)
	f.Do(http.StatusOK, "POST", status+"/resume", nil)
	f.expect(f.Get(j+"?wait=60s"), "state", "succeeded", "result.checksum", "verified")
}
