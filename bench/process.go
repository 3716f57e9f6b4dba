package main

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// A process is a server that the run has started.
type process struct {
	cmd    *exec.Cmd
	log    string
	exited chan struct{}
}

func (b *bench) start(env []string, program string, args ...string) *process {
	out := must(os.CreateTemp(b.dir, filepath.Base(program)+"-*.log"))
	p := &process{cmd: exec.CommandContext(b.ctx, program, args...), log: out.Name(), exited: make(chan struct{})}
	p.cmd.Env, p.cmd.Stdout, p.cmd.Stderr = append(os.Environ(), env...), out, out
	check(errors.Join(p.cmd.Start(), out.Close()))
	go func() {
		_ = p.cmd.Wait() // await reports an exit
		close(p.exited)
	}()
	b.running = append(b.running, p)
	return p
}

func (p *process) kill() {
	_ = p.cmd.Process.Signal(syscall.SIGKILL) // it may have exited
	<-p.exited
}

// stopAll ends the servers and removes their data, so that the next have the machine to themselves.
func (b *bench) stopAll() {
	for _, p := range b.running {
		p.kill()
	}
	b.running = nil
	_ = os.RemoveAll(filepath.Join(b.dir, "data")) // the end of the run reports it
}

func (b *bench) dataDir() string {
	check(os.MkdirAll(filepath.Join(b.dir, "data"), 0o700))
	return must(os.MkdirTemp(filepath.Join(b.dir, "data"), ""))
}

// await polls until a server is ready.
func (p *process) await(ready func() error) {
	for deadline := time.Now().Add(2 * time.Minute); ; {
		err := ready()
		if err == nil {
			return
		}
		select {
		case <-p.exited:
		case <-time.After(10 * time.Millisecond):
			if time.Now().Before(deadline) {
				continue
			}
		}
		check(fmt.Errorf("%s is not ready: %w\n%s", p.cmd.Path, err, must(os.ReadFile(p.log))))
	}
}

func (p *process) proc(file string) string {
	return fmt.Sprintf("/proc/%d/%s", p.cmd.Process.Pid, file)
}

// cpu is the seconds of processor time that the process has used.
func (p *process) cpu() float64 {
	_, rest, _ := strings.Cut(string(must(os.ReadFile(p.proc("stat")))), ") ")
	fields := strings.Fields(rest)
	return (must(strconv.ParseFloat(fields[11], 64)) + must(strconv.ParseFloat(fields[12], 64))) / 100
}

// cpu is the seconds that all running servers have used.
func (b *bench) cpu() (total float64) {
	for _, p := range b.running {
		total += p.cpu()
	}
	return total
}

// peakMemory is the greatest resident size so far, in MiB.
func (p *process) peakMemory() float64 {
	_, rest, _ := strings.Cut(string(must(os.ReadFile(p.proc("status")))), "VmHWM:")
	return must(strconv.ParseFloat(strings.Fields(rest)[0], 64)) / 1024
}

var lastPort = 21000 + os.Getpid()%100*100

// freeAddr stays below the ports that the kernel gives to clients, so that a server can restart on it.
func (b *bench) freeAddr() string {
	for {
		lastPort++
		addr := fmt.Sprint("127.0.0.1:", lastPort)
		if listener, err := new(net.ListenConfig).Listen(b.ctx, "tcp", addr); err == nil {
			check(listener.Close())
			return addr
		} else if lastPort > 32000 {
			check(err)
		}
	}
}
