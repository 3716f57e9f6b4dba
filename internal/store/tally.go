package store

import (
	"encoding/json"
	"fmt"
	"reflect"

	"github.com/cespare/xxhash/v2"
)

// Work counts what a major compaction did.
type Work struct {
	// Reused and Rewritten count the macroblocks that there were before: those left
	// alone, and those replaced. Written counts the new ones.
	Reused    int64 `json:"macroblocks_reused" doc:"Macroblocks that were left as they are."`
	Rewritten int64 `json:"macroblocks_rewritten" doc:"Macroblocks that were replaced."`
	Written   int64 `json:"macroblocks_written" doc:"New macroblocks."`
	// RowsMerged counts the keys that the delta had changed.
	RowsMerged   int64 `json:"rows_merged" doc:"Changed rows and index entries that went into the baseline."`
	RowsHashed   int64 `json:"rows_hashed" doc:"Rows and index entries that were hashed for checksums."`
	BytesWritten int64 `json:"bytes_written" doc:"The size of the new macroblocks, before compression."`
}

// Add adds other work to w.
func (w *Work) Add(other Work) {
	w.Reused += other.Reused
	w.Rewritten += other.Rewritten
	w.Written += other.Written
	w.RowsMerged += other.RowsMerged
	w.RowsHashed += other.RowsHashed
	w.BytesWritten += other.BytesWritten
}

// A Tally is the stored record of a stream's latest major. It is written with the
// macroblocks that it counts, so a major that carries on after a crash counts on.
type Tally struct {
	At Timestamp `json:"at"`
	// Last is the latest major that has finished.
	Last Timestamp `json:"last,omitempty"`
	Work Work      `json:"work"`
	// Renewed counts, by group, the rows that were rewritten only for being outdated.
	Renewed map[uint64]int64 `json:"renewed,omitempty"`
	// Checksum folds the digests of all spans into one number, once the major has finished.
	Checksum uint64 `json:"checksum,omitempty"`
}

// Tally returns the record of the latest major, which is zero if there has been none.
func (s *Stream) Tally() (tally Tally, err error) {
	err = s.Records(tallyRecord, func(_, value []byte) error { return json.Unmarshal(value, &tally) })
	return tally, err
}

// finish sums up the macroblocks, and durably records that the major is done.
func (m *merger) finish() (map[SpanID]Digest, error) {
	digests := make(map[SpanID]Digest, len(m.Spans))
	m.tally.Last, m.tally.Work.Reused, m.tally.Checksum = m.At, 0, 0
	err := m.viewing(func(v *View) error {
		for _, span := range m.Spans {
			blocks, err := v.Macroblocks(span.ID)
			if err != nil {
				return err
			}
			// A span that is not dropped now had all its records when the view was opened.
			if !m.stream.span(span.ID).Dropped {
				digests[span.ID] = m.digest(span, blocks)
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	stored, err := m.stream.Tally()
	if err != nil {
		return nil, err
	}
	if len(m.tally.Renewed) == 0 {
		m.tally.Renewed = nil
	}
	if m.dropped || !reflect.DeepEqual(stored, m.tally) {
		err := m.write(func(b *Batch) error {
			b.setJSON(recordKey(nil, m.stream.id, tallyRecord, nil), m.tally)
			return nil
		})
		if err != nil {
			return nil, err
		}
		if err := m.stream.unit.flush(m.ctx); err != nil {
			return nil, err
		}
	}
	if err := m.reclaim(); err != nil {
		return nil, err
	}
	return digests, m.guarded(func() error { return nil })
}

func (m *merger) digest(span MajorSpan, blocks []Macroblock) (d Digest) {
	for _, block := range blocks {
		if d.Rows += block.Rows; block.Form != span.Form {
			d.Outdated += block.Rows
		}
		if block.Merged < m.At {
			m.tally.Work.Reused++
		}
		for _, sum := range span.Rows.Sums() {
			if d.Sums == nil {
				d.Sums = map[string]uint64{}
			}
			d.Sums[sum.Name] += block.Sums[sum.Name]
		}
	}
	if d.Rows > 0 {
		m.tally.Checksum += xxhash.Sum64String(fmt.Sprint(span.ID, d.Rows, d.Sums))
	}
	return d
}
