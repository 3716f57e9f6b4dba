package define

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/schema"
)

// ShowCreate prints a table of a database in OceanBase's dialect. Of the table
// options it prints those that have an effect.
func ShowCreate(t *schema.Table, database string) string { return createText(t, database, "") }

func createText(t *schema.Table, database, moreOptions string) string {
	var lines []string
	for _, c := range t.Columns[:endOfColumns(t)] {
		lines = append(lines, columnText(c, t.Options.Collation))
	}
	if !t.Keyless() {
		lines = append(lines, primaryKeyText(t))
	}
	for _, index := range t.Indexes {
		lines = append(lines, indexText(t, index))
	}
	for _, key := range t.ForeignKeys {
		lines = append(lines, foreignKeyText(t, key, database))
	}
	lines = append(lines, mapped(t.Checks, checkText)...)
	text := fmt.Sprintf("CREATE TABLE %s (\n  %s\n) %s", grammar.QuoteName(t.Name), strings.Join(lines, ",\n  "), optionsText(t)+moreOptions)
	if t.Partitioning != nil {
		text += "\n partition by " + partitioningText(t, t.Partitioning)
	}
	return text
}

// typeText prints a type, with its collation unless a table's default implies it.
func typeText(t schema.Type, tableCollation schema.Collation) string {
	text := t.String()
	if !hasCharset(t) {
		return text
	}
	sameCharset := tableCollation != "" && t.Collation.Charset() == tableCollation.Charset()
	if !sameCharset {
		text += " CHARACTER SET " + t.Collation.Charset()
	}
	if !isDefaultCollation(t.Collation) || sameCharset && t.Collation != tableCollation {
		text += " COLLATE " + string(t.Collation)
	}
	return text
}

func columnText(c schema.Column, tableCollation schema.Collation) string {
	words := []string{grammar.QuoteName(c.Name), typeText(c.Type, tableCollation)}
	add := func(when bool, word string) {
		if when {
			words = append(words, word)
		}
	}
	add(c.Generated != "", "GENERATED ALWAYS AS ("+c.Generated+")")
	add(c.Generated != "" && c.Stored, "STORED")
	add(c.Generated != "" && !c.Stored, "VIRTUAL")
	add(!c.Nullable, "NOT NULL")
	add(c.Nullable && c.Type.Kind == schema.Timestamp, "NULL")
	add(c.Default != "" || c.Nullable && c.Generated == "", "DEFAULT "+cmp.Or(c.Default, "NULL"))
	add(c.OnUpdate != "", "ON UPDATE "+c.OnUpdate)
	add(c.AutoIncrement, "AUTO_INCREMENT")
	add(c.Comment != "", "COMMENT "+grammar.QuoteString(c.Comment))
	return strings.Join(words, " ")
}

func nameList(names []string) string {
	return "(" + strings.Join(mapped(names, grammar.QuoteName), ", ") + ")"
}

func primaryKeyText(t *schema.Table) string {
	return "PRIMARY KEY " + nameList(columnNames(t, t.PrimaryKey))
}

func indexText(t *schema.Table, index schema.Index) string {
	parts := mapped(index.Columns, func(part schema.IndexColumn) string {
		return withPrefix(grammar.QuoteName(columnByID(t, part.ID).Name), part.Prefix)
	})
	text := fmt.Sprintf("KEY %s (%s)", grammar.QuoteName(index.Name), strings.Join(parts, ", "))
	if index.Unique {
		text = "UNIQUE " + text
	}
	if index.Comment != "" {
		text += " COMMENT " + grammar.QuoteString(index.Comment)
	}
	switch {
	case index.Partitioning != nil:
		return text + " GLOBAL\n partition by " + partitioningText(t, index.Partitioning)
	case index.Global:
		return text + " GLOBAL"
	}
	return text + " LOCAL"
}

func withPrefix(column string, prefix int) string {
	if prefix == 0 {
		return column
	}
	return fmt.Sprintf("%s(%d)", column, prefix)
}

// foreignKeyText leaves out the table's own database, so that a dump loads into any.
func foreignKeyText(t *schema.Table, key schema.ForeignKey, database string) string {
	parent := grammar.QuoteName(key.ParentTable)
	if key.ParentDatabase != database {
		parent = grammar.QuoteName(key.ParentDatabase) + "." + parent
	}
	text := fmt.Sprintf("CONSTRAINT %s FOREIGN KEY %s REFERENCES %s %s",
		grammar.QuoteName(key.Name), nameList(columnNames(t, key.Columns)), parent, nameList(key.ParentColumns))
	if key.OnDelete != "" {
		text += " ON DELETE " + key.OnDelete
	}
	if key.OnUpdate != "" {
		text += " ON UPDATE " + key.OnUpdate
	}
	return text
}

func checkText(check schema.Check) string {
	text := fmt.Sprintf("CONSTRAINT %s CHECK (%s)", grammar.QuoteName(check.Name), check.Expr)
	if check.NotEnforced {
		text += " NOT ENFORCED"
	}
	return text
}

// compressionNames are OceanBase's.
var compressionNames = map[string]string{"snappy": "snappy_1.0", "zstd": "zstd_1.3.8"}

func optionsText(t *schema.Table) string {
	o := t.Options
	var options []string
	add := func(when bool, name string, value any) {
		if when {
			options = append(options, fmt.Sprintf("%s = %v", name, value))
		}
	}
	add(t.Counting() >= 0 || o.AutoIncrement > 0, "AUTO_INCREMENT", max(o.AutoIncrement, 1))
	add(true, "DEFAULT CHARSET", o.Collation.Charset())
	add(!isDefaultCollation(o.Collation), "COLLATE", o.Collation)
	add(true, "COMPRESSION", grammar.QuoteString(cmp.Or(compressionNames[o.Compression], o.Compression)))
	add(o.ProgressiveMergeNum > 0, "PROGRESSIVE_MERGE_NUM", o.ProgressiveMergeNum)
	add(o.Duplicated, "DUPLICATE_SCOPE", "'cluster'")
	add(o.TableGroup != "", "TABLEGROUP", grammar.QuoteString(o.TableGroup))
	add(o.Comment != "", "COMMENT", grammar.QuoteString(o.Comment))
	return strings.Join(options, " ")
}
