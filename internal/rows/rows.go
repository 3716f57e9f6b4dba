// Package rows reads and writes single rows as JSON objects, without the cost of the
// SQL engine. Only a table with triggers or foreign keys is written through the
// engine, which enforces them.
package rows

import (
	"context"
	"errors"
	"fmt"

	"github.com/shoaldb/shoal/internal/control"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/sql"
	"github.com/shoaldb/shoal/internal/txn"
)

// A Service serves the rows of all tables on one node.
type Service struct {
	txns   *txn.Service
	engine *sql.Engine
}

// New returns a node's service.
func New(txns *txn.Service, engine *sql.Engine) *Service { return &Service{txns, engine} }

// A Name names a table.
type Name struct{ Tenant, Database, Table string }

// A Table is a table within a transaction, for writing whole rows with all that depends on them.
type Table struct {
	*txn.Table
	txn    *txn.Txn
	def    *schema.Table
	engine *sql.Engine
}

// Open opens a table in the caller's transaction.
func (s *Service) Open(t *txn.Txn, database, name string) (*Table, error) {
	table, err := t.Table(database, name)
	if err != nil {
		return nil, err
	}
	return &Table{table, t, table.Meta().Layout.Def, s.engine}, nil
}

// Run calls work in a transaction on a table, and commits it, again if it conflicts.
// It checks the context's principal against the transaction's own catalog, so the
// caller need not wait for an up-to-date one first.
func (s *Service) Run(ctx context.Context, name Name, work func(*Table) error) error {
	tenant, err := control.ReadyTenant(s.txns.Catalog().State(), name.Tenant)
	if err != nil {
		state, failure := s.txns.Catalog().Sync(ctx)
		if failure != nil {
			return failure
		}
		if tenant, err = control.ReadyTenant(state, name.Tenant); err != nil {
			return err
		}
	}
	stale := false
	err = s.txns.Run(ctx, tenant.ID, func(t *txn.Txn) error {
		if same, err := mayUse(ctx, t, name.Tenant, tenant.ID); !same {
			stale = err == nil
			return err
		}
		table, err := s.Open(t, name.Database, name.Table)
		if err != nil {
			return err
		}
		return work(table)
	})
	if stale {
		return s.Run(ctx, name, work)
	}
	return err
}

// mayUse checks the principal against a transaction's catalog, and reports whether the tenant is still the same there.
func mayUse(ctx context.Context, t *txn.Txn, tenant string, id uint64) (same bool, _ error) {
	if _, err := control.PrincipalOf(ctx).Renew(t.Catalog()); err != nil {
		return false, err
	}
	current, err := control.ReadyTenant(t.Catalog(), tenant)
	return err == nil && current.ID == id, err
}

func errNoRow(t *Table, key []string) error {
	return problem.NotFound("row_not_found", "table %s has no row with key %q", t.Meta().FullName(), key)
}

// Get returns the row with a primary key, whose parts are given as text.
func (s *Service) Get(ctx context.Context, name Name, key []string) (object []byte, err error) {
	err = s.Run(ctx, name, func(t *Table) error {
		_, row, err := t.find(ctx, key)
		if err != nil {
			return err
		} else if row == nil {
			return errNoRow(t, key)
		}
		object = AppendObject(nil, t.def, row)
		return nil
	})
	return object, err
}

// A Precondition judges the row that a write is about to replace; nil if there is none.
type Precondition func(object []byte) error

func (t *Table) judge(precondition Precondition, row schema.Row) error {
	switch {
	case precondition == nil:
		return nil
	case row == nil:
		return precondition(nil)
	}
	return precondition(AppendObject(nil, t.def, row))
}

// Put replaces or creates the row with a primary key. Columns that the object leaves
// out take their defaults. It returns the row as stored.
func (s *Service) Put(ctx context.Context, name Name, key []string, object []byte, precondition Precondition) (stored []byte, created bool, err error) {
	if precondition == nil {
		if stored, created, err = s.overwrite(ctx, name, key, object); !errors.Is(err, txn.ErrMustRead) {
			return stored, created, err
		}
	}
	err = s.Run(ctx, name, func(t *Table) error {
		draft, err := ParseObject(t.def, object)
		if err != nil {
			return err
		}
		keyed, old, err := t.find(ctx, key)
		if err != nil {
			return err
		}
		if err := t.setKey(draft, keyed); err != nil {
			return err
		}
		if err := t.judge(precondition, old); err != nil {
			return err
		}
		row, err := t.replace(ctx, old, draft)
		if err == nil {
			stored, created = AppendObject(nil, t.def, row), old == nil
		}
		return err
	})
	return stored, created, err
}

// Delete removes the row with a primary key.
func (s *Service) Delete(ctx context.Context, name Name, key []string, precondition Precondition) error {
	return s.Run(ctx, name, func(t *Table) error {
		_, old, err := t.find(ctx, key)
		if err != nil {
			return err
		}
		if err := t.judge(precondition, old); err != nil {
			return err
		} else if old == nil {
			return errNoRow(t, key)
		}
		return t.remove(ctx, old)
	})
}

// Insert adds rows, all or none. It returns the first value that it gave an AUTO_INCREMENT column, or zero.
func (s *Service) Insert(ctx context.Context, name Name, objects [][]byte) (firstID uint64, err error) {
	err = s.Run(ctx, name, func(t *Table) (err error) {
		drafts := make([]Draft, len(objects))
		for i, object := range objects {
			if drafts[i], err = ParseObject(t.def, object); err != nil {
				return inRow(i, err)
			}
		}
		firstID, err = t.InsertAll(ctx, drafts, inRow)
		return err
	})
	return firstID, err
}

func inRow(i int, err error) error { return problem.Within(fmt.Sprintf("rows[%d]", i), err) }
