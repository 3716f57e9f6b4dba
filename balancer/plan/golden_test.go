package plan_test

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/cockroachdb/datadriven"

	"github.com/shoaldb/shoal/balancer/plan"
	"github.com/shoaldb/shoal/internal/catalog"
)

// A world is a tenant as the planners see it. Zone zN has the nodes N1, N2 and N3.
type world struct {
	plan.Layout
	units   []plan.Unit
	streams []plan.Stream
	groups  map[string]*plan.Group
	last    uint32
	tablets uint64
	disk    plan.DiskRule
}

// TestGolden runs the scripts in testdata. Their commands:
//
//	tenant units=(1,1,1) primary=(z1,z2)    a new tenant; scale takes the same, and changes it
//	create                                  a line for each table: [db.]name [N | NxM] [group=g:SHARDING] [on=LS] [index] [replicated]
//	set                                     a line for each: table[/partition] weight=n | bytes=n | on=LS | group=g:SHARDING | replicated=bool
//	balance [threshold=n] [tolerance=n]     set also takes: g:SHARDING weight=n
func TestGolden(t *testing.T) {
	datadriven.Walk(t, "testdata", func(t *testing.T, path string) {
		var w *world
		datadriven.RunTest(t, path, func(t *testing.T, d *datadriven.TestData) string {
			switch d.Cmd {
			case "tenant":
				w = &world{groups: map[string]*plan.Group{}, last: 1000, disk: plan.DiskRule{Threshold: 50 << 30, Tolerance: 10}}
				w.scale(t, d)
				return w.showStreams()
			case "scale":
				return w.scale(t, d) + "\n" + w.showStreams() + w.balance(t)
			case "create", "set":
				for line := range strings.Lines(d.Input) {
					if words := strings.Fields(line); d.Cmd == "create" {
						w.create(words[0], words[1:])
					} else {
						w.set(t, words[0], words[1:])
					}
				}
				return w.show()
			case "balance":
				d.MaybeScanArgs(t, "threshold", &w.disk.Threshold)
				d.MaybeScanArgs(t, "tolerance", &w.disk.Tolerance)
				return w.balance(t)
			}
			t.Fatalf("no command %q", d.Cmd)
			return ""
		})
	})
}

func (w *world) scale(t *testing.T, d *datadriven.TestData) (strategy string) {
	var nums []int
	var primary []string
	d.ScanArgs(t, "units", &nums)
	d.ScanArgs(t, "primary", &primary)
	var nodes []plan.Node
	zones := map[string]int{}
	for z, n := range nums {
		zone := fmt.Sprint("z", z+1)
		zones[zone] = n
		for i := range 3 {
			nodes = append(nodes, plan.Node{ID: uint64(10*z + i + 11), Zone: zone, Memory: 10})
		}
	}
	var err error
	if w.units, err = plan.Units(nodes, w.units, plan.Demand{Zones: zones, Memory: 1}); err != nil {
		t.Fatal(err)
	}
	for i, load := range plan.Loads(&w.Layout, w.Streams, nil) {
		w.streams[i].Tablets = load.Tablets
	}
	w.streams, strategy = plan.Streams(w.streams, w.units, primary)
	for i := range w.streams {
		if w.streams[i].ID == 0 {
			w.last++
			w.streams[i].ID = w.last
		}
	}
	slices.SortFunc(w.streams, func(a, b plan.Stream) int { return cmp.Compare(a.ID, b.ID) })
	w.Streams = nil
	for _, s := range w.streams {
		w.Streams = append(w.Streams, s.ID)
	}
	return cmp.Or(strategy, "no strategy")
}

func (w *world) showStreams() (text string) {
	for _, s := range w.streams {
		text += fmt.Sprintf("%d: group %d on %v, led from %s\n", s.ID, s.Group, s.Nodes, s.LeaderZone)
	}
	return text
}

func (w *world) group(text string) *plan.Group {
	name, sharding, ok := strings.Cut(text, ":")
	if !ok {
		return nil
	}
	w.groups[name] = cmp.Or(w.groups[name], &plan.Group{Name: name})
	w.groups[name].Sharding = sharding
	return w.groups[name]
}

