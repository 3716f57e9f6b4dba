package multiraft

import (
	"context"
	"time"

	"go.etcd.io/raft/v3/raftpb"

	"github.com/shoaldb/shoal/internal/rpc"
)

// Every tick, a node makes one call to each peer with a beat for each group that
// it leads there. Both ends handle a beat under Group.mu alone, and wake the loop
// only if it brings news. Beats hold off elections, renew leases and confirm
// barriers; Raft's own heartbeats are used only to bring a follower up to date.
var beatMethod = rpc.NewMethod[Beats, BeatAnswers]("raft.beats")

// The answers to a beat. Any but the first is a promise.
const (
	answerNone = iota
	answerUnfit
	answerFit
)

// maxApplyLag is how many committed entries a fit replica may have yet to apply.
const maxApplyLag = 4096

// requestBeats has the group's followers asked now, and from now on.
func (g *Group) requestBeats() {
	status := g.Status()
	for _, ids := range [][]ReplicaID{status.Voters, status.Learners} {
		for _, id := range ids {
			if NodeOf(id) == NodeOf(g.replica) {
				continue
			}
			p := g.host.peer(NodeOf(id))
			p.mu.Lock()
			p.led[g] = struct{}{}
			p.mu.Unlock()
			nudge(p.beatNow)
		}
	}
}

func (p *peer) sendBeats() {
	ticker := time.NewTicker(p.host.tick)
	defer ticker.Stop()
	for {
		select {
		case <-p.host.ctx.Done():
			return
		case <-p.beatNow:
		case <-ticker.C:
		}
		if p.beat() {
			ticker.Reset(p.host.tick)
		} else {
			ticker.Stop()
		}
	}
}

// beat does one round, and reports whether there is any group to do it for.
func (p *peer) beat() bool {
	h := p.host
	request := &Beats{Version: formatVersion}
	var groups []*Group
	p.mu.Lock()
	for g := range p.led {
		if request.Beats = g.appendBeats(request.Beats, p.id); len(request.Beats) == len(groups) {
			delete(p.led, g)
		}
		for len(groups) < len(request.Beats) {
			groups = append(groups, g)
		}
	}
	p.mu.Unlock()
	if len(groups) == 0 {
		return false
	}
	ctx, cancel := context.WithTimeout(h.ctx, h.timeout)
	defer cancel()
	sentAt := h.now()
	response, err := beatMethod.Call(ctx, h.config.Peers, p.id, request)
	p.noteReach(err)
	if err == nil && len(response.Answers) == len(groups) {
		for i, g := range groups {
			g.noteAnswer(request.Beats[i], response.Answers[i], response.Stopping, sentAt)
		}
	}
	return true
}

func (g *Group) appendBeats(beats []*Beat, node rpc.NodeID) []*Beat {
	g.mu.Lock()
	defer g.mu.Unlock()
	for id, f := range g.lease.followers {
		if NodeOf(id) == node {
			beats = append(beats, &Beat{Group: g.id, From: g.replica, To: id, Term: g.status.Term, Commit: f.commit, Keep: g.keep})
		}
	}
	return beats
}

func (g *Group) noteAnswer(beat *Beat, answer byte, stopping bool, sentAt time.Duration) {
	g.mu.Lock()
	defer g.mu.Unlock()
	f := g.lease.followers[beat.To]
	if f == nil || answer == answerNone || beat.Term != g.status.Term {
		return
	}
	f.answeredAt, f.fit, f.stopping = sentAt, answer == answerFit, stopping
	g.restless = g.restless || f.behind
	g.confirm()
	if g.lease.watched {
		nudge(g.wake)
	}
}

func (h *Host) answerBeats(ctx context.Context, request *Beats) (*BeatAnswers, error) {
	if request.Version != formatVersion {
		return nil, errVersion("a heartbeat", uint64(request.Version))
	}
	caller := rpc.Caller(ctx)
	response := &BeatAnswers{Answers: make([]byte, len(request.Beats)), Stopping: h.stopping.Load()}
	if h.config.Peers.MostAreMissing(caller) {
		// A leader that can call out but cannot be called hears no acknowledgement, so it must be replaced.
		return response, nil
	}
	for i, beat := range request.Beats {
		if g := h.addressee(beat.Group, caller, beat.From, beat.To); g != nil {
			response.Answers[i] = g.answerBeat(beat)
		}
	}
	return response, nil
}

func (g *Group) answerBeat(beat *Beat) byte {
	g.mu.Lock()
	defer g.mu.Unlock()
	status := &g.status
	if beat.Term != status.Term || NodeOf(beat.From) != status.Leader || beat.Commit > status.Commit {
		g.deliverLocked(&raftpb.Message{
			Type: raftpb.MsgHeartbeat.Enum(), From: &beat.From, To: &beat.To, Term: &beat.Term, Commit: &beat.Commit,
		})
	}
	if beat.Term < status.Term || g.promise.electing || status.Leading {
		return answerNone
	}
	g.promise.until = g.host.now() + g.host.timeout
	g.promise.campaignAt = g.promise.until + g.host.jitter()
	g.keep = beat.Keep
	if g.restoring > 0 || status.Applied == 0 || status.Commit > status.Applied+maxApplyLag {
		return answerUnfit
	}
	return answerFit
}
