// Package e2e tests the built binary, as processes on loopback.
package e2e

import (
	"bytes"
	"context"
	"fmt"
	"log"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/shoaldb/shoal/internal/testcluster"
	"github.com/shoaldb/shoal/node/nodetest"
)

var binary string

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "shoal-e2e-")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()
	binary = filepath.Join(dir, "shoal")
	if out, err := exec.CommandContext(context.Background(), "go", "build", "-tags=gms_pure_go", "-ldflags=-w", "-o", binary, "../cmd/shoal").CombinedOutput(); err != nil {
		log.Panicf("build: %v\n%s", err, out)
	}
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

	cmd    *exec.Cmd
	exited chan struct{}
}

var secrets = []string{"SHOAL_TOKEN=" + nodetest.Token, "SHOAL_CLUSTER_KEY=" + nodetest.ClusterKey}

func newProcess(t *testing.T, name string, args ...string) *process {
	addr := freeAddr(t)
	p := &process{Client: nodetest.Client{T: t, URL: "http://" + addr, Token: nodetest.Token}, name: name, dir: filepath.Join(t.TempDir(), name), mysql: freeAddr(t), env: secrets}
	p.args = append(args, "--http", addr, "--mysql", p.mysql)
	t.Cleanup(func() {
		if p.kill(); t.Failed() {
			t.Logf("%s printed:\n%s", name, &p.output)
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
func startCluster(t *testing.T, zones ...string) (nodes []*process) {
	for i, zone := range zones {
		nodes = append(nodes, newNode(t, fmt.Sprint("n", i+1), zone, nodes[:min(i, 1)]...))
		nodes[i].start()
	}
	for _, n := range nodes {
		n.awaitReady()
	}
	return nodes
}

func (p *process) start() {
	cmd, exited := exec.CommandContext(context.Background(), binary, p.args...), make(chan struct{})
	cmd.Env, cmd.Stdout, cmd.Stderr = p.env, &p.output, &p.output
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
