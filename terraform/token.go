package terraform

import (
	"context"
	"crypto/rand"
	"fmt"
	"time"

	"github.com/hashicorp/terraform-plugin-framework-validators/stringvalidator"
	"github.com/hashicorp/terraform-plugin-framework/resource/schema"
	"github.com/hashicorp/terraform-plugin-framework/schema/validator"
	"github.com/hashicorp/terraform-plugin-framework/types"

	"github.com/shoaldb/shoal/openapi/client"
)

type token struct {
	timed
	ID        types.String `tfsdk:"id"`
	Name      *string      `tfsdk:"name"`
	Tenant    *string      `tfsdk:"tenant"`
	Role      *string      `tfsdk:"role"`
	ExpiresAt *string      `tfsdk:"expires_at"`
	Secret    types.String `tfsdk:"token"`
}

var tokenKind = kind[token]{
	name: "shoal_token", description: "A token. Any change revokes it and makes another.", key: []string{"id"},
	attributes: map[string]schema.Attribute{
		"id":     schema.StringAttribute{Computed: true, PlanModifiers: keeps, Description: "The token's id."},
		"name":   identifier("What the token is for."),
		"tenant": schema.StringAttribute{Optional: true, PlanModifiers: replaces, Validators: notEmpty, Description: "The one tenant that it works for; none for the cluster."},
		"role": schema.StringAttribute{
			Required: true, PlanModifiers: replaces, Description: "reader, writer or admin.",
			Validators: []validator.String{stringvalidator.OneOf("reader", "writer", "admin")},
		},
		"expires_at": schema.StringAttribute{Optional: true, PlanModifiers: replaces, Description: "When it stops working, in RFC 3339; none for never."},
		"token":      schema.StringAttribute{Computed: true, Sensitive: true, PlanModifiers: keeps, Description: "The secret; null after an import."},
	},
	read: (*token).read, write: (*token).write, remove: (*token).remove, holds: readAtOnce[token],
}

func (m *token) read(ctx context.Context, c *client.Client) error {
	found, err := c.GetToken(ctx, m.ID.ValueString())
	if err != nil {
		return err
	}
	m.Name, m.Tenant, m.Role, m.ExpiresAt = &found.Name, found.Tenant, new(string(found.Role)), nil
	if found.ExpiresAt != nil {
		m.ExpiresAt = new(found.ExpiresAt.Format(time.RFC3339Nano))
	}
	return nil
}

func (m *token) write(ctx context.Context, c *client.Client, prior *token) error {
	if prior != nil {
		return nil // only timeouts changes in place
	}
	spec := client.TokenSpec{Name: *m.Name, Tenant: m.Tenant, Role: client.TokenSpecRole(*m.Role)}
	if m.ExpiresAt != nil {
		at, err := time.Parse(time.RFC3339, *m.ExpiresAt)
		if err != nil {
			return fmt.Errorf("expires_at: %q is not a time such as 2030-01-01T00:00:00Z", *m.ExpiresAt)
		}
		spec.ExpiresAt = &at
	}
	made, err := c.CreateToken(ctx, &client.CreateTokenParams{IdempotencyKey: new(rand.Text())}, spec)
	if err == nil {
		m.ID, m.Secret = types.StringValue(made.ID), types.StringPointerValue(made.Token)
	}
	return err
}

func (m *token) remove(ctx context.Context, c *client.Client) error {
	return c.DeleteToken(ctx, m.ID.ValueString())
}
