package node

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strings"

	"github.com/shoaldb/shoal/balancer"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/control"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/sql"
	"github.com/shoaldb/shoal/internal/txn"
)

// The orders begin in a table group that gathers them on one log stream, and then
// leave it, so that there is something to balance.
const sampleSchema = `
CREATE TABLEGROUP IF NOT EXISTS launch SHARDING = 'NONE';
CREATE TABLE IF NOT EXISTS customers (
  id BIGINT PRIMARY KEY AUTO_INCREMENT, name VARCHAR(64) NOT NULL, email VARCHAR(128) NOT NULL, country CHAR(2) NOT NULL
) PARTITION BY HASH(id) PARTITIONS 6;
CREATE TABLE IF NOT EXISTS products (
  id INT PRIMARY KEY AUTO_INCREMENT, name VARCHAR(64) NOT NULL, price DECIMAL(8,2) NOT NULL
);
CREATE TABLE IF NOT EXISTS orders (
  id BIGINT PRIMARY KEY AUTO_INCREMENT, customer_id BIGINT NOT NULL, product_id INT NOT NULL,
  status ENUM('open','paid','shipped') NOT NULL, total DECIMAL(10,2) NOT NULL, placed_at DATETIME NOT NULL,
  KEY by_customer (customer_id)
) TABLEGROUP = launch PARTITION BY HASH(id) PARTITIONS 12;
ALTER TABLE orders SET TABLEGROUP '';
DROP TABLEGROUP IF EXISTS launch;
`

const sampleCustomers, sampleProducts, sampleOrders = 2000, 50, 20000

// sampleRows returns made-up rows, the same each time.
func sampleRows() string {
	random := rand.New(rand.NewPCG(1, 1))
	pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	var script strings.Builder
	insert := func(into string, n int, row func(id int) string) {
		values := make([]string, n)
		for i := range values {
			values[i] = "(" + row(i+1) + ")"
		}
		script.WriteString("INSERT INTO " + into + " VALUES " + strings.Join(values, ",") + ";")
	}
	script.WriteString("BEGIN;")
	insert("customers", sampleCustomers, func(id int) string {
		return fmt.Sprintf("%[1]d,'Customer %[1]d','customer%[1]d@example.com','%s'", id, pick("BR", "CN", "DE", "IN", "NG", "US"))
	})
	insert("products", sampleProducts, func(id int) string {
		return fmt.Sprintf("%d,'%s %s',%d.90", id, pick("Blue", "Coral", "Silver", "Teal"), pick("kayak", "mask", "net", "paddle", "snorkel"), 5+random.IntN(200))
	})
	insert("orders", sampleOrders, func(id int) string {
		return fmt.Sprintf("%d,%d,%d,'%s',%d.%02d,'2025-%02d-%02d %02d:00:00'", id, 1+random.IntN(sampleCustomers), 1+random.IntN(sampleProducts),
			pick("open", "paid", "shipped", "shipped"), 5+random.IntN(500), random.IntN(100), 1+random.IntN(12), 1+random.IntN(28), random.IntN(24))
	})
	return script.String() + "COMMIT"
}

// seedDemo creates the sample tenant, unless an earlier run has.
func seedDemo(ctx context.Context, n *Node) error {
	const name = "shop"
	if _, err := n.member.Catalog.State().TenantNamed(name); err == nil {
		return nil
	}
	principal, err := control.Authenticate(n.member.Catalog.State(), n.cfg.Token)
	if err != nil {
		return fmt.Errorf("the sample data needs an admin token in SHOAL_TOKEN: %w", err)
	}
	ctx = control.WithPrincipal(ctx, principal)
	// A machine that stalls for seconds loses its leaders, and each part bears repeating.
	for tries := 1; ; tries++ {
		err := seed(ctx, n, name)
		if again := problem.Transient(err) || txn.Retryable(err); !again || tries == seedTries || ctx.Err() != nil {
			return err
		}
		n.cfg.Logger.Warn("writing the sample data again", "error", err)
	}
}

const seedTries = 20

func seed(ctx context.Context, n *Node, name string) error {
	j, err := n.control.Balancer.PutTenant(ctx, name, balancer.TenantSpec{}, control.JobOptions(ctx))
	if err != nil {
		return err
	}
	if j, err = n.control.Finish(ctx, j); err != nil {
		return err
	}
	session := n.engine.NewSession(sql.Caller{TenantID: j.TenantID, Tenant: name, Role: sql.Admin, Database: catalog.DefaultDatabase})
	defer session.Close()
	_, err = session.Query(ctx, sampleSchema+sampleRows())
	if problem.Is(err, schema.CodeDuplicateKey) { // an earlier try did commit
		return nil
	}
	return err
}
