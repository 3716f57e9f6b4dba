package ddl_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/testcluster"
	"github.com/shoaldb/shoal/node/nodetest"
)

// A ledger is a model of table t, whose client goes through a node that stays up.
type ledger struct {
	nodetest.Client
	random *rand.Rand
	rows   map[int]int
	next   int
}

// transact moves two rows in one transaction, and repeats it until its outcome is known.
func (l *ledger) transact() error {
	after, script := maps.Clone(l.rows), "BEGIN;"
	for range 2 {
		id := l.random.IntN(60)
		l.next++
		script += fmt.Sprintf("DELETE FROM t WHERE id = %d;", id)
		if delete(after, id); l.random.IntN(4) > 0 {
			script += fmt.Sprintf("INSERT INTO t (id, n) VALUES (%d, 0); UPDATE t SET n = %d WHERE id = %d;", id, l.next, id)
			after[id] = l.next
		}
	}
	for l.T.Context().Err() == nil {
		r, err := l.Try(http.MethodPost, "/v1/tenants/shop/sql", nodetest.Script(script+"COMMIT"))
		if err == nil && r.Status == http.StatusOK {
			l.rows = after
			break
		} else if err != nil || r.Status != http.StatusServiceUnavailable {
			return fmt.Errorf("%s: %s, %w", script, r.Text, err)
		}
	}
	return nil
}

func (l *ledger) check() {
	l.T.Helper()
	var want []string
	for _, id := range slices.Sorted(maps.Keys(l.rows)) {
		want = append(want, fmt.Sprintf("[%d,%d]", id, l.rows[id]))
	}
	for _, where := range []string{"true", "n > 0"} {
		l.Expect("shop", "SELECT id, n FROM t WHERE "+where+" ORDER BY id", "["+strings.Join(want, ",")+"]")
	}
}

// TestRandomChangesAndFaults runs schema changes, moves and majors at once, and meanwhile
// cancels them or kills a node. A major also checks each index against the table.
func TestRandomChangesAndFaults(t *testing.T) {
	t.Parallel()
	c := nodetest.Start(t, "z1", "z2", "z3", "z4")
	c.Job(http.MethodPut, "/v1/tenants/shop", `{"zones": {"z1": 1, "z2": 1, "z3": 1}, "memory": "64MiB"}`)
	c.SQL("shop", "CREATE TABLE t (id int NOT NULL, n int NOT NULL, KEY by_n (n))")
	client, random := c.Nodes[3].Client, rand.New(rand.NewPCG(5, 5))
	l := &ledger{Client: client, random: rand.New(rand.NewPCG(6, 6)), rows: map[int]int{}}
	changes := []string{
		"ADD PRIMARY KEY (id)", "PARTITION BY HASH(id) PARTITIONS 5", "DROP INDEX by_n, ADD UNIQUE by_n (n) GLOBAL", "MODIFY n bigint NOT NULL",
		"ADD extra int AS (n + 1) STORED, ADD KEY (extra)", "DROP PRIMARY KEY", "PARTITION BY KEY(id) PARTITIONS 3",
		"DROP INDEX by_n, ADD KEY by_n (n, id) GLOBAL PARTITION BY HASH(n) PARTITIONS 2",
	}
	start := func(path string, body any) string {
		var id string
		testcluster.Eventually(t, "the job is accepted", func() bool {
			r, err := client.Try(http.MethodPost, "/v1/tenants/shop/"+path, body)
			if id = r.String("id"); err != nil || r.Status >= 300 && r.Status != http.StatusServiceUnavailable {
				t.Fatalf("%s %v: %s %v", path, body, r.Text, err)
			}
			return r.Status < 300
		})
		return "/v1/jobs/" + id
	}
	for round, change := range changes {
		var writing sync.WaitGroup
		stop := make(chan struct{})
		writing.Go(func() {
			for t.Context().Err() == nil {
				select {
				case <-stop:
					return
				default:
				}
				if err := l.transact(); err != nil {
					t.Error(err)
					return
				}
			}
		})
		tablets := client.Get("/v1/tenants/shop/tablets").Each("items")
		move := start("transfers", map[string]any{"tablet_id": tablets[random.IntN(len(tablets))].Get("id"), "ls_id": 1001 + random.IntN(3)})
		alter := start("ddl", nodetest.Script("ALTER TABLE t "+change))
		major := start("freezes", `{"type": "major"}`)

		// Each round is disturbed at a later step of the change.
		testcluster.Eventually(t, "the change gets on", func() bool {
			steps := client.Get(alter).Each("steps")
			return steps[round%len(steps)].String("state") != "pending"
		})
		if round%2 == 1 {
			if _, err := client.Try(http.MethodPost, alter+"/cancel", nil); err != nil {
				t.Fatal(err)
			}
		}
		if round%3 > 0 {
			victim := c.Nodes[random.IntN(3)]
			for i, n := range client.Get("/v1/nodes").Each("items")[:3] {
				if round%3 == 1 && n.Get("root_leader") == true {
					victim = c.Nodes[i]
				}
			}
			victim.Kill()
			victim.Start()
		}
		if client.Get(alter+"?wait=120s").String("state") == "cancelled" {
			client.Job(http.MethodPost, alter+"/retry", nil)
		}
		for _, id := range []string{move, alter, major} {
			// A rewrite that comes first replaces the tablet that was to move.
			if j := client.Get(id + "?wait=120s"); j.String("state") != "succeeded" && (id != move || j.String("state") != "failed") {
				t.Fatalf("round %d: %s", round, j.Text)
			}
		}
		close(stop)
		writing.Wait()
		l.check()
	}
	if j := client.Job(http.MethodPost, "/v1/tenants/shop/freezes", `{"type": "major"}`); j.String("result.checksum") != "verified" {
		t.Errorf("the last major: %s", j.Text)
	}
	testcluster.Eventually(t, "no copy is left behind", func() bool {
		state := c.Nodes[3].Member().Catalog.State()
		return len(catalog.Retirees.List(state)) == 0 && catalog.Tables.List(state)[0].Shadow == nil
	})
}
