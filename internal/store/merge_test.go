package store

import (
	"context"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/shoaldb/shoal/internal/problem"
)

// rowsPerBlock rows of noise fill a macroblock.
const rowsPerBlock = 256

func noise(n int) []byte {
	value := make([]byte, MacroblockSize/rowsPerBlock)
	_, _ = rand.NewChaCha8([32]byte{byte(n), byte(n >> 8)}).Read(value) // it never fails
	value[0] = 1
	return value
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// baselineFiles lists the SSTables that hold baseline rows.
func (f *fixture) baselineFiles() (files []uint64) {
	levels, err := f.unit.db.SSTables()
	must(f.t, err)
	for _, table := range slices.Concat(levels...) {
		if table.Smallest.UserKey[0] == baselineSpace {
			files = append(files, uint64(table.FileNum))
		}
	}
	return files
}

func TestAMajorRewritesOnlyWhatChanged(t *testing.T) {
	f := newFixture(t, vfs.NewMem())
	f.write(0, 10*rowsPerBlock, noise)
	_, first := f.compact(false)
	before := f.baselineFiles()
	if work, _ := f.compact(false); work != (Work{Reused: 10}) {
		t.Errorf("with no change: %+v", work)
	}
	f.write(3*rowsPerBlock+5, 3*rowsPerBlock+15, func(n int) []byte { return noise(n + 1) })
	work, incremental := f.compact(false)
	if work.Reused != 9 || work.Rewritten != 1 || work.RowsMerged != 10 || work.RowsHashed != 20 {
		t.Errorf("with 10 rows changed: %+v", work)
	}
	if kept := slices.DeleteFunc(f.baselineFiles(), func(file uint64) bool { return !slices.Contains(before, file) }); len(kept) != 9 {
		t.Errorf("of the files %v, only %v were kept", before, kept)
	}
	work, full := f.compact(true)
	if work.Reused != 0 || work.RowsHashed != 10*rowsPerBlock || full.Sums["all"] != incremental.Sums["all"] || full.Sums["all"] == first.Sums["all"] {
		t.Errorf("a full major: %+v, with %v after %v and %v", work, full, first, incremental)
	}
}

func TestAFullMajorFindsAnAlteredBaseline(t *testing.T) {
	f := newFixture(t, vfs.NewMem())
	f.write(0, 10, noise)
	_, sound := f.compact(false)
	must(t, f.unit.db.Set(spanKey(nil, baselineSpace, f.stream.id, 1, keyOf(3)), noise(4), pebble.NoSync))
	if _, altered := f.compact(true); altered.Sums["all"] == sound.Sums["all"] {
		t.Error("the checksum is the same")
	}
}

func TestSpaceComesBackAndMacroblocksMerge(t *testing.T) {
	fs := vfs.NewMem()
	f := newFixture(t, fs)
	f.unit.SetMergeAt(16)
	onDisk := func() (bytes int64) {
		names, err := fs.List("/unit")
		must(t, err)
		for _, name := range names {
			if info, err := fs.Stat("/unit/" + name); err == nil {
				bytes += info.Size()
			}
		}
		return bytes
	}
	const size = 10 * MacroblockSize
	f.write(0, 10*rowsPerBlock, noise)
	f.compact(false)
	eventually(t, "the rows are on disk once", func() bool { return onDisk() > size && onDisk() < size*11/10 })
	f.write(0, 10*rowsPerBlock, func(n int) []byte {
		if n%10 == 0 {
			return noise(n)
		}
		return nil
	})
	f.compact(false)
	eventually(t, "a tenth is left", func() bool { return onDisk() < size*11/100 })
	if blocks := f.blocks(1); len(blocks) > 2 {
		t.Errorf("a tenth of ten macroblocks makes %d", len(blocks))
	}
}

func TestOutdatedMacroblocksAreRenewedInRounds(t *testing.T) {
	f := newFixture(t, vfs.NewMem())
	f.write(0, 8*rowsPerBlock, noise)
	_, before := f.compact(false)
	f.form.SchemaVersion, f.rounds = 2, 4
	for left := int64(6); left >= 0; left -= 2 {
		work, d := f.compact(false)
		if work.Rewritten != 2 || d.Outdated != left*rowsPerBlock || d.Sums["all"] != before.Sums["all"] {
			t.Fatalf("with %d macroblocks to go: %+v, %+v", left, work, d)
		}
		// Being asked again is no new round.
		again, err := f.stream.Compact(t.Context(), f.stream.Epoch(), f.major(f.now, false))
		if must(t, err); again[1].Outdated != d.Outdated {
			t.Fatalf("the same major went on to %+v", again[1])
		}
	}
	f.form.Compression, f.rounds = "zstd", 1
	if work, d := f.compact(false); work.Rewritten != 8 || d.Outdated != 0 {
		t.Errorf("in one round: %+v, %+v", work, d)
	}
}

func TestAnInterruptedMajorKeepsWhatItHasDone(t *testing.T) {
	f := newFixture(t, vfs.NewMem())
	const blocks = editSize/MacroblockSize + 4
	f.write(0, blocks*rowsPerBlock, noise)
	f.compact(false)
	f.now++
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	m, paced := f.major(f.now, true), 0
	m.Progress = func(done float64) {
		if done > 0.85 {
			cancel()
		}
	}
	if _, err := f.stream.Compact(ctx, f.stream.Epoch(), m); err == nil {
		t.Fatal("the major was not interrupted")
	}
	must(t, f.unit.Close())
	f.open(f.unit.cfg.FS)
	m.Pace = func() bool { paced++; return true }
	_, err := f.stream.Compact(t.Context(), f.stream.Epoch(), m)
	must(t, err)
	// A row is paced once as it is read, and once as it is written.
	if tally, _ := f.stream.Tally(); tally.Work.Rewritten != blocks || paced != 2*4*rowsPerBlock {
		t.Errorf("the second attempt paced %d rows, and both did %+v", paced, tally.Work)
	}
}

func TestFlushedFilesGatherUntilTheTrigger(t *testing.T) {
	f := newFixture(t, vfs.NewMem())
	f.unit.SetMergeAt(5)
	for i := int64(1); i <= 5; i++ {
		if usage := f.unit.Usage(); usage.FlushedFiles != i-1 || usage.MinorFreezes != i-1 {
			t.Fatalf("before freeze %d: %+v", i, usage)
		}
		f.write(0, 10, noise)
		_, err := f.unit.Freeze(t.Context())
		must(t, err)
	}
	eventually(t, "the files are merged", func() bool { return f.unit.Usage().FlushedFiles == 0 })
}

func TestAFullMemtableSlowsItsOwnWritersOnly(t *testing.T) {
	f, neighbour := newFixture(t, vfs.NewMem()), newFixture(t, vfs.NewMem())
	f.unit.SetLimits(Limits{FreezeAt: MacroblockSize / 4, StopAt: MacroblockSize})
	f.unit.memory.freezing.Lock() // a flush that does not end
	f.write(0, rowsPerBlock, noise)
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	if err := f.unit.Admit(ctx); !problem.Transient(err) || f.unit.Usage().ThrottledWrites != 1 {
		t.Errorf("a write to a full memtable: %v", err)
	}
	must(t, neighbour.unit.Admit(ctx))
	f.unit.memory.freezing.Unlock()
	eventually(t, "the unit has frozen by itself", func() bool { return f.unit.MemtableBytes() == 0 })
	must(t, f.unit.Admit(ctx))
}
