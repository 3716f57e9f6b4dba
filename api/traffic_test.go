package api_test

import (
	"strings"
	"testing"

	"github.com/shoaldb/shoal/internal/testcluster"
	"github.com/shoaldb/shoal/node/nodetest"
)

func TestTrafficGathersNodesWithinScope(t *testing.T) {
	t.Parallel()
	c := nodetest.Start(t, "z1", "z2", "z3")
	c.Tenant("shop", "CREATE TABLE t (id INT PRIMARY KEY)")
	c.Tenant("other", "SELECT 1")
	token := c.Do(201, "POST", "/v1/tokens", `{"name": "r", "tenant": "shop", "role": "reader"}`).String("token")
	for range 2 {
		c.Nodes[1].SQL("shop", "SELECT 1")
	}
	c.Nodes[1].Refused(404, "table_not_found", "nope", "POST", shopPath+"/sql", nodetest.Script("SELECT * FROM nope"))
	c.Nodes[1].Do(201, "PUT", tablesPath+"/t/rows/1", `{}`)
	c.Nodes[1].SQL("other", "SELECT 1")

	expect := func(r nodetest.Response, want map[string]string) {
		t.Helper()
		for path, value := range want {
			if got := r.String(path); got != value {
				t.Errorf("%s is %s, not %s, in %s", path, got, value, r.Text)
			}
		}
	}
	expect(c.Get("/v1/traffic"), map[string]string{
		"nodes.1.node": "n2", "nodes.1.local": "4", "nodes.1.errors": "1", "nodes.1.row_requests": "1", "nodes.1.latency.10.count": "4",
		"nodes.2.local": "0", "unreachable": "[]",
	})
	expect(c.Get("/v1/traffic?tenant=other"), map[string]string{"nodes.1.local": "1", "nodes.1.errors": "0", "nodes.1.row_requests": "0"})
	own := c.With(token).Get("/v1/traffic")
	expect(own, map[string]string{"nodes.1.local": "3", "nodes.1.latency.10.count": "3", "nodes.1.row_requests": "1"})
	if len(own.Each("nodes")) != 2 {
		t.Errorf("a tenant sees more than its own: %s", own.Text)
	}
	c.With(token).Do(403, "GET", "/v1/traffic?tenant=other", nil)
	c.Refused(404, "tenant_not_found", "nope", "GET", "/v1/traffic?tenant=nope", nil)

	const put = `shoal_http_requests_total{operation="putRow",status="201",tenant="shop"} 1`
	c.Nodes[1].Do(404, "GET", "/v1/tenants/nope/balance", nil)
	if text := c.Nodes[1].With(token).Get("/metrics").Text; !strings.Contains(text, put) || strings.Contains(c.Nodes[1].Get("/metrics").Text, "nope") {
		t.Errorf("a tenant does not see its row requests, or a series has a name that is no tenant's: %s", text)
	}
	c.Job("DELETE", "/v1/tenants/other", nil)
	testcluster.Eventually(t, "a deleted tenant's series go", func() bool { return !strings.Contains(c.Nodes[1].Get("/metrics").Text, `"other"`) })

	c.Nodes[2].Stop()
	expect(c.Get("/v1/traffic"), map[string]string{"nodes.1.local": "4", "unreachable": `["n3"]`})
}
