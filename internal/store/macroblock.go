package store

import (
	"bytes"
	"encoding/json"
	"fmt"
	"sync"

	"github.com/cockroachdb/pebble/v2/sstable"
)

// MacroblockSize is the size, before compression, at which a macroblock ends.
const MacroblockSize = 2 << 20

// A Macroblock records one run of a span's baseline. Those of a span do not overlap.
type Macroblock struct {
	Span  SpanID `json:"span"`
	First []byte `json:"first"`
	Last  []byte `json:"last"`
	Rows  int64  `json:"rows"`
	// Bytes is the size of the keys and values before compression.
	Bytes int64 `json:"bytes"`
	Form
	// Merged is the timestamp of the major that wrote it; zero if a fill did.
	Merged Timestamp `json:"merged,omitempty"`
	// Sums are its checksums by name. A fill leaves them to the next major.
	Sums map[string]uint64 `json:"sums,omitempty"`
}

func (m *Macroblock) hasSums(sums []Sum) bool {
	for _, sum := range sums {
		if _, has := m.Sums[sum.Name]; !has && (!sum.Implied || m.Sums == nil) {
			return false
		}
	}
	return true
}

func (m *Macroblock) setSums(sums []Sum, values []uint64) {
	m.Sums = make(map[string]uint64, len(sums))
	for i, sum := range sums {
		m.Sums[sum.Name] = values[i]
	}
}

// A Form is how the rows of a macroblock are written.
type Form struct {
	// SchemaVersion is the version of the table that the rows are encoded in; zero if they
	// differ, if that is not known yet, or if they are index entries.
	SchemaVersion uint32 `json:"schema_version,omitempty"`
	Compression   string `json:"compression"`
}

func (m *Macroblock) recordKey(stream uint32) []byte {
	return spanRecordKey(stream, macroblockRecord, m.Span, m.First)
}

// Macroblocks lists the macroblocks of a span in key order.
func (v *View) Macroblocks(span SpanID) ([]Macroblock, error) {
	id := v.stream.id
	v.it.SetBounds(spanRecordKey(id, macroblockRecord, span, nil), spanRecordKey(id, macroblockRecord, span+1, nil))
	var blocks []Macroblock
	for ok := v.it.First(); ok; ok = v.it.Next() {
		var block Macroblock
		if err := json.Unmarshal(v.it.Value(), &block); err != nil {
			return nil, fmt.Errorf("macroblock record of span %d: %w", span, err)
		}
		blocks = append(blocks, block)
	}
	return blocks, v.it.Error()
}

func writerOptions(compression string) sstable.WriterOptions {
	profile := sstable.SnappyCompression
	switch compression {
	case "none":
		profile = sstable.NoCompression
	case "zstd":
		profile = sstable.ZstdCompression
	}
	return sstable.WriterOptions{TableFormat: pebbleFormat.MaxTableFormat(), Compression: profile, BlockSize: 16 << 10}
}

// A BaselineFile is an SSTable of baseline rows, with the macroblocks that it holds.
// Small spans share a file, so that thousands of them cost few ingestions.
type BaselineFile struct {
	Data   []byte
	Blocks []Macroblock

	memory *memoryFile
}

// Release lets a later file use the memory of Data.
func (f BaselineFile) Release() {
	f.memory.Reset()
	memoryFiles.Put(f.memory)
}

// A BaselineWriter turns rows, sorted by span and key, into baseline files for a stream.
type BaselineWriter struct {
	stream uint32
	emit   func(BaselineFile) error

	writer *sstable.Writer
	out    *memoryFile
	blocks []Macroblock
	bytes  int64
	key    []byte
}

// NewBaselineWriter returns a writer that hands each finished file to emit.
func NewBaselineWriter(stream uint32, emit func(BaselineFile) error) *BaselineWriter {
	return &BaselineWriter{stream: stream, emit: emit}
}

// Add appends a row. The spans of one writer should have been allocated together,
// or a file could straddle another span's files and be compacted with them.
func (w *BaselineWriter) Add(span SpanID, form Form, key, value []byte) error {
	var open *Macroblock
	if w.writer != nil {
		open = &w.blocks[len(w.blocks)-1]
	}
	if open != nil && open.Span != span {
		w.endBlock()
		if form.Compression != open.Compression || w.bytes > MacroblockSize/2 {
			if err := w.Flush(); err != nil {
				return err
			}
		}
		open = nil
	}
	if w.writer == nil {
		w.out = memoryFiles.Get().(*memoryFile)
		w.writer = sstable.NewWriter(w.out, writerOptions(form.Compression))
	}
	if open == nil {
		w.blocks = append(w.blocks, Macroblock{Span: span, First: bytes.Clone(key), Form: form})
		open = &w.blocks[len(w.blocks)-1]
	}
	w.key = spanKey(w.key[:0], baselineSpace, w.stream, span, key)
	if err := w.writer.Set(w.key, value); err != nil {
		return err
	}
	size := int64(len(key) + len(value))
	open.Rows++
	open.Bytes += size
	if w.bytes += size; w.bytes >= MacroblockSize {
		return w.Flush()
	}
	return nil
}

func (w *BaselineWriter) endBlock() {
	w.blocks[len(w.blocks)-1].Last = bytes.Clone(w.key[spanPrefixLen:])
}

// Flush ends the open file, if there is one.
func (w *BaselineWriter) Flush() error {
	if w.writer == nil {
		return nil
	}
	w.endBlock()
	err := w.writer.Close()
	file := BaselineFile{Data: w.out.Bytes(), Blocks: w.blocks, memory: w.out}
	w.writer, w.out, w.blocks, w.bytes = nil, nil, nil, 0
	if err != nil {
		return err
	}
	return w.emit(file)
}

// Discard releases the open file, if there is one, without emitting it.
func (w *BaselineWriter) Discard() {
	if w.writer != nil {
		_ = w.writer.Close() // the file is in memory and unwanted
		w.writer, w.out, w.blocks, w.bytes = nil, nil, nil, 0
	}
}

// memoryFile is an objstorage.Writable in memory.
type memoryFile struct{ bytes.Buffer }

var memoryFiles = sync.Pool{New: func() any { return &memoryFile{*bytes.NewBuffer(make([]byte, 0, MacroblockSize*5/4))} }}

func (f *memoryFile) Write(p []byte) error { _, err := f.Buffer.Write(p); return err }
func (f *memoryFile) Finish() error        { return nil }
func (f *memoryFile) Abort()               {}
