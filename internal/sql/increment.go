package sql

import (
	gms "github.com/dolthub/go-mysql-server/sql"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/txn"
)

// maxBlock bounds the AUTO_INCREMENT values that one call takes for a statement whose
// rows are not counted beforehand.
const maxBlock = 1 << 16

// increments is a statement's AUTO_INCREMENT state.
type increments struct {
	blocks map[*txn.Table]*block
	// latest is the value last generated for the statement's own table, generated the
	// first such that was inserted, and given the last that was inserted otherwise.
	latest, generated, given uint64
	// before is the session's LAST_INSERT_ID when the statement began.
	before int64
}

// A block is a run of values that the statement has taken from a table's counter.
type block struct {
	next, left uint64
	// rows counts the rows that have come so far.
	rows uint64
}

// GetNextAutoIncrementValue takes the values for all of an INSERT's VALUES in one
// call to the root. Other statements take blocks that double in size.
func (t *table) GetNextAutoIncrementValue(ctx *gms.Context, given any) (_ uint64, err error) {
	state := &t.st.increments
	if state.blocks == nil {
		state.blocks = map[*txn.Table]*block{}
	}
	b := state.blocks[t.rows]
	if b == nil {
		b = &block{}
		state.blocks[t.rows] = b
	}
	b.rows++
	if given != nil {
		// The transaction raises the counter itself, when it sees the row.
		if n := schema.CounterValue(given); n >= b.next {
			b.next, b.left = n+1, b.left-min(b.left, n-b.next+1)
		}
		return schema.CounterValue(given), nil
	}
	if b.left == 0 {
		count := min(b.rows, maxBlock)
		if insert, ok := t.st.tree.(*ast.Insert); ok && !t.inTrigger {
			if values, ok := insert.Rows.(*ast.AliasedValues); ok {
				count = max(uint64(len(values.Values)), b.rows) - b.rows + 1
			}
		}
		if b.next, err = t.rows.NextAutoIncrement(ctx, count); err != nil {
			return 0, stored(err)
		}
		b.left = count
	}
	value := b.next
	if b.next, b.left = b.next+1, b.left-1; !t.inTrigger {
		state.latest = value
	}
	return value, nil
}

// PeekNextAutoIncrementValue serves information_schema and SHOW TABLE STATUS.
func (t *table) PeekNextAutoIncrementValue(ctx *gms.Context) (uint64, error) {
	if !t.columns.HasAutoIncrement() {
		return 0, gms.ErrNoAutoIncrementCol
	}
	next, err := t.st.session.engine.config.Transactions.Advance(ctx, t.meta, 0, 0)
	return next, stored(err)
}

func (i *increments) inserted(def *schema.Table, row gms.Row) {
	at := def.Counting()
	if at < 0 {
		return
	}
	if n := schema.CounterValue(row[at]); n != i.latest {
		i.given = n
	} else if i.generated == 0 {
		i.generated = n
	}
}

// publishInsertID follows MySQL: LAST_INSERT_ID() is the first value that the statement
// generated, triggers apart, and the client is also told of one that was given.
func (st *statement) publishInsertID() {
	state, last := &st.increments, &st.ctx.GetLastQueryInfo().LastInsertId
	switch {
	case state.generated != 0:
		last.Store(int64(state.generated))
		st.result.LastInsertID = state.generated
	case st.triggered || state.given != 0:
		last.Store(state.before)
		st.result.LastInsertID = state.given
	case st.writes && last.Load() != state.before:
		st.result.LastInsertID = uint64(last.Load()) // set by LAST_INSERT_ID(expr)
	}
}
