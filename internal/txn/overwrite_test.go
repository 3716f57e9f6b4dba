package txn_test

import (
	"errors"
	"testing"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/logstream"
	"github.com/shoaldb/shoal/internal/member"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/route"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/store"
	"github.com/shoaldb/shoal/internal/testcluster"
	"github.com/shoaldb/shoal/internal/txn"
)

func (f *fixture) overwrite(m *member.Member, row schema.Row, meanwhile func()) (bool, error) {
	return m.Txns.Overwrite(f.t.Context(), f.tenant, func(t *txn.Txn) (*txn.Table, schema.Row) {
		table, err := t.Table("test", "t")
		if meanwhile(); err != nil {
			return nil, nil
		}
		return table, row
	})
}

func TestOverwrite(t *testing.T) {
	t.Parallel()
	f, ctx := newFixture(t, "CREATE TABLE t (id BIGINT PRIMARY KEY, v BIGINT)", "z1"), t.Context()
	// Any change of the catalog, such as a node's heartbeat, can send a write the long way.
	put := func(row schema.Row) (replaced bool) {
		testcluster.Eventually(t, "the row is overwritten", func() bool {
			var err error
			replaced, err = f.overwrite(f.Member(), row, func() {})
			return err == nil
		})
		return replaced
	}
	if put(pair(1, 10)) {
		t.Error("a new row replaced one")
	}
	loser, table := f.begin()
	f.must(table.Update(ctx, pair(1, 10), pair(1, 11)))
	if !put(pair(1, 20)) {
		t.Error("the row was not there")
	}
	if err := loser.Commit(ctx); !problem.Is(err, logstream.CodeConflict) {
		t.Errorf("the overtaken transaction got %v", err)
	}

	_, err := f.overwrite(f.Member(), pair(1, 30), func() {
		f.Update(func(tx *catalog.Tx) error {
			catalog.Databases.Put(tx, &catalog.Database{Tenant: f.tenant, Name: "news"})
			return nil
		})
	})
	reader, table := f.begin()
	if row, _ := table.Find(ctx, pair(1, 0)); !errors.Is(err, txn.ErrMustRead) || row[1] != int64(20) {
		t.Errorf("a write on an old catalog gave %v, and left %v", err, row)
	}

	// A repeated commit applies once, and has the same answer.
	place := table.Meta().Layout.Of(schema.Primary)[0]
	req := &logstream.CommitRequest{
		To: &logstream.Address{Tenant: f.tenant, Stream: place.LS}, Attempt: &logstream.Attempt{Txn: reader.Snapshot()}, OverwriteAt: 1 << 40,
		Mutations: []*logstream.Mutation{{Span: place.Span, Key: []byte("new"), Op: uint32(store.Put), Value: []byte("row")}},
	}
	first, err := route.Write(ctx, f.Member().Router, req.To, logstream.MethodCommit, req)
	f.must(err)
	again, err := route.Write(ctx, f.Member().Router, req.To, logstream.MethodCommit, req)
	if f.must(err); again.Commit != first.Commit || first.Replaced || again.Replaced {
		t.Errorf("the answers are %v and %v", first, again)
	}
}
