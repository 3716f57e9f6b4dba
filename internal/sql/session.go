package sql

import (
	"context"
	"fmt"
	"net/http"
	"runtime/debug"
	"strings"
	"sync"
	"time"

	gms "github.com/dolthub/go-mysql-server/sql"

	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/route"
)

const maxAuditText = 4 << 10

// A Session is one client's state: its database, variables and transaction. It runs
// one script at a time, and must be closed.
type Session struct {
	engine     *Engine
	id         uint32
	caller     Caller
	connection Connection
	variables  *sessionVariables
	closed     chan struct{}
	closing    sync.Once

	// running is held while a statement runs, and guards tx.
	running sync.Mutex
	tx      transaction
	claims  claims

	templates     map[string]*template
	templateBytes int

	// mu guards activity, which other sessions read.
	mu       sync.Mutex
	activity activity
}

// NewSession opens a session in caller.Database. It reads nothing, so a database
// that does not exist is reported by the first statement that needs it; see Use.
func (e *Engine) NewSession(caller Caller) *Session {
	s, _ := e.Connect(caller, Connection{ID: e.NextID()}) // only a proxy's id or a character set can be refused
	return s
}

// ID is the session's CONNECTION_ID, which is unique on its node.
func (s *Session) ID() uint32 { return s.id }

// Caller returns who the session runs for, with its current database.
func (s *Session) Caller() Caller {
	caller := s.caller
	caller.Database = s.variables.GetCurrentDatabase()
	caller.NoForeignKeyChecks = !s.variables.enabled("foreign_key_checks")
	return caller
}

// Use changes the current database, if it exists.
func (s *Session) Use(ctx context.Context, database string) error {
	_, err := s.Query(ctx, "USE `"+strings.ReplaceAll(database, "`", "``")+"`")
	return err
}

// Closed is closed once the session has been, by Close or by KILL.
func (s *Session) Closed() <-chan struct{} { return s.closed }

// Close interrupts the running statement and rolls back the open transaction and releases named locks. It
// may be called from any goroutine, but not from within a Sink.
func (s *Session) Close() {
	s.shut()
	s.running.Lock()
	defer s.running.Unlock()
	s.tx.rollback()
	s.releaseAll(context.Background())
}

func (s *Session) shut() {
	s.closing.Do(func() { close(s.closed) })
	s.interrupt()
	s.engine.mu.Lock()
	defer s.engine.mu.Unlock()
	if s.engine.sessions[s.id] == s {
		delete(s.engine.sessions, s.id)
	}
}

// Run executes a script, and streams the result of each statement to sink. It stops
// at the first error, which leaves an open transaction as it was before that statement.
//
// The script's question marks take args in order: nil, bool, integers, floats,
// string, []byte, time.Time, json.Number, or json.RawMessage as a request holds it.
func (s *Session) Run(ctx context.Context, script string, args []any, sink Sink) error {
	sources, err := splitScript(script, args)
	if err != nil {
		return asProblem(err)
	}
	for _, src := range sources {
		if err := s.runOne(ctx, src, sink); err != nil {
			return err
		}
	}
	return nil
}

// Query is Run for small results. On an error it also returns the results before it.
func (s *Session) Query(ctx context.Context, script string, args ...any) ([]Result, error) {
	var c collector
	err := s.Run(ctx, script, args, &c)
	return c.results, err
}

func (s *Session) runOne(ctx context.Context, src source, sink Sink) error {
	s.running.Lock()
	defer s.running.Unlock()
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	started := time.Now()
	s.setActivity(activity{text: src.text, since: started, cancel: cancel})
	defer func() { s.setActivity(activity{since: time.Now()}) }()

	summary := Summary{Plan: route.Local}
	err := s.execute(ctx, src, sink, &summary)
	var errno int
	if err != nil {
		if problem.Is(context.Cause(ctx), codeInterrupted) && !problem.Is(err, problem.CodeUnknownOutcome) && !problem.Is(err, codeSessionClosed) {
			err = context.Cause(ctx)
		}
		p := asProblem(err)
		err, errno = p, p.Errno
	}
	if audit := s.engine.config.Audit; audit != nil {
		audit(AuditRecord{
			Caller: s.Caller(), Session: s.id, SQL: strings.Clone(abridge(src.text, maxAuditText)), Started: started,
			Elapsed: time.Since(started), Plan: summary.Plan, Tablets: summary.Tablets, Retries: summary.Retries, Errno: errno,
		})
	}
	if err != nil {
		return err
	}
	if err := sink.Done(summary); err != nil {
		return asProblem(err)
	}
	return nil
}

func (s *Session) execute(ctx context.Context, src source, sink Sink, summary *Summary) (err error) {
	defer s.recoverPanic(&err)
	select {
	case <-s.closed:
		return problem.New(http.StatusGone, codeSessionClosed, "the session has been closed or killed").WithErrno(1927)
	default:
	}
	if src.claimed {
		s.variables.ClearWarnings()
		err = s.command(ctx, src, sink, summary)
		s.variables.GetLastQueryInfo().RowCount.Store(int64(summary.AffectedRows))
	} else {
		if isDo(src.text) {
			sink = discard{sink}
		}
		err = s.dispatch(ctx, src, sink, summary)
	}
	return err
}

// recoverPanic turns a fault of the engine, which some odd statements cause, into their error.
func (s *Session) recoverPanic(err *error) {
	if r := recover(); r != nil {
		s.engine.config.Logger.Error("a statement panicked", "tenant", s.caller.Tenant, "panic", fmt.Sprint(r), "stack", string(debug.Stack()))
		*err = problem.New(http.StatusUnprocessableEntity, "engine_failure", "the SQL engine cannot run this statement: %v", r).WithErrno(1105)
	}
}

// command hands DDL and administration over, after an implicit commit.
func (s *Session) command(ctx context.Context, src source, sink Sink, summary *Summary) error {
	parsed, err := grammar.Parse(src.text)
	if err != nil {
		return err
	}
	switch parsed.(type) {
	case *grammar.ShowCreateTable, *grammar.ShowParameters, *grammar.ShowTableGroups:
	default:
		if err := s.mayWrite(); err != nil {
			return err
		}
		if err := s.commit(ctx); err != nil {
			return err
		}
	}
	result, err := s.engine.config.Commands.Execute(ctx, s.Caller(), parsed, src.text)
	if err != nil {
		return problem.From(err)
	}
	if result == nil {
		return nil
	}
	summary.AffectedRows, summary.Warnings = result.AffectedRows, result.Warnings
	for _, w := range result.Warnings {
		s.variables.Warn(&gms.Warning{Level: "Warning", Code: w.Errno, Message: w.Message})
	}
	return result.replay(sink)
}

// mayWrite refuses a reader, and a transaction that was declared read-only.
func (s *Session) mayWrite() error {
	switch {
	case !s.caller.Role.writes():
		return problem.New(http.StatusForbidden, "forbidden", "this token has the reader role, which cannot write or lock").WithErrno(1142)
	case s.tx.readOnly || !s.tx.explicit && s.variables.enabled("transaction_read_only"):
		return problem.Invalid("read_only_transaction", "a READ ONLY transaction cannot write or lock").WithErrno(1792)
	}
	return nil
}

func abridge(text string, size int) string {
	if len(text) <= size {
		return text
	}
	return strings.ToValidUTF8(text[:size], "") + "…"
}
