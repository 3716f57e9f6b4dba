package catalog_test

import (
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/testcluster"
)

func TestTimestampsRiseWhateverTheClocksDo(t *testing.T) {
	var skew atomic.Int64
	c := testcluster.Start(t, testcluster.Options{
		Zones: []string{"z1", "z2", "z3"}, Clock: func() time.Time { return time.Now().Add(time.Duration(skew.Load())) },
	})
	var last uint64
	rises := func(after string) {
		for _, n := range c.Nodes() {
			testcluster.Eventually(t, "there is a timestamp", func() bool {
				if n.Member() == nil {
					return true
				}
				now, err := n.Member().Catalog.Now(t.Context())
				if err == nil && now <= last {
					t.Fatalf("after %s, %d followed %d", after, now, last)
				}
				last = max(last, now)
				return err == nil
			})
		}
	}
	rises("the start")
	skew.Store(int64(time.Hour))
	rises("a jump ahead")
	skew.Store(int64(-time.Hour))
	rises("a jump back")
	c.RootLeader().Kill()
	rises("a failover")
}

func TestConcurrentUpdatesAllCount(t *testing.T) {
	c := testcluster.Start(t, testcluster.Options{Zones: []string{"z1", "z2", "z3"}})
	var numbers sync.Map
	var updates sync.WaitGroup
	for i := range 30 {
		updates.Go(func() {
			var number uint64
			err := c.Nodes()[i%3].Member().Catalog.Update(t.Context(), func(tx *catalog.Tx) error {
				number = tx.Allocate("test", 0, 1)
				return nil
			})
			if _, taken := numbers.LoadOrStore(number, nil); err != nil || taken || number >= 30 {
				t.Errorf("an update got %d, %v", number, err)
			}
		})
	}
	updates.Wait()
}
