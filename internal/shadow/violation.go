package shadow

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"maps"
	"net/http"
	"slices"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/logstream"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/route"
	"github.com/shoaldb/shoal/internal/rpc"
	"github.com/shoaldb/shoal/internal/schema"
)

// MaxViolations is the most offending rows that are listed.
const MaxViolations = 100

// CodeVerification means that a target does not hold what it should.
const CodeVerification = "verification_failed"

// A Violation is a row that stands in the way of a change.
type Violation struct {
	Code string `json:"code"`
	// Detail names the row and the value.
	Detail string `json:"detail"`
	Errno  int    `json:"mysql_errno,omitempty"`
}

func violationOf(err error) Violation {
	p := problem.From(err)
	return Violation{p.Code, p.Detail, p.Errno}
}

func (v Violation) problem() error {
	return problem.New(http.StatusConflict, v.Code, "%s", v.Detail).WithErrno(v.Errno)
}

// Inspect lists the rows of a table that would not fit its shadow, or would collide
// in it. It changes nothing: the table is a scratch copy that was given a Shadow.
func (c *Copier) Inspect(ctx context.Context, run *job.Run, table *catalog.Table) ([]Violation, error) {
	return c.inspect(ctx, run, newWork(c.catalog.State(), table.Tenant, run.Job(), []*catalog.Table{table}))
}

// CheckFeed fails if two rows of a feed collide in a unique key. The table is as for Inspect, but is not read.
func (c *Copier) CheckFeed(ctx context.Context, run *job.Run, table *catalog.Table, feed Feed) error {
	w := newWork(c.catalog.State(), table.Tenant, run.Job(), []*catalog.Table{table})
	w.Feeds, w.FeedsOnly = []Feed{feed}, true
	found, err := c.inspect(ctx, run, w)
	if len(found) > 0 {
		return found[0].problem()
	}
	return err
}

func (c *Copier) inspect(ctx context.Context, run *job.Run, w *work) ([]Violation, error) {
	a := &attempt{Copier: c, run: run, work: w, targets: w.targets()}
	pin, err := a.pin(ctx)
	if err != nil {
		return nil, err
	}
	defer pin()
	samples, found, err := a.sortAll(ctx, nil, true)
	if err != nil {
		return nil, err
	}
	duplicates, err := a.mergeAll(ctx, cutSlices(a.targets, samples, w.Workers), true, func(int) error { return nil })
	if err == nil && len(duplicates) > 0 {
		var colliding []Violation
		colliding, err = a.find(ctx, findRequest{Keys: duplicates[:min(len(duplicates), MaxViolations)]})
		found = append(found, colliding...)
	}
	return append([]Violation{}, found[:min(len(found), MaxViolations)]...), err
}

// A findRequest asks for the rows behind some entries.
type findRequest struct {
	scan
	// Keys are sort keys that several rows have.
	Keys [][]byte `json:"keys,omitempty"`
	// Missing, if set, is a slot whose target lacks the entries of some rows.
	Missing *uint32 `json:"missing,omitempty"`
}

var methodFind = rpc.NewMethod[findRequest, []Violation]("shadow.find")

func (a *attempt) find(ctx context.Context, req findRequest) (found []Violation, err error) {
	answers, err := scatter(ctx, a.Copier, a.run.Part(0, 0), "searched", a.scan(), methodFind, func(s scan) *findRequest {
		return &findRequest{s, req.Keys, req.Missing}
	})
	for _, node := range slices.Sorted(maps.Keys(answers)) {
		found = append(found, *answers[node]...)
	}
	return found, err
}

// lookupBatch is how many entries are looked up in a target at once.
const lookupBatch = 512

// A finder is a sink that picks out offending rows.
type finder struct {
	ctx     context.Context
	copier  *Copier
	req     *findRequest
	targets []target
	wanted  map[string]bool
	key     []byte
	// unchecked are entries to look up in the target of req.Missing.
	unchecked []expected
	found     []Violation
	// placed counts those that have been told their line, if they have one.
	placed int
}

type expected struct{ key, value, row []byte }

func (f *finder) entry(slot uint32, key, value, row []byte) {
	if row == nil || len(f.found) >= MaxViolations {
		return
	}
	if f.key = append(binary.BigEndian.AppendUint32(f.key[:0], slot), key...); f.wanted[string(f.key)] {
		f.report(slot, row, true)
	} else if f.req.Missing != nil && *f.req.Missing == slot {
		f.unchecked = append(f.unchecked, expected{bytes.Clone(key), bytes.Clone(value), bytes.Clone(row)})
	}
}

func (f *finder) row(from *source, _ error) error {
	for ; f.req.Missing == nil && f.placed < len(f.found); f.placed++ {
		f.found[f.placed] = violationOf(from.blame(f.found[f.placed].problem()))
	}
	if len(f.unchecked) < lookupBatch {
		return nil
	}
	return f.lookUp()
}

func (f *finder) lookUp() error {
	for len(f.unchecked) > 0 {
		t := f.targets[*f.req.Missing]
		req := &logstream.GetRequest{To: f.req.address(t.LS), At: f.req.At}
		for _, e := range f.unchecked {
			req.Keys = append(req.Keys, &logstream.Key{Span: t.Span, Key: e.key})
		}
		resp, err := route.Read(f.ctx, f.copier.router, req.To, logstream.MethodGet, req)
		if err != nil {
			return err
		}
		for i, value := range resp.Values {
			if e := f.unchecked[i]; !bytes.Equal(value, e.value) {
				f.report(*f.req.Missing, e.row, false)
			}
		}
		f.unchecked = f.unchecked[len(resp.Values):]
	}
	return nil
}

// report describes a converted row whose entry in a slot collides, or is missing.
// Under a unique key the second comes from the first: the other row overwrote or deleted it.
func (f *finder) report(slot uint32, row []byte, collides bool) {
	t := f.targets[slot]
	mapping, _ := f.req.Work.Tables[t.Table].Mapping() // it has just converted the row
	codec := mapping.Codec()
	v := Violation{Code: CodeVerification, Detail: fmt.Sprintf("tablet %d lacks its entry", t.Tablet)}
	if collides || t.Index == schema.Primary || codec.Table().Index(t.Index).Unique {
		v = violationOf(codec.Duplicate(t.Index, row))
	}
	v.Detail = fmt.Sprintf("row (%s): %s", codec.Describe(row), v.Detail)
	f.found = append(f.found, v)
}

func (c *Copier) find(ctx context.Context, req *findRequest) (*[]Violation, error) {
	f := &finder{ctx: ctx, copier: c, req: req, targets: req.Work.targets(), wanted: map[string]bool{}}
	for _, key := range req.Keys {
		f.wanted[string(key)] = true
	}
	if err := req.run(ctx, c, []sink{f}); err != nil {
		return nil, err
	}
	return &f.found, f.lookUp()
}
