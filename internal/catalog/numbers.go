package catalog

import (
	"encoding/binary"
	"math"

	"github.com/shoaldb/shoal/internal/schema"
)

// Numbers stands for the spans that a table has while a rewrite adds an AUTO_INCREMENT
// column, one beside the rows of each tablet. They map a row's present key to its
// value in the new column.
//
// A key is given its number once, by a transaction of its own, and keeps it. Writers
// see to that before they commit, and the job before its backfill. So at any snapshot
// of the copy each row has a number, and all who convert the row find the same one.
// The swap retires these spans with the rows', for the transactions that began before it.
const Numbers schema.IndexID = math.MaxUint32

// EncodeNumber returns the value of an entry of Numbers.
func EncodeNumber(n uint64) []byte { return binary.AppendUvarint(nil, n) }

// DecodeNumber reverses EncodeNumber. A missing entry gives zero, which is no row's number.
func DecodeNumber(value []byte) uint64 {
	n, _ := binary.Uvarint(value)
	return n
}

// StartNumbering gives the copy of a table's record its Numbers.
func (tx *Tx) StartNumbering(t *Table) {
	for _, tablet := range t.Layout.Tablets {
		if tablet.Index == schema.Primary {
			tablet.Spans[Numbers] = 0
		}
	}
	tx.allocateIn(t.Layout)
	t.restartIdleSequence()
}

// StopNumbering takes its Numbers, if it has any, from the copy of a table's record.
func (t *Table) StopNumbering() {
	if t.Layout.Tablets[0].Spans[Numbers] == 0 {
		return
	}
	for _, tablet := range t.Layout.Tablets {
		delete(tablet.Spans, Numbers)
	}
	t.restartIdleSequence()
}

// restartIdleSequence forgets the values that no column holds.
func (t *Table) restartIdleSequence() {
	if t.Layout.Def.Counting() < 0 {
		t.Sequence = 0
	}
}

// NumbersOf returns the span that numbers the rows of a partition, if the layout has one.
func (l *Layout) NumbersOf(partition schema.PartitionID) (Place, bool) {
	for _, place := range l.Of(Numbers) {
		if place.Partition == partition {
			return place, true
		}
	}
	return Place{}, false
}
