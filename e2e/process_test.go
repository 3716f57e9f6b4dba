// Package e2e tests the built binary, as processes on loopback.
package e2e

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/shoaldb/shoal/internal/testcluster"
	"github.com/shoaldb/shoal/node/nodetest"
)

var buildDir string

// shoal builds the command, once, and returns its path.
var shoal = sync.OnceValue(func() string {
	path := filepath.Join(buildDir, "shoal")
	if out, err := exec.CommandContext(context.Background(), "go", "build", "-tags=gms_pure_go", "-ldflags=-w", "-o", path, "../cmd/shoal").CombinedOutput(); err != nil {
		log.Panicf("build: %v\n%s", err, out)
	}
	return path
})

func TestMain(m *testing.M) {
	if os.Getenv(faultyVariable) != "" {
		os.Exit(faultyMain())
	}
	var err error
	if buildDir, err = os.MkdirTemp("", "shoal-e2e-"); err != nil {
		log.Fatal(err)
	}
	defer func() { _ = os.RemoveAll(buildDir) }()
	m.Run()
}

var lastPort atomic.Int32

// freeAddr returns an address that stays free while its process restarts: it lies
// below the ports that the kernel hands out, on a loopback address of this test run's own.
func freeAddr(t testing.TB) string {
	host := fmt.Sprintf("127.%d.%d.1", 1+os.Getpid()>>8&127, os.Getpid()&255)
	for range 200 {
		addr := net.JoinHostPort(host, fmt.Sprint(20000+lastPort.Add(1)))
		if listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", addr); err == nil {
			_ = listener.Close()
			return addr
		}
		host = "127.0.0.1" // some systems have no other
	}
	t.Fatal("no port is free")
	return ""
}

// An output collects what a process prints.
type output struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(p)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

// A process is one command line, which can be started again and again.
type process struct {
	nodetest.Client
	name, dir, peer, mysql string
	args, env              []string
	output                 output
	// faults, if set, makes this a faulty process.
	faults *faults

	// printed is where in output the latest start began.
	printed int
	orders  io.Writer
	cmd     *exec.Cmd
	exited  chan struct{}
}

var secrets = []string{"SHOAL_TOKEN=" + nodetest.Token, "SHOAL_CLUSTER_KEY=" + nodetest.ClusterKey}

func newProcess(t *testing.T, name string, args ...string) *process {
	addr := freeAddr(t)
	p := &process{Client: nodetest.Client{T: t, URL: "http://" + addr, Token: nodetest.Token}, name: name, dir: filepath.Join(t.TempDir(), name), mysql: freeAddr(t), env: secrets}
	p.args = append(args, "--http", addr, "--mysql", p.mysql)
	t.Cleanup(func() {
		if p.kill(); t.Failed() {
			text := p.output.String()
			logged, _, _ := strings.Cut(text, "goroutine profile:")
			t.Logf("%s printed:\n%s", name, logged[max(0, len(logged)-4000):])
			_ = os.WriteFile(filepath.Join(t.ArtifactDir(), name+".log"), []byte(text), 0o600) // kept with -artifacts
		}
	})
	return p
}

// newNode describes a node that joins the given ones.
func newNode(t *testing.T, name, zone string, join ...*process) *process {
	p := newProcess(t, name, "serve", "--name", name, "--zone", zone)
	p.peer = freeAddr(t)
	p.args = append(p.args, "--dir", p.dir, "--peer", p.peer)
	for _, other := range join {
		p.args = append(p.args, "--join", other.peer)
	}
	return p
}

// startCluster starts a node in each zone given, and waits until all are ready.
func startCluster(t *testing.T, zones ...string) []*process { return startAll(newCluster(t, zones...)) }

// newCluster describes a node in each zone given. The first founds the cluster.
func newCluster(t *testing.T, zones ...string) (nodes []*process) {
	for i, zone := range zones {
		nodes = append(nodes, newNode(t, fmt.Sprint("n", i+1), zone, nodes[:min(i, 1)]...))
	}
	return nodes
}

func startAll(nodes []*process) []*process {
	for _, n := range nodes {
		n.start()
	}
	for _, n := range nodes {
		n.awaitReady()
	}
	return nodes
}

func (p *process) start() {
	var cmd *exec.Cmd
	if p.faults != nil {
		cmd = p.faultyCommand()
	} else {
		cmd = exec.CommandContext(context.Background(), shoal(), p.args...)
		cmd.Env = p.env
	}
	exited := make(chan struct{})
	cmd.Stdout, cmd.Stderr, p.printed = &p.output, &p.output, len(p.output.String())
	if err := cmd.Start(); err != nil {
		p.T.Fatal(err)
	}
	p.cmd, p.exited = cmd, exited
	go func() {
		_ = cmd.Wait() // the outcome is in ProcessState
		close(exited)
	}()
}

func (p *process) running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return p.cmd != nil
	}
}

func (p *process) awaitReady() {
	p.T.Helper()
	testcluster.Eventually(p.T, p.name+" is ready", func() bool {
		if !p.running() {
			p.T.Fatalf("%s has exited", p.name)
		}
		r, _ := p.Try("GET", "/readyz", nil)
		return r.Status == 200
	})
}

// awaitExit returns the exit code.
func (p *process) awaitExit() int {
	p.T.Helper()
	testcluster.Eventually(p.T, p.name+" exits", func() bool { return !p.running() })
	return p.cmd.ProcessState.ExitCode()
}

func (p *process) signal(signal syscall.Signal) {
	if p.running() {
		_ = p.cmd.Process.Signal(signal) // it may just have exited
	}
}

func (p *process) kill() {
	if p.signal(syscall.SIGKILL); p.cmd != nil {
		<-p.exited
	}
}
