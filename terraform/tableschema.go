package terraform

import (
	"github.com/hashicorp/terraform-plugin-framework-validators/int64validator"
	"github.com/hashicorp/terraform-plugin-framework-validators/listvalidator"
	"github.com/hashicorp/terraform-plugin-framework-validators/mapvalidator"
	"github.com/hashicorp/terraform-plugin-framework/resource/schema"
	"github.com/hashicorp/terraform-plugin-framework/resource/schema/int64planmodifier"
	"github.com/hashicorp/terraform-plugin-framework/resource/schema/planmodifier"
	"github.com/hashicorp/terraform-plugin-framework/schema/validator"
	"github.com/hashicorp/terraform-plugin-framework/types"
)

func tableAttributes() map[string]schema.Attribute {
	required := func(description string) schema.Attribute {
		return schema.StringAttribute{Required: true, Description: description, Validators: notEmpty}
	}
	text := func(description string) schema.Attribute {
		return schema.StringAttribute{Optional: true, Description: description}
	}
	flag := func(description string) schema.Attribute {
		return schema.BoolAttribute{Optional: true, Description: description}
	}
	names := func(needed bool, description string) schema.Attribute {
		return schema.ListAttribute{
			Required: needed, Optional: !needed, ElementType: types.StringType, Description: description,
			Validators: []validator.List{listvalidator.NoNullValues()},
		}
	}
	byName := func(description string, attributes map[string]schema.Attribute) schema.Attribute {
		return schema.MapNestedAttribute{
			Optional: true, Description: description, NestedObject: schema.NestedAttributeObject{Attributes: attributes},
			Validators: []validator.Map{mapvalidator.NoNullValues(), mapvalidator.KeysAre(notEmpty...)},
		}
	}
	databaseName := textOr("test", "The database's name; by default test.", notEmpty...)
	databaseName.PlanModifiers = replaces
	const action = "RESTRICT (the default), CASCADE, SET NULL or NO ACTION."

	return map[string]schema.Attribute{
		"tenant":   tenantName,
		"database": databaseName,
		"name":     required("The table's name. A change renames the table."),
		"columns": schema.ListNestedAttribute{
			Required: true, Description: "The columns, in order.", Validators: []validator.List{listvalidator.SizeAtLeast(1), listvalidator.NoNullValues()},
			NestedObject: schema.NestedAttributeObject{Attributes: map[string]schema.Attribute{
				"name":               required("The column's name."),
				"type":               required("The type as in SQL, in any spelling."),
				"nullable":           flag("Whether NULL is allowed. By default it is, except in the primary key and an auto-increment column."),
				"default":            text("The default value, without SQL quotes; in base64 for a binary type."),
				"default_expression": text("In place of default: CURRENT_TIMESTAMP or another SQL expression."),
				"on_update":          text("CURRENT_TIMESTAMP, to stamp the column whenever the row changes."),
				"auto_increment":     flag("Whether the table's sequence fills the column."),
				"generated":          text("The SQL expression that computes the column."),
				"stored":             flag("Whether a generated column is stored."),
				"comment":            text("Free text."),
				"renamed_from":       text("The column's former name, so that its values are kept. It may stay afterwards."),
			}},
		},
		"primary_key": names(false, "The columns of the primary key."),
		"indexes": byName("The secondary indexes, by name.", map[string]schema.Attribute{
			"columns":      names(true, "The key's columns. Write name(10) for a prefix of 10."),
			"unique":       flag("Whether two rows may not share a key."),
			"global":       flag("Whether the index has its own tablets."),
			"partition_by": text("For a global index, what follows PARTITION BY in SQL."),
			"comment":      text("Free text."),
		}),
		"checks": byName("The CHECK constraints, by name.", map[string]schema.Attribute{
			"expression": required("The SQL condition that no row may make false."),
			"enforced":   flag("Whether rows are held to it. By default they are."),
		}),
		"foreign_keys": byName("The foreign keys, by name.", map[string]schema.Attribute{
			"columns":         names(true, "The columns of this table."),
			"parent_database": text("The parent's database; by default this table's."),
			"parent_table":    required("The table referred to."),
			"parent_columns":  names(true, "The columns referred to."),
			"on_delete":       text(action),
			"on_update":       text(action),
		}),
		"partition_by": text("What follows PARTITION BY in SQL, such as HASH(id) PARTITIONS 8."),

		"collation":             chosen("The collation of text columns whose type names none. At creation, the database's.", notEmpty...),
		"table_group":           chosen("The table's group, or empty text for none. At creation, the database's."),
		"compression":           textOr("snappy", "none, snappy or zstd."),
		"duplicate_scope":       textOr("none", "cluster for a table replicated to every unit, else none."),
		"comment":               textOr("", "Free text."),
		"progressive_merge_num": countOrZero("The major compactions over which old macroblocks are rewritten; 0 means 100."),
		"auto_increment": schema.Int64Attribute{
			Optional: true, Computed: true, Description: "The least value that the table's sequence hands out.",
			PlanModifiers: []planmodifier.Int64{int64planmodifier.UseStateForUnknown()}, Validators: []validator.Int64{int64validator.AtLeast(1)},
		},

		"weight": countOrZero("The balance weight of each partition that has none of its own; 0 for none."),
		"partition_weights": schema.MapAttribute{
			Optional: true, ElementType: types.Int64Type, Description: "The balance weights of single partitions, by name.",
			Validators: []validator.Map{mapvalidator.NoNullValues(), mapvalidator.ValueInt64sAre(int64validator.AtLeast(1))},
		},
		"allow_data_loss": allowDataLoss("Whether columns may be dropped or made generated, and the table destroyed while it holds rows."),
	}
}
