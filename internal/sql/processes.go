package sql

import (
	"cmp"
	"context"
	"math"
	"net/http"
	"slices"
	"strconv"
	"time"

	gms "github.com/dolthub/go-mysql-server/sql"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/shoaldb/shoal/internal/problem"
)

// An activity is what a session is doing; text is empty between statements.
type activity struct {
	text     string
	database string
	since    time.Time
	cancel   context.CancelCauseFunc
}

func (s *Session) setActivity(a activity) {
	a.database = s.variables.GetCurrentDatabase()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.activity = a
}

func (s *Session) currentActivity() activity {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.activity
}

func (s *Session) interrupt() {
	if cancel := s.currentActivity().cancel; cancel != nil {
		cancel(problem.Conflict(codeInterrupted, "the statement was interrupted by KILL, or its session was closed").WithErrno(1317))
	}
}

// interruptAfter ends the running statement when max_execution_time has passed.
func (s *Session) interruptAfter(milliseconds any) *time.Timer {
	cancel := s.currentActivity().cancel
	limit, _ := milliseconds.(int64) // the variable's type
	return time.AfterFunc(time.Duration(min(limit, math.MaxUint32))*time.Millisecond, func() {
		cancel(problem.Conflict(codeInterrupted, "the query ran longer than max_execution_time, which is %d ms", limit).WithErrno(3024))
	})
}

// siblings lists the tenant's sessions on this node. No other can be seen or killed.
func (s *Session) siblings() (sessions []*Session) {
	s.engine.mu.Lock()
	defer s.engine.mu.Unlock()
	for _, other := range s.engine.sessions {
		if other.caller.TenantID == s.caller.TenantID {
			sessions = append(sessions, other)
		}
	}
	slices.SortFunc(sessions, func(a, b *Session) int { return cmp.Compare(a.id, b.id) })
	return sessions
}

// kill lets a caller end sessions whose role is no higher than its own; a reader none but its own.
func (s *Session) kill(kill *ast.Kill) error {
	id := ast.String(kill.ConnID)
	for _, target := range s.siblings() {
		switch {
		case strconv.FormatUint(uint64(target.id), 10) != id:
			continue
		case target != s && (!s.caller.Role.writes() || target.caller.Role == Admin && s.caller.Role != Admin):
			return problem.New(http.StatusForbidden, "forbidden", "the %s role cannot kill connection %s", s.caller.Role, id).WithErrno(1095)
		case !kill.Connection:
			target.interrupt()
		case target == s:
			s.shut()
			s.tx.rollback()
		default:
			target.shut()
			// The target may be killing this session, so its lock is not waited for here.
			go target.Close()
		}
		return nil
	}
	return problem.NotFound("connection_not_found", "this tenant has no connection %s on this node", id).WithErrno(1094)
}

// A processList shows the engine a session's siblings, and tracks nothing.
type processList struct {
	gms.EmptyProcessList
	session *Session
}

func (l processList) Processes() (processes []gms.Process) {
	for _, s := range l.session.siblings() {
		a := s.currentActivity()
		p := gms.Process{
			Connection: s.id, User: "root@" + s.caller.Tenant, Host: s.caller.Address, Database: a.database,
			Command: gms.ProcessCommandSleep, StartedAt: a.since, Query: abridge(a.text, maxAuditText),
		}
		if a.text != "" {
			p.Command = gms.ProcessCommandQuery
		}
		processes = append(processes, p)
	}
	return processes
}
