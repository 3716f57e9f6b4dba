package api

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"io"
	"mime"
	"net/http"
	"strings"
	"unicode/utf8"

	"github.com/danielgtaylor/huma/v2"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/shoaldb/shoal/ddl"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/control"
	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/sql"
)

const sqlMediaType = "application/sql"

// A Statement is SQL with the database to run it in.
type Statement struct {
	SQL      string `json:"sql" example:"CREATE INDEX by_email ON users (email) GLOBAL"`
	Database string `json:"database,omitempty" example:"test" doc:"Where names without one are looked up; test by default."`
}

// A Script is statements with their arguments.
type Script struct {
	SQL      string            `json:"sql" example:"SELECT * FROM users WHERE id = ?" doc:"One or more statements, with semicolons between them."`
	Database string            `json:"database,omitempty" example:"test" doc:"Where names without one are looked up; test by default."`
	Args     []json.RawMessage `json:"args,omitempty" doc:"The values of the question marks, in order."`
}

// SQLBody takes SQL as JSON or as plain text.
type SQLBody struct {
	TenantPath
	Database string `query:"database" doc:"The database, for a body of plain text."`
	RawBody  []byte `contentType:"application/sql"`

	plain   bool
	charset string
	address string
}

// Resolve implements huma.Resolver.
func (b *SQLBody) Resolve(ctx huma.Context) []error {
	b.plain, b.address = strings.HasPrefix(ctx.Header("Content-Type"), sqlMediaType), ctx.RemoteAddr()
	_, params, _ := mime.ParseMediaType(ctx.Header("Content-Type")) // without them the text is UTF-8
	b.charset = params["charset"]
	return nil
}

// text decodes a body of plain SQL. Bytes that claim to be UTF-8 pass as they are, since a dump's binary strings are not.
// A dump makes that claim with SET NAMES.
func (b *SQLBody) text() (string, error) {
	var decoder transform.Transformer = transform.Nop
	if b.charset != "" {
		named, err := htmlindex.Get(b.charset)
		if err != nil {
			return "", problem.Invalid("unknown_charset", "Content-Type names the unknown charset %q", b.charset).WithErrno(1115)
		} else if named != unicode.UTF8 {
			decoder = named.NewDecoder()
		}
	}
	if bytes.HasPrefix(b.RawBody, []byte("\xff\xfe")) || bytes.HasPrefix(b.RawBody, []byte("\xfe\xff")) {
		decoder = unicode.BOMOverride(decoder)
	}
	text, _, err := transform.Bytes(decoder, b.RawBody)
	if b.charset == "" && !utf8.Valid(text) && !bytes.Contains(text, []byte("SET NAMES")) {
		return "", problem.Invalid("invalid_encoding", "the script is not UTF-8; name its encoding, as in Content-Type: %s; charset=windows-1252", sqlMediaType).WithErrno(1300)
	}
	if !bytes.Contains(text, []byte("\n")) && bytes.HasSuffix(text, []byte("\r")) {
		text = bytes.ReplaceAll(text, []byte("\r"), []byte("\n")) // or a comment would swallow all that follows
	}
	return string(text), err
}

func (b *SQLBody) script() (script Script, err error) {
	if b.plain {
		if script.SQL, err = b.text(); err != nil {
			return script, err
		}
	} else if err := decodeStrictly(b.RawBody, &script); err != nil {
		return script, problem.Invalid("malformed_json", "the body is not valid JSON for this route (send plain SQL as %s): %v", sqlMediaType, err)
	}
	if strings.Trim(script.SQL, "\uFEFF \t\r\n;") == "" {
		return script, problem.Invalid("empty_sql", "sql: there is no statement").WithErrno(1065)
	} else if script.Database != "" && b.Database != "" && script.Database != b.Database {
		return script, problem.Invalid("invalid_request", "the body and the query name different databases")
	}
	script.Database = cmp.Or(script.Database, b.Database, catalog.DefaultDatabase)
	return script, nil
}

