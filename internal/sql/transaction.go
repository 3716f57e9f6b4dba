package sql

import (
	"cmp"
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"

	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/txn"
)

// A transaction is a session's. The zero value is none.
type transaction struct {
	// explicit is set from BEGIN on, though the snapshot is taken by the first read.
	explicit   bool
	readOnly   bool
	txn        *txn.Txn
	savepoints []savepoint
}

type savepoint struct {
	name string
	at   *txn.Savepoint
}

// commit ends the session's transaction. Writes that were made under a named lock are dropped
// if that has been lost, which a node that was cut off learns only by asking the root.
func (s *Session) commit(ctx context.Context) error {
	open := s.tx.txn
	if s.tx = (transaction{}); open == nil {
		return nil
	}
	if s.holdsLocks() && open.Writes() {
		_, err := s.engine.catalog().Sync(ctx)
		if err = cmp.Or(err, s.checkLocks()); err != nil {
			open.Rollback()
			return stored(err)
		}
	}
	return stored(open.Commit(ctx))
}

func (t *transaction) rollback() {
	if t.txn != nil {
		t.txn.Rollback()
	}
	*t = transaction{}
}

// InTransaction reports whether a transaction is open between statements.
func (s *Session) InTransaction() bool {
	s.running.Lock()
	defer s.running.Unlock()
	return s.tx.explicit || s.tx.txn != nil
}

// Autocommit reports the variable of that name.
func (s *Session) Autocommit() bool { return s.variables.enabled("autocommit") }

// begin returns the session's transaction, starting it if need be.
func (s *Session) begin(ctx context.Context) (*txn.Txn, error) {
	if s.tx.txn == nil {
		t, err := s.engine.config.Transactions.Begin(ctx, s.caller.TenantID)
		if err != nil {
			return nil, stored(err)
		}
		if err := s.checkLocks(); err != nil {
			t.Rollback()
			return nil, stored(err)
		}
		if guard := s.connection.Guard; guard != nil {
			if err := guard(s.engine.config.Transactions.Catalog().State()); err != nil {
				t.Rollback()
				return nil, err
			}
		}
		if s.tx.txn = t; s.tx.explicit || !s.Autocommit() {
			t.SetLabel(fmt.Sprint("connection ", s.id))
		}
	}
	return s.tx.txn, nil
}

// The parser reads these clauses and drops them.
var (
	consistentSnapshot = regexp.MustCompile(`(?i)\bconsistent\s+snapshot\b`)
	// The engine would apply this to the session, not to its next transaction.
	nextTransaction = regexp.MustCompile(`(?is)^\s*set\s+transaction\b(?:.*\bread\s+(only|write)\b)?`)
	chainOrRelease  = regexp.MustCompile(`(?i)\b(no\s+)?(chain|release)\b`)
)

// control runs a statement that steers the transaction, and reports whether it was one.
func (s *Session) control(ctx context.Context, parsed ast.Statement, text string) (bool, error) {
	switch parsed := parsed.(type) {
	case *ast.Set:
		match := nextTransaction.FindStringSubmatch(text)
		if match == nil || strings.Contains(strings.ToUpper(text), "SERIALIZABLE") { // the variable refuses that
			return false, nil
		} else if s.tx.explicit || s.tx.txn != nil {
			return true, problem.Invalid("transaction_open", "SET TRANSACTION must come before the transaction").WithErrno(1568)
		} else if match[1] != "" {
			s.tx.readOnly = strings.EqualFold(match[1], "only")
		}
	case *ast.Begin:
		announced := s.tx.readOnly && !s.tx.explicit && s.tx.txn == nil
		err := s.commit(ctx)
		if err != nil {
			return true, err
		}
		mode := parsed.TransactionCharacteristic
		s.tx.explicit, s.tx.readOnly = true, mode == ast.TxReadOnly || mode == "" && (announced || s.variables.enabled("transaction_read_only"))
		if consistentSnapshot.MatchString(text) {
			_, err = s.begin(ctx)
		}
		return true, err
	case *ast.Commit, *ast.Rollback:
		for _, match := range chainOrRelease.FindAllStringSubmatch(text, -1) {
			if match[1] == "" {
				return true, problem.Unsupported("AND CHAIN and RELEASE are not supported; send BEGIN, or disconnect")
			}
		}
		if _, commits := parsed.(*ast.Commit); commits {
			return true, s.commit(ctx)
		}
		s.tx.rollback()
	case *ast.Savepoint:
		return true, s.setSavepoint(ctx, parsed.Identifier)
	case *ast.RollbackSavepoint:
		i, err := s.tx.findSavepoint(parsed.Identifier)
		if err != nil {
			return true, err
		}
		s.tx.txn.RollbackTo(s.tx.savepoints[i].at)
		s.tx.savepoints = s.tx.savepoints[:i+1]
	case *ast.ReleaseSavepoint:
		i, err := s.tx.findSavepoint(parsed.Identifier)
		if err != nil {
			return true, err
		}
		s.tx.savepoints = s.tx.savepoints[:i]
	default:
		return false, nil
	}
	return true, nil
}

func (s *Session) setSavepoint(ctx context.Context, name string) error {
	if !s.tx.explicit && s.Autocommit() {
		return nil // as in MySQL, it ends with its own transaction
	}
	t, err := s.begin(ctx)
	if err != nil {
		return err
	}
	others := slices.DeleteFunc(s.tx.savepoints, func(p savepoint) bool { return strings.EqualFold(p.name, name) })
	s.tx.savepoints = append(others, savepoint{name, t.Savepoint()})
	return nil
}

func (t *transaction) findSavepoint(name string) (int, error) {
	i := slices.IndexFunc(t.savepoints, func(p savepoint) bool { return strings.EqualFold(p.name, name) })
	if i < 0 {
		return 0, problem.NotFound("savepoint_not_found", "there is no savepoint %q", name).WithErrno(1305)
	}
	return i, nil
}
