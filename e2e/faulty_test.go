package e2e

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"runtime/pprof"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/shoaldb/shoal/internal/testcluster"
	"github.com/shoaldb/shoal/node"
)

// A faulty process is this test binary run as a node or a proxy. A node's disk, clock and
// dialer obey the faults that arrive on its standard input, and it exits when that closes.
const faultyVariable = "SHOAL_E2E_FAULTY"

type faults struct {
	// Relay, if set, is the address through which peers are dialled.
	Relay string
	// Skew is added to the wall clock.
	Skew time.Duration
	// Full fails what needs space, and BadSync every sync, in the part of the data directory Under.
	Full, BadSync bool
	Under         string
	// Dump has the process print its goroutines.
	Dump bool
}

func (p *process) faultyCommand() *exec.Cmd {
	self, err := os.Executable()
	cmd := exec.CommandContext(context.Background(), self, p.args...)
	cmd.Env = append([]string{faultyVariable + "=1"}, p.env...)
	if err == nil {
		p.orders, err = cmd.StdinPipe()
	}
	if err != nil {
		p.T.Fatal(err)
	}
	p.inject(func(*faults) {})
	return cmd
}

// inject changes a process's faults, which last across restarts.
func (p *process) inject(change func(*faults)) {
	change(p.faults)
	_ = json.NewEncoder(p.orders).Encode(p.faults) // one that has exited is told at its next start
}

const endOfDump = "those were all goroutines"

// dump adds a process's goroutines to its output.
func (p *process) dump() {
	p.signal(syscall.SIGCONT)
	p.inject(func(f *faults) { f.Dump = true })
	testcluster.Eventually(p.T, "the goroutines are printed", func() bool { return !p.running() || strings.Contains(p.output.String(), endOfDump) })
}

func faultyMain() int {
	var current atomic.Pointer[faults]
	orders := json.NewDecoder(os.Stdin)
	obey := func() {
		next := new(faults)
		if orders.Decode(next) != nil {
			os.Exit(1)
		}
		if current.Store(next); next.Dump {
			_ = pprof.Lookup("goroutine").WriteTo(os.Stderr, 1) // the test has failed already
			fmt.Fprintln(os.Stderr, endOfDump)
		}
	}
	obey()
	go func() {
		for {
			obey()
		}
	}()

	cfg := node.Config{
		Token: os.Getenv("SHOAL_TOKEN"), ClusterKey: os.Getenv("SHOAL_CLUSTER_KEY"), Logger: slog.New(slog.NewTextHandler(os.Stderr, nil)),
		Clock: func() time.Time { return time.Now().Add(current.Load().Skew) },
	}
	flags := flag.NewFlagSet("shoal", flag.ExitOnError)
	for name, value := range map[string]*string{"dir": &cfg.Dir, "name": &cfg.Name, "zone": &cfg.Zone, "http": &cfg.HTTP, "mysql": &cfg.MySQL, "peer": &cfg.Peer} {
		flags.StringVar(value, name, "", "")
	}
	flags.Func("join", "", func(addr string) error { cfg.Join = append(cfg.Join, addr); return nil })
	_ = flags.Parse(os.Args[2:]) // it exits on an error
	cfg.FS = errorfs.Wrap(volatileFS{vfs.Default}, errorfs.InjectorFunc(func(op errorfs.Op) error { return current.Load().fail(cfg.Dir, op) }))
	if relay := current.Load().Relay; relay != "" {
		cfg.Dial = func(ctx context.Context, addr string) (net.Conn, error) {
			return dialThrough(ctx, relay, cfg.Peer, addr)
		}
	}

	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	serve := node.Serve
	if os.Args[1] == "proxy" {
		serve = node.ServeProxy
	}
	if err := serve(ctx, cfg); err != nil {
		fmt.Fprintln(os.Stderr, "shoal: error:", err)
		return 1
	}
	return 0
}

func (f *faults) fail(dir string, op errorfs.Op) error {
	if !f.Full && !f.BadSync || !strings.HasPrefix(op.Path, filepath.Join(dir, f.Under)) {
		return nil
	}
	switch op.Kind {
	case errorfs.OpCreate, errorfs.OpLink, errorfs.OpFileWrite, errorfs.OpFileWriteAt, errorfs.OpFilePreallocate:
		if f.Full {
			return &fs.PathError{Op: "write", Path: op.Path, Err: syscall.ENOSPC}
		}
	case errorfs.OpFileSync, errorfs.OpFileSyncData, errorfs.OpFileSyncTo:
		if f.BadSync {
			return &fs.PathError{Op: "sync", Path: op.Path, Err: syscall.EIO}
		}
	}
	return nil
}

// volatileFS keeps what is written to the Raft log's write-ahead files in the process until it
// is synced. So kill -9 loses it, as a power cut would; the kernel's cache would hide a missing sync.
type volatileFS struct{ vfs.FS }

func (v volatileFS) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := v.FS.Create(name, category)
	if err != nil || filepath.Ext(name) != ".log" {
		return file, err
	}
	return &volatileFile{File: file}, nil
}

func (v volatileFS) ReuseForWrite(old, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := v.FS.ReuseForWrite(old, name, category)
	if err != nil {
		return nil, err
	}
	return &volatileFile{File: file}, nil
}

type volatileFile struct {
	vfs.File
	unsynced []byte
}

func (f *volatileFile) Write(p []byte) (int, error) {
	f.unsynced = append(f.unsynced, p...)
	return len(p), nil
}

func (f *volatileFile) SyncData() error { return f.Sync() }

func (f *volatileFile) Sync() error {
	if _, err := f.File.Write(f.unsynced); err != nil {
		return err
	}
	f.unsynced = f.unsynced[:0]
	return f.File.SyncData()
}

// lastWords waits for a node to stop by itself, and returns the line that says why.
func (p *process) lastWords() string {
	p.T.Helper()
	code, text := p.awaitExit(), p.output.String()[p.printed:]
	_, words, found := strings.Cut(text, "shoal: error: ")
	if code != 1 || !found || strings.Contains(text, "\ngoroutine ") {
		p.T.Errorf("%s exited with code %d and no clear message:\n%.6000s", p.name, code, text)
	}
	return words
}

// wipe loses a node's data directory.
func (p *process) wipe() {
	p.kill()
	if err := os.RemoveAll(p.dir); err != nil {
		p.T.Fatal(err)
	}
}

// files lists the files of a data directory, by their paths within it.
func (p *process) files() (paths []string) {
	_ = fs.WalkDir(os.DirFS(p.dir), ".", func(path string, entry fs.DirEntry, err error) error { // files come and go
		if err == nil && !entry.IsDir() {
			paths = append(paths, path)
		}
		return nil
	})
	return paths
}

// damage inverts a run of bytes in a file of a stopped node, from a fraction of its length.
func (p *process) damage(path string, at float64) {
	path = filepath.Join(p.dir, path)
	data, err := os.ReadFile(path)
	from := int(at * float64(len(data)))
	for i := from; i < min(from+16, len(data)); i++ {
		data[i] ^= 0xff
	}
	if err == nil {
		err = os.WriteFile(path, data, 0o600)
	}
	if err != nil {
		p.T.Fatal(err)
	}
}
