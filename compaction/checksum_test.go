package compaction_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/shoaldb/shoal/internal/logstream"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/testcluster"
	"github.com/shoaldb/shoal/node/nodetest"
)

func (f fixture) replicaIn(role string, stream uint32) *nodetest.Node {
	f.T.Helper()
	for _, ls := range f.Get(shop + "/log-streams").Each("items") {
		for _, replica := range ls.Each("replicas") {
			for _, n := range f.Nodes {
				if ls.String("id") == fmt.Sprint(stream) && replica.String("role") == role && replica.String("node") == n.Config.Name {
					return n
				}
			}
		}
	}
	f.T.Fatalf("log stream %d has no %s", stream, role)
	return nil
}

// cancelRebuild gives up a rebuild once it has taken the replica out. The replica comes back, and is still to blame.
func (f fixture) cancelRebuild(n *nodetest.Node, stream uint32) {
	f.T.Helper()
	held := f.Job("POST", status+"/rebuild?hold=true", nil)
	f.expect(held, "state", "paused", "steps.0.state", "succeeded")
	j := "/v1/jobs/" + held.String("id")
	_, err := f.Try("POST", j+"/cancel", nil)
	must(f.T, err)
	f.await(j, "state", "cancelled")
	testcluster.Eventually(f.T, "the replica votes again", func() bool {
		d, err := n.Member().Router.Describe(f.T.Context(), &logstream.Address{Tenant: f.table("orders").Tenant, Stream: stream}, nil)
		return err == nil && len(d.Voters) == 3
	})
	f.expect(f.Get(status), "mismatches.0.node", n.Config.Name)
}

func TestTheMinorityIsBlamedAndRebuilt(t *testing.T) {
	f := start(t, "z1", "z2", "z3")
	f.compact(major)
	f.Refused(http.StatusConflict, "nothing_to_rebuild", "minority", "POST", status+"/rebuild", nil)
	table := f.table("orders")
	place, rows := table.Layout.Of(schema.Primary)[1], 200
	for _, role := range []string{"follower", "leader"} {
		n := f.replicaIn(role, place.LS)
		n.Tamper(table, place, nodetest.Flip, role == "follower")
		if role == "leader" {
			testcluster.Eventually(t, "the altered replica leads again", func() bool {
				leader, _ := n.Member().Streams.Leader(&logstream.Address{Tenant: table.Tenant, Stream: place.LS})
				return leader == n.Member().Peers.Self()
			})
		}
		blame := fmt.Sprintf("tablet %d of test.orders differs on node %s", place.Tablet, n.Config.Name)
		f.expect(f.Refused(http.StatusConflict, "checksum_mismatch", blame, "POST", freezes+"?wait=100s", major), "job.result.checksum", "mismatch")
		f.expect(f.Get(status), "state", "error", "mismatches.0.node", n.Config.Name, "mismatches.1", "null")
		f.Expect("shop", "SELECT STATUS, IS_ERROR, FROZEN_SCN > LAST_SCN FROM oceanbase.DBA_OB_MAJOR_COMPACTION", `[["IDLE","YES",1]]`)
		if metrics := f.Get("/metrics").Text; !strings.Contains(metrics, `shoal_checksum_mismatches{tenant="shop"} 1`) {
			t.Error("the metrics do not show the mismatch")
		}
		f.Refused(http.StatusConflict, "checksum_mismatch", "stopped", "POST", freezes, major)
		f.Refused(http.StatusConflict, "checksum_mismatch", "stopped", "POST", "/v1/freezes?wait=100s", major)

		// Clearing repairs nothing.
		f.expect(f.Do(http.StatusOK, "POST", status+"/clear-error", nil), "state", "idle")
		f.Refused(http.StatusConflict, "checksum_mismatch", blame, "POST", freezes+"?wait=100s", full)

		stop := f.write(n.Client, rows)
		if role == "leader" {
			f.cancelRebuild(n, place.LS)
		}
		f.expect(f.Job("POST", status+"/rebuild", nil), "result.replicas.0.node", n.Config.Name)
		f.compact(full)
		rows += stop()
		f.Expect("shop", "SELECT COUNT(*) FROM orders WHERE total + 0 = id", fmt.Sprintf("[[%d]]", rows))
	}

	// With no majority nobody is blamed, and nothing can be rebuilt.
	f.Nodes[1].Tamper(table, place, nodetest.Flip, false)
	f.Nodes[2].Tamper(table, place, func([]byte) []byte { return nil }, false)
	f.Refused(http.StatusConflict, "checksum_mismatch", "no majority", "POST", freezes+"?wait=100s", major)
	f.Refused(http.StatusConflict, "nothing_to_rebuild", "minority", "POST", status+"/rebuild", "{}")
}

func TestAnIndexIsCheckedAgainstItsTable(t *testing.T) {
	f := start(t, "z1", "z2", "z3")
	table := f.table("orders")
	local, global := table.Layout.Of(table.Layout.Def.Indexes[0].ID)[2], table.Layout.Of(table.Layout.Def.Indexes[1].ID)[0]
	for _, n := range f.Nodes {
		n.Tamper(table, global, func([]byte) []byte { return nil }, false)
	}
	r := f.Refused(http.StatusConflict, "checksum_mismatch", "index by_customer of test.orders", "POST", freezes+"?wait=100s", major)
	if detail := r.String("detail"); !strings.Contains(detail, "199 entries") || !strings.Contains(detail, "200 rows") {
		t.Errorf("both counts should be named: %s", detail)
	}
	f.SQL("shop", "DROP INDEX by_customer ON orders; CREATE INDEX by_customer ON orders (customer) GLOBAL; ALTER SYSTEM CLEAR MERGE ERROR")
	f.compact(major)

	// Equal counts do not hide an entry that is wrong.
	for _, n := range f.Nodes {
		n.Tamper(table, local, nodetest.Flip, false)
	}
	f.Refused(http.StatusConflict, "checksum_mismatch", fmt.Sprint("by_total of test.orders does not match its table in tablet ", local.Tablet),
		"POST", freezes+"?wait=100s", major)
}

func TestAStaleIndexIsCheckedAgainstTheRowsThatAreLeft(t *testing.T) {
	f := start(t, "z1")
	f.compact(major)
	// The second job, which stays held, keeps the purge away.
	first := f.Job("POST", shop+"/ddl?hold=true", nodetest.Script("ALTER TABLE orders TRUNCATE PARTITION p1"))
	second := f.Do(http.StatusAccepted, "POST", shop+"/ddl?hold=true", nodetest.Script("ALTER TABLE orders COMMENT 'busy'"))
	f.Do(http.StatusOK, "POST", "/v1/jobs/"+first.String("id")+"/resume?wait=100s", nil)
	f.await("/v1/jobs/"+second.String("id"), "state", "paused")
	f.SQL("shop", "INSERT INTO orders VALUES (1, 'c1', 1), (4, 'other', 4)")
	f.compact(major)
	table := f.table("orders")
	global := table.Layout.Of(table.Layout.Def.Indexes[1].ID)[0]
	if !global.Stale {
		t.Fatal("the index is not stale")
	}
	f.Nodes[0].Tamper(table, global, func([]byte) []byte { return nil }, false)
	r := f.Refused(http.StatusConflict, "checksum_mismatch", "index by_customer of test.orders", "POST", freezes+"?wait=100s", major)
	if detail := r.String("detail"); !strings.Contains(detail, "134 entries") || !strings.Contains(detail, "135 rows") {
		t.Errorf("the counts should leave out the truncated rows: %s", detail)
	}
}
