package balancer_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/testcluster"
	"github.com/shoaldb/shoal/node/nodetest"
)

func TestPartitions(t *testing.T) {
	c := nodetest.Start(t, "z1", "z2", "z3")
	with(t, c.Client, "placement", `{}`, placement)
	with(t, c.Client, "counts", `{}`, counts)
	with(t, c.Client, "weights", `{}`, weights)
	with(t, c.Client, "groups", `{}`, groups)
	with(t, c.Client, "transfers", `{}`, transfers)
	with(t, c.Client, "disk", `{"primary_zone": "z1,z2"}`, disk)
	with(t, c.Client, "stragglers", `{}`, stragglers)
	with(t, c.Client, "paused", `{}`, paused)
	with(t, c.Client, "daily", `{"parameters": {"partition_balance_time": "disable"}}`, func(s tenant) { daily(s, c.Nodes[0].Member().Catalog) })
}

func placement(s tenant) {
	const where = "SELECT table_name,partition_name,subpartition_name,ls_id,zone FROM oceanbase.DBA_OB_TABLE_LOCATIONS WHERE table_name %s AND role='LEADER'"
	s.sql("CREATE TABLE tt1(c1 int); CREATE TABLE tt2(c1 int); CREATE TABLE tt3(c1 int); CREATE TABLE tt4(c1 int)")
	s.same("unpartitioned", s.sql(where, "in('tt1','tt2','tt3','tt4')"),
		`[["tt1",null,null,1001,"z1"],["tt2",null,null,1002,"z2"],["tt3",null,null,1003,"z3"],["tt4",null,null,1001,"z1"]]`)
	s.sql("CREATE TABLE tt5(c1 int) PARTITION BY HASH(c1) PARTITIONS 6")
	s.same("partitioned", s.sql(where, "='tt5'"), `[["tt5","p0",null,1002,"z2"],["tt5","p1",null,1003,"z3"],["tt5","p2",null,1001,"z1"],`+
		`["tt5","p3",null,1002,"z2"],["tt5","p4",null,1003,"z3"],["tt5","p5",null,1001,"z1"]]`)
	s.sql(`DROP TABLE tt4; CREATE TABLE tt8 (c1 int, c2 int, PRIMARY KEY(c1, c2)) PARTITION BY HASH(c1) SUBPARTITION BY RANGE(c2) SUBPARTITION TEMPLATE (
		SUBPARTITION p0 VALUES LESS THAN (1990), SUBPARTITION p1 VALUES LESS THAN (2000), SUBPARTITION p2 VALUES LESS THAN (3000),
		SUBPARTITION p3 VALUES LESS THAN (4000), SUBPARTITION p4 VALUES LESS THAN (5000), SUBPARTITION p5 VALUES LESS THAN (MAXVALUE)) PARTITIONS 2`)
	var rows []string
	for i := range 12 {
		rows = append(rows, fmt.Sprintf(`["tt8","p%[1]d","p%[1]dsp%d",100%[3]d,"z%[3]d"]`, i/6, i%6, (i+i/6)%3+1))
	}
	s.same("subpartitioned", s.sql(where, "='tt8'"), "["+strings.Join(rows, ",")+"]")
	s.balanced()

	s.sql("CREATE INDEX near ON tt5 (c1); CREATE INDEX far ON tt5 (c1) GLOBAL; INSERT INTO tt5 VALUES (0), (1), (2)")
	s.same("indexes", s.sql("SELECT index_name, COUNT(*) FROM oceanbase.DBA_OB_TABLE_LOCATIONS WHERE table_type = 'INDEX' GROUP BY 1 ORDER BY 1"), `[["far",3],["near",18]]`)
	id := s.Get(s.path).String("id")
	for _, session := range []string{s.name, "sys"} {
		query := func(text string) []nodetest.Response {
			return s.Do(200, "POST", "/v1/tenants/"+session+"/sql", nodetest.Script(strings.ReplaceAll(text, "xxx", id))).Each("results.0.rows")
		}
		s.same("counts", column(query("SELECT svr_ip,svr_port,ls_id,count(*) FROM oceanbase.CDB_OB_TABLE_LOCATIONS WHERE tenant_id=xxx AND role='leader' "+
			"AND table_type='USER TABLE' GROUP BY svr_ip,svr_port,ls_id;"), "3"), "[7 7 7]")
		s.same("sizes", len(query("SELECT a.svr_ip,a.svr_port,b.ls_id,sum(data_size)/1024/1024/1024 as total_data_size FROM oceanbase.CDB_OB_TABLET_REPLICAS a, "+
			"oceanbase.CDB_OB_TABLE_LOCATIONS b WHERE a.tenant_id=b.tenant_id AND a.svr_ip=b.svr_ip AND a.svr_port=b.svr_port AND a.tablet_id=b.tablet_id "+
			"AND b.role='leader' AND b.table_type='USER TABLE' AND a.tenant_id=xxx GROUP BY svr_ip,svr_port,ls_id;")), 3)
	}
	s.same("replicas with rows", s.sql("SELECT COUNT(*) FROM oceanbase.DBA_OB_TABLET_REPLICAS WHERE data_size > 0"), "[[12]]")
	s.same("streams", s.sql("SELECT ls_id, status, primary_zone, zone FROM oceanbase.DBA_OB_LS JOIN oceanbase.DBA_OB_LS_LOCATIONS USING (ls_id) WHERE role = 'LEADER' ORDER BY 1"),
		`[[1001,"NORMAL","z1","z1"],[1002,"NORMAL","z2","z2"],[1003,"NORMAL","z3","z3"]]`)
}

