package balancer

import (
	"cmp"
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/shoaldb/shoal/balancer/plan"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/problem"
)

// A TenantSpec is the wanted shape of a tenant. Zero fields keep their values, and a
// parameter that is set to "" is reset. Its field tags are a stored format.
type TenantSpec struct {
	Zones       map[string]int    `json:"zones,omitempty"`
	PrimaryZone string            `json:"primary_zone,omitempty"`
	Memory      string            `json:"memory,omitempty"`
	Parameters  map[string]string `json:"parameters,omitempty"`
}

const (
	randomZone    = "RANDOM"
	defaultMemory = "512MiB"
	defaultZones  = 3
	leastMemory   = 64 << 20
)

var tenantName = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_-]{0,62}$`)

func invalid(code, format string, args ...any) error {
	return problem.Invalid(code, format, args...).WithErrno(1210)
}

// wanted returns a tenant's record as the spec would leave it. A new one has no id.
func (s TenantSpec) wanted(state *catalog.State, name string) (*catalog.Tenant, error) {
	t := &catalog.Tenant{
		Name: name, State: catalog.TenantCreating, PrimaryZone: randomZone, Memory: defaultMemory,
		CreatedAt: time.Now().UTC().Truncate(time.Second),
	}
	if old, err := state.TenantNamed(name); err == nil {
		t = catalog.Copy(old)
	} else if !tenantName.MatchString(name) {
		return nil, invalid("invalid_name", "%q is no name for a tenant: use up to 63 letters, digits, _ and -, starting with a letter or _", name)
	} else if slices.Contains([]string{catalog.SysTenant, "all", "all_user"}, catalog.Fold(name)) {
		return nil, invalid("invalid_name", "the tenant name %q is reserved", name)
	}
	t.PrimaryZone, t.Memory = cmp.Or(s.PrimaryZone, t.PrimaryZone), cmp.Or(s.Memory, t.Memory)
	if bytes, err := catalog.ParseSize(t.Memory); err != nil {
		return nil, invalid("invalid_memory", "memory: %v", err)
	} else if bytes < leastMemory {
		return nil, invalid("invalid_memory", "memory: %s is less than the %s that a unit needs", t.Memory, catalog.FormatSize(leastMemory))
	}
	if len(s.Zones) > 0 {
		t.Zones = s.Zones
	} else if t.ID == 0 {
		t.Zones = firstZones(state, t)
	}
	if err := checkZones(t); err != nil {
		return nil, err
	}
	return t, s.setParameters(t)
}

// firstZones picks a new tenant's zones: its primary zones, then those with room for it.
func firstZones(state *catalog.State, t *catalog.Tenant) map[string]int {
	rank := map[string]int{}
	for _, n := range nodesFor(state, 0) {
		switch {
		case slices.Contains(primaryZones(t), n.Zone):
			rank[n.Zone] = 3
		case n.Condition == plan.Up && n.Fits(t.MemoryBytes()):
			rank[n.Zone] = 2
		case n.Condition <= plan.Down:
			rank[n.Zone] = max(rank[n.Zone], 1)
		}
	}
	names := slices.SortedFunc(maps.Keys(rank), func(a, b string) int { return cmp.Or(rank[b]-rank[a], cmp.Compare(a, b)) })
	zones := map[string]int{}
	for _, zone := range names[:min(len(names), defaultZones)] {
		zones[zone] = 1
	}
	return zones
}

// primaryZones lists the names in a tenant's primary zone, as they are written.
func primaryZones(t *catalog.Tenant) (zones []string) {
	if strings.EqualFold(t.PrimaryZone, randomZone) {
		return nil
	}
	for zone := range strings.SplitSeq(strings.ReplaceAll(t.PrimaryZone, ";", ","), ",") {
		zones = append(zones, strings.TrimSpace(zone))
	}
	return zones
}

func checkZones(t *catalog.Tenant) error {
	if len(t.Zones) == 0 {
		return problem.Conflict("not_enough_nodes", "no node can take a unit of tenant %s", t.Name).WithErrno(4656)
	}
	names := slices.Sorted(maps.Keys(t.Zones))
	for _, zone := range names {
		if t.Zones[zone] < 1 {
			return invalid("invalid_zones", "zone %q cannot have %d units: give it at least one, or leave it out", zone, t.Zones[zone])
		}
	}
	if nums := slices.Compact(slices.Sorted(maps.Values(t.Zones))); len(nums) > 2 {
		return invalid("invalid_zones", "the zones of a tenant may have at most two different numbers of units, not %v", nums)
	}
	primary := primaryZones(t)
	for i, zone := range primary {
		if t.Zones[zone] == 0 {
			return invalid("invalid_primary_zone", "primary zone %q names %q, which is not among the tenant's zones (%s)", t.PrimaryZone, zone, strings.Join(names, ", "))
		} else if slices.Contains(primary[:i], zone) {
			return invalid("invalid_primary_zone", "primary zone %q names %q twice", t.PrimaryZone, zone)
		}
	}
	return nil
}

func (s TenantSpec) setParameters(t *catalog.Tenant) error {
	if t.Parameters == nil {
		t.Parameters = map[string]string{}
	}
	for _, name := range slices.Sorted(maps.Keys(s.Parameters)) {
		value := s.Parameters[name]
		t.Parameters[name] = value
		if i := slices.IndexFunc(catalog.Parameters, func(p *catalog.Parameter) bool { return p.Name == name }); i >= 0 && value == "" {
			delete(t.Parameters, name)
			value = catalog.Parameters[i].Default
		}
		if err := catalog.CheckParameter(name, value, true); err != nil {
			return err
		}
	}
	return nil
}
