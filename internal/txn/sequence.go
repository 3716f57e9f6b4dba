package txn

import (
	"context"
	"math"
	"sync"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/rpc"
	"github.com/shoaldb/shoal/internal/schema"
)

// sequenceReserve is how many values the root's leader may hand out per write to the
// catalog, and so the largest gap that a change of leader leaves.
const sequenceReserve = 1000

type sequenceRequest struct {
	Tenant   uint64 `json:"tenant"`
	Sequence uint64 `json:"sequence"`
	// Used is a value that the counter must never hand out, nor any below it.
	Used  uint64 `json:"used"`
	Count uint64 `json:"count"`
}

// methodSequence answers with the last value that the counter has handed out or skipped.
var methodSequence = rpc.NewMethod[sequenceRequest, uint64]("txn.sequence")

// sequences holds the AUTO_INCREMENT counters while this node leads the root. They
// live there alone, so values rise in the order of the requests on all nodes.
type sequences struct {
	mu   sync.Mutex
	term uint64
	last map[uint64]uint64
	// passed holds, on every node, a value that each counter is known to be past.
	passed sync.Map
}

func (s *Service) serveSequence(ctx context.Context, req *sequenceRequest) (*uint64, error) {
	q := &s.sequences
	q.mu.Lock()
	defer q.mu.Unlock()
	term, _, err := s.catalog.Group().Barrier(ctx)
	if err != nil {
		return nil, err
	}
	if term != q.term {
		q.term, q.last = term, map[uint64]uint64{}
	}
	var reserved uint64
	if record := catalog.Sequences.Get(s.catalog.State(), req.Tenant, req.Sequence); record != nil {
		reserved = record.Reserved
	}
	last, known := q.last[req.Sequence]
	if !known {
		last = reserved
	}
	if last = max(last, req.Used); last > math.MaxUint64-req.Count {
		return nil, problem.Conflict("auto_increment_exhausted", "the AUTO_INCREMENT counter has no values left").WithErrno(1467)
	}
	if last += req.Count; last > reserved {
		record := &catalog.Sequence{Tenant: req.Tenant, ID: req.Sequence, Reserved: last + min(sequenceReserve, math.MaxUint64-last)}
		err := s.catalog.Update(catalog.InTerm(ctx, term), func(tx *catalog.Tx) error {
			if catalog.Tenants.Get(tx.State, req.Tenant) != nil {
				catalog.Sequences.Put(tx, record)
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	q.last[req.Sequence] = last
	return &last, nil
}

// Advance takes count consecutive values, all above used, from a table's
// AUTO_INCREMENT counter, and returns the first. With a count of zero it only raises
// the counter, and returns the value that would come next.
func (s *Service) Advance(ctx context.Context, table *catalog.Table, used, count uint64) (uint64, error) {
	req := &sequenceRequest{Tenant: table.Tenant, Sequence: table.Sequence, Count: count}
	req.Used = max(used, max(table.Layout.Def.Options.AutoIncrement, 1)-1)
	last, err := catalog.CallLeader(ctx, s.catalog, methodSequence, req)
	if problem.Transient(err) {
		return 0, problem.Unavailable("no AUTO_INCREMENT value could be had: %v", err)
	} else if err != nil {
		return 0, err
	}
	s.sequences.passed.Store(table.Sequence, *last)
	return *last - count + 1, nil
}

// autoIncrement holds the greatest value that a transaction has written to a table's AUTO_INCREMENT column.
type autoIncrement struct{ used uint64 }

func (a *autoIncrement) observe(def *schema.Table, row schema.Row) {
	if at := def.Counting(); at >= 0 && at < len(row) {
		value, _ := def.Columns[at].Coerce(row[at]) // a value that does not fit is refused with its row
		a.used = max(a.used, schema.CounterValue(value))
	}
}

// observeLate sees to a column that is becoming AUTO_INCREMENT, or has become so since
// the transaction opened the table. row is encoded for codec.
func (t *Table) observeLate(codec *schema.Codec, row []byte) error {
	if codec == t.codec || codec.Table().Counting() < 0 {
		return nil
	}
	decoded, err := codec.Decode(row)
	t.counter.observe(codec.Table(), decoded)
	return err
}

// NextAutoIncrement takes count consecutive values for the table's AUTO_INCREMENT
// column, above any that was written before, and returns the first.
func (t *Table) NextAutoIncrement(ctx context.Context, count uint64) (uint64, error) {
	return t.txn.service.Advance(ctx, t.meta, t.counter.used, count)
}

// raiseCounter moves the counter of a table past a value that is about to be committed.
func (s *Service) raiseCounter(ctx context.Context, table *catalog.Table, used uint64) error {
	if passed, ok := s.sequences.passed.Load(table.Sequence); used == 0 || ok && passed.(uint64) >= used {
		return nil
	}
	_, err := s.Advance(ctx, table, used, 0)
	return err
}

// Observe makes NextAutoIncrement stay above the value in a row that is yet to be written.
func (t *Table) Observe(row schema.Row) { t.counter.observe(t.meta.Layout.Def, row) }
