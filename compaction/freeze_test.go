package compaction_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/shoaldb/shoal/internal/testcluster"
	"github.com/shoaldb/shoal/node/nodetest"
)

// latest waits for the newest job, which a statement has started.
func (f fixture) latest() nodetest.Response {
	f.T.Helper()
	j := f.Get("/v1/jobs/" + f.Get("/v1/jobs?kind=freeze").String("items.0.id") + "?wait=100s")
	f.expect(j, "state", "succeeded")
	return j
}

func TestMinorFreezesByScope(t *testing.T) {
	f := start(t, "z1", "z2", "z3")
	f.Tenant("other", "")
	table := f.table("orders")

	j := f.Job("POST", freezes, `{"type": "minor", "zone": "z1"}`)
	f.expect(j, "result.units", "1")
	s := f.Get(status)
	if f.expect(s, "units.0.minor_freezes", "1", "units.1.minor_freezes", "0"); j.String("result.bytes_freed") == "0" || s.String("units.1.memtable_bytes") == "0" {
		t.Errorf("only z1 should have frozen: %s\n%s", j.Text, s.Text)
	}
	for scope, units := range map[string]string{
		"":                                     "6",
		"TENANT = 'shop'":                      "3",
		"TENANT = (shop, other) ZONE = 'z2'":   "2",
		"TENANT = all":                         "6",
		"SERVER='" + f.Nodes[1].PeerAddr + "'": "2",
		"TENANT = shop LS 1002":                "3",
		fmt.Sprint("TABLET_ID = ", table.Layout.Tablets[0].ID):  "3",
		fmt.Sprintf("ALTER PARTITION_ID = '2%%3@%d'", table.ID): "3",
	} {
		f.SQL("sys", "ALTER SYSTEM MINOR FREEZE "+scope)
		f.expect(f.latest(), "result.units", units)
	}
	f.SQL("other", "ALTER SYSTEM MINOR FREEZE")
	f.expect(f.latest(), "tenant", "other", "result.units", "3")

	jobs := f.Get("/v1/jobs").String("items.0.id")
	for _, bad := range []struct {
		status            int
		code, cause, body string
	}{
		{400, "unknown_zone", "z9", `{"type": "minor", "zone": "z9"}`},
		{404, "node_not_found", "n9", `{"type": "minor", "node": "n9"}`},
		{404, "tablet_not_found", "0", `{"type": "minor", "tablet_id": 0}`},
		{404, "log_stream_not_found", "7", `{"type": "minor", "ls_id": 7}`},
		{400, "invalid_freeze", "no unit", `{"type": "minor", "zone": "z1", "node": "n2"}`},
		{400, "invalid_freeze", "mode", `{"type": "minor", "mode": "full"}`},
		{400, "invalid_freeze", "rotating", `{"type": "minor", "rotating": true}`},
		{400, "invalid_freeze", "all replicas", `{"type": "major", "zone": "z1"}`},
	} {
		f.Refused(bad.status, bad.code, bad.cause, "POST", freezes, bad.body)
	}
	f.Refused(400, "invalid_freeze", "index%count", "POST", shop+"/sql", nodetest.Script("ALTER SYSTEM MINOR FREEZE PARTITION_ID = '1'"))
	f.Refused(404, "table_not_found", "id", "POST", "/v1/tenants/other/sql", nodetest.Script(fmt.Sprintf("ALTER SYSTEM MINOR FREEZE PARTITION_ID = '0%%3@%d'", table.ID)))
	other := f.With(f.Do(http.StatusCreated, "POST", "/v1/tokens", `{"name": "o", "tenant": "other", "role": "admin"}`).String("token"))
	other.Refused(403, "forbidden", "cluster", "POST", "/v1/freezes", major)
	for _, statement := range []string{"MAJOR FREEZE TENANT = shop", "SUSPEND MERGE TENANT = all"} {
		other.Refused(403, "forbidden", "other", "POST", "/v1/tenants/other/sql", nodetest.Script("ALTER SYSTEM "+statement))
	}
	f.expect(f.Get("/v1/jobs"), "items.0.id", jobs)
}

func TestASuspendedTenantHoldsUpNoOther(t *testing.T) {
	f := start(t, "z1")
	f.Tenant("other", "")
	f.Refused(400, "invalid_freeze", "one zone", "POST", freezes, `{"type": "major", "rotating": true}`)
	f.SQL("sys", "ALTER SYSTEM SUSPEND MERGE TENANT = shop")
	j := f.begin("/v1/freezes", major, "tenant shop,")
	f.await("/v1/tenants/other/compaction", "checksum", "verified")
	const view = "SELECT STATUS, IS_SUSPENDED, LAST_SCN > 0, LAST_FINISH_TIME >= START_TIME FROM oceanbase.CDB_OB_MAJOR_COMPACTION ORDER BY TENANT_ID"
	f.Expect("sys", view, `[["COMPACTING","YES",0,null],["IDLE","NO",1,1]]`)

	// The parts follow the cluster's job when it is paused or cancelled.
	f.Do(http.StatusOK, "POST", j+"/pause", nil)
	f.SQL("sys", "ALTER SYSTEM RESUME MERGE")
	f.await("/v1/jobs?tenant=shop", "items.0.blocker", "of the cluster is paused")
	_, err := f.Try("POST", j+"/cancel", nil)
	must(t, err)
	f.await(j, "state", "cancelled")
	f.await("/v1/jobs?tenant=shop", "items.0.state", "cancelled")
	f.expect(f.Job("POST", j+"/retry", nil), "result.checksum", "verified", "result.rows_merged", "600")
	f.SQL("shop", "ALTER SYSTEM MAJOR FREEZE")
	f.expect(f.latest(), "tenant", "shop", "result.macroblocks_reused", "7")
	f.Expect("shop", view, `[["IDLE","NO",1,1]]`)
}

