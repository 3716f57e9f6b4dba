package store

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/shoaldb/shoal/internal/problem"
)

const modelKeys = 400

// An entry is one commit. Its place in the log is its index and its timestamp.
type entry struct {
	span SpanID
	rows map[int][]byte // nil deletes
}

// A model runs random operations on a stream and on a plain log of commits, which stands for Raft's too.
type model struct {
	*fixture
	random *rand.Rand
	log    []entry
	// horizon is the latest major that has been started: older snapshots may be refused.
	horizon Timestamp

	disk *vfs.MemFS
	// fuse counts down the file operations until the power fails; survived is the disk as of then.
	fuse     atomic.Int64
	survived atomic.Pointer[vfs.MemFS]
}

// TestModel takes SHOAL_TEST_SEEDS for a longer run.
func TestModel(t *testing.T) {
	seeds, _ := strconv.Atoi(os.Getenv("SHOAL_TEST_SEEDS"))
	for seed := range max(seeds, 4) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			m := &model{random: rand.New(rand.NewPCG(uint64(seed), 1))}
			m.fixture = newFixture(t, m.mount(vfs.NewCrashableMem()))
			m.spans, m.rounds = []SpanID{1, 2, 4}, 3
			m.unit.SetMergeAt(seed % 4)
			steps := []func(){
				m.commit, m.commit, m.commit, m.commit, m.commit, m.read, m.read, m.read,
				m.minor, m.merge, m.merge, m.alter, m.crash, m.crashInMajor, m.crashInMajor, m.restore,
			}
			for i := 0; i < 90 && !t.Failed(); i++ {
				steps[m.random.IntN(len(steps))]()
			}
			m.merge()
		})
	}
}

func (m *model) mount(disk *vfs.MemFS) vfs.FS {
	m.disk = disk
	m.survived.Store(nil)
	m.fuse.Store(-1)
	return errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind.ReadOrWrite() == errorfs.OpIsWrite && m.fuse.Add(-1) == 0 {
			m.survived.Store(disk.CrashClone(vfs.CrashCloneCfg{}))
		}
		return nil
	}))
}

func (m *model) top() Timestamp { return Timestamp(len(m.log)) }

// commit writes a run of keys. Those of span 1 are large, so that its macroblocks split and merge.
func (m *model) commit() {
	r := m.random
	e := entry{span: []SpanID{1, 1, 1, 2, 3, 4}[r.IntN(6)], rows: map[int][]byte{}}
	from, deletes := r.IntN(modelKeys), []int{0, 0, 10, 100}[r.IntN(4)]
	for n, end := from, min(modelKeys, from+1<<r.IntN(9)); n < end; n++ {
		size := 1 + r.IntN(20)
		if e.span == 1 {
			size *= 3 << 10
		}
		if e.rows[n] = nil; r.IntN(100) >= deletes {
			e.rows[n] = make([]byte, 1+size)
			e.rows[n][0], e.rows[n][1], e.rows[n][size] = byte(m.form.SchemaVersion), byte(r.Uint32()), byte(r.Uint32())
		}
	}
	m.log = append(m.log, e)
	m.replay()
}

func (m *model) replay() {
	for at := m.stream.Applied() + 1; at <= m.top(); at++ {
		b, e := m.stream.NewBatch(), m.log[at-1]
		for n, value := range e.rows {
			v := Version{Op: Put, Commit: at, Txn: at, Value: value}
			if value == nil {
				v.Op = Delete
			}
			b.Write(e.span, keyOf(n), v)
		}
		must(m.t, b.Commit(at))
	}
}

func (m *model) rowsAt(span SpanID, at Timestamp) map[int][]byte {
	rows := map[int][]byte{}
	for _, e := range m.log[:at] {
		if e.span == span {
			maps.Copy(rows, e.rows)
		}
	}
	maps.DeleteFunc(rows, func(_ int, value []byte) bool { return value == nil })
	return rows
}

func (m *model) view() *View {
	view, err := m.stream.View()
	must(m.t, err)
	return view
}

func (m *model) read() {
	view := m.view()
	defer view.Close()
	m.check(view, m.horizon+m.random.Uint64N(m.top()-m.horizon+1), false)
	m.check(view, m.random.Uint64N(m.horizon+1), true)
}

