package define

import (
	"fmt"
	"strings"

	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/schema"
)

// A style is a way to print what follows PARTITION BY.
type style struct {
	// keyword sets the case of keywords.
	keyword func(string) string
	// counted prints a count in place of partitions that have their default names.
	counted bool
	newline string
}

var (
	oceanBase = style{keyword: strings.ToLower, newline: "\n"}
	oneLine   = style{keyword: verbatim, counted: true, newline: " "}
)

func verbatim(s string) string { return s }

func canonical(sql string) string { return grammar.Expr(sql).Canonical() }

func partitioningText(t *schema.Table, p *schema.Partitioning) string {
	return oceanBase.partitioning(t, p)
}

func (s style) partitioning(t *schema.Table, p *schema.Partitioning) string {
	if p == nil {
		return ""
	}
	text := s.scheme(t, p.By)
	counted := s.counted && hasDefaultNames(p.By, p.Partitions) && (p.SubBy == nil || p.Template != nil)
	if counted {
		text += fmt.Sprintf(" PARTITIONS %d", len(p.Partitions))
	}
	if p.SubBy != nil {
		text += s.keyword(" SUBPARTITION BY ") + s.scheme(t, *p.SubBy)
	}
	switch {
	case p.Template == nil:
	case s.counted && hasDefaultNames(*p.SubBy, p.Template):
		text += fmt.Sprintf(" SUBPARTITIONS %d", len(p.Template))
	default:
		text += s.keyword(" SUBPARTITION TEMPLATE (") + strings.TrimPrefix(s.newline, " ") + s.list("SUBPARTITION ", p.Template, false) + ")"
	}
	if counted {
		return text
	}
	return text + s.newline + "(" + s.list("PARTITION ", p.Partitions, p.Template == nil) + ")"
}

func hasDefaultNames(scheme schema.Scheme, partitions []schema.Partition) bool {
	for i, part := range partitions {
		if part.Name != defaultPartitionName(i) {
			return false
		}
	}
	return isHashed(scheme)
}

func (s style) scheme(t *schema.Table, scheme schema.Scheme) string {
	method := strings.ToUpper(string(scheme.Method))
	if scheme.Expr != "" {
		return s.keyword(method) + "(" + scheme.Expr + ")"
	}
	if scheme.Method != schema.Key {
		method += " COLUMNS"
	}
	return s.keyword(method) + "(" + strings.Join(mapped(columnNames(t, scheme.Columns), grammar.PlainName), ", ") + ")"
}

func (s style) list(noun string, partitions []schema.Partition, withSubs bool) string {
	return strings.Join(mapped(partitions, func(part schema.Partition) string {
		text := s.keyword(noun) + grammar.PlainName(part.Name) + s.values(part)
		if withSubs && len(part.Subs) > 0 {
			text += " (" + s.list("SUBPARTITION ", part.Subs, false) + ")"
		}
		return text
	}), ","+s.newline)
}

func (s style) values(part schema.Partition) string {
	switch {
	case part.Default:
		return s.keyword(" VALUES IN ") + "(DEFAULT)"
	case len(part.LessThan) > 0:
		return s.keyword(" VALUES LESS THAN ") + "(" + strings.Join(part.LessThan, ",") + ")"
	case len(part.In) > 0:
		return s.keyword(" VALUES IN ") + "(" + strings.Join(mapped(part.In, func(tuple []string) string {
			if len(tuple) == 1 {
				return tuple[0]
			}
			return "(" + strings.Join(tuple, ",") + ")"
		}), ",") + ")"
	}
	return ""
}
