package terraform

import (
	"context"

	"github.com/hashicorp/terraform-plugin-framework/diag"
	"github.com/hashicorp/terraform-plugin-framework/resource/schema"
	"github.com/hashicorp/terraform-plugin-framework/types"

	"github.com/shoaldb/shoal/openapi/client"
)

type database struct {
	timed
	Tenant        string       `tfsdk:"tenant"`
	Name          string       `tfsdk:"name"`
	Collation     types.String `tfsdk:"collation"`
	TableGroup    types.String `tfsdk:"table_group"`
	AllowDataLoss bool         `tfsdk:"allow_data_loss"`
}

var databaseKind = kind[database]{
	name: "shoal_database", description: "A database of a tenant.", key: []string{"tenant", "name"},
	attributes: map[string]schema.Attribute{
		"tenant":          tenantName,
		"name":            identifier("The database's name."),
		"collation":       chosen("The default collation of new tables.", notEmpty...),
		"table_group":     textOr("", "The table group that new tables join."),
		"allow_data_loss": allowDataLoss("Whether the database may be destroyed while it holds tables."),
	},
	read: (*database).read, write: (*database).write, remove: (*database).remove, preview: (*database).preview,
	holds: readAtOnce[database],
}

// readAtOnce is the holds of a resource whose write is over in an instant: no other change can have queued up behind it.
func readAtOnce[M any](*M, context.Context, *client.Client) bool { return true }

func (m *database) read(ctx context.Context, c *client.Client) error {
	found, err := c.GetDatabase(ctx, m.Tenant, m.Name)
	if err == nil {
		m.Collation, m.TableGroup = types.StringValue(found.Collation), types.StringValue(found.TableGroup)
	}
	return err
}

func (m *database) write(ctx context.Context, c *client.Client, prior *database) error {
	_, err := c.PutDatabase(ctx, m.Tenant, m.Name, &client.PutDatabaseParams{IfNoneMatch: ifNew(prior)},
		client.DatabaseSpec{Collation: given(m.Collation), TableGroup: given(m.TableGroup)})
	return err
}

func (m *database) remove(ctx context.Context, c *client.Client) error {
	return c.DeleteDatabase(ctx, m.Tenant, m.Name, &client.DeleteDatabaseParams{AllowDataLoss: &m.AllowDataLoss})
}

func (m *database) preview(ctx context.Context, c *client.Client, wanted *database, diags *diag.Diagnostics) {
	if m.AllowDataLoss && (wanted == nil || wanted.Tenant != m.Tenant || wanted.Name != m.Name) {
		warnOfVolume(ctx, c, diags, m.Tenant, client.ListTabletsParams{Database: &m.Name}, nil,
			"Destroying database "+m.Name+" deletes its data", textOfLoss)
	}
}
