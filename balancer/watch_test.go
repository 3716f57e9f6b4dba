package balancer

import (
	"testing"
	"time"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/testcluster"
)

func TestDailyBalanceIsDueOnceADay(t *testing.T) {
	c := testcluster.Start(t, testcluster.Options{Zones: []string{"z1"}})
	id, midnight := c.AddTenant("shop", 1).ID, time.Date(2030, 1, 2, 0, 0, 0, 0, time.UTC)
	for _, test := range []struct {
		parameter, value string
		now              time.Duration
		due              bool
	}{
		{"partition_balance_time", "", 23 * time.Hour, false},
		{"partition_balance_time", "", 24 * time.Hour, true},
		{"partition_balance_time", "03:30", 3 * time.Hour, false},
		{"partition_balance_time", "03:30", 4 * time.Hour, true},
		{"partition_balance_time", "disable", 48 * time.Hour, false},
		{"enable_rebalance", "false", 48 * time.Hour, false},
		{"enable_transfer", "false", 48 * time.Hour, false},
	} {
		tx := c.State().Scratch()
		dailyRuns.Put(tx, &dailyRun{id, midnight})
		catalog.Tenants.Edit(tx, func(t *catalog.Tenant) { t.Parameters = map[string]string{test.parameter: test.value} }, id)
		if _, due := automatic(tx.State, id, midnight.Add(test.now)); due != test.due {
			t.Errorf("%+v: due is %v", test, due)
		}
	}
}
