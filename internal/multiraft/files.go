package multiraft

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"strconv"
	"strings"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"
	"go.etcd.io/raft/v3/raftpb"
)

const (
	attachmentSuffix = ".attachment"
	snapshotPrefix   = "snapshot-"
)

// A layout names the files under a host's directory:
//
//	log/                               the store
//	groups/ID/INDEX-TERM.attachment    synced before its entry is
//	groups/ID/snapshot-RANDOM/         synced before the store refers to it
//	tmp/                               emptied at Open
type layout struct {
	vfs.FS
	dir string
}

func (l layout) log() string    { return l.PathJoin(l.dir, "log") }
func (l layout) groups() string { return l.PathJoin(l.dir, "groups") }
func (l layout) tmp() string    { return l.PathJoin(l.dir, "tmp") }
func (l layout) newTmp() string { return l.PathJoin(l.tmp(), rand.Text()) }

func (l layout) group(id GroupID) string { return l.PathJoin(l.groups(), strconv.FormatUint(id, 10)) }

func (l layout) snapshot(id GroupID, record *SnapshotRecord) string {
	return l.PathJoin(l.group(id), record.Dir)
}

func (l layout) snapshotFiles(id GroupID, record *SnapshotRecord) []string {
	paths := make([]string, len(record.Files))
	for i, file := range record.Files {
		paths[i] = l.PathJoin(l.snapshot(id, record), file.Name)
	}
	return paths
}

func attachmentName(e *raftpb.Entry) string {
	return fmt.Sprintf("%d-%d%s", e.GetIndex(), e.GetTerm(), attachmentSuffix)
}

func (l layout) attachment(id GroupID, e *raftpb.Entry) string {
	return l.PathJoin(l.group(id), attachmentName(e))
}

// makeDir creates a directory and its parents so that they survive a crash.
func (l layout) makeDir(dir string) error {
	parent := l.PathDir(dir)
	if _, err := l.Stat(dir); errors.Is(err, fs.ErrNotExist) && parent != dir {
		if _, err := l.Stat(parent); err != nil {
			if err := l.makeDir(parent); err != nil {
				return err
			}
		}
	}
	if err := l.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	return l.syncDir(parent)
}

func (l layout) syncDir(dir string) error {
	file, err := l.OpenDir(dir)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}

// writeFile creates a file, fills it and syncs it.
func (l layout) writeFile(path string, fill func(io.Writer) error) error {
	file, err := l.Create(path, vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	if err = fill(file); err == nil {
		err = file.Sync()
	}
	return errors.Join(err, file.Close())
}

var copyBuffers = sync.Pool{New: func() any { return new([chunkSize]byte) }}

// writeAttachments makes files of a write's attachments. Each appears whole,
// because an earlier copy of the same entry may be in the log on disk.
func (l layout) writeAttachments(w *write) error {
	w.sums = map[uint64]attachmentSum{}
	for _, e := range w.entries {
		_, attachment, err := decodePayload(e)
		if err != nil {
			return err
		} else if len(attachment) == 0 {
			continue
		}
		w.sums[e.GetIndex()] = attachmentSum{uint32(len(attachment)), crc32.Checksum(attachment, castagnoli)}
		tmp := l.newTmp()
		err = l.writeFile(tmp, func(file io.Writer) error {
			// A vfs.File may scribble on what it is given, and Raft is still sending this.
			buffer := copyBuffers.Get().(*[chunkSize]byte)
			defer copyBuffers.Put(buffer)
			_, err := io.CopyBuffer(struct{ io.Writer }{file}, struct{ io.Reader }{bytes.NewReader(attachment)}, buffer[:])
			return err
		})
		if err != nil {
			return err
		}
		if err := l.Rename(tmp, l.attachment(w.group, e)); err != nil {
			return err
		}
	}
	return l.syncDir(l.group(w.group))
}

// readAttachment returns a stored entry's whole payload.
func (l layout) readAttachment(id GroupID, e *raftpb.Entry, sum attachmentSum) ([]byte, error) {
	path := l.attachment(id, e)
	file, err := l.Open(path)
	if err != nil {
		return nil, err
	}
	payload := make([]byte, len(e.Data)+int(sum.size))
	attachment := payload[copy(payload, e.Data):]
	_, err = io.ReadFull(file, attachment)
	if err = errors.Join(err, file.Close()); err != nil {
		return nil, fmt.Errorf("read %s: %w", path, err)
	}
	if crc32.Checksum(attachment, castagnoli) != sum.checksum {
		return nil, errChecksum(path)
	}
	return payload, nil
}

func errChecksum(path string) error { return fmt.Errorf("%s is damaged: its checksum is wrong", path) }

func (l layout) removeAttachments(id GroupID, unwanted func(name string, index uint64) bool) error {
	names, err := l.List(l.group(id))
	for _, name := range names {
		digits, _, _ := strings.Cut(name, "-")
		if index, bad := strconv.ParseUint(digits, 10, 64); bad == nil && strings.HasSuffix(name, attachmentSuffix) && unwanted(name, index) {
			if failed := l.Remove(l.PathJoin(l.group(id), name)); !errors.Is(failed, fs.ErrNotExist) {
				err = errors.Join(err, failed)
			}
		}
	}
	return err
}

func (l layout) verifySnapshot(id GroupID, record *SnapshotRecord) error {
	for i, path := range l.snapshotFiles(id, record) {
		file, err := l.Open(path)
		if err != nil {
			return err
		}
		sum := crc32.New(castagnoli)
		size, err := io.Copy(sum, file)
		if err = errors.Join(err, file.Close()); err != nil {
			return err
		}
		if uint64(size) != record.Files[i].Size || sum.Sum32() != record.Files[i].Checksum {
			return errChecksum(path)
		}
	}
	return nil
}

// removeLeftovers deletes what a crash left that the store does not refer to.
func (h *Host) removeLeftovers() error {
	l := h.files
	if err := errors.Join(l.RemoveAll(l.tmp()), l.makeDir(l.tmp()), l.makeDir(l.groups())); err != nil {
		return err
	}
	dirs, err := l.List(l.groups())
	if err != nil {
		return err
	}
	for _, dir := range dirs {
		id, bad := strconv.ParseUint(dir, 10, 64)
		if bad != nil {
			continue
		}
		if _, stored := h.stored[id]; !stored {
			err = errors.Join(err, l.RemoveAll(l.group(id)))
			continue
		}
		staged, failed := h.store.snapshot(id)
		if failed != nil {
			return failed
		}
		names, failed := l.List(l.group(id))
		err = errors.Join(err, failed)
		for _, name := range names {
			if strings.HasPrefix(name, snapshotPrefix) && name != staged.GetDir() {
				err = errors.Join(err, l.RemoveAll(l.PathJoin(l.group(id), name)))
			}
		}
	}
	return err
}