// statement returns a body's one statement, which takes no arguments.
func (b *SQLBody) statement() (Statement, error) {
	script, err := b.script()
	if err != nil {
		return Statement{}, err
	}
	statements, err := grammar.Split(script.SQL)
	if err != nil {
		return Statement{}, err
	} else if len(statements) != 1 || len(script.Args) > 0 {
		return Statement{}, problem.Invalid("invalid_request", "this route takes one statement, without args; /sql takes scripts")
	}
	return Statement{statements[0], script.Database}, nil
}

// decodeStrictly reads a large body in one pass, where huma would take two.
func decodeStrictly(body []byte, into any) error {
	body, err := plainUTF8(body)
	if err != nil {
		return err
	}
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(into); err != nil {
		return err
	}
	if _, err := decoder.Token(); err != io.EOF {
		return problem.Invalid("malformed_json", "something follows the JSON value")
	}
	return nil
}

// takesSQL documents a body of SQL, as JSON of type T or as text.
func takesSQL[T any](s *server, op *huma.Operation) {
	op.RequestBody.Content = map[string]*huma.MediaType{
		"application/json": {Schema: schemaOf[T](s)},
		sqlMediaType:       {Schema: &huma.Schema{Type: huma.TypeString}},
	}
}

// DDLParams say how a change of a table is run.
type DDLParams struct {
	JobParams
	CheckData bool `query:"check_data" doc:"With plan: scan the table too, and list the offending rows under result.violations."`
}

type ddlInput struct {
	SQLBody
	DDLParams
}

func (s *server) sqlRoutes() {
	register(s, operation{
		id: "runSQL", method: http.MethodPost, path: tenantPath + "/sql", tag: "SQL", role: control.Reader, data: true,
		summary: "Run SQL",
		description: "One request is one session: it stops at the first error, and rolls back what is left open. " +
			"Writes need the writer role, and DDL, which returns when its job ends, the admin role.",
		document: func(op *huma.Operation) {
			takesSQL[Script](s, op)
			op.Responses["200"].Content = map[string]*huma.MediaType{"application/json": {Schema: schemaOf[Results](s)}}
		},
	}, s.runSQL)
	register(s, operation{
		id: "runDDL", method: http.MethodPost, path: tenantPath + "/ddl", tag: "SQL", role: control.Admin,
		summary: "Change a schema", description: "Runs one DDL statement as a job, while writes go on.",
		document: func(op *huma.Operation) { takesSQL[Statement](s, op) },
	}, func(ctx context.Context, in *ddlInput) (*jobOutput, error) {
		statement, err := in.statement()
		if err != nil {
			return nil, err
		}
		return s.startIn(ctx, in.TenantPath, in.JobParams, func(tenant *catalog.Tenant, o job.Options) (*job.Job, error) {
			o.CheckData = in.CheckData
			return s.Control.DDL(ctx, tenant, ddl.Spec{Database: statement.Database, SQL: statement.SQL}, o)
		})
	})
}

func (s *server) runSQL(ctx context.Context, in *SQLBody) (*huma.StreamResponse, error) {
	script, err := in.script()
	if err != nil {
		return nil, err
	}
	caller := sql.Caller{TenantID: catalog.SysTenantID, Tenant: in.Tenant, Role: sql.Role(control.PrincipalOf(ctx).Role), Database: script.Database, Address: in.address}
	if in.Tenant != catalog.SysTenant {
		state, tenant, err := s.tenant(in.TenantPath)
		if err != nil {
			return nil, err
		}
		// The default database may have been dropped, which should not stop SHOW DATABASES.
		if _, err := state.DatabaseNamed(tenant.ID, script.Database); err != nil && script.Database != catalog.DefaultDatabase && !sql.IsSystemDatabase(script.Database) {
			return nil, err
		}
		caller.TenantID = tenant.ID
	}
	session, err := s.Engine.Connect(caller, sql.Connection{ID: s.Engine.NextID(), Guard: func(state *catalog.State) error {
		_, err := control.PrincipalOf(ctx).Renew(state)
		return err
	}})
	if err != nil {
		return nil, err
	}
	defer session.Close()
	out := s.newResultWriter()
	if err := session.Run(ctx, script.SQL, mapped(script.Args, func(arg json.RawMessage) any { return arg }), out); err != nil {
		out.discard()
		failure := problemOf(err)
		failure.Statement = out.results + 1
		return nil, failure
	}
	return &huma.StreamResponse{Body: out.send}, nil
}
