package compaction_test

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"strconv"
	"testing"

	"github.com/shoaldb/shoal/internal/testcluster"
)

// Majors of each mode race with a writer, with DDL, transfers and scaling. None may report a
// mismatch, make a job fail, or lose a row. SHOAL_TEST_SEEDS makes the run longer.
func TestMajorsAmongWritesAndDDL(t *testing.T) {
	f := start(t, "z1", "z2", "z3")
	f.SQL("shop", `CREATE TABLE days (day INT, id INT, v VARCHAR(9), twice INT AS (id * 2), PRIMARY KEY (day, id), INDEX (twice), UNIQUE (id, v) GLOBAL)
		PARTITION BY RANGE(day) (PARTITION p0 VALUES LESS THAN (1));
		CREATE TABLE rates (id INT, rate INT, INDEX (rate)) DUPLICATE_SCOPE = 'cluster'; INSERT INTO rates VALUES (1, 1)`)
	stop := f.write(f.Nodes[1].Client, 200)
	random := rand.New(rand.NewPCG(1, 2))
	during := func(change func()) {
		body := []string{major, major, full, `{"type": "major", "rotating": true}`}[random.IntN(4)]
		j := f.Do(http.StatusAccepted, "POST", freezes, body).String("id")
		change()
		f.expect(f.Get("/v1/jobs/"+j+"?wait=100s"), "state", "succeeded", "result.checksum", "verified")
	}
	seeds, _ := strconv.Atoi(os.Getenv("SHOAL_TEST_SEEDS"))
	for round := 1; round <= max(seeds, 1); round++ {
		for _, script := range []string{
			"ALTER TABLE days ADD PARTITION (PARTITION p%[1]d VALUES LESS THAN (%[2]d)); INSERT INTO days (day, id) SELECT %[1]d, id FROM orders WHERE id < 50",
			"ALTER TABLE days ADD c%[1]d INT DEFAULT %[2]d; CREATE INDEX i%[1]d ON days (c%[1]d); UPDATE days SET c%[1]d = NULL WHERE id < 9",
			"CREATE INDEX i%[1]d ON orders (customer, total) GLOBAL; UPDATE orders SET total = %[2]d WHERE id < 99",
			"ALTER TABLE orders PARTITION BY HASH(id) PARTITIONS %[2]d; DROP INDEX i%[1]d ON orders",
			"ALTER TABLE days DROP PARTITION p%[3]d; DROP INDEX i%[1]d ON days; ALTER TABLE days DROP c%[1]d",
		} {
			during(func() { f.SQL("shop", fmt.Sprintf(script, round, round+1, round-1)) })
		}
		tablet := f.table("orders").Layout.Tablets[0]
		during(func() {
			f.Job("POST", shop+"/transfers", fmt.Sprintf(`{"tablet_id": %d, "ls_id": %d}`, tablet.ID, 1001+(tablet.LS-1000)%3))
		})
	}
	for _, zone := range []string{"z1", "z2", "z3"} {
		f.Add(zone)
	}
	for _, units := range []int{2, 1} {
		scaling := "/v1/jobs/" + f.Do(http.StatusAccepted, "PUT", shop, fmt.Sprintf(`{"zones": {"z1": %[1]d, "z2": %[1]d, "z3": %[1]d}}`, units)).String("id")
		for f.Get(scaling).Get("finished_at") == nil && !t.Failed() {
			during(func() {})
		}
		f.expect(f.Get(scaling), "state", "succeeded")
	}
	// A major leaves a table to the next if the purge after DROP PARTITION ends meanwhile.
	testcluster.Eventually(t, "the index of days is purged", func() bool { return !f.table("days").Layout.Stale() })
	f.expect(f.compact(full), "result.tables", "3")
	rows := 200 + stop()
	f.expect(f.compact(major), "result.rows", fmt.Sprint(rows+51))
}
