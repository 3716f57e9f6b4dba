package api

import (
	"context"
	"net/http"

	"github.com/shoaldb/shoal/compaction"
	"github.com/shoaldb/shoal/ddl/define"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/control"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
)

// A Table is a table's definition. What is read can be put back.
type Table struct {
	define.TableShape
	ID        uint64 `json:"id" required:"false" readOnly:"true" example:"500001"`
	Database  string `json:"database" required:"false" readOnly:"true" example:"test"`
	Name      string `json:"name" required:"false" readOnly:"true" example:"orders"`
	Tablets   int    `json:"tablets" required:"false" readOnly:"true" example:"8"`
	CreateSQL string `json:"create_sql" required:"false" readOnly:"true" doc:"What SHOW CREATE TABLE prints."`

	Compaction compaction.TableCompaction `json:"compaction" required:"false" readOnly:"true" doc:"How far progressive compaction is."`
}

func tableOf(state *catalog.State, t *catalog.Table) Table {
	def := t.Layout.Def
	return Table{
		TableShape: define.ShapeOf(def), ID: t.ID, Database: t.Database, Name: def.Name,
		Tablets: len(t.Layout.Tablets), CreateSQL: define.ShowCreate(def, t.Database), Compaction: compaction.ProgressOf(state, t),
	}
}

// TablePath names a table.
type TablePath struct {
	DatabasePath
	Table string `path:"table" example:"users" doc:"The table's name."`
}

const tablePath = databasePath + "/tables/{table}"

func (p TablePath) find(state *catalog.State) (*catalog.Table, error) {
	d, err := p.DatabasePath.find(state)
	if err != nil {
		return nil, err
	}
	return state.TableNamed(d.Tenant, d.Name, p.Table)
}

func (p TablePath) etag(state *catalog.State) string {
	if t, err := p.find(state); err == nil {
		return etagOf(t.ID, t.Layout.Def)
	}
	return ""
}

type listTablesInput struct {
	DatabasePath
	PageParams
}

type putTableInput struct {
	TablePath
	DDLParams
	Conditions
	DataLossParams
	Body Table
}

type deleteTableInput struct {
	TablePath
	JobParams
	Conditions
	AllowDataLoss bool `query:"allow_data_loss" default:"true" doc:"With false, a table that holds rows is refused."`
}

func (s *server) tableRoutes() {
	register(s, operation{
		id: "listTables", method: http.MethodGet, path: databasePath + "/tables", tag: "Tables", role: control.Reader, summary: "List tables",
	}, func(_ context.Context, in *listTablesInput) (*listOutput[Table], error) {
		state := s.Control.Catalog.State()
		d, err := in.find(state)
		if err != nil {
			return nil, err
		}
		return page(in.PageParams, state.TablesIn(d.Tenant, d.Name), func(t *catalog.Table) string { return catalog.Fold(t.Name()) },
			func(t *catalog.Table) Table { return tableOf(state, t) })
	})
	register(s, operation{
		id: "getTable", method: http.MethodGet, path: tablePath, tag: "Tables", role: control.Reader, summary: "Read a table",
	}, func(_ context.Context, in *TablePath) (*resource[Table], error) {
		state := s.Control.Catalog.State()
		t, err := in.find(state)
		if err != nil {
			return nil, err
		}
		return &resource[Table]{in.etag(state), tableOf(state, t)}, nil
	})
	register(s, operation{
		id: "putTable", method: http.MethodPut, path: tablePath, tag: "Tables", role: control.Admin,
		summary:     "Create or change a table",
		description: "The change is worked out from the difference, and never drops and recreates the table. Dropping a column needs allow_data_loss.",
	}, func(ctx context.Context, in *putTableInput) (*jobOutput, error) {
		return s.startIn(ctx, in.TenantPath, in.JobParams, func(tenant *catalog.Tenant, o job.Options) (*job.Job, error) {
			if in.Body.Name != "" && catalog.Fold(in.Body.Name) != catalog.Fold(in.Table) {
				return nil, problem.Invalid("invalid_request", "name: it differs from the one in the path; RENAME TABLE renames a table")
			}
			o.CheckData, o.Precondition = in.CheckData, in.precondition(in.etag)
			return s.Control.PutTable(ctx, tenant, in.Database, in.Table, in.Body.TableShape, in.AllowDataLoss, o)
		})
	})
	register(s, operation{
		id: "deleteTable", method: http.MethodDelete, path: tablePath, tag: "Tables", role: control.Admin, summary: "Drop a table",
	}, func(ctx context.Context, in *deleteTableInput) (*jobOutput, error) {
		return s.startIn(ctx, in.TenantPath, in.JobParams, func(tenant *catalog.Tenant, o job.Options) (*job.Job, error) {
			o.Precondition = in.precondition(in.etag)
			return s.Control.DropTable(ctx, tenant, in.Database, in.Table, in.AllowDataLoss, o)
		})
	})
}
