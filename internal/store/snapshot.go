package store

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/objstorage/objstorageprovider"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// snapshotFileSize is where a file of a snapshot ends, before compression.
const snapshotFileSize = 4 * MacroblockSize

// Write writes all of the viewed stream to SSTables in dir, for Restore.
func (v *View) Write(ctx context.Context, dir string) ([]string, error) {
	w := snapshotWriter{view: v, dir: dir}
	for _, space := range spaces {
		it, err := v.it.Clone(pebble.CloneOptions{IterOptions: bounds(streamRange(space, v.stream.id))})
		if err != nil {
			return nil, err
		}
		for ok := it.First(); ok && err == nil; ok = it.Next() {
			err = w.add(ctx, it.Key(), it.Value())
		}
		if err = errors.Join(err, it.Close(), w.endFile()); err != nil {
			return nil, err
		}
	}
	return w.files, nil
}

type snapshotWriter struct {
	view  *View
	dir   string
	files []string

	writer      *sstable.Writer
	size        int
	span        SpanID
	compression string
	// blocks are the macroblocks of span that have not begun.
	blocks []Macroblock
}

func (w *snapshotWriter) add(ctx context.Context, key, value []byte) error {
	if key[0] != baselineSpace {
		w.compression = ""
	} else if err := w.follow(key); err != nil {
		return err
	}
	if w.writer == nil {
		if err := ctx.Err(); err != nil {
			return err
		}
		fs := w.view.stream.unit.cfg.FS
		name := fs.PathJoin(w.dir, fmt.Sprintf("%06d.sst", len(w.files)))
		file, err := fs.Create(name, vfs.WriteCategoryUnspecified)
		if err != nil {
			return err
		}
		w.files = append(w.files, name)
		w.writer = sstable.NewWriter(objstorageprovider.NewFileWritable(file), writerOptions(w.compression))
	}
	if err := w.writer.Set(key, value); err != nil {
		return err
	}
	if w.size += len(key) + len(value); w.size >= snapshotFileSize {
		return w.endFile()
	}
	return nil
}

// follow keeps each macroblock in the compression that it has here, and a large one in
// a file of its own, whose space comes back when a major replaces it.
func (w *snapshotWriter) follow(key []byte) (err error) {
	if span := binary.BigEndian.Uint64(key[streamPrefixLen:]); span != w.span {
		w.span = span
		if w.blocks, err = w.view.Macroblocks(span); err != nil {
			return err
		}
	}
	if len(w.blocks) == 0 || bytes.Compare(key[spanPrefixLen:], w.blocks[0].First) < 0 {
		return nil
	}
	block := w.blocks[0]
	w.blocks = w.blocks[1:]
	if block.Compression == w.compression && int64(w.size)+block.Bytes <= MacroblockSize {
		return nil
	}
	w.compression = block.Compression
	return w.endFile()
}

func (w *snapshotWriter) endFile() error {
	if w.writer == nil {
		return nil
	}
	writer := w.writer
	w.writer, w.size = nil, 0
	return writer.Close()
}

// Restore durably replaces the stream by the files of another replica's View.Write.
// After a crash part of the way through, the stream has applied nothing.
func (s *Stream) Restore(files []string) error {
	s.content.Lock()
	defer s.content.Unlock()
	if err := s.clear(); err != nil {
		return err
	}
	if len(files) > 0 {
		if err := s.unit.ingest(files); err != nil {
			return err
		}
	}
	return s.load()
}
