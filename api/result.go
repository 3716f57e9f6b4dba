package api

import (
	"crypto/rand"
	"errors"
	"io"
	"net/http"
	"strconv"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/danielgtaylor/huma/v2"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/route"
	"github.com/shoaldb/shoal/internal/sql"
)

// Results is the answer to a script.
type Results struct {
	Results []Result `json:"results" doc:"One for each statement."`
}

// A Result is the outcome of one statement.
type Result struct {
	Columns []ResultColumn `json:"columns"`
	Rows    [][]any        `json:"rows" doc:"Integers are numbers, exact to 64 bits. DECIMAL, dates and times are text, and binary values base64."`
	ResultSummary
}

// A ResultSummary is what is known of a statement once it has ended.
type ResultSummary struct {
	AffectedRows uint64    `json:"affected_rows"`
	LastInsertID uint64    `json:"last_insert_id"`
	PlanType     string    `json:"plan_type" enum:"local,remote,distributed"`
	Node         string    `json:"node" example:"n1" doc:"The node that ran the statement."`
	Warnings     []Warning `json:"warnings"`
}

// A ResultColumn is a column of a result.
type ResultColumn struct {
	Name string `json:"name" example:"id"`
	Type string `json:"type" example:"bigint(20)"`
}

// A Warning is something that a statement did not do quite as written.
type Warning struct {
	Errno   int    `json:"mysql_errno"`
	Message string `json:"message"`
}

const (
	// spoolAbove is how much of an answer is kept in memory; the rest goes to a temporary file.
	spoolAbove = 4 << 20
	maxAnswer  = 1 << 30
)

// A resultWriter is a sql.Sink that writes Results. It holds them back until the script
// has ended, because a later error must be able to take the answer's place.
type resultWriter struct {
	server  *server
	text    []byte
	columns []sql.Column
	results int
	rows    int
	open    bool
	plans   route.Plans

	path    string
	file    vfs.File
	spooled int64
}

func (s *server) newResultWriter() *resultWriter {
	return &resultWriter{server: s, text: append(make([]byte, 0, 512), `{"results":[`...)}
}

func (w *resultWriter) Columns(columns []sql.Column) error {
	if w.results > 0 {
		w.text = append(w.text, ',')
	}
	w.columns, w.rows, w.open = columns, 0, true
	shapes := mapped(columns, func(c sql.Column) ResultColumn {
		c.Type.Scale = max(c.Type.Scale, 0)
		return ResultColumn{c.Name, c.Type.String()}
	})
	w.text = append(append(append(w.text, `{"columns":`...), job.Encode(shapes)...), `,"rows":[`...)
	return nil
}

func (w *resultWriter) Row(row []any) error {
	if w.rows++; w.rows > 1 {
		w.text = append(w.text, ',')
	}
	w.text = append(w.text, '[')
	for i, value := range row {
		if i > 0 {
			w.text = append(w.text, ',')
		}
		w.text = w.columns[i].AppendJSON(w.text, value)
	}
	w.text = append(w.text, ']')
	return w.spool()
}

func (w *resultWriter) Done(summary sql.Summary) error {
	if !w.open {
		_ = w.Columns(nil) // it cannot fail
	}
	rest := job.Encode(ResultSummary{
		summary.AffectedRows, summary.LastInsertID, summary.Plan.String(), w.server.Control.Name(),
		mapped(summary.Warnings, func(warning sql.Warning) Warning { return Warning(warning) }),
	})
	w.text, w.open = append(append(w.text, "],"...), rest[1:]...), false
	w.results++
	w.plans[summary.Plan]++
	return w.spool()
}

func (w *resultWriter) spool() (err error) {
	if len(w.text) < spoolAbove {
		return nil
	}
	if w.spooled += int64(len(w.text)); w.spooled > maxAnswer {
		return problem.New(http.StatusRequestEntityTooLarge, "result_too_large",
			"the answer is larger than %s; add a LIMIT, or export the table", catalog.FormatSize(maxAnswer)).WithErrno(1153)
	}
	if w.file == nil {
		fs, dir := w.server.Control.Scratch()
		w.path = fs.PathJoin(dir, rand.Text())
		if w.file, err = fs.Create(w.path, vfs.WriteCategoryUnspecified); err != nil {
			return err
		}
	}
	_, err = w.file.Write(w.text)
	w.text = w.text[:0]
	return err
}

func (w *resultWriter) discard() {
	if w.file != nil {
		fs, _ := w.server.Control.Scratch()
		_ = errors.Join(w.file.Close(), fs.Remove(w.path)) // the directory is cleared at the next start
	}
}

func (w *resultWriter) send(ctx huma.Context) {
	defer w.discard()
	w.text = append(w.text, "]}\n"...)
	ctx.SetHeader("Content-Type", "application/json")
	ctx.SetHeader("Content-Length", strconv.FormatInt(w.spooled+int64(len(w.text)), 10))
	ctx.SetHeader(route.PlansHeader, w.plans.String())
	ctx.SetStatus(http.StatusOK)
	if w.file != nil {
		if _, err := io.Copy(ctx.BodyWriter(), io.NewSectionReader(w.file, 0, w.spooled)); err != nil {
			return // the answer falls short of its length, which tells the client
		}
	}
	_, _ = ctx.BodyWriter().Write(w.text) // the client has gone
}
