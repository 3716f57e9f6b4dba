package terraform

import (
	"strings"
	"testing"

	"github.com/hashicorp/terraform-plugin-framework/resource"
	"github.com/hashicorp/terraform-plugin-framework/tfsdk"

	"github.com/shoaldb/shoal/node/nodetest"
	"github.com/shoaldb/shoal/openapi/client"
)

const (
	idColumn   = `{"name": "id", "type": "INT"}`
	mailColumn = `{"name": "mail", "type": "VARCHAR(40)"}`
)

// users configures a table with a key, further attributes and columns.
func users(more string, columns ...string) string {
	return `{"tenant": "shop", "name": "users", "primary_key": ["id"], ` + more + ` "columns": [` + strings.Join(columns, ",") + `]}`
}

func filledUsers(t *testing.T) (*nodetest.Cluster, *instance) {
	c := nodetest.Start(t, "z1")
	c.Tenant("shop", "")
	r := drive(t, c.URL).resource("shoal_table").apply(users("", idColumn, mailColumn), "create")
	c.SQL("shop", "INSERT INTO users VALUES (1, 'a'), (2, 'b'), (3, 'b')")
	return c, r
}

func TestTableChangesInPlace(t *testing.T) {
	t.Parallel()
	c, r := filledUsers(t)
	r.plans(users("", `{"name": "id", "type": "int(11)", "nullable": false}`, mailColumn), "none")
	r.importsAs("shop/test/users", users("", idColumn, mailColumn))

	const age, email = `{"name": "age", "type": "smallint", "default": "18"}`, `{"name": "email", "type": "varchar(40)", "renamed_from": "mail"}`
	r.apply(users("", idColumn, mailColumn, age), "update")
	r.apply(users("", idColumn, email, age), "update")
	r.apply(users(`"indexes": {"by_email": {"columns": ["email"], "global": true}},`, idColumn, email, age), "update", "builds an index", "3 rows")
	for _, n := range []string{"4", "2"} {
		phrases := []string{"rewrites table test.users", "3 rows", "PARTITION BY"}
		r.apply(users(`"partition_by": "hash(id) partitions `+n+`", "weight": 2, "partition_weights": {"P1": 6},`, idColumn, email, age), "update", phrases...)
		if got := c.Get(shop + "/databases/test/tables/users/weights"); got.String("weight")+got.String("partitions") != `2{"p1":6}` {
			t.Errorf("the weights are %s", got.Text)
		}
	}

	// The rename is done when the index fails, and the state must know.
	renamed := strings.Replace(users(`"indexes": {"u": {"columns": ["email"], "unique": true}},`, idColumn, email, age), "users", "peo`ple", 1)
	r.expect(r.run(r.plans(renamed, "update", "rewrites", "may move data later")), "ERROR", "Duplicate entry")
	r.has("name", "peo`ple")
	r.apply(users("", idColumn, email, age), "update", "rewrites")
	c.Expect("shop", "SELECT * FROM users ORDER BY id", `[[1,"a",18],[2,"b",18],[3,"b",18]]`)

	// An auto-increment column numbers the rows that are there.
	numbered := users(`"indexes": {"by_n": {"columns": ["n"]}},`, idColumn, email, age, `{"name": "n", "type": "int", "auto_increment": true}`)
	r.apply(numbered, "update", "rewrites table test.users")
	c.Expect("shop", "SELECT COUNT(DISTINCT n) FROM users", "[[3]]")
}

func TestTableKeepsItsRows(t *testing.T) {
	t.Parallel()
	c, r := filledUsers(t)
	r.plans(users("", idColumn), "", "ERROR", "would lose data", "mail")
	const computed = `{"name": "mail", "type": "VARCHAR(40)", "generated": "id", "stored": true}`
	r.plans(users("", idColumn, computed), "", "ERROR", "would lose data", "mail, which become generated")
	r.plans(users(`"allow_data_loss": true,`, idColumn, computed), "update", "values of column mail are replaced")
	r.plans("null", "", "ERROR", "3 rows")
	r.plans(users(`"database": "other", "allow_data_loss": true,`, idColumn, mailColumn), "", "ERROR", "3 rows")

	// Rows and columns that come between plan and apply are safe too.
	c.SQL("shop", "DELETE FROM users")
	destroy := r.plans("null", "destroy")
	c.SQL("shop", "INSERT INTO users VALUES (7, 'g')")
	r.expect(r.run(destroy), "ERROR", "allow_data_loss = true")
	narrow := users(`"allow_data_loss": true,`, idColumn)
	drop := r.plans(narrow, "update", "The values of mail are deleted")
	c.SQL("shop", "ALTER TABLE users ADD late INT")
	r.expect(r.run(drop), "ERROR", "column late")
	c.Expect("shop", "SELECT * FROM users", `[[7,"g",null]]`)

	r.apply(narrow, "update", "mail, late").apply("null", "destroy", "deletes its data", "1 row and")
	c.Do(404, "GET", shop+"/databases/test/tables/users", nil)
}