func counts(s tenant) {
	s.gather("t1 (a INT)", "t2 (a INT)", "t3 (a INT, b INT) PARTITION BY HASH(a) PARTITIONS 2",
		"t4 (a INT, b INT) PARTITION BY HASH(a) SUBPARTITION BY HASH(b) SUBPARTITIONS 2 PARTITIONS 2")
	s.sql("INSERT INTO t3 VALUES %s", values(1, 100))
	s.says("reasons", "partitions are spread unevenly")
	stale := s.Job("POST", s.path+"/balance?plan=true", nil)
	s.sql("ALTER TABLE t1 ADD b INT")
	s.Refused(409, "plan_stale", "plan it again", "POST", "/v1/jobs/"+stale.String("id")+"/apply", nil)

	plan := s.Job("POST", s.path+"/balance?plan=true", nil)
	s.same("planned", [][]string{column(plan.Each("result.before"), "tablets"), column(plan.Each("result.after"), "tablets"), s.loads("tablets")}, "[[8 0 0] [3 3 2] [0 0 8]]")
	done := s.Job("POST", "/v1/jobs/"+plan.String("id")+"/apply", nil)
	for _, figure := range []string{"strategy", "tablets_moved", "bytes_moved", "before", "after"} {
		s.same(figure, done.String("result."+figure), plan.String("result."+figure))
	}
	s.same("moves", column(plan.Each("result.moves"), "reason"), "[count count count count count]")
	for _, m := range plan.Each("result.moves") {
		s.same("stream", s.sql("SELECT DISTINCT ls_id FROM oceanbase.DBA_OB_TABLET_REPLICAS WHERE tablet_id = %s", m.String("tablet")), "[["+m.String("to")+"]]")
	}
	s.balanced()

	s.sql("CREATE TABLEGROUP tg1 SHARDING = 'NONE'")
	for i := 5; i < 10; i++ {
		s.sql("CREATE TABLE t%d (a INT) TABLEGROUP = tg1", i)
	}
	s.sql("CALL DBMS_BALANCE.TRIGGER_PARTITION_BALANCE()")
	s.settle()
	s.same("with a bound group", s.loads("tablets"), "[4 4 5]")
	s.same("jobs", s.sql("SELECT job_type, status FROM oceanbase.DBA_OB_BALANCE_JOBS"), `[["PARTITION_BALANCE","COMPLETED"],["PARTITION_BALANCE","COMPLETED"]]`)
	s.same("a needless job", s.Job("POST", s.path+"/balance", nil).String("result.tablets_moved"), 0)
	s.same("rows", s.sql("SELECT COUNT(*) FROM t3"), "[[100]]")
}

