package e2e

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/shoaldb/shoal/node/nodetest"
)

// jobPatience is how long a job may take, faults and all.
const jobPatience = 5 * time.Minute

// A jobRequest draws a request that starts a job.
type jobRequest func(c *chaos, r *rand.Rand) (method, path string, body any)

var placementJobs = []jobRequest{
	func(_ *chaos, r *rand.Rand) (string, string, any) {
		units := 1 + r.IntN(2)
		return "PUT", shop, map[string]any{
			"zones": map[string]int{"z1": units, "z2": units, "z3": pick(r, units, units, 1)}, "memory": "256MiB",
			"primary_zone": pick(r, "RANDOM", "RANDOM", "z1,z2;z3", "z3,z2;z1"),
		}
	},
	func(c *chaos, r *rand.Rand) (string, string, any) {
		tablets, _ := c.proxy.Try("GET", shop+"/tablets", nil) // without an answer, the transfer is refused
		some := func(field string) any {
			return tablets.Get(fmt.Sprint("items.", int(r.Float64()*float64(len(tablets.Each("items")))), ".", field))
		}
		return "POST", shop + "/transfers", map[string]any{"tablet_id": some("id"), "ls_id": some("ls_id")}
	},
	func(*chaos, *rand.Rand) (string, string, any) { return "POST", shop + "/balance", nil },
}

func ddl(format string, args ...any) (string, string, any) {
	return "POST", shop + "/ddl", nodetest.Script(fmt.Sprintf(format, args...))
}

func anyTable(r *rand.Rand) string { return pick(r, "registers", "accounts", "ledger", "users") }

var tableJobs = []jobRequest{
	func(_ *chaos, r *rand.Rand) (string, string, any) {
		return ddl("ALTER TABLE %s PARTITION BY %s(id) PARTITIONS %d", anyTable(r), pick(r, "HASH", "KEY"), 3+r.IntN(5))
	},
	func(_ *chaos, r *rand.Rand) (string, string, any) {
		return ddl("ALTER TABLE %s MODIFY n %s", anyTable(r), pick(r, "INT", "BIGINT", "SMALLINT"))
	},
	func(c *chaos, r *rand.Rand) (string, string, any) {
		table, scope := anyTable(r), pick(r, "LOCAL", "GLOBAL")
		if now, _ := c.proxy.Try("GET", tables+table, nil); strings.Contains(now.Text, "by_n") {
			return ddl("DROP INDEX by_n ON %s", table)
		}
		return ddl("CREATE INDEX by_n ON %s (n) %s", table, scope)
	},
	func(_ *chaos, r *rand.Rand) (string, string, any) {
		return "POST", shop + "/freezes", pick(r, `{"type": "minor"}`, `{"type": "major"}`, `{"type": "major", "mode": "full"}`, `{"type": "major", "rotating": true}`)
	},
	func(c *chaos, r *rand.Rand) (string, string, any) {
		if now, _ := c.proxy.Try("GET", tables+"loaded/rows?limit=1", nil); now.Status != 200 || len(now.Each("items")) > 0 {
			return ddl("TRUNCATE TABLE loaded")
		}
		file := []byte("id,note\n")
		for id, first := 0, r.IntN(1e9); id < 2000; id++ {
			file = fmt.Appendf(file, "%d,note %d\n", first+id, id)
		}
		return "POST", tables + "loaded/imports", string(file)
	},
}

func ended(job nodetest.Response) bool {
	return slices.Contains([]string{"succeeded", "failed", "cancelled"}, job.String("state"))
}

// runJobs starts one job after another, and cancels some. A request may be refused; verifyJobs judges those that were not.
func (c *chaos) runJobs(ctx context.Context, r *rand.Rand, requests []jobRequest) {
	for ; ctx.Err() == nil; time.Sleep(time.Duration(r.Float64() * float64(2*time.Second))) {
		method, path, body := pick(r, requests...)(c, r)
		door, cancel := c.door(r), r.IntN(8) == 0
		job, err := door.Try(method, path, body)
		if job.Status == 500 {
			c.errorf("%s %s: %s answered %s", method, path, door.name, job.Text)
		}
		if err != nil || job.Status >= 300 || job.Get("kind") == nil {
			continue
		}
		path = "/v1/jobs/" + job.String("id")
		if cancel {
			time.Sleep(time.Duration(r.Float64() * float64(200*time.Millisecond)))
			_, _ = c.proxy.Try("POST", path+"/cancel", nil) // it may be too late
		}
		for deadline := time.Now().Add(jobPatience); !ended(job) && ctx.Err() == nil; time.Sleep(100 * time.Millisecond) {
			if now, _ := c.proxy.Try("GET", path+"?wait=1s", nil); now.Get("kind") != nil {
				job = now
			}
			if time.Now().After(deadline) {
				c.errorf("a job does not end: %s", job.Text)
				return
			}
		}
		c.judgeJob(job)
	}
}

// excused reports whether a job may fail so: its files were on a node that broke, it was
// overtaken by a job whose request had an unknown outcome, or its tablet was repartitioned away while it queued.
func excused(job nodetest.Response) bool {
	const indexExists, noSuchIndex = "1061", "1091"
	code, errno := job.String("error.code"), job.String("error.mysql_errno")
	if job.String("kind") == "transfer" && code == "tablet_not_found" {
		return true
	}
	return strings.HasPrefix(code, "upload_") || code == "disk_full" || errno == indexExists || errno == noSuchIndex
}

func (c *chaos) judgeJob(job nodetest.Response) {
	if job.String("state") == "failed" && !excused(job) {
		c.errorf("job %s (%s) failed at %s: %s", job.String("id"), job.String("summary"), job.String("finished_at"), job.String("error"))
	}
}

// verifyJobs requires that every job ends, those that the cluster started by itself included.
func (c *chaos) verifyJobs() {
	for query := ""; ; {
		page := c.proxy.Get("/v1/jobs" + query)
		for _, job := range page.Each("items") {
			if path := "/v1/jobs/" + job.String("id"); !ended(job) {
				if job = c.proxy.Get(path + "?wait=150s"); !ended(job) {
					c.t.Fatalf("a job does not end: %s", job.Text)
				}
			}
			c.count("jobs:", job.String("kind"), job.String("state"))
			c.judgeJob(job)
		}
		if page.Get("next") == nil {
			return
		}
		query = "?cursor=" + page.String("next")
	}
}
