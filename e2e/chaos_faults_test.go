package e2e

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"path"
	"regexp"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/shoaldb/shoal/internal/testcluster"
	"github.com/shoaldb/shoal/node/nodetest"
)

// A fault breaks something. It is left so for a while, and then restore mends it.
type fault struct {
	name string
	// survivable says that writes must resume while the fault lasts.
	survivable bool
	inject     func(c *chaos, r *rand.Rand)
}

var allFaults = []fault{
	{"kill a node", true, func(c *chaos, r *rand.Rand) { pick(r, c.nodes...).kill() }},
	{"kill the root's leader", true, func(c *chaos, _ *rand.Rand) { c.rootLeader().kill() }},
	{"kill a zone", true, func(c *chaos, r *rand.Rand) { signalAll(c.zone(r.IntN(3)), syscall.SIGKILL) }},
	{"kill at random", false, func(c *chaos, r *rand.Rand) { signalAll(c.some(r), syscall.SIGKILL) }},
	{"kill everything", false, func(c *chaos, _ *rand.Rand) { signalAll(c.processes(), syscall.SIGKILL) }},
	{"stop as planned", true, func(c *chaos, r *rand.Rand) {
		n := c.victim(r)
		if n.signal(syscall.SIGTERM); n.awaitExit() != 0 {
			c.errorf("%s did not stop cleanly", n.name)
		}
	}},
	{"freeze a node", true, func(c *chaos, r *rand.Rand) { c.victim(r).signal(syscall.SIGSTOP) }},
	{"freeze at random", false, func(c *chaos, r *rand.Rand) { signalAll(c.some(r), syscall.SIGSTOP) }},
	{"isolate a node", false, func(c *chaos, r *rand.Rand) { c.split([]*process{c.victim(r)}, c.relay.sever) }},
	{"split at random", false, func(c *chaos, r *rand.Rand) { c.split(c.some(r), c.relay.sever) }},
	{"cut one way", false, func(c *chaos, r *rand.Rand) {
		cut, outward := pick(r, c.relay.mute, c.relay.bar), r.IntN(2) == 0
		c.split([]*process{c.victim(r)}, func(a, b *process) {
			if !outward {
				a, b = b, a
			}
			cut(a, b)
		})
	}},
	{"cut links at random", false, func(c *chaos, r *rand.Rand) {
		for range 8 {
			if a, b, cut := pick(r, c.nodes...), pick(r, c.nodes...), pick(r, c.relay.mute, c.relay.bar, c.relay.sever); a != b {
				cut(a, b)
			}
		}
	}},
	// A deposed leader of a log stream still gets timestamps, so only its lease stands between it and a stale read.
	{"cut off all but the root's leader", false, func(c *chaos, r *rand.Rand) {
		root := c.rootLeader()
		c.split([]*process{pick(r, c.nodes...)}, func(a, b *process) {
			if b != root {
				c.relay.sever(a, b)
			}
		})
	}},
	{"jump the clocks", true, func(c *chaos, r *rand.Rand) { // they stay wrong through the faults that follow
		for _, n := range c.nodes {
			skew := time.Duration((2*r.Float64() - 1) * float64(pick(r, 0, time.Second, time.Minute, 48*time.Hour)))
			n.inject(func(f *faults) { f.Skew = skew })
		}
	}},
	{"fill a disk", true, func(c *chaos, r *rand.Rand) { c.breakDisk(r, syscall.ENOSPC) }},
	{"fail fsync", true, func(c *chaos, r *rand.Rand) { c.breakDisk(r, syscall.EIO) }},
	{"lose a directory", true, func(c *chaos, r *rand.Rand) { c.victim(r).wipe() }},
	{"corrupt a file", true, (*chaos).corrupt},
}

// injectFaults goes through all faults in a shuffled order, again and again.
func (c *chaos) injectFaults(order *rand.Rand, until time.Time) {
	only := regexp.MustCompile(*chaosFaults)
	deck := slices.DeleteFunc(slices.Clone(allFaults), func(f fault) bool { return !only.MatchString(f.name) })
	if len(deck) == 0 {
		c.t.Fatalf("no fault matches %s", only)
	}
	for i := 0; time.Now().Before(until) && !c.t.Failed(); i++ {
		if i%len(deck) == 0 {
			order.Shuffle(len(deck), func(a, b int) { deck[a], deck[b] = deck[b], deck[a] })
		}
		// A fault draws from a source of its own, so that what it finds does not change those after it.
		f, r := deck[i%len(deck)], c.random(order.Uint64())
		lasts := time.Duration(r.Float64() * float64(pick(r, time.Second, 4*time.Second, 4*time.Second, min(14*time.Second, *chaosDuration/4))))
		c.logf("%s, for %s", f.name, lasts.Round(time.Millisecond))
		c.count("fault:", f.name)
		f.inject(c, r)
		over := time.After(lasts)
		if f.survivable {
			c.measured("until writes resume after: "+f.name, awaitWrites(c.proxy))
		}
		<-over
		c.restore()
		c.awaitHealth()
		time.Sleep(time.Duration(r.Float64() * float64(2*time.Second)))
	}
}

func signalAll(processes []*process, signal syscall.Signal) {
	for _, p := range processes {
		p.signal(signal)
	}
	for _, p := range processes {
		if signal == syscall.SIGKILL {
			p.kill()
		}
	}
}

func (c *chaos) zone(i int) []*process { return []*process{c.nodes[i], c.nodes[i+3]} }

