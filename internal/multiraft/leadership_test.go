package multiraft

import (
	"context"
	"testing"
	"time"

	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"

	"github.com/shoaldb/shoal/internal/problem"
)

func TestDeposedLeaderPassesNoBarrier(t *testing.T) {
	c := found(t, 3, 1, 2, 3)
	old := c.leader(1)
	g := old.groups[1]
	// With its loop stuck, it cannot learn that it is deposed: only the lease protects readers.
	stuck, resume := make(chan struct{}), make(chan struct{})
	g.post(func() {
		close(stuck)
		select {
		case <-resume:
		case <-g.ctx.Done():
		}
	})
	<-stuck
	c.isolate(old.id, true)
	eventually(t, "another node leads", func() bool {
		return c.nodes[old.id%3+1].groups[1].Status().Leading || c.nodes[(old.id+1)%3+1].groups[1].Status().Leading
	})
	ctx, cancel := context.WithTimeout(t.Context(), testTimeout/3)
	defer cancel()
	if _, _, err := g.Barrier(ctx); err == nil {
		t.Fatal("a deposed leader passed a barrier")
	}
	close(resume)
	if _, _, err := g.Barrier(t.Context()); !problem.Is(err, problem.CodeNotLeader) {
		t.Fatalf("got %v", err)
	}
	c.put("new", nil)
	c.isolate(old.id, false)
	c.agree([]string{"new"}, 1, 2, 3)
}

func TestALeaderThatCannotBeCalledIsReplaced(t *testing.T) {
	c := found(t, 3, 1, 2, 3)
	old := c.leader(1)
	c.put("old", nil)
	c.agree([]string{"old"}, 1, 2, 3)
	c.mu.Lock()
	c.deaf = old.id
	c.mu.Unlock()
	eventually(t, "it steps down", func() bool { return !old.groups[1].Status().Leading })
	c.put("new", nil)
}

func TestPromiseHoldsAcrossTicksAndRestart(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 3, time.Hour)
	c.found(1, 1, 2, 3)
	n := c.follower()
	g := n.groups[1]
	term := c.leader(1).groups[1].Status().Term
	eventually(t, "it follows", func() bool {
		g.mu.Lock()
		defer g.mu.Unlock()
		return g.promise.until != 0 && g.status.Term == term && g.status.Applied > foundingIndex
	})
	termAfterVote := func(reason string) uint64 {
		g := n.groups[1]
		return must(ask(t.Context(), g, func() (uint64, error) {
			for range 100 {
				g.loop.tick()
			}
			g.loop.step(&raftpb.Message{
				Type: raftpb.MsgVote.Enum(), From: new(Replica(n.id%3+1, 1)), To: &g.replica,
				Term: new(term + 1), LogTerm: &term, Index: new(uint64(100)), Context: []byte(reason),
			})
			return g.loop.raft.BasicStatus().GetTerm(), nil
		}))
	}
	if termAfterVote("") != term {
		t.Fatal("it voted against its promise")
	}
	c.isolate(n.id, true)
	n.crash()
	n.boot()
	if termAfterVote("") != term {
		t.Fatal("it forgot its promise in a restart")
	}
	if termAfterVote(transferContext) != term+1 {
		t.Fatal("it refused the leader's chosen heir")
	}
}

func TestFailedTransferForfeitsTheLease(t *testing.T) {
	c := found(t, 3, 1, 2, 3)
	var leader *node
	var g *Group
	eventually(t, "a transfer has failed", func() bool {
		heir, resume := c.follower(), make(chan struct{})
		defer close(resume)
		leader = c.leader(1)
		g = leader.groups[1]
		c.agree(nil, 1, 2, 3)
		heir.host.stopping.Store(false)
		eventually(t, "the heir is known to be caught up", func() bool {
			return must(ask(t.Context(), g, func() (bool, error) {
				l, id := g.loop, Replica(heir.id, 1)
				return !l.leading || heir == leader || l.unfitToLead(id) == "" && l.progress()[id].Match == l.last, nil
			}))
		})
		// The heir answers beats, but is stuck while told to take over, and then declines.
		heir.groups[1].post(func() {
			<-resume
			heir.host.stopping.Store(true)
		})
		err := g.Transfer(t.Context(), heir.id)
		return err != nil && must(ask(t.Context(), g, func() (bool, error) {
			g.mu.Lock()
			defer g.mu.Unlock()
			return g.lease.forfeited && g.loop.raft.BasicStatus().LeadTransferee == raft.None, nil
		}))
	})
	c.put("after", nil)
	c.leader(1) // barriers still pass, by asking
	c.isolate(leader.id, true)
	if _, _, err := g.Barrier(t.Context()); !problem.Is(err, problem.CodeNotLeader) {
		t.Fatalf("got %v", err)
	}
}

func TestTransferAndHandOverLeaveNoOutcomeUnknown(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 3, 5*time.Second) // so that only transfers change the leader
	c.found(1, 1, 2, 3)
	var w writers
	w.start(t.Context(), c)
	defer w.stop()
	for range 3 {
		w.progress(t)
		from := c.leader(1)
		to := c.nodes[from.id%3+1]
		eventually(t, "the transfer is accepted", func() bool { return from.groups[1].Transfer(t.Context(), to.id) == nil })
		if !to.groups[1].Status().Leading {
			t.Fatal("Transfer returned before its target led")
		}
	}
	stopping := c.leader(1)
	wantError(t, stopping.groups[1].Transfer(t.Context(), 9), "node 9 is not a voter")
	stopping.host.HandOver(t.Context())
	if stopping.groups[1].Status().Leading {
		t.Fatal("it still leads")
	}
	if err := c.leader(1).groups[1].Transfer(t.Context(), stopping.id); !problem.Is(err, problem.CodeUnavailable) {
		t.Fatalf("a transfer to a stopping node: %v", err)
	}
	w.progress(t)
	w.stop()
	if len(w.unknown) > 0 {
		t.Errorf("%d outcomes are unknown", len(w.unknown))
	}
	w.verify(t, c)
}
