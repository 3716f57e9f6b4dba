package define

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
)

// CreateSQL returns the CREATE TABLE statement for a shape, to be run in database.
// The defaults are that database's.
func CreateSQL(database, name string, shape TableShape, defaults DatabaseOptions) (string, error) {
	t, err := shape.table(database, name, schema.Options{
		Collation: cmp.Or(defaults.Collation, schema.DefaultCollation), Compression: "snappy", TableGroup: defaults.TableGroup,
	})
	if err != nil {
		return "", err
	}
	var noGroup string
	if t.Options.TableGroup == "" && defaults.TableGroup != "" {
		noGroup = " TABLEGROUP = ''"
	}
	return createText(t, database, noGroup), nil
}

// table defines the table of a shape. It builds a syntax tree, never text: each
// piece of SQL in the shape is parsed alone, and so cannot reach outside its place.
func (s TableShape) table(database, name string, base schema.Options) (*schema.Table, error) {
	r := &shapeReader{}
	statement := &grammar.CreateTable{
		Table:        grammar.TableName{Name: name},
		Options:      append(optionsShape(base).clauses(), s.Options.clauses()...),
		Partitioning: r.partitioning("partition_by", s.PartitionBy),
	}
	for _, column := range s.Columns {
		statement.Elements = append(statement.Elements, grammar.TableElement{Column: r.column(column)})
	}
	add := func(constraint grammar.Constraint) {
		statement.Elements = append(statement.Elements, grammar.TableElement{Constraint: &constraint})
	}
	if len(s.PrimaryKey) > 0 {
		add(grammar.Constraint{Key: &grammar.Key{Primary: true, Parts: s.keyParts(s.PrimaryKey)}})
	}
	for _, index := range s.Indexes {
		add(grammar.Constraint{Key: r.index(index, s.keyParts(index.Columns))})
	}
	for _, check := range s.Checks {
		add(grammar.Constraint{Name: check.Name, Check: &grammar.Check{
			Expr: r.expr("check "+check.Name, check.Expression), NotEnforced: check.Enforced != nil && !*check.Enforced,
		}})
	}
	for _, key := range s.ForeignKeys {
		r.require(len(key.Columns) > 0 && key.ParentTable != "", "foreign key "+key.Name, "it needs columns and a parent_table")
		add(grammar.Constraint{Name: key.Name, ForeignKey: &grammar.ForeignKey{Columns: key.Columns, References: grammar.References{
			Table: grammar.TableName{Database: key.ParentDatabase, Name: key.ParentTable}, Columns: key.ParentColumns,
			OnDelete: grammar.Keyword(strings.ToUpper(key.OnDelete)), OnUpdate: grammar.Keyword(strings.ToUpper(key.OnUpdate)),
		}}})
	}
	if r.err != nil {
		return nil, r.err
	}
	change, err := Create(statement, database, base.Collation)
	if err != nil {
		return nil, err
	}
	return change.Table, nil
}

var prefixedColumn = regexp.MustCompile(`^(.+)\((\d{1,9})\)$`)

func (s TableShape) keyParts(columns []string) []grammar.KeyPart {
	return mapped(columns, func(name string) grammar.KeyPart {
		isColumn := slices.ContainsFunc(s.Columns, func(c ColumnShape) bool { return strings.EqualFold(c.Name, name) })
		if m := prefixedColumn.FindStringSubmatch(name); m != nil && !isColumn {
			prefix, _ := strconv.Atoi(m[2])
			return grammar.KeyPart{Column: m[1], Prefix: &prefix}
		}
		return grammar.KeyPart{Column: name}
	})
}

func (o OptionsShape) clauses() (options []grammar.Option) {
	add := func(name grammar.Keyword, value *string) {
		if value != nil {
			options = append(options, grammar.Option{Name: name, Value: *value})
		}
	}
	add("COLLATE", o.Collation)
	add("COMPRESSION", o.Compression)
	add("DUPLICATE_SCOPE", o.DuplicateScope)
	add("TABLEGROUP", o.TableGroup)
	add("COMMENT", o.Comment)
	if o.ProgressiveMergeNum != nil {
		add("PROGRESSIVE_MERGE_NUM", new(strconv.Itoa(*o.ProgressiveMergeNum)))
	}
	if o.AutoIncrement != nil {
		add("AUTO_INCREMENT", new(strconv.FormatUint(*o.AutoIncrement, 10)))
	}
	return options
}

