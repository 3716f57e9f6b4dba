package schema

import "slices"

// Counting returns the position of the AUTO_INCREMENT column, or -1.
func (t *Table) Counting() int {
	return slices.IndexFunc(t.Columns, func(c Column) bool { return c.AutoIncrement })
}

// CounterValue returns how much of a sequence a value of an AUTO_INCREMENT column
// uses up: the value if it is an integer above zero, and else zero.
func CounterValue(v any) uint64 {
	if n, ok := asInteger(v); ok && !n.negative {
		return n.magnitude
	}
	return 0
}

// AddsCounting reports whether to has an AUTO_INCREMENT column that from lacks
// altogether, so that each row of from needs a number to become a row of to.
func AddsCounting(from, to *Table) bool {
	at := to.Counting()
	return at >= 0 && from.Position(to.Columns[at].ID) < 0
}
