package multiraft

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2"

	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/rpc"
)

func wantError(t *testing.T, err error, words string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		t.Fatalf("got error %v, want %q", err, words)
	}
}

func TestSoleVoterLeadsAtOnce(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, time.Hour) // no tick ever comes
	c.found(1, 1)
	n := c.nodes[1]
	for i := range 3 {
		term, _, err := n.groups[1].Barrier(t.Context())
		check(t, err)
		if got := len(n.lists[1].items()); got != i {
			t.Fatalf("%d items after %d writes", got, i)
		}
		if _, _, err := n.groups[1].Propose(t.Context(), term-1, []byte("stale"), nil); !problem.Is(err, problem.CodeNotLeader) {
			t.Fatalf("a proposal for an old term: %v", err)
		}
		_, _, err = n.groups[1].Propose(t.Context(), term, nil, nil)
		check(t, err)
		if i == 1 {
			check(t, n.lists[1].save()) // now ahead of the commit index on disk
		}
		n.crash()
		n.boot()
	}
}

func TestFailoverAndRestart(t *testing.T) {
	c := found(t, 3, 1, 2, 3)
	c.put("a", nil)
	first := c.leader(1)
	first.crash()
	c.put("b", nil)
	first.boot()
	c.agree([]string{"a", "b"}, 1, 2, 3)
	for _, n := range c.nodes {
		n.stop()
	}
	for _, n := range c.nodes {
		n.boot()
	}
	c.agree([]string{"a", "b"}, 1, 2, 3)
}

// writers propose to every replica given until stopped, and keep what each answer promised.
type writers struct {
	done                    sync.WaitGroup
	stopped                 atomic.Bool
	count                   atomic.Int64
	mu                      sync.Mutex
	acked, refused, unknown []string
}

func (w *writers) start(ctx context.Context, c *cluster) {
	w.stopped.Store(false)
	for _, n := range c.nodes {
		g := n.groups[1]
		for range 4 {
			w.done.Go(func() {
				for !w.stopped.Load() {
					item := fmt.Sprint(rand.Uint64())
					_, _, err := g.Propose(ctx, 0, []byte(item), nil)
					w.mu.Lock()
					switch {
					case err == nil:
						w.acked = append(w.acked, item)
						w.count.Add(1)
					case problem.Is(err, problem.CodeUnknownOutcome):
						w.unknown = append(w.unknown, item)
					default:
						w.refused = append(w.refused, item)
					}
					w.mu.Unlock()
					if err != nil {
						pause(ctx, 5*time.Millisecond)
					}
				}
			})
		}
	}
}

func (w *writers) progress(t *testing.T) {
	t.Helper()
	from := w.count.Load()
	eventually(t, "writes succeed", func() bool { return w.count.Load() > from+100 })
}

func (w *writers) stop() {
	w.stopped.Store(true)
	w.done.Wait()
}

func (w *writers) verify(t *testing.T, c *cluster) {
	t.Helper()
	c.agree(w.acked, 1, 2, 3)
	items := slices.Sorted(slices.Values(c.nodes[1].lists[1].items()))
	for _, item := range w.refused {
		if _, ok := slices.BinarySearch(items, item); ok {
			t.Fatalf("%q was refused, yet applied", item)
		}
	}
}

func TestCrashesAndPartitionsLoseNoAcknowledgedWrite(t *testing.T) {
	c := found(t, 3, 1, 2, 3)
	random := rand.New(rand.NewPCG(1, 2))
	var w writers
	defer w.stop()
	for range 4 {
		w.start(t.Context(), c)
		w.progress(t)
		leader := c.leader(1)
		c.isolate(leader.id, true) // its log will have a tail to overwrite
		c.leader(1)
		w.progress(t)
		c.isolate(leader.id, false)
		check(t, c.nodes[1+random.Uint64N(3)].lists[1].save())
		w.progress(t)
		for _, n := range c.nodes {
			n.peers.Close()
		}
		for _, n := range c.nodes {
			n.crash()
		}
		w.stop()
		for _, n := range c.nodes {
			n.boot()
		}
	}
	w.verify(t, c)
}

func TestAttachments(t *testing.T) {
	c := found(t, 3, 1, 2, 3)
	late := c.follower()
	late.crash()
	var want []string
	for i := range byte(3) {
		attachment := bytes.Repeat([]byte{i}, 2<<20)
		c.put("file", attachment)
		want = append(want, describe("file", attachment))
	}
	for _, n := range c.nodes {
		if n != late {
			n.crash()
		}
		n.boot() // so the late one is served from files, not from memory
	}
	c.agree(want, 1, 2, 3)
	for _, n := range c.nodes {
		if files, logged := n.groupFiles(), n.host.store.db.Metrics().DiskSpaceUsage(); len(files) < 3 || logged > 1<<20 {
			t.Errorf("node %d has the files %v, and a log of %d bytes", n.id, files, logged)
		}
	}
	c.cut(c.put("last", nil))
	for _, n := range c.nodes {
		eventually(t, "the attachments are deleted", func() bool { return len(n.groupFiles()) == 0 })
	}
}

func TestDamagedAttachmentStopsTheHost(t *testing.T) {
	c := found(t, 1, 1)
	n := c.nodes[1]
	c.put("file", []byte("right"))
	files := n.host.files
	path := files.PathJoin(files.group(1), n.groupFiles()[0])
	n.stop()
	check(t, files.writeFile(path, func(w io.Writer) error {
		_, err := w.Write([]byte("wrong"))
		return err
	}))
	n.open()
	_ = n.start(GroupConfig{ID: 1, Replica: Replica(1, 1)}) // the failure may come before it returns
	wantError(t, <-n.fatal, "checksum")
}

