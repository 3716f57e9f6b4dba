package shadow

import (
	"bufio"
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"sort"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/rpc"
)

// markEvery is the least distance between the entries of a run whose keys are kept in memory.
const markEvery = 16 << 10

// A mark is where an entry of a run starts.
type mark struct {
	key    []byte
	offset int64
}

// A sortedRun is a sorted stretch of a runFile.
type sortedRun struct {
	marks []mark
	end   int64
}

// A runFile holds the runs of one worker. It is temporary and never synced: a crash
// means a new attempt, and the verification would notice any damage.
type runFile struct {
	path string
	file vfs.File
	out  *bufio.Writer
	size int64
	runs []sortedRun
}

// spill sorts the entries of a sorter into a new run, and empties it.
func (f *runFile) spill(c *Copier, s *sorter) (err error) {
	if len(s.items) == 0 {
		return nil
	}
	defer func() { err = problem.OfDisk("the sorted rows", err) }()
	if f.file == nil {
		f.path = c.fs.PathJoin(c.dir, rand.Text())
		if f.file, err = c.fs.Create(f.path, vfs.WriteCategoryUnspecified); err != nil {
			return err
		}
		f.out = bufio.NewWriterSize(f.file, 256<<10)
	}
	s.sort()
	var run sortedRun
	for i, it := range s.items {
		if i%32 == 0 {
			s.warmItems(s.items[i:min(i+32, len(s.items))])
		}
		if n := len(run.marks); n == 0 || f.size-run.marks[n-1].offset >= max(markEvery, int64(len(s.arena)/256)) {
			run.marks = append(run.marks, mark{bytes.Clone(s.key(it)), f.size})
		}
		n, err := f.out.Write(s.entry(it))
		if err != nil {
			return err
		}
		f.size += int64(n)
	}
	run.end = f.size
	f.runs = append(f.runs, run)
	s.reset()
	return f.out.Flush()
}

// sortedRuns is what one attempt of a job has sorted on this node.
type sortedRuns struct {
	attempt uint64
	files   []*runFile
}

func (c *Copier) discard(runs *sortedRuns) {
	for _, f := range runs.files {
		if f.file != nil {
			_ = errors.Join(f.file.Close(), c.fs.Remove(f.path)) // the directory is cleared at the next start
		}
	}
}

// keep replaces a job's runs, unless they are a later attempt's. Runs with no files release them.
func (c *Copier) keep(job string, runs *sortedRuns) {
	c.mu.Lock()
	old := c.sorts[job]
	switch {
	case old != nil && old.attempt > runs.attempt:
		old = runs
	case runs.files == nil:
		delete(c.sorts, job)
	default:
		c.sorts[job] = runs
	}
	c.mu.Unlock()
	if old != nil {
		c.discard(old)
	}
}

// An attemptOf names an attempt of a job.
type attemptOf struct {
	Job     string `json:"job"`
	Attempt uint64 `json:"attempt"`
}

func (c *Copier) runsOf(a attemptOf) (*sortedRuns, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if runs := c.sorts[a.Job]; runs != nil && runs.attempt == a.Attempt {
		return runs, nil
	}
	return nil, problem.Unavailable("the sorted runs are gone")
}

var methodRelease = rpc.NewMethod[attemptOf, struct{}]("shadow.release")

func (c *Copier) release(_ context.Context, a *attemptOf) (*struct{}, error) {
	c.keep(a.Job, &sortedRuns{attempt: a.Attempt})
	return &struct{}{}, nil
}

// Sweep removes the runs of jobs that have stopped without releasing them. It runs on
// every node until ctx ends, and then removes all.
func (c *Copier) Sweep(ctx context.Context) {
	sweep := func(state *catalog.State) bool {
		c.mu.Lock()
		defer c.mu.Unlock()
		for name, runs := range c.sorts {
			if j, err := job.Get(state, name); err != nil || ctx.Err() != nil || j.State != job.Running && j.State != job.Planning {
				delete(c.sorts, name)
				c.discard(runs)
			}
		}
		return false
	}
	_ = c.catalog.Watch(ctx, 10*time.Second, sweep)
	sweep(c.catalog.State())
}

type segmentsRequest struct {
	attemptOf
	Keys keyRange `json:"keys"`
}

// A segment is a stretch of one run that holds all its entries in a range, and a few around them.
type segment struct {
	File  int   `json:"file"`
	Start int64 `json:"start"`
	End   int64 `json:"end"`
}

var methodSegments = rpc.NewMethod[segmentsRequest, []segment]("shadow.segments")

func (c *Copier) segments(_ context.Context, req *segmentsRequest) (*[]segment, error) {
	runs, err := c.runsOf(req.attemptOf)
	if err != nil {
		return nil, err
	}
	var segments []segment
	for i, f := range runs.files {
		for _, run := range f.runs {
			atOrAbove := func(key []byte) int {
				return sort.Search(len(run.marks), func(i int) bool { return bytes.Compare(run.marks[i].key, key) >= 0 })
			}
			s := segment{File: i, Start: run.marks[max(0, atOrAbove(req.Keys.Lo)-1)].offset, End: run.end}
			if beyond := atOrAbove(req.Keys.Hi); beyond < len(run.marks) {
				s.End = run.marks[beyond].offset
			}
			if s.Start < s.End {
				segments = append(segments, s)
			}
		}
	}
	return &segments, nil
}

type chunkRequest struct {
	attemptOf
	segment
}

var methodChunk = rpc.NewMethod[chunkRequest, wrapperspb.BytesValue]("shadow.chunk")

func (c *Copier) chunk(_ context.Context, req *chunkRequest) (*wrapperspb.BytesValue, error) {
	data, err := c.appendChunk(nil, req)
	return wrapperspb.Bytes(data), err
}

func (c *Copier) appendChunk(dst []byte, req *chunkRequest) ([]byte, error) {
	runs, err := c.runsOf(req.attemptOf)
	if err != nil {
		return nil, err
	}
	at, size := len(dst), int(req.End-req.Start)
	dst = slices.Grow(dst, size)[:at+size]
	if n, err := runs.files[req.File].file.ReadAt(dst[at:], req.Start); n < size {
		return nil, problem.Unavailable("read a sorted run: %v", err)
	}
	return dst, nil
}
