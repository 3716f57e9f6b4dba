package api_test

import (
	"strings"
	"testing"

	"github.com/shoaldb/shoal/node/nodetest"
)

func TestRowRoutes(t *testing.T) {
	t.Parallel()
	c := nodetest.Start(t, "z1")
	c.Tenant("shop", `CREATE TABLE t (a VARCHAR(20), b INT, n INT NOT NULL DEFAULT 5 CHECK (n > 0), twice INT AS (n * 2), u INT, PRIMARY KEY (a, b), UNIQUE KEY (u) GLOBAL) PARTITION BY KEY(a) PARTITIONS 3;
		CREATE TABLE log (id INT PRIMARY KEY AUTO_INCREMENT, note TEXT); CREATE TABLE heap (v INT)`)
	rows, key := tablesPath+"/t/rows", "/x%2C%2Fy%20%25,-7"
	want := `{"a":"x,/y %","b":-7,"n":5,"twice":10,"u":1}`
	created := c.Do(201, "PUT", rows+key, `{"u": 1}`).Text
	if replaced, read := c.Do(200, "PUT", rows+key, want).Text, c.Get(rows+key).Text; created != want+"\n" || replaced != created || read != created {
		t.Errorf("the row is %s, then %s and %s; want %s", created, replaced, read, want)
	}
	for body, cause := range map[string]string{
		`{"n": 0}`: "t_chk_1", `{"n": null}`: "n", `{"n": "many"}`: "many", `{"nope": 1}`: "nope", `{"b": 2}`: "address",
		`{"twice": 3}`: "generated", `{"u": 1}`: "uplicate", `[1]`: "object", `{"n": 1e99}`: "n",
	} {
		if r, _ := c.Try("PUT", rows+"/k,1", body); r.Status/100 != 4 || !strings.Contains(r.String("detail"), cause) {
			t.Errorf("%s gave %d %s; want a 4xx that mentions %q", body, r.Status, r.Text, cause)
		}
	}
	c.Refused(400, "invalid_key", "2 parts", "GET", rows+"/k", nil)
	c.Refused(404, "row_not_found", "k", "GET", rows+"/k,1", nil)
	c.Refused(409, "duplicate_key", "1", "POST", rows, `{"rows": [{"a": "p", "b": 1}, {"a": "q", "b": 1, "u": 1}]}`)
	c.Do(204, "DELETE", rows+key, nil)
	c.Refused(404, "row_not_found", "-7", "DELETE", rows+key, nil)
	c.Expect("shop", "SELECT COUNT(*) FROM t", "[[0]]")

	if id := c.Do(201, "POST", tablesPath+"/log/rows", `{"rows": [{"note": "a"}, {"id": 7}, {"id": null}]}`).String("last_insert_id"); id != "8" {
		t.Errorf("the first id given is %s", id)
	}
	c.Do(201, "POST", tablesPath+"/heap/rows", `{"rows": [{"v": 1}, {"v": 1}]}`)
	if got := c.Get(tablesPath + "/heap/rows").String("items"); got != `[{"v":1},{"v":1}]` {
		t.Errorf("the keyless table has %s", got)
	}
	c.Refused(400, "no_primary_key", "heap", "GET", tablesPath+"/heap/rows/1", nil)
}

func TestRowRoutesKeepForeignKeysAndTriggers(t *testing.T) {
	t.Parallel()
	c := nodetest.Start(t, "z1")
	c.Tenant("shop", `CREATE TABLE parent (id BIGINT PRIMARY KEY, price DECIMAL(30,2), doc JSON, raw VARBINARY(8), e ENUM('2','1'), at TIME(3), y YEAR);
		CREATE TABLE child (id INT PRIMARY KEY, parent BIGINT, note VARCHAR(9) DEFAULT 'none', FOREIGN KEY (parent) REFERENCES parent (id) ON DELETE CASCADE);
		CREATE TRIGGER shout BEFORE INSERT ON child FOR EACH ROW SET NEW.note = UPPER(NEW.note)`)
	const id = "9007199254740993"
	parent := `{"id":` + id + `,"price":"1234567890123456789012.25","doc":"text","raw":"AP8n","e":"1","at":"-01:02:03.400","y":2024}`
	for _, status := range []int{201, 200} {
		if got := c.Do(status, "PUT", tablesPath+"/parent/rows/"+id, parent).Text; got != parent+"\n" {
			t.Errorf("the parent is %s", got)
		}
	}
	if r, _ := c.Try("POST", tablesPath+"/child/rows", `{"rows": [{"id": 1, "parent": 5}]}`); r.String("mysql_errno") != "1452" {
		t.Errorf("an orphan gave %s", r.Text)
	}
	child := `{"parent": ` + id + `}`
	if inserted, updated := c.Do(201, "PUT", tablesPath+"/child/rows/1", child), c.Do(200, "PUT", tablesPath+"/child/rows/1", child); inserted.String("note")+updated.String("note") != "NONEnone" {
		t.Errorf("the child is %s, then %s", inserted.Text, updated.Text)
	}
	c.Do(204, "DELETE", tablesPath+"/parent/rows/"+id, nil)
	c.Expect("shop", "SELECT COUNT(*) FROM child", "[[0]]")
}
