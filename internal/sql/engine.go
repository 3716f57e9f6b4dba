// Package sql runs SQL on a tenant's tables, with go-mysql-server as planner and
// executor ("the engine") and package txn as storage.
//
// The engine gets queries and DML alone. Transactions, foreign keys and strict
// conversion are kept here, and DDL and administration go to Commands. A statement
// sees only its caller's tenant, never reaches the server's files or process-wide
// state, and takes effect whole or not at all. Every error is a *problem.Problem.
package sql

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/dolthub/go-mysql-server/sql/analyzer"

	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/route"
	"github.com/shoaldb/shoal/internal/txn"
)

// A Role is what a caller may do. Any value but Writer and Admin is a reader.
type Role string

// The roles, as tokens name them.
const (
	Reader Role = "reader"
	Writer Role = "writer"
	Admin  Role = "admin"
)

func (r Role) writes() bool { return r == Writer || r == Admin }

// A Caller is who a session runs for.
type Caller struct {
	// TenantID is catalog.SysTenantID for the sys tenant.
	TenantID uint64
	Tenant   string
	Role     Role
	// Database is the current database; empty for none.
	Database string
	// NoForeignKeyChecks is the session's foreign_key_checks = 0. Session.Caller sets it.
	NoForeignKeyChecks bool
	// Address is the client's, for PROCESSLIST.
	Address string
}

// Commands runs the statements that package grammar claims. A reader gets to send
// only the SHOW statements; any further rule on roles is for Execute to enforce.
type Commands interface {
	// Execute may return a nil result for a statement that has nothing to say.
	Execute(ctx context.Context, caller Caller, statement grammar.Statement, text string) (*Result, error)
}

// An AuditRecord describes one statement after it has ended.
type AuditRecord struct {
	Caller  Caller
	Session uint32
	// SQL is the text, cut off after 4 KiB and without its arguments.
	SQL     string
	Started time.Time
	Elapsed time.Duration
	Plan    route.PlanType
	Tablets int
	Retries int
	// Errno is zero if the statement succeeded.
	Errno int
}

// Config is what an Engine needs from its node.
type Config struct {
	Transactions *txn.Service
	Commands     Commands
	// Views make up the database "oceanbase".
	Views []View
	// Audit, if set, gets one record per statement. It must not block.
	Audit func(AuditRecord)
	// StatementMemory bounds the bytes that one statement holds; zero means DefaultStatementMemory.
	StatementMemory int64
	// Port and MaxConnections are those of the node's MySQL listener.
	Port, MaxConnections int
	// Logger gets the stack of a statement that panics; nil means slog.Default.
	Logger *slog.Logger
}

// An Engine runs the sessions of all tenants on one node.
type Engine struct {
	config   Config
	analyzer *analyzer.Analyzer
	shapes   shapeCache
	children childCache
	shares   sync.Map
	// claimants has the Session of each claim on a named lock.
	claimants sync.Map

	mu          sync.Mutex
	sessions    map[uint32]*Session
	lastSession uint32
}

// NewEngine returns a node's engine.
func NewEngine(config Config) *Engine {
	if config.Logger == nil {
		config.Logger = slog.Default()
	}
	if config.StatementMemory == 0 {
		config.StatementMemory = DefaultStatementMemory
	}
	a := analyzer.NewDefault(provider{})
	a.ExecBuilder.PriorityBuilder = grouper{}
	a.Catalog.InfoSchema = informationSchema{a.Catalog.InfoSchema}
	return &Engine{config: config, analyzer: a, sessions: map[uint32]*Session{}}
}
