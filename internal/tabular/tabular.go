// Package tabular reads and writes a table's rows as CSV and NDJSON.
//
// It reads files as people save them. What it can tell from the file it reports in
// Detected, and what it cannot is an error that names the line, the column and the
// option that settles it. It never guesses between two readings of a value.
package tabular

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
)

// The formats.
const (
	CSV    = "csv"
	NDJSON = "ndjson"
)

// Options settle what a file leaves open. An empty one is detected. The field tags are a stored format.
type Options struct {
	Format  string `json:"format,omitempty"`
	Charset string `json:"charset,omitempty"`
	// Decimal is "point" or "comma".
	Decimal string `json:"decimal,omitempty"`
	// DateOrder is "dmy", "mdy" or "ymd".
	DateOrder string `json:"date_order,omitempty"`
	// Trim takes the spaces off both ends of text without quotes. A header with a space after each delimiter implies it.
	Trim bool `json:"trim,omitempty"`
	// SkipUnknown leaves out the columns that the table lacks.
	SkipUnknown bool `json:"skip_unknown,omitempty"`
	// Checked says that an earlier Open has found the file to be in Charset.
	Checked bool `json:"checked,omitempty"`
	// KeepApostrophes leaves the apostrophe that guards a cell such as '=1+1 in the value.
	KeepApostrophes bool `json:"keep_apostrophes,omitempty"`
}

// Detected is how a file was read.
type Detected struct {
	Format  string `json:"format"`
	Charset string `json:"charset"`
	BOM     bool   `json:"bom"`
	// The rest is for CSV. Delimiter is empty for a file of one column.
	Delimiter  string   `json:"delimiter,omitempty"`
	HeaderLine int      `json:"header_line,omitempty"`
	Columns    []string `json:"columns,omitempty"`
	Skipped    []string `json:"skipped_columns,omitempty"`
	Trimmed    bool     `json:"trimmed,omitempty"`
	// OuterSpaces says that text without quotes began or ended with a space, which was kept.
	OuterSpaces bool `json:"outer_spaces_kept,omitempty"`
	// Decimal and DateOrder are empty if no value showed one, and "mixed" if values showed both.
	Decimal            string `json:"decimal,omitempty"`
	DateOrder          string `json:"date_order,omitempty"`
	ApostrophesRemoved int64  `json:"apostrophes_removed,omitempty"`
}

// A File is a file whose form is known, to be read into one table.
type File struct {
	data    *io.SectionReader
	def     *schema.Table
	options Options
	charset charset
	header  header

	// seen gathers the conventions of the values that have been converted, and survey those of the whole file.
	seen        atomic.Uint32
	survey      func() (convention, error)
	apostrophes atomic.Int64
	outerSpaces atomic.Bool
}

// Open works out a file's encoding and format, and matches its header to a table.
func Open(data *io.SectionReader, def *schema.Table, options Options) (f *File, err error) {
	f = &File{data: data, def: def, options: options}
	f.survey = sync.OnceValues(f.surveyValues)
	if f.charset, err = detectCharset(data, options.Charset, options.Checked); err != nil {
		return nil, err
	}
	head, err := io.ReadAll(io.LimitReader(f.text(new(atomic.Int64)), headerWithin))
	if err != nil {
		return nil, err
	}
	if options.Format == "" {
		if f.options.Format = CSV; bytes.HasPrefix(bytes.TrimSpace(head), []byte("{")) {
			f.options.Format = NDJSON
		}
	}
	if f.options.Format == CSV {
		f.header, err = findHeader(head, def, options.SkipUnknown)
		f.options.Trim = options.Trim || f.header.padded()
	} else if options.Decimal != "" || options.KeepApostrophes || options.Trim {
		err = problem.Invalid("invalid_option", "decimal, trim and keep_apostrophes are for CSV, and this file is NDJSON")
	}
	if start := bytes.TrimSpace(head); len(start) == 0 && err != nil {
		err = problem.Invalid("no_header", "the file is empty, so it has no header")
	} else if bytes.HasPrefix(start, []byte("[")) && (err != nil || f.options.Format == NDJSON) {
		err = problem.Invalid("malformed_file", "the file is a JSON array; NDJSON has one object on each line, as jq -c '.[]' writes it")
	}
	return f, err
}

