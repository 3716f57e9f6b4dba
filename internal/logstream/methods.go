// Package logstream is the state machine of a log stream, and the reads and
// commits that its leader serves.
//
// The leader locks a commit's keys, checks them for conflicts, and only then takes
// the commit timestamp from the root. A reader at snapshot R waits for the locks
// of transactions older than R. So every commit at or below R is either applied
// or waited for, and any other commit gets a timestamp above R.
//
// A transaction on several log streams prepares on all but one, the decider, whose
// commit is the decision. The decider tells the others, and keeps the decision
// until all have heard. A participant whose coordinator has gone asks the decider,
// which records an abort if it has not committed.
package logstream

import (
	"context"
	"encoding/binary"
	"iter"

	"github.com/shoaldb/shoal/internal/rpc"
	"github.com/shoaldb/shoal/internal/store"
)

// The calls that a log stream's leader answers. Each may be repeated safely.
var (
	MethodGet     = rpc.NewMethod[GetRequest, GetResponse]("logstream.get")
	MethodScan    = rpc.NewMethod[ScanRequest, ScanResponse]("logstream.scan")
	MethodCommit  = rpc.NewMethod[CommitRequest, WriteResponse]("logstream.commit")
	MethodPrepare = rpc.NewMethod[PrepareRequest, WriteResponse]("logstream.prepare")
	// MethodResolve tells a participant the outcome of its prepare.
	MethodResolve = rpc.NewMethod[DecisionRequest, Position]("logstream.resolve")
	// MethodDecide asks the decider for an attempt's outcome, and aborts it if there is none.
	MethodDecide = rpc.NewMethod[DecisionRequest, Decision]("logstream.decide")
	// MethodSpans fills or drops spans.
	MethodSpans = rpc.NewMethod[SpanRequest, Position]("logstream.spans")
	// MethodSettle returns a log position that includes every commit up to a timestamp.
	MethodSettle = rpc.NewMethod[SettleRequest, Position]("logstream.settle")
	// MethodDescribe reports on the log stream and measures spans.
	MethodDescribe = rpc.NewMethod[DescribeRequest, Description]("logstream.describe")
)

// Codes of the problems that refuse a commit. After any of them it has had no effect.
const (
	// CodeConflict means that another transaction wrote one of the keys first.
	CodeConflict = "write_conflict"
	// CodeLocked answers a prepare that asked not to wait.
	CodeLocked = "key_locked"
	// CodeAborted means that a participant gave the attempt up for lost.
	CodeAborted = "attempt_aborted"
	// CodeStaleTable means that a table has changed since the mutations were derived.
	CodeStaleTable = "stale_table"
)

// Cluster is what a replica needs from beyond its own log stream.
type Cluster interface {
	// Stamp returns a new timestamp for a commit, which may be nil, or CodeStaleTable if
	// by then the catalog is not as the commit expects.
	Stamp(ctx context.Context, req *CommitRequest) (store.Timestamp, error)
	// Resolve, Decide and Settle make the call of that name at the leader.
	Resolve(ctx context.Context, req *DecisionRequest) error
	Decide(ctx context.Context, req *DecisionRequest) (*Decision, error)
	Settle(ctx context.Context, req *SettleRequest) (*Position, error)
	// Committing reports whether a node is known to be still working on an attempt.
	Committing(ctx context.Context, node rpc.NodeID, attempt *Attempt) bool
}

// DescribeRequest asks for a Description.
type DescribeRequest struct {
	To    *Address       `json:"to"`
	Spans []store.SpanID `json:"spans,omitempty"`
}

// A Description is a leader's report on its log stream.
type Description struct {
	Leader   rpc.NodeID   `json:"leader"`
	Term     uint64       `json:"term"`
	Voters   []rpc.NodeID `json:"voters"`
	Learners []rpc.NodeID `json:"learners"`
	// Undelivered counts the commits that it has decided and others have yet to
	// hear of. The log stream must not be removed before this is zero.
	Undelivered int `json:"undelivered"`
	// Sizes has one entry for each span asked about; a dropped span is empty.
	Sizes []store.Size `json:"sizes"`
}

// All yields the keys and values of the response. They alias it.
func (r *ScanResponse) All() iter.Seq2[[]byte, []byte] {
	return func(yield func(key, value []byte) bool) {
		for rest := r.Rows; len(rest) > 0; {
			var key, value []byte
			key, rest = cutField(rest)
			value, rest = cutField(rest)
			if !yield(key, value) {
				return
			}
		}
	}
}

func appendField(dst, field []byte) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(field))), field...)
}

func cutField(packed []byte) (field, rest []byte) {
	size, n := binary.Uvarint(packed)
	end := n + int(size)
	return packed[n:end:end], packed[end:]
}

// RangeOf converts a range to its message.
func RangeOf(r store.Range) *KeyRange { return &KeyRange{Span: r.Span, Lo: r.Lo, Hi: r.Hi} }

func (r *KeyRange) stored() store.Range {
	return store.Range{Span: r.GetSpan(), Lo: r.GetLo(), Hi: r.GetHi()}
}
