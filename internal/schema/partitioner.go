package schema

import (
	"bytes"
	"encoding/binary"
	"math"
	"sort"
	"strings"
)

// A partitioner is the partition function of a table or a global index.
type partitioner struct {
	top *level // nil if there is one leaf
	// subs has a level for each partition, and offsets the ordinal of its first leaf.
	subs     []*level
	offsets  []int
	columns  []*column
	ids      []PartitionID
	ordinals map[PartitionID]int
}

// A scheme reads the value that decides a row's partition at one level.
type scheme struct {
	method  Method
	columns []*column
	expr    *expression // nil where the columns are used as they are
	rising  bool        // expr never falls as its one column rises
	width   int         // of the table's rows
}

// A level picks among sibling partitions. Bounds and list values are held as keys,
// so they compare under the columns' collations, with NULL lowest.
type level struct {
	*scheme
	count    int
	bounds   [][]byte
	members  map[string]int
	fallback int // the DEFAULT partition, or -1
}

// leaf returns the ordinal of a row's leaf, working in scratch.
func (p *partitioner) leaf(src source, scratch *[]byte) (int, error) {
	if p.top == nil {
		return 0, nil
	}
	first, err := p.top.pick(src, scratch)
	if err != nil || p.subs == nil {
		return first, err
	}
	second, err := p.subs[first].pick(src, scratch)
	return p.offsets[first] + second, err
}

func (l *level) pick(src source, scratch *[]byte) (int, error) {
	if l.method == Key {
		h, err := l.hash(src, scratch)
		return modulo(int64(h), l.count), err
	}
	if l.method == Hash && l.expr == nil && len(l.columns) == 1 && l.columns[0].class == classInteger {
		f, err := src.field(l.columns[0])
		if f == nil {
			return 0, err
		}
		n, _ := readInteger(f.payload())
		return modulo(n.int64(), l.count), nil
	}
	key, err := l.appendValue((*scratch)[:0], src)
	if err != nil {
		return 0, err
	}
	*scratch = key
	switch l.method {
	case Range:
		if i := l.firstAbove(key); i < l.count {
			return i, nil
		}
	case List:
		if i, ok := l.members[string(key)]; ok {
			return i, nil
		}
		if l.fallback >= 0 {
			return l.fallback, nil
		}
	default:
		n, _ := readInteger(key) // NULL reads as zero
		return modulo(n.int64(), l.count), nil
	}
	return 0, l.noPartition(src)
}

func (l *level) firstAbove(key []byte) int {
	return sort.Search(l.count, func(i int) bool { return bytes.Compare(l.bounds[i], key) > 0 })
}

func modulo(v int64, n int) int {
	if v == math.MinInt64 {
		v = math.MaxInt64
	}
	if v = max(v, -v); v <= math.MaxUint32 {
		return int(uint32(v) % uint32(n)) // a much quicker division
	}
	return int(v % int64(n))
}

// appendValue appends the key of the expression's value, or of the columns.
func (s *scheme) appendValue(dst []byte, src source) ([]byte, error) {
	var row Row
	if s.expr != nil {
		row = make(Row, s.width)
	}
	for _, col := range s.columns {
		f, err := src.field(col)
		if err != nil {
			return nil, err
		}
		if s.expr == nil {
			dst = col.appendKey(dst, f, 0)
		} else if row[col.pos], err = col.decode(f); err != nil {
			return nil, err
		}
	}
	if s.expr == nil {
		return dst, nil
	}
	v, err := s.expr.eval(row)
	if err != nil || v == nil {
		return append(dst, keyNull), err
	}
	n, err := toInteger(v)
	if err != nil {
		return nil, invalid(1690, "out_of_range", "partitioning expression %s gives %s, which is not a 64-bit integer", s.expr.text, plainText(v))
	}
	return appendInteger(dst, n), nil
}

// hash chains MurmurHash64A over the columns: an integer as eight little-endian
// bytes, NULL as four zeros, and all else as its key, so that equal values meet.
func (s *scheme) hash(src source, scratch *[]byte) (h uint64, _ error) {
	for _, col := range s.columns {
		f, err := src.field(col)
		if err != nil {
			return 0, err
		}
		switch b := (*scratch)[:0]; {
		case f == nil:
			*scratch = append(b, 0, 0, 0, 0)
		case col.class == classInteger:
			n, _ := readInteger(f.payload())
			*scratch = binary.LittleEndian.AppendUint64(b, uint64(n.int64()))
		default:
			*scratch = col.appendKey(b, f, 0)
		}
		h = murmur64A(*scratch, h)
	}
	return h, nil
}

func murmur64A(b []byte, seed uint64) uint64 {
	const m, r = 0xc6a4a7935bd1e995, 47
	h := seed ^ uint64(len(b))*m
	for ; len(b) >= 8; b = b[8:] {
		k := binary.LittleEndian.Uint64(b) * m
		h = (h ^ (k^k>>r)*m) * m
	}
	if len(b) > 0 {
		for i, c := range b {
			h ^= uint64(c) << (8 * i)
		}
		h *= m
	}
	h = (h ^ h>>r) * m
	return h ^ h>>r
}

func (s *scheme) noPartition(src source) error {
	values := make([]string, len(s.columns))
	for i, col := range s.columns {
		f, err := src.field(col)
		if err != nil {
			return err
		}
		v, err := col.decode(f)
		if err != nil {
			return err
		}
		values[i] = col.Name + "=" + abridge(col.Text(v))
	}
	return invalid(1526, "no_partition", "the table has no partition for %s; add one that covers it", strings.Join(values, ", "))
}
