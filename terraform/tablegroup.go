package terraform

import (
	"context"
	"slices"

	"github.com/hashicorp/terraform-plugin-framework-validators/stringvalidator"
	"github.com/hashicorp/terraform-plugin-framework/diag"
	"github.com/hashicorp/terraform-plugin-framework/resource/schema"

	"github.com/shoaldb/shoal/openapi/client"
)

type tableGroup struct {
	timed
	Tenant   string  `tfsdk:"tenant"`
	Name     string  `tfsdk:"name"`
	Sharding *string `tfsdk:"sharding"`
	Weight   *int64  `tfsdk:"weight"`
}

var tableGroupKind = kind[tableGroup]{
	name: "shoal_table_group", description: "Keeps partitions of several tables on the same log streams.", key: []string{"tenant", "name"},
	attributes: map[string]schema.Attribute{
		"tenant":   tenantName,
		"name":     identifier("The group's name."),
		"sharding": textOr("ADAPTIVE", "NONE, PARTITION or ADAPTIVE.", stringvalidator.OneOf("NONE", "PARTITION", "ADAPTIVE")),
		"weight":   countOrZero("The balance weight of a NONE group; 0 for none."),
	},
	read: (*tableGroup).read, write: (*tableGroup).write, remove: (*tableGroup).remove, preview: (*tableGroup).preview,
}

func (m *tableGroup) read(ctx context.Context, c *client.Client) error {
	found, err := c.GetTableGroup(ctx, m.Tenant, m.Name)
	if err == nil {
		m.Sharding, m.Weight = new(string(found.Sharding)), &found.Weight
	}
	return err
}

func (m *tableGroup) write(ctx context.Context, c *client.Client, prior *tableGroup) error {
	_, err := c.PutTableGroup(ctx, m.Tenant, m.Name, &client.PutTableGroupParams{IfNoneMatch: ifNew(prior)},
		client.TableGroupSpec{Sharding: m.Sharding, Weight: m.Weight})
	return err
}

func (m *tableGroup) remove(ctx context.Context, c *client.Client) error {
	return c.DeleteTableGroup(ctx, m.Tenant, m.Name, nil)
}

func (m *tableGroup) preview(ctx context.Context, c *client.Client, wanted *tableGroup, diags *diag.Diagnostics) {
	if wanted == nil || wanted.Tenant != m.Tenant || wanted.Name != m.Name || *wanted.Sharding == *m.Sharding && *wanted.Weight == *m.Weight {
		return
	}
	found, err := c.GetTableGroup(ctx, m.Tenant, m.Name)
	if err != nil {
		previewFailed(diags, "table group "+m.Name, err)
		return
	}
	warnOfVolume(ctx, c, diags, m.Tenant, client.ListTabletsParams{},
		func(t client.Tablet) bool { return slices.Contains(found.Tables, t.Database+"."+t.Table) },
		"This change of table group "+m.Name+" may move data later", textOfLaterMove)
}
