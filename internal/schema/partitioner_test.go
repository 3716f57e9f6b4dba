package schema

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func hashed(method Method, expr string, n int, columns ...ColumnID) *Partitioning {
	p := &Partitioning{By: Scheme{Method: method, Expr: expr, Columns: columns}}
	for i := range n {
		p.Partitions = append(p.Partitions, Partition{ID: PartitionID(i + 1), Name: fmt.Sprint("p", i)})
	}
	return p
}

// bounded makes a partition of each spec, a tuple for RANGE and a list for LIST.
func bounded(method Method, expr string, columns []ColumnID, specs ...string) *Partitioning {
	p := hashed(method, expr, len(specs), columns...)
	for i, spec := range specs {
		switch part := &p.Partitions[i]; {
		case method == Range:
			part.LessThan = strings.Split(spec, ",")
		case spec == "DEFAULT":
			part.Default = true
		default:
			for v := range strings.SplitSeq(spec, ",") {
				part.In = append(part.In, []string{v})
			}
		}
	}
	return p
}

func partitioned(p *Partitioning) (*Codec, error) {
	def := keyless(Type{Kind: BigInt}, textType, Type{Kind: Date}, Type{Kind: BigInt, Unsigned: true})
	def.Partitioning = p
	return Compile(def)
}

func TestKeyHashVectors(t *testing.T) {
	codec := must(Compile(table(intType, intType)))
	a, b := &codec.columns[1], &codec.columns[2]
	for want, columns := range map[int64][]*column{8089716718896805586: {a}, 6960269033020761575: {b}, 3042015303219230768: {a, b}} {
		h := int64(must((&scheme{columns: columns}).hash(source{row: Row{0, 1, nil}}, new([]byte))))
		if max(h, -h) != want {
			t.Errorf("got %d, want ±%d", h, want)
		}
	}
}

func TestPartitionFunction(t *testing.T) {
	ranged := bounded(Range, "a", nil, "-5", "10")
	pairs := bounded(Range, "", []ColumnID{2, 3}, "1,'m'", "1,MAXVALUE", "MAXVALUE,MAXVALUE")
	listed := bounded(List, "", []ColumnID{3}, "'x',NULL", "DEFAULT", "'y'")
	for _, c := range []struct {
		p    *Partitioning
		row  Row
		want int
	}{
		{hashed(Hash, "a", 5), Row{-7}, 2}, {hashed(Hash, "a", 5), Row{nil}, 0}, {hashed(Hash, "a", 10), Row{int64(math.MinInt64)}, 7},
		{hashed(Hash, "d", 5), Row{3: uint64(math.MaxUint64)}, 1}, {hashed(Hash, "a * 2 + 1", 5), Row{4}, 4},
		{hashed(Hash, "YEAR(c)", 10), Row{2: "2024-05-05"}, 4}, {hashed(Hash, "mod(abs(a), 3)", 5), Row{-5}, 2},
		{ranged, Row{nil}, 0}, {ranged, Row{-5}, 1}, {ranged, Row{10}, -1},
		{pairs, Row{1, "A"}, 0}, {pairs, Row{1, "M"}, 1}, {pairs, Row{2, nil}, 2},
		{listed, Row{1: "Y"}, 2}, {listed, Row{1: nil}, 0}, {listed, Row{1: "q"}, 1}, {bounded(List, "a", nil, "1"), Row{2}, -1},
	} {
		codec := must(partitioned(c.p))
		row := Row{4: HiddenKey(1, 1)}
		copy(row, c.row)
		var e Entry
		leaf, err := codec.LeafOf(Primary, row)
		entryErr := codec.Entry(Primary, must(codec.Encode(nil, row)), &e)
		if c.want < 0 {
			wantErrno(t, row, err, 1526)
			wantErrno(t, row, entryErr, 1526)
		} else if err != nil || leaf != c.want || e.Leaf != c.want {
			t.Errorf("%v by %+v: leaves %d and %d, want %d (%v)", c.row, c.p.By, leaf, e.Leaf, c.want, err)
		}
	}
}

func TestBadPartitioningIsRefused(t *testing.T) {
	twice := hashed(Hash, "a", 2)
	twice.Partitions[1].Name = "P0"
	for want, p := range map[int]*Partitioning{
		1493: bounded(Range, "a", nil, "5", "5"), 1495: bounded(List, "", []ColumnID{3}, "'a'", "'A'"), 1517: twice,
		1659: hashed(Hash, "year(a)", 2), 1564: hashed(Hash, "length(b)", 2), 1491: hashed(Hash, "a / 2", 2), 1486: hashed(Hash, "1", 2),
		1697: bounded(Range, "a", nil, "'x'"), 1654: bounded(Range, "", []ColumnID{4}, "20"), 1499: hashed(Hash, "a", MaxPartitions+1),
	} {
		_, err := partitioned(p)
		wantErrno(t, p.By, err, want)
	}
	def := table(intType)
	def.Partitioning = hashed(Hash, "a", 2)
	_, err := Compile(def)
	wantErrno(t, "primary key", err, 1503)
}

func TestPruningKeepsEveryMatchingRow(t *testing.T) {
	two := bounded(Range, "a", nil, "0", "5", "MAXVALUE")
	two.SubBy = &Scheme{Method: Key, Columns: []ColumnID{3}}
	for i := range two.Partitions {
		two.Partitions[i].Subs = []Partition{{ID: PartitionID(10 + i), Name: fmt.Sprint("x", i)}, {ID: PartitionID(20 + i), Name: fmt.Sprint("y", i)}}
	}
	for _, p := range []*Partitioning{
		two, hashed(Hash, "a", 3), bounded(List, "a", nil, "1,NULL", "DEFAULT", "2,3"), bounded(Range, "-a", nil, "0", "MAXVALUE"),
		bounded(Range, "", []ColumnID{2, 3}, "1,'m'", "3,'a'", "MAXVALUE,MAXVALUE"),
	} {
		codec := must(partitioned(p))
		rapid.Check(t, func(t *rapid.T) {
			a, b := rapid.IntRange(-3, 8).Draw(t, "a"), rapid.SampledFrom([]string{"a", "z"}).Draw(t, "b")
			in := Interval{Low: a - rapid.IntRange(0, 3).Draw(t, "below"), High: a + rapid.IntRange(0, 3).Draw(t, "above")}
			leaves := must(codec.Prune(Primary, map[ColumnID]Interval{2: in}))
			if leaf := must(codec.LeafOf(Primary, Row{a, b, 4: nil})); !slices.Contains(leaves, leaf) {
				t.Fatalf("leaf %d is not in %v", leaf, leaves)
			}
		})
	}
	years := must(partitioned(bounded(Range, "YEAR(`c`)", nil, "2000", "2010", "2020", "MAXVALUE")))
	got := fmt.Sprint(must(years.Prune(Primary, map[ColumnID]Interval{4: {Low: "2005-01-01", High: "2015-01-01"}})),
		must(must(partitioned(two)).Prune(Primary, map[ColumnID]Interval{2: {Low: 1, High: 4}})))
	if got != "[1 2] [2 3]" {
		t.Errorf("got %s", got)
	}
}
