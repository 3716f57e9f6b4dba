package bulk

import (
	"testing"

	"github.com/shoaldb/shoal/internal/testcluster"
)

// After a crash, a row that is left to chance may be missed where it is looked for, and so be inserted twice.
func TestWhichRowsAreLeftToChance(t *testing.T) {
	for table, want := range map[string]bool{
		"(n int PRIMARY KEY, at datetime DEFAULT CURRENT_TIMESTAMP)":                                       false,
		"(n int, at datetime DEFAULT CURRENT_TIMESTAMP) PARTITION BY HASH(n) PARTITIONS 2":                 false,
		"(n int, shard int DEFAULT 3, PRIMARY KEY (n, shard))":                                             false,
		"(n int, id char(36) DEFAULT (uuid()) PRIMARY KEY)":                                                true,
		"(n int, at datetime DEFAULT CURRENT_TIMESTAMP) PARTITION BY KEY(at) PARTITIONS 2":                 true,
		"(n int, at datetime DEFAULT CURRENT_TIMESTAMP, s int AS (second(at)) STORED, PRIMARY KEY (n, s))": true,
	} {
		def := testcluster.Define(t, "CREATE TABLE t "+table)
		given := make([]bool, len(def.Columns))
		given[0] = true
		if got := leftToChance(def, given); got != want {
			t.Errorf("%s with only n given: got %v", table, got)
		}
	}
}
