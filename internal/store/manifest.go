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
	file, err := files.Open(desc.ManifestFilename)
	if err != nil {
		return err
	}
	data, err := io.ReadAll(file)
	if err := errors.Join(err, file.Close()); err != nil {
		return err
	}
	if at := firstBadChunk(data); at < len(data) && !torn(data[at:]) {
		return fmt.Errorf("%s is corrupt at byte %d", desc.ManifestFilename, at)
	}
	return nil
}

// A manifest is blocks of chunks. A chunk's header is a checksum, a length and a type from 1 to 4.
const manifestBlock, chunkHeader = 32 << 10, 4 + 2 + 1

// chunkSize returns the size that the header at the start of data claims, or zero if it is none.
func chunkSize(data []byte) int {
	if len(data) < chunkHeader || data[6] < 1 || data[6] > 4 {
		return 0
	}
	return chunkHeader + int(binary.LittleEndian.Uint16(data[4:]))
}

func soundChunk(data []byte) bool {
	size := chunkSize(data)
	if size == 0 || size > len(data) {
		return false
	}
	sum := crc32.Checksum(data[6:size], crc32.MakeTable(crc32.Castagnoli))
	return (sum>>15|sum<<17)+0xa282ead8 == binary.LittleEndian.Uint32(data)
}

func firstBadChunk(data []byte) (at int) {
	for at < len(data) && soundChunk(data[at:]) {
		at += chunkSize(data[at:])
		if left := manifestBlock - at%manifestBlock; left < chunkHeader {
			at += left
		}
	}
	return at
}

// torn reports whether a crash can explain the rest of a file: a chunk cut short, and perhaps zeros.
func torn(rest []byte) bool {
	for at := range rest {
		if soundChunk(rest[at:]) {
			return false
		}
	}
	written := bytes.TrimRight(rest, "\x00")
	return len(written) < chunkHeader || chunkSize(written) > len(written)
}
