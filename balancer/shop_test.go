package balancer_test

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/shoaldb/shoal/internal/testcluster"
	"github.com/shoaldb/shoal/node/nodetest"
)

// A tenant is one tenant as a user sees it, by REST and SQL.
type tenant struct {
	nodetest.Client
	name, path string
}

func create(c nodetest.Client, name, spec string) tenant {
	c.T.Helper()
	s := tenant{c, name, "/v1/tenants/" + name}
	s.put(spec)
	return s
}

func (s tenant) put(spec string) nodetest.Response {
	s.T.Helper()
	return s.Job("PUT", s.path, spec)
}

func (s tenant) sql(format string, args ...any) string {
	s.T.Helper()
	return s.SQL(s.name, fmt.Sprintf(format, args...))
}

func (s tenant) same(what string, got, want any) {
	s.T.Helper()
	if fmt.Sprint(got) != fmt.Sprint(want) {
		s.T.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func (s tenant) refusedSQL(status int, code, cause, text string) {
	s.T.Helper()
	s.Refused(status, code, cause, "POST", s.path+"/sql", nodetest.Script(text))
}

func column(list []nodetest.Response, field string) (values []string) {
	for _, element := range list {
		values = append(values, element.String(field))
	}
	return values
}

// loads lists one figure of each log stream, in rising order of single digits.
func (s tenant) loads(field string) []string {
	s.T.Helper()
	return slices.Sorted(slices.Values(column(s.Get(s.path+"/balance").Each("log_streams"), field)))
}

// leaders lists the zone that leads each log stream.
func (s tenant) leaders() (zones []string) {
	s.T.Helper()
	for _, ls := range s.Get(s.path + "/log-streams").Each("items") {
		for _, r := range ls.Each("replicas") {
			if r.String("role") == "leader" {
				zones = append(zones, r.String("zone"))
			}
		}
	}
	return zones
}

func (s tenant) await(want string, get func() []string) {
	s.T.Helper()
	var got string
	defer func() { s.same("in the end", got, want) }()
	testcluster.Eventually(s.T, "it is "+want, func() bool { got = fmt.Sprint(get()); return got == want })
}

func (s tenant) nodes() []string { return column(s.Get(s.path).Each("units"), "node") }

// settle waits for the tenant's jobs, which must succeed.
func (s tenant) settle() {
	s.T.Helper()
	for _, j := range s.Get("/v1/jobs?limit=3&tenant=" + s.name).Each("items") {
		if j = s.Get("/v1/jobs/" + j.String("id") + "?wait=90s"); !slices.Contains([]string{"succeeded", "planned", "cancelled"}, j.String("state")) {
			s.T.Fatalf("the job did not succeed: %s", j.Text)
		}
	}
}

func (s tenant) balanced() {
	s.T.Helper()
	s.await("[[]]", func() []string { return []string{s.Get(s.path + "/balance").String("reasons")} })
	s.same("moves of the next plan", s.Job("POST", s.path+"/balance?plan=true", nil).String("result.moves"), "[]")
}

func (s tenant) says(field, words string) {
	s.T.Helper()
	if status := s.Get(s.path + "/balance"); !strings.Contains(status.String(field), words) || field == "reasons" && status.Get("balanced") != false {
		s.T.Errorf("the %s do not mention %q: %s", field, words, status.Text)
	}
}

// gather creates tables on one log stream, by way of a table group that they then leave.
func (s tenant) gather(definitions ...string) {
	s.T.Helper()
	s.sql("CREATE TABLEGROUP heap SHARDING = 'NONE'; ALTER DATABASE test DEFAULT TABLEGROUP = heap")
	for _, definition := range definitions {
		s.sql("CREATE TABLE %s", definition)
	}
	for _, definition := range definitions {
		s.sql("ALTER TABLE %s SET TABLEGROUP ''", strings.Fields(definition)[0])
	}
	s.sql("ALTER DATABASE test DEFAULT TABLEGROUP = NULL; DROP TABLEGROUP heap")
}

func values(from, to int) string {
	rows := make([]string, 0, to-from+1)
	for id := from; id <= to; id++ {
		rows = append(rows, fmt.Sprintf("(%[1]d, %[1]d)", id))
	}
	return strings.Join(rows, ",")
}

// write fills a new table, and goes on inserting into it. No insert may fail. The function
// that it returns stops it, and checks the table and its indexes.
func (s tenant) write() (check func()) {
	const first = 2000
	s.sql("CREATE TABLE live (id INT PRIMARY KEY, v INT, KEY near (v), UNIQUE KEY far (v, id) GLOBAL) PARTITION BY HASH(id) PARTITIONS 11")
	s.sql("INSERT INTO live VALUES %s", values(1, first))
	var stopped atomic.Bool
	var writer sync.WaitGroup
	last := first
	writer.Go(func() {
		for ; !stopped.Load(); last++ {
			if r, err := s.Try("POST", s.path+"/sql", nodetest.Script("INSERT INTO live VALUES "+values(last+1, last+1))); err != nil || r.Status != 200 {
				s.T.Errorf("insert %d: %s %v", last+1, r.Text, err)
				return
			}
		}
	})
	stop := func() { stopped.Store(true); writer.Wait() }
	s.T.Cleanup(stop)
	return func() {
		stop()
		for _, index := range []string{"PRIMARY", "near", "far"} {
			s.same(index, s.sql("SELECT COUNT(*), MAX(v) FROM live FORCE INDEX (`%s`) WHERE v > 0", index), fmt.Sprintf("[[%[1]d,%[1]d]]", last))
		}
	}
}

// with runs a part of a test on a tenant of its own.
func with(t *testing.T, c nodetest.Client, name, spec string, test func(tenant)) {
	t.Run(name, func(t *testing.T) {
		c.T = t
		s := create(c, name, spec)
		test(s)
		s.Job("DELETE", s.path+"?allow_data_loss=true", nil)
	})
}
