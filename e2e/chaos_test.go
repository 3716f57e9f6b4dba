package e2e

import (
	"context"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/shoaldb/shoal/node/nodetest"
)

var (
	chaosSeed     = flag.Uint64("chaos.seed", 1, "decides the faults, the jobs and the requests; 0 picks one")
	chaosDuration = flag.Duration("chaos.duration", 24*time.Second, "for how long new faults begin")
	chaosRate     = flag.Int("chaos.rate", 60, "requests a second")
	chaosFaults   = flag.String("chaos.faults", "", "only the faults whose names match this regular expression")
	failovers     = flag.Int("failovers", 0, "how often TestFailoverTime measures each case")
)

// A chaos is a cluster under faults, jobs and workloads. Only the test's own goroutine
// starts and signals processes; the others know them by their addresses.
type chaos struct {
	t       *testing.T
	seed    uint64
	nodes   []*process
	proxy   *process
	relay   *relay
	started time.Time

	mu     sync.Mutex
	counts map[string]int
	times  map[string][]time.Duration
}

// A workload makes requests, and knows what may and must be in its tables afterwards.
type workload interface {
	// next draws a request, which runs on a goroutine of its own.
	next(*rand.Rand) func()
	verify()
}

// TestChaos is described in docs/faults.md.
func TestChaos(t *testing.T) {
	t.Parallel()
	c := &chaos{t: t, seed: *chaosSeed, started: time.Now(), counts: map[string]int{}, times: map[string][]time.Duration{}}
	for c.seed == 0 {
		c.seed = rand.Uint64N(1e9)
	}
	t.Logf("seed %d, for %s", c.seed, *chaosDuration)
	c.nodes = newCluster(t, "z1", "z2", "z3", "z1", "z2", "z3")
	c.relay = startRelay(t, c.nodes)
	startAll(c.nodes)
	c.proxy = startFaultyProxy(t, c.nodes)
	c.proxy.Job("PUT", shop, `{"zones": {"z1": 1, "z2": 1, "z3": 1}, "memory": "256MiB"}`)
	createProbes(c.proxy)
	bank, registers := newBank(c), newRegisters(c)
	workloads := []workload{registers, bank, newSignups(c)}
	c.proxy.SQL("shop", "CREATE TABLE loaded (id INT PRIMARY KEY, note VARCHAR(40), KEY (note)) PARTITION BY HASH(id) PARTITIONS 4")
	defer c.report()

	ctx, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	defer func() {
		for _, p := range c.processes() {
			if t.Failed() {
				p.dump()
			}
		}
		signalAll(c.processes(), syscall.SIGKILL) // which ends any request that hangs
	}()
	running.Go(func() { c.drive(ctx, c.random(1), registers, *chaosRate*4/6) })
	running.Go(func() { c.drive(ctx, c.random(2), bank, *chaosRate/6) })
	running.Go(func() { c.drive(ctx, c.random(3), workloads[2], *chaosRate/6) })
	running.Go(func() { c.runJobs(ctx, c.random(4), placementJobs) })
	running.Go(func() { c.runJobs(ctx, c.random(5), tableJobs) })
	c.injectFaults(c.random(6), time.Now().Add(*chaosDuration))
	if t.Failed() {
		return
	}
	stop()
	running.Wait()

	c.logf("the faults are over")
	c.verifyJobs()
	c.logf("all jobs have ended")
	for _, w := range workloads {
		w.verify()
	}
	c.logf("the workloads are checked")
	c.verifyNothingIsLeft()
	c.logf("the disks are checked")
}

func (c *chaos) random(stream uint64) *rand.Rand { return rand.New(rand.NewPCG(c.seed, stream)) }

func (c *chaos) processes() []*process { return append(slices.Clone(c.nodes), c.proxy) }

func pick[T any](r *rand.Rand, among ...T) T { return among[r.IntN(len(among))] }

// door picks where a request goes: the proxy, or any node, whatever its state.
func (c *chaos) door(r *rand.Rand) *process {
	if r.IntN(4) == 0 {
		return c.proxy
	}
	return pick(r, c.nodes...)
}

// hung is longer than any fault and the recovery from it.
const hung = time.Minute

// drive starts requests at a steady rate. Those that hang on one node do not hold up those to others.
func (c *chaos) drive(ctx context.Context, r *rand.Rand, w workload, rate int) {
	var requests sync.WaitGroup
	defer requests.Wait()
	slots := make(chan struct{}, 4*max(rate, 1))
	for ticks := time.Tick(time.Second / time.Duration(max(rate, 1))); ctx.Err() == nil; <-ticks {
		slots <- struct{}{}
		request := w.next(r)
		requests.Go(func() {
			defer time.AfterFunc(hung, func() { c.errorf("a request of %T has hung for %v", w, hung) }).Stop()
			request()
			<-slots
		})
	}
}

// An outcome is what a client may conclude from the answer to a write.
type outcome string

const (
	acknowledged outcome = "acknowledged"
	refused      outcome = "refused"
	unknown      outcome = "unknown"
)

// judge holds the API to its word: an error other than unknown_outcome means no effect.
// A fault is no reason for any status but those of a conflict or of unavailability.
func (c *chaos) judge(door *process, r nodetest.Response, err error) outcome {
	switch {
	case neverSent(err):
		return refused
	case err != nil || r.String("code") == "unknown_outcome":
		return unknown
	case r.Status < 300:
		return acknowledged
	case r.Status != 503 && r.Status != 409 && r.Status != 429:
		c.errorf("%s answered %s", door.name, r.Text)
		return unknown
	}
	return refused
}

func (c *chaos) logf(format string, args ...any) {
	c.t.Helper()
	c.t.Logf("%s %s", time.Now().Format("15:04:05.000"), fmt.Sprintf(format, args...))
}

func (c *chaos) errorf(format string, args ...any) {
	c.t.Helper()
	c.t.Errorf("%s FAILED: %s", time.Now().Format("15:04:05.000"), fmt.Sprintf(format, args...))
}

func (c *chaos) count(what ...any) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.counts[strings.TrimSpace(fmt.Sprintln(what...))]++
}

func (c *chaos) measured(what string, took time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.times[what] = append(c.times[what], took)
}

func (c *chaos) report() {
	text := fmt.Sprintf("seed %d ran for %s\n", c.seed, time.Since(c.started).Round(time.Second))
	for _, what := range slices.Sorted(maps.Keys(c.counts)) {
		text += fmt.Sprintf("%8d  %s\n", c.counts[what], what)
	}
	for _, what := range slices.Sorted(maps.Keys(c.times)) {
		times := slices.Sorted(slices.Values(c.times[what]))
		text += fmt.Sprintf("%8d  %s: median %.2f s, longest %.2f s\n", len(times), what, times[len(times)/2].Seconds(), times[len(times)-1].Seconds())
	}
	c.t.Log(text)
}