// A shapeReader parses the fields of a shape, and keeps the first failure.
type shapeReader struct{ err error }

func (r *shapeReader) note(field string, err error) {
	if err != nil && r.err == nil {
		r.err = within(field, err)
	}
}

func (r *shapeReader) require(holds bool, field, rule string) {
	if !holds {
		r.note(field, problem.Invalid("invalid_table", "%s", rule))
	}
}

func (r *shapeReader) expr(field, src string) grammar.Expr {
	expr, err := grammar.ParseExpr(src)
	r.note(field, err)
	return expr
}

// term takes an expression with or without the parentheses that SQL wants around it.
func (r *shapeReader) term(field, src string) grammar.Term {
	if term, err := grammar.ParseTerm(src); err == nil {
		return term
	}
	return grammar.Term("(" + r.expr(field, src) + ")")
}

func (r *shapeReader) partitioning(field, src string) *grammar.Partitioning {
	if strings.TrimSpace(src) == "" {
		return nil
	}
	p, err := grammar.ParsePartitioning(src)
	r.note(field, err)
	return p
}

func (r *shapeReader) index(index IndexShape, parts []grammar.KeyPart) *grammar.Key {
	field := "index " + index.Name
	r.require(len(parts) > 0, field, "it needs at least one column")
	r.require(index.Global || index.PartitionBy == "", field, "only a global index takes partition_by")
	key := &grammar.Key{Name: index.Name, Unique: index.Unique, Parts: parts, Options: []grammar.IndexOption{
		{Comment: &index.Comment}, {Partitioning: r.partitioning(field, index.PartitionBy)},
	}}
	if index.Global {
		key.Options = append(key.Options, grammar.IndexOption{Scope: "GLOBAL"})
	}
	return key
}

func (r *shapeReader) column(c ColumnShape) *grammar.Column {
	field := "column " + c.Name
	spelled, err := grammar.ParseType(c.Type)
	if r.note("the type of "+field, err); err != nil {
		return nil
	}
	column := &grammar.Column{Name: c.Name, Type: *spelled}
	add := func(a grammar.Attribute) { column.Attributes = append(column.Attributes, a) }
	add(grammar.Attribute{Comment: &c.Comment})
	if c.Nullable != nil {
		add(grammar.Attribute{Flag: map[bool]grammar.Keyword{true: "NULL", false: "NOT NULL"}[*c.Nullable]})
	}
	if c.AutoIncrement {
		add(grammar.Attribute{Flag: "AUTO_INCREMENT"})
	}
	if c.OnUpdate != "" {
		add(grammar.Attribute{OnUpdate: r.term(field, c.OnUpdate)})
	}
	if r.require(c.Generated != "" || !c.Stored, field, "only a generated column can be stored"); c.Generated != "" {
		add(grammar.Attribute{Generated: &grammar.Generated{Expr: r.expr(field, c.Generated), Stored: c.Stored}})
	}
	if c.DefaultExpression != "" {
		add(grammar.Attribute{Default: r.term(field, c.DefaultExpression)})
	}
	if len(c.Default) > 0 && string(c.Default) != "null" {
		r.require(c.DefaultExpression == "", field, "it takes a default or a default_expression, not both")
		add(grammar.Attribute{Default: r.defaultValue(c, *spelled)})
	}
	return column
}

func (r *shapeReader) defaultValue(c ColumnShape, spelled grammar.DataType) grammar.Term {
	t, err := resolveType(spelled, schema.DefaultCollation)
	if r.note("column "+c.Name, err); err != nil {
		return ""
	}
	// No datetime is spelled like a function, so this cannot be meant as a value.
	if now := currentTimestamp(t, grammar.Term(strings.Trim(string(c.Default), `"`))); now != "" {
		return grammar.Term(now)
	}
	column := &schema.Column{Name: c.Name, Type: t}
	value, err := column.FromJSON(c.Default)
	if err != nil {
		r.note("column "+c.Name, refuse(1067, "invalid_default", "the default does not fit: %v", err))
		return ""
	}
	return grammar.Term(literalOf(column, value))
}
