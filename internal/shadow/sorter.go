package shadow

import (
	"bytes"
	"encoding/binary"
	"math/bits"
)

// A sorter gathers entries in an arena, and sorts them without moving them.
//
// An entry is the length of its sort key (2 bytes) and of its value (4 bytes), then
// both. Runs on disk have the same form.
type sorter struct {
	arena  []byte
	items  []item
	warmth byte
}

const entryHeader = 6

// An item is an entry in the arena, with 8 bytes of its key, so that sorting seldom looks further.
type item struct {
	word   uint64
	offset uint32
}

const itemSize = 16

// cutEntry splits off the first entry. It reports false if data does not hold all of it.
func cutEntry(data []byte) (key, value, rest []byte, ok bool) {
	if len(data) < entryHeader {
		return nil, nil, data, false
	}
	keyEnd := entryHeader + int(binary.LittleEndian.Uint16(data))
	end := keyEnd + int(binary.LittleEndian.Uint32(data[2:]))
	if len(data) < end {
		return nil, nil, data, false
	}
	return data[entryHeader:keyEnd], data[keyEnd:end], data[end:], true
}

// bytes is the memory that the entries take.
func (s *sorter) bytes() int { return len(s.arena) + len(s.items)*itemSize }

// add appends an entry. limit is what the sorter will be allowed to take.
func (s *sorter) add(slot uint32, key, value []byte, limit int) {
	// Growing in a few large steps keeps small copies cheap, and large ones from copying much.
	if need := len(s.arena) + entryHeader + slotLen + len(key) + len(value); need > cap(s.arena) {
		s.arena = append(make([]byte, 0, max(need, min(max(16*cap(s.arena), 64<<10), limit))), s.arena...)
		if n := len(s.items); n > 0 {
			s.items = append(make([]item, 0, n*(cap(s.arena)/s.bytes()+1)), s.items...)
		}
	}
	s.items = append(s.items, item{offset: uint32(len(s.arena))})
	s.arena = binary.LittleEndian.AppendUint16(s.arena, uint16(slotLen+len(key)))
	s.arena = binary.LittleEndian.AppendUint32(s.arena, uint32(len(value)))
	s.arena = binary.BigEndian.AppendUint32(s.arena, slot)
	s.arena = append(append(s.arena, key...), value...)
}

func (s *sorter) reset() { s.arena, s.items = s.arena[:0], s.items[:0] }

func (s *sorter) key(it item) []byte {
	entry := s.arena[it.offset:]
	return entry[entryHeader : entryHeader+int(binary.LittleEndian.Uint16(entry))]
}

// entry returns an entry whole, with its header.
func (s *sorter) entry(it item) []byte {
	data := s.arena[it.offset:]
	_, _, rest, _ := cutEntry(data)
	return data[:len(data)-len(rest)]
}

// warm has the processor fetch the start of data, without waiting for it. Go has no prefetch,
// so it reads some bytes, whose sum the caller must keep.
func warm(data []byte) byte {
	if len(data) <= 128 {
		return 0
	}
	return data[0] + data[64] + data[128]
}

// warmItems fetches the entries of some items side by side.
func (s *sorter) warmItems(items []item) {
	var sum byte
	for _, it := range items {
		sum += warm(s.arena[it.offset:])
	}
	s.warmth += sum
}

func (s *sorter) sort() { s.sortFrom(s.items, 0) }

// sortFrom sorts items whose keys agree in their first depth bytes.
func (s *sorter) sortFrom(items []item, depth int) {
	longer := false
	for i, it := range items {
		key := s.key(it)
		if len(key) >= depth+8 {
			items[i].word, longer = binary.BigEndian.Uint64(key[depth:]), true
		} else {
			var padded [8]byte
			copy(padded[:], key[min(depth, len(key)):])
			items[i].word = binary.BigEndian.Uint64(padded[:])
		}
	}
	s.radix(items, depth, longer)
}

// insertionBelow is the number of items under which counting costs more than comparing.
const insertionBelow = 40

// radix sorts by the first byte in which the words differ, in place, and recurses.
// longer tells whether any key may go on after its word.
func (s *sorter) radix(items []item, depth int, longer bool) {
	if len(items) < insertionBelow {
		s.insertion(items)
		return
	}
	var differing uint64
	for _, it := range items {
		differing |= it.word ^ items[0].word
	}
	if differing == 0 {
		// No key is a prefix of another, so keys that end in equal words are equal.
		if longer {
			s.sortFrom(items, depth+8)
		}
		return
	}
	shift := max(0, 56-bits.LeadingZeros64(differing))
	var next, end [256]int
	for _, it := range items {
		end[byte(it.word>>shift)]++
	}
	for b, sum := 0, 0; b < 256; b++ {
		next[b] = sum
		sum += end[b]
		end[b] = sum
	}
	for b := range next {
		for next[b] < end[b] {
			it := items[next[b]]
			for home := byte(it.word >> shift); int(home) != b; home = byte(it.word >> shift) {
				it, items[next[home]] = items[next[home]], it
				next[home]++
			}
			items[next[b]] = it
			next[b]++
		}
	}
	start := 0
	for _, stop := range end {
		if stop-start > 1 {
			s.radix(items[start:stop], depth, longer)
		}
		start = stop
	}
}

func (s *sorter) insertion(items []item) {
	for i := 1; i < len(items); i++ {
		it, j := items[i], i
		for ; j > 0; j-- {
			other := items[j-1]
			if other.word < it.word || other.word == it.word && bytes.Compare(s.key(other), s.key(it)) <= 0 {
				break
			}
			items[j] = other
		}
		items[j] = it
	}
}
