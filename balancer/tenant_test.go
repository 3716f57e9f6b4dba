package balancer_test

import (
	"testing"

	"github.com/shoaldb/shoal/balancer"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
)

func TestTenantLife(t *testing.T) {
	f := start(t, "z1", "z2", "z3")
	b, ctx := f.balancer(), t.Context()
	type spec = balancer.TenantSpec
	for _, bad := range []struct {
		name string
		spec spec
		code string
	}{
		{"sys", spec{}, "invalid_name"},
		{"a b", spec{}, "invalid_name"},
		{"shop", spec{Memory: "1MiB"}, "invalid_memory"},
		{"shop", spec{Memory: "lots"}, "invalid_memory"},
		{"shop", spec{Memory: "1TiB"}, "not_enough_memory"},
		{"shop", spec{Zones: map[string]int{"z9": 1}}, "unknown_zone"},
		{"shop", spec{Zones: map[string]int{"z1": 2}}, "not_enough_nodes"},
		{"shop", spec{Zones: map[string]int{"z1": 1 << 60}}, "not_enough_nodes"},
		{"shop", spec{Zones: map[string]int{"z1": 0}}, "invalid_zones"},
		{"shop", spec{Zones: map[string]int{"z1": 1, "z2": 2, "z3": 3}}, "invalid_zones"},
		{"shop", spec{PrimaryZone: "z1,z9"}, "invalid_primary_zone"},
		{"shop", spec{PrimaryZone: "z1;z1"}, "invalid_primary_zone"},
		{"shop", spec{PrimaryZone: "z1;"}, "invalid_primary_zone"},
		{"shop", spec{Parameters: map[string]string{"nosuch": ""}}, "unknown_parameter"},
	} {
		if _, err := b.PutTenant(ctx, bad.name, bad.spec, job.Options{}); !problem.Is(err, bad.code) {
			t.Errorf("%s %+v: got %v, want %s", bad.name, bad.spec, err, bad.code)
		}
	}
	for j := range job.Before(f.State(), 0) {
		t.Fatalf("a refused request left job %d", j.ID)
	}

	j := f.must(b.PutTenant(ctx, "shop", spec{}, job.Options{}))
	tenant := f.tenant("shop")
	f.reach(j, job.Succeeded)
	for i, zone := range []string{"z1", "z2", "z3"} {
		if leader := f.Leader(tenant.ID, uint32(1001+i)); leader.Zone != zone {
			t.Errorf("stream %d is led from %s", 1001+i, leader.Zone)
		}
	}
	if j := f.must(b.PutTenant(ctx, "shop", spec{}, job.Options{})); j.State != job.Succeeded || f.tenant("shop").State != catalog.TenantReady {
		t.Errorf("a repeated request is %s, and the tenant %s", j.State, f.tenant("shop").State)
	}

	f.ddl("shop", "CREATE TABLE t (id INT PRIMARY KEY) PARTITION BY HASH(id) PARTITIONS 3", "CREATE TABLE r (id INT) DUPLICATE_SCOPE = 'cluster'")
	if _, err := b.DeleteTenant(ctx, "shop", false, job.Options{}); !problem.Is(err, "data_loss") {
		t.Errorf("deleting tables: %v", err)
	}
	f.finish(b.DeleteTenant(ctx, "shop", true, job.Options{}))
	if state := f.State(); len(catalog.Units.List(state))+len(catalog.LogStreams.List(state))+len(catalog.Tenants.List(state)) > 0 {
		t.Error("the tenant left records behind")
	}
}
