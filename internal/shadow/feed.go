package shadow

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"net/http"
	"slices"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/rpc"
)

// A Feed is rows that a rewrite takes in beside the table's own: the chunks in a stretch
// of a file in one node's upload directory. Its field tags are a stored format.
type Feed struct {
	Node  rpc.NodeID `json:"node"`
	File  string     `json:"file"`
	Start int64      `json:"start"`
	End   int64      `json:"end"`
	Table uint64     `json:"table"`
	Rows  int64      `json:"rows"`
}

// AddFeeds gives a copy that has just begun more sources.
func AddFeeds(tx *catalog.Tx, tenant uint64, j *job.Job, feeds ...Feed) {
	records.Edit(tx, func(r *record) { r.Feeds = append(r.Feeds, feeds...) }, tenant, j.Name())
}

// Uploads is the directory of this node's feeds, beside its temporary one. Whoever makes a file there removes it.
func (c *Copier) Uploads() (vfs.FS, string) {
	return c.fs, c.fs.PathJoin(c.fs.PathDir(c.dir), "uploads")
}

// A Chunk is encoded rows under a checksum, and a stored format: the length and the CRC-32C
// of what follows, in 4 little-endian bytes each, and then for each row its line in the
// user's file (or zero) and its length as uvarints, and the row. The zero Chunk is empty.
type Chunk []byte

const (
	chunkHeader = 8
	// maxChunk is far above what any writer makes, and keeps a damaged length from exhausting memory.
	maxChunk = 1 << 30
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// ErrDamaged means that a chunk is not as it was written.
var ErrDamaged = errors.New("a checksum does not match")

// Add appends a row.
func (c *Chunk) Add(line int, row []byte) {
	if len(*c) == 0 {
		*c = append(*c, make([]byte, chunkHeader)...)
	}
	*c = append(binary.AppendUvarint(binary.AppendUvarint(*c, uint64(line)), uint64(len(row))), row...)
}

// Sealed returns the chunk as it is written. An empty one has a header too.
func (c Chunk) Sealed() []byte {
	if len(c) == 0 {
		return make([]byte, chunkHeader)
	}
	binary.LittleEndian.PutUint32(c, uint32(len(c)-chunkHeader))
	binary.LittleEndian.PutUint32(c[4:], crc32.Checksum(c[chunkHeader:], castagnoli))
	return c
}

// Read replaces the chunk by the next sealed one, and checks it.
func (c *Chunk) Read(r io.Reader) error {
	var header [chunkHeader]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return err
	}
	size := int(binary.LittleEndian.Uint32(header[:]))
	if size > maxChunk {
		return ErrDamaged
	}
	*c = append(slices.Grow((*c)[:0], chunkHeader+size), header[:]...)[:chunkHeader+size]
	rows := (*c)[chunkHeader:]
	if _, err := io.ReadFull(r, rows); err != nil {
		return err
	} else if crc32.Checksum(rows, castagnoli) != binary.LittleEndian.Uint32(header[4:]) {
		return ErrDamaged
	}
	return nil
}

// Each calls fn with each row of a chunk that was read, until it returns false.
func (c Chunk) Each(fn func(line int, row []byte) bool) error {
	for rest := c[chunkHeader:]; len(rest) > 0; {
		line, n := binary.Uvarint(rest)
		size, m := binary.Uvarint(rest[max(n, 0):])
		if n <= 0 || m <= 0 || size == 0 || size > uint64(len(rest)-n-m) {
			return ErrDamaged
		}
		if rest = rest[n+m:]; !fn(int(line), rest[:size]) {
			return nil
		}
		rest = rest[size:]
	}
	return nil
}

func (c *Copier) withFeed(feed *Feed, read func(io.ReaderAt) error) error {
	fs, dir := c.Uploads()
	file, err := fs.Open(fs.PathJoin(dir, feed.File))
	if err == nil {
		err = errors.Join(read(file), file.Close())
	}
	if err != nil {
		return problem.New(http.StatusInternalServerError, "upload_lost", "the uploaded file cannot be read back; send it again: %v", err)
	}
	return nil
}

// chunksOf lists the offsets of a feed's chunks.
func (c *Copier) chunksOf(feed *Feed) (offsets []int64, err error) {
	err = c.withFeed(feed, func(file io.ReaderAt) error {
		var size [4]byte
		for at := feed.Start; at < feed.End; at += chunkHeader + int64(binary.LittleEndian.Uint32(size[:])) {
			if _, err := file.ReadAt(size[:], at); err != nil {
				return err
			}
			offsets = append(offsets, at)
		}
		return nil
	})
	return offsets, err
}

var chunks = sync.Pool{New: func() any { return new(Chunk) }}

func (c *Copier) readChunk(feed *Feed, offset int64, fn func(line int, row []byte) bool) error {
	return c.withFeed(feed, func(file io.ReaderAt) error {
		chunk := chunks.Get().(*Chunk)
		defer chunks.Put(chunk)
		if err := chunk.Read(io.NewSectionReader(file, offset, feed.End-offset)); err != nil {
			return err
		}
		return chunk.Each(fn)
	})
}

// blame names the line of the row being read, if it has one, in its error.
func (s *source) blame(err error) error {
	if err == nil || s.line == 0 {
		return err
	}
	return problem.AtLine(s.line, err)
}
