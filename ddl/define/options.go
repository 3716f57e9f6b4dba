package define

import (
	"cmp"
	"strconv"
	"strings"

	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
)

// whyNoEffect explains the options without effect that users may expect one from.
var whyNoEffect = map[grammar.Keyword]string{
	"ENGINE":              "Shoal has one storage engine",
	"REPLICA_NUM":         "a table has a replica in each of its tenant's zones",
	"AUTO_INCREMENT_MODE": "values always rise in the order of the requests",
	"ALGORITHM":           "Shoal chooses the lightest method",
	"LOCK":                "no change blocks reads or writes",
}

func (d *draft) noEffect(name grammar.Keyword) {
	if why, ok := whyNoEffect[name]; ok {
		d.warn("%s has no effect: %s", name, why)
	} else {
		d.warn("%s has no effect", name)
	}
}

func (d *draft) setOptions(options []grammar.Option) error {
	var charset, collation string
	for _, option := range options {
		switch option.Name {
		case "CHARSET":
			charset = option.Value
		case "COLLATE":
			collation = option.Value
		default:
			if err := d.setOption(option); err != nil {
				return err
			}
		}
	}
	var err error
	d.Table.Options.Collation, err = resolveCollation(charset, collation, d.Table.Options.Collation)
	return err
}

func (d *draft) setOption(option grammar.Option) error {
	o, value := &d.Table.Options, strings.ToLower(option.Value)
	invalid := func(want string) error {
		return refuse(1210, "invalid_option", "%s cannot be %q: it takes %s", option.Name, option.Value, want)
	}
	switch option.Name {
	case "COMMENT":
		o.Comment = option.Value
		return checkComment(1628, option.Value)
	case "TABLEGROUP":
		o.TableGroup = option.Value
	case "COMPRESSION":
		codec, _, _ := strings.Cut(value, "_") // OceanBase appends the library's version
		if codec != "none" && codec != "snappy" && codec != "zstd" {
			return invalid("'none', 'snappy' or 'zstd'")
		}
		o.Compression = codec
	case "DUPLICATE_SCOPE":
		if value != "none" && value != "cluster" {
			return invalid("'none' or 'cluster'")
		}
		o.Duplicated = value == "cluster"
	case "AUTO_INCREMENT":
		least, err := strconv.ParseUint(value, 10, 64)
		if err != nil {
			return invalid("a whole number")
		}
		if o.AutoIncrement = least; least == 1 {
			o.AutoIncrement = 0
		}
	case "PROGRESSIVE_MERGE_NUM":
		rounds, err := strconv.Atoi(value)
		if err != nil || rounds < 0 || rounds > 100 {
			return invalid("a number from 0 to 100")
		}
		o.ProgressiveMergeNum = rounds
	default:
		d.noEffect(option.Name)
	}
	return nil
}

// DatabaseOptions are the defaults that a database gives its new tables.
type DatabaseOptions struct {
	Collation  schema.Collation
	TableGroup string
}

// With applies the options of CREATE DATABASE or ALTER DATABASE.
func (o DatabaseOptions) With(options []grammar.Option) (DatabaseOptions, error) {
	for _, option := range options {
		if option.Name != "CHARSET" && option.Name != "COLLATE" && option.Name != "TABLEGROUP" {
			return o, problem.Unsupported("a database takes CHARACTER SET, COLLATE and DEFAULT TABLEGROUP, but not %s", option.Name)
		}
	}
	defaults := schema.Options{Collation: cmp.Or(o.Collation, schema.DefaultCollation), TableGroup: o.TableGroup}
	d := newDraft("", nil, &schema.Table{Options: defaults})
	err := d.setOptions(options)
	return DatabaseOptions{Collation: d.Table.Options.Collation, TableGroup: d.Table.Options.TableGroup}, err
}
