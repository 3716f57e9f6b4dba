package member_test

import (
	"errors"
	"slices"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"go.uber.org/goleak"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/logstream"
	"github.com/shoaldb/shoal/internal/member"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/testcluster"
	"github.com/shoaldb/shoal/internal/txn"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var threeZones = testcluster.Options{Zones: []string{"z1", "z2", "z3"}}

// TestReplicaMovesBySnapshot moves the leader of a log stream to a new node, and reads from it.
func TestReplicaMovesBySnapshot(t *testing.T) {
	t.Parallel()
	c, ctx := testcluster.Start(t, threeZones), t.Context()
	tenant := c.AddTenant("shop", 1).ID
	c.AddTable(tenant, testcluster.Define(t, "CREATE TABLE t (id BIGINT PRIMARY KEY)"))
	onRow := func(work func(*txn.Table) error) {
		t.Helper()
		err := c.Member().Txns.Run(ctx, tenant, func(transaction *txn.Txn) error {
			table, err := transaction.Table("test", "t")
			if err != nil {
				return err
			}
			return work(table)
		})
		if err != nil {
			t.Fatal(err)
		}
	}
	onRow(func(table *txn.Table) error { return table.Insert(ctx, schema.Row{int64(7)}) })
	old, fresh := c.Nodes()[0], c.Add("z1")
	id, address := fresh.Member().Peers.Self(), &logstream.Address{Tenant: tenant, Stream: 1001}
	c.Update(func(tx *catalog.Tx) error {
		catalog.LogStreams.Edit(tx, func(ls *catalog.LogStream) {
			ls.Replicas = append(ls.Replicas, tx.NewReplica(id))
			ls.Replicas[0].Leaving = true
		}, tenant, address.Stream)
		return nil
	})
	testcluster.Eventually(t, "the new replica leads in the old one's place", func() bool {
		d, err := c.Member().Router.Describe(ctx, address, nil)
		return err == nil && d.Leader == id && len(d.Voters) == 3 && !slices.Contains(d.Voters, 1)
	})
	c.Update(func(tx *catalog.Tx) error {
		catalog.LogStreams.Edit(tx, func(ls *catalog.LogStream) { ls.Replicas = ls.Replicas[1:] }, tenant, address.Stream)
		catalog.Units.Delete(tx, &catalog.Unit{Tenant: tenant, Node: 1})
		return nil
	})
	testcluster.Eventually(t, "the old unit is erased", func() bool {
		names, err := old.FS.List(testcluster.Dir + "/units")
		return err == nil && len(names) == 0
	})
	onRow(func(table *txn.Table) error {
		row, err := table.Find(ctx, schema.Row{int64(7)})
		if row == nil && err == nil {
			t.Error("the row is gone")
		}
		return err
	})
}

func TestWipedNodeJoinsAsNew(t *testing.T) {
	t.Parallel()
	c := testcluster.Start(t, threeZones)
	n := c.Nodes()[2]
	formerID := n.Member().Peers.Self()
	n.Stop()
	testcluster.Eventually(t, "the node counts as down", func() bool { return !catalog.Nodes.Get(c.State(), formerID).Up() })
	former := n.FS
	n.FS = vfs.NewCrashableMem()
	n.Start()
	n.AwaitReady()
	id := n.Member().Peers.Self()
	testcluster.Eventually(t, "the new node has taken the vote", func() bool {
		voters := c.Member().Catalog.Group().Status().Voters
		return id != formerID && slices.Contains(voters, id) && !slices.Contains(voters, formerID)
	})

	n.Kill()
	n.FS = former
	n.Start()
	testcluster.Eventually(t, "the old directory learns that it was replaced", func() bool {
		select {
		case <-n.Member().Failed():
			return errors.Is(n.Member().Err(), member.ErrRemoved)
		default:
			return false
		}
	})
}

func TestNodesFindEachOtherAtNewAddresses(t *testing.T) {
	t.Parallel()
	c := testcluster.Start(t, threeZones)
	nodes := c.Nodes()
	for _, n := range nodes {
		n.Kill()
	}
	nodes[0].Move("first")
	nodes[1].Move("second", "first")
	nodes[0].Start()
	nodes[1].Start()
	nodes[0].AwaitReady()
	nodes[1].AwaitReady()

	// A follower calls nobody but its leader, so it has to say where that is.
	follower := nodes[0]
	if c.RootLeader() == follower {
		follower = nodes[1]
	}
	nodes[2].Move("third", follower.Address())
	nodes[2].Start()
	nodes[2].AwaitReady()
}
