package logstream

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/shoaldb/shoal/internal/multiraft"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/rpc"
	"github.com/shoaldb/shoal/internal/store"
)

// A Replica is this node's copy of a log stream.
type Replica struct {
	*machine
	address *Address
	group   *multiraft.Group
	cluster Cluster
	served  *atomic.Uint64

	// doubts counts the proposals that gave up their locks with their fate unknown.
	// Whoever sees it change can no longer trust the lock table, and starts over.
	doubts atomic.Uint64
	// errands holds the attempts that are being resolved in the background.
	errands sync.Map
	// delivered holds the decisions that every participant has heard.
	delivered sync.Map

	life  context.Context
	stop  context.CancelFunc
	users sync.WaitGroup
}

// Group returns the replica's Raft group.
func (r *Replica) Group() *multiraft.Group { return r.group }

// Stream returns the replica's store.
func (r *Replica) Stream() *store.Stream { return r.stream }

// propose replicates a command, if the replica still leads in term.
func (r *Replica) propose(ctx context.Context, term uint64, command *Command, file []byte) (uint64, error) {
	command.Format = commandFormat
	data, err := proto.Marshal(command)
	if err != nil {
		return 0, err
	}
	result, index, err := r.group.Propose(ctx, term, data, file)
	if refusal, ok := result.(*problem.Problem); ok {
		return 0, refusal
	}
	return index, err
}

// settle returns once this replica, as leader, has applied every commit that
// blocker could name. blocker returns a holder to wait for, or nil.
func (r *Replica) settle(ctx context.Context, blocker func() *holder) error {
	for {
		doubts := r.doubts.Load()
		if _, _, err := r.group.Barrier(ctx); err != nil {
			return err
		}
		if h := blocker(); h != nil {
			if err := r.await(ctx, h); err != nil {
				return err
			}
		} else if r.doubts.Load() == doubts {
			return nil
		}
	}
}

// maxLockWait bounds the wait for one holder, whose decider may have lost its majority.
const maxLockWait = 4 * time.Second

// await waits until a holder lets go, or leadership may have moved.
func (r *Replica) await(ctx context.Context, h *holder) error {
	changed := r.group.Changed()
	if !r.group.Status().Leading {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, maxLockWait)
	defer cancel()
	select {
	case <-h.released:
	case <-changed:
	case <-ctx.Done():
		return problem.Unavailable("a row is locked by a transaction that has not finished committing")
	}
	return nil
}

// Settle returns a log index that includes every commit up to a timestamp. Only
// the leader can tell.
func (r *Replica) Settle(ctx context.Context, at store.Timestamp) (uint64, error) {
	err := r.settle(ctx, func() *holder { return r.locks.olderIn(nil, at) })
	return r.stream.Applied(), err
}

// CatchUp returns once this replica, leader or not, holds every commit up to a timestamp.
func (r *Replica) CatchUp(ctx context.Context, at store.Timestamp) error {
	position, err := r.cluster.Settle(ctx, &SettleRequest{To: r.address, At: at})
	if err != nil {
		return err
	}
	return r.group.WaitApplied(ctx, position.Index)
}

func (r *Replica) changeSpans(ctx context.Context, req *SpanRequest) (*Position, error) {
	if !req.Command.changesSpans() {
		return nil, problem.Invalid("bad_peer_request", "the request changes no spans")
	}
	// The command is copied because a local caller may still hold the request.
	index, err := r.propose(ctx, 0, &Command{Body: req.Command.Body}, req.File)
	return &Position{Index: index}, err
}

func (r *Replica) describe(ctx context.Context, req *DescribeRequest) (*Description, error) {
	term, _, err := r.group.Barrier(ctx)
	if err != nil {
		return nil, err
	}
	status := r.group.Status()
	d := &Description{Leader: status.Leader, Term: term, Voters: nodesOf(status.Voters), Learners: nodesOf(status.Learners)}
	r.mu.Lock()
	for _, decision := range r.decisions {
		if decision.Commit != 0 {
			d.Undelivered++
		}
	}
	r.mu.Unlock()
	for _, span := range req.Spans {
		size, err := r.stream.Size(span)
		if err != nil && !problem.Is(err, store.CodeSnapshotTooOld) {
			return nil, err
		}
		d.Sizes = append(d.Sizes, size)
	}
	return d, nil
}

func nodesOf(replicas []multiraft.ReplicaID) []rpc.NodeID {
	nodes := make([]rpc.NodeID, len(replicas))
	for i, id := range replicas {
		nodes[i] = multiraft.NodeOf(id)
	}
	return nodes
}

// Address names the replica's log stream.
func (r *Replica) Address() *Address { return r.address }
