package wire

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"io"
	"net/http"
	"slices"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/problem"
)

const (
	// MaxPacket is max_allowed_packet: the size limit of a statement with its arguments.
	MaxPacket = 64 << 20
	// maxFrame is the payload of a frame that another one continues.
	maxFrame   = 1<<24 - 1
	bufferSize = 16 << 10
)

// A framer reads and writes packets, and numbers their frames.
type framer struct {
	in       *bufio.Reader
	out      *bufio.Writer
	sequence byte
	payload  []byte
	header   [4]byte
}

func errTooLarge(limit int) error {
	return problem.New(http.StatusRequestEntityTooLarge, "packet_too_large",
		"the packet is larger than max_allowed_packet, which is %s", catalog.FormatSize(int64(limit))).WithErrno(1153)
}

// read returns the next packet, which is valid until the next call. One above the
// limit is skipped and reported as a problem; any other error is the connection's.
func (f *framer) read(limit int) ([]byte, error) {
	if f.payload = f.payload[:0]; cap(f.payload) > 1<<20 {
		f.payload = nil
	}
	for total, size := 0, maxFrame; ; {
		if size < maxFrame && total > limit {
			return nil, errTooLarge(limit)
		} else if size < maxFrame {
			return f.payload, nil
		}
		if _, err := io.ReadFull(f.in, f.header[:]); err != nil {
			return nil, err
		}
		size, f.sequence = int(binary.LittleEndian.Uint32(f.header[:])&maxFrame), f.header[3]+1
		var err error
		if total += size; total > limit {
			_, err = f.in.Discard(size)
		} else {
			f.payload = slices.Grow(f.payload, size)[:total]
			_, err = io.ReadFull(f.in, f.payload[total-size:])
		}
		if err != nil {
			return nil, err
		}
	}
}

// write is an Output.
func (f *framer) write(payload []byte) error {
	for {
		size := min(len(payload), maxFrame)
		binary.LittleEndian.PutUint32(f.header[:], uint32(size)|uint32(f.sequence)<<24)
		f.sequence++
		_, _ = f.out.Write(f.header[:]) // the writer keeps its error for the next call
		if _, err := f.out.Write(payload[:size]); err != nil || size < maxFrame {
			return err
		}
		payload = payload[size:]
	}
}

func (f *framer) send(payload []byte) error {
	if err := f.write(payload); err != nil {
		return err
	}
	return f.out.Flush()
}

// A cursor takes a packet apart. Past the end it yields zeros, and remembers that.
type cursor struct {
	rest  []byte
	short bool
}

func (c *cursor) take(n uint64) []byte {
	if n > uint64(len(c.rest)) {
		c.rest, c.short = nil, true
		return nil
	}
	taken := c.rest[:n:n]
	c.rest = c.rest[n:]
	return taken
}

func (c *cursor) fixed(size uint64) (n uint64) {
	for i, b := range c.take(size) {
		n |= uint64(b) << (8 * i)
	}
	return n
}

func (c *cursor) length() uint64 {
	switch first := c.fixed(1); first {
	case 0xfc:
		return c.fixed(2)
	case 0xfd:
		return c.fixed(3)
	case 0xfe:
		return c.fixed(8)
	default:
		return first
	}
}

func (c *cursor) counted() []byte { return c.take(c.length()) }

func (c *cursor) terminated() (text []byte) {
	text, c.rest, _ = bytes.Cut(c.rest, []byte{0})
	return text
}

func (c *cursor) err() error {
	if c.short {
		return errMalformed()
	}
	return nil
}

func errMalformed() error {
	return problem.Invalid("malformed_packet", "the packet is malformed").WithErrno(1835)
}

func appendFixed(dst []byte, n uint64, size int) []byte {
	return binary.LittleEndian.AppendUint64(dst, n)[:len(dst)+size]
}

func appendLength(dst []byte, n uint64) []byte {
	switch {
	case n < 0xfb:
		return append(dst, byte(n))
	case n < 1<<16:
		return appendFixed(append(dst, 0xfc), n, 2)
	case n < 1<<24:
		return appendFixed(append(dst, 0xfd), n, 3)
	}
	return appendFixed(append(dst, 0xfe), n, 8)
}

func appendCounted[T string | []byte](dst []byte, text T) []byte {
	return append(appendLength(dst, uint64(len(text))), text...)
}
