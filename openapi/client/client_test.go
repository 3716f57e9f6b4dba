package client_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"math"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/shoaldb/shoal/node"
	"github.com/shoaldb/shoal/openapi/client"
)

// TestMain starts the node, because the example has no testing.T to start one with.
func TestMain(m *testing.M) {
	const anyPort, token = "127.0.0.1:0", "the-admin-token"
	n, err := node.Start(context.Background(), node.Config{
		Dir: "/data", FS: vfs.NewMem(), Name: "n1", Zone: "z1", HTTP: anyPort, MySQL: anyPort, Peer: anyPort,
		Memory: "4GiB", Token: token, ClusterKey: "the-cluster-key",
	})
	if err == nil {
		err = errors.Join(n.AwaitReady(context.Background()), os.Setenv("SHOAL_ENDPOINT", n.URL), os.Setenv("SHOAL_TOKEN", token))
	}
	if err != nil {
		log.Fatal(err)
	}
	m.Run()
	if err := n.Close(); err != nil {
		log.Fatal(err)
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// connect makes a tenant for one test, and runs a script in it.
func connect(t *testing.T, script string) (*client.Client, string) {
	c, tenant := must(client.New(os.Getenv("SHOAL_ENDPOINT"), os.Getenv("SHOAL_TOKEN"))), t.Name()
	must(c.WaitForJob(t.Context(), must(c.PutTenant(t.Context(), tenant, nil, client.TenantSpec{Memory: new("128MiB")}))))
	t.Cleanup(func() {
		must(c.DeleteTenant(context.Background(), tenant, &client.DeleteTenantParams{AllowDataLoss: new(true)}))
	})
	must(c.RunSQL(t.Context(), tenant, nil, client.Script{SQL: script}))
	return c, tenant
}

func wantProblem(t *testing.T, err error, status int64, code string) *client.Problem {
	t.Helper()
	p, ok := errors.AsType[*client.Problem](err)
	if !ok || p.Status != status || p.Code != code {
		t.Fatalf("got %v; want a problem %d %s", err, status, code)
	}
	return p
}

func TestIntegersStayExact(t *testing.T) {
	c, tenant := connect(t, "CREATE TABLE t (id BIGINT UNSIGNED AUTO_INCREMENT PRIMARY KEY, n BIGINT DEFAULT 9007199254740993) AUTO_INCREMENT = 9223372036854775809")
	ctx, first := t.Context(), uint64(math.MaxInt64+2)
	inserted := must(c.InsertRows(ctx, tenant, "test", "t", nil, client.NewRows{Rows: []map[string]any{{"n": int64(math.MinInt64 + 1)}}}))
	if inserted.LastInsertID != first {
		t.Errorf("last insert id %d; want %d", inserted.LastInsertID, first)
	}
	const want = "map[id:9223372036854775809 n:-9223372036854775807]"
	row := must(c.GetRow(ctx, tenant, "test", "t", []string{fmt.Sprint(first)}))
	if page := must(c.ListRows(ctx, tenant, "test", "t", nil)); fmt.Sprint(row) != want || fmt.Sprint(page.Items) != "["+want+"]" {
		t.Errorf("read %v and listed %v; want %s", row, page.Items, want)
	}
	results := must(c.RunSQL(ctx, tenant, nil, client.Script{SQL: "SELECT id FROM t WHERE id = ?", Args: []any{first}}))
	if got := fmt.Sprint(results.Results[0].Rows); got != "[[9223372036854775809]]" {
		t.Errorf("selected %s", got)
	}
	table := must(c.GetTable(ctx, tenant, "test", "t"))
	plan := must(c.PutTable(ctx, tenant, "test", "t", &client.PutTableParams{Plan: new(true)}, *table))
	if table.Columns[1].Default != json.Number("9007199254740993") || plan.Result["sql"] != "" {
		t.Errorf("the default reads %v, and putting the table back would run %q", table.Columns[1].Default, plan.Result["sql"])
	}
}

func TestKeysETagsAndFiles(t *testing.T) {
	c, tenant := connect(t, "CREATE TABLE `a/b c` (x VARCHAR(20), y VARCHAR(20), n INT, PRIMARY KEY (x, y))")
	ctx, table, key := t.Context(), "a/b c", []string{"1,2/3", "50% ?#é"}
	var etag string
	row := must(c.PutRow(ctx, tenant, "test", table, key, nil, map[string]any{"n": 1}, client.StoreETag(&etag)))
	if row["x"] != key[0] || row["y"] != key[1] {
		t.Errorf("the row is %v; want the key %q", row, key)
	}
	must(c.PutRow(ctx, tenant, "test", table, key, &client.PutRowParams{IfMatch: &etag}, map[string]any{"n": 2}))
	_ = wantProblem(t, c.DeleteRow(ctx, tenant, "test", table, key, &client.DeleteRowParams{IfMatch: &etag}), 412, "precondition_failed")
	if err := c.DeleteRow(ctx, tenant, "test", table, key, nil); err != nil {
		t.Fatal(err)
	}
	_, err := c.GetTenant(ctx, "nobody")
	_ = wantProblem(t, err, 404, "tenant_not_found")
	if _, err := c.GetTenant(ctx, ""); err == nil || err.Error() != "the tenant is empty" {
		t.Errorf("an empty name gives %v", err)
	}

	const lines = `{"x":"a","y":"b","n":3}` + "\n"
	must(c.WaitForJob(ctx, must(c.ImportRows(ctx, tenant, "test", table, nil, "application/x-ndjson", strings.NewReader(lines)))))
	file := must(c.ExportRows(ctx, tenant, "test", table, &client.ExportRowsParams{Format: new(client.ExportRowsParamsFormatNDJSON)}))
	defer func() { _ = file.Close() }()
	if got := string(must(io.ReadAll(file))); got != lines {
		t.Errorf("exported %q; want %q", got, lines)
	}
}

func TestWaitForJob(t *testing.T) {
	c, tenant := connect(t, "CREATE TABLE t (id INT PRIMARY KEY, n INT); INSERT INTO t VALUES (1, 7), (2, 7)")
	ctx := t.Context()
	ddl := func(sql string, params *client.RunDDLParams) *client.Job {
		return must(c.RunDDL(ctx, tenant, params, client.Statement{SQL: sql}))
	}
	held := must(c.WaitForJob(ctx, ddl("CREATE INDEX i ON t (n)", &client.RunDDLParams{Hold: new(true)})))
	if held.State != client.JobStatePaused {
		t.Fatalf("a held job is %s", held.State)
	}
	queued := ddl("CREATE INDEX j ON t (n, id)", nil)
	doomed := ddl("CREATE UNIQUE INDEX u ON t (n) GLOBAL", nil)
	ended, end := context.WithCancel(ctx)
	end()
	if _, err := c.WaitForJob(ended, queued); !errors.Is(err, context.Canceled) || !strings.Contains(err.Error(), "job "+queued.ID+" is still pending") {
		t.Errorf("giving up says %v", err)
	}
	_, err := c.WaitForJob(ctx, must(c.CancelJob(ctx, held.ID, nil)))
	_ = wantProblem(t, err, 409, "job_cancelled")
	if job := must(c.WaitForJob(ctx, queued)); job.State != client.JobStateSucceeded {
		t.Errorf("the queued job is %s", job.State)
	}
	job, err := c.WaitForJob(ctx, doomed)
	if p := wantProblem(t, err, 409, "duplicate_key"); job.State != client.JobStateFailed || *p.MySQLErrno != 1062 || p.Job.ID != job.ID {
		t.Errorf("the job is %s, with problem %+v", job.State, p)
	}
	_, err = c.WaitForJob(ctx, &client.Job{ID: "999999"})
	_ = wantProblem(t, err, 404, "job_not_found")
}

func TestWaitOutlastsAnOutage(t *testing.T) {
	var requests atomic.Int32
	gateway := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if requests.Add(1) <= 2 {
			http.Error(w, "no backend", http.StatusBadGateway)
			return
		}
		_, _ = io.WriteString(w, `{"id": "1", "state": "succeeded"}`)
	}))
	defer gateway.Close()
	c := must(client.New(gateway.URL, ""))
	if _, err := c.GetJob(t.Context(), "1", nil); err == nil || err.Error() != "502 Bad Gateway: no backend" {
		t.Errorf("a gateway's error reads %v", err)
	}
	if job := must(c.WaitForJob(t.Context(), &client.Job{ID: "1"})); job.State != client.JobStateSucceeded {
		t.Errorf("the job is %s", job.State)
	}
}
