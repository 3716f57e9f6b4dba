package shadow

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/logstream"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/route"
	"github.com/shoaldb/shoal/internal/rpc"
	"github.com/shoaldb/shoal/internal/txn"
)

// A Copier directs copies while its node leads the root, and does its node's share of any copy.
type Copier struct {
	txns    *txn.Service
	router  *route.Router
	catalog *catalog.Catalog
	streams *logstream.Server
	fs      vfs.FS
	dir     string

	mu sync.Mutex
	// sorts holds this node's sorted runs, by job.
	sorts map[string]*sortedRuns
	// scanned counts the rows that running scans have read here, by job.
	scanned sync.Map
}

// New returns a node's copier, which keeps its temporary files in dir and clears it first.
func New(txns *txn.Service, streams *logstream.Server, fs vfs.FS, dir string) (*Copier, error) {
	if err := errors.Join(fs.RemoveAll(dir), fs.MkdirAll(dir, 0o700)); err != nil {
		return nil, err
	}
	c := &Copier{txns: txns, router: txns.Router(), catalog: txns.Catalog(), streams: streams, fs: fs, dir: dir, sorts: map[string]*sortedRuns{}}
	peers := c.router.Peers
	methodSort.Handle(peers, c.sort)
	methodSegments.Handle(peers, c.segments)
	methodChunk.Handle(peers, c.chunk)
	methodRelease.Handle(peers, c.release)
	methodMerge.Handle(peers, c.merge)
	methodDigest.Handle(peers, c.digest)
	methodFind.Handle(peers, c.find)
	methodScanned.Handle(peers, c.reportScanned)
	return c, nil
}

// load returns a job's copy with its tables, or nil if it has none.
func (c *Copier) load(ctx context.Context, tenant uint64, j *job.Job) (*record, *work, error) {
	state, err := c.catalog.Sync(ctx)
	if err != nil {
		return nil, nil, err
	}
	r := records.Get(state, tenant, j.Name())
	if r == nil {
		return nil, nil, fmt.Errorf("job %d has no copy under way", j.ID)
	}
	w := newWork(state, tenant, j, r.tables(state))
	w.Feeds = r.Feeds
	return r, w, nil
}

// edit changes the record of a copy.
func edit(ctx context.Context, run *job.Run, tenant uint64, fn func(*catalog.Tx, *record) error) error {
	return run.Update(ctx, func(tx *catalog.Tx, j *job.Job) (err error) {
		records.Edit(tx, func(r *record) { err = fn(tx, r) }, tenant, j.Name())
		return err
	})
}

// CallNode calls a node for a job, and gives up once the node is known to be down.
// Whatever a new attempt can cure comes back as a transient error.
func CallNode[Req, Resp any](ctx context.Context, c *Copier, node rpc.NodeID, method rpc.Method[Req, Resp], req *Req) (*Resp, error) {
	ctx, cancel := context.WithCancel(ctx)
	var watcher sync.WaitGroup
	defer watcher.Wait()
	defer cancel()
	watcher.Go(func() {
		defer cancel()
		_ = c.catalog.Watch(ctx, time.Minute, func(s *catalog.State) bool { return !catalog.Nodes.Get(s, node).Up() })
	})
	resp, err := method.Call(ctx, c.router.Peers, node, req)
	if problem.Transient(err) || txn.Retryable(err) {
		return nil, problem.Unavailable("node %s: %v", c.catalog.State().NodeName(node), err)
	}
	return resp, err
}
