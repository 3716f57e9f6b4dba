package shadow

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestSorterAgreesWithComparison(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for round := range 60 {
		var s sorter
		var want [][]byte
		// Few letters and a long common start make for ties at every depth. The last byte keeps keys prefix-free.
		common, letters, longest := bytes.Repeat([]byte{7}, random.IntN(20)), 1+random.IntN(4), 1+random.IntN(24)
		for range random.IntN(3000) {
			key := slices.Clone(common)
			for range random.IntN(longest) {
				key = append(key, byte(random.IntN(letters)*60))
			}
			key = append(key, 1)
			slot := random.Uint32N(3)
			s.add(slot, key, []byte{byte(len(key))}, 1<<20)
			want = append(want, sortKey(slot, key))
		}
		s.sort()
		slices.SortFunc(want, bytes.Compare)
		for i, it := range s.items {
			if key, value, _, _ := cutEntry(s.entry(it)); !bytes.Equal(key, want[i]) || int(value[0]) != len(key)-slotLen {
				t.Fatalf("round %d: entry %d is %x; want %x", round, i, key, want[i])
			}
		}
	}
}

func TestSlicesAreEvenOnSkewedKeys(t *testing.T) {
	targets := make([]target, 3)
	targets[2].LS = 1002
	var samples []sample
	for i := range uint64(4000) {
		// Nearly all keys crowd the very start of the first target.
		samples = append(samples, sample{sortKey(uint32(i/3990), binary.BigEndian.AppendUint64(nil, i*i*i)), 64 << 10})
	}
	cut := cutSlices(targets, samples, 2)
	if !bytes.Equal(cut[0].Lo, sortKey(0, nil)) || !bytes.Equal(cut[len(cut)-1].Hi, sortKey(3, nil)) || len(cut) != 9 {
		t.Fatalf("the slices are %v", cut)
	}
	for i, s := range cut[:8] {
		if s.Bytes != 500*(64<<10) || !bytes.Equal(s.Hi, cut[i+1].Lo) {
			t.Errorf("slice %d has %d bytes, or leaves a gap", i, s.Bytes)
		}
	}
	if ranges := cut[7].stored(targets); len(ranges) != 2 || len(ranges[0].Lo) == 0 || len(ranges[1].Hi) != 0 {
		t.Errorf("the slice that spans two targets is stored as %v", ranges)
	}
}
