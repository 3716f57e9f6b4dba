package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/shoaldb/shoal/internal/testcluster"
	"github.com/shoaldb/shoal/node/nodetest"
)

// startFaulty starts three faulty nodes and a proxy, with a tenant that has table probes.
func startFaulty(t *testing.T) (nodes []*process, proxy *process) {
	nodes = newCluster(t, "z1", "z2", "z3")
	startRelay(t, nodes)
	proxy = startFaultyProxy(t, startAll(nodes))
	awaitNodes(proxy, 3)
	proxy.Job("PUT", shop, `{"memory": "128MiB"}`)
	createProbes(proxy)
	return nodes, proxy
}

// refusesToRun starts a node that must stop, and name the cause.
func (p *process) refusesToRun(cause string) {
	p.T.Helper()
	p.start()
	if words := p.lastWords(); !strings.Contains(words, cause) {
		p.T.Errorf("want a refusal that mentions %q; got %s", cause, words)
	}
}

func TestBrokenDisks(t *testing.T) {
	t.Parallel()
	nodes, proxy := startFaulty(t)
	n := nodes[1]
	createOrders(proxy.Client, 2000)
	w := startWriter(t, nodes[2].Client, 2000)
	for _, broken := range []faults{{Full: true}, {BadSync: true}, {Full: true, Under: "units"}, {BadSync: true, Under: "units"}} {
		cause := map[bool]error{true: syscall.ENOSPC, false: syscall.EIO}[broken.Full].Error()
		w.advance(5)
		n.inject(func(f *faults) { f.Full, f.BadSync, f.Under = broken.Full, broken.BadSync, broken.Under })
		for n.running() && broken.Under != "" && !t.Failed() {
			nodes[2].Job("POST", shop+"/freezes", `{"type": "minor"}`)
		}
		if words := n.lastWords(); !strings.Contains(words, cause) {
			t.Errorf("%+v: the node stopped with %s", broken, words)
		}
		n.refusesToRun(cause)
		w.advance(5)
		n.inject(func(f *faults) { f.Full, f.BadSync = false, false })
		startAll(nodes[1:2])
	}
	n.Expect("shop", "SELECT COUNT(*) FROM orders", fmt.Sprintf("[[%d]]", w.stop()))
	if major := n.Job("POST", shop+"/freezes", `{"type": "major"}`); major.String("result.checksum") != "verified" {
		t.Errorf("the replicas differ: %s", major.Text)
	}

	n.kill()
	sound := filepath.Join(t.TempDir(), "sound")
	if err := os.CopyFS(sound, os.DirFS(n.dir)); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct{ files, cause string }{
		{"node.json", "node.json"}, {"catalog.json.gz", "corrupt"}, {"raft/log/MANIFEST-*", "corrupt"}, {"raft/log/*.log", "corrupt"}, {"raft", "is missing"},
	} {
		paths, _ := filepath.Glob(filepath.Join(n.dir, c.files)) // the patterns are sound
		for _, path := range paths {
			if c.files != "raft" {
				n.damage(strings.TrimPrefix(path, n.dir), 0)
			} else if err := os.RemoveAll(path); err != nil {
				t.Fatal(err)
			}
		}
		n.refusesToRun(c.cause)
		if n.wipe(); os.CopyFS(n.dir, os.DirFS(sound)) != nil {
			t.Fatal("cannot restore the directory")
		}
	}
}

// The founder is the hard case, since its command line has no --join.
func TestWipedNodeJoinsAsNew(t *testing.T) {
	t.Parallel()
	nodes, proxy := startFaulty(t)
	createOrders(proxy.Client, 100)
	w := startWriter(t, nodes[2].Client, 100)
	before := readFile(t, filepath.Join(nodes[0].dir, "node.json"))
	nodes[0].wipe()
	startAll(nodes[:1])
	awaitNodes(proxy, 3)
	if after := readFile(t, filepath.Join(nodes[0].dir, "node.json")); !strings.Contains(before, `"node": 1,`) || !strings.Contains(after, `"node": 4,`) {
		t.Errorf("the node was %s and is %s", before, after)
	}
	// Now the new node's votes are needed.
	nodes[1].kill()
	w.advance(5)
	nodes[0].Expect("shop", "SELECT COUNT(*) FROM orders", fmt.Sprintf("[[%d]]", w.stop()))
}

