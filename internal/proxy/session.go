package proxy

import (
	"bytes"
	"context"
	"net/http"
	"slices"
	"sync"

	"github.com/shoaldb/shoal/internal/locate"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/rpc"
	"github.com/shoaldb/shoal/internal/sql"
	"github.com/shoaldb/shoal/internal/wire"
)

// maxParsedBytes bounds the text of the prepared statements that a session keeps parsed.
const maxParsedBytes = 256 << 10

// A session is a MySQL client's. It holds the true copy of the session's state, which
// it sends with each statement to the node that runs it and takes back with the answer.
type session struct {
	proxy  *Proxy
	login  wire.Login
	closed chan struct{}
	ending sync.Once

	links map[rpc.NodeID]*link
	// last ran the latest statement, and has its warnings.
	last rpc.NodeID
	// bound has the open transaction or named locks, and a lease that keeps its node from stopping.
	bound *link

	status    wire.Status
	standing  sql.Standing
	variables []byte
	version   int

	parsed      map[string]*locate.Statement
	parsedBytes int
}

// NextID implements wire.Backend. Each proxy starts at random, so that ids differ across proxies.
func (p *Proxy) NextID() uint32 { return sql.ProxyIDs + p.lastID.Add(1)%sql.ProxyIDs }

// Open implements wire.Backend.
func (p *Proxy) Open(ctx context.Context, login *wire.Login) (wire.Session, error) {
	s := &session{proxy: p, login: *login, closed: make(chan struct{}), links: map[rpc.NodeID]*link{}}
	for tried := []rpc.NodeID{}; ; {
		station, err := p.roster.lease(ctx, 0, nil, tried)
		if err != nil {
			return nil, err
		}
		l, outcome, err := openLink(ctx, station, login, s.end)
		station.release()
		if err == nil {
			s.links[station.id], s.login.Database = l, "" // from now on the database is part of the state
			s.adopt(l, outcome)
			p.connections.Inc()
			return s, nil
		} else if tried = append(tried, station.id); !p.roster.worthRetrying(err, tried) {
			return nil, err
		}
	}
}

func (s *session) Status() wire.Status     { return s.status }
func (s *session) Closed() <-chan struct{} { return s.closed }
func (s *session) end()                    { s.ending.Do(func() { close(s.closed) }) }

func (s *session) Close() {
	for _, l := range s.links {
		l.cancel()
	}
	if s.bound != nil {
		s.bound.station.release()
	}
	s.proxy.connections.Dec()
}

func (s *session) adopt(l *link, outcome *wire.Outcome) {
	s.status, s.standing, s.last = outcome.Status, outcome.Standing, l.station.id
	if len(outcome.Variables) > 0 {
		s.variables = bytes.Clone(outcome.Variables)
		s.version++
	}
	l.version = s.version
}

// statement returns what a request runs, with its arguments.
func (s *session) statement(request *wire.Request) (*locate.Statement, []any) {
	statement := s.parse(request)
	if statement.Execute == nil {
		return statement, request.Args
	}
	text, args := sql.Named(s.variables, statement.Execute)
	return s.parse(&wire.Request{Kind: wire.Execute, Text: text}), args
}

func (s *session) parse(request *wire.Request) *locate.Statement {
	switch {
	case request.Kind == wire.Reset:
		return &locate.Statement{Effect: locate.Rollback}
	case request.Kind != wire.Query && request.Kind != wire.Execute:
		return &locate.Statement{Effect: locate.Reads}
	case s.parsed[request.Text] != nil:
		return s.parsed[request.Text]
	}
	statement, _ := locate.Parse(request.Text) // the node reports the error
	if request.Kind == wire.Execute && len(request.Text) <= maxParsedBytes {
		if s.parsedBytes += len(request.Text); s.parsed == nil || s.parsedBytes > maxParsedBytes {
			s.parsed, s.parsedBytes = map[string]*locate.Statement{}, len(request.Text)
		}
		s.parsed[request.Text] = statement
	}
	return statement
}

func (s *session) Do(ctx context.Context, request *wire.Request, out wire.Output) error {
	if s.bound != nil {
		return s.inTransaction(ctx, request, out)
	}
	statement, args := s.statement(request)
	if statement.Effect == locate.Kills {
		return s.kill(ctx, request, out)
	}
	c := choice{node: s.last}
	if len(statement.Uses) > 0 {
		tenant := s.proxy.cache.Tenant(s.login.Tenant)
		c = s.proxy.choose(ctx, s.login.Tenant, tenant, func() locate.Route {
			return statement.Route(tablesOf(ctx, tenant), s.standing.Database, args)
		})
		if c.node == 0 && slices.Contains(c.units, s.last) {
			c.node = s.last
		}
	}
	// Inside a transaction that has not touched a node yet, a write lasts only by a later COMMIT.
	lasts := statement.Effect == locate.Defines || statement.Effect == locate.Writes && s.status.Autocommit && !s.standing.Begun
	for tried := []rpc.NodeID{}; ; s.proxy.retries.Inc() {
		station, err := s.proxy.roster.lease(ctx, c.node, c.units, tried)
		if err != nil {
			return err
		}
		tried = append(tried, station.id)
		a := s.attempt(ctx, station, request, out)
		if a.outcome != nil && len(tried) == 1 && !a.relayed && statement.Effect != locate.Defines &&
			a.outcome.Problem != nil && a.outcome.Problem.Code == problem.CodeUnavailable && s.proxy.roster.worthRetrying(a.outcome.Problem, tried) {
			// The node may be cut off from the others. The statement had no effect, and its state is dropped.
			a.link.cancel()
			delete(s.links, station.id)
			station.release()
			continue
		}
		if a.outcome != nil {
			c.observe(station.id, a.outcome.Plan)
			return s.conclude(a)
		}
		station.release()
		switch {
		case a.sent && lasts:
			return errUnknown(a.err)
		case a.relayed:
			return problem.Unavailable("the node failed in the middle of the result; run the statement again: %v", a.err)
		case !s.proxy.roster.worthRetrying(a.err, tried) || ctx.Err() != nil:
			return harmless(a.err)
		}
	}
}