func TestFailedSyncAcknowledgesNothing(t *testing.T) {
	for _, attachment := range [][]byte{nil, []byte("file")} {
		c := newCluster(t, 1, testTimeout)
		c.found(1, 1)
		n := c.nodes[1]
		c.put("kept", nil)
		n.failSyncs.Store(true)
		if _, _, err := n.groups[1].Propose(t.Context(), 0, []byte("lost"), attachment); err == nil {
			t.Fatal("acknowledged")
		}
		wantError(t, <-n.fatal, "injected")
		_, _, err := n.groups[1].Barrier(t.Context())
		wantError(t, err, "stopped")
		n.crash()
		n.failSyncs.Store(false)
		n.boot()
		c.agree([]string{"kept"}, 1)
	}
}

func TestReplicaThatLostAcknowledgedEntriesStops(t *testing.T) {
	c := found(t, 1, 1)
	n, last := c.nodes[1], c.put("a", nil)
	g := n.groups[1]
	g.answerBeat(&Beat{Group: 1, From: Replica(2, 1), To: g.replica, Term: g.Status().Term + 1, Commit: last + 1})
	wantError(t, <-n.fatal, "has lost data")
}

func TestBacklogIsRefusedAndALargeLogAsksForAFlush(t *testing.T) {
	c := found(t, 1, 1)
	n := c.nodes[1]
	g, m := n.groups[1], n.lists[1]
	attachment, outcomes := make([]byte, 4<<20), make(chan error, 20)
	m.mu.Lock() // stalls Apply
	for range cap(outcomes) {
		go func() {
			_, _, err := g.Propose(t.Context(), 0, nil, attachment)
			outcomes <- err
		}()
	}
	for i := range cap(outcomes) {
		if i == 4 {
			m.mu.Unlock()
		}
		if err := <-outcomes; problem.Is(err, problem.CodeUnavailable) != (i < 4) {
			t.Errorf("outcome %d: %v", i, err)
		}
	}
	eventually(t, "a flush is asked for", func() bool {
		_, _, flushes := m.view()
		return flushes > 0
	})
	if first, held := g.Status().FirstIndex, n.host.proposedBytes.Load(); first != foundingIndex+1 || held != 0 {
		t.Errorf("the log starts at %d though nothing is durable, or %d bytes are still counted", first, held)
	}
}

func TestStartRefusesWhatDoesNotMatch(t *testing.T) {
	c := found(t, 1, 1)
	n := c.nodes[1]
	wantError(t, n.start(GroupConfig{ID: 1, Replica: Replica(1, 1)}), "already running")
	wantError(t, n.start(GroupConfig{ID: 2, Replica: Replica(2, 1)}), "cannot run on node 1")
	c.cut(c.put("a", nil))
	n.stop()
	check(t, n.disk.Rename("/list-1", "/list-2"))
	n.open()
	wantError(t, n.start(GroupConfig{ID: 1, Replica: Replica(1, 2)}), "incarnation 1, not 2")
	wantError(t, n.start(GroupConfig{ID: 1, Replica: Replica(1, 1)}), "lost data")
	wantError(t, n.start(GroupConfig{ID: 2, Replica: Replica(1, 1), Founders: replicas(1)}), "has no log")

	check(t, n.host.store.db.Set([]byte{keyVersion}, []byte{2}, pebble.Sync))
	config := n.host.config
	n.stop()
	_, err := Open(config)
	wantError(t, err, "format version 2")
}

func TestIdleGroupsSleepAndStillFailOver(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 3, testTimeout)
	const groups = 50
	for id := range GroupID(groups) {
		c.found(id+1, 1, 2, 3)
	}
	for _, n := range c.nodes {
		eventually(t, "no group wants a tick", func() bool {
			return !slices.ContainsFunc(n.host.running(), func(g *Group) bool {
				g.mu.Lock()
				defer g.mu.Unlock()
				return g.restless || g.status.Leader == 0 || g.status.Applied <= foundingIndex
			})
		})
	}
	c.leader(1).crash()
	for id := range GroupID(groups) {
		c.leader(id + 1)
	}
}

func BenchmarkPropose(b *testing.B) {
	c := newCluster(b, 3, time.Second)
	var leaders []*Group
	for id := range rpc.NodeID(3) {
		c.found(id+1, id+1, (id+1)%3+1, (id+2)%3+1)
		leaders = append(leaders, c.leader(id + 1).groups[id+1])
	}
	data, syncs := make([]byte, 256), c.nodes[1].syncs.Load()
	b.SetParallelism(32)
	b.ReportAllocs()
	b.ResetTimer()
	b.RunParallel(func(pb *testing.PB) {
		for pb.Next() {
			if _, _, err := leaders[rand.N(3)].Propose(b.Context(), 0, data, nil); err != nil {
				b.Error(err)
			}
		}
	})
	b.ReportMetric(float64(c.nodes[1].syncs.Load()-syncs)/float64(b.N), "syncs/op")
}

func BenchmarkBarrier(b *testing.B) {
	c := newCluster(b, 3, time.Second)
	c.found(1, 1, 2, 3)
	g := c.leader(1).groups[1]
	b.ReportAllocs()
	for b.Loop() {
		if _, _, err := g.Barrier(b.Context()); err != nil {
			b.Fatal(err)
		}
	}
}
