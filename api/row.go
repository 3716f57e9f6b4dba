package api

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/cespare/xxhash/v2"
	"github.com/danielgtaylor/huma/v2"

	"github.com/shoaldb/shoal/internal/control"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/rows"
)

// A Row is a JSON object of column names and values.
type Row struct{ json.RawMessage }

// Schema implements huma.SchemaProvider.
func (Row) Schema(huma.Registry) *huma.Schema {
	return &huma.Schema{
		Type: huma.TypeObject, AdditionalProperties: true, Examples: []any{map[string]any{"id": 1, "name": "Ada"}},
		Description: "Column names and values. Integers are numbers, exact to 64 bits. DECIMAL, dates and times are text, and binary values base64.",
	}
}

// NewRows are rows to insert.
type NewRows struct {
	Rows []Row `json:"rows"`
}

// Inserted is the outcome of inserting rows.
type Inserted struct {
	AffectedRows int    `json:"affected_rows" example:"2"`
	LastInsertID uint64 `json:"last_insert_id" doc:"The first value given to an AUTO_INCREMENT column, or 0. The others follow it."`
}

func (p TablePath) name() rows.Name {
	return rows.Name{Tenant: p.Tenant, Database: p.Database, Table: p.Table}
}

// RowPath names a row.
type RowPath struct {
	TablePath
	Key string `path:"key" example:"42" doc:"The primary key's parts, percent-encoded, with commas between them."`

	parts []string
}

// Resolve implements huma.Resolver. It splits the key before decoding it, so that %2C is no separator.
func (p *RowPath) Resolve(ctx huma.Context) []error {
	address := ctx.URL()
	path := address.EscapedPath()
	for part := range strings.SplitSeq(path[strings.LastIndexByte(path, '/')+1:], ",") {
		text, _ := url.PathUnescape(part) // EscapedPath is well formed
		p.parts = append(p.parts, text)
	}
	return nil
}

func rowETag(object []byte) string {
	if object == nil {
		return ""
	}
	return fmt.Sprintf(`"%016x"`, xxhash.Sum64(object))
}

func (c Conditions) onRow() rows.Precondition {
	if !c.given() {
		return nil
	}
	return func(object []byte) error { return c.check(rowETag(object)) }
}

// rowOutput carries a row that is JSON already.
type rowOutput struct {
	Status      int
	ETag        string `header:"ETag" doc:"Changes whenever the row does."`
	ContentType string `header:"Content-Type" hidden:"true"`
	Body        []byte
}

func rowAnswer(status int, object []byte) *rowOutput {
	return &rowOutput{status, rowETag(object), "application/json", append(object, '\n')}
}

type putRowInput struct {
	RowPath
	Conditions
	RawBody []byte `contentType:"application/json"`
}

type deleteRowInput struct {
	RowPath
	Conditions
}

type listRowsInput struct {
	TablePath
	PageParams
}

type insertRowsInput struct {
	TablePath
	RawBody []byte `contentType:"application/json"`
}

type insertedOutput struct{ Body Inserted }

func (s *server) rowRoutes() {
	asJSON := func(schema *huma.Schema) map[string]*huma.MediaType {
		return map[string]*huma.MediaType{"application/json": {Schema: schema}}
	}
	row := asJSON(Row{}.Schema(nil))
	register(s, operation{
		id: "getRow", method: http.MethodGet, path: tablePath + "/rows/{key}", tag: "Rows", role: control.Reader, synced: true,
		summary: "Read a row", document: func(op *huma.Operation) { op.Responses["200"].Content = row },
	}, func(ctx context.Context, in *RowPath) (*rowOutput, error) {
		object, err := s.Rows.Get(ctx, in.name(), in.parts)
		return rowAnswer(http.StatusOK, object), err
	})
	register(s, operation{
		id: "putRow", method: http.MethodPut, path: tablePath + "/rows/{key}", tag: "Rows", role: control.Writer, synced: true, data: true,
		summary: "Create or replace a row", description: "Columns that are left out take their defaults.",
		document: func(op *huma.Operation) {
			op.RequestBody.Content, op.Responses["200"].Content = row, row
			op.Responses["201"] = &huma.Response{Description: "The row is new.", Content: row, Headers: op.Responses["200"].Headers}
		},
	}, func(ctx context.Context, in *putRowInput) (*rowOutput, error) {
		object, created, err := s.Rows.Put(ctx, in.name(), in.parts, in.RawBody, in.onRow())
		if created {
			return rowAnswer(http.StatusCreated, object), err
		}
		return rowAnswer(http.StatusOK, object), err
	})
	register(s, operation{
		id: "deleteRow", method: http.MethodDelete, path: tablePath + "/rows/{key}", tag: "Rows", role: control.Writer, synced: true,
		summary: "Delete a row",
	}, func(ctx context.Context, in *deleteRowInput) (*struct{}, error) {
		return nil, s.Rows.Delete(ctx, in.name(), in.parts, in.onRow())
	})
	register(s, operation{
		id: "listRows", method: http.MethodGet, path: tablePath + "/rows", tag: "Rows", role: control.Reader, synced: true,
		summary: "List rows", description: "In primary key order. Each page is read at its own snapshot.",
	}, s.listRows)
	register(s, operation{
		id: "insertRows", method: http.MethodPost, path: tablePath + "/rows", tag: "Rows", role: control.Writer, synced: true, data: true,
		summary: "Insert rows", description: "All of them or none.",
		adjust:   func(op *huma.Operation) { op.DefaultStatus = http.StatusCreated },
		document: func(op *huma.Operation) { op.RequestBody.Content = asJSON(schemaOf[NewRows](s)) },
	}, s.insertRows)
}

func (s *server) listRows(ctx context.Context, in *listRowsInput) (*listOutput[Row], error) {
	after, err := in.after()
	if err != nil {
		return nil, err
	}
	objects, next, err := s.Rows.List(ctx, in.name(), []byte(after), in.Limit)
	list := List[Row]{Items: mapped(objects, func(object []byte) Row { return Row{object} })}
	if next != nil {
		list.Next = cursorOf(string(next))
	}
	return &listOutput[Row]{list}, err
}

func (s *server) insertRows(ctx context.Context, in *insertRowsInput) (*insertedOutput, error) {
	var body NewRows
	if err := decodeStrictly(in.RawBody, &body); err != nil {
		return nil, problem.Invalid("malformed_json", `the body is not valid JSON of the form {"rows": [...]}: %v`, err)
	} else if body.Rows == nil {
		return nil, problem.Invalid("invalid_request", `the body has no "rows"`)
	}
	first, err := s.Rows.Insert(ctx, in.name(), mapped(body.Rows, func(row Row) []byte { return row.RawMessage }))
	return &insertedOutput{Inserted{len(body.Rows), first}}, err
}
