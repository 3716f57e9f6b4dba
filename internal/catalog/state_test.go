package catalog

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
)

func TestChangesApplyOnceAndOnlyOnWhatTheyRead(t *testing.T) {
	s := NewState()
	apply := func(c *change, term uint64) string { s = s.fork(); s.Index++; return s.apply(c, term) }
	prepare := func(id string, term uint64, fn func(*Tx)) *change {
		tx := s.Scratch()
		fn(tx)
		return tx.change(id, term)
	}
	add := func(name string) func(*Tx) {
		return func(tx *Tx) { Databases.Put(tx, &Database{Tenant: 5, Name: name}) }
	}
	listing := prepare("listing", 0, func(tx *Tx) { Databases.List(tx.State, uint64(5)); add("c")(tx) })
	a, b, twin, fenced := prepare("a", 0, add("a")), prepare("b", 2, add("b")), prepare("twin", 0, add("A")), prepare("fenced", 1, add("d"))
	got := []string{apply(a, 2), apply(b, 2), apply(twin, 2), apply(listing, 2), apply(fenced, 2)}
	if want := []string{"", "", outdated, outdated, deposed}; !reflect.DeepEqual(got, want) {
		t.Errorf("the changes gave %q; want %q", got, want)
	}
	before := s
	apply(prepare("drop", 0, func(tx *Tx) { Databases.Delete(tx, &Database{Tenant: 5, Name: "a"}) }), 2)
	if refusal := apply(a, 2); refusal != "" || Databases.Get(s, uint64(5), "a") != nil {
		t.Errorf("a repeated change gave %q, or applied again", refusal)
	}
	if len(Databases.List(before)) != 2 {
		t.Error("an older state has changed")
	}
	if events, complete := s.EventsAfter(1); !complete || len(events) != 2 || events[0].Name != "b" || !events[1].Deleted {
		t.Errorf("the events are %v", events)
	}

	fs := vfs.NewMem()
	if err := writeState(fs, "c", s); err != nil {
		t.Fatal(err)
	}
	loaded, err := readState(fs, "c")
	if err != nil || loaded.Index != s.Index || loaded.LastEvent() != 3 || Databases.Fingerprint(loaded) != Databases.Fingerprint(s) {
		t.Errorf("the checkpoint reads back as %+v, %v", loaded, err)
	}
	data, _ := fs.UnsafeGetFileDataBuffer("c")
	data[len(data)/2] ^= 1
	if _, err := readState(fs, "c"); err == nil || !strings.Contains(err.Error(), "corrupt") {
		t.Errorf("a damaged checkpoint gave %v", err)
	}
}

func TestKeysKeepOrderAndNamesApart(t *testing.T) {
	tx := NewState().Scratch()
	for _, d := range []*Database{{Tenant: 100, Name: "a"}, {Tenant: 10, Name: "a/b"}, {Tenant: 9, Name: "z"}, {Tenant: 10, Name: "a"}} {
		Databases.Put(tx, d)
	}
	var tenants []uint64
	for d := range Databases.All(tx.State) {
		tenants = append(tenants, d.Tenant)
	}
	if !reflect.DeepEqual(tenants, []uint64{9, 10, 10, 100}) || len(Databases.List(tx.State, uint64(10), "a")) != 1 {
		t.Errorf("the records come in the order %v, or one name is a prefix of another", tenants)
	}
}

func TestParameterValues(t *testing.T) {
	for text, want := range map[string]int64{"256MiB": 256 << 20, "1.5 GiB": 3 << 29, "2G": 2 << 30, "50GB": 50e9, "4096": 4096, "1kib": 1024} {
		if got, err := ParseSize(text); got != want || err != nil {
			t.Errorf("%q is %d, %v; want %d", text, got, err, want)
		}
	}
	for _, text := range []string{"", "MiB", "-1MiB", "1XB", "1iB", "NaN", "Inf", "1e30", "1MiBB"} {
		if got, err := ParseSize(text); err == nil {
			t.Errorf("%q is taken for %d", text, got)
		}
	}
	for _, p := range Parameters {
		if err := CheckParameter(p.Name, p.Default, false); err != nil {
			t.Error(err)
		}
		if CheckParameter(p.Name, "perhaps", false) == nil {
			t.Errorf("%s takes any value", p.Name)
		}
	}
	daily, _ := parseDaily("02:00")
	if got := daily.Last(time.Date(2025, 3, 2, 1, 0, 0, 0, time.UTC)); !got.Equal(time.Date(2025, 3, 1, 2, 0, 0, 0, time.UTC)) {
		t.Errorf("02:00 last was at %v", got)
	}
	tenant := Tenant{Zones: map[string]int{"a": 1, "b": 1, "c": 1, "d": 1}, PrimaryZone: "c, a;b"}
	if got := tenant.Tiers(); !reflect.DeepEqual(got, [][]string{{"c", "a"}, {"b"}, {"d"}}) {
		t.Errorf("the tiers are %v", got)
	}
}
