package terraform

import (
	"encoding/json"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/hashicorp/terraform-plugin-framework/types"

	"github.com/shoaldb/shoal/openapi/client"
)

// A shape is the part of a table's model that one PUT declares.
type shape struct {
	Columns     []column              `tfsdk:"columns"`
	PrimaryKey  []string              `tfsdk:"primary_key"`
	Indexes     map[string]index      `tfsdk:"indexes"`
	Checks      map[string]check      `tfsdk:"checks"`
	ForeignKeys map[string]foreignKey `tfsdk:"foreign_keys"`
	PartitionBy *string               `tfsdk:"partition_by"`

	Collation           types.String `tfsdk:"collation"`
	TableGroup          types.String `tfsdk:"table_group"`
	Compression         *string      `tfsdk:"compression"`
	DuplicateScope      *string      `tfsdk:"duplicate_scope"`
	Comment             *string      `tfsdk:"comment"`
	ProgressiveMergeNum *int64       `tfsdk:"progressive_merge_num"`
	AutoIncrement       types.Int64  `tfsdk:"auto_increment"`
}

type column struct {
	Name              string  `tfsdk:"name"`
	Type              string  `tfsdk:"type"`
	Nullable          *bool   `tfsdk:"nullable"`
	Default           *string `tfsdk:"default"`
	DefaultExpression *string `tfsdk:"default_expression"`
	OnUpdate          *string `tfsdk:"on_update"`
	AutoIncrement     *bool   `tfsdk:"auto_increment"`
	Generated         *string `tfsdk:"generated"`
	Stored            *bool   `tfsdk:"stored"`
	Comment           *string `tfsdk:"comment"`
	RenamedFrom       *string `tfsdk:"renamed_from"`
}

type index struct {
	Columns     []string `tfsdk:"columns"`
	Unique      *bool    `tfsdk:"unique"`
	Global      *bool    `tfsdk:"global"`
	PartitionBy *string  `tfsdk:"partition_by"`
	Comment     *string  `tfsdk:"comment"`
}

type check struct {
	Expression string `tfsdk:"expression"`
	Enforced   *bool  `tfsdk:"enforced"`
}

type foreignKey struct {
	Columns        []string `tfsdk:"columns"`
	ParentDatabase *string  `tfsdk:"parent_database"`
	ParentTable    string   `tfsdk:"parent_table"`
	ParentColumns  []string `tfsdk:"parent_columns"`
	OnDelete       *string  `tfsdk:"on_delete"`
	OnUpdate       *string  `tfsdk:"on_update"`
}

// listed converts objects in the order of their names, so that a repeated request joins the first one's job.
func listed[A, B any](objects map[string]A, convert func(name *string, object A) B) []B {
	return mapped(slices.Sorted(maps.Keys(objects)), func(name string) B { return convert(&name, objects[name]) })
}

func named[A, B any](objects []A, convert func(A) (*string, B)) map[string]B {
	if len(objects) == 0 {
		return nil
	}
	byName := map[string]B{}
	for _, object := range objects {
		name, converted := convert(object)
		byName[*name] = converted
	}
	return byName
}

// unless returns nil for a value that goes without saying.
func unless[T comparable](value *T, usual T) *T {
	if value == nil || *value == usual {
		return nil
	}
	return value
}

func (s shape) request() client.Table {
	options := &client.OptionsShape{
		Collation: given(s.Collation), TableGroup: given(s.TableGroup), Compression: s.Compression,
		DuplicateScope: s.DuplicateScope, Comment: s.Comment, ProgressiveMergeNum: s.ProgressiveMergeNum,
	}
	if least := s.AutoIncrement.ValueInt64(); least > 0 {
		options.AutoIncrement = new(uint64(least))
	}
	return client.Table{
		PrimaryKey: s.PrimaryKey, PartitionBy: s.PartitionBy, Options: options,
		Columns: mapped(s.Columns, func(c column) client.ColumnShape {
			return client.ColumnShape{
				Name: c.Name, Type: c.Type, Nullable: c.Nullable, Default: c.defaultValue(), DefaultExpression: c.DefaultExpression, OnUpdate: c.OnUpdate,
				AutoIncrement: c.AutoIncrement, Generated: c.Generated, Stored: c.Stored, Comment: c.Comment, RenamedFrom: c.RenamedFrom,
			}
		}),
		Indexes: listed(s.Indexes, func(name *string, i index) client.IndexShape {
			return client.IndexShape{Name: name, Columns: i.Columns, Unique: i.Unique, Global: i.Global, PartitionBy: i.PartitionBy, Comment: i.Comment}
		}),
		Checks: listed(s.Checks, func(name *string, c check) client.CheckShape {
			return client.CheckShape{Name: name, Expression: c.Expression, Enforced: c.Enforced}
		}),
		ForeignKeys: listed(s.ForeignKeys, func(name *string, k foreignKey) client.ForeignKeyShape {
			return client.ForeignKeyShape{
				Name: name, Columns: k.Columns, ParentDatabase: k.ParentDatabase, ParentTable: k.ParentTable,
				ParentColumns: k.ParentColumns, OnDelete: k.OnDelete, OnUpdate: k.OnUpdate,
			}
		}),
	}
}

