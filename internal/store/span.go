package store

import (
	"bytes"
	"context"
	"slices"

	"github.com/cockroachdb/pebble/v2"
)

// The operations in this file change spans as a whole. BeginFill and Drop act on the
// committed state of the stream, so each must be the only thing in its batch.

// BeginFill readies spans for an attempt at filling their baseline. It hides their
// delta up to floor, removes what earlier attempts left in the given ranges, and
// refuses those attempts' late files. It does nothing for a repeated attempt.
func (b *Batch) BeginFill(attempt uint64, floor Timestamp, spans []SpanID, redo []Range) {
	begun := map[SpanID]bool{}
	for _, id := range spans {
		if state := b.stream.span(id); !state.Dropped && attempt > state.Attempt {
			state.Attempt, state.Floor = attempt, floor
			b.setSpan(id, state)
			b.written[id] = struct{}{}
			begun[id] = true
		}
	}
	view, err := b.stream.View()
	if err != nil {
		b.note(err)
		return
	}
	defer view.Close()
	for _, r := range redo {
		if !begun[r.Span] {
			continue
		}
		blocks, err := view.Macroblocks(r.Span)
		b.note(err)
		blocks = slices.DeleteFunc(blocks, func(m Macroblock) bool { return !r.Contains(m.First) })
		for _, block := range blocks {
			b.note(b.batch.Delete(block.recordKey(b.stream.id), nil))
		}
		if len(blocks) > 0 {
			b.note(b.stream.unit.db.Excise(context.Background(), spanRange(baselineSpace, b.stream.id, r.Span, r.Lo, r.Hi)))
		}
	}
}

// Fill adds a baseline file. It reports false, and does nothing, if one of the
// file's spans has been dropped or has moved on to another attempt.
func (b *Batch) Fill(attempt uint64, file string, blocks []Macroblock) bool {
	for _, block := range blocks {
		if state := b.stream.span(block.Span); state.Dropped || state.Attempt != attempt {
			return false
		}
	}
	first, last := blocks[0], blocks[len(blocks)-1]
	next := fill{file, spanKey(nil, baselineSpace, b.stream.id, first.Span, first.First), spanKey(nil, baselineSpace, b.stream.id, last.Span, last.Last)}
	if slices.ContainsFunc(b.fills, next.overlaps) { // a file was sent twice
		b.ingestFills()
	}
	b.fills = append(b.fills, next)
	for _, block := range blocks {
		b.setJSON(block.recordKey(b.stream.id), block)
		b.written[block.Span] = struct{}{}
	}
	return true
}

// A fill is a baseline file, with its first and last key, that waits for its batch to commit.
type fill struct {
	path        string
	first, last []byte
}

func (f fill) overlaps(other fill) bool {
	return bytes.Compare(f.first, other.last) <= 0 && bytes.Compare(other.first, f.last) <= 0
}

// ingestFills takes in the files together, since each ingestion costs two fsyncs.
func (b *Batch) ingestFills() {
	if len(b.fills) == 0 {
		return
	}
	paths := make([]string, len(b.fills))
	for i, f := range b.fills {
		paths[i] = f.path
	}
	b.fills = nil
	b.stream.baseline.Lock()
	defer b.stream.baseline.Unlock()
	b.note(b.stream.unit.ingest(paths))
}

// Drop makes spans unreadable. Their space comes back in the background.
func (b *Batch) Drop(spans []SpanID) {
	for _, id := range spans {
		if !b.stream.span(id).Dropped {
			b.setSpan(id, spanState{Dropped: true})
			b.written[id] = struct{}{}
		}
	}
	signal(b.stream.unit.wantPurge)
}

// exciseAbove is the size from which a dropped delta is worth the flush that cutting it out forces.
const exciseAbove = 256 << 10

// purge removes the data of dropped spans.
func (u *Unit) purge(ctx context.Context) error {
	for _, s := range u.openStreams() {
		if err := s.purge(ctx); err != nil {
			return err
		}
	}
	return nil
}

// unpurged returns the dropped spans that still have data, as runs [first, end) of ids.
func (s *Stream) unpurged() (runs [][2]SpanID) {
	var ids []SpanID
	s.mu.RLock()
	for id, state := range s.spans {
		if state.Dropped && !state.Purged {
			ids = append(ids, id)
		}
	}
	s.mu.RUnlock()
	slices.Sort(ids)
	for _, id := range ids {
		if n := len(runs); n > 0 && runs[n-1][1] == id {
			runs[n-1][1]++
		} else {
			runs = append(runs, [2]SpanID{id, id + 1})
		}
	}
	return runs
}

// purge deletes in one batch, after all its cutting, since each cut goes through the memtable's tombstones.
func (s *Stream) purge(ctx context.Context) error {
	s.content.RLock()
	defer s.content.RUnlock()
	// Spans are allocated in runs and mostly dropped in them; a run is cut out at once.
	runs := s.unpurged()
	if s.erased || len(runs) == 0 {
		return nil
	}
	db, b := s.unit.db, s.NewBatch()
	for _, run := range runs {
		first, end := run[0], run[1]
		if b.note(ctx.Err()); b.err != nil {
			return b.commit()
		}
		s.baseline.Lock()
		for _, space := range [...]byte{baselineSpace, deltaSpace, markSpace} {
			r := pebble.KeyRange{Start: spanKey(nil, space, s.id, first, nil), End: spanKey(nil, space, s.id, end, nil)}
			size, err := db.EstimateDiskUsage(r.Start, r.End)
			b.note(err)
			switch {
			case size > exciseAbove || space == baselineSpace && size > 0:
				b.note(db.Excise(ctx, r))
			case space != baselineSpace:
				b.note(b.batch.DeleteRange(r.Start, r.End, nil))
			}
		}
		s.baseline.Unlock()
		b.note(b.batch.DeleteRange(spanRecordKey(s.id, macroblockRecord, first, nil), spanRecordKey(s.id, macroblockRecord, end, nil), nil))
	}
	s.writing.Lock()
	defer s.writing.Unlock()
	for _, run := range runs {
		for id := run[0]; id < run[1]; id++ {
			b.setSpan(id, spanState{Dropped: true, Purged: true})
		}
	}
	return b.commit()
}
