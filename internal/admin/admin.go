// Package admin gives SQL sessions their DDL, their administrative statements and the
// views of database oceanbase. It translates; the work is package control's.
package admin

import (
	"context"

	"github.com/shoaldb/shoal/ddl"
	"github.com/shoaldb/shoal/ddl/define"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/control"
	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/sql"
)

// An Admin implements sql.Commands. Sessions must run under a context with a control.Principal.
type Admin struct{ control *control.Control }

// New returns the Admin of a node.
func New(c *control.Control) *Admin { return &Admin{c} }

// A command is one statement under way.
type command struct {
	*control.Control
	caller sql.Caller
	state  *catalog.State
}

// Execute implements sql.Commands.
func (a *Admin) Execute(ctx context.Context, caller sql.Caller, statement grammar.Statement, text string) (*sql.Result, error) {
	state, err := a.control.Catalog.Sync(ctx)
	if err != nil {
		return nil, err
	}
	if _, err := control.PrincipalOf(ctx).Renew(state); err != nil {
		return nil, err
	}
	c := command{a.control, caller, state}
	switch s := statement.(type) {
	case *grammar.ShowCreateTable:
		return c.showCreateTable(s)
	case *grammar.ShowParameters:
		return c.showParameters(ctx, s)
	case *grammar.SetParameters:
		return nil, c.setParameters(ctx, s)
	case *grammar.Freeze, *grammar.ControlMerge:
		return c.compact(ctx, statement)
	case *grammar.AlterTenant, *grammar.AlterResourceTenant, *grammar.TransferPartition, *grammar.BalanceCall, *grammar.ShowTableGroups:
		return c.balance(ctx, statement)
	default:
		return c.define(ctx, text)
	}
}

// tenant finds a tenant in which the principal has a role; the session's if name is empty.
func (c command) tenant(ctx context.Context, role control.Role, name string) (*catalog.Tenant, error) {
	if name == "" {
		name = c.caller.Tenant
	}
	if err := control.RequireIn(ctx, role, name); err != nil {
		return nil, err
	}
	return control.ReadyTenant(c.state, name)
}

// errnoWarning is the number of a warning that MySQL has none for.
const errnoWarning = 1105

func (c command) define(ctx context.Context, text string) (*sql.Result, error) {
	tenant, err := c.tenant(ctx, control.Admin, "")
	if err != nil {
		return nil, err
	}
	spec := ddl.Spec{Database: c.caller.Database, SQL: text, NoForeignKeyChecks: c.caller.NoForeignKeyChecks}
	j, err := c.Change(ctx, tenant, spec, control.JobOptions(ctx))
	if err != nil {
		return nil, err
	}
	warnings, err := job.Decode[[]string](j.Result["warnings"])
	result := &sql.Result{}
	for _, message := range warnings {
		result.Warnings = append(result.Warnings, sql.Warning{Errno: errnoWarning, Message: message})
	}
	return result, err
}

func (c command) showCreateTable(s *grammar.ShowCreateTable) (*sql.Result, error) {
	database := s.Table.Database
	if database == "" {
		database = c.caller.Database
	}
	table, err := c.state.TableNamed(c.caller.TenantID, database, s.Table.Name)
	if err != nil {
		return nil, err
	}
	return &sql.Result{
		Columns: []sql.Column{sql.TextColumn("Table"), sql.TextColumn("Create Table")},
		Rows:    [][]any{{table.Name(), define.ShowCreate(table.Layout.Def, table.Database)}},
	}, nil
}
