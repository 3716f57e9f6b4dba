package ddl

import (
	"cmp"
	"reflect"
	"slices"
	"strings"

	"github.com/shoaldb/shoal/ddl/define"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
)

func groupMismatch(format string, args ...any) error {
	return problem.Conflict("table_group_mismatch", format, args...).WithErrno(4179)
}

func (e *edit) createTableGroup(s *grammar.CreateTableGroup) error {
	if err := define.CheckName("table group", s.Name); err != nil {
		return err
	}
	if existing, _ := e.TableGroupNamed(e.tenant, s.Name); existing != nil {
		return e.skipIf(s.IfNotExists, problem.Conflict("table_group_exists", "table group %q exists already", s.Name).WithErrno(4150))
	}
	return e.shard(catalog.TableGroup{Tenant: e.tenant, Name: s.Name}, *cmp.Or(s.Sharding, new(catalog.ShardingAdaptive)))
}

func (e *edit) alterTableGroup(s *grammar.AlterTableGroup) error {
	group, err := e.TableGroupNamed(e.tenant, s.Name)
	if err != nil {
		return err
	}
	if s.Sharding != nil {
		return e.shard(*group, *s.Sharding)
	}
	for _, name := range s.Add {
		if err := e.alterTable(name, &grammar.SetOption{Option: grammar.Option{Name: "TABLEGROUP", Value: group.Name}}); err != nil {
			return err
		}
	}
	return nil
}

func (e *edit) shard(group catalog.TableGroup, sharding string) error {
	group.Sharding = strings.ToUpper(sharding)
	if !slices.Contains([]string{catalog.ShardingNone, catalog.ShardingPartition, catalog.ShardingAdaptive}, group.Sharding) {
		return problem.Invalid("invalid_option", "SHARDING cannot be %q: it takes 'NONE', 'PARTITION' or 'ADAPTIVE'", sharding).WithErrno(1210)
	}
	if group.Weight != 0 && group.Sharding != catalog.ShardingNone {
		return groupMismatch("table group %s has a balance weight, which only a NONE group can; clear it first", group.Name)
	}
	members := e.members(group.Name)
	for _, t := range members {
		if err := checkAligned(&group, members[0], t); err != nil {
			return err
		}
	}
	catalog.TableGroups.Put(e.Tx, &group)
	return nil
}

func (e *edit) dropTableGroup(s *grammar.DropTableGroup) error {
	group, err := e.TableGroupNamed(e.tenant, s.Name)
	if err != nil {
		return e.skipIf(s.IfExists, err)
	}
	inUse := func(by string) error {
		return problem.Conflict("table_group_in_use", "cannot drop table group %s: %s", group.Name, by).WithErrno(4615)
	}
	if members := e.members(group.Name); len(members) > 0 {
		return inUse("table " + members[0].FullName() + " is in it")
	}
	for database := range catalog.Databases.All(e.State, e.tenant) {
		if catalog.Fold(database.TableGroup) == catalog.Fold(group.Name) {
			return inUse("it is the default of database " + database.Name)
		}
	}
	catalog.TableGroups.Delete(e.Tx, group)
	return nil
}

func (e *edit) members(group string) []*catalog.Table {
	return slices.DeleteFunc(catalog.Tables.List(e.State, e.tenant), func(t *catalog.Table) bool {
		return catalog.Fold(t.Layout.Def.Options.TableGroup) != catalog.Fold(group)
	})
}

// joinGroup holds t to the group that it names, and spells the name as the group does.
func (e *edit) joinGroup(t *catalog.Table) error {
	options := &t.Layout.Def.Options
	if options.TableGroup == "" {
		return nil
	}
	group, err := e.TableGroupNamed(e.tenant, options.TableGroup)
	if err != nil {
		return err
	}
	if options.TableGroup = group.Name; options.Duplicated {
		return groupMismatch("table %s is replicated to every unit, so it cannot be in table group %s", t.FullName(), group.Name)
	}
	for _, other := range e.members(group.Name) {
		if other.ID != t.ID {
			return checkAligned(group, other, t)
		}
	}
	return nil
}

// checkAligned refuses two tables whose partitions a group cannot pair off.
func checkAligned(group *catalog.TableGroup, a, b *catalog.Table) error {
	if group.Sharding == catalog.ShardingNone {
		return nil
	}
	bothLevels := group.Sharding == catalog.ShardingAdaptive
	if reflect.DeepEqual(outline(a.Layout.Def.Partitioning, bothLevels), outline(b.Layout.Def.Partitioning, bothLevels)) {
		return nil
	}
	levels := "the first level"
	if bothLevels {
		levels = "every level"
	}
	return groupMismatch("tables %s and %s cannot share the %s table group %s: they need the same method, number and bounds of partitions at %s",
		a.FullName(), b.FullName(), group.Sharding, group.Name, levels)
}

// outline is a partitioning without its names, columns and expressions.
func outline(p *schema.Partitioning, bothLevels bool) (levels []any) {
	add := func(scheme schema.Scheme, partitions []schema.Partition) {
		levels = append(levels, scheme.Method, len(partitions))
		if scheme.Method == schema.Key {
			levels = append(levels, len(scheme.Columns))
		}
		for _, part := range partitions {
			values := slices.SortedFunc(slices.Values(part.In), slices.Compare)
			levels = append(levels, strings.Join(part.LessThan, ","), values, part.Default)
		}
	}
	if p == nil {
		return nil
	}
	add(p.By, p.Partitions)
	if bothLevels && p.SubBy != nil {
		for _, part := range p.Partitions {
			add(*p.SubBy, part.Subs)
		}
	}
	return levels
}

// PutTableGroup creates or replaces a table group, under the rules of CREATE and ALTER TABLEGROUP.
func PutTableGroup(tx *catalog.Tx, group catalog.TableGroup) error {
	if err := define.CheckName("table group", group.Name); err != nil {
		return err
	}
	return (&edit{Tx: tx, tenant: group.Tenant}).shard(group, group.Sharding)
}
