package multiraft

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"io"

	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"

	"github.com/shoaldb/shoal/internal/rpc"
)

const (
	snapshotStream   rpc.Stream = "raft.snapshot"
	maxSnapshotsSent            = 4 // at once, by one node
	chunkSize                   = 256 << 10
)

// startSnapshot sends a follower the machine's state in the background.
func (l *loop) startSnapshot(to ReplicaID) {
	if l.sending[to] != nil {
		return // the one under way will report
	}
	g, term := l.g, l.term
	ctx, cancel := context.WithCancel(g.ctx)
	l.sending[to] = cancel
	g.workers.Go(func() {
		defer cancel()
		outcome := raft.SnapshotFinish
		if err := g.sendSnapshot(ctx, term, to); err != nil {
			outcome = raft.SnapshotFailure
			if ctx.Err() == nil {
				g.logger.Warn("cannot send a snapshot", "node", NodeOf(to), "error", err)
			}
			pause(ctx, g.host.timeout)
		}
		g.post(func() {
			delete(l.sending, to)
			l.raft.ReportSnapshot(to, outcome)
		})
	})
}

func (g *Group) sendSnapshot(ctx context.Context, term uint64, to ReplicaID) error {
	h := g.host
	select {
	case h.snapshotSlots <- struct{}{}:
		defer func() { <-h.snapshotSlots }()
	case <-ctx.Done():
		return ctx.Err()
	}
	// The stream comes first, so that no work is done for a node that is gone.
	pipe, err := snapshotStream.Open(ctx, h.config.Peers, NodeOf(to))
	if err != nil {
		return err
	}
	dir := h.files.newTmp()
	defer g.discard(dir)
	at, paths, err := g.writeSnapshot(ctx, dir)
	if err != nil {
		return err
	}
	message := &raftpb.Message{Type: raftpb.MsgSnap.Enum(), From: &g.replica, To: &to, Term: &term, Snapshot: &raftpb.Snapshot{Metadata: at}}
	broken := pipe.Send(encodeRecord(&SnapshotOffer{Group: g.id, Message: appendProto(nil, message), Files: uint64(len(paths))}))
	for i := 0; i < len(paths) && broken == nil; i++ {
		if h.files.PathBase(paths[i]) == paths[i] {
			paths[i] = h.files.PathJoin(dir, paths[i])
		}
		if broken, err = h.files.sendFile(pipe, paths[i]); err != nil {
			return err
		}
	}
	if _, err := pipe.Receive(); !errors.Is(err, io.EOF) {
		return err
	}
	g.logger.Info("sent a snapshot", "node", NodeOf(to), "index", at.GetIndex(), "files", len(paths))
	return nil
}

// writeSnapshot has the machine write its present state into dir.
func (g *Group) writeSnapshot(ctx context.Context, dir string) (*raftpb.SnapshotMetadata, []string, error) {
	type taken struct {
		view Snapshot
		err  error
	}
	views, positions := make(chan taken), make(chan *raftpb.SnapshotMetadata, 1)
	g.applier.add(applyJob{call: func() error {
		index := g.applier.index
		view, err := g.machine.Snapshot()
		// The loop hears of this before any later entry, so it cannot have cut past index.
		g.post(func() { positions <- g.loop.position(index) })
		select {
		case views <- taken{view, err}:
		case <-ctx.Done():
			if err == nil {
				view.Close()
			}
		}
		return nil
	}})
	var t taken
	select {
	case t = <-views:
	case <-ctx.Done():
		return nil, nil, ctx.Err()
	}
	if t.err != nil {
		return nil, nil, t.err
	}
	defer t.view.Close()
	var at *raftpb.SnapshotMetadata
	select {
	case at = <-positions:
	case <-ctx.Done():
		return nil, nil, ctx.Err()
	}
	if at == nil {
		return nil, nil, errors.New("this replica has itself been sent a snapshot")
	}
	if err := g.host.files.MkdirAll(dir, 0o700); err != nil {
		return nil, nil, err
	}
	paths, err := t.view.Write(ctx, dir)
	return at, paths, err
}

// position describes an applied entry, or is nil if a snapshot has replaced the log.
func (l *loop) position(index uint64) *raftpb.SnapshotMetadata {
	term, err := l.log.Term(index)
	if err != nil || index < l.log.history[0].since {
		return nil
	}
	return &raftpb.SnapshotMetadata{Index: &index, Term: &term, ConfState: l.log.membersAt(index)}
}

// sendFile tells a broken stream, whose cause Receive gives, from a failure here.
func (l layout) sendFile(pipe *rpc.Pipe, path string) (broken, err error) {
	trailer := &SnapshotFile{Name: l.PathBase(path)}
	if err := l.checkName(trailer.Name); err != nil {
		return nil, err
	}
	file, err := l.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, file.Close()) }()
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	for left := info.Size(); left > 0; left -= chunkSize {
		chunk := make([]byte, min(left, chunkSize))
		if _, err := io.ReadFull(file, chunk); err != nil {
			return nil, fmt.Errorf("read %s: %w", path, err)
		}
		trailer.Size += uint64(len(chunk))
		trailer.Checksum = crc32.Update(trailer.Checksum, castagnoli, chunk)
		if broken := pipe.Send(chunk); broken != nil {
			return broken, nil
		}
	}
	return errors.Join(pipe.Send(nil), pipe.Send(encodeRecord(trailer))), nil
}
