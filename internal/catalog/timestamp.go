package catalog

import (
	"context"
	"crypto/rand"
	"sync"
	"time"

	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/rpc"
	"github.com/shoaldb/shoal/internal/store"
)

var methodStamp = rpc.NewMethod[StampRequest, StampResponse]("catalog.stamp")

// clockRecord holds a ceiling above every timestamp ever issued. A new leader starts from it.
type clockRecord struct {
	Ceiling store.Timestamp `json:"ceiling"`
}

var clock = NewKind("clock", func(*clockRecord) []any { return nil })

// clockWindow is how far ahead the ceiling is set, and so how often it is written.
const clockWindow = 10 * time.Second

// An oracle issues timestamps while its node leads the root.
type oracle struct {
	clock func() time.Time

	mu            sync.Mutex
	term          uint64
	last, ceiling store.Timestamp
}

// issue confirms leadership after it has picked the timestamps. So no later leader
// had issued any by then, and a later timestamp never comes with an earlier index.
func (c *Catalog) issue(ctx context.Context, req *StampRequest) (*StampResponse, error) {
	first, term, err := c.pick(ctx, uint64(req.Count))
	if err != nil {
		return nil, err
	}
	confirmed, index, err := c.group.Barrier(ctx)
	if err == nil && confirmed != term {
		err = problem.NotLeader(0, confirmed)
	}
	return &StampResponse{First: first, Index: index}, err
}

func (c *Catalog) pick(ctx context.Context, count uint64) (first store.Timestamp, term uint64, err error) {
	o := &c.oracle
	o.mu.Lock()
	defer o.mu.Unlock()
	if status := c.group.Status(); !status.Leading {
		return 0, 0, problem.NotLeader(status.Leader, status.Term)
	} else if status.Term != o.term {
		if term, _, err = c.group.Barrier(ctx); err != nil {
			return 0, 0, err
		}
		o.term, o.last, o.ceiling = term, 0, 0
		if record := clock.Get(c.State()); record != nil {
			o.last = record.Ceiling
		}
	}
	now := store.Timestamp(max(0, o.clock().UnixNano()))
	first = max(o.last+1, now)
	if last := first + count; last >= o.ceiling {
		// Measured from the wall clock, so that a run of elections does not add up windows.
		ceiling := max(now+store.Timestamp(clockWindow), last+store.Timestamp(clockWindow/100))
		tx := c.State().Scratch()
		clock.Put(tx, &clockRecord{Ceiling: ceiling})
		data := marshal(tx.change(rand.Text(), o.term))
		answer, err := c.propose(ctx, &data)
		if err != nil || answer.Refusal != "" {
			o.term = 0
			return 0, 0, problem.NotLeader(0, 0)
		}
		o.ceiling = ceiling
	}
	o.last = first + count - 1
	return first, o.term, nil
}

// A stampQueue gathers the callers that arrive while a request is in flight into the next one.
type stampQueue struct {
	mu     sync.Mutex
	next   *stampBatch
	wanted chan struct{}
}

type stampBatch struct {
	count  uint32
	done   chan struct{}
	answer *StampResponse
	err    error
}

// Now returns a timestamp that nobody else has, above all that were issued before
// the call. On return, State has every change made before the timestamp was issued.
// That is what lets a commit prove that it followed a table's current version.
func (c *Catalog) Now(ctx context.Context) (store.Timestamp, error) { return c.Reserve(ctx, 1) }

// Reserve is Now for several consecutive timestamps. It returns the first.
func (c *Catalog) Reserve(ctx context.Context, count uint32) (store.Timestamp, error) {
	q := &c.stamps
	q.mu.Lock()
	if q.next == nil {
		q.next = &stampBatch{done: make(chan struct{})}
		select {
		case q.wanted <- struct{}{}:
		default:
		}
	}
	batch, offset := q.next, q.next.count
	batch.count += count
	q.mu.Unlock()
	select {
	case <-batch.done:
	case <-ctx.Done():
		return 0, errNoRoot()
	case <-c.life.Done():
		return 0, problem.Unavailable("the node is stopping")
	}
	if batch.err != nil {
		return 0, batch.err
	}
	return batch.answer.First + store.Timestamp(offset), nil
}

func (c *Catalog) fetchStamps() {
	q := &c.stamps
	// failure fails the callers that waited behind a failed request, who have been patient enough.
	var failure error
	for {
		if failure == nil {
			select {
			case <-q.wanted:
			case <-c.life.Done():
				return
			}
		}
		q.mu.Lock()
		batch := q.next
		q.next = nil
		q.mu.Unlock()
		if batch == nil {
			failure = nil
			continue
		}
		if failure != nil {
			batch.err, failure = failure, nil
		} else {
			batch.answer, batch.err = c.fetch(batch.count)
			failure = batch.err
		}
		close(batch.done)
	}
}

func (c *Catalog) fetch(count uint32) (*StampResponse, error) {
	answer, err := CallLeader(c.life, c, methodStamp, &StampRequest{Count: count})
	if err != nil {
		return nil, errNoRoot()
	}
	if c.State().Index < answer.Index {
		ctx, cancel := context.WithTimeout(c.life, Patience)
		defer cancel()
		if c.group.WaitApplied(ctx, answer.Index) != nil {
			return nil, problem.Unavailable("this node is still catching up with the root")
		}
	}
	return answer, nil
}
