package api

import (
	"context"
	"errors"
	"io"
	"mime"
	"net/http"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humachi"

	"github.com/shoaldb/shoal/internal/bulk"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/control"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/tabular"
)

const (
	csvMediaType    = "text/csv"
	ndjsonMediaType = "application/x-ndjson"
	binaryMediaType = "application/octet-stream"
)

var formatsByMediaType = map[string]string{
	csvMediaType: tabular.CSV, "text/tab-separated-values": tabular.CSV, ndjsonMediaType: tabular.NDJSON, "application/jsonl": tabular.NDJSON,
}

// A StreamedBody is a request's body, which fails once the client has sent nothing for bodyTimeout.
type StreamedBody struct{ request huma.Context }

// Resolve implements huma.Resolver.
func (b *StreamedBody) Resolve(ctx huma.Context) []error {
	b.request = ctx
	return nil
}

func (b *StreamedBody) Read(p []byte) (int, error) {
	r, w := humachi.Unwrap(b.request)
	deadlines := http.NewResponseController(w)
	_ = deadlines.SetReadDeadline(time.Now().Add(bodyTimeout)) // without one the read only waits longer
	n, err := r.Body.Read(p)
	if errors.Is(err, io.EOF) {
		_ = deadlines.SetReadDeadline(time.Time{})
	} else if err != nil {
		err = problem.Invalid(bulk.CodeUploadBroken, "the file did not arrive whole, and nothing was loaded: %v", err)
	}
	return n, err
}

type importInput struct {
	TablePath
	JobParams
	StreamedBody
	Charset            string `query:"charset" example:"gbk" doc:"The file's encoding. UTF-8, UTF-16 and Windows-1252 are detected."`
	Decimal            string `query:"decimal" enum:"point,comma" doc:"The decimal mark, where the file leaves it open."`
	DateOrder          string `query:"date_order" enum:"dmy,mdy,ymd" doc:"How to read a date such as 03/04/2024, where the file leaves it open."`
	KeepApostrophes    bool   `query:"keep_apostrophes" doc:"Keep the apostrophe in a cell such as '=1+1, which an export puts there for spreadsheets."`
	Trim               bool   `query:"trim" doc:"Take the spaces off both ends of text that has no quotes."`
	SkipUnknownColumns bool   `query:"skip_unknown_columns" doc:"Leave out the file's columns that the table lacks."`
}

func (in *importInput) options() tabular.Options {
	mediaType, params, _ := mime.ParseMediaType(in.request.Header("Content-Type")) // without one, the format is detected
	if in.Charset == "" {
		in.Charset = params["charset"]
	}
	return tabular.Options{
		Format: formatsByMediaType[mediaType], Charset: in.Charset, Decimal: in.Decimal, DateOrder: in.DateOrder, KeepApostrophes: in.KeepApostrophes,
		Trim: in.Trim, SkipUnknown: in.SkipUnknownColumns,
	}
}

type exportInput struct {
	TablePath
	Format string `query:"format" enum:"csv,ndjson" default:"csv" doc:"The file's format."`
}

type restoreInput struct {
	TenantPath
	Conditions
	JobParams
	StreamedBody
}

func files(mediaTypes ...string) map[string]*huma.MediaType {
	examples := map[string]string{csvMediaType: "id,name\n1,Ada\n", ndjsonMediaType: `{"id": 1, "name": "Ada"}` + "\n", binaryMediaType: "(binary)"}
	content := map[string]*huma.MediaType{}
	for _, mediaType := range mediaTypes {
		content[mediaType] = &huma.MediaType{Schema: &huma.Schema{Type: huma.TypeString, Format: "binary"}, Example: examples[mediaType]}
	}
	return content
}

func takesFile(mediaTypes ...string) func(*huma.Operation) {
	return func(op *huma.Operation) {
		op.RequestBody = &huma.RequestBody{Required: true, Content: files(mediaTypes...)}
	}
}

func givesFile(mediaTypes ...string) func(*huma.Operation) {
	return func(op *huma.Operation) { op.Responses["200"].Content = files(mediaTypes...) }
}

