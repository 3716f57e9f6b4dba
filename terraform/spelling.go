package terraform

import (
	"context"
	"encoding/json"
	"math/big"
	"reflect"

	"github.com/hashicorp/terraform-plugin-framework/diag"
	"github.com/hashicorp/terraform-plugin-go/tftypes"
)

// The state is in the user's spelling (INT(11)), and the server answers in its own (int).
// To tell drift from spelling without parsing SQL, the provider remembers how the server
// spelled the state, and compares answer with answer.

// seenKey names that answer in a resource's private state. It is a stored format.
const seenKey = "seen_v1"

type privateState interface {
	GetKey(ctx context.Context, key string) ([]byte, diag.Diagnostics)
	SetKey(ctx context.Context, key string, value []byte) diag.Diagnostics
}

func remember(ctx context.Context, private privateState, seen tftypes.Value) diag.Diagnostics {
	text, _ := json.Marshal(plain(seen)) // plain gives only what JSON can hold
	return private.SetKey(ctx, seenKey, text)
}

// recall returns nil if nothing is remembered, as after an import.
func recall(ctx context.Context, private privateState) map[string]any {
	var seen map[string]any
	text, _ := private.GetKey(ctx, seenKey) // the key is a valid one
	_ = json.Unmarshal(text, &seen)
	return seen
}

// as returns a value's Go form, which the caller has told from its type.
func as[T any](v tftypes.Value) T {
	var form T
	_ = v.As(&form)
	return form
}

// plain returns a value as JSON decodes it, with numbers as exact text.
func plain(v tftypes.Value) any {
	switch t := v.Type(); {
	case v.IsNull() || !v.IsKnown():
		return nil
	case t.Is(tftypes.Object{}), t.Is(tftypes.Map{}):
		fields := map[string]any{}
		for name, field := range as[map[string]tftypes.Value](v) {
			fields[name] = plain(field)
		}
		return fields
	case t.Is(tftypes.List{}):
		return mapped(as[[]tftypes.Value](v), plain)
	case t.Is(tftypes.Number):
		return new(as[big.Float](v)).Text('f', -1)
	case t.Is(tftypes.Bool):
		return as[bool](v)
	default:
		return as[string](v)
	}
}

// respell returns now, with the spelling of prior in each part that the server gave as it gives it now.
func respell(prior, now tftypes.Value, then any) tftypes.Value {
	thenFields, _ := then.(map[string]any)
	thenItems, _ := then.([]any)
	switch {
	case reflect.DeepEqual(plain(now), then):
		return prior
	case prior.IsNull() || now.IsNull():
		return now
	case thenFields != nil:
		fields, priorFields := map[string]tftypes.Value{}, as[map[string]tftypes.Value](prior)
		for name, field := range as[map[string]tftypes.Value](now) {
			before, seen := thenFields[name]
			if spelled, ok := priorFields[name]; ok && seen {
				field = respell(spelled, field, before)
			}
			fields[name] = field
		}
		return tftypes.NewValue(now.Type(), fields)
	case thenItems != nil:
		// A column is found by its name, since others may have come or gone before it.
		priorItems := as[[]tftypes.Value](prior)
		return tftypes.NewValue(now.Type(), mapped(as[[]tftypes.Value](now), func(item tftypes.Value) tftypes.Value {
			for i, before := range thenItems {
				if len(priorItems) == len(thenItems) && nameOf(before) == nameOf(plain(item)) {
					return respell(priorItems[i], item, before)
				}
			}
			return item
		}))
	default:
		return now
	}
}

func nameOf(item any) any {
	if fields, ok := item.(map[string]any); ok {
		return fields["name"]
	}
	return item
}

// fillUnknowns takes the attributes that a plan left open from what has been read, or makes them null.
func fillUnknowns(planned, read tftypes.Value) tftypes.Value {
	fields, found := map[string]tftypes.Value{}, as[map[string]tftypes.Value](read)
	for name, field := range as[map[string]tftypes.Value](planned) {
		if !field.IsKnown() {
			field = found[name]
		}
		if !field.IsKnown() {
			field = tftypes.NewValue(field.Type(), nil)
		}
		fields[name] = field
	}
	return tftypes.NewValue(planned.Type(), fields)
}
