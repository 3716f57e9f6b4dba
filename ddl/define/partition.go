package define

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
)

const codeInvalidPartitioning = "invalid_partitioning"

func defaultPartitionName(i int) string { return "p" + strconv.Itoa(i) }

func isHashed(s schema.Scheme) bool { return s.Method == schema.Hash || s.Method == schema.Key }

// schemes lists the levels of a partitioning, which may be nil.
func schemes(p *schema.Partitioning) []schema.Scheme {
	switch {
	case p == nil:
		return nil
	case p.SubBy == nil:
		return []schema.Scheme{p.By}
	}
	return []schema.Scheme{p.By, *p.SubBy}
}

// partitions reports whether a partitioning reads a column.
func partitions(p *schema.Partitioning, id schema.ColumnID) bool {
	return slices.ContainsFunc(schemes(p), func(s schema.Scheme) bool { return slices.Contains(s.Columns, id) })
}

func (d *draft) partition(clause *grammar.Partitioning) (err error) {
	if clause == nil {
		return nil
	}
	var key []schema.ColumnID
	if d.hasPrimaryKey() {
		key = d.Table.PrimaryKey
	}
	d.Table.Partitioning, err = d.readPartitioning(clause, key)
	return err
}

// readPartitioning defines the partitions of a table or an index, whose key is what KEY() means.
func (d *draft) readPartitioning(clause *grammar.Partitioning, key []schema.ColumnID) (*schema.Partitioning, error) {
	if len(clause.Counts) > 1 || len(clause.SubCounts) > 1 || len(clause.SubBy) > 1 {
		return nil, refuse(1064, codeInvalidPartitioning, "PARTITIONS, SUBPARTITIONS and SUBPARTITION BY may each be written once")
	}
	by, err := d.readScheme(clause.By, key)
	if err != nil {
		return nil, err
	}
	p := &schema.Partitioning{By: by}
	if err := d.readSubpartitioning(p, clause, key); err != nil {
		return nil, err
	}
	count, err := levelSize(by, clause.Counts, len(clause.Partitions), 1484)
	if err != nil {
		return nil, err
	}
	definitions := clause.Partitions
	for i := len(definitions); i < count; i++ {
		definitions = append(definitions, grammar.Partition{Name: defaultPartitionName(i)})
	}
	return p, d.appendPartitions(p, definitions)
}

func (d *draft) readSubpartitioning(p *schema.Partitioning, clause *grammar.Partitioning, key []schema.ColumnID) error {
	if len(clause.SubBy) == 0 {
		if len(clause.SubCounts)+len(clause.Template) > 0 {
			return refuse(1500, codeInvalidPartitioning, "subpartitions need a SUBPARTITION BY clause")
		}
		return nil
	}
	subBy, err := d.readScheme(clause.SubBy[0], key)
	if err != nil {
		return err
	}
	p.SubBy = &subBy
	spelledOut := slices.ContainsFunc(clause.Partitions, func(part grammar.Partition) bool { return len(part.Subs) > 0 })
	if spelledOut && len(clause.Template) == 0 {
		for _, part := range clause.Partitions {
			if len(clause.SubCounts) > 0 && len(part.Subs) != clause.SubCounts[0] {
				return refuse(1485, codeInvalidPartitioning, "partition %s has %d subpartitions, not %d", part.Name, len(part.Subs), clause.SubCounts[0])
			}
		}
		return nil
	}
	count, err := levelSize(subBy, clause.SubCounts, len(clause.Template), 1485)
	if err != nil {
		return err
	}
	p.Template, err = d.readSubpartitions(clause.Template)
	for i := len(p.Template); i < count; i++ {
		p.Template = append(p.Template, schema.Partition{Name: defaultPartitionName(i)})
	}
	return err
}

// levelSize is the number of partitions in a level, given by a count, a list or both.
func levelSize(scheme schema.Scheme, counts []int, listed, mismatchErrno int) (int, error) {
	switch {
	case listed == 0 && !isHashed(scheme):
		return 0, refuse(1492, codeInvalidPartitioning, "each %s partition must be defined with its values", strings.ToUpper(string(scheme.Method)))
	case len(counts) == 0:
		return max(listed, 1), nil
	case counts[0] == 0:
		return 0, refuse(1504, codeInvalidPartitioning, "the number of partitions cannot be 0")
	case listed > 0 && listed != counts[0]:
		return 0, refuse(mismatchErrno, codeInvalidPartitioning, "%d partitions are asked for, but %d are defined", counts[0], listed)
	}
	return counts[0], checkLeafCount(counts[0])
}

func checkLeafCount(n int) error {
	if n > schema.MaxPartitions {
		return refuse(1499, codeInvalidPartitioning, "a table or an index has at most %d partitions, counting subpartitions", schema.MaxPartitions)
	}
	return nil
}

