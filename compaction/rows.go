package compaction

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/cespare/xxhash/v2"

	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/store"
)

// The sums and hashes in this file are a stored format: macroblocks keep them, and
// replicas of different versions compare them.
//
// A table's macroblock has a sum of its keys, one for each column, and one for each
// index, of the entries that its rows should have there. An index's macroblock has
// that same sum, of the entries that it does have. A column adds nothing where it
// holds the value of rows older than it, so adding or dropping one rehashes nothing.

const keySum = "k"

func indexSum(id schema.IndexID) string { return fmt.Sprint("i", id) }

// pair hashes two hashes together. It is not linear, so values that swap rows change a sum.
func pair(a, b uint64) uint64 {
	h := a*0x9e3779b97f4a7c15 + b
	h = (h ^ h>>32) * 0xd6e8feb86659fd93
	h = (h ^ h>>32) * 0xd6e8feb86659fd93
	return h ^ h>>32
}

func hashEntry(key, value []byte) uint64 { return pair(xxhash.Sum64(key), xxhash.Sum64(value)) }

func formOf(def *schema.Table, index schema.IndexID) store.Form {
	form := store.Form{Compression: def.Options.Compression}
	if index == schema.Primary {
		form.SchemaVersion = def.Version
	}
	return form
}

// tableRows is the store.RowFormat of a table's rows.
type tableRows struct {
	codec *schema.Codec
	sums  []store.Sum
	// columns has the place of each column's sum, by id. The indexes' sums come last.
	columns []int
	entry   schema.Entry
	row     []byte
}

func newTableRows(codec *schema.Codec) *tableRows {
	def := codec.Table()
	r := &tableRows{codec: codec, sums: []store.Sum{{Name: keySum}}}
	for _, column := range def.Columns {
		for len(r.columns) <= int(column.ID) {
			r.columns = append(r.columns, 0)
		}
		r.columns[column.ID] = len(r.sums)
		r.sums = append(r.sums, store.Sum{Name: fmt.Sprint("c", column.ID), Implied: true})
	}
	for _, index := range def.Indexes {
		r.sums = append(r.sums, store.Sum{Name: indexSum(index.ID)})
	}
	return r
}

func (r *tableRows) Sums() []store.Sum { return r.sums }

// Hash takes a damaged row as bytes, so that it shows as a mismatch rather than stopping the major.
func (r *tableRows) Hash(sums []uint64, sign uint64, key, value []byte) {
	keyHash := xxhash.Sum64(key)
	sums[0] += sign * keyHash
	err := r.codec.EachStored(value, func(id schema.ColumnID, encoded []byte) {
		sums[r.columns[id]] += sign * pair(keyHash, xxhash.Sum64(encoded))
	})
	if err != nil {
		sums[0] += sign * hashEntry(key, value)
	}
	indexes := r.codec.Table().Indexes
	for i := range indexes {
		if r.codec.Entry(indexes[i].ID, value, &r.entry) == nil {
			sums[len(sums)-len(indexes)+i] += sign * hashEntry(r.entry.Key, r.entry.Value)
		}
	}
}

func (r *tableRows) Version(value []byte) uint32 {
	version, _ := binary.Uvarint(value[min(1, len(value)):]) // after the row's format
	return uint32(version)
}

func (r *tableRows) Upgrade(value []byte) []byte {
	if r.Version(value) >= r.codec.Table().Version {
		return value
	}
	var err error
	if r.row, err = r.codec.Upgrade(r.row[:0], value); err != nil {
		return value
	}
	return r.row
}

// indexRows is the store.RowFormat of an index's entries.
type indexRows []store.Sum

func (r indexRows) Sums() []store.Sum { return r }

func (indexRows) Hash(sums []uint64, sign uint64, key, value []byte) {
	sums[0] += sign * hashEntry(key, value)
}

func (indexRows) Version([]byte) uint32       { return 0 }
func (indexRows) Upgrade(value []byte) []byte { return value }

// staleRows is indexRows for a stale global index. It also sums and counts the entries
// whose partitions the table still has, which are those that its rows account for.
type staleRows struct {
	indexRows
	codec *schema.Codec
	index schema.IndexID
}

func newStaleRows(codec *schema.Codec, index schema.IndexID) staleRows {
	sum, count := liveSums(codec.Table())
	return staleRows{indexRows{{Name: indexSum(index)}, {Name: sum}, {Name: count}}, codec, index}
}

// liveSums names those two sums after the table's set of partitions, so that a change of it sums anew.
func liveSums(def *schema.Table) (sum, count string) {
	set := fmt.Sprint(def.LastPartition, "/", len(def.Partitioning.Leaves()))
	return "l" + set, "n" + set
}

func (r staleRows) Hash(sums []uint64, sign uint64, key, value []byte) {
	hash := sign * hashEntry(key, value)
	sums[0] += hash
	if _, _, err := r.codec.Locate(r.index, key, value); !errors.Is(err, schema.ErrPartitionGone) {
		sums[1] += hash
		sums[2] += sign
	}
}