// Detected reports on the file, and on the values that have been converted so far.
func (f *File) Detected() Detected {
	d := Detected{Format: f.options.Format, Charset: f.charset.name, BOM: f.charset.bom > 0, HeaderLine: f.header.line}
	if f.header.delimiter != noDelimiter && d.Format == CSV {
		d.Delimiter = string(f.header.delimiter)
	}
	d.Trimmed, d.OuterSpaces = f.options.Trim, f.outerSpaces.Load()
	for i, at := range f.header.positions {
		if at >= 0 {
			d.Columns = append(d.Columns, f.def.Columns[at].Name)
		} else if f.header.skips(i) {
			d.Skipped = append(d.Skipped, abridge(f.header.names[i]))
		}
	}
	seen := convention(f.seen.Load())
	d.Decimal, d.DateOrder, d.ApostrophesRemoved = (seen & anyDecimal).String(), (seen & anyOrder).String(), f.apostrophes.Load()
	return d
}

// Rewind forgets the counts of Detected, for a pass that starts over.
func (f *File) Rewind() { f.apostrophes.Store(0) }

// A batch is as much as one transaction takes with ease.
const (
	batchRows  = 2048
	batchBytes = 1 << 20
	// maxRecord leaves room for the largest row, written with escapes.
	maxRecord = 8 * schema.MaxRowSize
)

// A Batch is some consecutive records. A file is always cut into the same batches.
type Batch struct {
	// Number counts batches and First records, both from zero.
	Number int
	First  int64
	// Lines holds the line on which each record begins.
	Lines []int
	// Fraction is the part of the file that has been read.
	Fraction float64

	text  string
	cells []cell
	// starts holds each record's first cell, and then the end of the last.
	starts []int
}

// Size is the length of the batch's text.
func (b *Batch) Size() int { return len(b.text) }

func (b *Batch) record(i int) []cell { return b.cells[b.starts[i]:b.starts[i+1]] }

// Scan calls fn with each batch in turn. Batches stay valid, and may be converted concurrently.
func (f *File) Scan(fn func(*Batch) error) error {
	var read atomic.Int64
	s := newSplitter(f.text(&read), f.header.delimiter)
	for s.line < f.header.end && s.nextLine() {
		continue
	}
	next := s.nextRecord
	if f.options.Format == NDJSON {
		next = s.nextWholeLine
	}
	b := &Batch{}
	for more := true; more; {
		first, line := len(s.cells), s.line+1
		var err error
		if more, err = next(); err != nil {
			return err
		}
		if s.blank(first) {
			s.drop(first)
		} else {
			b.Lines, b.starts = append(b.Lines, line), append(b.starts, first)
		}
		if len(b.Lines) == batchRows || len(s.text) >= batchBytes || !more && len(b.Lines) > 0 {
			b.text, b.cells, b.starts = string(s.text), slices.Clone(s.cells), append(b.starts, len(s.cells))
			b.Fraction = float64(read.Load()) / float64(f.data.Size())
			if err := fn(b); err != nil {
				return err
			}
			b = &Batch{Number: b.Number + 1, First: b.First + int64(len(b.Lines))}
			s.drop(0)
		}
	}
	return nil
}

func malformed(line int, format string, args ...any) error {
	return problem.AtLine(line, problem.Invalid("malformed_file", format, args...))
}

func lineError(line int, err error) error {
	if errors.Is(err, bufio.ErrTooLong) {
		return malformed(line, "the line is longer than %d MiB", maxRecord>>20)
	}
	return err
}
