package sql

import (
	"fmt"
	"slices"
	"strings"
	"sync"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/schema"
)

const (
	maxCachedShapes = 1 << 14
	// maxMergedLeaves bounds the partitions that an ordered scan reads side by side, and
	// so the pages that it holds. An index with more is read leaf by leaf, unordered.
	maxMergedLeaves = 256
)

// A shape is one version of a table in the engine's terms, in one time zone. It is immutable.
type shape struct {
	meta *catalog.Table
	def  *schema.Table
	zone zone
	// columns includes a hidden key. bytewise is the same with text that compares exactly.
	columns, bytewise gms.Schema
	// positions counts from zero, and given is all true, for each column.
	positions []int
	given     []bool
	visible   int
	key       []int
	indexes   []gms.Index
}

// A shapeCache holds the latest shape of each table that is in use.
type shapeCache struct {
	mu     sync.Mutex
	shapes map[shapeKey]*shape
}

type shapeKey struct {
	table uint64
	zone  zone
}

func (c *shapeCache) of(meta *catalog.Table, zone zone) *shape {
	key := shapeKey{meta.ID, zone}
	c.mu.Lock()
	defer c.mu.Unlock()
	if s := c.shapes[key]; s != nil && s.meta == meta {
		return s
	}
	if c.shapes == nil || len(c.shapes) >= maxCachedShapes {
		c.shapes = map[shapeKey]*shape{}
	}
	c.shapes[key] = newShape(meta, zone)
	return c.shapes[key]
}

func newShape(meta *catalog.Table, zone zone) *shape {
	def := meta.Layout.Def
	s := &shape{meta: meta, def: def, zone: zone, visible: len(def.Columns)}
	for i := range def.Columns {
		s.columns = append(s.columns, s.engineColumn(&def.Columns[i]))
		s.positions, s.given = append(s.positions, i), append(s.given, true)
	}
	s.bytewise = bytewise(s.columns)
	primary := schema.Index{Name: "PRIMARY", Unique: true}
	for _, id := range def.PrimaryKey {
		s.key, primary.Columns = append(s.key, def.Position(id)), append(primary.Columns, schema.IndexColumn{ID: id})
	}
	if def.Keyless() {
		s.visible--
	} else {
		s.indexes = append(s.indexes, s.newIndex(primary))
	}
	for _, ix := range def.Indexes {
		s.indexes = append(s.indexes, s.newIndex(ix))
	}
	return s
}

func bytewise(columns gms.Schema) gms.Schema {
	columns = columns.Copy()
	for _, c := range columns {
		if types.IsTextOnly(c.Type) {
			c.Type = types.CreateLongText(gms.Collation_utf8mb4_bin)
		}
	}
	return columns
}

// engineColumn shows no column as virtual: the codec computes those as it decodes.
func (s *shape) engineColumn(c *schema.Column) *gms.Column {
	column := &gms.Column{
		Name: c.Name, Type: c.Type.SQL(), Nullable: c.Nullable, AutoIncrement: c.AutoIncrement, Comment: c.Comment,
		Source: s.def.Name, DatabaseSource: s.meta.Database, PrimaryKey: slices.Contains(s.def.PrimaryKey, c.ID),
	}
	switch {
	case c.Hidden:
		column.Name, column.HiddenSystem, column.Nullable = fmt.Sprint(gms.HiddenSystemColumnPrefix, s.meta.ID), true, true
	case c.AutoIncrement:
		column.Extra = "auto_increment"
	case c.Generated != "":
		column.Generated, column.Extra = gms.NewUnresolvedColumnDefaultValue("("+c.Generated+"\n)"), "STORED GENERATED"
		if c.Virtual() {
			column.Extra = "VIRTUAL GENERATED"
		}
	case c.Default != "":
		column.Default = gms.NewUnresolvedColumnDefaultValue(localDefault(c, s.zone))
	}
	if c.OnUpdate != "" {
		column.OnUpdate, column.Extra = gms.NewUnresolvedColumnDefaultValue(c.OnUpdate), "on update "+c.OnUpdate
	}
	return column
}

// An index is the primary key or a secondary index.
type index struct {
	shape *shape
	def   schema.Index
	// positions are those of its columns in the table.
	positions []int
	types     []gms.ColumnExpressionType
	prefixes  []uint16
	ordered   bool
}

var _ gms.OrderedIndex = (*index)(nil)

func (s *shape) newIndex(def schema.Index) *index {
	ix := &index{shape: s, def: def}
	for _, part := range def.Columns {
		pos := s.def.Position(part.ID)
		column := &s.def.Columns[pos]
		ix.positions, ix.prefixes = append(ix.positions, pos), append(ix.prefixes, uint16(part.Prefix))
		ix.types = append(ix.types, gms.ColumnExpressionType{Expression: s.def.Name + "." + column.Name, Type: boundType(column.Type)})
	}
	if slices.Max(ix.prefixes) == 0 {
		ix.prefixes = nil
	}
	ix.ordered = ix.prefixes == nil && len(s.meta.Layout.Of(def.ID)) <= maxMergedLeaves
	return ix
}

// boundType is the type that the engine converts a range's bounds to. The column's
// own would round them: day < '2024-01-01 12:00' would lose the first of January.
func boundType(t schema.Type) gms.Type {
	switch {
	case t.Kind == schema.Date || t.Kind == schema.DateTime || t.Kind == schema.Timestamp:
		return types.DatetimeMaxPrecision
	case t.Kind == schema.Enum:
		return enumBound{t.SQL()}
	case t.Kind == schema.Year:
		return types.Int64
	case t.Kind == schema.Float:
		return types.Float64
	case t.Kind == schema.Decimal && t.Length-t.Scale <= 35:
		return types.InternalDecimalType
	}
	return t.SQL()
}

func (ix *index) ID() string                                                    { return ix.def.Name }
func (ix *index) Database() string                                              { return ix.shape.meta.Database }
func (ix *index) Table() string                                                 { return ix.shape.def.Name }
func (ix *index) IsUnique() bool                                                { return ix.def.Unique }
func (ix *index) Comment() string                                               { return ix.def.Comment }
func (ix *index) PrefixLengths() []uint16                                       { return ix.prefixes }
func (ix *index) Reversible(*gms.Context) bool                                  { return ix.ordered }
func (ix *index) ColumnExpressionTypes(*gms.Context) []gms.ColumnExpressionType { return ix.types }
func (ix *index) CoversColumns([]string) bool                                   { return ix.def.ID == schema.Primary }
func (*index) IndexType() string                                                { return "BTREE" }
func (*index) IsSpatial() bool                                                  { return false }
func (*index) IsFullText() bool                                                 { return false }
func (*index) IsVector() bool                                                   { return false }
func (*index) IsGenerated() bool                                                { return false }
func (*index) CanSupportOrderBy(gms.Expression) bool                            { return false }

func (ix *index) Expressions() []string {
	expressions := make([]string, len(ix.types))
	for i, t := range ix.types {
		expressions[i] = t.Expression
	}
	return expressions
}

func (ix *index) Order(*gms.Context) gms.IndexOrder {
	if ix.ordered {
		return gms.IndexOrderAsc
	}
	return gms.IndexOrderNone
}

// position finds a column by the name that the engine knows it by.
func (s *shape) position(name string) int {
	return slices.IndexFunc(s.columns, func(c *gms.Column) bool { return strings.EqualFold(c.Name, name) })
}
