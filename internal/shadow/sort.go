package shadow

import (
	"bytes"
	"context"
	"encoding/binary"
	"math"
	"sort"

	"golang.org/x/sync/errgroup"

	"github.com/shoaldb/shoal/internal/rpc"
)

// A keyRange is the sort keys from Lo up to but not including Hi.
type keyRange struct {
	Lo []byte `json:"lo"`
	Hi []byte `json:"hi"`
}

type sortRequest struct {
	scan
	Attempt uint64 `json:"attempt"`
	// Only, if not empty, holds the ranges that are still wanted, in order.
	Only []keyRange `json:"only,omitempty"`
	// Lenient lists the rows that do not fit, rather than failing at the first.
	Lenient bool `json:"lenient,omitempty"`
}

// A sample stands for some bytes of entries from its key on.
type sample struct {
	Key   []byte `json:"key"`
	Bytes int64  `json:"bytes"`
}

type sortAnswer struct {
	Samples    []sample    `json:"samples"`
	Violations []Violation `json:"violations,omitempty"`
	// Digests covers all that was scanned, wanted or not.
	Digests *digests `json:"digests,omitempty"`
}

var methodSort = rpc.NewMethod[sortRequest, sortAnswer]("shadow.sort")

// A sortSink sorts one worker's entries into runs.
type sortSink struct {
	copier     *Copier
	req        *sortRequest
	limit      int
	sorter     sorter
	file       runFile
	key        []byte
	violations []Violation
	digests    *digests
	// size is what the open run may grow to.
	size int
	_    cacheLine
}

// Runs start small, as those sort within the processor's cache and touch little memory.
// They grow to the limit as they become many, which keeps the merge narrow.
const (
	firstRunSize = 4 << 20
	runsPerSize  = 16
)

func (s *sortSink) runSize() int {
	return min(s.limit, firstRunSize<<min(len(s.file.runs)/runsPerSize, 8))
}

func (s *sortSink) entry(slot uint32, key, value, _ []byte) {
	s.digests.entry(slot, key, value, nil)
	if only := s.req.Only; len(only) > 0 {
		s.key = append(binary.BigEndian.AppendUint32(s.key[:0], slot), key...)
		i := sort.Search(len(only), func(i int) bool { return bytes.Compare(s.key, only[i].Hi) < 0 })
		if i == len(only) || bytes.Compare(s.key, only[i].Lo) < 0 {
			return
		}
	}
	s.sorter.add(slot, key, value, s.size)
}

func (s *sortSink) row(from *source, unfit error) error {
	if s.digests.row(from, unfit) != nil && !s.req.Lenient {
		return unfit
	} else if unfit != nil && len(s.violations) < MaxViolations {
		s.violations = append(s.violations, violationOf(unfit))
	}
	if s.sorter.bytes() < s.size-s.size/32 {
		return nil
	}
	s.size = s.runSize()
	return s.file.spill(s.copier, &s.sorter)
}

// sort scans this node's sources into sorted runs, and keeps them for the merges.
func (c *Copier) sort(ctx context.Context, req *sortRequest) (*sortAnswer, error) {
	// The sweep must know that the job is running.
	if _, err := c.catalog.Sync(ctx); err != nil {
		return nil, err
	}
	runs := &sortedRuns{attempt: req.Attempt}
	limit := int(min(req.Work.Memory/int64(req.Work.Workers), math.MaxInt32))
	slots := len(req.Work.targets())
	var sinks []sink
	for range req.Work.Workers {
		s := &sortSink{copier: c, req: req, limit: limit, digests: newDigests(slots)}
		s.size = s.runSize()
		sinks, runs.files = append(sinks, s), append(runs.files, &s.file)
	}
	err := req.run(ctx, c, sinks)
	answer := &sortAnswer{Digests: newDigests(slots)}
	if err == nil {
		var spills errgroup.Group
		for _, out := range sinks {
			s := out.(*sortSink)
			answer.Violations = append(answer.Violations, s.violations...)
			answer.Digests.add(s.digests)
			spills.Go(func() error {
				defer func() { s.sorter = sorter{} }()
				return s.file.spill(c, &s.sorter)
			})
		}
		err = spills.Wait()
	}
	if err != nil {
		c.discard(runs)
		return nil, err
	}
	answer.Samples = runs.samples()
	c.keep(req.Work.Job, runs)
	return answer, nil
}

// maxSamples bounds what one node reports of its keys.
const maxSamples = 2048

// samples describes the distribution of the keys. They are taken from sorted data at
// even distances, so skewed keys are described as well as any.
func (r *sortedRuns) samples() []sample {
	var all []sample
	var total int64
	for _, f := range r.files {
		total += f.size
		for _, run := range f.runs {
			for i, m := range run.marks {
				end := run.end
				if i+1 < len(run.marks) {
					end = run.marks[i+1].offset
				}
				all = append(all, sample{m.key, end - m.offset})
			}
		}
	}
	return thin(all, total/maxSamples)
}

// thin sorts samples, and joins neighbours until each stands for at least size bytes.
// Equal keys are never kept apart.
func thin(samples []sample, size int64) []sample {
	sort.Slice(samples, func(i, j int) bool { return bytes.Compare(samples[i].Key, samples[j].Key) < 0 })
	var kept []sample
	for _, s := range samples {
		if n := len(kept); n > 0 && (kept[n-1].Bytes < size || bytes.Equal(kept[n-1].Key, s.Key)) {
			kept[n-1].Bytes += s.Bytes
		} else {
			kept = append(kept, s)
		}
	}
	return kept
}
