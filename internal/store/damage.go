package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/wal"
)

// CheckManifest refuses a Pebble directory whose list of files is damaged. Pebble takes any bad
// record there for the torn end of the list: it would open an older state, and delete the newer files.
func CheckManifest(files vfs.FS, dir string) error {
	desc, err := pebble.Peek(dir, files)
	if errors.Is(err, fs.ErrNotExist) || err == nil && !desc.Exists {
		return nil
	} else if err != nil {
		return err
	}
	data, err := readWhole(files, desc.ManifestFilename)
	if at := manifestChunks.firstBad(data); at < len(data) && !torn(data[at:]) {
		return fmt.Errorf("%s is corrupt at byte %d", desc.ManifestFilename, at)
	}
	return err
}

// torn reports whether a crash can explain the rest of a manifest: a chunk cut short, and perhaps zeros.
func torn(rest []byte) bool {
	for at := range rest {
		if manifestChunks.sound(rest[at:]) {
			return false
		}
	}
	written := bytes.TrimRight(rest, "\x00")
	return len(written) < manifestChunks.header || manifestChunks.size(written) > len(written)
}

// CheckLog refuses a Pebble directory whose newest write-ahead log is damaged before its last record.
// Pebble takes most such damage for a torn end. Each record must have been synced before the next was written.
func CheckLog(files vfs.FS, dir string) error {
	names, err := files.List(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	chunks, path := chunkFormat{header: 19, whole: 9}, ""
	for _, name := range names {
		if number, _, ok := wal.ParseLogFilename(name); ok && uint32(number) > chunks.log {
			chunks.log, path = uint32(number), files.PathJoin(dir, name)
		}
	}
	if path == "" {
		return nil
	}
	data, err := readWhole(files, path)
	bad := chunks.firstBad(data)
	// Chunks are sought byte by byte only in the block of the bad one. Every later block begins with one.
	for at := bad + 1; at < len(data); {
		switch sound := chunks.sound(data[at:]); {
		case sound && data[at+6] <= chunks.whole+1:
			return fmt.Errorf("%s is corrupt at byte %d", path, bad)
		case sound:
			at += chunks.size(data[at:])
		case at/chunkBlock == bad/chunkBlock:
			at++
		default:
			at += chunkBlock - at%chunkBlock
		}
	}
	return err
}

func readWhole(files vfs.FS, path string) ([]byte, error) {
	file, err := files.Open(path)
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(file)
	return data, errors.Join(err, file.Close())
}

const chunkBlock = 32 << 10

// A chunkFormat describes a file of Pebble's records, which is blocks of chunks. A chunk's header has a
// checksum, a length and a type, and in a log the log's number. The types, counted from whole, are a
// whole record and its first, a middle and its last part.
type chunkFormat struct {
	header int
	whole  byte
	log    uint32
}

var manifestChunks = chunkFormat{header: 7, whole: 1}

// size returns the size that the header at the start of data claims, or zero if it is none.
func (f chunkFormat) size(data []byte) int {
	if len(data) < f.header || data[6] < f.whole || data[6] > f.whole+3 || f.log != 0 && binary.LittleEndian.Uint32(data[7:]) != f.log {
		return 0
	}
	return f.header + int(binary.LittleEndian.Uint16(data[4:]))
}

func (f chunkFormat) sound(data []byte) bool {
	size := f.size(data)
	if size == 0 || size > len(data) {
		return false
	}
	sum := crc32.Checksum(data[6:size], crc32.MakeTable(crc32.Castagnoli))
	return (sum>>15|sum<<17)+0xa282ead8 == binary.LittleEndian.Uint32(data)
}

func (f chunkFormat) firstBad(data []byte) (at int) {
	for at < len(data) && f.sound(data[at:]) {
		at += f.size(data[at:])
		if left := chunkBlock - at%chunkBlock; left < f.header {
			at += left
		}
	}
	return at
}
