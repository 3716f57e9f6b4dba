package e2e

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"

	"github.com/shoaldb/shoal/node/nodetest"
)

// signups inserts users, who race for addresses under a global unique index.
type signups struct {
	*chaos
	last  int
	users journal
	// taken has the addresses that were refused as duplicates.
	taken sync.Map
}

func newSignups(c *chaos) *signups {
	c.proxy.SQL("shop", `CREATE TABLE users (id INT PRIMARY KEY, email VARCHAR(40) NOT NULL, n INT) PARTITION BY HASH(id) PARTITIONS 6;
		CREATE UNIQUE INDEX by_email ON users (email) GLOBAL PARTITION BY KEY(email) PARTITIONS 3`)
	return &signups{chaos: c}
}

func (w *signups) next(r *rand.Rand) func() {
	email := fmt.Sprintf("u%d@example.com", w.last)
	var racers []func()
	for range pick(r, 1, 1, 2) {
		w.last++
		id, door := w.last, w.door(r)
		racers = append(racers, func() {
			r, err := door.Try("POST", shop+"/sql", nodetest.Script("INSERT INTO users VALUES (?, ?, ?)", id, email, id%97))
			result := w.judge(door, r, err)
			if w.users.note(id, result); r.String("mysql_errno") == "1062" {
				w.taken.Store(email, nil)
				result = "refused as duplicates"
			}
			w.count("unique inserts", result)
		})
	}
	return func() {
		var race sync.WaitGroup
		for _, racer := range racers {
			race.Go(racer)
		}
		race.Wait()
	}
}

func (w *signups) verify() {
	const throughIndex = "SELECT id, email FROM users WHERE email >= 'u'"
	users, indexed := w.rows("SELECT id, email FROM users WHERE id >= 0"), w.rows(throughIndex)
	w.users.compare(w.chaos, "users", users)
	if plan := w.proxy.SQL("shop", "EXPLAIN "+throughIndex); !strings.Contains(plan, "by_email") {
		w.errorf("the query does not use the index: %s", plan)
	}
	slices.SortFunc(users, slices.Compare)
	if slices.SortFunc(indexed, slices.Compare); !slices.EqualFunc(users, indexed, slices.Equal) {
		w.errorf("the table's %d users differ from the index's %d", len(users), len(indexed))
	}
	owned := map[any]bool{}
	for _, user := range users {
		if owned[user[1]] {
			w.errorf("two users have the address %s", user[1])
		}
		owned[user[1]] = true
	}
	for email := range w.taken.Range {
		if !owned[email] {
			w.errorf("%s was refused as a duplicate, and nobody has it", email)
		}
	}
}
