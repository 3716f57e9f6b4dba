package terraform

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/hashicorp/terraform-plugin-framework-timeouts/resource/timeouts"
	"github.com/hashicorp/terraform-plugin-framework/diag"
	"github.com/hashicorp/terraform-plugin-framework/path"
	"github.com/hashicorp/terraform-plugin-framework/resource"
	"github.com/hashicorp/terraform-plugin-framework/resource/schema"
	"github.com/hashicorp/terraform-plugin-framework/tfsdk"

	"github.com/shoaldb/shoal/openapi/client"
)

const (
	writeTimeout = time.Hour
	readTimeout  = 5 * time.Minute
)

// A kind is what one type of resource, with the model M, adds to the life cycle that all share.
type kind[M any] struct {
	name, description string
	attributes        map[string]schema.Attribute
	// key lists the attributes that an import id gives, with slashes between them.
	key []string
	// fromID, if set, fills the state from an import id in place of key.
	fromID func(id string) (attribute string, value any)

	// read overwrites what the server knows of m, in the server's spelling.
	read func(m *M, ctx context.Context, c *client.Client) error
	// write creates m if prior is nil, and else changes it. If it fails, prior stays the state.
	write  func(m *M, ctx context.Context, c *client.Client, prior *M) error
	remove func(m *M, ctx context.Context, c *client.Client) error
	// holds, if set, tells whether what the server has is m, however it is spelled there.
	holds func(m *M, ctx context.Context, c *client.Client) bool
	// preview, if set, warns of what a change costs. wanted is nil if prior is to be
	// destroyed. It may put parts of prior into wanted where they mean the same.
	preview func(prior *M, ctx context.Context, c *client.Client, wanted *M, diags *diag.Diagnostics)
}

// timed is part of every model.
type timed struct {
	Timeouts timeouts.Value `tfsdk:"timeouts"`
}

type lifeCycle[M any] struct {
	kind[M]
	client *client.Client
}

func resourceOf[M any](k kind[M]) func() resource.Resource {
	return func() resource.Resource { return &lifeCycle[M]{kind: k} }
}

func (r *lifeCycle[M]) Metadata(_ context.Context, _ resource.MetadataRequest, resp *resource.MetadataResponse) {
	resp.TypeName = r.name
}

func (r *lifeCycle[M]) Schema(ctx context.Context, _ resource.SchemaRequest, resp *resource.SchemaResponse) {
	resp.Schema = schema.Schema{Description: r.description, Attributes: maps.Clone(r.attributes)}
	resp.Schema.Attributes["timeouts"] = timeouts.Attributes(ctx, timeouts.Opts{Create: true, Update: true, Delete: true})
}

func (r *lifeCycle[M]) Configure(_ context.Context, req resource.ConfigureRequest, _ *resource.ConfigureResponse) {
	r.client, _ = req.ProviderData.(*client.Client)
}

// model decodes a plan or a state. It returns nil after any error so far.
func (r *lifeCycle[M]) model(ctx context.Context, from tfsdk.State, diags *diag.Diagnostics) *M {
	m := new(M)
	if r.client == nil {
		r.report(diags, "reach", errUnconfigured)
	} else {
		diags.Append(from.Get(ctx, m)...)
	}
	if diags.HasError() {
		return nil
	}
	return m
}

// bounded ends a context at the resource's timeout for an operation.
func bounded(ctx context.Context, from tfsdk.State, diags *diag.Diagnostics,
	operation func(timeouts.Value, context.Context, time.Duration) (time.Duration, diag.Diagnostics),
) (context.Context, context.CancelFunc) {
	var value timeouts.Value
	diags.Append(from.GetAttribute(ctx, path.Root("timeouts"), &value)...)
	limit, more := operation(value, ctx, writeTimeout)
	diags.Append(more...)
	return context.WithTimeout(ctx, limit)
}

func (r *lifeCycle[M]) Create(ctx context.Context, req resource.CreateRequest, resp *resource.CreateResponse) {
	limited, cancel := bounded(ctx, tfsdk.State(req.Plan), &resp.Diagnostics, timeouts.Value.Create)
	defer cancel()
	m := r.model(ctx, tfsdk.State(req.Plan), &resp.Diagnostics)
	if m == nil {
		return
	}
	err := r.write(m, limited, r.client, nil)
	r.report(&resp.Diagnostics, "create", err)
	// What has been half made is recorded, and Terraform marks it as tainted.
	if _, begun := errors.AsType[unfinished](err); err == nil || begun {
		r.record(ctx, m, err == nil, &resp.State, resp.Private, &resp.Diagnostics)
	}
}

func (r *lifeCycle[M]) Update(ctx context.Context, req resource.UpdateRequest, resp *resource.UpdateResponse) {
	limited, cancel := bounded(ctx, tfsdk.State(req.Plan), &resp.Diagnostics, timeouts.Value.Update)
	defer cancel()
	m, prior := r.model(ctx, tfsdk.State(req.Plan), &resp.Diagnostics), r.model(ctx, req.State, &resp.Diagnostics)
	if prior == nil {
		return
	}
	if err := r.write(m, limited, r.client, prior); err != nil {
		r.report(&resp.Diagnostics, "change", err)
		resp.Diagnostics.Append(resp.State.Set(ctx, prior)...)
		return
	}
	r.record(ctx, m, true, &resp.State, resp.Private, &resp.Diagnostics)
}

