package store

import (
	"bytes"
	"errors"

	"github.com/cockroachdb/pebble/v2"
)

// stepsBeforeSeek is how many old versions of a key are stepped over before a seek is cheaper.
const stepsBeforeSeek = 8

// A deltaCursor visits the keys of a range that have a version in (floor, at],
// each with the newest such version, which may be a Delete.
type deltaCursor struct {
	key     []byte
	version Version

	it        *pebble.Iterator
	floor, at Timestamp
	reverse   bool
	started   bool
	value     []byte
	err       error
}

func (v *View) delta(r Range, floor, at Timestamp, reverse bool) (*deltaCursor, error) {
	it, err := v.clone(deltaSpace, r)
	return &deltaCursor{it: it, floor: floor, at: at, reverse: reverse}, err
}

func (c *deltaCursor) close() error { return errors.Join(c.err, c.it.Close()) }

func (c *deltaCursor) next() bool {
	if c.reverse {
		return c.previous()
	}
	if c.started {
		c.leaveKey()
	} else {
		c.started = true
		c.it.First()
	}
	for c.it.Valid() {
		key, commit := splitVersion(c.it.Key())
		if commit > c.at {
			c.it.Next()
			continue
		}
		c.key = append(c.key[:0], key...)
		if commit > c.floor {
			c.version, c.err = decodeVersion(commit, c.it.Value())
			return c.err == nil
		}
		c.leaveKey()
	}
	return false
}

// leaveKey moves past the remaining versions of c.key.
func (c *deltaCursor) leaveKey() {
	for steps := 0; c.it.Next(); steps++ {
		stored := c.it.Key()
		if key, _ := splitVersion(stored); !bytes.Equal(key, c.key) {
			return
		}
		if steps == stepsBeforeSeek {
			c.it.SeekGE(After(stored[:len(stored)-timestampLen]))
			return
		}
	}
}

// previous meets a key's versions oldest first, so the last one that fits wins.
func (c *deltaCursor) previous() bool {
	if !c.started {
		c.started = true
		c.it.Last()
	}
	for c.it.Valid() {
		key, _ := splitVersion(c.it.Key())
		c.key = append(c.key[:0], key...)
		var newest Timestamp
		for ok := true; ok; ok = c.it.Prev() {
			key, commit := splitVersion(c.it.Key())
			if !bytes.Equal(key, c.key) {
				break
			}
			if commit > c.floor && commit <= c.at {
				newest, c.value = commit, append(c.value[:0], c.it.Value()...)
			}
		}
		if newest != 0 {
			c.version, c.err = decodeVersion(newest, c.value)
			return c.err == nil
		}
	}
	return false
}
