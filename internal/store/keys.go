// Package store keeps one unit's data in one Pebble store, as a baseline and a
// delta. It knows keys and bytes, and nothing of tables or Raft.
//
// A stream holds the data of one log stream replica, in spans. A span is one
// sorted key space: a placement of one partition of one index. Within a span no
// key may be a prefix of another, because the delta appends a timestamp.
//
// Pebble's write-ahead log is off: the Raft log does that job. Each batch records
// the index that it applied, and a freeze makes that index durable. Ingestion and
// excision are durable at once, so whatever uses them must bear being replayed.
package store

import (
	"encoding/binary"
	"math"

	"github.com/cockroachdb/pebble/v2"
)

// A Timestamp orders commits and snapshots. It counts nanoseconds since 1970, but
// only the root's leader may make one.
type Timestamp = uint64

// Latest reads whatever has been committed.
const Latest Timestamp = math.MaxUint64

// A SpanID names a span. It is never reused within a cluster.
type SpanID = uint64

// The key spaces. Each key continues with its stream's id. The baseline sorts
// before everything that passes through the memtable, so flushes and compactions
// of the delta leave its files alone.
const (
	baselineSpace = 'b' // span, key
	deltaSpace    = 'd' // span, key, inverted timestamp
	markSpace     = 'l' // as the delta, for locks, which reads need not wade through
	recordSpace   = 'm' // record kind, key
)

// minorsKey holds the unit's count of minor freezes. It belongs to no stream.
var minorsKey = []byte("u/minors")

// spaces lists the key spaces in key order.
var spaces = [...]byte{baselineSpace, deltaSpace, markSpace, recordSpace}

// A RecordKind separates the records that a stream keeps beside its rows.
// Lower-case letters belong to this package, upper-case ones to its callers.
type RecordKind byte

const (
	// appliedRecord holds the applied index and the newest commit, 8 bytes each.
	appliedRecord RecordKind = 'a'
	horizonRecord RecordKind = 'h'
	// A major ingests these two in one file. No other kind lies between them, or
	// the file would overlap the memtable and force a flush.
	tallyRecord      RecordKind = 'j'
	macroblockRecord RecordKind = 'k'

	spanRecord RecordKind = 's'
)

const (
	streamPrefixLen = 1 + 4
	spanPrefixLen   = streamPrefixLen + 8
	timestampLen    = 8
)

func streamKey(dst []byte, space byte, stream uint32) []byte {
	return binary.BigEndian.AppendUint32(append(dst, space), stream)
}

func streamRange(space byte, stream uint32) pebble.KeyRange {
	return pebble.KeyRange{Start: streamKey(nil, space, stream), End: streamKey(nil, space, stream+1)}
}

func spanKey(dst []byte, space byte, stream uint32, span SpanID, key []byte) []byte {
	return append(binary.BigEndian.AppendUint64(streamKey(dst, space, stream), span), key...)
}

// spanRange covers the keys of a span in [lo, hi); an empty hi is the span's end.
// It covers their versions too, as long as no bound is a whole key with bytes
// appended: see After.
func spanRange(space byte, stream uint32, span SpanID, lo, hi []byte) pebble.KeyRange {
	r := pebble.KeyRange{Start: spanKey(nil, space, stream, span, lo)}
	if len(hi) == 0 {
		r.End = spanKey(nil, space, stream, span+1, nil)
	} else {
		r.End = spanKey(nil, space, stream, span, hi)
	}
	return r
}

// After returns the least bound above every key that starts with prefix, or nil
// if there is none. Use it to resume a scan, never key+"\x00", which would fall
// among the key's versions.
func After(prefix []byte) []byte {
	for i := len(prefix) - 1; i >= 0; i-- {
		if prefix[i] != 0xff {
			return append(prefix[:i:i], prefix[i]+1)
		}
	}
	return nil
}

// appendTimestamp makes newer versions of a key sort first.
func appendTimestamp(key []byte, ts Timestamp) []byte {
	return binary.BigEndian.AppendUint64(key, ^ts)
}

// splitVersion takes a delta or mark key apart.
func splitVersion(stored []byte) (key []byte, ts Timestamp) {
	n := len(stored) - timestampLen
	return stored[spanPrefixLen:n], ^binary.BigEndian.Uint64(stored[n:])
}

func recordKey(dst []byte, stream uint32, kind RecordKind, key []byte) []byte {
	return append(append(streamKey(dst, recordSpace, stream), byte(kind)), key...)
}

func spanRecordKey(stream uint32, kind RecordKind, span SpanID, key []byte) []byte {
	return append(binary.BigEndian.AppendUint64(recordKey(nil, stream, kind, nil), span), key...)
}

func bounds(r pebble.KeyRange) *pebble.IterOptions {
	return &pebble.IterOptions{LowerBound: r.Start, UpperBound: r.End}
}