// check compares a snapshot with the model. One that is too old may be refused, but is never wrong.
func (m *model) check(view *View, at Timestamp, mayBeRefused bool) {
	for span := SpanID(1); span <= 4; span++ {
		want := m.rowsAt(span, at)
		keys, reverse := slices.Sorted(maps.Keys(want)), m.random.IntN(2) == 0
		if reverse {
			slices.Reverse(keys)
		}
		err := view.Scan(Range{Span: span}, at, reverse, func(key, value []byte) bool {
			if len(keys) == 0 || !bytes.Equal(key, keyOf(keys[0])) || !bytes.Equal(value[1:], want[keys[0]][1:]) {
				m.t.Fatalf("span %d at %d has a wrong row %x", span, at, key)
			}
			keys = keys[1:]
			return true
		})
		if mayBeRefused && problem.Is(err, CodeSnapshotTooOld) {
			return
		}
		if must(m.t, err); len(keys) > 0 {
			m.t.Fatalf("span %d at %d lacks the rows %v", span, at, keys)
		}
		n := m.random.IntN(modelKeys)
		value, found, err := view.Get(span, keyOf(n), at)
		if must(m.t, err); found != (want[n] != nil) || found && !bytes.Equal(value[1:], want[n][1:]) {
			m.t.Fatalf("span %d at %d has a wrong row %d", span, at, n)
		}
	}
}

func (m *model) minor() {
	_, err := m.unit.Freeze(context.Background())
	if must(m.t, err); m.stream.Durable() != m.top() || m.unit.MemtableBytes() != 0 {
		m.t.Fatalf("after a freeze, %d of %d entries are durable", m.stream.Durable(), m.top())
	}
}

func (m *model) alter() {
	m.form = Form{m.form.SchemaVersion + m.random.Uint32N(2), []string{"none", "snappy", "zstd"}[m.random.IntN(3)]}
}

// merge runs a major, or repeats the latest, under a view that was opened before.
func (m *model) merge() {
	before, oldest := m.view(), m.horizon
	defer before.Close()
	m.horizon += m.random.Uint64N(m.top() - m.horizon + 1)
	if m.horizon == 0 {
		return
	}
	major := m.major(m.horizon, m.random.IntN(4) == 0)
	digests, err := m.stream.Compact(context.Background(), m.stream.Epoch(), major)
	must(m.t, err)
	for _, span := range major.Spans {
		rows, sums := m.rowsAt(span.ID, m.horizon), []uint64{0}
		for n, value := range rows {
			span.Rows.Hash(sums, 1, keyOf(n), value)
		}
		if d := digests[span.ID]; d.Rows != int64(len(rows)) || d.Sums["all"] != sums[0] {
			m.t.Fatalf("span %d at %d has the digest %v; want %d rows and %d", span.ID, m.horizon, d, len(rows), sums[0])
		}
		size, err := m.stream.Size(span.ID)
		if must(m.t, err); size.Rows != int64(len(m.rowsAt(span.ID, m.top()))) {
			m.t.Fatalf("span %d measures %v", span.ID, size)
		}
		after := m.view()
		left, err := after.changed(Range{Span: span.ID}, 0, m.horizon)
		if after.Close(); left || err != nil {
			m.t.Fatalf("span %d keeps versions up to %d: %v", span.ID, m.horizon, err)
		}
	}
	m.check(before, oldest, false)
	m.read()
}

func (m *model) crash() {
	survived := m.survived.Load()
	if survived == nil {
		survived = m.disk.CrashClone(vfs.CrashCloneCfg{})
	}
	must(m.t, m.unit.Close())
	m.open(m.mount(survived))
	m.replay()
	m.read()
}

func (m *model) crashInMajor() {
	m.fuse.Store(1 + m.random.Int64N(1<<m.random.IntN(9)))
	m.merge()
	m.crash()
}

// restore moves the stream to a new store, as a snapshot does.
func (m *model) restore() {
	view := m.view()
	must(m.t, MakeDir(m.disk, "/snapshot"))
	files, err := view.Write(context.Background(), "/snapshot")
	must(m.t, err)
	view.Close()
	must(m.t, m.unit.Close())
	must(m.t, m.disk.RemoveAll("/unit"))
	m.open(m.mount(m.disk))
	must(m.t, m.stream.Restore(files))
	must(m.t, m.disk.RemoveAll("/snapshot"))
	m.read()
}
