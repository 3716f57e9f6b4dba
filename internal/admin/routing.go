package admin

import (
	"context"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/shoaldb/shoal/internal/audit"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/control"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/sql"
)

// RoutingViews returns GV$OB_SQL_AUDIT and the tables that show what proxies route by.
// Each shows the session's tenant, and every tenant to sys.
func (a *Admin) RoutingViews(log *audit.Log) []sql.View {
	proxyTable := func(name, columns string, rows tenantRows) sql.View {
		return &tenantView{a, "__all_virtual_proxy_" + name, routingColumns("#TENANT_ID TENANT_NAME DATABASE_NAME TABLE_NAME #TABLE_ID INDEX_NAME " + columns), rows, true}
	}
	return []sql.View{
		auditView{a, log},
		proxyTable("schema", "#TABLET_ID PARTITION_NAME SUBPARTITION_NAME #PARTITION_NUM #SCHEMA_VERSION #LS_ID SVR_IP #SVR_PORT #SQL_PORT NODE ZONE ROLE", a.proxySchema),
		proxyTable("partition_info", "#PART_LEVEL PART_TYPE #PART_NUM PART_EXPR PART_KEY_NAME SUB_PART_TYPE #SUB_PART_NUM SUB_PART_EXPR SUB_PART_KEY_NAME",
			partitioned(partitionInfo)),
		proxyTable("partition", "#PART_ID PART_NAME #TABLET_ID HIGH_BOUND_VAL #SUB_PART_NUM", partitioned(partitionsAt(false))),
		proxyTable("sub_partition", "#PART_ID PART_NAME #SUB_PART_ID SUB_PART_NAME #TABLET_ID HIGH_BOUND_VAL", partitioned(partitionsAt(true))),
	}
}

// routingColumns reads a list of names, in which # marks an integer.
func routingColumns(names string) (columns []sql.Column) {
	for name := range strings.FieldsSeq(names) {
		if bare, integer := strings.CutPrefix(name, "#"); integer {
			columns = append(columns, sql.IntColumn(bare))
		} else {
			columns = append(columns, sql.TextColumn(name))
		}
	}
	return columns
}

func nullIfEmpty(text string) any {
	if text == "" {
		return nil
	}
	return text
}

func hostAndPort(addr string) (string, int) {
	host, digits, _ := net.SplitHostPort(addr) // a node checks its addresses when it starts
	port, _ := strconv.Atoi(digits)
	return host, port
}

func tableNames(tenant *catalog.Tenant, t control.Tablet) []any {
	return []any{tenant.Name, t.Table.Database, t.Table.Name(), t.Table.ID, nullIfEmpty(t.IndexName)}
}

func (a *Admin) proxySchema(ctx context.Context, state *catalog.State, tenant *catalog.Tenant) (rows [][]any, _ error) {
	replicas := a.control.Replicas(ctx, state, catalog.LogStreams.List(state, tenant.ID))
	for table := range catalog.Tables.All(state, tenant.ID) {
		for _, t := range control.TabletsOf(table) {
			for _, r := range replicas[t.LS] {
				host, port := hostAndPort(r.Node.PeerAddr)
				_, sqlPort := hostAndPort(r.Node.MySQLAddr)
				rows = append(rows, append(tableNames(tenant, t), t.ID, nullIfEmpty(t.Leaf.Partition), nullIfEmpty(t.Leaf.Subpartition),
					len(table.Layout.Of(t.Index)), table.Version, t.LS, host, port, sqlPort, r.Node.Name, r.Node.Zone, strings.ToUpper(r.Role)))
			}
		}
	}
	return rows, nil
}

// partitioned makes the rows of a view from those of each tablet that is a partition. row returns nil for none.
func partitioned(row func(*schema.Partitioning, control.Tablet) []any) tenantRows {
	return func(_ context.Context, state *catalog.State, tenant *catalog.Tenant) (rows [][]any, _ error) {
		for table := range catalog.Tables.All(state, tenant.ID) {
			for _, t := range control.TabletsOf(table) {
				if p := table.Layout.Def.PartitioningOf(t.Index); p != nil {
					if rest := row(p, t); rest != nil {
						rows = append(rows, slices.Concat(tableNames(tenant, t), rest))
					}
				}
			}
		}
		return rows, nil
	}
}

func partitionInfo(p *schema.Partitioning, t control.Tablet) []any {
	level := func(s *schema.Scheme, count int) []any {
		def, method := t.Table.Layout.Def, strings.ToUpper(string(s.Method))
		names := make([]string, len(s.Columns))
		for i, id := range s.Columns {
			names[i] = def.Columns[def.Position(id)].Name
		}
		if s.Expr == "" && s.Method != schema.Key {
			method += " COLUMNS"
		}
		return []any{method, count, nullIfEmpty(s.Expr), strings.Join(names, ",")}
	}
	switch {
	case t.Leaf.First+t.Leaf.Second > 0:
		return nil
	case p.SubBy == nil:
		return slices.Concat([]any{1}, level(&p.By, len(p.Partitions)), make([]any, 4))
	}
	return slices.Concat([]any{2}, level(&p.By, len(p.Partitions)), level(p.SubBy, len(p.Partitions[0].Subs)))
}

func partitionsAt(second bool) func(*schema.Partitioning, control.Tablet) []any {
	return func(p *schema.Partitioning, t control.Tablet) []any {
		part := p.Partitions[t.Leaf.First]
		switch {
		case second && p.SubBy != nil:
			return []any{t.Leaf.First, part.Name, t.Leaf.Second, t.Leaf.Subpartition, t.ID, partitionBound(part.Subs[t.Leaf.Second])}
		case second || t.Leaf.Second > 0:
			return nil
		case p.SubBy != nil:
			return []any{t.Leaf.First, part.Name, nil, partitionBound(part), len(part.Subs)}
		}
		return []any{t.Leaf.First, part.Name, t.ID, partitionBound(part), 0}
	}
}

// partitionBound is a partition's upper bound or its values, as SQL; NULL for HASH and KEY.
func partitionBound(p schema.Partition) any {
	values := slices.Clone(p.LessThan)
	for _, tuple := range p.In {
		if text := strings.Join(tuple, ","); len(tuple) > 1 {
			values = append(values, "("+text+")")
		} else {
			values = append(values, text)
		}
	}
	if p.Default {
		return "DEFAULT"
	}
	return nullIfEmpty(strings.Join(values, ","))
}
