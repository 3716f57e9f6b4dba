// Package terraform is Shoal's provider for Terraform and OpenTofu. It knows the cluster
// through package client alone, and leaves it to the server to judge what a change costs
// and whether it loses data. Its schemas are public; its Go API is not.
package terraform

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/hashicorp/terraform-plugin-framework/datasource"
	"github.com/hashicorp/terraform-plugin-framework/provider"
	"github.com/hashicorp/terraform-plugin-framework/provider/schema"
	"github.com/hashicorp/terraform-plugin-framework/resource"
	"github.com/hashicorp/terraform-plugin-framework/types"

	"github.com/shoaldb/shoal/openapi/client"
)

// New returns the provider.
func New(version string) provider.Provider { return shoal{version} }

type shoal struct{ version string }

type settings struct {
	Endpoint      types.String `tfsdk:"endpoint"`
	Token         types.String `tfsdk:"token"`
	CACertificate types.String `tfsdk:"ca_certificate"`
	RetryTimeout  types.String `tfsdk:"retry_timeout"`
}

func (p shoal) Metadata(_ context.Context, _ provider.MetadataRequest, resp *provider.MetadataResponse) {
	resp.TypeName, resp.Version = "shoal", p.version
}

func (shoal) Schema(_ context.Context, _ provider.SchemaRequest, resp *provider.SchemaResponse) {
	resp.Schema = schema.Schema{Description: "Manages a Shoal cluster through its REST API.", Attributes: map[string]schema.Attribute{
		"endpoint":       schema.StringAttribute{Optional: true, Description: "The URL of any node or proxy; by default SHOAL_ENDPOINT."},
		"token":          schema.StringAttribute{Optional: true, Sensitive: true, Description: "An admin token; by default SHOAL_TOKEN."},
		"ca_certificate": schema.StringAttribute{Optional: true, Description: "PEM certificates to trust in place of the system's; by default SHOAL_CA_CERTIFICATE."},
		"retry_timeout":  schema.StringAttribute{Optional: true, Description: "How long a request is repeated while it gets 503 or 429; by default 1m."},
	}}
}

func (p shoal) Configure(ctx context.Context, req provider.ConfigureRequest, resp *provider.ConfigureResponse) {
	// Settings that come from other resources are unknown in the first plan. The
	// environment must not stand in for them, as it may name another cluster.
	if !req.Config.Raw.IsFullyKnown() {
		return
	}
	var s settings
	if resp.Diagnostics.Append(req.Config.Get(ctx, &s)...); resp.Diagnostics.HasError() {
		return
	}
	c, err := s.connect(p.version)
	if err != nil {
		resp.Diagnostics.AddError("Cannot configure the Shoal provider", err.Error())
		return
	}
	resp.ResourceData, resp.DataSourceData = c, c
}

var errUnconfigured = errors.New("the provider's settings are not known yet; apply what they depend on first")

func (s settings) connect(version string) (*client.Client, error) {
	endpoint := cmp.Or(s.Endpoint.ValueString(), os.Getenv("SHOAL_ENDPOINT"))
	token := cmp.Or(s.Token.ValueString(), os.Getenv("SHOAL_TOKEN"))
	if endpoint == "" {
		return nil, errors.New("set endpoint, or SHOAL_ENDPOINT, to the URL of a node")
	} else if token == "" {
		return nil, errors.New("set token, or SHOAL_TOKEN")
	}
	patience, err := time.ParseDuration(cmp.Or(s.RetryTimeout.ValueString(), "1m"))
	if err != nil || patience < 0 {
		return nil, fmt.Errorf("retry_timeout: %s is not a duration such as 90s", s.RetryTimeout)
	}
	var roots *x509.CertPool
	if text := cmp.Or(s.CACertificate.ValueString(), os.Getenv("SHOAL_CA_CERTIFICATE")); text != "" {
		if roots = x509.NewCertPool(); !roots.AppendCertsFromPEM([]byte(text)) {
			return nil, errors.New(`ca_certificate holds no certificate in PEM; to read a file, write file("ca.pem")`)
		}
	}
	return client.New(endpoint, token, client.WithHTTPClient(newHTTPClient(roots, patience, "terraform-provider-shoal/"+version)))
}

func (shoal) Resources(context.Context) []func() resource.Resource {
	return []func() resource.Resource{
		resourceOf(tenantKind), resourceOf(databaseKind), resourceOf(tableGroupKind),
		resourceOf(tableKind), resourceOf(tokenKind), resourceOf(parametersKind),
	}
}

func (shoal) DataSources(context.Context) []func() datasource.DataSource {
	return []func() datasource.DataSource{nodesSource, tenantSource}
}