func (s *server) bulkRoutes() {
	register(s, operation{
		id: "importRows", method: http.MethodPost, path: tablePath + "/imports", tag: "Rows", role: control.Writer, stream: true,
		summary: "Import a file", description: "CSV with a header, or NDJSON. An empty table takes all of it or none; " +
			"for a filled one the whole file is validated first, and result.rows says how many rows were committed.",
		document: takesFile(csvMediaType, ndjsonMediaType),
	}, func(ctx context.Context, in *importInput) (*jobOutput, error) {
		return s.startIn(ctx, in.TenantPath, in.JobParams, func(tenant *catalog.Tenant, o job.Options) (*job.Job, error) {
			table, err := in.find(s.Control.Catalog.State())
			if err != nil {
				return nil, err
			}
			return s.Bulk.Import(ctx, tenant, table, &in.StreamedBody, in.options(), o)
		})
	})
	register(s, operation{
		id: "exportRows", method: http.MethodGet, path: tablePath + "/export", tag: "Rows", role: control.Reader,
		summary: "Export a table", description: "At one snapshot, in primary key order.", document: givesFile(csvMediaType, ndjsonMediaType),
	}, func(ctx context.Context, in *exportInput) (*huma.StreamResponse, error) {
		table, err := in.find(s.Control.Catalog.State())
		if err != nil {
			return nil, err
		}
		mediaType := map[string]string{tabular.CSV: csvMediaType + "; charset=utf-8", tabular.NDJSON: ndjsonMediaType}[in.Format]
		return s.download(table.Name()+"."+in.Format, mediaType, func(w io.Writer) error { return s.Bulk.Export(ctx, table, in.Format, w) }), nil
	})
	register(s, operation{
		id: "backUpTenant", method: http.MethodGet, path: tenantPath + "/backup", tag: "Tenants", role: control.Reader,
		summary: "Back up a tenant", description: "Its databases, table groups, tables, weights and rows, at one snapshot.", document: givesFile(binaryMediaType),
	}, func(ctx context.Context, in *TenantPath) (*huma.StreamResponse, error) {
		_, tenant, err := s.tenant(*in)
		if err != nil {
			return nil, err
		}
		return s.download(tenant.Name+".backup", binaryMediaType, func(w io.Writer) error { return s.Bulk.Backup(ctx, tenant, w) }), nil
	})
	register(s, operation{
		id: "restoreTenant", method: http.MethodPost, path: tenantPath + "/restore", tag: "Tenants", role: control.Admin, scope: inCluster, stream: true,
		summary: "Restore a backup", description: "Into a tenant of any shape that has no tables. If it does not exist, the job creates it with the default shape; " +
			"If-None-Match: * insists on that.",
		document: takesFile(binaryMediaType),
	}, func(ctx context.Context, in *restoreInput) (*jobOutput, error) {
		return s.start(ctx, in.JobParams, func(o job.Options) (*job.Job, error) {
			o.Precondition = in.precondition(in.etag)
			return s.Bulk.Restore(ctx, in.Tenant, &in.StreamedBody, o)
		})
	})
}

// A download writes its headers with its first bytes, so that an early failure is still a problem.
type download struct {
	request         huma.Context
	name, mediaType string
	begun           bool
}

func (d *download) Write(p []byte) (int, error) {
	if !d.begun {
		d.begun = true
		d.request.SetHeader("Content-Type", d.mediaType)
		d.request.SetHeader("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": d.name}))
		d.request.SetStatus(http.StatusOK)
	}
	// A client that stops reading must not keep its snapshot for ever.
	_, w := humachi.Unwrap(d.request)
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(bodyTimeout))
	return w.Write(p)
}

// download answers with a file. A failure on the way breaks the connection, so that a part never passes for the whole.
func (s *server) download(name, mediaType string, write func(io.Writer) error) *huma.StreamResponse {
	return &huma.StreamResponse{Body: func(ctx huma.Context) {
		d := &download{request: ctx, name: name, mediaType: mediaType}
		if err := write(d); err != nil && !d.begun {
			refuse(ctx, err)
		} else if err != nil {
			s.Logger.Warn("a download was cut short", "name", name, "error", err)
			panic(http.ErrAbortHandler)
		}
	}}
}
