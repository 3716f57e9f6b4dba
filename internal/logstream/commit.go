package logstream

import (
	"context"
	"time"

	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/store"
)

// MaxTransactionAge is the age past which no transaction on several log streams
// commits. It bounds how long the record of an abort must be kept.
const MaxTransactionAge = 24 * time.Hour

// stampTimeout bounds how long keys stay locked while the root has no leader.
const stampTimeout = 3 * time.Second

// Conflict is the problem of a transaction that lost to another.
func Conflict() *problem.Problem {
	return problem.Conflict(CodeConflict,
		"another transaction changed the same row after this one began; run the transaction again").WithErrno(1213)
}

// lock takes h's keys as the leader of the term that it returns. While another
// holder is in the way, it waits as long as patience returns nil.
func (r *Replica) lock(ctx context.Context, h *holder, patience func(other *holder) error) (uint64, error) {
	r.served.Add(1)
	for {
		doubts := r.doubts.Load()
		term, _, err := r.group.Barrier(ctx)
		if err != nil {
			return 0, err
		}
		other := r.locks.acquire(h)
		if other == nil {
			if r.doubts.Load() != doubts {
				r.locks.release(h)
				return 0, problem.NotLeader(0, term)
			}
			return term, nil
		}
		if patience != nil {
			if err := patience(other); err != nil {
				return 0, err
			}
		}
		if err := r.await(ctx, other); err != nil {
			return 0, err
		}
	}
}

// proposeLocked replicates a command whose keys the caller holds. It outlasts the
// caller's context, because the keys must stay locked while the entry may yet apply.
func (r *Replica) proposeLocked(term uint64, command *Command) error {
	_, err := r.propose(r.life, term, command, nil)
	if err != nil && !problem.Is(err, problem.CodeNotLeader) {
		r.doubts.Add(1)
	}
	return err
}

// check tests locked mutations against what has committed since the transaction's
// snapshot. It returns an answer if there is nothing to write: the transaction has
// committed already, or a key is not absent.
func (r *Replica) check(txn store.Timestamp, mutations []*Mutation) (*WriteResponse, error) {
	view, err := r.stream.View()
	if err != nil {
		return nil, err
	}
	defer view.Close()
	var own store.Timestamp
	var conflict bool
	var current *Mutation
	examine := func(v store.Version) {
		if v.Txn == txn {
			own = v.Commit
		} else if v.Op != store.Share || store.Op(current.Op) != store.Share {
			conflict = true
		}
	}
	// A commit leaves a version of each key, so a repeated one is found at the first.
	for _, current = range mutations {
		switch err := view.Since(current.Span, current.Key, txn, examine); {
		case err != nil:
			return nil, err
		case own != 0:
			return &WriteResponse{Commit: own}, nil
		case conflict:
			return nil, Conflict()
		}
	}
	for _, m := range mutations {
		if !m.Absent {
			continue
		}
		if _, found, err := view.Get(m.Span, m.Key, store.Latest); err != nil {
			return nil, err
		} else if found {
			return &WriteResponse{Duplicate: &Key{Span: m.Span, Key: m.Key}}, nil
		}
	}
	return nil, nil
}

// checkOverwrite is check for a write that depends on nothing: it only finds out what it replaces.
func (r *Replica) checkOverwrite(txn store.Timestamp, mutations []*Mutation) (*WriteResponse, error) {
	view, err := r.stream.View()
	if err != nil {
		return nil, err
	}
	defer view.Close()
	m, answer, before := mutations[0], &WriteResponse{}, store.Latest
	err = view.Since(m.Span, m.Key, txn, func(v store.Version) {
		if v.Txn == txn {
			answer.Commit, before = v.Commit, v.Commit-1
		}
	})
	if err == nil {
		_, answer.Replaced, err = view.Get(m.Span, m.Key, before)
	}
	return answer, err
}

// settled reports whether the answer of a check leaves nothing to write.
func (w *WriteResponse) settled() bool { return w.GetCommit() != 0 || w.GetDuplicate() != nil }

func (r *Replica) commit(ctx context.Context, req *CommitRequest) (*WriteResponse, error) {
	if err := r.stream.Unit().Admit(ctx); err != nil {
		return nil, err
	}
	h, decides := newHolder(req.Attempt, req.Mutations), len(req.Participants) > 0
	if decides {
		h.deciding()
	}
	term, err := r.lock(ctx, h, nil)
	if err != nil {
		return nil, err
	}
	defer r.locks.release(h)
	check := r.check
	if req.OverwriteAt != 0 {
		check = r.checkOverwrite
	}
	answer, err := check(h.id.txn, req.Mutations)
	if err != nil || answer.settled() {
		return answer, err
	}
	if decides && r.decision(h.id) != nil {
		return nil, problem.Conflict(CodeAborted, "a participant gave up waiting for this commit")
	}

	stamping, cancel := context.WithTimeout(ctx, stampTimeout)
	defer cancel()
	ts, err := r.cluster.Stamp(stamping, req)
	if err != nil {
		return nil, err
	}
	if decides && time.Duration(ts-h.id.txn) > MaxTransactionAge {
		return nil, problem.Conflict(store.CodeSnapshotTooOld, "the transaction is older than %v", MaxTransactionAge).WithErrno(1213)
	}
	decision := &Decision{Attempt: req.Attempt, Commit: ts, Participants: req.Participants}
	command := &Command{Body: &Command_Commit{Commit: &Commit{Decision: decision, Mutations: req.Mutations}}}
	if err := r.proposeLocked(term, command); err != nil {
		return nil, err
	}
	if decides {
		r.deliver(decision)
	}
	return &WriteResponse{Commit: ts, Replaced: answer.GetReplaced()}, nil
}

func (r *Replica) prepare(ctx context.Context, req *PrepareRequest) (*WriteResponse, error) {
	if err := r.stream.Unit().Admit(ctx); err != nil {
		return nil, err
	}
	h, repeated := newHolder(req.Prepared.Attempt, req.Prepared.Mutations), false
	term, err := r.lock(ctx, h, func(other *holder) error {
		repeated = other.id == h.id && other.prepared
		if repeated || req.NoWait && other.id != h.id {
			return problem.Conflict(CodeLocked, "a key is locked by another transaction")
		}
		return nil
	})
	if repeated {
		return &WriteResponse{}, nil
	} else if err != nil {
		return nil, err
	}
	defer r.locks.release(h)
	if answer, err := r.check(h.id.txn, h.mutations); answer != nil || err != nil {
		return answer, err
	}
	return &WriteResponse{}, r.proposeLocked(term, &Command{Body: &Command_Prepare{Prepare: req.Prepared}})
}

func (r *Replica) resolve(ctx context.Context, req *DecisionRequest) (*Position, error) {
	outcome := &Decision{Attempt: req.Decision.Attempt, Commit: req.Decision.Commit}
	index, err := r.propose(ctx, 0, &Command{Body: &Command_Resolve{Resolve: outcome}}, nil)
	return &Position{Index: index}, err
}

// decide answers with an abort for a commit that it has forgotten, which is
// harmless: by then no participant is prepared any more.
func (r *Replica) decide(ctx context.Context, req *DecisionRequest) (*Decision, error) {
	h := newHolder(req.Decision.Attempt, nil).deciding()
	term, err := r.lock(ctx, h, nil)
	if err != nil {
		return nil, err
	}
	defer r.locks.release(h)
	if decision := r.decision(h.id); decision != nil {
		return decision, nil
	}
	abort := &Decision{Attempt: req.Decision.Attempt}
	return abort, r.proposeLocked(term, &Command{Body: &Command_Abort{Abort: abort}})
}
