package bulk

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"io"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/rpc"
	"github.com/shoaldb/shoal/internal/store"
)

// The files of an upload, after its name.
const (
	sentFile    = ".sent"
	feedFile    = ".rows"
	journalFile = ".json"
)

// An address says where an upload is. It is a part of a job's spec, and a stored format.
type address struct {
	Node   rpc.NodeID `json:"node"`
	Upload string     `json:"upload"`
}

// uploads are the files that this node holds.
type uploads struct {
	fs  vfs.FS
	dir string

	mu   sync.Mutex
	open map[string]*upload
}

// An upload is one user's file, with what has been made from it.
type upload struct {
	*uploads
	name string
	// arriving keeps the upload until its job is recorded.
	arriving atomic.Bool
	// turn is held by the one task that works on the upload.
	turn   chan struct{}
	latest atomic.Pointer[progress]
}

func (us *uploads) add(name string, arriving bool) *upload {
	u := &upload{uploads: us, name: name, turn: make(chan struct{}, 1)}
	u.arriving.Store(arriving)
	u.latest.Store(&progress{})
	us.mu.Lock()
	defer us.mu.Unlock()
	us.open[name] = u
	return u
}

func (us *uploads) recover() error {
	files, err := us.fs.List(us.dir)
	for _, file := range files {
		name, _, _ := strings.Cut(file, ".")
		us.add(name, false)
	}
	return err
}

func errUploadGone() error {
	return problem.Conflict("upload_gone", "the uploaded file is kept only until its job ends; send it again")
}

func (us *uploads) find(name string) (*upload, error) {
	us.mu.Lock()
	defer us.mu.Unlock()
	if u := us.open[name]; u != nil {
		return u, nil
	}
	return nil, errUploadGone()
}

func (u *upload) path(suffix string) string { return u.fs.PathJoin(u.dir, u.name+suffix) }

// write durably writes one of the upload's files.
func (u *upload) write(suffix string, fn func(io.Writer) error) error {
	err := store.ReplaceFile(u.fs, u.path(suffix), func(w io.Writer) error {
		// Writing back as it goes leaves little for the final sync.
		return fn(vfs.NewSyncingFile(w.(vfs.File), vfs.SyncingFileOptions{BytesPerSync: 4 << 20}))
	})
	return problem.OfDisk("the file", err)
}

// read calls fn with one of the upload's files.
func (u *upload) read(suffix string, fn func(*io.SectionReader) error) error {
	file, err := u.fs.Open(u.path(suffix))
	if errors.Is(err, os.ErrNotExist) {
		return errUploadGone()
	} else if err != nil {
		return err
	}
	defer func() { _ = file.Close() }() // nothing was written
	info, err := file.Stat()
	if err != nil {
		return err
	}
	return fn(io.NewSectionReader(file, 0, info.Size()))
}

func (u *upload) load() (*journal, error) {
	j := &journal{}
	return j, u.read(journalFile, func(r *io.SectionReader) error { return json.NewDecoder(r).Decode(j) })
}

func (u *upload) save(j *journal) error {
	return u.write(journalFile, func(w io.Writer) error { return json.NewEncoder(w).Encode(j) })
}

// remove deletes the upload. What it cannot delete is found again at the next start.
func (u *upload) remove() {
	u.mu.Lock()
	delete(u.open, u.name)
	u.mu.Unlock()
	for _, suffix := range []string{sentFile, feedFile, journalFile} {
		_ = errors.Join(u.fs.Remove(u.path(suffix)), u.fs.Remove(u.path(suffix)+".tmp"))
	}
}

// receive has fill write a new upload, and keeps it if submit then records a job for it.
func (s *Service) receive(fill func(*upload) error, submit func(address) (*job.Job, error)) (j *job.Job, err error) {
	u := s.uploads.add(rand.Text(), true)
	defer u.arriving.Store(false)
	if err = fill(u); err == nil {
		j, err = submit(address{s.Peers.Self(), u.name})
	}
	if err != nil && !problem.Is(err, problem.CodeUnknownOutcome) {
		u.remove()
	}
	return j, err
}

// sweep removes the uploads whose jobs have ended.
func (s *Service) sweep(ctx context.Context) {
	_ = s.Catalog.Watch(ctx, time.Second, func(state *catalog.State) bool {
		var idle []*upload
		s.uploads.mu.Lock()
		for _, u := range s.uploads.open {
			if !u.arriving.Load() && len(u.turn) == 0 {
				idle = append(idle, u)
			}
		}
		s.uploads.mu.Unlock()
		if len(unused(state, idle)) == 0 {
			return false
		}
		// This node may not have heard of a job yet.
		if state, err := s.Catalog.Sync(ctx); err == nil {
			for _, u := range unused(state, idle) {
				u.remove()
			}
		}
		return false
	})
}

func unused(state *catalog.State, some []*upload) (rest []*upload) {
	if len(some) == 0 {
		return nil
	}
	used := map[string]bool{}
	for _, j := range job.Unfinished(state) {
		if j.Kind == KindImport || j.Kind == KindRestore {
			at, _ := job.Decode[address](j.Spec) // a job whose spec is unreadable fails
			used[at.Upload] = true
		}
	}
	for _, u := range some {
		if !used[u.name] {
			rest = append(rest, u)
		}
	}
	return rest
}
