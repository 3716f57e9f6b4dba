package catalog

import (
	"compress/gzip"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/shoaldb/shoal/internal/store"
)

const checkpointFile = "catalog.json.gz"

// A checkpoint is a State on disk, as gzipped JSON. It is also the root's Raft snapshot.
type checkpoint struct {
	Format  int                `json:"format"`
	Index   uint64             `json:"index"`
	Records []checkpointRecord `json:"records"`
	Events  []Event            `json:"events"`
	Changes []string           `json:"changes"`
}

type checkpointRecord struct {
	Key      string          `json:"key"`
	Revision uint64          `json:"revision"`
	Value    json.RawMessage `json:"value"`
}

func writeState(files vfs.FS, path string, s *State) error {
	c := checkpoint{Format: changeFormat, Index: s.Index, Events: s.events, Changes: s.changes}
	s.records.Scan(func(key string, e *entry) bool {
		c.Records = append(c.Records, checkpointRecord{key, e.revision, e.value})
		return true
	})
	return store.ReplaceFile(files, path, func(w io.Writer) error {
		zipped, err := gzip.NewWriterLevel(w, gzip.BestSpeed)
		if err != nil {
			return err
		}
		return errors.Join(json.NewEncoder(zipped).Encode(c), zipped.Close())
	})
}

func readState(files vfs.FS, path string) (_ *State, err error) {
	file, err := files.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, file.Close()) }()
	var c checkpoint
	if err := decodeZipped(file, &c); err != nil {
		return nil, fmt.Errorf("the catalog checkpoint %s is corrupt: %w", path, err)
	}
	if c.Format > changeFormat {
		return nil, fmt.Errorf("%s has format %d, which a newer version of Shoal wrote", path, c.Format)
	}
	s := NewState()
	s.Index, s.events, s.changes = c.Index, c.Events, c.Changes
	for _, r := range c.Records {
		s.records.Load(r.Key, &entry{revision: r.Revision, value: r.Value})
	}
	return s, nil
}

// decodeZipped reads to the end, where gzip verifies its checksum.
func decodeZipped(r io.Reader, into any) error {
	zipped, err := gzip.NewReader(r)
	if err != nil {
		return err
	}
	text, err := io.ReadAll(zipped)
	if err != nil {
		return err
	}
	return json.Unmarshal(text, into)
}

// checkpoints keeps the latest checkpoint in a directory.
type checkpoints struct {
	fs      vfs.FS
	path    string
	saving  sync.Mutex
	durable atomic.Uint64
	wanted  chan struct{}
}

func (c *checkpoints) load() (*State, error) {
	s, err := readState(c.fs, c.path)
	if errors.Is(err, fs.ErrNotExist) {
		return NewState(), nil
	} else if err != nil {
		return nil, err
	}
	c.durable.Store(s.Index)
	return s, nil
}

func (c *checkpoints) save(s *State) error {
	c.saving.Lock()
	defer c.saving.Unlock()
	if s.Index <= c.durable.Load() {
		return nil
	}
	if err := writeState(c.fs, c.path, s); err != nil {
		return err
	}
	c.durable.Store(s.Index)
	return nil
}

func (c *checkpoints) Durable() uint64 { return c.durable.Load() }

func (c *checkpoints) Flush() {
	select {
	case c.wanted <- struct{}{}:
	default:
	}
}

type snapshot struct {
	fs    vfs.FS
	state *State
}

func (s snapshot) Write(_ context.Context, dir string) ([]string, error) {
	path := s.fs.PathJoin(dir, checkpointFile)
	return []string{path}, writeState(s.fs, path, s.state)
}

func (snapshot) Close() {}
