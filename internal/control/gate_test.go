package control

import (
	"context"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestGate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var short atomic.Bool
		var running atomic.Int64
		g := &Gate{busy: short.Load}
		flood := 10 * leastWidth()
		ctx, stop := context.WithCancel(t.Context())
		for range flood {
			go func() {
				for ctx.Err() == nil {
					leave := g.Enter(ctx, "loud")
					running.Add(1)
					time.Sleep(10 * time.Millisecond)
					running.Add(-1)
					leave()
				}
			}()
		}
		expect := func(when string, want int) {
			t.Helper()
			time.Sleep(time.Second)
			if synctest.Wait(); running.Load() != int64(want) {
				t.Errorf("%s, %d requests run, not %d", when, running.Load(), want)
			}
		}
		calm := func(requests int, within time.Duration) {
			t.Helper()
			began := time.Now()
			for range requests {
				defer g.Enter(ctx, "calm")()
			}
			if waited := time.Since(began); waited > within {
				t.Errorf("%d requests of the neighbour waited %v", requests, waited)
			}
		}
		short.Store(true)
		expect("with the node to itself", flood)
		calm(1, 0)
		expect("beside a neighbour", leastWidth())
		calm(leastWidth(), 0)
		calm(leastWidth()+1, 3*epochLength) // the last gets the place of one that never ends
		short.Store(false)
		expect("with cores to spare", flood)
		short.Store(true)
		expect("short of them again", leastWidth())
		stop()
		expect("once the clients have gone", 0)
		g.mu.Lock()
		defer g.mu.Unlock()
		if len(g.lanes) > 0 || g.width != 0 {
			t.Errorf("%d lanes of width %d are left", len(g.lanes), g.width)
		}
	})
}
