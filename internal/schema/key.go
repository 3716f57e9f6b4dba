package schema

import (
	"bytes"
	"encoding/binary"
	"math/bits"
	"slices"
	"unicode/utf8"
)

// A key is the concatenation of its parts. Each part sorts as the engine compares
// its values and says where it ends, so no whole key is a prefix of another.
//
//	NULL     0x00
//	integer  0x80 + n and n big-endian bytes; if negative, 0x80 - n and the bytes inverted
//	decimal  the same for its digits at the column's scale
//	float    0x01 and its bits, flipped so that they sort
//	text     each character's weight in the collation, then 0x01
//	bytes    0x01, the bytes with 0x00 as 0x00 0xff, then 0x00 0x01
//
// Dates and times are integers of microseconds; an enum is its position and a set its bits.
const (
	keyNull     = 0x00
	keyPresent  = 0x01
	keyTextEnd  = 0x01
	keyZero     = 0x80
	firstWeight = 0x02
)

// keyMax sorts after every key part.
var keyMax = []byte{0xff, 0xff}

func appendUint(dst []byte, n uint64) []byte { return appendInteger(dst, integer{magnitude: n}) }

func appendInteger(dst []byte, n integer) []byte {
	size := (bits.Len64(n.magnitude) + 7) / 8
	tag, body := keyZero+size, n.magnitude
	if n.negative {
		tag, body = keyZero-size, ^body
	}
	dst = binary.BigEndian.AppendUint64(append(dst, byte(tag)), body<<(64-8*size))
	return dst[:len(dst)-8+size]
}

// readInteger reads a part that is all of b.
func readInteger(b []byte) (n integer, ok bool) {
	if len(b) == 0 || len(b) > 9 {
		return n, false
	}
	size, flip := int(b[0])-keyZero, byte(0)
	if size < 0 {
		size, flip, n.negative = -size, 0xff, true
	}
	for _, c := range b[1:] {
		n.magnitude = n.magnitude<<8 | uint64(c^flip)
	}
	return n, size == len(b)-1
}

// appendWeight writes a weight in one, two, three or five bytes.
func appendWeight(dst []byte, weight int32) []byte {
	switch w := uint32(weight) + firstWeight; {
	case w < 0xc0:
		return append(dst, byte(w))
	case w < 0x2000:
		return append(dst, 0xc0+byte(w>>8), byte(w))
	case w < 0x1f0000:
		return append(dst, 0xe0+byte(w>>16), byte(w>>8), byte(w))
	default:
		return binary.BigEndian.AppendUint32(append(dst, 0xff), w)
	}
}

// appendKey appends the key part of UTF-8 text, or of its first prefix characters.
func (c *collator) appendKey(dst, text []byte, prefix int) []byte {
	if prefix > 0 && len(text) > prefix {
		end := 0
		for ; prefix > 0 && end < len(text); prefix-- {
			_, size := utf8.DecodeRune(text[end:])
			end += size
		}
		text = text[:end]
	}
	ascii := c.ascii()
	for len(text) > 0 {
		dst = slices.Grow(dst, len(text)+1)
		out, n := dst[len(dst):len(dst)+len(text)], 0
		for ; n+8 <= len(text); n += 8 {
			t := (*[8]byte)(text[n:])
			word := uint64(ascii[t[0]]) | uint64(ascii[t[1]])<<8 | uint64(ascii[t[2]])<<16 | uint64(ascii[t[3]])<<24 |
				uint64(ascii[t[4]])<<32 | uint64(ascii[t[5]])<<40 | uint64(ascii[t[6]])<<48 | uint64(ascii[t[7]])<<56
			if (word-0x0101010101010101)&^word&0x8080808080808080 != 0 {
				break // one of its bytes is zero
			}
			binary.LittleEndian.PutUint64(out[n:], word)
		}
		for ; n < len(text) && ascii[text[n]] != 0; n++ {
			out[n] = ascii[text[n]]
		}
		dst, text = dst[:len(dst)+n], text[n:]
		if len(text) > 0 {
			r, size := utf8.DecodeRune(text)
			dst, text = appendWeight(dst, c.id.Sorter()(r)), text[size:]
		}
	}
	return append(dst, keyTextEnd)
}

func appendBytesKey(dst, b []byte, prefix int) []byte {
	if prefix > 0 && len(b) > prefix {
		b = b[:prefix]
	}
	dst = append(dst, keyPresent)
	for {
		i := bytes.IndexByte(b, 0)
		if i < 0 {
			return append(append(dst, b...), 0x00, 0x01)
		}
		dst, b = append(append(dst, b[:i]...), 0x00, 0xff), b[i+1:]
	}
}
