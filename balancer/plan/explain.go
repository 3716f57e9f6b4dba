package plan

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/shoaldb/shoal/internal/catalog"
)

// Describe names a tablet for people.
func Describe(table *Table, t *Tablet) string {
	name := "table " + table.Database + "." + table.Name
	if t.Index != "" {
		name = "index " + t.Index + " of " + name
	}
	if t.Name != "" {
		name = "partition " + t.Name + " of " + name
	}
	return name
}

// Explain says in a sentence for each reason why tablets have to move.
func Explain(moves []Move) (sentences []string) {
	for _, r := range []struct {
		reason Reason
		cause  string
	}{
		{Evacuation, "a log stream that is to be removed still holds tablets"},
		{Scope, "the broadcast log stream does not hold exactly the replicated tables"},
		{Alignment, "partitions that a table group binds together are apart"},
		{Weight, "balance weights are spread unevenly"},
		{Count, "partitions are spread unevenly"},
		{Disk, "the log streams' bytes differ by more than balancer_tolerance_percentage"},
	} {
		some := slices.DeleteFunc(slices.Clone(moves), func(m Move) bool { return m.Reason != r.reason })
		if len(some) == 0 {
			continue
		}
		m := some[0]
		sentence := fmt.Sprintf("%s: %s would move from log stream %d to %d", r.cause, Describe(m.Table, m.Tablet), m.Tablet.Stream, m.To)
		if len(some) > 1 {
			sentence += fmt.Sprintf(", the first of %d tablets", len(some))
		}
		sentences = append(sentences, sentence)
	}
	return sentences
}

// Limits says what stays uneven however the layout is balanced, and what stands in the way.
func Limits(l *Layout, disk DiskRule) (sentences []string) {
	b := balanced(l, disk)
	// worst returns the range of a measure over the streams, and the fullest one's largest item.
	worst := func(measure func(*item) int64) (least, most int64, largest *item) {
		loads, items := make([]int64, len(b.streams)), b.items(func(it *item) bool { return measure(it) > 0 })
		for _, it := range items {
			loads[it.at] += measure(it)
		}
		least, most = slices.Min(loads), slices.Max(loads)
		if items = slices.DeleteFunc(items, func(it *item) bool { return loads[it.at] != most }); len(items) > 0 {
			largest = slices.MaxFunc(items, func(x, y *item) int { return cmp.Compare(measure(x), measure(y)) })
		}
		return least, most, largest
	}
	if least, most, it := worst(func(it *item) int64 { return it.weight }); most-least > 1 {
		sentences = append(sentences, fmt.Sprintf("weights stay between %d and %d a log stream: %s weighs %d and cannot be split", least, most, it.describe(), it.weight))
	}
	if least, most, it := worst(func(it *item) int64 {
		if it.weight > 0 || it.group.index != "" {
			return 0
		}
		return int64(len(it.parts))
	}); most-least > 1 {
		sentences = append(sentences, fmt.Sprintf("counts stay between %d and %d tablets a log stream: %s cannot be split", least, most, it.describe()))
	}
	if least, most, it := worst(func(it *item) int64 { return it.bytes }); disk.uneven(most, least) {
		sentences = append(sentences, fmt.Sprintf("sizes stay between %s and %s a log stream: %s holds %s, and no exchange within a balance group helps",
			catalog.FormatSize(least), catalog.FormatSize(most), it.describe(), catalog.FormatSize(it.bytes)))
	}
	return sentences
}

func (it *item) describe() string {
	if len(it.parts) > 1 {
		return fmt.Sprintf("a set of %d tablets bound by table group %s", len(it.parts), it.group.tableGroup.Name)
	}
	return Describe(it.parts[0].table, it.parts[0].tablet)
}
