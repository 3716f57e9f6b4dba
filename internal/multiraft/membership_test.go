package multiraft

import (
	"errors"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/shoaldb/shoal/internal/rpc"
)

func (c *cluster) wantMembers(id rpc.NodeID, voters, learners []ReplicaID) {
	c.tb.Helper()
	eventually(c.tb, "the membership is as wanted", func() bool {
		status := c.nodes[id].groups[1].Status()
		return slices.Equal(status.Voters, voters) && slices.Equal(status.Learners, learners)
	})
}

func TestSnapshotsAfterTruncation(t *testing.T) {
	c := found(t, 4, 1, 2, 3)
	late := c.follower()
	late.crash()
	large := strings.Repeat("x", 2*chunkSize+1)
	c.cut(c.put(large, nil))
	c.nodes[4].join(1)
	c.reconfigure(replicas(1, 2, 3), replicas(4), "")
	late.boot()
	c.agree([]string{large}, 1, 2, 3, 4)
	for _, n := range []*node{late, c.nodes[4]} {
		if _, restores, _ := n.lists[1].view(); restores == 0 {
			t.Errorf("node %d caught up without a snapshot", n.id)
		}
		n.crash()
		n.boot()
		c.wantMembers(n.id, replicas(1, 2, 3), replicas(4))
	}
	c.agree([]string{large}, 1, 2, 3, 4)
	for _, n := range c.nodes {
		eventually(t, "no snapshot files are left", func() bool { return len(n.groupFiles()) == 0 })
	}
}

func TestRestoreIsRepeatedAfterACrash(t *testing.T) {
	c := found(t, 2, 1)
	c.put("a", nil)
	n := c.nodes[2]
	n.onRestore = func() error { return errors.New("power cut") }
	n.join(1)
	c.reconfigure(replicas(1), replicas(2), "")
	wantError(t, <-n.fatal, "power cut")
	files := n.host.files
	for _, dir := range []string{files.newTmp(), files.PathJoin(files.group(1), snapshotPrefix+"torn"), files.group(7)} {
		check(t, files.makeDir(dir))
	}
	n.crash()
	n.onRestore = nil
	c.isolate(2, true)

	intact := n.disk.CrashClone(vfs.CrashCloneCfg{})
	n.open()
	staged := files.snapshotFiles(1, must(n.host.store.snapshot(1)))
	check(t, n.host.files.writeFile(staged[0], func(io.Writer) error { return nil }))
	wantError(t, n.start(GroupConfig{ID: 1, Replica: Replica(2, 1)}), "checksum")
	n.stop()

	n.disk = intact
	n.boot()
	left := slices.Concat(n.groupFiles(), must(n.disk.List(files.groups())))
	if items := n.lists[1].items(); !slices.Equal(items, []string{"a"}) || !slices.Equal(left, []string{"1"}) {
		t.Errorf("it holds %q, and the files %q", items, left)
	}
	c.isolate(2, false)
	c.agree([]string{"a"}, 1, 2)
}

func TestLiveFollowerIsSparedTheCut(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 2, 2*testTimeout)
	c.found(1, 1)
	c.nodes[2].join(1)
	c.reconfigure(replicas(1), replicas(2), "")
	c.agree(nil, 1, 2)
	leader, slow := c.nodes[1].groups[1], c.nodes[2].groups[1]
	held, stuck, resume := slow.Status().Applied, make(chan struct{}), make(chan struct{})
	slow.post(func() {
		close(stuck)
		<-resume
	})
	<-stuck
	index := c.put("a", nil)
	check(t, c.nodes[1].lists[1].save())
	eventually(t, "the log is cut", func() bool { return leader.Status().FirstIndex > foundingIndex+1 })
	if first := leader.Status().FirstIndex; first > held+1 {
		t.Errorf("the log starts at %d, and the follower holds %d", first, held)
	}
	close(resume)
	c.cut(index)
}

func TestReplaceAllVoters(t *testing.T) {
	c := found(t, 6, 1, 2, 3)
	c.put("a", nil)
	c.reconfigure(replicas(4, 5, 6), nil, "the replica on node 4 does not answer")
	c.wantMembers(1, replicas(1, 2, 3), replicas(4, 5, 6))
	for id := rpc.NodeID(4); id <= 6; id++ {
		c.nodes[id].join(1)
	}
	c.reconfigure(replicas(4, 5, 6), nil, "")
	for id := rpc.NodeID(1); id <= 3; id++ {
		n := c.nodes[id]
		check(t, n.host.Remove(1))
		n.crash()
		n.boot()
		if dirs := must(n.disk.List(n.host.files.groups())); len(n.host.Stored())+len(dirs) > 0 {
			t.Errorf("node %d still has %v and %v", id, n.host.Stored(), dirs)
		}
	}
	c.agree([]string{"a"}, 4, 5, 6)
	check(t, c.nodes[4].lists[1].save()) // one restarts after the changes, two replay them
	for id := rpc.NodeID(4); id <= 6; id++ {
		c.nodes[id].crash()
		c.nodes[id].boot()
		c.wantMembers(id, replicas(4, 5, 6), nil)
	}
	c.agree([]string{"a"}, 4, 5, 6)
}

func TestGrowReincarnateAndShrink(t *testing.T) {
	c := found(t, 3, 1)
	c.put("a", nil)
	c.nodes[2].join(1)
	c.nodes[3].join(1)
	c.reconfigure(replicas(1, 2, 3), nil, "")

	n := c.nodes[3]
	n.stop()
	c.reconfigure(replicas(1, 3), nil, "the new voters would lack a live majority: the replica on node 3 does not answer")
	c.reconfigure(replicas(1, 2, 3), nil, "")
	n.disk = vfs.NewCrashableMem()
	n.boot()
	n.join(2)
	c.agree(nil, 1, 2)
	if status := n.groups[1].Status(); status.Term != 0 {
		t.Errorf("a new incarnation heard what was meant for the old: %+v", status)
	}
	c.reconfigure(append(replicas(1, 2), Replica(3, 2)), nil, "")
	c.agree([]string{"a"}, 1, 2, 3)

	c.reconfigure([]ReplicaID{Replica(3, 2)}, replicas(2), "")
	for _, n := range c.nodes {
		n.crash()
	}
	n.boot()
	c.agree([]string{"a"}, 3)
	_, err := n.groups[1].Reconfigure(t.Context(), replicas(1), []ReplicaID{Replica(1, 2)})
	wantError(t, err, "named twice")
}
