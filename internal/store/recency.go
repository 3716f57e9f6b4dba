package store

import (
	"hash/maphash"
	"sync/atomic"
)

// recencySlots keeps a slot's keys from being written during most transactions' lives.
const recencySlots = 1 << 15

// A recency bounds from above when each key of a unit was last written since the unit
// was opened. Most checks for conflicts end here, without a seek in each memtable.
type recency struct {
	seed  maphash.Seed
	slots []atomic.Uint64
}

func newRecency() recency { return recency{maphash.MakeSeed(), make([]atomic.Uint64, recencySlots)} }

func (r recency) slot(span SpanID, key []byte) *atomic.Uint64 {
	return &r.slots[(maphash.Bytes(r.seed, key)+span)%recencySlots]
}

func raise(number *atomic.Uint64, to uint64) {
	for old := number.Load(); old < to && !number.CompareAndSwap(old, to); {
		old = number.Load()
	}
}
