package shadow

import (
	"slices"

	"github.com/shoaldb/shoal/internal/catalog"
)

// Finished reports whether a job's copy has finished a slice.
func Finished(state *catalog.State, tenant uint64, job string) bool {
	r := records.Get(state, tenant, job)
	return r != nil && (r.Filled || slices.ContainsFunc(r.Slices, func(s slice) bool { return s.Done }))
}
