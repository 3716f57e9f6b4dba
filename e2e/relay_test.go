package e2e

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"slices"
	"sync"
	"testing"
)

// A relay carries the connections between a test's nodes, and no others. What it cuts, it holds
// back without a word and delivers after healing, as TCP does over a network that drops packets.
type relay struct {
	addr  string
	peers []string

	mu      sync.Mutex
	changed *sync.Cond
	held    map[flow]bool
}

// A flow is one direction of the connections that one peer address has dialled to another.
type flow struct {
	caller, callee string
	back           bool
}

func startRelay(t *testing.T, nodes []*process) *relay {
	r := &relay{addr: freeAddr(t), held: map[flow]bool{}}
	r.changed = sync.NewCond(&r.mu)
	for _, n := range nodes {
		r.peers, n.faults = append(r.peers, n.peer), &faults{Relay: r.addr}
	}
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", r.addr)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close(); r.heal() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go r.carry(conn)
		}
	}()
	return r
}

func dialThrough(ctx context.Context, relay, caller, callee string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", relay)
	if err == nil {
		_, _ = fmt.Fprintln(conn, caller, callee) // the next write fails too
	}
	return conn, err
}

// admit lets a further address be called.
func (r *relay) admit(peer string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.peers = append(r.peers, peer)
}

func (r *relay) knows(peer string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Contains(r.peers, peer)
}

func (r *relay) carry(in net.Conn) {
	defer func() { _ = in.Close() }()
	var out flow
	reader := bufio.NewReader(in)
	if _, err := fmt.Fscanln(reader, &out.caller, &out.callee); err != nil || !r.knows(out.callee) {
		return
	}
	r.await(out)
	onward, err := new(net.Dialer).DialContext(context.Background(), "tcp", out.callee)
	if err != nil {
		return
	}
	go r.pump(out, onward, reader)
	r.pump(flow{out.caller, out.callee, true}, in, onward)
}

func (r *relay) pump(f flow, to net.Conn, from io.Reader) {
	defer func() { _ = to.Close() }()
	for buffer := make([]byte, 32<<10); ; {
		n, err := from.Read(buffer)
		r.await(f)
		if _, failed := to.Write(buffer[:n]); err != nil || failed != nil {
			return
		}
	}
}

func (r *relay) await(f flow) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for r.held[f] {
		r.changed.Wait()
	}
}

func (r *relay) hold(flows ...flow) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, f := range flows {
		r.held[f] = true
	}
}

// mute stops all bytes from a to b, whoever dialled.
func (r *relay) mute(a, b *process) { r.hold(flow{a.peer, b.peer, false}, flow{b.peer, a.peer, true}) }

// bar stops a from calling b, as a firewall would. The connections that b makes work both ways.
func (r *relay) bar(a, b *process) { r.hold(flow{a.peer, b.peer, false}, flow{a.peer, b.peer, true}) }

// sever stops everything between a and b.
func (r *relay) sever(a, b *process) { r.bar(a, b); r.bar(b, a) }

func (r *relay) heal() {
	r.mu.Lock()
	defer r.mu.Unlock()
	clear(r.held)
	r.changed.Broadcast()
}
