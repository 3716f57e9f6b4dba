package wire

import (
	"context"
	"errors"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/control"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/sql"
)

// reviewEvery is how soon a connection that sends nothing ends after its token has.
const reviewEvery = 250 * time.Millisecond

// A Local is the Backend of a node: its sessions run on the node's engine.
type Local struct {
	Catalog *catalog.Catalog
	Engine  *sql.Engine
	Gate    *control.Gate

	sessions sync.Map // *LocalSession → nil
}

// NextID implements Backend.
func (l *Local) NextID() uint32 { return l.Engine.NextID() }

// Open implements Backend.
func (l *Local) Open(ctx context.Context, login *Login) (Session, error) {
	s, err := l.OpenLocal(ctx, login)
	if err != nil {
		return nil, err
	}
	return s, nil
}

// OpenLocal checks a login and opens its session.
func (l *Local) OpenLocal(ctx context.Context, login *Login) (*LocalSession, error) {
	state, err := l.Catalog.Sync(ctx)
	if err != nil {
		return nil, err
	}
	principal, tenant, err := control.LogIn(state, login.Tenant, login.Proof)
	if err != nil {
		return nil, err
	}
	s := &LocalSession{local: l, principal: principal, tenant: login.Tenant}
	s.SQL, err = l.Engine.Connect(sql.Caller{
		TenantID: tenant, Tenant: login.Tenant, Role: sql.Role(principal.Role), Database: catalog.DefaultDatabase, Address: login.Address,
	}, sql.Connection{ID: login.ID, Charset: login.Charset, FoundRows: login.FoundRows, Guard: s.guard})
	if err != nil {
		return nil, err
	}
	if login.Database != "" {
		if err := s.SQL.Use(ctx, login.Database); err != nil {
			s.SQL.Close()
			return nil, err
		}
	}
	s.refresh()
	l.sessions.Store(s, nil)
	return s, nil
}

// Review ends the sessions whose token has been revoked or has expired, until ctx ends.
func (l *Local) Review(ctx context.Context) {
	for ticks := time.Tick(reviewEvery); ctx.Err() == nil; {
		select {
		case <-ticks:
		case <-ctx.Done():
		}
		state := l.Catalog.State()
		for key := range l.sessions.Range {
			if s := key.(*LocalSession); s.guard(state) != nil {
				go s.Close()
			}
		}
	}
}

// A LocalSession is a Session on this node.
type LocalSession struct {
	SQL       *sql.Session
	local     *Local
	principal control.Principal
	tenant    string
	status    Status
	writer    resultWriter
}

func (s *LocalSession) guard(state *catalog.State) error {
	_, err := s.principal.Renew(state)
	return err
}

func (s *LocalSession) refresh() {
	s.status = Status{InTransaction: s.SQL.InTransaction(), Autocommit: s.SQL.Autocommit()}
	s.status.Charset, s.status.Results = s.SQL.Charsets()
}

// Resume takes over the state that the session has come to on other nodes.
func (s *LocalSession) Resume(state Carried) error {
	defer s.refresh()
	if len(state.Variables) > 0 {
		if err := s.SQL.Restore(state.Variables); err != nil {
			return err
		}
	}
	s.SQL.Resume(state.Standing)
	return nil
}

// Outcome sums up the last request for a proxy.
func (s *LocalSession) Outcome(failure error) (o *Outcome, err error) {
	o = &Outcome{Carried: Carried{Standing: s.SQL.Standing()}, Status: s.status, Plan: s.writer.summary.Plan}
	if failure != nil {
		o.Problem = problem.From(failure)
	}
	o.Variables, err = s.SQL.Changed()
	return o, err
}

// Status implements Session.
func (s *LocalSession) Status() Status { return s.status }

// Closed implements Session.
func (s *LocalSession) Closed() <-chan struct{} { return s.SQL.Closed() }

// Close implements Session.
func (s *LocalSession) Close() {
	s.local.sessions.Delete(s)
	s.SQL.Close()
}

// Do implements Session.
func (s *LocalSession) Do(ctx context.Context, request *Request, out Output) error {
	defer s.local.Gate.Enter(ctx, s.tenant)()
	w := &s.writer
	if cap(w.packet) > 1<<20 {
		w.packet = nil
	}
	*w = resultWriter{out: out, binary: request.Kind == Execute, status: s.status, codes: w.codes, packet: w.packet}
	err := s.guard(s.local.Catalog.State())
	if err == nil {
		err = s.run(control.WithPrincipal(ctx, s.principal), request)
	}
	if s.refresh(); problem.Is(err, "unauthorized") {
		s.Close()
	}
	if err != nil || request.Kind == Prepare || request.Kind == Fields {
		return err
	}
	return w.finish(s.status, request.More)
}

func (s *LocalSession) run(ctx context.Context, request *Request) error {
	w := &s.writer
	switch request.Kind {
	case Query:
		return s.SQL.RunOne(ctx, request.Text, w)
	case Execute:
		return s.SQL.Execute(ctx, request.Text, request.Args, w)
	case Reset:
		return s.SQL.Reset()
	case Fields:
		_, columns, err := s.SQL.Prepare(ctx, "SELECT * FROM "+quoteName(request.Text))
		if err != nil {
			return err
		}
		return w.definitions(columns, 0xfb) // no default value
	case Prepare:
		arguments, columns, err := s.SQL.Prepare(ctx, request.Text)
		if err != nil {
			return err
		} else if arguments > math.MaxUint16 {
			return problem.Invalid("too_many_placeholders", "a prepared statement has at most %d placeholders", math.MaxUint16).WithErrno(1390)
		}
		head := appendFixed(appendFixed(appendFixed([]byte{0}, uint64(request.Handle), 4), uint64(len(columns)), 2), uint64(arguments), 2)
		err = w.out(append(head, 0, 0, 0))
		for _, list := range [][]sql.Column{slices.Repeat([]sql.Column{sql.TextColumn("?")}, arguments), columns} {
			if err == nil && len(list) > 0 {
				err = w.definitions(list)
			}
		}
		return err
	}
	return errors.New("the request is of an unknown kind")
}
