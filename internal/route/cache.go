// Package route finds the leader of a log stream and delivers calls to it.
package route

import (
	"sync"

	"github.com/shoaldb/shoal/internal/multiraft"
	"github.com/shoaldb/shoal/internal/rpc"
)

// A Location is the leader of a log stream in a Raft term. Leader is zero once it has proved wrong.
type Location struct {
	Leader rpc.NodeID
	Term   uint64
}

// A Cache remembers where log streams are led. It never replaces what it knows of
// a term by news of an earlier one. The zero Cache is empty.
type Cache struct {
	mu        sync.RWMutex
	locations map[multiraft.GroupID]Location
}

// Get returns what is known of a log stream's leader.
func (c *Cache) Get(group multiraft.GroupID) Location {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.locations[group]
}

// Learn notes a leader, unless a later term is known.
func (c *Cache) Learn(group multiraft.GroupID, news Location) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if news.Leader == 0 || news.Term < c.locations[group].Term {
		return
	}
	if c.locations == nil {
		c.locations = map[multiraft.GroupID]Location{}
	}
	c.locations[group] = news
}

// Drop notes that a node did not answer as the leader. The term is kept.
func (c *Cache) Drop(group multiraft.GroupID, node rpc.NodeID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if known := c.locations[group]; known.Leader == node && node != 0 {
		c.locations[group] = Location{Term: known.Term}
	}
}
