package logstream

import (
	"context"
	"time"
)

const (
	// paceRows is how many rows go by between looks at the clock.
	paceRows = 256
	// paceTurn is how long background work runs before it gives way.
	paceTurn = time.Millisecond
	// Each request that the node serves earns a pause, up to mostOwed. A turn is followed by longestPause at most.
	pausePerRequest = 10 * time.Millisecond
	longestPause    = 12 * time.Millisecond
	mostOwed        = 200 * time.Millisecond
)

// A Pacer makes one goroutine's background work give way to applications. A trickle of
// requests hardly slows it; from a hundred a second on, it takes a thirteenth of a core.
type Pacer struct {
	ctx    context.Context
	server *Server
	rows   int
	served uint64
	turn   time.Time
	owed   time.Duration
}

// Pacer returns a pacer for work that ends with ctx.
func (s *Server) Pacer(ctx context.Context) *Pacer {
	return &Pacer{ctx: ctx, server: s, served: s.served.Load(), turn: time.Now()}
}

// Row is called for each row of work. It reports false once the context has ended.
func (p *Pacer) Row() bool {
	if p.rows++; p.rows%paceRows != 0 {
		return true
	}
	if time.Since(p.turn) >= paceTurn {
		p.pause(longestPause)
	}
	return p.ctx.Err() == nil
}

// File is called for each file that is sent through a log stream. It takes all of the pause that is
// owed, since the replicas store the file unpaced, and applications' writes queue behind it.
func (p *Pacer) File() { p.pause(mostOwed) }

func (p *Pacer) pause(longest time.Duration) {
	served := p.server.served.Load()
	p.served, p.owed = served, min(p.owed+time.Duration(served-p.served)*pausePerRequest, mostOwed)
	pause := min(p.owed, longest)
	time.Sleep(pause)
	p.owed, p.turn = p.owed-pause, time.Now()
}
