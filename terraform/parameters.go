package terraform

import (
	"context"
	"fmt"
	"strings"

	"github.com/hashicorp/terraform-plugin-framework/resource/schema"
	"github.com/hashicorp/terraform-plugin-framework/types"

	"github.com/shoaldb/shoal/openapi/client"
)

type parameters struct {
	timed
	Values map[string]string `tfsdk:"values"`
}

var parametersKind = kind[parameters]{
	name: "shoal_cluster_parameters", description: "Some of the cluster's parameters. Those that it does not name are left alone.",
	attributes: map[string]schema.Attribute{
		"values": schema.MapAttribute{
			Required: true, ElementType: types.StringType, Validators: parameterValues,
			Description: "Values by name. One that is removed, or destroyed, returns to its default.",
		},
	},
	fromID: func(id string) (string, any) {
		values := map[string]string{}
		for name := range strings.SplitSeq(id, ",") {
			values[strings.TrimSpace(name)] = ""
		}
		return "values", values
	},
	read: (*parameters).read, write: (*parameters).write, remove: (*parameters).remove,
}

func (m *parameters) read(ctx context.Context, c *client.Client) error {
	all, err := c.GetParameters(ctx)
	if err != nil {
		return err
	}
	values := map[string]string{}
	for name := range m.Values {
		if values[name] = all[name]; all[name] == "" {
			return fmt.Errorf("there is no parameter %q; an import id is names of parameters, with commas between them", name)
		}
	}
	m.Values = values
	return nil
}

func (m *parameters) write(ctx context.Context, c *client.Client, prior *parameters) error {
	if prior == nil {
		prior = &parameters{}
	}
	_, err := c.PatchParameters(ctx, nil, parameterChanges(m.Values, prior.Values))
	return err
}

func (m *parameters) remove(ctx context.Context, c *client.Client) error {
	return new(parameters).write(ctx, c, m)
}
