package sql

import (
	"bytes"

	gms "github.com/dolthub/go-mysql-server/sql"

	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/store"
)

// A keyRange holds the keys of all rows in one of the engine's ranges.
type keyRange struct {
	lo, hi []byte
	// whole is set if lo is the entire key of a unique index.
	whole bool
	// recheck holds the engine's ranges if the keys also take in rows outside them.
	recheck []gms.MySQLRange
	where   map[schema.ColumnID]schema.Interval
}

// A bound is one end of a column's range.
type bound struct {
	// set is false for no bound. A set bound with a nil value is NULL.
	set, inclusive bool
	value          any
}

func lowerBound(cut gms.MySQLRangeCut) bound {
	switch cut := cut.(type) {
	case gms.Below:
		return bound{true, true, cut.Key}
	case gms.Above:
		return bound{true, false, cut.Key}
	case gms.AboveNull:
		return bound{set: true}
	}
	return bound{}
}

func upperBound(cut gms.MySQLRangeCut) bound {
	switch cut := cut.(type) {
	case gms.Above:
		return bound{true, true, cut.Key}
	case gms.Below:
		return bound{true, false, cut.Key}
	case gms.AboveNull:
		return bound{set: true, inclusive: true}
	}
	return bound{}
}

// keyRanges translates a lookup. Ranges with the same keys become one, or their rows
// would come twice: the engine makes two of IN ('b', 'B').
func (ix *index) keyRanges(ctx *gms.Context, codec *schema.Codec, lookup gms.IndexLookup) (ranges []keyRange, _ error) {
	collection, _ := lookup.Ranges.(gms.MySQLRangeCollection)
	seen := map[[2]string]int{}
	for _, r := range collection {
		k, ok, err := ix.keyRange(ctx, codec, r)
		if err != nil {
			return nil, err
		} else if !ok {
			continue
		}
		keys := [2]string{string(k.lo), string(k.hi)}
		i, repeated := seen[keys]
		switch {
		case !repeated:
			seen[keys], ranges = len(ranges), append(ranges, k)
		case k.recheck == nil:
			ranges[i] = k
		case ranges[i].recheck != nil:
			ranges[i].recheck, ranges[i].where = append(ranges[i].recheck, r), nil
		}
	}
	return ranges, nil
}

// keyRange translates a range, or reports that it holds no row.
func (ix *index) keyRange(ctx *gms.Context, codec *schema.Codec, r gms.MySQLRange) (k keyRange, ok bool, err error) {
	k.where = make(map[schema.ColumnID]schema.Interval, len(r))
	var equal []any // values of the leading columns that have only one
	keyed := true   // until a column that is not among those
	for i, part := range r {
		if empty, err := part.IsEmpty(ctx); empty || err != nil {
			return k, false, err
		}
		low, high := lowerBound(part.LowerBound), upperBound(part.UpperBound)
		isNull := high.set && high.value == nil
		if low.inclusive && low.value == nil {
			return k, false, nil // a join's key was NULL
		}
		single := isNull
		if low.inclusive && high.inclusive && !isNull {
			order, err := part.Typ.Compare(ctx, low.value, high.value)
			_, _, one := shiftBound(ctx, &ix.shape.def.Columns[ix.positions[i]], low.value, ix.shape.zone)
			single = err == nil && order == 0 && one
		}
		exactLow, exactHigh := ix.fit(ctx, i, &low, false, part.Typ), ix.fit(ctx, i, &high, true, part.Typ)
		if single && !high.set {
			return k, false, nil // the column cannot hold the value
		}
		if !exactLow || !exactHigh || !keyed && (low.set || high.set) {
			k.recheck = []gms.MySQLRange{r}
		}
		k.where[ix.def.Columns[i].ID] = schema.Interval{Low: low.value, High: high.value, Null: isNull}
		if !keyed {
			continue
		}
		if keyed = single; single {
			equal = append(equal, high.value)
			continue
		}
		if k.lo, err = ix.edge(codec, equal, low, !low.inclusive && low.set); err != nil {
			return k, false, err
		}
		if k.hi, err = ix.edge(codec, equal, high, high.inclusive || !high.set); err != nil {
			return k, false, err
		}
	}
	if keyed {
		k.lo, err = codec.Key(nil, ix.def.ID, equal)
		k.hi, k.whole = store.After(k.lo), ix.def.ID == schema.Primary && len(equal) == len(ix.positions)
	}
	return k, err == nil && (len(k.hi) == 0 || bytes.Compare(k.lo, k.hi) < 0), err
}

// fit converts a bound to its column's type, widening it if that changes the value.
// It reports whether the bound is as tight as it was.
func (ix *index) fit(ctx *gms.Context, i int, b *bound, upper bool, typ gms.Type) (exact bool) {
	if b.value == nil {
		return true
	}
	column := &ix.shape.def.Columns[ix.positions[i]]
	least, greatest, one := shiftBound(ctx, column, b.value, ix.shape.zone)
	if b.value = least; upper {
		b.value = greatest
	}
	fitted, err := column.Coerce(b.value)
	var order int
	if err == nil {
		order, err = typ.Compare(ctx, fitted, b.value)
	}
	// Other types round to a neighbour, but the year 20 would become 2020.
	if err != nil || order != 0 && column.Type.Kind == schema.Year {
		*b = bound{}
		return false
	}
	exact = one && order == 0 && ix.def.Columns[i].Prefix == 0
	b.value, b.inclusive = fitted, b.inclusive || !exact
	return exact
}

// edge returns the first key that starts with the given values, or the first after all those.
func (ix *index) edge(codec *schema.Codec, equal []any, b bound, after bool) ([]byte, error) {
	if b.set {
		equal = append(equal[:len(equal):len(equal)], b.value)
	}
	key, err := codec.Key(nil, ix.def.ID, equal)
	if after {
		key = store.After(key)
	}
	return key, err
}

// contains reports whether the values of an index's columns lie in a range.
func contains(ctx *gms.Context, r gms.MySQLRange, values []any) (bool, error) {
	for i, part := range r {
		for sign, b := range [...]bound{lowerBound(part.LowerBound), upperBound(part.UpperBound)} {
			if !b.set {
				continue
			}
			order, err := compareNullFirst(ctx, part.Typ, values[i], b.value)
			if sign == 1 {
				order = -order
			}
			if err != nil || order < 0 || order == 0 && !b.inclusive {
				return false, err
			}
		}
	}
	return true, nil
}

func compareNullFirst(ctx *gms.Context, typ gms.Type, a, b any) (int, error) {
	switch {
	case a == nil && b == nil:
		return 0, nil
	case a == nil:
		return -1, nil
	case b == nil:
		return 1, nil
	}
	return typ.Compare(ctx, a, b)
}