func errUnknown(cause error) error {
	return problem.UnknownOutcome("the node failed before it answered, so the write may or may not have been made: %v", cause)
}

// harmless words the failure of a request that cannot have had an effect.
func harmless(err error) error {
	if problem.Transient(err) {
		return problem.Unavailable("no node answered, and nothing was changed: %v", err)
	}
	return err
}

// An attempt is one sending of a request. It has either an outcome or an err.
type attempt struct {
	link    *link
	outcome *wire.Outcome
	err     error
	// sent is set if the node may have got the request, and relayed if the client has got part of an answer.
	sent, relayed bool
}

func (s *session) attempt(ctx context.Context, station *station, request *wire.Request, out wire.Output) attempt {
	l := s.links[station.id]
	if l == nil || l.broken() {
		var err error
		if l, _, err = openLink(ctx, station, &s.login, s.end); err != nil {
			if delete(s.links, station.id); problem.Is(err, "unauthorized") {
				s.end()
			}
			return attempt{err: err}
		}
		s.links[station.id] = l
	}
	return s.send(ctx, l, request, out)
}

func (s *session) send(ctx context.Context, l *link, request *wire.Request, out wire.Output) attempt {
	a, state := attempt{link: l}, wire.Carried{Standing: s.standing}
	if l.version != s.version {
		state.Variables = s.variables
	}
	a.sent = l.pipe.Send(wire.EncodeRequest(request, state)) == nil
	a.outcome, a.err = l.receive(ctx, func(packet []byte) error {
		a.relayed = true
		return out(packet)
	})
	if a.err != nil {
		a.outcome = nil
		delete(s.links, l.station.id)
	}
	return a
}

// conclude takes over an answer's state. The lease of its node stays for as long as a transaction or a lock does.
func (s *session) conclude(a attempt) error {
	s.adopt(a.link, a.outcome)
	if s.bound = a.link; !s.standing.Bound && !s.standing.Locking {
		s.bound = nil
		a.link.station.release()
	}
	if a.outcome.Plan != 0 {
		s.proxy.plans.WithLabelValues(a.outcome.Plan.String()).Inc()
	}
	if a.outcome.Problem != nil {
		return a.outcome.Problem
	}
	return nil
}

func (s *session) inTransaction(ctx context.Context, request *wire.Request, out wire.Output) error {
	s.proxy.routes.WithLabelValues(byTransaction).Inc()
	var a attempt
	if !s.bound.broken() {
		if a = s.send(ctx, s.bound, request, out); a.outcome != nil {
			return s.conclude(a)
		}
	}
	s.bound.station.release()
	s.bound, s.status.InTransaction = nil, false
	s.standing.Begun, s.standing.ReadOnly, s.standing.Bound = false, false, false
	statement, _ := s.statement(request)
	switch effect := statement.Effect; {
	case s.standing.Locking:
		// To go on elsewhere would let the client believe that it still has them.
		if s.end(); a.sent && effect > locate.Rollback {
			return errUnknown(a.err)
		}
		return problem.New(http.StatusGone, codeSessionClosed, "the node that held the session's named locks has gone, so the session ends").WithErrno(1927)
	case effect == locate.Rollback:
		return s.Do(ctx, request, out)
	case a.sent && (effect == locate.Commits || effect == locate.Defines):
		return errUnknown(a.err)
	}
	return problem.Conflict("transaction_lost", "the transaction's node has gone, so it is rolled back; run it again").WithErrno(1213)
}

// kill goes to every node, as the victim may have a session on each. It succeeds if one of them finds it.
func (s *session) kill(ctx context.Context, request *wire.Request, out wire.Output) error {
	var success []byte
	var failure error = problem.Unavailable("the proxy can reach no node of the cluster")
	for _, id := range s.proxy.roster.open() {
		station, err := s.proxy.roster.lease(ctx, id, nil, nil)
		if err != nil {
			return err
		}
		a := s.attempt(ctx, station, request, func(packet []byte) error {
			success = bytes.Clone(packet)
			return nil
		})
		station.release()
		if a.outcome != nil && a.outcome.Problem != nil && problem.From(failure).Errno != errnoNotOwner {
			failure = a.outcome.Problem
		}
	}
	if success == nil {
		return failure
	}
	return out(success)
}

// errnoNotOwner refuses a KILL. It says more than the other nodes' "no such connection".
const errnoNotOwner = 1095