func weights(s tenant) {
	const call = "CALL DBMS_BALANCE."
	path := s.path + "/databases/test/tables/t1/weights"
	s.sql("CREATE TABLE t1 (a INT) PARTITION BY HASH(a) PARTITIONS 6")
	s.sql(call + "SET_BALANCE_WEIGHT(1, 'test', 't1');" + call + "SET_BALANCE_WEIGHT(6, 'test', 't1', 'p0');" + call + "SET_BALANCE_WEIGHT(6, 'test', 't1', 'P3')")
	s.same("weights", s.Get(path).String("partitions"), `{"p0":6,"p3":6}`)
	s.says("reasons", "weights are spread unevenly")
	s.Job("POST", s.path+"/balance", nil)
	s.same("isolated", s.loads("weight"), "[4 6 6]")
	s.says("limits", "weighs 6")

	s.Do(412, "PUT", path, `{}`, "If-Match", `"other"`)
	s.Do(200, "PUT", path, `{"weight": 1, "partitions": {"p0": 6, "p1": 3, "p2": 3, "p3": 3}}`, "If-Match", s.Get(path).Header.Get("ETag"))
	s.Job("POST", s.path+"/balance", nil)
	s.same("tiered", s.loads("weight"), "[5 6 6]")
	s.sql(call + "CLEAR_BALANCE_WEIGHT('test', 't1');" + call + "CLEAR_BALANCE_WEIGHT('test', 't1', 'p1')")

	s.sql("CREATE TABLE two (a INT, b INT) PARTITION BY HASH(a) SUBPARTITION BY HASH(b) SUBPARTITIONS 2 PARTITIONS 2")
	s.refusedSQL(400, "invalid_weight", "subpartitions", call+"SET_BALANCE_WEIGHT(1, 'test', 'two')")
	for _, weight := range []string{"0", "-1", "1.5", "'x'", "1000000001"} {
		s.refusedSQL(400, "invalid_weight", "whole number", call+"SET_BALANCE_WEIGHT("+weight+", 'test', 't1')")
	}
	s.refusedSQL(400, "invalid_argument", "weight, database, table", call+"SET_BALANCE_WEIGHT(1, 'test')")
	s.refusedSQL(404, "procedure_not_found", "NOSUCH", call+"NOSUCH()")
	s.Refused(400, "partition_not_found", "p9", "PUT", path, `{"weight": 9, "partitions": {"p9": 1}}`)
	s.Refused(400, "invalid_weight", "twice", "PUT", path, `{"partitions": {"p0": 1, "P0": 2}}`)
	s.same("what is left", column(s.Get(s.path+"/tablets?table=t1").Each("items"), "weight"), "[6 0 3 3 0 0]")
}

func groups(s tenant) {
	path := s.path + "/table-groups/g"
	s.same("default", s.Do(200, "PUT", path, nil, "If-None-Match", "*").String("sharding"), "ADAPTIVE")
	s.Do(412, "PUT", path, nil, "If-None-Match", "*")
	s.Refused(400, "invalid_weight", "only a NONE", "PUT", path, `{"weight": 2}`)
	s.Refused(400, "invalid_option", "SHARDING", "PUT", path, `{"sharding": "SOME"}`)
	s.sql("CREATE TABLE a (id INT, v INT) PARTITION BY HASH(id) PARTITIONS 3; CREATE TABLE b (id INT, v INT); INSERT INTO b VALUES (1, 1)")
	s.Do(200, "PUT", path, `{"sharding": "NONE", "weight": 2}`)
	s.sql("ALTER TABLEGROUP g ADD a, b; CALL DBMS_BALANCE.SET_TABLEGROUP_BALANCE_WEIGHT(7, 'g')")
	s.Refused(409, "table_group_mismatch", "cannot share", "PUT", path, `{"sharding": "PARTITION", "weight": 0}`)
	s.same("list", s.Get(s.path+"/table-groups").String("items"), `[{"name":"g","sharding":"NONE","tables":["test.a","test.b"],"weight":7}]`)
	s.Do(200, "PUT", path, s.Get(path).Text)
	s.same("shown", s.sql("SHOW TABLEGROUPS"), `[["g","a","test","NONE"],["g","b","test","NONE"]]`)
	s.says("reasons", "binds together are apart")
	s.Job("POST", s.path+"/balance", nil)
	s.same("gathered", [][]string{s.loads("tablets"), s.loads("weight")}, "[[0 0 4] [0 0 7]]")
	s.sql("CALL DBMS_BALANCE.CLEAR_TABLEGROUP_BALANCE_WEIGHT('g')")
	s.says("limits", "4 tablets bound by table group g")
	s.Refused(409, "table_group_in_use", "test.a", "DELETE", path, nil)
	s.sql("DROP TABLE a; ALTER TABLE b SET TABLEGROUP ''")
	s.Do(204, "DELETE", path, nil)
	s.refusedSQL(404, "table_group_not_found", "g", "CALL DBMS_BALANCE.CLEAR_TABLEGROUP_BALANCE_WEIGHT('g')")

	for scope, broadcast := range []string{"cluster", "none"} {
		s.sql("ALTER TABLE b DUPLICATE_SCOPE = '%s'", broadcast)
		s.same("reason", column(s.Job("POST", s.path+"/balance?plan=true", nil).Each("result.moves"), "reason"), "[duplicate_scope]")
		s.Job("POST", s.path+"/balance", nil)
		s.same("on a user stream", s.Get(s.path+"/tablets").String("items.0.ls_id") != "1000", scope == 1)
		s.same("rows", s.sql("SELECT * FROM b"), "[[1,1]]")
	}
}

