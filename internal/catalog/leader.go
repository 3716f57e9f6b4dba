package catalog

import (
	"context"
	"time"

	"github.com/shoaldb/shoal/internal/multiraft"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/rpc"
)

// Patience is how long a request waits for a Raft group to have a leader. It
// covers a few elections, and past it the group has most likely lost its majority.
const Patience = 6 * time.Second

// Impatience is how long a request waits for a group that is known to have no majority: most of
// its voters are missing, or it has had no leader for Patience. Requests then do not pile up.
const Impatience = 500 * time.Millisecond

// watchLeader keeps leaderless up to date.
func (c *Catalog) watchLeader() {
	for c.life.Err() == nil {
		changed := c.group.Changed()
		var overdue <-chan time.Time
		if c.group.Status().Leader != 0 {
			c.leaderless.Store(false)
		} else {
			overdue = time.After(Patience)
		}
		select {
		case <-overdue:
			c.leaderless.Store(true)
		case <-changed:
		case <-c.life.Done():
		}
	}
}

func (c *Catalog) lacksMajority() bool {
	var voters []rpc.NodeID
	for _, replica := range c.group.Status().Voters {
		voters = append(voters, multiraft.NodeOf(replica))
	}
	return c.leaderless.Load() || c.peers.MostAreMissing(voters...)
}

// CallLeader calls the root's leader, and tries again across elections. The method
// must be safe to repeat. If it fails after a try that may have had an effect, the
// error is an unknown outcome.
func CallLeader[Req, Resp any](ctx context.Context, c *Catalog, method rpc.Method[Req, Resp], req *Req) (*Resp, error) {
	ctx, cancel := context.WithTimeout(ctx, Patience)
	defer cancel()
	doubt, start := false, time.Now()
	for pause := time.Millisecond; ; pause = min(2*pause, 100*time.Millisecond) {
		changed := c.group.Changed()
		if leader := c.group.Status().Leader; leader != 0 {
			resp, err := callUntil(ctx, changed, c.peers, leader, method, req)
			if !problem.Transient(err) {
				return resp, err
			}
			doubt = doubt || !problem.Is(err, problem.CodeNotLeader) && !problem.Is(err, problem.CodeUnreachable)
		}
		if time.Since(start) > Impatience && c.lacksMajority() {
			cancel()
		}
		select {
		case <-changed:
		case <-time.After(pause):
		case <-ctx.Done():
			if doubt {
				return nil, problem.UnknownOutcome("the root's leader did not answer; the change may or may not have been made")
			}
			return nil, errNoRoot()
		}
	}
}

func errNoRoot() error {
	return problem.Unavailable("the root has no leader that this node can reach; a majority of its voters must be up and connected")
}

// callUntil gives a call up when the leader changes, since a frozen one never answers.
func callUntil[Req, Resp any](ctx context.Context, changed <-chan struct{}, peers *rpc.Peers, to rpc.NodeID,
	method rpc.Method[Req, Resp], req *Req,
) (*Resp, error) {
	if to == peers.Self() {
		return method.Call(ctx, peers, to, req)
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		select {
		case <-changed:
			cancel()
		case <-ctx.Done():
		}
	}()
	return method.Call(ctx, peers, to, req)
}

type termKey struct{}

// InTerm returns a context under which changes are refused once a root term is over.
func InTerm(ctx context.Context, term uint64) context.Context {
	return context.WithValue(ctx, termKey{}, term)
}

// Term returns the root term that a context from Lead belongs to, or zero.
func Term(ctx context.Context) uint64 {
	term, _ := ctx.Value(termKey{}).(uint64)
	return term
}

// Lead runs duty each time that this node becomes the root's leader, with an
// up-to-date catalog. duty's context ends with the term. Lead returns when ctx ends.
func (c *Catalog) Lead(ctx context.Context, duty func(context.Context)) {
	for ctx.Err() == nil {
		changed := c.group.Changed()
		if term, _, err := c.group.Barrier(ctx); err == nil {
			c.serveTerm(ctx, term, duty)
			continue
		}
		select {
		case <-changed:
		case <-time.After(time.Second):
		case <-ctx.Done():
		}
	}
}

func (c *Catalog) serveTerm(ctx context.Context, term uint64, duty func(context.Context)) {
	ctx, cancel := context.WithCancel(InTerm(ctx, term))
	done := make(chan struct{})
	go func() {
		defer close(done)
		duty(ctx)
	}()
	for ctx.Err() == nil {
		changed := c.group.Changed()
		if status := c.group.Status(); !status.Leading || status.Term != term {
			break
		}
		select {
		case <-changed:
		case <-ctx.Done():
		}
	}
	cancel()
	<-done
}

// Watch calls fn now, after each change of the catalog and at least every period,
// until fn reports that it is done or ctx ends.
func (c *Catalog) Watch(ctx context.Context, period time.Duration, fn func(*State) (done bool)) error {
	ticker := time.NewTicker(period)
	defer ticker.Stop()
	for ctx.Err() == nil {
		changed := c.Changed()
		if fn(c.State()) {
			return nil
		}
		select {
		case <-changed:
		case <-ticker.C:
		case <-ctx.Done():
		}
	}
	return ctx.Err()
}
