package compaction

import (
	"fmt"
	"slices"
	"time"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/store"
)

// What is known of a major's checksums.
const (
	Verified   = "verified"
	Unverified = "unverified"
	Mismatched = "mismatch"
)

// A Record is the state of a tenant's major compactions. Its field tags are a stored format.
type Record struct {
	Tenant uint64 `json:"tenant"`
	// Job is the latest major that has started, and Frozen the latest timestamp that one has picked.
	Job    string          `json:"job,omitempty"`
	Frozen store.Timestamp `json:"frozen,omitempty"`
	// Streams are the log streams that there were at Frozen; nil if that was not recorded.
	Streams []uint32 `json:"streams,omitempty"`
	// Last is the timestamp of the latest major that was verified.
	Last       store.Timestamp `json:"last,omitempty"`
	StartedAt  time.Time       `json:"started_at,omitzero"`
	FinishedAt time.Time       `json:"finished_at,omitzero"`
	// Checksum is the verdict on the major at Frozen.
	Checksum  string `json:"checksum,omitempty"`
	Suspended bool   `json:"suspended,omitempty"`
	// Mismatches stop further majors.
	Mismatches []Mismatch `json:"mismatches,omitempty"`
	// Duty is the latest daily time that has been served.
	Duty time.Time `json:"duty,omitzero"`
}

var records = catalog.NewTenantKind("compaction", func(r *Record) []any { return []any{r.Tenant} })

// RecordOf returns a tenant's record, which must not be changed.
func RecordOf(state *catalog.State, tenant uint64) *Record {
	if r := records.Get(state, tenant); r != nil {
		return r
	}
	return &Record{Tenant: tenant}
}

func edit(tx *catalog.Tx, tenant uint64, change func(*Record)) {
	if catalog.Tenants.Get(tx.State, tenant) != nil {
		r := catalog.Copy(RecordOf(tx.State, tenant))
		change(r)
		records.Put(tx, r)
	}
}

// Phase is idle, compacting or verifying.
func (r *Record) Phase(state *catalog.State) string {
	j, err := job.Get(state, r.Job)
	switch {
	case err != nil || j.State.Ended() || j.Current() == len(j.Steps):
		return "idle"
	case j.Steps[j.Current()].Name == stepVerify:
		return "verifying"
	}
	return "compacting"
}

// exempt reports whether a log stream came too late for the latest major. One that is under way takes it in.
func (r *Record) exempt(state *catalog.State, stream uint32) bool {
	return r.Streams != nil && !slices.Contains(r.Streams, stream) && r.Phase(state) == "idle"
}

// Fault describes the mismatches in a sentence, or returns "".
func (r *Record) Fault() string {
	switch n := len(r.Mismatches); n {
	case 0:
		return ""
	case 1:
		return r.Mismatches[0].Detail
	default:
		return fmt.Sprintf("%s (and %d more)", r.Mismatches[0].Detail, n-1)
	}
}

// CodeMismatch is the code of a major that found a mismatch, or was refused for an earlier one.
const CodeMismatch = "checksum_mismatch"

func (r *Record) refusal(tenant string) error {
	if len(r.Mismatches) == 0 {
		return nil
	}
	return problem.Conflict(CodeMismatch, "major compactions of tenant %q are stopped: %s; repair that, then clear the error", tenant, r.Fault())
}

// A merged is what the latest verified major left of a table.
type merged struct {
	Tenant uint64          `json:"tenant"`
	Table  uint64          `json:"table"`
	At     store.Timestamp `json:"at"`
	// LastSpan is the highest span that it merged. Spans that the table has gained since are higher.
	LastSpan store.SpanID `json:"last_span"`
	// Rows counts rows and index entries, and Outdated those that were not in Form.
	Form     store.Form `json:"form"`
	Rows     int64      `json:"rows"`
	Outdated int64      `json:"outdated,omitempty"`
}

var mergedTables = catalog.NewTenantKind("merged_table", func(m *merged) []any { return []any{m.Tenant, m.Table} })

// TabletSCN is the timestamp of the latest verified major that merged a tablet, or zero.
func TabletSCN(state *catalog.State, table *catalog.Table, tablet catalog.Tablet) store.Timestamp {
	if m := mergedTables.Get(state, table.Tenant, table.ID); m != nil && tablet.Spans[tablet.Index] <= m.LastSpan {
		return m.At
	}
	return 0
}

// A TableCompaction says how far a table's progressive compaction is.
type TableCompaction struct {
	LastSCN      store.Timestamp `json:"last_scn" doc:"The latest verified major that merged the table; 0 if none has."`
	BaselineRows int64           `json:"baseline_rows" doc:"Rows and index entries in the baseline after that major."`
	OutdatedRows int64           `json:"outdated_rows" doc:"Those that later majors will rewrite, for the table's present columns and compression."`
	Progress     float64         `json:"progress" doc:"The share that is up to date, from 0 to 1."`
}

// ProgressOf reports on a table's progressive compaction.
func ProgressOf(state *catalog.State, table *catalog.Table) TableCompaction {
	m := mergedTables.Get(state, table.Tenant, table.ID)
	if m == nil {
		return TableCompaction{Progress: 1}
	}
	p := TableCompaction{LastSCN: m.At, BaselineRows: m.Rows, OutdatedRows: m.Outdated, Progress: 1}
	if m.Form != formOf(table.Layout.Def, schema.Primary) {
		p.OutdatedRows = m.Rows
	}
	if m.Rows > 0 {
		p.Progress = 1 - float64(p.OutdatedRows)/float64(m.Rows)
	}
	return p
}
