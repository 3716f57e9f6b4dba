package control

import (
	"context"

	"github.com/shoaldb/shoal/ddl"
	"github.com/shoaldb/shoal/ddl/define"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
)

// DDL starts the job of one DDL statement.
func (c *Control) DDL(ctx context.Context, tenant *catalog.Tenant, spec ddl.Spec, o job.Options) (*job.Job, error) {
	return c.Jobs.Submit(ctx, ddlRequest(tenant, spec, o))
}

func ddlRequest(tenant *catalog.Tenant, spec ddl.Spec, o job.Options) job.Request {
	return job.Request{Kind: ddl.KindName, TenantID: tenant.ID, Tenant: tenant.Name, Spec: spec, Options: o}
}

// ErrDataLoss refuses a request that would lose data without saying so.
func ErrDataLoss(format string, args ...any) error {
	p := problem.Conflict("data_loss", format, args...)
	p.Detail += "; add allow_data_loss=true if that is meant"
	return p
}

// PutTable starts the job that creates a table, or gives it a shape.
func (c *Control) PutTable(ctx context.Context, tenant *catalog.Tenant, database, name string, shape define.TableShape,
	allowDataLoss bool, o job.Options,
) (*job.Job, error) {
	req := ddlRequest(tenant, ddl.Spec{Database: database, Table: name, Shape: &shape, AllowDataLoss: allowDataLoss}, o)
	req.Join = true
	return c.Jobs.Submit(ctx, req)
}

// DropTable starts the job that drops a table. Without allowDataLoss a table with rows is
// refused at once, and one that gains rows before its turn fails the job.
func (c *Control) DropTable(ctx context.Context, tenant *catalog.Tenant, database, name string, allowDataLoss bool, o job.Options) (*job.Job, error) {
	table, err := c.Catalog.State().TableNamed(tenant.ID, database, name)
	if err != nil {
		return nil, err
	}
	if !allowDataLoss {
		size, err := c.TableSize(ctx, table)
		if err != nil {
			return nil, err
		} else if size.Rows > 0 {
			return nil, ErrDataLoss("table %s holds %s", table.FullName(), job.Count(size.Rows, "row"))
		}
	}
	req := ddlRequest(tenant, ddl.Spec{Database: database, SQL: "DROP TABLE " + grammar.QuoteName(name), OnlyEmpty: !allowDataLoss}, o)
	req.Join = true
	return c.Jobs.Submit(ctx, req)
}

// Change runs one DDL statement to its end.
func (c *Control) Change(ctx context.Context, tenant *catalog.Tenant, spec ddl.Spec, o job.Options) (*job.Job, error) {
	j, err := c.DDL(ctx, tenant, spec, o)
	if err != nil {
		return nil, err
	}
	return c.Finish(ctx, j)
}

// A DatabaseSpec holds the options of a database. One that is nil keeps its value.
type DatabaseSpec struct {
	Collation  *string `json:"collation,omitempty" example:"utf8mb4_general_ci" doc:"The default collation of new tables."`
	TableGroup *string `json:"table_group,omitempty" doc:"The table group that new tables join; empty for none."`
}

// PutDatabase creates a database, or changes its options.
func (c *Control) PutDatabase(ctx context.Context, tenant *catalog.Tenant, name string, spec DatabaseSpec, o job.Options) error {
	var options string
	if spec.Collation != nil {
		options += " COLLATE = " + grammar.QuoteString(*spec.Collation)
	}
	if spec.TableGroup != nil && *spec.TableGroup == "" {
		options += " DEFAULT TABLEGROUP = NULL"
	} else if spec.TableGroup != nil {
		options += " DEFAULT TABLEGROUP = " + grammar.QuoteName(*spec.TableGroup)
	}
	verb := "CREATE DATABASE IF NOT EXISTS "
	if _, err := c.Catalog.State().DatabaseNamed(tenant.ID, name); err == nil && options != "" {
		verb = "ALTER DATABASE "
	}
	_, err := c.Change(ctx, tenant, ddl.Spec{SQL: verb + grammar.QuoteName(name) + options}, o)
	return err
}

// DropDatabase drops a database with its tables.
func (c *Control) DropDatabase(ctx context.Context, tenant *catalog.Tenant, name string, allowDataLoss bool, o job.Options) error {
	precondition := o.Precondition
	o.Precondition = func(state *catalog.State) error {
		if tables := state.TablesIn(tenant.ID, name); len(tables) > 0 && !allowDataLoss {
			return ErrDataLoss("database %q holds %d tables", name, len(tables))
		}
		if precondition != nil {
			return precondition(state)
		}
		return nil
	}
	if _, err := c.Catalog.State().DatabaseNamed(tenant.ID, name); err != nil {
		return err
	}
	_, err := c.Change(ctx, tenant, ddl.Spec{SQL: "DROP DATABASE " + grammar.QuoteName(name)}, o)
	return err
}
