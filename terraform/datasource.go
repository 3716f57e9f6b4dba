package terraform

import (
	"context"

	"github.com/hashicorp/terraform-plugin-framework/datasource"
	"github.com/hashicorp/terraform-plugin-framework/datasource/schema"
	"github.com/hashicorp/terraform-plugin-framework/types"

	"github.com/shoaldb/shoal/openapi/client"
)

// A source is a data source with the model M.
type source[M any] struct {
	name   string
	schema schema.Schema
	read   func(m *M, ctx context.Context, c *client.Client) error
	client *client.Client
}

func (s *source[M]) Metadata(_ context.Context, _ datasource.MetadataRequest, resp *datasource.MetadataResponse) {
	resp.TypeName = s.name
}

func (s *source[M]) Schema(_ context.Context, _ datasource.SchemaRequest, resp *datasource.SchemaResponse) {
	resp.Schema = s.schema
}

func (s *source[M]) Configure(_ context.Context, req datasource.ConfigureRequest, _ *datasource.ConfigureResponse) {
	s.client, _ = req.ProviderData.(*client.Client)
}

func (s *source[M]) Read(ctx context.Context, req datasource.ReadRequest, resp *datasource.ReadResponse) {
	ctx, cancel := context.WithTimeout(ctx, readTimeout)
	defer cancel()
	m, err := new(M), errUnconfigured
	if resp.Diagnostics.Append(req.Config.Get(ctx, m)...); resp.Diagnostics.HasError() {
		return
	} else if s.client != nil {
		err = s.read(m, ctx, s.client)
	}
	if err != nil {
		resp.Diagnostics.AddError("Cannot read "+s.name, err.Error())
		return
	}
	resp.Diagnostics.Append(resp.State.Set(ctx, m)...)
}

func textFact(description string) schema.Attribute {
	return schema.StringAttribute{Computed: true, Description: description}
}

func numberFact(description string) schema.Attribute {
	return schema.Int64Attribute{Computed: true, Description: description}
}

func listFact(description string, attributes map[string]schema.Attribute) schema.Attribute {
	return schema.ListNestedAttribute{Computed: true, Description: description, NestedObject: schema.NestedAttributeObject{Attributes: attributes}}
}

type nodeList struct {
	Nodes []node `tfsdk:"nodes"`
}

type node struct {
	Name            string `tfsdk:"name"`
	Zone            string `tfsdk:"zone"`
	State           string `tfsdk:"state"`
	HTTPAddr        string `tfsdk:"http_addr"`
	MySQLAddr       string `tfsdk:"mysql_addr"`
	RootLeader      bool   `tfsdk:"root_leader"`
	Version         string `tfsdk:"version"`
	MemoryBytes     int64  `tfsdk:"memory_bytes"`
	MemoryUsedBytes int64  `tfsdk:"memory_used_bytes"`
}

func nodesSource() datasource.DataSource {
	return &source[nodeList]{name: "shoal_nodes", read: (*nodeList).read, schema: schema.Schema{
		Description: "The cluster's nodes.",
		Attributes: map[string]schema.Attribute{"nodes": listFact("In the order of their names.", map[string]schema.Attribute{
			"name":              textFact("The node's name."),
			"zone":              textFact("Its zone."),
			"state":             textFact("up, down or draining."),
			"http_addr":         textFact("Where it serves the REST API."),
			"mysql_addr":        textFact("Where it serves MySQL clients."),
			"root_leader":       schema.BoolAttribute{Computed: true, Description: "Whether it leads the root."},
			"version":           textFact("Its version."),
			"memory_bytes":      numberFact("What it offers to units."),
			"memory_used_bytes": numberFact("What its units take of that."),
		})},
	}}
}

func (m *nodeList) read(ctx context.Context, c *client.Client) error {
	var params client.ListNodesParams
	for more := true; more; more = params.Cursor != nil {
		page, err := c.ListNodes(ctx, &params)
		if err != nil {
			return err
		}
		for _, n := range page.Items {
			m.Nodes = append(m.Nodes, node{n.Name, n.Zone, string(n.State), n.HTTPAddr, n.MySQLAddr, n.RootLeader, n.Version, n.MemoryBytes, n.MemoryUsedBytes})
		}
		params.Cursor = page.Next
	}
	return nil
}

type tenantFacts struct {
	Name        string            `tfsdk:"name"`
	ID          *int64            `tfsdk:"id"`
	State       *string           `tfsdk:"state"`
	Zones       map[string]int64  `tfsdk:"zones"`
	PrimaryZone *string           `tfsdk:"primary_zone"`
	Memory      *string           `tfsdk:"memory"`
	Parameters  map[string]string `tfsdk:"parameters"`
	Units       []unit            `tfsdk:"units"`
}

type unit struct {
	Node  string `tfsdk:"node"`
	Zone  string `tfsdk:"zone"`
	Group int64  `tfsdk:"group"`
}

func tenantSource() datasource.DataSource {
	return &source[tenantFacts]{name: "shoal_tenant", read: (*tenantFacts).read, schema: schema.Schema{
		Description: "A tenant, with its units.",
		Attributes: map[string]schema.Attribute{
			"name":         schema.StringAttribute{Required: true, Description: "The tenant's name.", Validators: notEmpty},
			"id":           numberFact("Its TENANT_ID in the views."),
			"state":        textFact("creating, ready or deleting."),
			"zones":        schema.MapAttribute{Computed: true, ElementType: types.Int64Type, Description: "The number of units in each zone."},
			"primary_zone": textFact("Where leaders live."),
			"memory":       textFact("Each unit's memory."),
			"parameters":   schema.MapAttribute{Computed: true, ElementType: types.StringType, Description: "Those that it sets itself."},
			"units": listFact("Its shares of nodes.", map[string]schema.Attribute{
				"node":  textFact("The node's name."),
				"zone":  textFact("The node's zone."),
				"group": numberFact("Units of one group hold the same log streams."),
			}),
		},
	}}
}

func (m *tenantFacts) read(ctx context.Context, c *client.Client) error {
	t, err := c.GetTenant(ctx, m.Name)
	if err == nil {
		*m = tenantFacts{m.Name, &t.ID, new(string(t.State)), t.Zones, &t.PrimaryZone, &t.Memory, t.Parameters,
			mapped(t.Units, func(u client.Unit) unit { return unit{u.Node, u.Zone, u.Group} })}
	}
	return err
}
