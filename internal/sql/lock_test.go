package sql

import (
	"testing"

	"github.com/shoaldb/shoal/internal/catalog"
)

// The fixture reviews no locks, like a node that has yet to hear what happened while it was cut off.
func TestATransactionDoesNotCommitOnceItsLockIsLost(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	holder, other := f.session("shop", Admin), f.session("shop", Admin)
	rows(t, holder, "CREATE TABLE t (id INT PRIMARY KEY); DO GET_LOCK('job', 0); INSERT INTO t VALUES (1); BEGIN; INSERT INTO t VALUES (2); SELECT 1")
	f.cluster.Update(func(tx *catalog.Tx) error {
		namedLocks.Edit(tx, func(l *namedLock) { l.Claim++ }, f.tenants["shop"], "job")
		return nil
	})
	wantErrno(t, holder, 1927, "COMMIT")
	if got := rows(t, other, "SELECT id FROM t"); got != "[1]" {
		t.Errorf("the table has %s", got)
	}
}
