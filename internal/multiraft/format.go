package multiraft

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"

	"go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"
)

// formatVersion starts every stored record and every message between nodes.
const formatVersion = 1

var (
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
	errDamaged = errors.New("a record of the Raft log is damaged")
)

// The first byte of a key in the log store. The group follows, and for an entry its index.
const (
	keyBase     = 'b'
	keyEntry    = 'e'
	keyHard     = 'h'
	keySnapshot = 's'
	keyVersion  = 'v'
)

func groupKey(kind byte, group GroupID) []byte {
	return binary.BigEndian.AppendUint64(append(make([]byte, 0, 17), kind), group)
}

func entryKey(group GroupID, index uint64) []byte {
	return binary.BigEndian.AppendUint64(groupKey(keyEntry, group), index)
}

func errVersion(what string, version uint64) error {
	return fmt.Errorf("%s has format version %d, and this build reads only version %d", what, version, formatVersion)
}

func checkVersion(what string, b []byte) ([]byte, error) {
	if len(b) == 0 {
		return nil, fmt.Errorf("%s is empty", what)
	}
	if b[0] != formatVersion {
		return nil, errVersion(what, uint64(b[0]))
	}
	return b[1:], nil
}

func appendProto(b []byte, m proto.Message) []byte {
	b, err := proto.MarshalOptions{}.MarshalAppend(b, m)
	if err != nil {
		panic(err) // only a string that is not UTF-8 can fail, and file names are checked
	}
	return b
}

func encodeRecord(m proto.Message) []byte { return appendProto([]byte{formatVersion}, m) }

func decodeRecord(b []byte, m proto.Message) error {
	b, err := checkVersion("a Raft record", b)
	if err != nil {
		return err
	}
	return proto.Unmarshal(b, m)
}

func newBase(replica ReplicaID, index, term uint64, members *raftpb.ConfState) *BaseRecord {
	return &BaseRecord{Replica: replica, Index: index, Term: term, Membership: appendProto(nil, members)}
}

// A payload is a proposal as Raft carries it: the version, the length of the
// data, the data, and the attachment. Raft's own entries have none.
func encodePayload(data, attachment []byte) []byte {
	header := binary.AppendUvarint(append(make([]byte, 0, 1+binary.MaxVarintLen32), formatVersion), uint64(len(data)))
	return bytes.Join([][]byte{header, data, attachment}, nil) // which does not clear its memory first
}

func decodePayload(e *raftpb.Entry) (data, attachment []byte, err error) {
	if e.GetType() != raftpb.EntryNormal || len(e.Data) == 0 {
		return nil, nil, nil
	}
	b, err := checkVersion("a Raft entry", e.Data)
	if err != nil {
		return nil, nil, err
	}
	size, n := binary.Uvarint(b)
	if n <= 0 || size > uint64(len(b)-n) {
		return nil, nil, errDamaged
	}
	return b[n:][:size:size], b[n:][size:], nil
}

// An attachmentSum stands in a stored entry for its attachment, which is a
// file. A zero size means that there is none.
type attachmentSum struct{ size, checksum uint32 }

// A stored entry is the version, its type, its term, the attachment's size and
// checksum, and the payload up to the attachment.
const entryHeaderSize = 1 + 1 + 8 + 4 + 4

func appendStoredEntry(b []byte, e *raftpb.Entry, sum attachmentSum) []byte {
	b = binary.BigEndian.AppendUint64(append(b, formatVersion, byte(e.GetType())), e.GetTerm())
	b = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(b, sum.size), sum.checksum)
	return append(b, e.Data[:len(e.Data)-int(sum.size)]...)
}

// decodeStoredEntry returns an entry whose Data is part of b.
func decodeStoredEntry(index uint64, b []byte) (*raftpb.Entry, attachmentSum, error) {
	if _, err := checkVersion("a Raft entry", b); err != nil {
		return nil, attachmentSum{}, err
	}
	if len(b) < entryHeaderSize {
		return nil, attachmentSum{}, errDamaged
	}
	e := &raftpb.Entry{Index: &index, Type: raftpb.EntryType(b[1]).Enum(), Term: new(binary.BigEndian.Uint64(b[2:])), Data: b[entryHeaderSize:]}
	return e, attachmentSum{binary.BigEndian.Uint32(b[10:]), binary.BigEndian.Uint32(b[14:])}, nil
}
