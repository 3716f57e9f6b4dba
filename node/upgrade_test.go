package node_test

import (
	"net/http"
	"testing"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/node"
	"github.com/shoaldb/shoal/node/nodetest"
)

func TestAnUpgradeHoldsBackWhatAnEarlierNodeWouldMisread(t *testing.T) {
	t.Parallel()
	c := nodetest.Start(t, "z1", "z1")
	c.Tenant("shop", `CREATE TABLE plain (id int PRIMARY KEY) PARTITION BY HASH(id) PARTITIONS 2;
		CREATE TABLE indexed (id int PRIMARY KEY, n int, UNIQUE (n) GLOBAL) PARTITION BY HASH(id) PARTITIONS 2;
		CREATE TABLE parent (id int PRIMARY KEY); INSERT INTO parent VALUES (1); CREATE TABLE child (id int REFERENCES parent (id))`)
	setVersion := func(version string) {
		err := c.Nodes[0].Member().Catalog.Update(t.Context(), func(tx *catalog.Tx) error {
			catalog.Nodes.Edit(tx, func(n *catalog.Node) { n.Version = version }, c.Nodes[1].Member().Peers.Self())
			return nil
		})
		if err != nil {
			t.Fatal(err)
		}
	}
	const truncate = "ALTER TABLE indexed TRUNCATE PARTITION p0"

	setVersion("earlier")
	c.Refused(409, "upgrade_under_way", "test.indexed", http.MethodPost, "/v1/tenants/shop/sql", nodetest.Script(truncate))
	c.SQL("shop", "ALTER TABLE plain TRUNCATE PARTITION p0")
	if j := c.Job(http.MethodPost, "/v1/tenants/shop/databases/test/tables/child/imports", "id\n1"); j.String("result.method") != "transactions" {
		t.Errorf("the import was %s", j.Text)
	}

	setVersion(node.Version())
	c.SQL("shop", truncate)
}
