package store

import (
	"bytes"
	"encoding/binary"
	"errors"

	"github.com/cockroachdb/pebble/v2"

	"github.com/shoaldb/shoal/internal/problem"
)

// seal raises the horizon to the major's timestamp and starts a freeze. Once that has
// ended, neither a reader nor a replay of the log needs or brings back anything below
// it. Rows are merged meanwhile, but commitEdit waits.
func (m *merger) seal() (err error) {
	s := m.stream
	if m.At < s.horizon.Load() {
		return problem.Unavailable("log stream %d has gone on to a later major compaction", s.id)
	}
	if m.tally, err = s.Tally(); err != nil {
		return err
	}
	if m.tally.At != m.At {
		m.tally = Tally{At: m.At, Last: m.tally.Last}
	}
	if m.tally.Renewed == nil {
		m.tally.Renewed = map[uint64]int64{}
	}
	if s.sealed == (seal{m.epoch, m.At}) {
		return nil
	}
	err = m.write(func(b *Batch) error {
		s.horizon.Store(m.At)
		b.SetRecord(horizonRecord, nil, binary.BigEndian.AppendUint64(nil, m.At))
		return nil
	})
	if err != nil {
		return err
	}
	m.sealing.Go(func() error {
		err := s.unit.flush(m.ctx)
		if err == nil {
			s.sealed = seal{m.epoch, m.At}
		}
		return err
	})
	return nil
}

// A seal names a major on one content of a stream.
type seal struct {
	epoch uint64
	at    Timestamp
}

// write commits a batch, with no entry of the log being applied while fn fills it.
func (m *merger) write(fn func(*Batch) error) error {
	return m.guarded(func() error {
		m.stream.writing.Lock()
		defer m.stream.writing.Unlock()
		b := m.stream.NewBatch()
		b.note(fn(b))
		return b.commit()
	})
}

const (
	// dropChunk is how many versions are looked at while commits wait.
	dropChunk = 2048
	// dropRangeAbove is the length from which a run of versions goes by one range deletion.
	dropRangeAbove = 128
	// rangesPerFlush bounds the range deletions in the memtable, each of which slows reads.
	rangesPerFlush = 512
)

// dropDelta removes the versions and marks up to the major's timestamp.
func (m *merger) dropDelta() error {
	spaces := []byte{deltaSpace}
	if m.stream.marked.Load() {
		spaces = append(spaces, markSpace)
	}
	d := dropper{at: m.At}
	for _, space := range spaces {
		for _, span := range m.Spans {
			for rest := spanRange(space, m.stream.id, span.ID, nil, nil); rest.Start != nil; {
				d.seen = 0
				err := m.write(func(b *Batch) (err error) {
					rest.Start, err = d.chunk(b, rest)
					return err
				})
				if err == nil && d.ranges >= rangesPerFlush {
					d.ranges, err = 0, m.stream.unit.flush(m.ctx)
				}
				if err != nil {
					return err
				}
				for range d.seen {
					m.Pace() // the next write notices an ended context
				}
			}
		}
	}
	m.dropped = d.dropped
	return nil
}

// A dropper deletes runs of old versions.
type dropper struct {
	at           Timestamp
	seen, ranges int
	dropped      bool
	// run holds the keys of the present run, up to dropRangeAbove; last is its last.
	run  [][]byte
	last []byte
}

// chunk deletes from the start of r, and returns where to go on, or nil. It sees every
// version that a range deletion covers, because nothing is applied meanwhile. It stops
// between keys only: an older version must not outlive a newer one that hides it.
func (d *dropper) chunk(b *Batch, r pebble.KeyRange) (next []byte, err error) {
	it, err := b.stream.unit.db.NewIter(bounds(r))
	if err != nil {
		return nil, err
	}
	for ok := it.First(); ok; ok = it.Next() {
		stored := it.Key()
		if d.seen++; d.seen > dropChunk && (len(d.run) == 0 || !sameKey(stored, d.last)) {
			next = bytes.Clone(stored)
			break
		}
		if _, commit := splitVersion(stored); commit > d.at {
			d.endRun(b)
			continue
		}
		if d.last = append(d.last[:0], stored...); len(d.run) < dropRangeAbove {
			d.run = append(d.run, bytes.Clone(stored))
		}
	}
	d.endRun(b)
	return next, errors.Join(it.Error(), it.Close())
}

func sameKey(a, b []byte) bool { return bytes.Equal(a[:len(a)-timestampLen], b[:len(b)-timestampLen]) }

func (d *dropper) endRun(b *Batch) {
	d.dropped = d.dropped || len(d.run) > 0
	if len(d.run) == dropRangeAbove {
		b.note(b.batch.DeleteRange(d.run[0], append(d.last, 0), nil))
		d.ranges++
	} else {
		for _, key := range d.run {
			b.note(b.batch.Delete(key, nil))
		}
	}
	d.run = d.run[:0]
}

// reclaim gives the space of the dropped versions back.
func (m *merger) reclaim() error {
	s := m.stream
	if s.reclaimed == s.sealed && !m.dropped {
		return nil
	}
	// Any earlier, Pebble would spend its time on versions that were about to be dropped.
	defer s.unit.gate.hold()()
	for _, space := range [...]byte{deltaSpace, markSpace} {
		if space == markSpace && !s.marked.Load() {
			break
		}
		r := streamRange(space, s.id)
		if err := s.unit.db.Compact(m.ctx, r.Start, r.End, false); err != nil {
			return err
		}
	}
	s.reclaimed = s.sealed
	return nil
}