// leaves returns the tablets of a table with so many partitions and subpartitions; zero is none.
func leaves(last *uint64, first, second int) (tablets []plan.Tablet) {
	for i := range max(first, 1) {
		for k := range max(second, 1) {
			*last++
			t := plan.Tablet{ID: *last, Levels: min(first, 1) + min(second, 1), First: i, Second: k}
			t.Name = []string{"", fmt.Sprint("p", i), fmt.Sprintf("p%ds%d", i, k)}[t.Levels]
			tablets = append(tablets, t)
		}
	}
	return tablets
}

func (w *world) create(name string, options []string) {
	table := plan.Table{Database: "test", Name: name}
	if database, name, ok := strings.Cut(name, "."); ok {
		table.Database, table.Name = database, name
	}
	var first, second, on int
	for _, option := range options {
		switch key, value, _ := strings.Cut(option, "="); key {
		case "group":
			table.Group = w.group(value)
		case "on":
			on, _ = strconv.Atoi(value)
		default:
			_, _ = fmt.Sscanf(key, "%dx%d", &first, &second)
		}
	}
	table.Replicated, table.Tablets = slices.Contains(options, "replicated"), leaves(&w.tablets, first, second)
	if slices.Contains(options, "index") {
		table.Tablets = append(table.Tablets, leaves(&w.tablets, 0, 0)...)
		table.Tablets[len(table.Tablets)-1].Index = "idx"
	}
	for i := range table.Tablets {
		table.Tablets[i].Stream = uint32(on)
	}
	w.Tables = append(w.Tables, table)
	apply(plan.Place(&w.Layout))
}

func (w *world) set(t *testing.T, what string, options []string) {
	name, partition, _ := strings.Cut(what, "/")
	key, value, _ := strings.Cut(options[0], "=")
	number, _ := strconv.ParseInt(value, 10, 64)
	if g := w.group(what); g != nil {
		g.Weight = number
		return
	}
	table := &w.Tables[slices.IndexFunc(w.Tables, func(t plan.Table) bool { return t.Name == name })]
	for i := range table.Tablets {
		if tablet := &table.Tablets[i]; partition == "" || tablet.Name == partition {
			switch key {
			case "weight":
				tablet.Weight = number
			case "bytes":
				tablet.Bytes = number
			case "on":
				tablet.Stream = uint32(number)
			case "group":
				table.Group = w.group(value)
			case "replicated":
				table.Replicated = value == "true"
			default:
				t.Fatalf("cannot set %q", key)
			}
		}
	}
}

func apply(moves []plan.Move) {
	for _, m := range moves {
		m.Tablet.Stream = m.To
	}
}

func label(table *plan.Table, t *plan.Tablet) string {
	return strings.TrimSuffix(table.Name+"/"+t.Index+t.Name, "/")
}

func (w *world) balance(t *testing.T) string {
	moves := plan.Balance(&w.Layout, w.disk)
	text := fmt.Sprintf("%d moves\n", len(moves))
	for _, m := range moves {
		text += fmt.Sprintf("  %s %d → %d (%s)\n", label(m.Table, m.Tablet), m.Tablet.Stream, m.To, m.Reason)
	}
	apply(moves)
	if again := plan.Balance(&w.Layout, w.disk); len(again) > 0 {
		t.Errorf("the next plan has %d moves", len(again))
	}
	text += w.show()
	for _, limit := range plan.Limits(&w.Layout, w.disk) {
		text += limit + "\n"
	}
	return text
}

func (w *world) show() (text string) {
	for _, load := range plan.Loads(&w.Layout, append([]uint32{catalog.BroadcastStream}, w.Streams...), nil) {
		if load.Stream == catalog.BroadcastStream && load.Tablets == 0 {
			continue
		}
		text += fmt.Sprintf("%d: %d tablets", load.Stream, load.Tablets)
		if load.Weight > 0 {
			text += fmt.Sprint(", weight ", load.Weight)
		}
		if load.Bytes > 0 {
			text += fmt.Sprint(", ", load.Bytes, " bytes")
		}
		for i := range w.Tables {
			for _, tablet := range w.Tables[i].Tablets {
				if tablet.Stream == load.Stream && load.Tablets <= 16 {
					text += " " + label(&w.Tables[i], &tablet)
				}
			}
		}
		text += "\n"
	}
	return text
}