// some picks two to four nodes.
func (c *chaos) some(r *rand.Rand) (nodes []*process) {
	for _, i := range r.Perm(len(c.nodes))[:2+r.IntN(3)] {
		nodes = append(nodes, c.nodes[i])
	}
	return nodes
}

func (c *chaos) rootLeader() *process { return rootLeader(c.proxy, c.nodes) }

func rootLeader(through *process, nodes []*process) *process {
	i := -1
	testcluster.Eventually(through.T, "the root has a leader", func() bool {
		r, _ := through.Try("GET", "/v1/cluster", nil)
		i = slices.IndexFunc(nodes, func(n *process) bool { return n.name == r.String("root_leader") })
		return i >= 0
	})
	return nodes[i]
}

// victim picks a node, and favours the root's leader.
func (c *chaos) victim(r *rand.Rand) *process {
	n := pick(r, pick(r, c.nodes...), pick(r, c.nodes...), c.rootLeader())
	c.logf("  it is %s", n.name)
	return n
}

// split cuts some nodes from all the others.
func (c *chaos) split(side []*process, cut func(a, b *process)) {
	for _, a := range side {
		for _, b := range c.nodes {
			if !slices.Contains(side, b) {
				cut(a, b)
			}
		}
	}
}

// breakDisk requires a node to stop and name the cause, and to do so again if it is started as it is.
func (c *chaos) breakDisk(r *rand.Rand, cause syscall.Errno) {
	n := c.victim(r)
	n.inject(func(f *faults) { f.Full, f.BadSync = cause == syscall.ENOSPC, cause == syscall.EIO })
	for again := range 2 {
		if again > 0 {
			n.start()
		}
		if words := n.lastWords(); !strings.Contains(words, cause.Error()) {
			c.errorf("%s stopped without naming the cause: %s", n.name, words)
		}
	}
}

// corrupt damages a file of a node. The node serves until it meets the damage, which may be never,
// and the workloads judge what it serves. Then it is replaced, as an operator would.
func (c *chaos) corrupt(r *rand.Rand) {
	n := c.victim(r)
	n.kill()
	file := pick(r, slices.DeleteFunc(n.files(), func(f string) bool { return path.Base(f) == "LOCK" || strings.HasPrefix(path.Base(f), "marker.") })...)
	n.damage(file, r.Float64())
	n.start()
	select {
	case <-n.exited:
		c.logf("  after damage to %s: %s", file, n.lastWords())
		c.count("corrupt files that stopped their node")
	case <-time.After(5 * time.Second):
		c.logf("  it has not met the damage to %s", file)
	}
	n.wipe()
}

// restore ends every fault but the clocks' skew, and starts what is not running.
func (c *chaos) restore() {
	c.relay.heal()
	for _, p := range c.processes() {
		p.signal(syscall.SIGCONT)
		if p.inject(func(f *faults) { f.Full, f.BadSync = false, false }); !p.running() {
			if status := p.cmd.ProcessState; status.Exited() && status.ExitCode() > 1 {
				c.errorf("%s has crashed", p.name)
			}
			p.start()
		}
	}
}

// awaitHealth waits until a lost node's replicas are rebuilt, since a second loss could be one too many.
func (c *chaos) awaitHealth() {
	for _, n := range c.nodes {
		n.awaitReady()
	}
	awaitNodes(c.proxy, len(c.nodes))
	awaitWrites(c.proxy)
}

// awaitNodes waits until the cluster has so many nodes and three voters, all up.
func awaitNodes(through *process, count int) {
	through.T.Helper()
	testcluster.Eventually(through.T, "all nodes are up, and lost ones forgotten", func() bool {
		time.Sleep(50 * time.Millisecond)
		r, _ := through.Try("GET", "/v1/nodes", nil)
		return len(r.Each("items")) == count && strings.Count(r.Text, `"state":"up"`) == count && strings.Count(r.Text, `"root_voter":true`) == 3
	})
}

func startFaultyProxy(t *testing.T, nodes []*process) *process {
	proxy := newProcess(t, "proxy", "proxy")
	for _, n := range nodes {
		proxy.args = append(proxy.args, "--join", n.peer)
	}
	proxy.faults = &faults{}
	return startAll([]*process{proxy})[0]
}

const probes = 6

func createProbes(through *process) {
	through.SQL("shop", fmt.Sprint("CREATE TABLE probes (id INT PRIMARY KEY) PARTITION BY HASH(id) PARTITIONS ", probes))
}

// awaitWrites returns how long it takes until each partition of table probes has taken a write.
func awaitWrites(through *process) time.Duration {
	start := time.Now()
	var writes sync.WaitGroup
	for id := range probes {
		writes.Go(func() {
			for {
				r, err := through.Try("PUT", fmt.Sprint(tables, "probes/rows/", id), "{}")
				if err == nil && r.Status < 300 {
					return
				} else if time.Since(start) > time.Minute {
					through.T.Errorf("writes do not resume: %s %v", r.Text, err)
					return
				}
				time.Sleep(20 * time.Millisecond)
			}
		})
	}
	writes.Wait()
	return time.Since(start)
}

const tables = shop + "/databases/test/tables/"

func neverSent(err error) bool { return errors.Is(err, syscall.ECONNREFUSED) }

// rows runs a query once the faults are over, and returns its rows as text.
func (c *chaos) rows(query string) (rows [][]string) {
	all, err := nodetest.Connect(c.t, c.proxy.mysql, "shop").Rows(query)
	if err != nil {
		c.t.Fatalf("%s: %v", query, err)
	}
	for _, row := range all {
		values := make([]string, len(row))
		for i, v := range row {
			values[i] = v.String
		}
		rows = append(rows, values)
	}
	return rows
}
