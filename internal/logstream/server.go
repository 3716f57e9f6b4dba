package logstream

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shoaldb/shoal/internal/multiraft"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/rpc"
	"github.com/shoaldb/shoal/internal/store"
)

// GroupID is the id of a log stream's Raft group. Tenant ids start at 1, which
// leaves the ids below 1<<32 to groups that are not log streams.
func GroupID(tenant uint64, stream uint32) multiraft.GroupID { return tenant<<32 | uint64(stream) }

// AddressOf reverses GroupID.
func AddressOf(group multiraft.GroupID) *Address {
	return &Address{Tenant: group >> 32, Stream: uint32(group)}
}

// Group is the id of the addressed log stream's Raft group.
func (a *Address) Group() multiraft.GroupID { return GroupID(a.GetTenant(), a.GetStream()) }

// A Server runs the replicas on one node and answers calls to them.
type Server struct {
	host    *multiraft.Host
	cluster Cluster
	// served counts the reads and writes of applications.
	served atomic.Uint64

	mu       sync.RWMutex
	replicas map[multiraft.GroupID]*Replica

	life    context.Context
	stop    context.CancelFunc
	tending sync.WaitGroup
}

// NewServer returns a server with no replicas.
func NewServer(peers *rpc.Peers, host *multiraft.Host, cluster Cluster) *Server {
	s := &Server{host: host, cluster: cluster, replicas: map[multiraft.GroupID]*Replica{}}
	s.life, s.stop = context.WithCancel(context.Background())
	serve(s, peers, MethodGet, (*GetRequest).GetTo, (*Replica).get)
	serve(s, peers, MethodScan, (*ScanRequest).GetTo, (*Replica).scan)
	serve(s, peers, MethodCommit, (*CommitRequest).GetTo, (*Replica).commit)
	serve(s, peers, MethodPrepare, (*PrepareRequest).GetTo, (*Replica).prepare)
	serve(s, peers, MethodResolve, (*DecisionRequest).GetTo, (*Replica).resolve)
	serve(s, peers, MethodDecide, (*DecisionRequest).GetTo, (*Replica).decide)
	serve(s, peers, MethodSpans, (*SpanRequest).GetTo, (*Replica).changeSpans)
	serve(s, peers, MethodDescribe, func(req *DescribeRequest) *Address { return req.To }, (*Replica).describe)
	serve(s, peers, MethodSettle, (*SettleRequest).GetTo, func(r *Replica, ctx context.Context, req *SettleRequest) (*Position, error) {
		index, err := r.Settle(ctx, req.At)
		return &Position{Index: index}, err
	})
	s.tending.Go(s.tend)
	return s
}

func serve[Req, Resp any](s *Server, peers *rpc.Peers, method rpc.Method[Req, Resp],
	to func(*Req) *Address, handler func(*Replica, context.Context, *Req) (*Resp, error),
) {
	method.Handle(peers, func(ctx context.Context, req *Req) (resp *Resp, err error) {
		err = s.Use(ctx, to(req), func(ctx context.Context, r *Replica) (err error) {
			resp, err = handler(r, ctx, req)
			return err
		})
		return resp, err
	})
}

// Use runs fn on the local replica of a log stream, which stays open until fn
// returns. fn's context ends when the replica is asked to stop.
func (s *Server) Use(ctx context.Context, to *Address, fn func(context.Context, *Replica) error) error {
	s.mu.RLock()
	r := s.replicas[to.Group()]
	if r != nil {
		r.users.Add(1)
	}
	s.mu.RUnlock()
	if r == nil {
		return problem.NotLeader(0, 0)
	}
	defer r.users.Done()
	bounded := rpc.Until(ctx, r.life)
	defer bounded.End()
	return fn(bounded, r)
}

// Running lists the log streams that have a replica here.
func (s *Server) Running() []*Address {
	s.mu.RLock()
	defer s.mu.RUnlock()
	running := make([]*Address, 0, len(s.replicas))
	for _, r := range s.replicas {
		running = append(running, r.address)
	}
	return running
}

// Leader returns the leader of a log stream and its term, as far as the local
// replica knows; zero if there is no such replica or it knows none.
func (s *Server) Leader(to *Address) (rpc.NodeID, uint64) {
	s.mu.RLock()
	r := s.replicas[to.Group()]
	s.mu.RUnlock()
	if r == nil {
		return 0, 0
	}
	status := r.group.Status()
	return status.Leader, status.Term
}

// Start runs a replica on a stream. cfg.ID must come from GroupID.
func (s *Server) Start(cfg multiraft.GroupConfig, stream *store.Stream) error {
	m, err := newMachine(stream)
	if err != nil {
		return err
	}
	cfg.Machine = m
	r := &Replica{machine: m, address: AddressOf(cfg.ID), cluster: s.cluster, served: &s.served}
	if r.group, err = s.host.Start(cfg); err != nil {
		return err
	}
	r.life, r.stop = context.WithCancel(s.life)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.replicas[cfg.ID] = r
	return nil
}

// Remove stops a replica, if it is running, and erases its log. The caller erases its stream.
func (s *Server) Remove(group multiraft.GroupID) error {
	s.retire(group)
	return s.host.Remove(group)
}

func (s *Server) retire(group multiraft.GroupID) {
	s.mu.Lock()
	r := s.replicas[group]
	delete(s.replicas, group)
	s.mu.Unlock()
	if r != nil {
		r.stop()
		r.users.Wait()
	}
}

// Close ends all use of the replicas. Their groups stop with the host.
func (s *Server) Close() {
	s.stop()
	s.tending.Wait()
	for _, address := range s.Running() {
		s.retire(address.Group())
	}
}

func (s *Server) tend() {
	ticker := time.NewTicker(tendEvery)
	defer ticker.Stop()
	for {
		select {
		case <-s.life.Done():
			return
		case <-ticker.C:
		}
		// The lock keeps each replica from being retired while it starts errands.
		s.mu.RLock()
		for _, r := range s.replicas {
			r.tend()
		}
		s.mu.RUnlock()
	}
}
