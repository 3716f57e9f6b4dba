package multiraft

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"runtime"
	"sync"
	"time"

	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"github.com/shoaldb/shoal/internal/rpc"
)

// messageStream carries batches of Raft messages: the format version, then for
// each message its group and length as varints, and the message.
const messageStream rpc.Stream = "raft.messages"

const (
	bulkySize    = 256 << 10 // a message above this takes the bulk lane
	batchSize    = 1 << 20
	maxLaneBytes = 64 << 20 // past this messages are dropped, and Raft sends them again
)

var errMalformed = errors.New("a Raft message is malformed")

// A peer is another node, as all groups share it.
type peer struct {
	host        *Host
	id          rpc.NodeID
	quick, bulk lane
	beatNow     chan struct{}
	unreachable bool // as last logged; only beats touch it

	mu  sync.Mutex // taken before any Group.mu
	led map[*Group]struct{}
}

// A lane is one stream to a peer, and the messages that wait for it.
type lane struct {
	wake chan struct{}

	mu    sync.Mutex
	queue []envelope
	bytes int
}

type envelope struct {
	group   GroupID
	message *raftpb.Message
}

// A route is how a group reaches one replica. After a bulky message its appends
// stay in the bulk lane for a while, so that they arrive in order.
type route struct {
	peer      *peer
	bulkUntil time.Duration
}

func (h *Host) peer(id rpc.NodeID) *peer {
	h.mu.Lock()
	defer h.mu.Unlock()
	p := h.peers[id]
	if p == nil {
		p = &peer{host: h, id: id, beatNow: make(chan struct{}, 1), led: map[*Group]struct{}{}}
		p.quick.wake, p.bulk.wake = make(chan struct{}, 1), make(chan struct{}, 1)
		h.peers[id] = p
		if h.ctx.Err() == nil {
			h.workers.Go(p.sendBeats)
			h.workers.Go(func() { p.drive(&p.quick) })
			h.workers.Go(func() { p.drive(&p.bulk) })
		}
	}
	return p
}

func (p *peer) noteReach(err error) {
	if p.unreachable == (err != nil) || p.host.ctx.Err() != nil {
		return
	}
	if p.unreachable = err != nil; p.unreachable {
		p.host.config.Logger.Warn("a peer does not answer heartbeats", "node", p.id, "error", err)
	} else {
		p.host.config.Logger.Info("a peer answers heartbeats again", "node", p.id)
	}
}

func (l *loop) send(m *raftpb.Message) {
	h := l.g.host
	r := l.routes[m.GetTo()]
	if r == nil {
		if NodeOf(m.GetTo()) == NodeOf(l.g.replica) {
			return // an earlier incarnation on this node
		}
		r = &route{peer: h.peer(NodeOf(m.GetTo()))}
		l.routes[m.GetTo()] = r
	}
	size := 128
	for _, e := range m.Entries {
		size += len(e.Data) + 32
	}
	lane := &r.peer.quick
	if size > bulkySize {
		r.bulkUntil = h.now() + h.timeout
	}
	if m.GetType() == raftpb.MsgApp && r.bulkUntil != 0 && h.now() < r.bulkUntil {
		lane = &r.peer.bulk
	}
	lane.mu.Lock()
	if n := len(lane.queue); n > 0 && lane.queue[n-1].group == l.g.id && supersedes(m, lane.queue[n-1].message) {
		lane.queue[n-1].message, lane.bytes = m, lane.bytes+size
	} else if lane.bytes < maxLaneBytes {
		lane.queue, lane.bytes = append(lane.queue, envelope{l.g.id, m}), lane.bytes+size
	}
	lane.mu.Unlock()
	nudge(lane.wake)
}

// supersedes reports whether a message says all that the one before it does.
func supersedes(m, earlier *raftpb.Message) bool {
	if m.GetType() != earlier.GetType() || m.GetTerm() != earlier.GetTerm() || m.GetTo() != earlier.GetTo() || m.GetFrom() != earlier.GetFrom() {
		return false
	}
	switch m.GetType() {
	case raftpb.MsgAppResp:
		return !m.GetReject() && !earlier.GetReject() && m.GetIndex() >= earlier.GetIndex()
	case raftpb.MsgApp:
		return len(earlier.Entries) == 0 && m.GetIndex() == earlier.GetIndex()
	default:
		return false
	}
}

