package main

import (
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// A tally describes the requests of some clients.
type tally struct {
	perSecond float64
	// p99 and gap, the longest time in which no request was answered, are in milliseconds.
	p99, gap float64
	// cpu is the servers' microseconds for each request, where that is measured.
	cpu              float64
	answered, errors int
	failure          error
}

// during has clients repeat a request for as long as work takes.
func during(clients int, request func(client int, random *rand.Rand) error, work func()) (t tally) {
	var stop atomic.Bool
	var mu sync.Mutex
	var latencies, answers []time.Duration
	var running sync.WaitGroup
	start := time.Now()
	for c := range clients {
		running.Go(func() {
			for random := rand.New(rand.NewPCG(uint64(c), uint64(start.UnixNano()))); !stop.Load(); {
				sent := time.Now()
				err := request(c, random)
				mu.Lock()
				if err != nil {
					t.errors, t.failure = t.errors+1, err
				} else {
					latencies, answers = append(latencies, time.Since(sent)), append(answers, time.Since(start))
				}
				mu.Unlock()
			}
		})
	}
	func() {
		defer running.Wait()
		defer stop.Store(true)
		work()
	}()
	elapsed := time.Since(start)
	t.answered, t.perSecond = len(answers), float64(len(answers))/elapsed.Seconds()
	if slices.Sort(latencies); len(latencies) > 0 {
		t.p99 = latencies[len(latencies)*99/100].Seconds() * 1000
	}
	var last time.Duration
	for _, at := range append(answers, elapsed) {
		t.gap, last = max(t.gap, (at-last).Seconds()*1000), at
	}
	return t
}

func (b *bench) pause() {
	select {
	case <-time.After(b.duration):
	case <-b.ctx.Done():
		check(b.ctx.Err())
	}
}
