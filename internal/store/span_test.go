package store

import (
	"bytes"
	"fmt"
	"io"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
)

func TestOneBatchTakesManyFilesAndOneOfThemTwice(t *testing.T) {
	fs := vfs.NewMem()
	f := newFixture(t, fs)
	b := f.stream.NewBatch()
	b.BeginFill(7, 0, []SpanID{1}, nil)
	must(t, b.Commit(1))

	b = f.stream.NewBatch()
	for i, first := range []int{20, 0, 20, 10} {
		writer := NewBaselineWriter(1001, func(file BaselineFile) error {
			path := fmt.Sprint("/fill", i)
			err := ReplaceFile(fs, path, func(w io.Writer) error { _, err := w.Write(file.Data); return err })
			if !b.Fill(7, path, file.Blocks) || b.Fill(6, path, file.Blocks) {
				t.Error("only the attempt that has begun may fill")
			}
			return err
		})
		for n := first; n < first+10; n++ {
			must(t, writer.Add(1, f.form, keyOf(n), []byte{1}))
		}
		must(t, writer.Flush())
	}
	must(t, b.Commit(5))

	rows := 0
	must(t, f.stream.Sweep(Range{Span: 1}, Latest, func(key, _ []byte) bool {
		rows++
		return bytes.Equal(key, keyOf(rows-1))
	}))
	if blocks := f.blocks(1); rows != 30 || len(blocks) != 3 {
		t.Errorf("got %d rows in order, in %d macroblocks", rows, len(blocks))
	}
}
