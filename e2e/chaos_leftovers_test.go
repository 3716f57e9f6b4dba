package e2e

import (
	"encoding/binary"
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble/v2"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/node"
	"github.com/shoaldb/shoal/node/nodetest"
)

var temporary = regexp.MustCompile(`(^|/)(scratch|uploads|tmp|snapshot-[^/]*)/|\.tmp$`)

// settle waits until nothing is left.
func (c *chaos) settle(what string, left func() []string) {
	c.logf("%s: %v", what, left())
	for deadline := time.Now().Add(3 * time.Minute); len(left()) > 0; time.Sleep(100 * time.Millisecond) {
		if time.Now().After(deadline) {
			c.errorf("%s are left: %v", what, left())
			return
		}
	}
}

// verifyNothingIsLeft compares replicas and indexes, and looks for hidden tablets in the
// catalog and on the disks. No node restarts first, since that would clean up.
func (c *chaos) verifyNothingIsLeft() {
	// The API does not show hidden tablets, so a node joins from within this process.
	peer := freeAddr(c.t)
	c.relay.admit(peer)
	observer, err := node.Start(c.t.Context(), node.Config{
		Dir: c.t.TempDir(), Name: "observer", Zone: "z1", Memory: "1MiB", HTTP: freeAddr(c.t), MySQL: freeAddr(c.t), Peer: peer,
		Join: []string{c.nodes[0].peer}, ClusterKey: nodetest.ClusterKey,
	})
	if err != nil {
		c.t.Fatal(err)
	}
	defer func() { _ = observer.Close() }()
	if err := observer.AwaitReady(c.t.Context()); err != nil {
		c.t.Fatal(err)
	}
	state := observer.Member().Catalog.State
	c.settle("hidden tablets", func() (left []string) {
		for table := range catalog.Tables.All(state()) {
			if table.Shadow != nil {
				left = append(left, "the shadow of "+table.Name())
			}
		}
		for retired := range catalog.Retirees.All(state()) {
			left = append(left, fmt.Sprint(retired.Places()))
		}
		return left
	})
	major := c.proxy.Job("POST", shop+"/freezes", `{"type": "major", "mode": "full"}`)
	if major.String("result.checksum") != "verified" || major.Get("result.tables_skipped") != nil && major.String("result.tables_skipped") != "0" {
		c.errorf("replicas or indexes differ: %s", major.Text)
	}
	c.settle("temporary files", func() (left []string) {
		for _, n := range c.nodes {
			for _, file := range n.files() {
				if temporary.MatchString(file) {
					left = append(left, n.name+"/"+file)
				}
			}
		}
		return left
	})

	c.proxy.Job("POST", shop+"/freezes", `{"type": "minor"}`)
	signalAll(c.nodes, syscall.SIGKILL)
	wanted := map[storedSpan]bool{}
	for table := range catalog.Tables.All(state()) {
		for _, place := range table.Layout.Places() {
			for _, replica := range catalog.LogStreams.Get(state(), table.Tenant, place.LS).Replicas {
				wanted[storedSpan{catalog.Nodes.Get(state(), replica.Node()).Name, place.LS, place.Span}] = true
			}
		}
	}
	for _, n := range c.nodes {
		units, _ := filepath.Glob(filepath.Join(n.dir, "units", "*")) // the pattern is sound
		for _, unit := range units {
			spans, err := storedSpans(n.name, unit)
			for range spans {
				c.count("spans found on the disks at the end")
			}
			if spans = slices.DeleteFunc(spans, func(s storedSpan) bool { return wanted[s] }); err != nil || len(spans) > 0 {
				c.errorf("%s holds data of no table: %+v %v", unit, spans, err)
			}
		}
	}
}

type storedSpan struct {
	node   string
	stream uint32
	span   uint64
}

// storedSpans reads a stopped store for itself. A key of a row is a byte below 'm', the stream, the span and more.
func storedSpans(node, dir string) (spans []storedSpan, _ error) {
	db, err := pebble.Open(dir, &pebble.Options{ReadOnly: true, Logger: quiet{pebble.DefaultLogger}})
	if err != nil {
		return nil, err
	}
	it, err := db.NewIter(&pebble.IterOptions{UpperBound: []byte{'m'}})
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	for ok := it.First(); ok; {
		s := storedSpan{node, binary.BigEndian.Uint32(it.Key()[1:]), binary.BigEndian.Uint64(it.Key()[5:])}
		if !slices.Contains(spans, s) {
			spans = append(spans, s)
		}
		ok = it.SeekGE(binary.BigEndian.AppendUint64(slices.Clone(it.Key()[:5]), s.span+1))
	}
	return spans, errors.Join(it.Close(), db.Close())
}

type quiet struct{ pebble.Logger }

func (quiet) Infof(string, ...any) {}
