package api

import (
	_ "embed"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/danielgtaylor/huma/v2"
)

//go:embed examples.json
var examplesJSON []byte

// examples builds the document's examples. Each is composed from the example tags of its
// schema's fields; examples.json then overrides what would not fit together.
type examples struct {
	// Schemas holds fields by the name of their schema.
	Schemas map[string]map[string]any `json:"schemas"`
	// Requests holds whole JSON bodies, and Answers fields of them, by operation.
	Requests map[string]any            `json:"requests"`
	Answers  map[string]map[string]any `json:"answers"`
	// Texts holds the bodies that are not JSON, by media type.
	Texts map[string]string `json:"texts"`

	registry huma.Registry
}

func loadExamples(registry huma.Registry) (*examples, error) {
	e := &examples{registry: registry}
	if err := json.Unmarshal(examplesJSON, e); err != nil {
		return nil, fmt.Errorf("examples.json: %w", err)
	}
	return e, nil
}

const exampleTime = "2026-03-01T12:00:00Z"

// of returns an example with the fields that are required or have an example of their own.
func (e *examples) of(s *huma.Schema) any {
	switch {
	case s.Ref != "":
		return overlay(e.of(e.registry.SchemaFromRef(s.Ref)), e.Schemas[strings.TrimPrefix(s.Ref, schemaPrefix)])
	case len(s.Examples) > 0:
		return s.Examples[0]
	case s.Nullable:
		return nil
	case len(s.Enum) > 0:
		return s.Enum[0]
	case s.Format == "date-time":
		return exampleTime
	case s.Type == huma.TypeArray && s.Items.Ref == "" && len(s.Items.Examples) == 0:
		return []any{}
	case s.Type == huma.TypeArray:
		return []any{e.of(s.Items)}
	case s.Type == huma.TypeObject:
		object := map[string]any{}
		for name, property := range s.Properties {
			if slices.Contains(s.Required, name) || len(property.Examples) > 0 {
				object[name] = e.of(property)
			}
		}
		return object
	}
	return map[string]any{huma.TypeString: "", huma.TypeBoolean: false, huma.TypeInteger: 0, huma.TypeNumber: 0}[s.Type]
}

func overlay(example any, fields map[string]any) any {
	object, ok := example.(map[string]any)
	if !ok {
		return example
	}
	object = maps.Clone(object)
	maps.Copy(object, fields)
	return object
}

// illustrate gives an example to each body that an operation takes or gives.
func (e *examples) illustrate(op *huma.Operation) {
	if op.RequestBody != nil {
		op.RequestBody.Content = e.content(op.RequestBody.Content, func(composed any) any {
			if whole, ok := e.Requests[op.OperationID]; ok {
				return whole
			}
			return composed
		})
	}
	for status, response := range op.Responses {
		response.Content = e.content(response.Content, func(composed any) any {
			example := overlay(composed, e.Answers[op.OperationID])
			if status == "202" {
				return overlay(example, map[string]any{
					"state": "running", "progress": 0.42, "eta_seconds": 7, "actions": []string{"pause", "cancel"}, "finished_at": nil,
				})
			}
			return example
		})
	}
}

// content returns a copy with examples, since answers share their content.
func (e *examples) content(bare map[string]*huma.MediaType, fit func(composed any) any) map[string]*huma.MediaType {
	content := map[string]*huma.MediaType{}
	for mediaType, media := range bare {
		content[mediaType] = &huma.MediaType{Schema: media.Schema}
		if text, ok := e.Texts[mediaType]; ok {
			content[mediaType].Example = text
		} else {
			content[mediaType].Example = fit(e.of(media.Schema))
		}
	}
	return content
}
