package logstream

import (
	"context"
	"time"
)

const (
	// paceRows is how many rows go by between looks at the clock.
	paceRows = 256
	// paceTurn is how long background work runs before it gives way, and for how long it does.
	paceTurn = time.Millisecond
	// busyFor is how long a node counts as busy after it has served an application.
	busyFor = 200 * time.Millisecond
)

// A Pacer makes one goroutine's background work give way to applications: while
// the node serves reads and writes, the work takes half of a core at most.
type Pacer struct {
	ctx             context.Context
	server          *Server
	rows            int
	served          uint64
	turn, busyUntil time.Time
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
	now := time.Now()
	if worked := now.Sub(p.turn); worked >= paceTurn {
		if served := p.server.served.Load(); served != p.served {
			p.served, p.busyUntil = served, now.Add(busyFor)
		}
		if now.Before(p.busyUntil) {
			time.Sleep(paceTurn)
		}
		p.turn = time.Now()
	}
	return p.ctx.Err() == nil
}