func TestTriggers(t *testing.T) {
	f := start(t, "z1")
	majors := func() int { return len(f.Get("/v1/jobs?kind=freeze").Each("items")) }

	f.SQL("shop", fmt.Sprintf("ALTER SYSTEM SET major_freeze_duty_time = '%s'", time.Now().UTC().Format("15:04")))
	f.await(status, "checksum", "verified")
	if summary := f.idle().String("summary"); !strings.Contains(summary, "major_freeze_duty_time") {
		t.Errorf("the major is %q", summary)
	}

	// 1% of 10% of 128MiB is some 130KiB.
	f.SQL("shop", `ALTER SYSTEM SET memstore_limit_percentage = 10, freeze_trigger_percentage = 1, minor_compact_trigger = 16, major_compact_trigger = 0;
		CREATE TABLE notes (id INT PRIMARY KEY, note MEDIUMTEXT); INSERT INTO notes VALUES (1, '')`)
	f.await(status, "units.0.memtable_limit", "13421770")
	f.expect(f.Get(status), "units.0.freeze_trigger", "134217")
	for i := 1; i <= 3; i++ {
		f.SQL("shop", "UPDATE notes SET note = REPEAT(?, 200000)", fmt.Sprint(i))
		f.await(status, "units.0.minor_freezes", fmt.Sprint(i))
	}
	flushed := 0
	testcluster.Eventually(t, "flushed files gather", func() bool {
		flushed++
		f.SQL("shop", "UPDATE notes SET note = ?", fmt.Sprint(flushed))
		f.Job("POST", freezes, `{"type": "minor"}`)
		return f.Get(status).String("units.0.flushed_files") == "4"
	})
	f.SQL("shop", "ALTER SYSTEM SET minor_compact_trigger = 2")
	f.await(status, "units.0.flushed_files", "0")

	before := f.Get(status).String("job")
	f.SQL("shop", "ALTER SYSTEM SET major_compact_trigger = 3")
	testcluster.Eventually(t, "a major starts", func() bool { return f.Get(status).String("job") != before })
	if summary := f.idle().String("summary"); !strings.Contains(summary, "major_compact_trigger") {
		t.Errorf("the major is %q", summary)
	}
	if f.expect(f.Get(status), "units.0.minor_freezes", "0"); majors()-flushed != 2 {
		t.Errorf("two triggers started %d majors", majors()-flushed)
	}

	// A tenant's own limit concerns no other. The cluster's stands for all that follow it.
	f.Tenant("busy", "CREATE TABLE t (id INT); INSERT INTO t VALUES (1)")
	f.Tenant("quiet", "")
	f.Job("POST", "/v1/tenants/busy/freezes", `{"type": "minor"}`)
	f.SQL("busy", "ALTER SYSTEM SET major_compact_trigger = 1")
	f.await("/v1/tenants/busy/compaction", "checksum", "verified")
	f.expect(f.Get("/v1/tenants/quiet/compaction"), "job", "null")
	before = f.Get(status).String("job")
	f.Tenant("follower", "CREATE TABLE t (id INT); INSERT INTO t VALUES (1)")
	f.Job("POST", "/v1/tenants/follower/freezes", `{"type": "minor"}`)
	f.SQL("sys", "ALTER SYSTEM SET major_compact_trigger = 1")
	f.await("/v1/tenants/quiet/compaction", "checksum", "verified")
	f.expect(f.Get(status), "job", before)

	// A log stream that is newer than the major has nothing to merge.
	f.SQL("shop", "CREATE TABLE everywhere (id INT) DUPLICATE_SCOPE = 'cluster'")
	f.expect(f.Get(status), "replicas.0.ls_id", "1000", "replicas.0.state", "merged", "replicas.0.last_scn", "0")
}

func TestProgressiveCompaction(t *testing.T) {
	f := start(t, "z1")
	const wide = shop + "/databases/test/tables/wide"
	f.SQL("shop", "CREATE TABLE wide (id INT PRIMARY KEY, a INT, b INT) PARTITION BY HASH(id) PARTITIONS 12; INSERT INTO wide VALUES "+
		values(0, 120, "(%[1]d, %[1]d, 1)"))
	f.compact(major)
	f.expect(f.Get(wide), "compaction.progress", "1", "compaction.baseline_rows", "120")
	for _, change := range []string{"ADD c INT DEFAULT 5", "DROP b", "COMPRESSION = 'zstd'"} {
		f.SQL("shop", "ALTER TABLE wide SET progressive_merge_num=4; ALTER TABLE wide "+change)
		f.expect(f.Get(wide), "compaction.progress", "0")
		for _, progress := range []string{"0.25", "0.5", "0.75", "1"} {
			if progress == "0.5" {
				f.Expect("shop", "SELECT COUNT(*) FROM wide WHERE a = id AND c = 5", "[[120]]")
			}
			f.expect(f.compact(major), "result.macroblocks_rewritten", "3", "result.rows_hashed", "0")
			f.expect(f.Get(wide), "compaction.progress", progress)
		}
	}
	f.SQL("shop", "ALTER TABLE wide SET progressive_merge_num=1; ALTER TABLE wide ADD d INT")
	f.expect(f.compact(major), "result.macroblocks_rewritten", "12")
	checksum := f.Get(status).String("replicas.0.checksum")
	f.compact(full)
	f.expect(f.Get(status), "replicas.0.checksum", checksum)
}
