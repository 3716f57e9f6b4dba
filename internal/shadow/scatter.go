package shadow

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/logstream"
	"github.com/shoaldb/shoal/internal/rpc"
	"github.com/shoaldb/shoal/internal/store"
)

var methodScanned = rpc.NewMethod[string, int64]("shadow.scanned")

func (c *Copier) reportScanned(_ context.Context, job *string) (*int64, error) {
	if counter, ok := c.scanned.Load(*job); ok {
		return new(counter.(*atomic.Int64).Load()), nil
	}
	return new(int64), nil
}

// A share is the sources that one node reads, and about how many rows they have.
type share struct {
	sources []source
	rows    int64
}

// shares gives each source to the node that leads it, or holds its file.
func (c *Copier) shares(ctx context.Context, tenant uint64, sources []source) (map[rpc.NodeID]*share, error) {
	byStream := map[uint32][]source{}
	shares := map[rpc.NodeID]*share{}
	shareOf := func(node rpc.NodeID) *share {
		if shares[node] == nil {
			shares[node] = &share{}
		}
		return shares[node]
	}
	for _, s := range sources {
		if s.Feed == nil {
			byStream[s.LS] = append(byStream[s.LS], s)
			continue
		}
		own := shareOf(s.Feed.Node)
		own.sources, own.rows = append(own.sources, s), own.rows+s.Feed.Rows
	}
	for stream, sources := range byStream {
		spans := make([]store.SpanID, len(sources))
		for i, s := range sources {
			spans[i] = s.Span
		}
		d, err := c.router.Describe(ctx, &logstream.Address{Tenant: tenant, Stream: stream}, spans)
		if err != nil {
			return nil, err
		}
		own := shareOf(d.Leader)
		own.sources = append(own.sources, sources...)
		for _, size := range d.Sizes {
			own.rows += size.Rows
		}
	}
	return shares, nil
}

// scatter has the sources scanned on their nodes at one snapshot, reports the
// progress, and returns each node's answer.
func scatter[Req, Resp any](ctx context.Context, c *Copier, run *job.Run, verb string, base scan,
	method rpc.Method[Req, Resp], request func(scan) *Req,
) (map[rpc.NodeID]*Resp, error) {
	shares, err := c.shares(ctx, base.Work.Tenant, base.Sources)
	if err != nil {
		return nil, err
	}
	var mu sync.Mutex
	answers, scanned := map[rpc.NodeID]*Resp{}, map[rpc.NodeID]int64{}
	var total int64
	for _, own := range shares {
		total += own.rows
	}
	report := func(node rpc.NodeID, rows int64) {
		mu.Lock()
		defer mu.Unlock()
		scanned[node] = max(scanned[node], rows)
		var sum int64
		for rows := range maps.Values(scanned) {
			sum += rows
		}
		run.Report(float64(sum)/float64(max(total, 1)), fmt.Sprintf("%s %s of %s", verb, job.Number(sum), job.Count(max(total, sum), "row")))
	}
	calls, ctx := errgroup.WithContext(ctx)
	for _, node := range slices.Sorted(maps.Keys(shares)) {
		polling, stop := context.WithCancel(ctx)
		calls.Go(func() error {
			c.poll(polling, node, base.Work.Job, func(rows int64) { report(node, rows) })
			return nil
		})
		calls.Go(func() error {
			defer stop()
			own := base
			own.Sources = shares[node].sources
			answer, err := CallNode(ctx, c, node, method, request(own))
			if err == nil {
				report(node, shares[node].rows)
				mu.Lock()
				answers[node] = answer
				mu.Unlock()
			}
			return err
		})
	}
	return answers, calls.Wait()
}

func (c *Copier) poll(ctx context.Context, node rpc.NodeID, job string, report func(rows int64)) {
	for range catalog.Ticks(ctx, 200*time.Millisecond) {
		if rows, err := methodScanned.Call(ctx, c.router.Peers, node, &job); err == nil {
			report(*rows)
		}
	}
}
