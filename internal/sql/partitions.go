package sql

import (
	"slices"
	"strings"

	gms "github.com/dolthub/go-mysql-server/sql"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/schema"
)

// partitionsTable fills information_schema.partitions, which the engine leaves empty. It
// has a row for each leaf, and so one for a table without partitions. It has no statistics.
type partitionsTable struct{ gms.Table }

func (p partitionsTable) PartitionRows(ctx *gms.Context, _ gms.Partition) (gms.RowIter, error) {
	st := statementOf(ctx)
	state, err := st.catalog()
	if err != nil {
		return nil, err
	}
	var rows []gms.Row
	columns := p.Schema(ctx)
	for table := range catalog.Tables.All(state, st.session.caller.TenantID) {
		def := table.Layout.Def
		for _, leaf := range def.Partitioning.Leaves() {
			values := map[string]any{"TABLE_CATALOG": "def", "TABLE_SCHEMA": table.Database, "TABLE_NAME": def.Name, "PARTITION_COMMENT": "", "NODEGROUP": ""}
			level := func(prefix, name string, position int, by *schema.Scheme) {
				values[prefix+"_NAME"], values[prefix+"_ORDINAL_POSITION"] = name, uint32(position+1)
				values[prefix+"_METHOD"], values[prefix+"_EXPRESSION"] = describeScheme(def, by)
			}
			if by := def.Partitioning; by != nil {
				level("PARTITION", leaf.Partition, leaf.First, &by.By)
				if values["PARTITION_DESCRIPTION"] = describeBound(&by.Partitions[leaf.First]); by.SubBy != nil {
					level("SUBPARTITION", leaf.Subpartition, leaf.Second, by.SubBy)
				}
			}
			row := make(gms.Row, len(columns))
			for i, column := range columns {
				if row[i] = values[column.Name]; slices.Contains([]string{"TABLE_ROWS", "AVG_ROW_LENGTH", "DATA_LENGTH", "INDEX_LENGTH", "DATA_FREE"}, column.Name) {
					row[i] = uint64(0)
				}
			}
			if err := st.budget.charge(new(int64), rowSize(row)); err != nil {
				return nil, err
			}
			rows = append(rows, row)
		}
	}
	return gms.RowsToRowIter(rows...), nil
}

func describeScheme(def *schema.Table, by *schema.Scheme) (method, expression string) {
	if method = strings.ToUpper(string(by.Method)); by.Expr != "" {
		return method, by.Expr
	} else if by.Method != schema.Key {
		method += " COLUMNS"
	}
	names := columnNames(def, by.Columns)
	for i, name := range names {
		names[i] = grammar.QuoteName(name)
	}
	return method, strings.Join(names, ",")
}

func describeBound(p *schema.Partition) any {
	parts := slices.Clone(p.LessThan)
	for _, values := range p.In {
		if len(values) == 1 {
			parts = append(parts, values[0])
		} else {
			parts = append(parts, "("+strings.Join(values, ",")+")")
		}
	}
	if p.Default {
		return "DEFAULT"
	} else if len(parts) == 0 {
		return nil
	}
	return strings.Join(parts, ",")
}
