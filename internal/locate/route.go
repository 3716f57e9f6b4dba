package locate

import (
	"cmp"
	"slices"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/sql"
)

// A Tablet is one that a request may need.
type Tablet struct {
	Table *catalog.Table
	catalog.Place
}

// A Route says where a request's rows are.
type Route struct {
	Tablets []Tablet
	// Stream is the log stream whose leader should get the request, or zero if any node will do.
	Stream uint32
	// Uncalculated names a partitioned table whose partition the request does not tell.
	Uncalculated string
}

// Tables finds a table, or returns nil.
type Tables func(database, name string) *catalog.Table

// Route returns the route of the statement, run in a database with arguments. It goes by
// the first table whose partitions are known, as that is the one which it writes or drives from.
func (s *Statement) Route(tables Tables, database string, args []any) (r Route) {
	for _, use := range s.Uses {
		in := cmp.Or(use.Database, database)
		if sql.IsSystemDatabase(in) {
			continue
		}
		if table := tables(in, use.Table); table != nil {
			places, calculated := use.Places(table, args)
			if !calculated {
				// The rows may be in any partition, but the statement begins at the index.
				if entries := use.IndexPlaces(table, args); len(entries) > 0 {
					places, calculated = append(entries, places...), true
				}
			}
			r.add(table, places, calculated, s.Effect == Writes && use == s.Uses[0])
		}
	}
	return r
}

func (r *Route) add(table *catalog.Table, places []catalog.Place, calculated, writes bool) {
	earlier := r.Tablets
	for _, place := range places {
		if !slices.ContainsFunc(earlier, func(t Tablet) bool { return t.Tablet == place.Tablet }) {
			r.Tablets = append(r.Tablets, Tablet{table, place})
		}
	}
	switch {
	case r.Stream != 0 || table.Layout.Def.Options.Duplicated && !writes: // every unit has a copy
	case !calculated:
		r.Uncalculated = cmp.Or(r.Uncalculated, table.FullName())
	case len(places) > 0:
		r.Stream, r.Uncalculated = places[0].LS, ""
	}
}

// RowRoute returns the route of one row, of which value returns the columns that are known.
func RowRoute(table *catalog.Table, writes bool, value func(*schema.Column) (v any, known bool)) (r Route) {
	all := table.Layout.Of(schema.Primary)
	codec, err := table.Layout.Codec()
	if err != nil {
		return r
	}
	def := codec.Table()
	row, given := make(schema.Row, len(def.Columns)), make([]bool, len(def.Columns))
	for _, id := range keyColumns(def.Partitioning) {
		pos := def.Position(id)
		row[pos], given[pos] = value(&def.Columns[pos])
	}
	leaf, calculated := leafOf(codec, row, given, false)
	r.add(table, all[leaf:leaf+1], calculated, writes)
	return r
}