func (l *lane) take(spare []envelope) []envelope {
	clear(spare)
	l.mu.Lock()
	defer l.mu.Unlock()
	taken := l.queue
	l.queue, l.bytes = spare[:0], 0
	return taken
}

// drive opens the lane's stream whenever there is something to send. What
// waited for a stream that could not be opened is dropped.
func (p *peer) drive(l *lane) {
	for {
		select {
		case <-p.host.ctx.Done():
			return
		case <-l.wake:
		}
		ctx, cancel := context.WithCancel(p.host.ctx)
		if pipe, err := messageStream.Open(ctx, p.host.config.Peers, p.id); err != nil {
			l.take(nil)
		} else {
			// Nothing comes back but the stream's end, which must be noticed
			// before the next messages are lost to it.
			var watcher sync.WaitGroup
			watcher.Go(func() {
				_, err := pipe.Receive()
				p.host.config.Logger.Debug("a Raft stream ended", "node", p.id, "error", err)
				cancel()
			})
			l.pour(ctx, pipe)
			cancel()
			watcher.Wait()
		}
		cancel()
	}
}

func (l *lane) pour(ctx context.Context, pipe *rpc.Pipe) {
	var queue []envelope
	for {
		queue = l.take(queue)
		for rest := queue; len(rest) > 0; {
			var batch []byte
			if batch, rest = encodeBatch(rest); pipe.Send(batch) != nil {
				return
			}
		}
		clear(queue)
		select {
		case <-ctx.Done():
			return
		case <-l.wake:
			runtime.Gosched() // let groups that are ready to run join the batch
		}
	}
}

func encodeBatch(queue []envelope) (batch []byte, rest []envelope) {
	sizes, total := make([]int, 0, 64), 1
	for len(sizes) < len(queue) && total < batchSize {
		size := proto.Size(queue[len(sizes)].message)
		sizes, total = append(sizes, size), total+size+2*binary.MaxVarintLen64
	}
	batch = append(make([]byte, 0, total), formatVersion)
	for i, size := range sizes {
		batch = binary.AppendUvarint(binary.AppendUvarint(batch, queue[i].group), uint64(size))
		batch = appendProto(batch, queue[i].message)
	}
	return batch, queue[len(sizes):]
}

func (h *Host) receiveMessages(ctx context.Context, pipe *rpc.Pipe) error {
	for {
		batch, err := pipe.Receive()
		if err != nil {
			return err
		}
		if h.ctx.Err() != nil {
			return context.Cause(h.ctx)
		}
		if err := h.deliverBatch(rpc.Caller(ctx), batch); err != nil {
			h.config.Logger.Error("cannot read a peer's Raft messages", "node", rpc.Caller(ctx), "error", err)
			return err
		}
	}
}

func (h *Host) deliverBatch(caller rpc.NodeID, batch []byte) error {
	batch, err := checkVersion("a batch of Raft messages", batch)
	if err != nil {
		return err
	}
	for len(batch) > 0 {
		id, n := binary.Uvarint(batch)
		if n <= 0 {
			return errMalformed
		}
		size, k := binary.Uvarint(batch[n:])
		if k <= 0 || size > uint64(len(batch)-n-k) {
			return errMalformed
		}
		batch = batch[n+k:]
		m := new(raftpb.Message)
		if err := proto.Unmarshal(batch[:size], m); err != nil {
			return fmt.Errorf("%w: %w", errMalformed, err)
		}
		if raft.IsLocalMsg(m.GetType()) || m.GetType() == raftpb.MsgSnap || m.GetType() == raftpb.MsgProp {
			return errMalformed
		}
		if g := h.addressee(id, caller, m.GetFrom(), m.GetTo()); g != nil {
			g.deliver(m)
		}
		batch = batch[size:]
	}
	return nil
}

// addressee returns the running replica that a message is for, if there is one
// and the message comes from the node that it says.
func (h *Host) addressee(id GroupID, caller rpc.NodeID, from, to ReplicaID) *Group {
	if g := h.group(id); g != nil && g.replica == to && NodeOf(from) == caller && g.ctx.Err() == nil {
		return g
	}
	return nil
}