func TestTableDrift(t *testing.T) {
	t.Parallel()
	c, r := filledUsers(t)
	config := users("", idColumn, mailColumn)
	for _, sql := range []string{
		"ALTER TABLE users ALTER mail SET DEFAULT 'x'", "CREATE INDEX i ON users (mail)", "ALTER TABLE users COMPRESSION = 'zstd'",
		"ALTER TABLE users MODIFY mail VARCHAR(40) FIRST", "ALTER TABLE users ADD CHECK (id > 0)", "ALTER TABLE users DROP mail",
	} {
		c.SQL("shop", sql)
		r.apply(config, "update")
	}
	// Without a refresh, a table that fits the configuration need not fit the state.
	c.SQL("shop", "ALTER TABLE users ADD age INT")
	r.stale = true
	r.apply(users("", idColumn, mailColumn, `{"name": "age", "type": "int"}`), "update")
	r.stale = false

	c.SQL("shop", "ALTER TABLE users ADD first INT FIRST, MODIFY mail VARCHAR(50); CALL DBMS_BALANCE.SET_BALANCE_WEIGHT(5, 'test', 'users')")
	r.expect(r.refresh())
	for path, want := range map[string]string{"columns.0.name": "first", "columns.1.type": "INT", "columns.2.type": "varchar(50)", "weight": "5"} {
		r.has(path, want)
	}
	c.Job("DELETE", shop+"?allow_data_loss=true", nil)
	r.plans(config, "create")
}

func TestTableOfEveryFeature(t *testing.T) {
	t.Parallel()
	c, parent := filledUsers(t)
	c.SQL("shop", "CREATE TABLEGROUP g")
	const config = `{"tenant": "shop", "name": "a/b", "primary_key": ["id"], "partition_by": "key(id) partitions 2", "table_group": "g",
		"compression": "ZSTD", "comment": "it's", "collation": "utf8mb4_bin", "progressive_merge_num": 3, "auto_increment": 100,
		"columns": [{"name": "id", "type": "BIGINT", "auto_increment": true}, {"name": "who", "type": "integer", "comment": "a user"},
			{"name": "big", "type": "bigint", "default": "9007199254740993"}, {"name": "price", "type": "numeric(8,2)", "default": "1.5"},
			{"name": "ok", "type": "boolean", "default": "true", "nullable": false}, {"name": "bits", "type": "bit(8)", "default": "5"},
			{"name": "note", "type": "varchar(9)", "default": ""}, {"name": "doc", "type": "json", "default": "{\"a\": 1}"},
			{"name": "seen", "type": "datetime", "default_expression": "now()", "on_update": "now()"},
			{"name": "twice", "type": "bigint", "generated": "big*2", "stored": true}],
		"indexes": {"z": {"columns": ["note(3)"]}, "a": {"columns": ["price"], "unique": true, "global": true, "partition_by": "key(price) partitions 2"}},
		"checks": {"positive": {"expression": "price>0", "enforced": false}},
		"foreign_keys": {"owner": {"columns": ["who"], "parent_table": "users", "parent_columns": ["id"], "on_delete": "cascade"}}}`
	r := parent.resource("shoal_table").apply(config, "create")
	c.Expect("shop", "INSERT INTO `a/b` (who) VALUES (1); SELECT id, big, price, ok, bits, note, doc, twice FROM `a/b`",
		`[[100,9007199254740993,"1.50",1,5,"",{"a":1},18014398509481986]]`)
	// What an import reads is a configuration of the same table.
	var read table
	var described resource.SchemaResponse
	resourceOf(tableKind)().Schema(t.Context(), resource.SchemaRequest{}, &described)
	imported := r.importsAs("shop/test/a%2Fb", config)
	diags := tfsdk.State{Raw: imported.state, Schema: described.Schema}.Get(t.Context(), &read)
	if e, err := read.estimate(t.Context(), must(client.New(c.URL, c.Token)), &read); diags.HasError() || err != nil || e.SQL != "" {
		t.Errorf("the imported state differs from the table by %q: %v %v", e.SQL, diags, err)
	}
}

func TestTimeouts(t *testing.T) {
	t.Parallel()
	c, r := filledUsers(t)
	held := c.Job("POST", shop+"/ddl?hold=true", nodetest.Script("CREATE INDEX i ON users (mail)")).String("id")
	wider := users(`"timeouts": {"update": "2s"},`, idColumn, mailColumn, `{"name": "age", "type": "int"}`)
	r.expect(r.run(r.plans(wider, "update")), "ERROR", "timeouts ended the wait")
	r.has("columns.2", "null")
	c.Do(200, "POST", "/v1/jobs/"+held+"/cancel?wait=60s", nil)
	c.SQL("shop", "ALTER TABLE users COMMENT = 'after the job that went on'")
	r.apply(strings.Replace(wider, "2s", "2m", 1), "update")
	c.Expect("shop", "SELECT COUNT(*), COUNT(age) FROM users", "[[3,0]]")

	// A table that was made, but could not be weighed, is not forgotten.
	half := r.resource("shoal_table")
	r.expect(half.run(half.plans(`{"tenant": "shop", "name": "half", "columns": [`+idColumn+`], "partition_weights": {"p9": 1}}`, "create")), "ERROR", "p9")
	half.apply("null", "destroy")
}
