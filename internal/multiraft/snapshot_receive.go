package multiraft

import (
	"context"
	"crypto/rand"
	"fmt"
	"hash/crc32"
	"io"
	"unicode/utf8"

	"go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/rpc"
)

// receiveSnapshot stages a snapshot's files and offers them to Raft. A crash
// before the store refers to them leaves files that Open deletes; a crash after
// leaves a restore that Start repeats.
func (h *Host) receiveSnapshot(ctx context.Context, pipe *rpc.Pipe) error {
	first, err := pipe.Receive()
	if err != nil {
		return err
	}
	offer, m := new(SnapshotOffer), new(raftpb.Message)
	if err := decodeRecord(first, offer); err != nil {
		return err
	}
	if proto.Unmarshal(offer.Message, m) != nil || m.GetType() != raftpb.MsgSnap || m.GetSnapshot().GetMetadata().GetConfState() == nil {
		return errMalformed
	}
	g := h.addressee(offer.Group, rpc.Caller(ctx), m.GetFrom(), m.GetTo())
	if g == nil || !g.enter() {
		return problem.Unavailable("that replica of group %d is not running", offer.Group)
	}
	defer g.workers.Done()
	if g.receiving.Swap(true) {
		return problem.Unavailable("group %d is already receiving a snapshot", g.id)
	}
	defer g.receiving.Store(false)

	record := &SnapshotRecord{Index: m.Snapshot.Metadata.GetIndex(), Dir: snapshotPrefix + rand.Text()}
	dir := h.files.snapshot(g.id, record)
	if record.Files, err = h.files.stage(dir, offer.Files, g.interruptible(ctx, pipe)); err != nil {
		g.discard(dir)
		return err
	}
	// If the group stops here, only the store knows whether the files are needed.
	accepted, err := ask(g.ctx, g, func() (bool, error) { return g.loop.offer(m, record), nil })
	if err == nil && !accepted {
		g.discard(dir)
	}
	return err
}

// interruptible returns a Receive that also ends when the group stops. Its
// goroutine ends with the stream.
func (g *Group) interruptible(ctx context.Context, pipe *rpc.Pipe) func() ([]byte, error) {
	messages, failed := make(chan []byte), make(chan error, 1)
	go func() {
		for {
			message, err := pipe.Receive()
			if err == nil {
				select {
				case messages <- message:
					continue
				case <-ctx.Done():
					err = ctx.Err()
				}
			}
			failed <- fmt.Errorf("the snapshot was cut short: %w", err)
			return
		}
	}()
	return func() ([]byte, error) {
		select {
		case message := <-messages:
			return message, nil
		case err := <-failed:
			return nil, err
		case <-g.ctx.Done():
			return nil, g.errStopped()
		}
	}
}

// stage receives count files into dir, checks them and syncs them.
func (l layout) stage(dir string, count uint64, receive func() ([]byte, error)) ([]*SnapshotFile, error) {
	if err := l.makeDir(dir); err != nil {
		return nil, err
	}
	var files []*SnapshotFile
	names := map[string]bool{}
	for range count {
		got, sent, tmp := new(SnapshotFile), new(SnapshotFile), l.PathJoin(dir, rand.Text())
		err := l.writeFile(tmp, func(file io.Writer) error {
			for {
				chunk, err := receive()
				if err != nil || len(chunk) == 0 {
					return err
				}
				got.Size += uint64(len(chunk))
				got.Checksum = crc32.Update(got.Checksum, castagnoli, chunk)
				if _, err := file.Write(chunk); err != nil {
					return err
				}
			}
		})
		if err != nil {
			return nil, err
		}
		trailer, err := receive()
		if err != nil {
			return nil, err
		}
		if err := decodeRecord(trailer, sent); err != nil {
			return nil, err
		}
		if err := l.checkName(sent.Name); err != nil {
			return nil, err
		}
		if names[sent.Name] {
			return nil, fmt.Errorf("a snapshot has two files named %q", sent.Name)
		}
		if got.Size != sent.Size || got.Checksum != sent.Checksum {
			return nil, errChecksum(sent.Name)
		}
		if err := l.Rename(tmp, l.PathJoin(dir, sent.Name)); err != nil {
			return nil, err
		}
		names[sent.Name], files = true, append(files, sent)
	}
	return files, l.syncDir(dir)
}

func (l layout) checkName(name string) error {
	if name == "" || name == "." || name == ".." || l.PathBase(name) != name || !utf8.ValidString(name) {
		return fmt.Errorf("a snapshot cannot have a file named %q", name)
	}
	return nil
}

// offer steps a snapshot's message, and reports whether Raft took the snapshot.
func (l *loop) offer(m *raftpb.Message, record *SnapshotRecord) bool {
	l.offered = record
	l.step(m)
	l.advance()
	accepted := l.offered == nil
	l.offered = nil
	return accepted
}
