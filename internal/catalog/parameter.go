package catalog

import (
	"fmt"
	"math"
	"runtime"
	"strconv"
	"strings"
	"time"

	"github.com/shoaldb/shoal/internal/problem"
)

// A Parameter is a setting of the cluster. A tenant may override it, unless it is ClusterOnly.
type Parameter struct {
	Name, Default, Doc string
	ClusterOnly        bool
	check              func(string) error
}

// A Setting is a Parameter with the type of its values.
type Setting[T any] struct {
	*Parameter
	parse func(string) (T, error)
}

// Parameters lists every parameter.
var Parameters []*Parameter

func setting[T any](name, initial string, clusterOnly bool, parse func(string) (T, error), doc string) Setting[T] {
	p := &Parameter{Name: name, Default: initial, Doc: doc, ClusterOnly: clusterOnly}
	p.check = func(text string) error { _, err := parse(text); return err }
	Parameters = append(Parameters, p)
	return Setting[T]{p, parse}
}

const perTenant, clusterOnly = false, true

// The parameters.
var (
	EnableRebalance = setting("enable_rebalance", "true", perTenant, parseBool,
		"Allows balancing that nobody asked for: daily, and after nodes come and go.")
	EnableTransfer = setting("enable_transfer", "true", perTenant, parseBool,
		"Allows tablets to move between log streams.")
	EnableLeaderBalance = setting("enable_ls_leader_balance", "true", perTenant, parseBool,
		"Allows leaders to move to their primary zones.")
	PartitionBalanceTime = setting("partition_balance_time", "00:00", perTenant, parseDaily,
		"When partitions are balanced each day, in UTC; disable turns it off.")
	BalancerTolerance = setting("balancer_tolerance_percentage", "10", perTenant, between(1, 99),
		"How far the bytes of log streams may differ before disk balancing swaps tablets.")
	BalancerDiskThreshold = setting("balancer_disk_threshold", "50GiB", perTenant, ParseSize,
		"Disk balancing starts once a log stream holds this much.")
	PermanentOfflineTime = setting("server_permanent_offline_time", "3600s", clusterOnly, atLeast(time.Second),
		"A node that is down this long has its replicas rebuilt elsewhere in its zone.")
	MemstoreLimit = setting("memstore_limit_percentage", "50", perTenant, between(1, 99),
		"The share of a unit's memory that unflushed writes may take.")
	FreezeTrigger = setting("freeze_trigger_percentage", "20", perTenant, between(1, 99),
		"The share of that limit at which a unit freezes.")
	MinorCompactTrigger = setting("minor_compact_trigger", "2", perTenant, between(0, 16),
		"How many flushed files a unit keeps before it merges them.")
	MajorCompactTrigger = setting("major_compact_trigger", "100", perTenant, between(0, 65535),
		"How many minor freezes of one unit start a major compaction, of all tenants that share the setting; 0 for never.")
	MajorFreezeDutyTime = setting("major_freeze_duty_time", "02:00", perTenant, parseDaily,
		"When a major compaction starts each day, in UTC; disable turns it off.")
	EnableMergeByTurn = setting("enable_merge_by_turn", "false", perTenant, parseBool,
		"Makes major compactions rotate through the zones unless a request says otherwise.")
	MergerWarmUpTime = setting("merger_warm_up_duration_time", "0s", perTenant, atLeast(0),
		"The longest that a rotating compaction spends warming the next leader's cache.")
	MaxSnapshotAge = setting("max_snapshot_age", "1h", perTenant, atLeast(time.Second),
		"How long compaction and the dropping of old tablets wait for a transaction's snapshot.")
	DDLParallelism = setting("ddl_parallelism", "0", perTenant, parseParallelism,
		"The workers that a copy runs on each node; 0 for one per core.")
	DDLSortMemory = setting("ddl_sort_memory", "128MiB", perTenant, sizeAtLeast(1<<20),
		"The memory in which a copy sorts on each node; beyond it, it spills to disk.")
)

// Text returns the value that holds for a tenant, or for the cluster if tenant is zero, as it was written.
func (p *Parameter) Text(s *State, tenant uint64) string {
	if t := Tenants.Get(s, tenant); t != nil && t.Parameters[p.Name] != "" {
		return t.Parameters[p.Name]
	}
	if c := Clusters.Get(s); c != nil && c.Parameters[p.Name] != "" {
		return c.Parameters[p.Name]
	}
	return p.Default
}