// isTyped tells the types whose default would mean something else as a JSON string.
func isTyped(sqlType string) bool {
	return slices.ContainsFunc([]string{"json", "bit", "bool", "tinyint"}, func(prefix string) bool {
		return strings.HasPrefix(strings.ToLower(strings.TrimSpace(sqlType)), prefix)
	})
}

func (c column) defaultValue() any {
	if c.Default == nil {
		return nil
	} else if isTyped(c.Type) && json.Valid([]byte(*c.Default)) {
		return json.RawMessage(*c.Default)
	}
	return *c.Default
}

func defaultText(c client.ColumnShape) *string {
	if c.Default == nil {
		return nil
	} else if text, ok := c.Default.(string); ok && !isTyped(c.Type) {
		return &text
	}
	text, _ := json.Marshal(c.Default) // it came from JSON
	return new(string(text))
}

// shapeOf leaves out what goes without saying, as a person would.
func shapeOf(t *client.Table) shape {
	o := t.Options
	s := shape{
		PartitionBy: unless(t.PartitionBy, ""), Collation: types.StringPointerValue(o.Collation), TableGroup: types.StringPointerValue(o.TableGroup),
		Compression: o.Compression, DuplicateScope: o.DuplicateScope, Comment: o.Comment, ProgressiveMergeNum: o.ProgressiveMergeNum,
		Columns: mapped(t.Columns, func(c client.ColumnShape) column {
			return column{
				Name: c.Name, Type: c.Type, Nullable: unless(c.Nullable, !*c.AutoIncrement && !slices.Contains(t.PrimaryKey, c.Name)),
				Default: defaultText(c), DefaultExpression: unless(c.DefaultExpression, ""), OnUpdate: unless(c.OnUpdate, ""),
				AutoIncrement: unless(c.AutoIncrement, false), Generated: unless(c.Generated, ""), Stored: unless(c.Stored, false), Comment: unless(c.Comment, ""),
			}
		}),
		Indexes: named(t.Indexes, func(i client.IndexShape) (*string, index) {
			return i.Name, index{i.Columns, unless(i.Unique, false), unless(i.Global, false), unless(i.PartitionBy, ""), unless(i.Comment, "")}
		}),
		Checks: named(t.Checks, func(c client.CheckShape) (*string, check) {
			return c.Name, check{c.Expression, unless(c.Enforced, true)}
		}),
		ForeignKeys: named(t.ForeignKeys, func(k client.ForeignKeyShape) (*string, foreignKey) {
			return k.Name, foreignKey{k.Columns, unless(k.ParentDatabase, *t.Database), k.ParentTable, k.ParentColumns, unless(k.OnDelete, ""), unless(k.OnUpdate, "")}
		}),
	}
	if len(t.PrimaryKey) > 0 {
		s.PrimaryKey = t.PrimaryKey
	}
	if *o.AutoIncrement <= math.MaxInt64 {
		s.AutoIncrement = types.Int64Value(int64(*o.AutoIncrement))
	}
	return s
}

// adopt takes the spelling of an equal shape, so that the plan is empty. Terraform
// allows the prior value in place of the configured one unless either is null.
func (s *shape) adopt(equal shape) {
	wanted := *s
	*s = equal
	if (wanted.PrimaryKey == nil) != (equal.PrimaryKey == nil) {
		s.PrimaryKey = wanted.PrimaryKey
	}
	if (wanted.Indexes == nil) != (equal.Indexes == nil) {
		s.Indexes = wanted.Indexes
	}
	if (wanted.Checks == nil) != (equal.Checks == nil) {
		s.Checks = wanted.Checks
	}
	if (wanted.ForeignKeys == nil) != (equal.ForeignKeys == nil) {
		s.ForeignKeys = wanted.ForeignKeys
	}
	if (wanted.PartitionBy == nil) != (equal.PartitionBy == nil) {
		s.PartitionBy = wanted.PartitionBy
	}
}