func (d *draft) readScheme(clause grammar.Scheme, key []schema.ColumnID) (scheme schema.Scheme, err error) {
	if on := clause.OnExpr; on != nil {
		scheme = schema.Scheme{Method: schema.Method(strings.ToLower(string(on.Method))), Expr: string(on.Expr)}
		scheme.Columns, err = schema.ExprColumns(d.Table, scheme.Expr)
		return scheme, err
	}
	scheme.Method = schema.Method(strings.ToLower(string(clause.OnColumns.Method)))
	for _, name := range clause.OnColumns.Columns {
		c := findColumn(d.Table, name)
		if c == nil {
			return scheme, refuse(1488, "unknown_column", "partitioning column %s does not exist in table %s", name, d.Table.Name)
		}
		if slices.Contains(scheme.Columns, c.ID) {
			return scheme, refuse(1652, codeInvalidPartitioning, "partitioning column %s is named twice", name)
		}
		scheme.Columns = append(scheme.Columns, c.ID)
	}
	if len(scheme.Columns) == 0 {
		if scheme.Method != schema.Key || len(key) == 0 {
			return scheme, refuse(1488, codeInvalidPartitioning, "name the partitioning columns; only KEY() of a table with a primary key can do without")
		}
		scheme.Columns = slices.Clone(key)
	}
	return scheme, nil
}

// appendPartitions adds partitions with their subpartitions, and numbers the new leaves.
func (d *draft) appendPartitions(p *schema.Partitioning, definitions []grammar.Partition) error {
	if err := checkLeafCount((len(p.Partitions) + len(definitions)) * max(len(p.Template), 1)); err != nil {
		return err
	}
	for _, definition := range definitions {
		part, err := d.readPartition(definition.Name, definition.Values, definition.Options)
		if err != nil {
			return err
		}
		switch {
		case len(definition.Subs) > 0 && (p.SubBy == nil || p.Template != nil):
			return refuse(1500, codeInvalidPartitioning, "partition %s can list subpartitions only under SUBPARTITION BY with no template", part.Name)
		case p.SubBy != nil && p.Template == nil && len(definition.Subs) == 0:
			return refuse(1485, codeInvalidPartitioning, "partition %s must list its subpartitions, since there is no template", part.Name)
		}
		if part.Subs, err = d.readSubpartitions(definition.Subs); err != nil {
			return err
		}
		for _, sub := range p.Template {
			sub.Name = part.Name + "s" + sub.Name
			part.Subs = append(part.Subs, sub)
		}
		d.renumber(&part)
		p.Partitions = append(p.Partitions, part)
	}
	return nil
}

// renumber gives a partition's leaves new ids.
func (d *draft) renumber(part *schema.Partition) {
	for i := range part.Subs {
		d.renumber(&part.Subs[i])
	}
	if len(part.Subs) == 0 {
		d.Table.LastPartition++
		part.ID = d.Table.LastPartition
	}
}

func (d *draft) readSubpartitions(definitions []grammar.Subpartition) (subs []schema.Partition, _ error) {
	for _, definition := range definitions {
		sub, err := d.readPartition(definition.Name, definition.Values, definition.Options)
		if err != nil {
			return nil, err
		}
		subs = append(subs, sub)
	}
	return subs, nil
}

func (d *draft) readPartition(name string, values *grammar.Values, options []grammar.Option) (part schema.Partition, err error) {
	for _, option := range options {
		if !slices.Contains([]grammar.Keyword{"ENGINE", "STORAGE ENGINE", "COMMENT", "MAX_ROWS", "MIN_ROWS"}, option.Name) {
			return part, problem.Unsupported("partition %s cannot have its own %s", name, option.Name)
		}
		d.noEffect(option.Name + " of a partition")
	}
	values = cmp.Or(values, &grammar.Values{})
	part = schema.Partition{Name: name, Default: values.Default}
	if values.Unbounded {
		part.LessThan = []string{schema.MaxValue}
	} else if part.LessThan, err = literals(values.LessThan); err != nil {
		return part, err
	}
	for _, tuple := range values.In {
		members, err := literals(tuple.Exprs())
		if err != nil {
			return part, err
		}
		if slices.Contains(members, schema.MaxValue) {
			return part, refuse(1656, codeInvalidPartitioning, "partition %s cannot list MAXVALUE", name)
		}
		part.In = append(part.In, members)
	}
	return part, CheckName("partition", name)
}

func literals(exprs []grammar.Expr) (out []string, err error) {
	for _, expr := range exprs {
		literal := schema.MaxValue
		if !strings.EqualFold(string(expr), schema.MaxValue) {
			if literal, err = schema.Literal(string(expr)); err != nil {
				return nil, err
			}
		}
		out = append(out, literal)
	}
	return out, nil
}

// checkGlobalPartitionings keeps a global index's partition a function of its key.
func (d *draft) checkGlobalPartitionings() error {
	for _, index := range d.Table.Indexes {
		for _, c := range d.Table.Columns {
			if partitions(index.Partitioning, c.ID) && !slices.Contains(index.Columns, schema.IndexColumn{ID: c.ID}) {
				return refuse(1503, codeInvalidPartitioning, "index %s must hold all of column %s to be partitioned by it", index.Name, c.Name)
			}
		}
	}
	return nil
}
