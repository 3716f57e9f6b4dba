package control

import (
	"context"
	"math"
	"runtime"
	"runtime/metrics"
	"slices"
	"sync"
	"time"
)

const (
	// sharedFor is how long after a request of another tenant a node counts as shared.
	sharedFor = 10 * time.Second
	// A request gives its place up after one to two epochs: by then it waits for
	// something, or it is a long statement, and those take turns.
	epochLength = 250 * time.Millisecond
	steerEvery  = 2 * time.Millisecond
)

// A Gate keeps one tenant's flood out of the queue that all tenants share, which is the
// Go scheduler's. While several tenants use a node and its cores are short, each runs a
// few requests at a time, and the rest wait in its own lane. The zero Gate is open.
type Gate struct {
	// busy stands in for coresAreShort in tests.
	busy func() bool

	mu       sync.Mutex
	latest   string
	sharedAt time.Time
	lanes    map[string]*lane
	epoch    int
	// width is how many requests a lane runs. It is zero, for any number, unless steer is running.
	width int
}

type lane struct {
	// young and old count the running requests that began in this epoch, and in the one before.
	young, old int
	// waiting requests are sent the epoch in which they begin.
	waiting []chan int
}

func (l *lane) running() int { return l.young + l.old }

func leastWidth() int { return 4 * runtime.GOMAXPROCS(0) }

// Enter waits for a tenant's turn, or for ctx to end. The caller runs the request either way, and then calls leave.
func (g *Gate) Enter(ctx context.Context, tenant string) (leave func()) {
	g.mu.Lock()
	if g.latest != tenant && g.latest != "" {
		g.sharedAt = time.Now()
	}
	if g.latest = tenant; time.Since(g.sharedAt) > sharedFor {
		g.mu.Unlock()
		return func() {}
	}
	l, turn := g.lane(tenant), make(chan int, 1)
	l.waiting = append(l.waiting, turn)
	if g.release(tenant, l); g.width == 0 && l.running() > leastWidth() {
		g.width = math.MaxInt32
		go g.steer()
	}
	g.mu.Unlock()
	var epoch int
	select {
	case epoch = <-turn:
	case <-ctx.Done():
		g.mu.Lock()
		defer g.mu.Unlock()
		if at := slices.Index(l.waiting, turn); at >= 0 {
			l.waiting = slices.Delete(l.waiting, at, at+1)
			return func() {}
		}
		epoch = <-turn
	}
	return func() { g.leave(tenant, epoch) }
}

func (g *Gate) lane(tenant string) *lane {
	if g.lanes == nil {
		g.lanes = map[string]*lane{}
	}
	if g.lanes[tenant] == nil {
		g.lanes[tenant] = &lane{}
	}
	return g.lanes[tenant]
}

func (g *Gate) leave(tenant string, epoch int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	l := g.lane(tenant)
	switch epoch {
	case g.epoch:
		l.young--
	case g.epoch - 1:
		l.old--
	}
	g.release(tenant, l)
}

// release starts the requests that a lane has room for, and forgets an empty lane.
func (g *Gate) release(tenant string, l *lane) {
	for ; len(l.waiting) > 0 && (g.width == 0 || l.running() < g.width); l.waiting = l.waiting[1:] {
		l.young++
		l.waiting[0] <- g.epoch
	}
	if l.running() == 0 {
		delete(g.lanes, tenant)
	}
}

// steer narrows the lanes while the cores are short and widens them otherwise, so requests
// that wait for disks or other nodes hold nobody up. It returns once no lane is crowded.
func (g *Gate) steer() {
	busy := g.busy
	if busy == nil {
		busy = coresAreShort
	}
	for began, crowded := time.Now(), true; crowded; {
		time.Sleep(steerEvery)
		short, aged := busy(), time.Since(began) > epochLength
		g.mu.Lock()
		if aged {
			began = time.Now()
			g.epoch++
		}
		demand := 0
		for _, l := range g.lanes {
			if aged {
				l.young, l.old = 0, l.young
			}
			demand = max(demand, l.running()+len(l.waiting))
		}
		switch crowded = demand > leastWidth(); {
		case !crowded:
			g.width = 0
		case short:
			g.width = max(leastWidth(), min(g.width, demand)*7/8)
		case g.width <= demand:
			g.width += 1 + g.width/16
		}
		for tenant, l := range g.lanes {
			g.release(tenant, l)
		}
		g.mu.Unlock()
	}
}

// coresAreShort reports whether goroutines are waiting for a core.
func coresAreShort() bool {
	sample := []metrics.Sample{{Name: "/sched/goroutines/runnable:goroutines"}}
	metrics.Read(sample)
	return sample[0].Value.Uint64() >= uint64(runtime.GOMAXPROCS(0))
}