// Of returns the value that holds for a tenant, or for the cluster if tenant is zero.
func (p Setting[T]) Of(s *State, tenant uint64) T {
	value, _ := p.parse(p.Text(s, tenant)) // checked before it was stored
	return value
}

// CheckParameter refuses an unknown name or a bad value, for a tenant or for the cluster.
func CheckParameter(name, value string, forTenant bool) error {
	for _, p := range Parameters {
		if p.Name != name {
			continue
		}
		if forTenant && p.ClusterOnly {
			return problem.Invalid("invalid_parameter", "parameter %s belongs to the cluster and cannot be set for a tenant", name).WithErrno(1229)
		}
		if err := p.check(value); err != nil {
			return problem.Invalid("invalid_parameter", "parameter %s: %v", name, err).WithErrno(1231)
		}
		return nil
	}
	return problem.Invalid("unknown_parameter", "there is no parameter %q", name).WithErrno(1193)
}

func parseBool(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "true", "on", "1":
		return true, nil
	case "false", "off", "0":
		return false, nil
	}
	return false, fmt.Errorf("%q is neither true nor false", text)
}

func between(least, most int) func(string) (int, error) {
	return func(text string) (int, error) {
		n, err := strconv.Atoi(text)
		if err != nil || n < least || n > most {
			return 0, fmt.Errorf("%q is not a whole number from %d to %d", text, least, most)
		}
		return n, nil
	}
}

func parseParallelism(text string) (int, error) {
	n, err := between(0, 256)(text)
	if n == 0 {
		n = runtime.GOMAXPROCS(0)
	}
	return n, err
}

func atLeast(least time.Duration) func(string) (time.Duration, error) {
	return func(text string) (time.Duration, error) {
		d, err := time.ParseDuration(text)
		if err != nil || d < least {
			return 0, fmt.Errorf("%q is not a duration of at least %v, written like 90s or 2h", text, least)
		}
		return d, nil
	}
}

func sizeAtLeast(least int64) func(string) (int64, error) {
	return func(text string) (int64, error) {
		n, err := ParseSize(text)
		if err == nil && n < least {
			err = fmt.Errorf("%q is less than %s", text, FormatSize(least))
		}
		return n, err
	}
}

// A Daily is a time of day in UTC, or never.
type Daily struct {
	Enabled       bool
	SinceMidnight time.Duration
}

// Last returns the latest occurrence that is not after now.
func (d Daily) Last(now time.Time) time.Time {
	return now.Add(-d.SinceMidnight).Truncate(24 * time.Hour).Add(d.SinceMidnight)
}

func parseDaily(text string) (Daily, error) {
	if strings.EqualFold(text, "disable") {
		return Daily{}, nil
	}
	t, err := time.Parse("15:04", text)
	if err != nil {
		return Daily{}, fmt.Errorf("%q is neither a time such as 02:00 nor disable", text)
	}
	return Daily{true, time.Duration(t.Hour())*time.Hour + time.Duration(t.Minute())*time.Minute}, nil
}

// ParseSize reads a size such as 256MiB. KB, MB, GB and TB count in thousands;
// KiB and the like, and a bare K, M, G or T, in 1024s.
func ParseSize(text string) (int64, error) {
	number := strings.TrimRight(text, "KMGTIBkmgtib ")
	unit := strings.ToUpper(strings.TrimSpace(text[len(number):]))
	n, err := strconv.ParseFloat(number, 64)
	scale := 1.0
	if unit != "" && unit != "B" {
		power := float64(strings.IndexByte("KMGT", unit[0]) + 1)
		switch {
		case power > 0 && (unit[1:] == "" || unit[1:] == "IB"):
			scale = math.Pow(1024, power)
		case power > 0 && unit[1:] == "B":
			scale = math.Pow(1000, power)
		default:
			scale = math.NaN()
		}
	}
	if bytes := n * scale; err == nil && bytes >= 0 && bytes < 1<<62 {
		return int64(bytes), nil
	}
	return 0, fmt.Errorf("%q is not a size such as 256MiB or 2GiB", text)
}

// FormatSize writes a size for people.
func FormatSize(bytes int64) string {
	n, unit := float64(bytes), "B"
	for _, larger := range []string{"KiB", "MiB", "GiB", "TiB"} {
		if n >= 1024 {
			n, unit = n/1024, larger
		}
	}
	return strings.TrimSuffix(strconv.FormatFloat(n, 'f', 1, 64), ".0") + unit
}
