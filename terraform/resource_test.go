package terraform

import (
	"strings"
	"testing"

	"github.com/shoaldb/shoal/node/nodetest"
)

const shop = "/v1/tenants/shop"

func TestTenant(t *testing.T) {
	t.Parallel()
	c := nodetest.Start(t, "z1", "z1", "z2")
	d := drive(t, c.URL)
	d.resource("shoal_tenant").apply(`{"name": "bare"}`, "create").apply("null", "destroy")

	const small = `{"name": "shop", "memory": "1024MiB", "zones": {"z1": 1}, "parameters": {"enable_merge_by_turn": "on"}}`
	r := d.resource("shoal_tenant").apply(small, "create")
	r.importsAs("shop", small)
	twin := d.resource("shoal_tenant")
	d.expect(twin.run(twin.plans(small, "create")), "ERROR", "exists already")
	twin.has("name", "null")

	c.SQL("shop", "CREATE TABLE t (id INT PRIMARY KEY) PARTITION BY HASH(id) PARTITIONS 4; INSERT INTO t VALUES (1), (2), (3), (4)")
	r.apply(`{"name": "shop", "zones": {"z1": 2}}`, "update", "WARNING", "moves 2 tablets (")
	r.has("memory", "1024MiB")
	if got := c.Get(shop).String("parameters"); got != "{}" {
		t.Errorf("a parameter that is no longer declared stays: %s", got)
	}
	const large = `{"name": "shop", "memory": "1024MiB", "zones": {"z2": 1, "z1": 2}, "primary_zone": "z1;z2"}`
	r.apply(large, "update", "copies 2 replicas (")
	r.plans(strings.Replace(large, `"z2": 1, "z1": 2`, `"z1": 2, "z2": 1`, 1), "none")
	r.plans(`{"name": "shop", "zones": {"z9": 1}}`, "update", "No preview", "z9")
	r.plans(`{"name": "shop", "zones": {}}`, "", "ERROR")

	c.Job("PUT", shop, `{"memory": "256MiB", "parameters": {"enable_transfer": false}}`)
	r.apply(large, "update")
	c.Expect("shop", "SELECT COUNT(*) FROM t", "[[4]]")
	if left := c.Get("/v1/jobs?state=planned").String("items"); left != "[]" {
		t.Errorf("previews are left to be applied: %s", left)
	}

	facts, s := d.data("shoal_tenant", `{"name": "shop"}`)
	nodes, more := d.data("shoal_nodes", `{}`)
	d.expect(s + more)
	got := fieldOf(facts, "memory") + fieldOf(facts, "zones") + fieldOf(facts, "units.2.node") + fieldOf(nodes, "nodes.2.zone") + fieldOf(nodes, "nodes.0.memory_used_bytes")
	if want := `1024MiB{"z1":"2","z2":"1"}n3z21073741824`; got != want {
		t.Errorf("the data sources give %s; want %s", got, want)
	}
	_, s = d.data("shoal_tenant", `{"name": "nobody"}`)
	d.expect(s, "ERROR", "nobody")

	d.expect(r.run(r.plans("null", "destroy")), "ERROR", "allow_data_loss = true")
	c.Expect("shop", "SELECT COUNT(*) FROM t", "[[4]]")
	r.apply(`{"name": "shop", "allow_data_loss": true}`, "update")
	r.plans(`{"name": "other"}`, "replace", "deletes its data", "4 rows")

	c.Job("DELETE", shop+"?allow_data_loss=true", nil)
	r.apply(small, "create")
}

func TestDatabaseAndTableGroup(t *testing.T) {
	t.Parallel()
	c := nodetest.Start(t, "z1")
	c.Tenant("shop", "")
	d := drive(t, c.URL)
	const grouped = `{"tenant": "shop", "name": "g", "sharding": "NONE", "weight": 3}`
	group := d.resource("shoal_table_group").apply(grouped, "create")
	group.importsAs("shop/g", grouped)
	const sales = `{"tenant": "shop", "name": "sales", "table_group": "g", "collation": "UTF8MB4_BIN"}`
	db := d.resource("shoal_database").apply(sales, "create")
	db.importsAs("shop/sales", strings.ToLower(sales))
	_, s := d.imported("shoal_database", "sales")
	d.expect(s, "ERROR", "TENANT/NAME")

	c.SQL("shop", "CREATE TABLE sales.t (id INT PRIMARY KEY); INSERT INTO sales.t VALUES (1); ALTER DATABASE sales DEFAULT TABLEGROUP = NULL")
	c.Do(200, "PUT", shop+"/table-groups/g", `{"weight": 9}`)
	db.apply(sales, "update")
	group.apply(grouped, "update", "may move data later", "1 row and")
	group.apply(`{"tenant": "shop", "name": "g"}`, "update", "may move data later")
	d.expect(group.run(group.plans("null", "destroy")), "ERROR")

	d.expect(db.run(db.plans("null", "destroy")), "ERROR", "allow_data_loss = true")
	c.Expect("shop", "SELECT * FROM sales.t", "[[1]]")
	db.apply(`{"tenant": "shop", "name": "sales", "allow_data_loss": true}`, "update").apply("null", "destroy", "1 row and")
	group.apply("null", "destroy")
	c.Do(404, "GET", shop+"/databases/sales", nil)
	c.Do(404, "GET", shop+"/table-groups/g", nil)
}

func TestTokenAndParameters(t *testing.T) {
	t.Parallel()
	c := nodetest.Start(t, "z1")
	c.Tenant("shop", "")
	d := drive(t, c.URL)
	const reader = `{"name": "ci", "tenant": "shop", "role": "reader", "expires_at": "2999-01-01T02:00:00+02:00"}`
	r := d.resource("shoal_token").apply(reader, "create")
	c.With(fieldOf(r.state, "token")).Get(shop)
	r.importsAs(fieldOf(r.state, "id"), strings.Replace(reader, "02:00:00+02:00", "00:00:00Z", 1)).has("token", "null")
	r.plans(`{"name": "ci", "role": "admin"}`, "replace")
	c.Do(204, "DELETE", "/v1/tokens/"+fieldOf(r.state, "id"), nil)
	holder := c.With(fieldOf(r.apply(reader, "create").state, "token"))
	r.apply("null", "destroy")
	holder.Do(401, "GET", shop, nil)

	values := func(want string) {
		t.Helper()
		all := c.Get("/v1/parameters")
		if got := all.String("major_freeze_duty_time") + " " + all.String("ddl_sort_memory") + " " + all.String("enable_transfer"); got != want {
			t.Errorf("the parameters are %s; want %s", got, want)
		}
	}
	const both = `{"values": {"major_freeze_duty_time": "03:30", "ddl_sort_memory": "1024MiB"}}`
	p := d.resource("shoal_cluster_parameters").apply(both, "create")
	p.importsAs("ddl_sort_memory,major_freeze_duty_time", both)
	_, s := d.imported("shoal_cluster_parameters", "cluster")
	d.expect(s, "ERROR", `no parameter "cluster"`)
	c.Do(200, "PATCH", "/v1/parameters", `{"ddl_sort_memory": "2MiB", "enable_transfer": false}`)
	p.apply(both, "update")
	values("03:30 1024MiB false")
	p.apply(`{"values": {"major_freeze_duty_time": "disable"}}`, "update")
	values("disable 128MiB false")
	d.expect(p.run(p.plans(`{"values": {"major_freeze_duty_time": "noon"}}`, "update")), "ERROR", "noon")
	p.apply("null", "destroy")
	values("02:00 128MiB false")
}