func transfers(s tenant) {
	s.sql("CREATE TABLE t (id INT PRIMARY KEY, v INT); INSERT INTO t VALUES (1, 1)")
	tablet := s.Get(s.path + "/tablets")
	to := func(stream int) string {
		return fmt.Sprintf(`{"tablet_id": %s, "ls_id": %d}`, tablet.String("items.0.id"), stream)
	}
	at := func() string { return s.Get(s.path + "/tablets").String("items.0.ls_id") }
	s.Refused(404, "log_stream_not_found", "1009", "POST", s.path+"/transfers", to(1009))
	s.Refused(404, "tablet_not_found", "tablet 7", "POST", s.path+"/transfers", `{"tablet_id": 7, "ls_id": 1001}`)
	s.same("in place", s.Job("POST", s.path+"/transfers", to(1001)).String("result.tablets_moved"), 0)

	held := "/v1/jobs/" + s.Job("POST", s.path+"/transfers?hold=true", to(1002)).String("id")
	s.sql("INSERT INTO t VALUES (2, 2)")
	s.Do(200, "POST", held+"/cancel", nil)
	s.await("[cancelled]", func() []string { return []string{s.Get(held).String("state")} })
	s.same("cancelled", at()+s.Get(held).String("result.tablets_moved")+s.Get(held).String("result.after.0.tablets"), "100101")

	s.sql("ALTER SYSTEM TRANSFER PARTITION TABLE_ID = %[1]s, OBJECT_ID = %[1]s TO LS 1003", tablet.String("items.0.table_id"))
	s.settle()
	s.same("moved", at()+s.sql("SELECT COUNT(*) FROM t"), "1003[[2]]")

	s.sql("CREATE TABLE r (id INT) DUPLICATE_SCOPE = 'cluster'")
	planned := "/v1/jobs/" + s.Job("POST", s.path+"/transfers?plan=true", to(1002)).String("id")
	s.Do(200, "PATCH", "/v1/parameters", `{"enable_transfer": false}`)
	s.Do(202, "POST", planned+"/apply", nil)
	testcluster.Eventually(s.T, "the job waits", func() bool { return strings.Contains(s.Get(planned).String("blocker"), "enable_transfer") })
	s.Do(200, "PATCH", "/v1/parameters", `{"enable_transfer": null}`)
	s.same("allowed again", s.Get(planned+"?wait=90s").String("state")+at(), "succeeded1002")

	s.sql("ALTER SYSTEM SET enable_transfer = false")
	s.Refused(400, "invalid_transfer", "broadcast", "POST", s.path+"/transfers", to(1000))
	s.Refused(409, "transfer_disabled", "enable_transfer", "POST", s.path+"/transfers", to(1001))
}

func disk(s tenant) {
	s.sql("CREATE TABLE t (id INT PRIMARY KEY, v TEXT) PARTITION BY HASH(id) PARTITIONS 4")
	s.sql("INSERT INTO t VALUES (0, REPEAT('x', 50000)), (2, REPEAT('x', 48000)), (1, REPEAT('x', 20000)), (3, REPEAT('x', 20000))")
	s.balanced()
	s.sql("ALTER SYSTEM SET balancer_disk_threshold = '64KiB', balancer_tolerance_percentage = 70")
	s.balanced()
	s.sql("ALTER SYSTEM SET balancer_tolerance_percentage = 10")
	s.says("reasons", "bytes differ")
	s.same("exchanged", s.Job("POST", s.path+"/balance", nil).String("result.tablets_moved"), 2)
	s.balanced()
}

