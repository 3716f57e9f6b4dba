package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/sstable/block"
)

// Sweep is Scan for background work that reads much, once. Where it can, it reads the
// baseline's files past the block cache, which stays the applications'. It fails if it
// finds more or fewer rows in whole macroblocks than were written into them.
func (s *Stream) Sweep(r Range, at Timestamp, fn func(key, value []byte) bool) (err error) {
	defer func() { err = s.unit.blameDisk(err) }()
	keys := spanRange(baselineSpace, s.id, r.Span, r.Lo, r.Hi)
	v, files, err := s.viewWithFiles(keys)
	if err != nil {
		return err
	}
	defer v.Close()
	return v.overlay(r, at, false, fn, func(yield func(key, value []byte) bool) error {
		var rows int64
		more, err := v.sweepBaseline(files, keys, func(key, value []byte) bool {
			rows++
			return yield(key, value)
		})
		if !more || err != nil {
			return err
		}
		return v.checkCount(r, rows)
	})
}

// sweepBaseline reports whether yield wants more.
func (v *View) sweepBaseline(files []pebble.SSTableInfo, keys pebble.KeyRange, yield func(key, value []byte) bool) (bool, error) {
	if files == nil {
		return v.scanBaseline(keys, false, yield)
	}
	var buffers block.BufferPool
	buffers.Init(4)
	defer buffers.Release()
	for _, file := range files {
		if more, err := v.sweepFile(file, keys, &buffers, yield); !more || err != nil {
			return false, err
		}
	}
	return true, nil
}

// checkCount holds the baseline rows that were read in a range against the records of its macroblocks.
func (v *View) checkCount(r Range, rows int64) error {
	blocks, err := v.Macroblocks(r.Span)
	if err != nil {
		return err
	}
	var least, most int64
	for _, b := range blocks {
		if r.Contains(b.First) && r.Contains(b.Last) {
			least += b.Rows
		}
		if bytes.Compare(b.Last, r.Lo) >= 0 && (len(r.Hi) == 0 || bytes.Compare(b.First, r.Hi) < 0) {
			most += b.Rows
		}
	}
	// A span that is being purged loses its rows before its records.
	if _, err := v.readable(r.Span, Latest); err != nil || least <= rows && rows <= most {
		return err
	}
	return fmt.Errorf("span %d has %d rows in its baseline, where its macroblocks count %d", r.Span, rows, least)
}

// SweepChanged is Sweep for the keys that were written in (after, until]. It shows their rows as of at.
func (s *Stream) SweepChanged(r Range, after, until, at Timestamp, fn func(key, value []byte) bool) (err error) {
	defer func() { err = s.unit.blameDisk(err) }()
	v, err := s.View()
	if err != nil {
		return err
	}
	defer v.Close()
	floor, err := v.readable(r.Span, after)
	if err != nil {
		return err
	}
	changed, err := v.delta(r, max(floor, after), until, false)
	if err != nil {
		return err
	}
	for more := true; more && err == nil && changed.next(); {
		value, found := changed.version.Value, changed.version.Op == Put
		if at != until {
			value, found, err = v.Get(r.Span, changed.key, at)
		}
		more = !found || err != nil || fn(changed.key, value)
	}
	if failure := changed.close(); err == nil {
		err = failure
	}
	return err
}

// viewWithFiles also lists, in order, the files that hold the view's baseline in a
// range. It lists none if they overlap, or hold little.
func (s *Stream) viewWithFiles(keys pebble.KeyRange) (*View, []pebble.SSTableInfo, error) {
	s.content.RLock()
	defer s.content.RUnlock()
	s.baseline.Lock()
	defer s.baseline.Unlock()
	v, err := s.view()
	if err != nil {
		return nil, nil, err
	}
	// Listing takes time for each file of the unit, which a small range does not repay.
	if size, err := s.unit.db.EstimateDiskUsage(keys.Start, keys.End); err != nil || size < MacroblockSize/8 {
		return v, nil, nil //nolint:nilerr // the scan meets the error again
	}
	levels, _ := s.unit.db.SSTables(pebble.WithKeyRangeFilter(keys.Start, keys.End)) // only other options can fail
	files := slices.Concat(levels...)
	slices.SortFunc(files, func(a, b pebble.SSTableInfo) int { return bytes.Compare(a.Smallest.UserKey, b.Smallest.UserKey) })
	for i := 1; i < len(files); i++ {
		if bytes.Compare(files[i-1].Largest.UserKey, files[i].Smallest.UserKey) >= 0 {
			return v, nil, nil
		}
	}
	return v, files, nil
}

// sweepFile yields a file's rows within a range, and reports whether yield wants more.
func (v *View) sweepFile(file pebble.SSTableInfo, keys pebble.KeyRange, buffers *block.BufferPool, yield func(key, value []byte) bool) (more bool, err error) {
	reader := v.stream.unit.openWhole(file)
	if reader == nil {
		lo, hi := file.Smallest.UserKey, append(bytes.Clone(file.Largest.UserKey), 0)
		if bytes.Compare(lo, keys.Start) > 0 {
			keys.Start = lo
		}
		if bytes.Compare(hi, keys.End) < 0 {
			keys.End = hi
		}
		return v.scanBaseline(keys, false, yield)
	}
	defer func() {
		if err = errors.Join(err, reader.Close()); pebble.IsCorruptionError(err) {
			v.stream.unit.cfg.Fatal(fmt.Errorf("store file %s of %s is corrupt: %w", file.BackingSSTNum, v.stream.unit.cfg.Dir, err))
		}
	}()
	it, err := reader.NewPointIter(context.Background(), sstable.IterOptions{
		Lower: keys.Start, Upper: keys.End, Env: sstable.ReadEnv{Block: block.ReadEnv{BufferPool: buffers}},
		ReaderProvider: sstable.MakeTrivialReaderProvider(reader), BlobContext: sstable.AssertNoBlobHandles,
	})
	if err != nil {
		return false, err
	}
	more = true
	for kv := it.SeekGE(keys.Start, 0); kv != nil && more; kv = it.Next() {
		more = yield(kv.K.UserKey[spanPrefixLen:], kv.InPlaceValue())
	}
	return more, errors.Join(it.Error(), it.Close())
}

// openWhole opens a file whose keys are all live rows. It returns nil for one that has been
// cut, may hold a key twice, or has been compacted away since it was listed.
func (u *Unit) openWhole(info pebble.SSTableInfo) *sstable.Reader {
	if info.Virtual || info.SmallestSeqNum != info.LargestSeqNum {
		return nil
	}
	file, err := u.cfg.FS.Open(u.cfg.FS.PathJoin(u.cfg.Dir, info.BackingSSTNum.String()+".sst"))
	if err != nil {
		return nil
	}
	var reader *sstable.Reader
	readable, err := sstable.NewSimpleReadable(file)
	if err == nil {
		reader, err = sstable.NewReader(context.Background(), readable, sstable.ReaderOptions{})
	}
	if err != nil {
		_ = file.Close() // Pebble meets the same fault, and reports it
		return nil
	}
	return reader
}
