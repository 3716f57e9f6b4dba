package balancer

import "github.com/shoaldb/shoal/internal/catalog"

// CheckTenant reports why PutTenant would be refused in a state.
func CheckTenant(state *catalog.State, name string, spec TenantSpec) error {
	wanted, err := spec.wanted(state, name)
	if err == nil {
		_, _, err = planTarget(state, wanted, false)
	}
	return err
}