func TestWipedFounderHarmsNoPeer(t *testing.T) {
	t.Parallel()
	nodes := startCluster(t, "z1", "z2", "z3")
	founder := nodes[0]
	awaitNodes(founder, 3)
	founder.Job("PUT", shop, `{"memory": "128MiB"}`)
	createOrders(founder.Client, 100)
	nodes[1].kill()
	nodes[2].kill()
	founder.wipe()
	startAll(nodes[:1])
	startAll(nodes[1:])
	nodes[1].Expect("shop", "SELECT COUNT(*) FROM orders", "[[100]]")
	for i, words := range []string{"has founded a new, empty cluster", "--join " + nodes[1].peer, "--join " + nodes[2].peer} {
		testcluster.Eventually(t, nodes[i].name+" says "+words, func() bool { return strings.Contains(nodes[i].output.String(), words) })
	}
}

func TestNoMajority(t *testing.T) {
	t.Parallel()
	nodes, proxy := startFaulty(t)
	proxy.Job("PUT", "/v1/tenants/lone", `{"zones": {"z3": 1}, "memory": "128MiB"}`)
	proxy.SQL("lone", "CREATE TABLE probes (id INT PRIMARY KEY)")
	for i, tenant := range []string{"lone", "shop"} { // first a log stream has none, then the root
		var requests []func()
		for _, door := range []*process{nodes[0], proxy} {
			for _, statement := range []string{"SELECT * FROM probes WHERE id = 1", "REPLACE INTO probes VALUES (1)"} {
				conn := nodetest.Connect(t, door.mysql, tenant)
				requests = append(requests, func() { conn.Fails(errnoUnavailable, statement) }, func() {
					r, err := door.Try("POST", "/v1/tenants/"+tenant+"/sql", nodetest.Script(statement))
					if r.Status != 503 || r.Header.Get("Retry-After") == "" || !strings.Contains(r.String("detail"), "majority") {
						t.Errorf("%s through %s: got %s %v", statement, door.name, r.Text, err)
					}
				})
			}
		}
		if nodes[2-i].signal(syscall.SIGTERM); nodes[2-i].awaitExit() != 0 {
			t.Errorf("%s did not stop cleanly", nodes[2-i].name)
		}
		if tenant == "shop" { // until then a write may be in the log of a leader that has yet to step down
			testcluster.Eventually(t, "the root has no leader", func() bool {
				r, _ := nodes[0].Try("GET", tables+"probes/rows/1", nil)
				return r.Status == 503
			})
		}
		for round := range 2 {
			var running sync.WaitGroup
			start := time.Now()
			for _, request := range requests {
				running.Go(request)
			}
			running.Wait()
			t.Logf("%s, round %d: all were refused within %.1f s", tenant, round+1, time.Since(start).Seconds())
		}
	}
	startAll(nodes[1:2])
	awaitWrites(proxy)
}

func TestRollingRestartBehindAProxy(t *testing.T) {
	t.Parallel()
	nodes, proxy := startFaulty(t)
	createOrders(proxy.Client, 10)
	w, conn := startWriter(t, proxy.Client, 10), nodetest.Connect(t, proxy.mysql, "shop")
	for _, n := range nodes {
		n.signal(syscall.SIGTERM)
		for running := true; running && !t.Failed(); time.Sleep(time.Millisecond) {
			running = n.running()
			for _, statement := range []string{"BEGIN", "REPLACE INTO probes VALUES (1)", "REPLACE INTO probes VALUES (2)", "COMMIT"} {
				conn.Run(statement)
			}
		}
		startAll([]*process{n})
		awaitNodes(proxy, 3)
	}
	proxy.Expect("shop", "SELECT COUNT(*) FROM orders", fmt.Sprintf("[[%d]]", w.stop()))
}

// TestFailoverTime measures, and asserts only that writes resume.
func TestFailoverTime(t *testing.T) {
	if *failovers == 0 {
		t.Skip("it needs -failovers")
	}
	nodes, proxy := startFaulty(t)
	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGSTOP} {
		for i, role := range []string{"the root's leader", "another node"} {
			var times []time.Duration
			for range *failovers {
				time.Sleep(2 * time.Second) // for the leaders to go home
				n := nodes[(slices.Index(nodes, rootLeader(proxy, nodes))+i)%len(nodes)]
				n.signal(signal)
				times = append(times, awaitWrites(proxy).Round(10*time.Millisecond))
				n.kill()
				startAll([]*process{n})
				awaitNodes(proxy, 3)
			}
			slices.Sort(times)
			t.Logf("%s, %s: median %v, longest %v", role, signal, times[len(times)/2], times[len(times)-1])
		}
	}
}