// record stores what has been written, with what the server has chosen for the rest.
func (r *lifeCycle[M]) record(ctx context.Context, m *M, complete bool, state *tfsdk.State, private privateState, diags *diag.Diagnostics) {
	ctx, cancel := context.WithTimeout(ctx, readTimeout)
	defer cancel()
	found, seen := *m, *state
	err := r.read(&found, ctx, r.client)
	if isGone(err) && !complete {
		return
	} else if err != nil {
		diags.AddWarning("Cannot read "+r.name+" back", "The next refresh completes its state: "+err.Error())
	}
	diags.Append(state.Set(ctx, m)...)
	diags.Append(seen.Set(ctx, &found)...)
	state.Raw = fillUnknowns(state.Raw, seen.Raw)
	if err != nil || !complete || r.holds == nil || !r.holds(m, ctx, r.client) {
		seen = *state
	}
	diags.Append(remember(ctx, private, seen.Raw)...)
}

func (r *lifeCycle[M]) Read(ctx context.Context, req resource.ReadRequest, resp *resource.ReadResponse) {
	ctx, cancel := context.WithTimeout(ctx, readTimeout)
	defer cancel()
	m := r.model(ctx, req.State, &resp.Diagnostics)
	if m == nil {
		return
	}
	if err := r.read(m, ctx, r.client); isGone(err) {
		resp.State.RemoveResource(ctx)
	} else if err != nil {
		r.report(&resp.Diagnostics, "read", err)
	} else {
		resp.Diagnostics.Append(resp.State.Set(ctx, m)...)
		now := resp.State.Raw
		resp.State.Raw = respell(req.State.Raw, now, recall(ctx, req.Private))
		resp.Diagnostics.Append(remember(ctx, resp.Private, now)...)
	}
}

func (r *lifeCycle[M]) Delete(ctx context.Context, req resource.DeleteRequest, resp *resource.DeleteResponse) {
	ctx, cancel := bounded(ctx, req.State, &resp.Diagnostics, timeouts.Value.Delete)
	defer cancel()
	if m := r.model(ctx, req.State, &resp.Diagnostics); m != nil {
		if err := r.remove(m, ctx, r.client); !isGone(err) {
			r.report(&resp.Diagnostics, "destroy", err)
		}
	}
}

func (r *lifeCycle[M]) ModifyPlan(ctx context.Context, req resource.ModifyPlanRequest, resp *resource.ModifyPlanResponse) {
	if r.preview == nil || req.State.Raw.IsNull() || req.Plan.Raw.Equal(req.State.Raw) {
		return
	} else if !req.Plan.Raw.IsFullyKnown() {
		resp.Diagnostics.AddWarning("No preview of this change",
			"Some values are known only after apply, so whether it rewrites a table or moves data cannot be told yet.")
		return
	}
	ctx, cancel := context.WithTimeout(ctx, readTimeout)
	defer cancel()
	prior := r.model(ctx, req.State, &resp.Diagnostics)
	if prior != nil && req.Plan.Raw.IsNull() {
		r.preview(prior, ctx, r.client, nil, &resp.Diagnostics)
	} else if wanted := r.model(ctx, tfsdk.State(req.Plan), &resp.Diagnostics); wanted != nil {
		r.preview(prior, ctx, r.client, wanted, &resp.Diagnostics)
		resp.Diagnostics.Append(resp.Plan.Set(ctx, wanted)...)
	}
}

func (r *lifeCycle[M]) ImportState(ctx context.Context, req resource.ImportStateRequest, resp *resource.ImportStateResponse) {
	set := func(attribute string, value any) {
		resp.Diagnostics.Append(resp.State.SetAttribute(ctx, path.Root(attribute), value)...)
	}
	if r.fromID != nil {
		set(r.fromID(req.ID))
		return
	}
	parts := strings.Split(req.ID, "/")
	for i, part := range parts {
		name, err := url.PathUnescape(part)
		if err != nil || name == "" || len(parts) != len(r.key) {
			r.report(&resp.Diagnostics, "import", fmt.Errorf("the id %q is not %s; write a slash in a name as %%2F, and a percent sign as %%25",
				req.ID, strings.ToUpper(strings.Join(r.key, "/"))))
			return
		}
		set(r.key[i], name)
	}
	if r.attributes["allow_data_loss"] != nil {
		set("allow_data_loss", false)
	}
}

func (r *lifeCycle[M]) report(diags *diag.Diagnostics, verb string, err error) {
	if err == nil {
		return
	}
	detail := err.Error()
	switch code := codeOf(err); {
	case code == "precondition_failed" && verb == "create":
		detail = "It exists already. Import it, with the id " + strings.ToUpper(strings.Join(r.key, "/")) + "."
	case code == codeDataLoss:
		detail += "\n\n" + adviceOnDataLoss
	case errors.Is(err, context.DeadlineExceeded) && verb != "read":
		detail += "\n\nThe resource's timeouts ended the wait. A job that has begun goes on."
	}
	diags.AddError("Cannot "+verb+" "+r.name, detail)
}

func codeOf(err error) string {
	if p, ok := errors.AsType[*client.Problem](err); ok {
		return p.Code
	}
	return ""
}

// isGone is true only if Shoal itself says that the resource, or what holds it, does not
// exist. A gateway's 404 or a wrong endpoint must not empty the state.
func isGone(err error) bool {
	p, ok := errors.AsType[*client.Problem](err)
	return ok && p.Status == http.StatusNotFound && p.Code != "" && p.Code != "route_not_found"
}
