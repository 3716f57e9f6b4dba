package store

import (
	"context"
	"encoding/binary"
	"log/slog"
	"testing"

	"github.com/cespare/xxhash/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// testRows are rows whose first byte is their schema version.
type testRows struct{ version byte }

func (testRows) Sums() []Sum                 { return []Sum{{Name: "all"}} }
func (testRows) Version(value []byte) uint32 { return uint32(value[0]) }

func (testRows) Hash(sums []uint64, sign uint64, key, value []byte) {
	sums[0] += sign * (xxhash.Sum64(key) | 1) * xxhash.Sum64(value[1:])
}

func (r testRows) Upgrade(value []byte) []byte {
	if value[0] == r.version {
		return value
	}
	return append([]byte{r.version}, value[1:]...)
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func keyOf(n int) []byte { return binary.BigEndian.AppendUint32(nil, uint32(n)) }

// A fixture is one stream of a unit, with a clock and a table definition for its spans.
type fixture struct {
	t      testing.TB
	unit   *Unit
	stream *Stream
	now    Timestamp
	form   Form
	rounds int
	spans  []SpanID
}

func newFixture(t testing.TB, fs vfs.FS) *fixture {
	f := &fixture{t: t, form: Form{SchemaVersion: 1, Compression: "snappy"}, rounds: 100, spans: []SpanID{1}}
	f.open(fs)
	t.Cleanup(func() { must(t, f.unit.Close()) })
	return f
}

func (f *fixture) open(fs vfs.FS) {
	var err error
	f.unit, err = Open(Config{Dir: "/unit", FS: fs, Logger: slog.New(slog.DiscardHandler), Fatal: func(err error) { f.t.Error(err) }})
	must(f.t, err)
	f.stream, err = f.unit.Stream(1001)
	must(f.t, err)
}

// write puts the keys in [from, to) of span 1 that value has a row for, and deletes the others.
func (f *fixture) write(from, to int, value func(int) []byte) {
	f.now++
	b := f.stream.NewBatch()
	for n := from; n < to; n++ {
		v := Version{Op: Put, Commit: f.now, Txn: f.now, Value: value(n)}
		if v.Value == nil {
			v.Op = Delete
		}
		b.Write(1, keyOf(n), v)
	}
	must(f.t, b.Commit(f.now))
}

func (f *fixture) major(at Timestamp, full bool) Major {
	m := Major{At: at, Full: full, Pace: func() bool { return true }, Progress: func(float64) {}}
	for _, id := range f.spans {
		m.Spans = append(m.Spans, MajorSpan{ID: id, Form: f.form, Rows: testRows{byte(f.form.SchemaVersion)}, Group: 1, Rounds: f.rounds})
	}
	return m
}

// compact runs a major now, and returns its work and the digest of span 1.
func (f *fixture) compact(full bool) (Work, Digest) {
	f.t.Helper()
	f.now++
	digests, err := f.stream.Compact(context.Background(), f.stream.Epoch(), f.major(f.now, full))
	must(f.t, err)
	tally, err := f.stream.Tally()
	must(f.t, err)
	return tally.Work, digests[1]
}

func (f *fixture) blocks(span SpanID) []Macroblock {
	view, err := f.stream.View()
	must(f.t, err)
	defer view.Close()
	blocks, err := view.Macroblocks(span)
	must(f.t, err)
	return blocks
}
