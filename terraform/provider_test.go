package terraform

import (
	"encoding/pem"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"sync/atomic"
	"testing"

	"github.com/shoaldb/shoal/node/nodetest"
)

// A gateway stands before a cluster, over TLS, and answers some requests itself.
type gateway struct {
	*httptest.Server
	trust string
	// The next faults requests get status. With lose, they reach the cluster first.
	faults, status atomic.Int32
	lose           atomic.Bool
}

func newGateway(t *testing.T, c *nodetest.Cluster) *gateway {
	g, cluster := &gateway{}, httputil.NewSingleHostReverseProxy(must(url.Parse(c.URL)))
	g.Server = httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case g.faults.Add(-1) < 0:
			cluster.ServeHTTP(w, r)
		case g.lose.Load():
			cluster.ServeHTTP(httptest.NewRecorder(), r)
			http.Error(w, `{"code": "unknown_outcome"}`, int(g.status.Load()))
		default:
			http.Error(w, "not now", int(g.status.Load()))
		}
	}))
	g.Config.ErrorLog = log.New(io.Discard, "", 0)
	g.StartTLS()
	t.Cleanup(g.Close)
	g.trust = fmt.Sprintf(`, "ca_certificate": %q`, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: g.Certificate().Raw}))
	return g
}

func (g *gateway) fail(status, times int32) {
	g.status.Store(status)
	g.faults.Store(times)
}

func TestOutages(t *testing.T) {
	t.Parallel()
	c := nodetest.Start(t, "z1")
	g := newGateway(t, c)
	_, s := drive(t, g.URL).data("shoal_nodes", `{}`)
	d := drive(t, g.URL, g.trust)
	d.expect(s, "ERROR", "certificate")

	const config = `{"name": "shop", "memory": "128MiB"}`
	g.fail(http.StatusTooManyRequests, 2)
	r := d.resource("shoal_tenant").apply(config, "create")
	g.fail(http.StatusServiceUnavailable, 2)
	r.plans(config, "none")

	// Neither a lasting 503 nor a 404 that is not Shoal's means that the tenant is gone.
	r.driver = drive(t, g.URL, g.trust, `, "retry_timeout": "200ms"`)
	for _, status := range []int32{http.StatusServiceUnavailable, http.StatusNotFound} {
		g.fail(status, 100)
		r.plans(config, "", "ERROR", "not now")
		r.has("name", "shop")
	}
	r.driver = drive(t, c.URL+"/elsewhere")
	r.plans(config, "", "ERROR", "route_not_found")
	r.has("name", "shop")

	g.lose.Store(true)
	g.fail(http.StatusServiceUnavailable, 1)
	d.resource("shoal_database").apply(`{"tenant": "shop", "name": "once"}`, "create")
	g.fail(http.StatusServiceUnavailable, 1)
	made := d.resource("shoal_token").apply(`{"name": "once", "role": "reader"}`, "create")
	c.With(fieldOf(made.state, "token")).Get(shop)
	if tokens := c.Get("/v1/tokens"); len(tokens.Each("items")) != 2 {
		t.Errorf("want the first token and one more; got %s", tokens.Text)
	}
}

func TestBadSettings(t *testing.T) {
	for _, name := range []string{"SHOAL_ENDPOINT", "SHOAL_TOKEN", "SHOAL_CA_CERTIFICATE"} {
		t.Setenv(name, "")
	}
	for settings, cause := range map[string]string{
		`{"token": "t"}`:                        "SHOAL_ENDPOINT",
		`{"endpoint": "http://n1"}`:             "SHOAL_TOKEN",
		`{"endpoint": "n1:8480", "token": "t"}`: "not an address",
		`{"endpoint": "http://n1", "token": "t", "ca_certificate": "ca.pem"}`: "PEM",
		`{"endpoint": "http://n1", "token": "t", "retry_timeout": "5"}`:       "retry_timeout",
	} {
		d, s := configured(t, settings)
		d.expect(s, "ERROR", cause)
	}
}

func TestFigures(t *testing.T) {
	for v, want := range map[volume]string{
		{1, 0, 1023}:             "0 rows and 1,023 bytes in 1 tablet",
		{1000, 1234567, 3 << 29}: "1,234,567 rows and 1.5GiB in 1,000 tablets",
		{2, 1, 10 << 10}:         "1 row and 10KiB in 2 tablets",
	} {
		if v.String() != want {
			t.Errorf("got %s; want %s", v, want)
		}
	}
}
