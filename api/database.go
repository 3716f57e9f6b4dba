package api

import (
	"context"
	"net/http"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/control"
	"github.com/shoaldb/shoal/internal/problem"
)

// A Database is a namespace of tables.
type Database struct {
	Name       string `json:"name" example:"test"`
	Collation  string `json:"collation" example:"utf8mb4_general_ci" doc:"The default collation of new tables."`
	TableGroup string `json:"table_group" doc:"The table group that new tables join; empty for none."`
	Tables     int    `json:"tables" example:"3"`
}

// A DatabaseSpec holds the options of a database. One that is left out keeps its value.
type DatabaseSpec struct {
	control.DatabaseSpec
	// These come back from a client that puts what it has read.
	Name   *string `json:"name,omitempty" readOnly:"true"`
	Tables *int    `json:"tables,omitempty" readOnly:"true"`
}

func databaseOf(state *catalog.State, d *catalog.Database) Database {
	return Database{d.Name, string(d.Collation), d.TableGroup, len(state.TablesIn(d.Tenant, d.Name))}
}

// DatabasePath names a database.
type DatabasePath struct {
	TenantPath
	Database string `path:"database" example:"test" doc:"The database's name."`
}

const databasePath = tenantPath + "/databases/{database}"

func (p DatabasePath) find(state *catalog.State) (*catalog.Database, error) {
	tenant, err := control.ReadyTenant(state, p.Tenant)
	if err != nil {
		return nil, err
	}
	return state.DatabaseNamed(tenant.ID, p.Database)
}

func (p DatabasePath) etag(state *catalog.State) string {
	if d, err := p.find(state); err == nil {
		return etagOf(d)
	}
	return ""
}

type putDatabaseInput struct {
	DatabasePath
	Conditions
	Body *DatabaseSpec
}

type deleteDatabaseInput struct {
	DatabasePath
	Conditions
	DataLossParams
}

func (s *server) databaseRoutes() {
	register(s, operation{
		id: "listDatabases", method: http.MethodGet, path: tenantPath + "/databases", tag: "Tables", role: control.Reader,
		summary: "List databases",
	}, func(_ context.Context, in *tenantPageInput) (*listOutput[Database], error) {
		state, tenant, err := s.tenant(in.TenantPath)
		if err != nil {
			return nil, err
		}
		return page(in.PageParams, catalog.Databases.List(state, tenant.ID),
			func(d *catalog.Database) string { return catalog.Fold(d.Name) },
			func(d *catalog.Database) Database { return databaseOf(state, d) })
	})
	register(s, operation{
		id: "getDatabase", method: http.MethodGet, path: databasePath, tag: "Tables", role: control.Reader, summary: "Read a database",
	}, s.getDatabase)
	register(s, operation{
		id: "putDatabase", method: http.MethodPut, path: databasePath, tag: "Tables", role: control.Admin, summary: "Create or change a database",
	}, s.putDatabase)
	register(s, operation{
		id: "deleteDatabase", method: http.MethodDelete, path: databasePath, tag: "Tables", role: control.Admin,
		summary: "Delete a database", description: "One that holds tables needs allow_data_loss.",
	}, func(ctx context.Context, in *deleteDatabaseInput) (*struct{}, error) {
		_, tenant, err := s.tenant(in.TenantPath)
		if err != nil {
			return nil, err
		}
		o := control.JobOptions(ctx)
		o.Precondition = in.precondition(in.etag)
		return nil, s.Control.DropDatabase(ctx, tenant, in.Database, in.AllowDataLoss, o)
	})
}

func (s *server) getDatabase(_ context.Context, in *DatabasePath) (*resource[Database], error) {
	state := s.Control.Catalog.State()
	d, err := in.find(state)
	if err != nil {
		return nil, err
	}
	return &resource[Database]{in.etag(state), databaseOf(state, d)}, nil
}

func (s *server) putDatabase(ctx context.Context, in *putDatabaseInput) (*resource[Database], error) {
	_, tenant, err := s.tenant(in.TenantPath)
	if err != nil {
		return nil, err
	}
	if in.Body == nil {
		in.Body = &DatabaseSpec{}
	} else if in.Body.Name != nil && catalog.Fold(*in.Body.Name) != catalog.Fold(in.Database) {
		return nil, problem.Invalid("invalid_request", "name: a database cannot be renamed")
	}
	o := control.JobOptions(ctx)
	o.Precondition = in.precondition(in.etag)
	if err := s.Control.PutDatabase(ctx, tenant, in.Database, in.Body.DatabaseSpec, o); err != nil {
		return nil, err
	}
	return s.getDatabase(ctx, &in.DatabasePath)
}
