package rpc

import (
	"context"
	"sync"
	"sync/atomic"
)

// A Bounded is a context that also ends with a second one, or at End. Most handlers never
// wait, so it ties itself to the two, which takes their locks, only once Done is called.
type Bounded struct {
	context.Context
	life  context.Context
	ended atomic.Bool

	mu     sync.Mutex
	tied   atomic.Pointer[context.Context]
	cancel context.CancelFunc
	untie  func() bool
}

// Until returns ctx, ended early by life. The caller must call End.
func Until(ctx, life context.Context) *Bounded { return &Bounded{Context: ctx, life: life} }

// End ends the context.
func (b *Bounded) End() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.ended.Store(true); b.cancel != nil {
		b.untie()
		b.cancel()
	}
}

func (b *Bounded) over() bool { return b.ended.Load() || b.life.Err() != nil }

func (b *Bounded) tie() context.Context {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.cancel == nil {
		ctx, cancel := context.WithCancel(b.Context)
		b.cancel, b.untie = cancel, func() bool { return false }
		if !b.over() {
			b.untie = context.AfterFunc(b.life, cancel)
		}
		b.tied.Store(&ctx)
	}
	if b.over() {
		b.cancel()
	}
	return *b.tied.Load()
}

// Done implements context.Context.
func (b *Bounded) Done() <-chan struct{} { return b.tie().Done() }

// Err implements context.Context.
func (b *Bounded) Err() error {
	if b.Context.Err() == nil && !b.over() {
		return nil
	}
	ctx := b.tie()
	<-ctx.Done() // a parent tells its children just after it has ended
	return ctx.Err()
}

// Value implements context.Context. Through the tied context, children attach without a goroutine.
func (b *Bounded) Value(key any) any {
	if tied := b.tied.Load(); tied != nil {
		return (*tied).Value(key)
	}
	return b.Context.Value(key)
}