// stragglers shrinks a tenant while a held rewrite has its new tablets on the streams that go.
func stragglers(s tenant) {
	s.sql("CREATE TABLE other (id INT); CREATE TABLE t (id INT PRIMARY KEY, v INT); INSERT INTO t VALUES %s", values(1, 50))
	s.Job("POST", s.path+"/transfers", fmt.Sprintf(`{"tablet_id": %s, "ls_id": 1001}`, s.Get(s.path+"/tablets?table=t").String("items.0.id")))
	rewrite := s.Job("POST", s.path+"/ddl?hold=true", nodetest.Script("ALTER TABLE t PARTITION BY HASH(id) PARTITIONS 6")).String("id")
	shrink := "/v1/jobs/" + s.Do(202, "PUT", s.path, `{"primary_zone": "z1"}`).String("id")
	testcluster.Eventually(s.T, "the shrink waits for the rewrite", func() bool { return strings.Contains(s.Get(shrink).String("blocker"), "job "+rewrite) })
	s.Do(200, "POST", "/v1/jobs/"+rewrite+"/resume", nil)
	s.same("moved", s.Get(shrink+"?wait=90s").String("result.tablets_moved"), 4)
	s.same("left", fmt.Sprint(s.loads("tablets"), s.sql("SELECT COUNT(*) FROM t")), "[7][[50]]")
}

// paused stops a balance between its two batches, where a held index build has made it wait.
func paused(s tenant) {
	s.gather("many (id INT) PARTITION BY HASH(id) PARTITIONS 384", "t (id INT PRIMARY KEY, v INT) PARTITION BY HASH(id) PARTITIONS 3")
	build := s.Job("POST", s.path+"/ddl?hold=true", nodetest.Script("CREATE INDEX near ON t (v)")).String("id")
	j := "/v1/jobs/" + s.Do(202, "POST", s.path+"/balance", nil).String("id")
	testcluster.Eventually(s.T, "the balance waits for the build", func() bool { return strings.Contains(s.Get(j).String("blocker"), "job "+build) })
	s.Do(200, "POST", j+"/pause", nil)
	s.Do(200, "POST", "/v1/jobs/"+build+"/resume", nil)
	s.same("the build", s.Get("/v1/jobs/"+build+"?wait=90s").String("state"), "succeeded")
	s.sql("INSERT INTO t VALUES %s", values(1, 30))
	s.same("paused", fmt.Sprint(s.Get(j).String("state"), s.loads("tablets"), s.Get(j).String("result.tablets_moved")), "paused[128 128 131]256")
	s.Do(200, "POST", j+"/resume", nil)
	s.same("resumed", fmt.Sprint(s.Get(j+"?wait=90s").String("result.tablets_moved"), s.loads("tablets")), "258[129 129 129]")
	s.same("rows", s.sql("SELECT COUNT(*) FROM t FORCE INDEX (near) WHERE v > 0"), "[[30]]")
}

func daily(s tenant, c *catalog.Catalog) {
	s.gather("t (a INT) PARTITION BY HASH(a) PARTITIONS 3")
	err := c.Update(s.T.Context(), func(tx *catalog.Tx) error {
		t, err := tx.TenantNamed(s.name)
		catalog.Tenants.Edit(tx, func(t *catalog.Tenant) { t.CreatedAt = t.CreatedAt.Add(-48 * time.Hour) }, t.ID)
		return err
	})
	s.same("aging the tenant", err, nil)
	s.sql("ALTER SYSTEM SET partition_balance_time = '03:30'")
	s.await("[1 1 1]", func() []string { return s.loads("tablets") })
}

// BenchmarkMoveSmallTablets times a job that moves 1,000 tablets of ten rows, on three nodes.
func BenchmarkMoveSmallTablets(b *testing.B) {
	c := nodetest.Start(b, "z1", "z2", "z3")
	for b.Loop() {
		b.StopTimer()
		s := create(c.Client, "shop", `{}`)
		s.gather("t (id INT PRIMARY KEY, v INT) PARTITION BY HASH(id) PARTITIONS 1500")
		s.sql("INSERT INTO t VALUES %s", values(1, 15000))
		b.StartTimer()
		s.same("moved", s.Job("POST", s.path+"/balance", nil).String("result.tablets_moved"), 1000)
		s.Job("DELETE", s.path+"?allow_data_loss=true", nil)
	}
}
