package control

import (
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/rpc"
)

const (
	// receiptLife is how long an idempotency key is remembered.
	receiptLife = 24 * time.Hour
	// maxReceiptBytes bounds what the catalog spends on them; past it the oldest go early.
	maxReceiptBytes = 64 << 20
	receiptOverhead = 512
)

// A Receipt remembers a request that carried an idempotency key, so that it runs once.
type Receipt struct {
	// Key and Request are hashes: of the key with its token, and of what was asked.
	Key       string    `json:"key"`
	Request   string    `json:"request"`
	CreatedAt time.Time `json:"created_at"`
	// Node is running the request, since it last started, until there is a Job or an Answer.
	Node    rpc.NodeID `json:"node"`
	Started time.Time  `json:"started"`
	Job     string     `json:"job,omitempty"`
	// Answer is opaque here, and sealed, because it may hold a secret.
	Answer []byte `json:"answer,omitempty"`
}

var receipts = catalog.NewKind("receipt", func(r *Receipt) []any { return []any{r.Key} })

func (r *Receipt) settled() bool { return r.Job != "" || r.Answer != nil }

// Claim returns nil if the caller is to run the request, and must then Settle it.
// Otherwise it returns the receipt of the earlier run, once that has an outcome.
func (c *Control) Claim(ctx context.Context, key, request string) (earlier *Receipt, err error) {
	for {
		err = c.Catalog.Update(ctx, func(tx *catalog.Tx) error {
			if earlier = receipts.Get(tx.State, key); earlier == nil {
				self := catalog.Nodes.Get(tx.State, c.Peers.Self())
				if self == nil {
					return problem.Unavailable("this node is not a member of the cluster")
				}
				receipts.Put(tx, &Receipt{Key: key, Request: request, CreatedAt: time.Now().UTC(), Node: self.ID, Started: self.StartedAt})
			}
			return nil
		})
		if err != nil || earlier == nil {
			return nil, err
		}
		if earlier.Request != request {
			return nil, problem.New(http.StatusUnprocessableEntity, "idempotency_key_reused", "this Idempotency-Key was used for a different request; use a new one")
		}
		abandoned := false
		err = c.Catalog.Watch(ctx, time.Minute, func(state *catalog.State) bool {
			if earlier = receipts.Get(state, key); earlier == nil || earlier.settled() {
				return true
			}
			node := catalog.Nodes.Get(state, earlier.Node)
			abandoned = !node.Up() || !node.StartedAt.Equal(earlier.Started)
			return abandoned
		})
		switch {
		case err != nil:
			return nil, problem.Unavailable("the first request with this Idempotency-Key is still running")
		case abandoned:
			return nil, problem.Conflict(problem.CodeUnknownOutcome,
				"the node that ran the first request with this Idempotency-Key stopped before it answered; check whether it took effect, and use a new key to run it again")
		case earlier != nil:
			return earlier, nil
		}
	}
}

// Settle records the job that a claimed request started, or its answer. With neither,
// the request had no effect, and the key is free again.
func (c *Control) Settle(ctx context.Context, key, job string, answer []byte) error {
	return c.Catalog.Update(ctx, func(tx *catalog.Tx) error {
		if job == "" && answer == nil {
			receipts.Delete(tx, &Receipt{Key: key})
		} else {
			receipts.Edit(tx, func(r *Receipt) { r.Job, r.Answer = job, answer }, key)
		}
		return nil
	})
}

func (c *Control) pruneReceipts(ctx context.Context) {
	for range catalog.Ticks(ctx, 10*time.Second) {
		all := receipts.List(c.Catalog.State())
		slices.SortFunc(all, func(a, b *Receipt) int { return b.CreatedAt.Compare(a.CreatedAt) })
		size := 0
		first := slices.IndexFunc(all, func(r *Receipt) bool {
			size += receiptOverhead + len(r.Answer)
			return size > maxReceiptBytes || time.Since(r.CreatedAt) > receiptLife
		})
		if first >= 0 {
			_ = c.Catalog.Update(ctx, func(tx *catalog.Tx) error { // the next tick tries again
				for _, r := range all[first:] {
					receipts.Delete(tx, r)
				}
				return nil
			})
		}
	}
}
