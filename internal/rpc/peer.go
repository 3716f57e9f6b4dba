package rpc

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/shoaldb/shoal/internal/problem"
)

const (
	dialTimeout = 3 * time.Second
	// redialAfter is how long a failed dial answers for the calls that follow it.
	redialAfter = 100 * time.Millisecond
	// Calls wait this long into a dial: less once the peer is known to have failed.
	firstPatience  = 2 * time.Second
	redialPatience = 150 * time.Millisecond
)

// A peer is a place that calls go to: a node, or with a zero id a bare address.
// It keeps at most one connection, which is dialled when a call needs it.
type peer struct {
	peers *Peers
	id    NodeID

	mu sync.Mutex
	// addr is dialled next. Where what SetAddress told and what the node
	// advertised differ, failed dials alternate between the two.
	addr, told, advertised string
	attempt                *attempt
}

// An attempt is one dial, and then the life of the connection that it made.
type attempt struct {
	cancel   context.CancelFunc
	deadline time.Time     // of its callers' patience
	previous error         // why the attempt before it ended
	done     chan struct{} // closed once link or err is set
	link     *link
	err      error
	retry    time.Time // guarded by peer.mu; set when the attempt is over
}

func (p *peer) String() string {
	if p.id == 0 {
		return "the peer"
	}
	return fmt.Sprintf("node %d", p.id)
}

func (p *peer) tell(addr string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if addr != p.told {
		p.told = addr
		p.move(addr)
	}
}

// learn notes that the node has just connected from its advertised address,
// which is also the best reason to stop backing off.
func (p *peer) learn(addr string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if addr != "" && addr != p.advertised {
		p.advertised = addr
		p.move(addr)
	}
	if p.attempt != nil && !p.attempt.retry.IsZero() {
		p.attempt = nil
	}
}

func (p *peer) move(addr string) {
	if addr != p.addr {
		p.addr = addr
		p.hangUp()
	}
}

func (p *peer) reset() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.hangUp()
}

func (p *peer) hangUp() {
	if p.attempt != nil {
		p.attempt.cancel()
		p.attempt = nil
	}
}

// connect returns the live connection, or why there is none.
func (p *peer) connect(ctx context.Context) (*link, error) {
	a, err := p.current()
	if err != nil {
		return nil, err
	}
	select {
	case <-a.done:
		return a.link, a.err
	default:
	}
	patience := time.NewTimer(time.Until(a.deadline))
	defer patience.Stop()
	select {
	case <-a.done:
		return a.link, a.err
	case <-ctx.Done():
		return nil, problem.Unreachable("the request ended before %s was reached: %v", p, ctx.Err())
	case <-patience.C:
		if a.previous != nil {
			return nil, a.previous
		}
		return nil, problem.Unreachable("%s does not answer", p)
	}
}

// missing reports whether the latest dial failed or the connection has gone quiet. It dials if need be, and never waits.
func (p *peer) missing() bool {
	a, err := p.current()
	if err != nil {
		return true
	}
	select {
	case <-a.done:
		return a.err != nil || a.link.missed.Load() > pingsDoubted
	default:
		return a.previous != nil || time.Now().After(a.deadline)
	}
}

func (p *peer) current() (*attempt, error) {
	p.mu.Lock()
	last, addr := p.attempt, p.addr
	if last != nil && (last.retry.IsZero() || time.Now().Before(last.retry)) {
		p.mu.Unlock()
		return last, nil
	}
	if addr == "" {
		p.mu.Unlock()
		return nil, problem.Unreachable("the address of %s is not known", p)
	}
	ctx, cancel := context.WithCancel(p.peers.ctx)
	a := &attempt{cancel: cancel, done: make(chan struct{}), deadline: time.Now().Add(firstPatience)}
	if last != nil && (last.err != nil || last.link.silent.Load()) {
		a.previous, a.deadline = last.err, time.Now().Add(redialPatience)
	}
	p.attempt = a
	p.mu.Unlock()
	if !p.peers.spawn(func() { p.run(ctx, a, addr) }) {
		cancel()
		a.err = errClosed()
		close(a.done)
	}
	return a, nil
}

func (p *peer) run(ctx context.Context, a *attempt, addr string) {
	defer a.cancel()
	l, err := p.peers.dial(ctx, addr, p.id)
	if err == nil {
		l.name, a.link = fmt.Sprintf("%s at %s", p, addr), l
		close(a.done)
		l.run(func() {
			p.mu.Lock()
			defer p.mu.Unlock()
			a.retry = time.Now()
		})
		return
	}
	if p.id == 0 && (errors.Is(err, errWrongKey) || problem.Is(err, CodeRefused)) {
		a.err = refused("cannot use %s at %s: %v", p, addr, err)
	} else {
		a.err = problem.Unreachable("cannot reach %s at %s: %v", p, addr, err)
	}
	p.mu.Lock()
	a.retry = time.Now().Add(redialAfter)
	if p.attempt == a && p.told != "" && p.advertised != "" {
		if p.addr = p.told; addr == p.told {
			p.addr = p.advertised
		}
	}
	p.mu.Unlock()
	close(a.done)
}
