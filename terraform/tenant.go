package terraform

import (
	"context"
	"fmt"
	"strings"

	"github.com/hashicorp/terraform-plugin-framework-validators/int64validator"
	"github.com/hashicorp/terraform-plugin-framework-validators/mapvalidator"
	"github.com/hashicorp/terraform-plugin-framework/diag"
	"github.com/hashicorp/terraform-plugin-framework/resource/schema"
	"github.com/hashicorp/terraform-plugin-framework/resource/schema/mapplanmodifier"
	"github.com/hashicorp/terraform-plugin-framework/resource/schema/planmodifier"
	"github.com/hashicorp/terraform-plugin-framework/schema/validator"
	"github.com/hashicorp/terraform-plugin-framework/types"

	"github.com/shoaldb/shoal/openapi/client"
)

type tenant struct {
	timed
	Name          string            `tfsdk:"name"`
	Zones         types.Map         `tfsdk:"zones"`
	PrimaryZone   types.String      `tfsdk:"primary_zone"`
	Memory        types.String      `tfsdk:"memory"`
	Parameters    map[string]string `tfsdk:"parameters"`
	AllowDataLoss bool              `tfsdk:"allow_data_loss"`
}

var tenantKind = kind[tenant]{
	name: "shoal_tenant", description: "A tenant. It is scaled in place, under live writes.", key: []string{"name"},
	attributes: map[string]schema.Attribute{
		"name": tenantName,
		"zones": schema.MapAttribute{
			Optional: true, Computed: true, ElementType: types.Int64Type, PlanModifiers: []planmodifier.Map{mapplanmodifier.UseStateForUnknown()},
			Validators:  []validator.Map{mapvalidator.SizeAtLeast(1), mapvalidator.NoNullValues(), mapvalidator.ValueInt64sAre(int64validator.AtLeast(1))},
			Description: "The number of units in each zone. At creation, one in each of up to three zones.",
		},
		"primary_zone": chosen("Where leaders live, such as z1,z2;z3. At creation, RANDOM.", notEmpty...),
		"memory":       chosen("Each unit's memory. At creation, 512MiB.", notEmpty...),
		"parameters": schema.MapAttribute{
			Optional: true, ElementType: types.StringType, Validators: parameterValues,
			Description: "All the parameters that the tenant sets itself; any other is reset to the cluster's.",
		},
		"allow_data_loss": allowDataLoss("Whether the tenant may be destroyed while it holds tables."),
	},
	read: (*tenant).read, write: (*tenant).write, remove: (*tenant).remove, preview: (*tenant).preview,
}

func (m *tenant) read(ctx context.Context, c *client.Client) error {
	found, err := c.GetTenant(ctx, m.Name)
	if err != nil {
		return err
	}
	m.Zones, _ = types.MapValueFrom(ctx, types.Int64Type, found.Zones) // the types agree
	m.PrimaryZone, m.Memory = types.StringValue(found.PrimaryZone), types.StringValue(found.Memory)
	m.Parameters = emptyLike(found.Parameters, m.Parameters)
	return nil
}

func (m *tenant) put(ctx context.Context, c *client.Client, prior *tenant, plan bool) (*client.Job, error) {
	spec := client.TenantSpec{PrimaryZone: given(m.PrimaryZone), Memory: given(m.Memory), Zones: map[string]int64{}}
	for zone, units := range m.Zones.Elements() {
		spec.Zones[zone] = units.(types.Int64).ValueInt64()
	}
	var before map[string]string
	if prior != nil {
		before = prior.Parameters
	}
	spec.Parameters = parameterChanges(m.Parameters, before)
	return c.PutTenant(ctx, m.Name, &client.PutTenantParams{Plan: &plan, IfNoneMatch: ifNew(prior)}, spec)
}

func (m *tenant) write(ctx context.Context, c *client.Client, prior *tenant) error {
	job, err := m.put(ctx, c, prior, false)
	if err != nil {
		return err
	}
	return finish(ctx, c, job)
}

func (m *tenant) remove(ctx context.Context, c *client.Client) error {
	job, err := c.DeleteTenant(ctx, m.Name, &client.DeleteTenantParams{AllowDataLoss: &m.AllowDataLoss})
	if err != nil {
		return err
	}
	return finish(ctx, c, job)
}

func (m *tenant) preview(ctx context.Context, c *client.Client, wanted *tenant, diags *diag.Diagnostics) {
	subject := "tenant " + m.Name
	if wanted == nil || wanted.Name != m.Name {
		// Without allow_data_loss only apply can tell, as the tables may be destroyed first.
		if m.AllowDataLoss {
			warnOfVolume(ctx, c, diags, m.Name, client.ListTabletsParams{}, nil, "Destroying "+subject+" deletes its data", textOfLoss)
		}
		return
	}
	job, err := wanted.put(ctx, c, m, true)
	var e estimate
	if err == nil {
		e, err = estimateOf(ctx, c, job)
	}
	if err != nil {
		previewFailed(diags, subject, err)
		return
	}
	var copies, copied int64
	for _, replica := range e.Replicas {
		if replica.To != nil {
			copies, copied = copies+1, copied+replica.Bytes
		}
	}
	var work []string
	if e.TabletsMoved > 0 {
		work = append(work, fmt.Sprintf("moves %s (%s) between log streams", count(e.TabletsMoved, "tablet"), size(e.BytesMoved)))
	}
	if copies > 0 {
		work = append(work, fmt.Sprintf("copies %s (%s) to other nodes", count(copies, "replica"), size(copied)))
	}
	if work != nil {
		diags.AddWarning("This change of "+subject+" moves data", "It "+strings.Join(work, ", and ")+". Reads and writes go on meanwhile.")
	}
}
