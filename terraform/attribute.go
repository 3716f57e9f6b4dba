package terraform

import (
	"github.com/hashicorp/terraform-plugin-framework-validators/int64validator"
	"github.com/hashicorp/terraform-plugin-framework-validators/mapvalidator"
	"github.com/hashicorp/terraform-plugin-framework-validators/stringvalidator"
	"github.com/hashicorp/terraform-plugin-framework/resource/schema"
	"github.com/hashicorp/terraform-plugin-framework/resource/schema/booldefault"
	"github.com/hashicorp/terraform-plugin-framework/resource/schema/int64default"
	"github.com/hashicorp/terraform-plugin-framework/resource/schema/planmodifier"
	"github.com/hashicorp/terraform-plugin-framework/resource/schema/stringdefault"
	"github.com/hashicorp/terraform-plugin-framework/resource/schema/stringplanmodifier"
	"github.com/hashicorp/terraform-plugin-framework/schema/validator"
	"github.com/hashicorp/terraform-plugin-framework/types"
)

var (
	notEmpty = []validator.String{stringvalidator.LengthAtLeast(1)}
	replaces = []planmodifier.String{stringplanmodifier.RequiresReplace()}
	keeps    = []planmodifier.String{stringplanmodifier.UseStateForUnknown()}
	// The API reads null and empty text as a reset, which would never match the configuration.
	parameterValues = []validator.Map{mapvalidator.NoNullValues(), mapvalidator.ValueStringsAre(notEmpty...)}

	tenantName = identifier("The tenant's name.")
)

// identifier is text whose change makes another resource.
func identifier(description string) schema.StringAttribute {
	return schema.StringAttribute{Required: true, Description: description, Validators: notEmpty, PlanModifiers: replaces}
}

// chosen is text that the server chooses if it is left out, and that then keeps its value.
func chosen(description string, checks ...validator.String) schema.StringAttribute {
	return schema.StringAttribute{Optional: true, Computed: true, Description: description, PlanModifiers: keeps, Validators: checks}
}

func textOr(value, description string, checks ...validator.String) schema.StringAttribute {
	return schema.StringAttribute{Optional: true, Computed: true, Description: description, Default: stringdefault.StaticString(value), Validators: checks}
}

func countOrZero(description string) schema.Int64Attribute {
	return schema.Int64Attribute{
		Optional: true, Computed: true, Description: description, Default: int64default.StaticInt64(0), Validators: []validator.Int64{int64validator.AtLeast(0)},
	}
}

func allowDataLoss(description string) schema.BoolAttribute {
	return schema.BoolAttribute{Optional: true, Computed: true, Description: description, Default: booldefault.StaticBool(false)}
}

// given returns nil for text that is left to the server.
func given(text types.String) *string {
	if text.IsUnknown() {
		return nil
	}
	return text.ValueStringPointer()
}

// ifNew makes a creation fail, rather than take over what somebody else has made.
func ifNew[M any](prior *M) *string {
	if prior == nil {
		return new("*")
	}
	return nil
}

func mapped[A, B any](items []A, convert func(A) B) []B {
	converted := make([]B, len(items))
	for i, item := range items {
		converted[i] = convert(item)
	}
	return converted
}

// emptyLike spells a map without entries as the configuration does: null or {}.
func emptyLike[V any](found, declared map[string]V) map[string]V {
	if len(found) > 0 {
		return found
	} else if declared != nil {
		return map[string]V{}
	}
	return nil
}

// parameterChanges sets the wanted parameters, and resets those that are no longer named.
func parameterChanges(wanted, prior map[string]string) map[string]any {
	changes := map[string]any{}
	for name := range prior {
		changes[name] = nil
	}
	for name, value := range wanted {
		changes[name] = value
	}
	return changes
}
