package e2e

import (
	"context"
	"database/sql"
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync"
	"time"

	"github.com/shoaldb/shoal/node/nodetest"
)

const accounts, opening = 48, 1000

// A journal holds what clients were told of their inserts, by the ids of the rows.
type journal struct {
	mu       sync.Mutex
	outcomes map[string]outcome
}

func (j *journal) note(id int, result outcome) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.outcomes == nil {
		j.outcomes = map[string]outcome{}
	}
	j.outcomes[strconv.Itoa(id)] = result
}

// compare requires every acknowledged row, and no refused one. A row's id comes first.
func (j *journal) compare(c *chaos, table string, rows [][]string) {
	present := map[string]bool{}
	for _, row := range rows {
		if result := j.outcomes[row[0]]; present[row[0]] || result != acknowledged && result != unknown {
			c.errorf("%s has row %v, which is there twice or was %s", table, row, result)
		}
		present[row[0]] = true
	}
	for id, result := range j.outcomes {
		if result == acknowledged && !present[id] {
			c.errorf("%s has lost row %s, which was acknowledged", table, id)
		}
	}
}

// A bank moves money between log streams, in transactions over the MySQL protocol.
// Every snapshot has the same total, and in the end the ledger explains each balance.
type bank struct {
	*chaos
	pools  map[*process]*sql.DB
	last   int
	ledger journal
}

func newBank(c *chaos) *bank {
	script := `CREATE TABLE ledger (id INT PRIMARY KEY, payer INT, payee INT, n INT) PARTITION BY HASH(id) PARTITIONS 3;
		CREATE TABLE accounts (id INT PRIMARY KEY, balance INT, n INT, KEY by_balance (balance)) PARTITION BY HASH(id) PARTITIONS 6;
		INSERT INTO accounts (id, balance) VALUES `
	for id := range accounts {
		script += fmt.Sprintf("(%d, %d),", id, opening)
	}
	c.proxy.SQL("shop", script[:len(script)-1])
	b := &bank{chaos: c, pools: map[*process]*sql.DB{}}
	for _, door := range c.processes() {
		b.pools[door] = nodetest.Connect(c.t, door.mysql, "shop").DB
		b.pools[door].SetMaxIdleConns(2)
	}
	return b
}

func (b *bank) next(r *rand.Rand) func() {
	door := b.door(r)
	if r.IntN(4) == 0 {
		query := "SELECT COUNT(*), SUM(balance) FROM accounts" + pick(r, "", " WHERE balance > -1000000")
		return func() { b.audit(door, query) }
	}
	b.last++
	id, payer, payee, amount := b.last, r.IntN(accounts), r.IntN(accounts), 1+r.IntN(20)
	return func() {
		result := b.transfer(door, fmt.Sprintf("UPDATE accounts SET balance = balance - %d WHERE id = %d", amount, payer),
			fmt.Sprintf("UPDATE accounts SET balance = balance + %d WHERE id = %d", amount, payee),
			fmt.Sprintf("INSERT INTO ledger VALUES (%d, %d, %d, %d)", id, payer, payee, amount))
		b.count("bank transfers", result)
		b.ledger.note(id, result)
	}
}

// The MySQL errors that a fault may cause.
const errnoConflict, errnoLockWait, errnoShutdown, errnoUnavailable, errnoUnknownOutcome = 1213, 1205, 1053, 1297, 6224

func (b *bank) expected(door *process, err error) {
	switch nodetest.Errno(err) {
	case 0, errnoConflict, errnoLockWait, errnoShutdown, errnoUnavailable, errnoUnknownOutcome:
	default:
		b.errorf("%s answered %v", door.name, err)
	}
}

func (b *bank) transfer(door *process, statements ...string) outcome {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	defer cancel()
	tx, err := b.pools[door].BeginTx(ctx, nil)
	for i := 0; err == nil && i < len(statements); i++ {
		if _, err = tx.ExecContext(ctx, statements[i]); err != nil {
			_ = tx.Rollback() // the connection may be gone
		}
	}
	if err != nil {
		b.expected(door, err)
		return refused
	}
	err = tx.Commit()
	b.expected(door, err)
	switch errno := nodetest.Errno(err); {
	case err == nil:
		return acknowledged
	case errno == 0 || errno == errnoUnknownOutcome:
		return unknown
	}
	return refused
}

func (b *bank) audit(door *process, query string) {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	defer cancel()
	var count, total sql.NullFloat64
	if err := b.pools[door].QueryRowContext(ctx, query).Scan(&count, &total); err != nil {
		b.expected(door, err)
		return
	}
	if b.count("bank audits answered"); count.Float64 != accounts || total.Float64 != accounts*opening {
		b.errorf("%s: %s found %v in %v accounts", query, door.name, total.Float64, count.Float64)
	}
}

func (b *bank) verify() {
	ledger, moved := b.rows("SELECT id, payer, payee, n FROM ledger"), map[string]int{}
	b.ledger.compare(b.chaos, "the ledger", ledger)
	for _, row := range ledger {
		amount, _ := strconv.Atoi(row[3]) // it is an INT
		moved[row[1]] -= amount
		moved[row[2]] += amount
	}
	balances := b.rows("SELECT id, balance FROM accounts")
	for _, row := range balances {
		if want := strconv.Itoa(opening + moved[row[0]]); row[1] != want {
			b.errorf("account %s holds %s, and by the ledger %s", row[0], row[1], want)
		}
	}
	if len(balances) != accounts {
		b.errorf("%d accounts are left", len(balances))
	}
}
