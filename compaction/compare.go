package compaction

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/store"
)

// The kinds of mismatches.
const (
	MismatchReplica = "replica"
	MismatchIndex   = "index"
)

// maxMismatches bounds those that are kept, beyond one for each replica in the minority.
const maxMismatches = 100

// A Mismatch is a difference that a major found. Its field tags are a stored format.
type Mismatch struct {
	Kind   string `json:"kind" enum:"replica,index" doc:"Whether replicas differ, or a table and its index."`
	Table  string `json:"table" example:"test.orders"`
	Index  string `json:"index" doc:"Empty for the table's rows."`
	Tablet uint64 `json:"tablet_id" doc:"0 for a global index of several tablets."`
	LS     uint32 `json:"ls_id"`
	Node   string `json:"node" doc:"The replica in the minority; empty if there is no majority, or for an index."`
	// For an index, Rows counts its entries and Expected the table's rows.
	Rows     int64  `json:"rows" doc:"The rows of that replica, or the entries of the index."`
	Expected int64  `json:"expected_rows" doc:"The rows of the majority, or of the table."`
	Detail   string `json:"detail"`
}

// A verdict is the outcome of comparing all answers.
type verdict struct {
	state      *catalog.State
	mismatches []Mismatch
	blamed     map[target]bool
	// tables were compared in full, and have rows rows in all.
	tables []*merged
	rows   int64
}

// compare needs a state from after the answers, to tell a span that has been dropped from one that a replica has lost.
func compare(state *catalog.State, g *gathering) *verdict {
	v := &verdict{state: state, blamed: map[target]bool{}}
	replicas := map[uint32][]target{}
	for _, t := range slices.SortedFunc(maps.Keys(g.answers), func(a, b target) int { return cmp.Compare(a.node(), b.node()) }) {
		replicas[t.stream] = append(replicas[t.stream], t)
	}
	for _, table := range g.tables {
		places, live := table.Layout.Places(), map[store.SpanID]bool{}
		if now := catalog.Tables.Get(state, table.Tenant, table.ID); now != nil {
			for _, place := range now.Layout.Places() {
				live[place.Span] = true
			}
		}
		agreed := map[store.SpanID]digest{}
		for _, place := range places {
			if d, ok := v.vote(table, place, live[place.Span], replicas[place.LS], g.answers); ok {
				agreed[place.Span] = d
			}
		}
		if len(agreed) == len(places) {
			v.checkIndexes(table, agreed)
			v.sumUp(table, g.at, agreed)
		}
	}
	return v
}

// vote returns the digest that most replicas have of a span, and blames the others. Who leads does not count.
func (v *verdict) vote(table *catalog.Table, place catalog.Place, live bool, replicas []target, answers map[target]*mergeReport) (majority digest, ok bool) {
	type ballot struct {
		present  bool
		checksum uint64
	}
	ballots, votes := make([]ballot, len(replicas)), map[ballot]int{}
	for i, t := range replicas {
		d, present := answers[t].Spans[place.Span]
		if !present && !live {
			return digest{}, false
		}
		ballots[i] = ballot{present, d.Checksum}
		votes[ballots[i]]++
	}
	m := Mismatch{Kind: MismatchReplica, Table: table.FullName(), Index: indexName(table, place.Index), Tablet: place.Tablet, LS: place.LS}
	where := fmt.Sprintf("tablet %d of %s", place.Tablet, table.FullName())
	if m.Index != "" {
		where += " (index " + m.Index + ")"
	}
	winner := slices.IndexFunc(ballots, func(b ballot) bool { return b.present && 2*votes[b] > len(replicas) })
	if winner < 0 {
		var each []string
		for _, t := range replicas {
			d := answers[t].Spans[place.Span]
			each = append(each, fmt.Sprintf("%s has %d rows with checksum %016x", v.state.NodeName(t.node()), d.Rows, d.Checksum))
		}
		if live {
			m.Detail = fmt.Sprintf("the replicas of %s differ, with no majority: %s", where, strings.Join(each, ", "))
			v.add(m)
		}
		return digest{}, false
	}
	majority = answers[replicas[winner]].Spans[place.Span]
	for i, t := range replicas {
		d := answers[t].Spans[place.Span]
		if majority.Outdated = max(majority.Outdated, d.Outdated); ballots[i] == ballots[winner] {
			continue
		}
		m.Node, m.Rows, m.Expected = v.state.NodeName(t.node()), d.Rows, majority.Rows
		m.Detail = fmt.Sprintf("%s differs on node %s (log stream %d): %d rows with checksum %016x, against %d with %016x on the majority",
			where, m.Node, place.LS, d.Rows, d.Checksum, majority.Rows, majority.Checksum)
		if !v.blamed[t] {
			v.blamed[t], v.mismatches = true, append(v.mismatches, m)
		} else {
			v.add(m)
		}
	}
	return majority, true
}

func (v *verdict) add(m Mismatch) {
	if len(v.mismatches) < maxMismatches {
		v.mismatches = append(v.mismatches, m)
	}
}

func indexName(table *catalog.Table, id schema.IndexID) string {
	for _, index := range table.Layout.Def.Indexes {
		if index.ID == id {
			return index.Name
		}
	}
	return ""
}

// checkIndexes compares the entries that the rows should have with those that the
// indexes do have: tablet by tablet for a local index, and in all for a global one.
func (v *verdict) checkIndexes(table *catalog.Table, digests map[store.SpanID]digest) {
	rows := table.Layout.Of(schema.Primary)
	for _, index := range table.Layout.Def.Indexes {
		entries := table.Layout.Of(index.ID)
		if index.Global {
			v.checkIndex(table, index, rows, entries, digests)
			continue
		}
		for i := range entries {
			v.checkIndex(table, index, rows[i:i+1], entries[i:i+1], digests)
		}
	}
}

func (v *verdict) checkIndex(table *catalog.Table, index schema.Index, rows, entries []catalog.Place, digests map[store.SpanID]digest) {
	total := func(places []catalog.Place) (n int64, sum uint64) {
		for _, place := range places {
			n, sum = n+digests[place.Span].Rows-digests[place.Span].Gone, sum+digests[place.Span].Indexes[index.ID]
		}
		return n, sum
	}
	expected, wanted := total(rows)
	found, sum := total(entries)
	if found == expected && sum == wanted {
		return
	}
	m := Mismatch{Kind: MismatchIndex, Table: table.FullName(), Index: index.Name, Rows: found, Expected: expected}
	where := ""
	if len(entries) == 1 {
		m.Tablet, m.LS, where = entries[0].Tablet, entries[0].LS, fmt.Sprintf(" in tablet %d", entries[0].Tablet)
	}
	m.Detail = fmt.Sprintf("index %s of %s does not match its table%s: %d entries with checksum %016x, against %d rows with %016x",
		index.Name, m.Table, where, found, sum, expected, wanted)
	v.add(m)
}

func (v *verdict) sumUp(table *catalog.Table, at store.Timestamp, digests map[store.SpanID]digest) {
	m := &merged{Tenant: table.Tenant, Table: table.ID, At: at, Form: formOf(table.Layout.Def, schema.Primary)}
	for span, d := range digests {
		m.LastSpan, m.Rows, m.Outdated = max(m.LastSpan, span), m.Rows+d.Rows, m.Outdated+d.Outdated
	}
	for _, place := range table.Layout.Of(schema.Primary) {
		v.rows += digests[place.Span].Rows
	}
	v.tables = append(v.tables, m)
}
