package store

import (
	"encoding/json"
	"errors"
	"maps"
	"slices"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/objstorage/objstorageprovider"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// editSize is how much a major writes before it makes its work durable.
const editSize = 16 * MacroblockSize

// An edit replaces one key range of the baseline, which may cross spans. Its files
// and a file of its records are ingested together, so no crash or view parts them.
type edit struct {
	excise pebble.KeyRange
	// gaps are the parts of excise that belong to no replaced macroblock, and must stay empty.
	gaps  []pebble.KeyRange
	spans []SpanID
	// records has a nil macroblock for a record to delete.
	records map[string]*Macroblock
	work    Work
	renewed map[uint64]int64

	files       []string
	bytes       int64
	writer      *sstable.Writer
	fileBytes   int64
	compression string
}

func (e *edit) set(key []byte, block *Macroblock) {
	if e.records == nil {
		e.records = map[string]*Macroblock{}
	}
	e.records[string(key)] = block
}

func (e *edit) put(stream uint32, block Macroblock) { e.set(block.recordKey(stream), &block) }

// remove must come before the put of a macroblock with the same first key.
func (e *edit) remove(stream uint32, block Macroblock) { e.set(block.recordKey(stream), nil) }

func (e *edit) renew(group uint64, rows int64) {
	if e.renewed == nil {
		e.renewed = map[uint64]int64{}
	}
	e.renewed[group] += rows
}

// reach extends the edit to a key if no row lies in between, and else starts a new one there.
func (m *merger) reach(v *View, start []byte) error {
	if e := &m.edit; e.excise.End != nil {
		gap := pebble.KeyRange{Start: e.excise.End, End: start}
		empty, err := v.empty(gap)
		if err != nil {
			return err
		}
		if empty {
			e.gaps = append(e.gaps, gap)
			return nil
		}
		if err := m.commitEdit(); err != nil {
			return err
		}
	}
	m.edit.excise.Start = start
	return nil
}

func (v *View) empty(r pebble.KeyRange) (bool, error) {
	if string(r.Start) >= string(r.End) {
		return true, nil
	}
	v.it.SetBounds(r.Start, r.End)
	return !v.it.First(), v.it.Error()
}

// openFile readies a file for a macroblock. Small ones share a file.
func (m *merger) openFile(block Macroblock) error {
	e := &m.edit
	if e.writer != nil && (e.compression != block.Compression || e.fileBytes+block.Bytes > MacroblockSize) {
		if err := e.closeFile(); err != nil {
			return err
		}
	}
	e.fileBytes += block.Bytes
	e.bytes += block.Bytes
	if e.writer != nil {
		return nil
	}
	return m.createFile(block.Compression)
}

func (m *merger) createFile(compression string) error {
	e, u := &m.edit, m.stream.unit
	name := u.scratchFile()
	file, err := u.cfg.FS.Create(name, vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	e.files, e.compression = append(e.files, name), compression
	e.writer = sstable.NewWriter(objstorageprovider.NewFileWritable(file), writerOptions(compression))
	return nil
}

func (e *edit) closeFile() error {
	writer := e.writer
	if e.writer, e.fileBytes = nil, 0; writer == nil {
		return nil
	}
	return writer.Close()
}

// discardEdit removes the files that no ingestion has taken.
func (m *merger) discardEdit() {
	_ = m.edit.closeFile() // unwanted
	for _, name := range m.edit.files {
		_ = m.stream.unit.cfg.FS.Remove(name) // the next Open removes what is left
	}
	m.edit = edit{}
}

// commitEdit makes the edit durable and visible.
func (m *merger) commitEdit() error {
	if err := m.sealing.Wait(); err != nil {
		return err
	}
	e, s := &m.edit, m.stream
	if len(e.records) == 0 {
		m.tally.Work.Add(e.work) // deletions of rows that the baseline never had
		m.discardEdit()
		return nil
	}
	m.tally.Work.Add(e.work)
	for group, rows := range e.renewed {
		m.tally.Renewed[group] += rows
	}
	if err := m.writeRecords(); err != nil {
		return err
	}
	err := m.guarded(func() error {
		s.baseline.Lock()
		defer s.baseline.Unlock()
		if err := m.checkEdit(); err != nil {
			return err
		}
		if e.excise.End == nil {
			return s.unit.db.Ingest(m.ctx, e.files)
		}
		_, err := s.unit.db.IngestAndExcise(m.ctx, e.files, nil, nil, e.excise)
		return err
	})
	if err != nil {
		return err
	}
	changed := map[SpanID]struct{}{}
	for _, id := range e.spans {
		changed[id] = struct{}{}
	}
	s.forgetSizes(changed)
	m.edit = edit{}
	return nil
}

// writeRecords adds the file with the tally and the macroblocks' records.
func (m *merger) writeRecords() error {
	e := &m.edit
	if err := e.closeFile(); err != nil {
		return err
	}
	if err := m.createFile(""); err != nil {
		return err
	}
	set := func(key []byte, record any) error {
		value, err := json.Marshal(record)
		return errors.Join(err, e.writer.Set(key, value))
	}
	err := set(recordKey(nil, m.stream.id, tallyRecord, nil), m.tally)
	for _, key := range slices.Sorted(maps.Keys(e.records)) {
		if block := e.records[key]; block != nil {
			err = errors.Join(err, set([]byte(key), block))
		} else {
			err = errors.Join(err, e.writer.Delete([]byte(key)))
		}
	}
	return errors.Join(err, e.closeFile())
}

// checkEdit makes sure that the edit neither revives a dropped span nor cuts out a fill.
func (m *merger) checkEdit() error {
	s := m.stream
	if slices.ContainsFunc(m.edit.spans, func(id SpanID) bool { return s.span(id).Dropped }) {
		return errSpansChanged
	}
	it, err := s.unit.db.NewIter(nil)
	if err != nil {
		return err
	}
	view := &View{stream: s, it: it}
	defer view.Close()
	for _, gap := range m.edit.gaps {
		if empty, err := view.empty(gap); err != nil {
			return err
		} else if !empty {
			return errSpansChanged
		}
	}
	return nil
}
