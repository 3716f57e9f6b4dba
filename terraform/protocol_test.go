package terraform

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/hashicorp/terraform-plugin-framework/providerserver"
	"github.com/hashicorp/terraform-plugin-go/tfprotov6"
	"github.com/hashicorp/terraform-plugin-go/tftypes"

	"github.com/shoaldb/shoal/node/nodetest"
)

// A driver makes the calls of the plugin protocol that Terraform would. Configurations are JSON.
type driver struct {
	t       *testing.T
	server  tfprotov6.ProviderServer
	schemas *tfprotov6.GetProviderSchemaResponse
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// said holds diagnostics, a line for each.
type said string

func saidIn(diagnostics []*tfprotov6.Diagnostic) (s said) {
	for _, d := range diagnostics {
		s += said(fmt.Sprintf("%s %s: %s\n", d.Severity, d.Summary, d.Detail))
	}
	return s
}

func (s said) failed() bool { return strings.Contains(string(s), "ERROR ") }

// expect wants all the phrases said, or silence if there are none. An error must be asked for.
func (d *driver) expect(s said, phrases ...string) {
	d.t.Helper()
	missing := slices.ContainsFunc(phrases, func(phrase string) bool { return !strings.Contains(string(s), phrase) })
	if missing || len(phrases) == 0 && s != "" || s.failed() && !slices.Contains(phrases, "ERROR") {
		d.t.Fatalf("the provider said %q; want %q", s, phrases)
	}
}

func configured(t *testing.T, settings string) (*driver, said) {
	d := &driver{t: t, server: providerserver.NewProtocol6(New("test"))()}
	d.schemas = must(d.server.GetProviderSchema(t.Context(), &tfprotov6.GetProviderSchemaRequest{}))
	d.expect(saidIn(d.schemas.Diagnostics))
	config := wire(fromJSON(d.schemas.Provider, settings))
	return d, saidIn(must(d.server.ConfigureProvider(t.Context(), &tfprotov6.ConfigureProviderRequest{Config: config})).Diagnostics)
}

func drive(t *testing.T, url string, more ...string) *driver {
	t.Helper()
	d, s := configured(t, fmt.Sprintf(`{"endpoint": %q, "token": %q %s}`, url, nodetest.Token, strings.Join(more, "")))
	d.expect(s)
	return d
}

func fromJSON(schema *tfprotov6.Schema, text string) tftypes.Value {
	return must((&tfprotov6.DynamicValue{JSON: []byte(text)}).Unmarshal(schema.ValueType()))
}

func wire(v tftypes.Value) *tfprotov6.DynamicValue {
	return new(must(tfprotov6.NewDynamicValue(v.Type(), v)))
}

func fieldOf(v tftypes.Value, path string) string {
	return nodetest.Response{JSON: plain(v)}.String(path)
}

func (d *driver) data(name, config string) (tftypes.Value, said) {
	schema := d.schemas.DataSourceSchemas[name]
	answer := must(d.server.ReadDataSource(d.t.Context(), &tfprotov6.ReadDataSourceRequest{TypeName: name, Config: wire(fromJSON(schema, config))}))
	return must(answer.State.Unmarshal(schema.ValueType())), saidIn(answer.Diagnostics)
}

// An instance is one resource with its state.
type instance struct {
	*driver
	name    string
	schema  *tfprotov6.Schema
	state   tftypes.Value
	private []byte
	// stale is -refresh=false.
	stale bool
}

func (d *driver) resource(name string) *instance {
	schema := d.schemas.ResourceSchemas[name]
	return &instance{driver: d, name: name, schema: schema, state: fromJSON(schema, "null")}
}

func (r *instance) take(state *tfprotov6.DynamicValue, private []byte) {
	r.state, r.private = must(state.Unmarshal(r.schema.ValueType())), private
}

func (r *instance) has(path, want string) {
	r.t.Helper()
	if got := fieldOf(r.state, path); got != want {
		r.t.Errorf("%s.%s is %s; want %s", r.name, path, got, want)
	}
}

func (r *instance) refresh() said {
	if r.state.IsNull() || r.stale {
		return ""
	}
	answer := must(r.server.ReadResource(r.t.Context(), &tfprotov6.ReadResourceRequest{TypeName: r.name, CurrentState: wire(r.state), Private: r.private}))
	r.take(answer.NewState, answer.Private)
	return saidIn(answer.Diagnostics)
}

func (d *driver) imported(name, id string) (*instance, said) {
	r := d.resource(name)
	answer := must(d.server.ImportResourceState(d.t.Context(), &tfprotov6.ImportResourceStateRequest{TypeName: name, ID: id}))
	if s := saidIn(answer.Diagnostics); s != "" {
		return r, s
	}
	r.take(answer.ImportedResources[0].State, answer.ImportedResources[0].Private)
	return r, r.refresh()
}

type change struct {
	// action is none, create, update, replace or destroy, and empty if planning has failed.
	action          string
	said            said
	config, planned tftypes.Value
	private         []byte
}

// plan validates, refreshes and plans. The configuration null destroys.
func (r *instance) plan(config string) change {
	ctx, c := r.t.Context(), change{config: fromJSON(r.schema, config)}
	if !c.config.IsNull() {
		c.said = saidIn(must(r.server.ValidateResourceConfig(ctx, &tfprotov6.ValidateResourceConfigRequest{TypeName: r.name, Config: wire(c.config)})).Diagnostics)
	}
	if c.said += r.refresh(); c.said.failed() {
		return c
	}
	proposed := c.config
	if !proposed.IsNull() && !r.state.IsNull() {
		fields := maps.Clone(as[map[string]tftypes.Value](proposed))
		for _, a := range r.schema.Block.Attributes {
			if a.Computed && fields[a.Name].IsNull() {
				fields[a.Name] = as[map[string]tftypes.Value](r.state)[a.Name]
			}
		}
		proposed = tftypes.NewValue(proposed.Type(), fields)
	}
	answer := must(r.server.PlanResourceChange(ctx, &tfprotov6.PlanResourceChangeRequest{
		TypeName: r.name, PriorState: wire(r.state), ProposedNewState: wire(proposed), Config: wire(c.config), PriorPrivate: r.private,
	}))
	if c.said += saidIn(answer.Diagnostics); c.said.failed() {
		return c
	}
	c.planned, c.private = must(answer.PlannedState.Unmarshal(r.schema.ValueType())), answer.PlannedPrivate
	switch {
	case c.planned.Equal(r.state):
		c.action = "none"
	case r.state.IsNull():
		c.action = "create"
	case c.planned.IsNull():
		c.action = "destroy"
	case len(answer.RequiresReplace) > 0:
		c.action = "replace"
	default:
		c.action = "update"
	}
	return c
}

// plans wants a plan with an action and with phrases in its diagnostics.
func (r *instance) plans(config, action string, phrases ...string) change {
	r.t.Helper()
	c := r.plan(config)
	if r.expect(c.said, phrases...); c.action != action {
		r.t.Fatalf("%s: the plan is %q; want %q\nstate %s\n plan %s", r.name, c.action, action, must(json.Marshal(plain(r.state))), must(json.Marshal(plain(c.planned))))
	}
	return c
}

// run applies a change, and holds the result to its plan as Terraform does.
func (r *instance) run(c change) said {
	r.t.Helper()
	answer := must(r.server.ApplyResourceChange(r.t.Context(), &tfprotov6.ApplyResourceChangeRequest{
		TypeName: r.name, PriorState: wire(r.state), PlannedState: wire(c.planned), Config: wire(c.config), PlannedPrivate: c.private,
	}))
	r.take(answer.NewState, answer.Private)
	s := saidIn(answer.Diagnostics)
	if !r.state.IsFullyKnown() || !s.failed() && !c.planned.IsNull() && !fillUnknowns(c.planned, r.state).Equal(r.state) {
		r.t.Fatalf("the state %v is not what was planned: %v", r.state, c.planned)
	}
	return s
}

// apply plans and applies, and wants the next plan to be empty.
func (r *instance) apply(config, action string, phrases ...string) *instance {
	r.t.Helper()
	r.expect(r.run(r.plans(config, action, phrases...)))
	r.plans(config, "none")
	return r
}

// importsAs wants an import that already fits a configuration.
func (r *instance) importsAs(id, config string) *instance {
	r.t.Helper()
	other, s := r.imported(r.name, id)
	r.expect(s)
	other.plans(config, "none")
	return other
}
