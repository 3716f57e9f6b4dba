package compaction_test

import (
	"fmt"
	"io/fs"
	"net/http"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/shoaldb/shoal/node"
	"github.com/shoaldb/shoal/node/nodetest"
)

// BenchmarkMajor times whole jobs, by REST, on one node with a real disk. It reports medians: run it with -benchtime 9x.
func BenchmarkMajor(b *testing.B) {
	const rows, batch, anyPort = 2_000_000, 5000, "127.0.0.1:0"
	dir := b.TempDir()
	n, err := node.Start(b.Context(), node.Config{
		Dir: dir, Name: "n1", Zone: "z1", HTTP: anyPort, MySQL: anyPort, Peer: anyPort, Memory: "4GiB", Token: nodetest.Token, ClusterKey: nodetest.ClusterKey,
	})
	must(b, err)
	b.Cleanup(func() { must(b, n.Close()) })
	must(b, n.AwaitReady(b.Context()))
	f := fixture{&nodetest.Cluster{Client: nodetest.Client{T: b, URL: n.URL, Token: nodetest.Token}}}
	f.Job("PUT", shop, `{"memory": "1GiB", "parameters": {"major_compact_trigger": "0", "major_freeze_duty_time": "disable"}}`)
	f.SQL("shop", "CREATE TABLE orders (id BIGINT PRIMARY KEY, customer VARCHAR(40), total INT, note VARCHAR(80))")
	for from := 0; from < rows; from += batch {
		f.Do(http.StatusCreated, "POST", shop+"/databases/test/tables/orders/rows", `{"rows": [`+values(from, from+batch,
			`{"id": %[1]d, "customer": "customer %[1]d", "total": %[1]d, "note": "order %[1]x, to be left at door %[1]o"}`)+"]}")
	}
	f.compact(major)

	timed := func(body string, times *[]time.Duration) (reused, rewritten float64) {
		runtime.GC() // of what the statement before has left
		started := time.Now()
		j := f.compact(body)
		*times = append(*times, time.Since(started))
		reused, _ = strconv.ParseFloat(j.String("result.macroblocks_reused"), 64)
		rewritten, _ = strconv.ParseFloat(j.String("result.macroblocks_rewritten"), 64)
		return reused, rewritten
	}
	var unchanged, incremental, whole []time.Duration
	var share float64
	for b.Loop() {
		if _, rewritten := timed(major, &unchanged); rewritten != 0 {
			b.Errorf("with no change, %v macroblocks were rewritten", rewritten)
		}
		f.SQL("shop", fmt.Sprintf("UPDATE orders SET total = total + 1 WHERE id >= %d AND id < %d", rows/2, rows/2+rows/100))
		reused, rewritten := timed(major, &incremental)
		share = reused / (reused + rewritten)
		timed(full, &whole)
	}
	median := func(times []time.Duration) float64 { slices.Sort(times); return times[len(times)/2].Seconds() * 1000 }
	b.ReportMetric(median(unchanged), "unchanged-ms")
	b.ReportMetric(median(incremental), "incremental-ms")
	b.ReportMetric(median(whole), "full-ms")
	b.ReportMetric(100*share, "%reused")
	b.ReportMetric(median(whole)/median(incremental), "speedup")

	b.ReportMetric(megabytesIn(filepath.Join(dir, "units")), "MB-before-delete")
	for from := 0; from < rows; from += 10 * batch {
		f.SQL("shop", fmt.Sprintf("DELETE FROM orders WHERE id >= %d AND id < %d AND id %% 10 > 0", from, from+10*batch))
	}
	f.compact(major)
	f.Expect("shop", "SELECT COUNT(*) FROM orders", fmt.Sprintf("[[%d]]", rows/10))
	b.ReportMetric(megabytesIn(filepath.Join(dir, "units")), "MB-after-delete")
}

// megabytesIn skips the files that go while it looks.
func megabytesIn(dir string) (size float64) {
	_ = filepath.Walk(dir, func(_ string, info fs.FileInfo, err error) error {
		if err == nil {
			size += float64(info.Size()) / 1e6
		}
		return nil
	})
	return size
}
