package store

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/shoaldb/shoal/internal/problem"
)

func TestASweepReadsWhatAScanDoesPastTheCache(t *testing.T) {
	const rows = 12000
	f, random := newFixture(t, vfs.NewMem()), rand.NewChaCha8([32]byte{})
	noise := func(n int) []byte {
		value := make([]byte, 500)
		if _, _ = random.Read(value); n%7 == int(f.now%7) {
			return nil
		}
		return append([]byte{1}, value...)
	}
	compare := func(r Range, most int) {
		t.Helper()
		var got [2][]string
		into := func(i int) func(key, value []byte) bool {
			return func(key, value []byte) bool {
				got[i] = append(got[i], string(key)+string(value))
				return len(got[i]) < most
			}
		}
		must(t, f.stream.Sweep(r, f.now, into(0)))
		view, err := f.stream.View()
		must(t, err)
		defer view.Close()
		must(t, view.Scan(r, f.now, false, into(1)))
		if len(got[0]) == 0 || !slices.Equal(got[0], got[1]) {
			t.Errorf("in %x the sweep has %d rows, and the scan %d or others", r, len(got[0]), len(got[1]))
		}
	}
	f.write(0, rows, noise)
	f.compact(false)
	before := f.unit.db.Metrics().BlockCache.Size
	must(t, f.stream.Sweep(Range{Span: 1}, f.now, func(_, _ []byte) bool { return true }))
	if grown := f.unit.db.Metrics().BlockCache.Size - before; grown > 100<<10 {
		t.Errorf("the sweep put %d bytes into the cache", grown)
	}
	for round := range 3 {
		f.write(4000*round+3900, 4000*round+4100, noise)
		compare(Range{Span: 1}, rows*2)
		compare(Range{Span: 1, Lo: keyOf(3950), Hi: keyOf(8050)}, rows)
		compare(Range{Span: 1, Lo: keyOf(3000)}, 850)
		f.compact(false)
	}
}

func TestConflictsShowAfterAReopening(t *testing.T) {
	fs := vfs.NewMem()
	f := newFixture(t, fs)
	for range 2 {
		f.write(0, 1, func(int) []byte { return []byte{1} })
	}
	for range 2 {
		view, err := f.stream.View()
		must(t, err)
		for after := range Timestamp(3) {
			var later Timestamp
			must(t, view.Since(1, keyOf(0), after, func(Version) { later++ }))
			if later != 2-after {
				t.Errorf("%d versions are later than %d", later, after)
			}
		}
		view.Close()
		must(t, f.unit.flush(t.Context()))
		must(t, f.unit.Close())
		f.open(fs)
	}
}

func TestASweepNoticesLostRows(t *testing.T) {
	f := newFixture(t, vfs.NewMem())
	f.write(0, 10, func(int) []byte { return []byte{1} })
	f.compact(false)
	must(t, f.unit.db.Excise(t.Context(), spanRange(baselineSpace, f.stream.id, 1, keyOf(3), keyOf(4))))
	if err := f.stream.Sweep(Range{Span: 1}, f.now, func(_, _ []byte) bool { return true }); err == nil || !strings.Contains(err.Error(), "has 9 rows") {
		t.Errorf("the sweep gave %v", err)
	}
}

func TestChangedRowsAreShownBeforeAndAfter(t *testing.T) {
	f := newFixture(t, vfs.NewMem())
	value := func(b ...byte) func(int) []byte { return func(int) []byte { return b } }
	f.write(0, 4, value(1))
	f.compact(false)
	f.write(0, 1, value(2))
	since := f.now
	f.write(1, 2, value())
	f.write(2, 3, value(3))
	f.write(9, 10, value(4))
	until := f.now
	f.write(2, 4, value(5))
	changed := func(at Timestamp) (rows []byte, err error) {
		err = f.stream.SweepChanged(Range{Span: 1}, since, until, at, func(key, value []byte) bool {
			rows = append(rows, key[3], value[0])
			return true
		})
		return rows, err
	}
	for at, want := range map[Timestamp][]byte{since: {1, 1, 2, 1}, until: {2, 3, 9, 4}} {
		if got, err := changed(at); err != nil || !slices.Equal(got, want) {
			t.Errorf("at %d the keys and values are %v, %v; want %v", at, got, err, want)
		}
	}
	f.compact(false)
	if _, err := changed(until); !problem.Is(err, CodeSnapshotTooOld) {
		t.Errorf("after a major the changes gave %v", err)
	}
}
