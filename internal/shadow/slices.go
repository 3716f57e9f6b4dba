package shadow

import (
	"bytes"
	"slices"

	"github.com/shoaldb/shoal/internal/store"
)

// A slice is a range of sort keys within one log stream: what one merge writes.
type slice struct {
	keyRange
	Bytes int64 `json:"bytes"`
	Done  bool  `json:"done,omitempty"`
}

const (
	// minSlice keeps the short macroblock at the end of each slice rare.
	minSlice = 4 * store.MacroblockSize
	// maxSlices keeps the checkpoint small.
	maxSlices = 256
)

// cutSlices covers all the targets with slices of about equal size, enough of them to keep the workers busy.
func cutSlices(targets []target, samples []sample, workers int) []slice {
	var total int64
	for _, s := range samples {
		total += s.Bytes
	}
	size := max(min(total/int64(4*workers), 16*minSlice), minSlice, total/maxSlices)
	var cuts [][]byte
	for _, s := range thin(samples, size) {
		cuts = append(cuts, s.Key)
	}
	cuts = cuts[min(1, len(cuts)):]
	for slot, t := range targets {
		if slot == 0 || t.LS != targets[slot-1].LS {
			cuts = append(cuts, sortKey(uint32(slot), nil))
		}
	}
	cuts = append(cuts, sortKey(uint32(len(targets)), nil))
	slices.SortFunc(cuts, bytes.Compare)
	cuts = slices.CompactFunc(cuts, bytes.Equal)

	var cut []slice
	for i := 1; i < len(cuts); i++ {
		s := slice{keyRange: keyRange{cuts[i-1], cuts[i]}}
		for ; len(samples) > 0 && bytes.Compare(samples[0].Key, s.Hi) < 0; samples = samples[1:] {
			s.Bytes += samples[0].Bytes
		}
		cut = append(cut, s)
	}
	return cut
}

// within returns the targets that a range reaches into.
func (r keyRange) within(targets []target) []target {
	end := slotOf(r.Hi)
	if len(r.Hi) > slotLen {
		end++
	}
	return targets[slotOf(r.Lo):end]
}

// stored returns the range as ranges of the targets' spans.
func (r keyRange) stored(targets []target) []store.Range {
	var ranges []store.Range
	for _, t := range r.within(targets) {
		ranges = append(ranges, store.Range{Span: t.Span})
	}
	ranges[0].Lo, ranges[len(ranges)-1].Hi = r.Lo[slotLen:], r.Hi[slotLen:]
	return ranges
}
