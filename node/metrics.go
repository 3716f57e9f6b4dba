package node

import (
	"context"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/shoaldb/shoal/compaction"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/member"
	"github.com/shoaldb/shoal/internal/sql"
	"github.com/shoaldb/shoal/internal/store"
)

// metrics are a node's. A series with a tenant label is shown to that tenant's tokens too.
type metrics struct {
	registry   *prometheus.Registry
	member     *member.Member
	statements *prometheus.CounterVec
	failures   *prometheus.CounterVec
	retries    *prometheus.CounterVec
	duration   *prometheus.HistogramVec
}

var (
	nodesDesc    = prometheus.NewDesc("shoal_nodes", "Nodes of the cluster, by state.", []string{"state"}, nil)
	rootDesc     = prometheus.NewDesc("shoal_root_leader", "1 if this node leads the root.", nil, nil)
	jobsDesc     = prometheus.NewDesc("shoal_jobs", "Jobs that have not ended.", []string{"tenant", "kind", "state"}, nil)
	replicasDesc = prometheus.NewDesc("shoal_replicas", "Log stream replicas on this node; leaderless ones know no leader.", []string{"tenant", "role"}, nil)
	memtableDesc = prometheus.NewDesc("shoal_memtable_bytes", "Writes on this node that no freeze has written out.", []string{"tenant"}, nil)

	limitDesc      = tenantDesc("shoal_memtable_limit_bytes", "The memtable size at which writes on this node wait.")
	minorsDesc     = tenantDesc("shoal_minor_freezes", "Minor freezes on this node since the last major compaction.")
	filesDesc      = tenantDesc("shoal_store_files", "SSTables of the unit on this node.")
	storedDesc     = tenantDesc("shoal_store_bytes", "The size of those SSTables.")
	throttledDesc  = tenantDesc("shoal_throttled_writes_total", "Writes on this node that were slowed for want of memtable room.")
	mismatchesDesc = tenantDesc("shoal_checksum_mismatches", "Mismatches that a major compaction found and that stop further ones.")
	suspendedDesc  = tenantDesc("shoal_compaction_suspended", "1 while major compactions are suspended.")
	lastMajorDesc  = tenantDesc("shoal_compaction_last_timestamp_seconds", "The snapshot of the latest verified major compaction; 0 if there is none.")
)

func tenantDesc(name, help string) *prometheus.Desc {
	return prometheus.NewDesc(name, help, []string{"tenant"}, nil)
}

func newMetrics(m *member.Member) *metrics {
	registry := prometheus.NewRegistry()
	with := promauto.With(registry)
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		return with.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
	}
	all := &metrics{
		registry: registry, member: m,
		statements: counter("shoal_sql_statements_total", "SQL statements run on this node, by plan type.", "tenant", "plan_type"),
		failures:   counter("shoal_sql_errors_total", "SQL statements that failed.", "tenant"),
		retries:    counter("shoal_sql_retries_total", "Times that a statement ran again after a conflict.", "tenant"),
		duration: with.NewHistogramVec(prometheus.HistogramOpts{
			Name: "shoal_sql_duration_seconds", Help: "Time to run a SQL statement.", Buckets: prometheus.ExponentialBuckets(0.00025, 3, 11),
		}, []string{"tenant"}),
	}
	registry.MustRegister(all, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return all
}

func (m *metrics) byTenant() []*prometheus.MetricVec {
	return []*prometheus.MetricVec{m.statements.MetricVec, m.failures.MetricVec, m.retries.MetricVec, m.duration.MetricVec}
}

func (m *metrics) statement(r sql.AuditRecord) {
	tenant := r.Caller.Tenant
	m.statements.WithLabelValues(tenant, r.Plan.String()).Inc()
	m.duration.WithLabelValues(tenant).Observe(r.Elapsed.Seconds())
	if r.Errno != 0 {
		m.failures.WithLabelValues(tenant).Inc()
	}
	if r.Retries > 0 {
		m.retries.WithLabelValues(tenant).Add(float64(r.Retries))
	}
}

// Describe implements prometheus.Collector.
func (m *metrics) Describe(out chan<- *prometheus.Desc) {
	for _, desc := range []*prometheus.Desc{
		nodesDesc, rootDesc, jobsDesc, replicasDesc, memtableDesc,
		limitDesc, minorsDesc, filesDesc, storedDesc, throttledDesc, mismatchesDesc, suspendedDesc, lastMajorDesc,
	} {
		out <- desc
	}
}

// Collect implements prometheus.Collector.
func (m *metrics) Collect(out chan<- prometheus.Metric) {
	gauge := func(desc *prometheus.Desc, value int64, labels ...string) {
		out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, float64(value), labels...)
	}
	state, self := m.member.Catalog.State(), m.member.Peers.Self()
	nodes, jobs := map[string]int64{"up": 0, "down": 0, "draining": 0}, map[[3]string]int64{}
	for node := range catalog.Nodes.All(state) {
		nodes[node.State()]++
	}
	for name, n := range nodes {
		gauge(nodesDesc, n, name)
	}
	for _, j := range job.Unfinished(state) {
		jobs[[3]string{j.Tenant, j.Kind, string(j.State)}]++
	}
	for labels, n := range jobs {
		gauge(jobsDesc, n, labels[:]...)
	}
	if m.member.Catalog.Group().Status().Leading {
		gauge(rootDesc, 1)
	} else {
		gauge(rootDesc, 0)
	}
	type replicas struct{ leader, follower, leaderless int64 }
	held := map[uint64]replicas{}
	for _, address := range m.member.Streams.Running() {
		count := held[address.Tenant]
		switch leader, _ := m.member.Streams.Leader(address); leader {
		case self:
			count.leader++
		case 0:
			count.leaderless++
		default:
			count.follower++
		}
		held[address.Tenant] = count
	}
	for tenant := range catalog.Tenants.All(state) {
		record, suspended := compaction.RecordOf(state, tenant.ID), int64(0)
		if record.Suspended {
			suspended = 1
		}
		gauge(suspendedDesc, suspended, tenant.Name)
		gauge(mismatchesDesc, int64(len(record.Mismatches)), tenant.Name)
		gauge(lastMajorDesc, int64(record.Last/1e9), tenant.Name)
		_ = m.member.UseUnit(context.Background(), tenant.ID, func(_ context.Context, u *store.Unit) error { // most have no unit here
			usage := u.Usage()
			gauge(memtableDesc, usage.MemtableBytes, tenant.Name)
			gauge(limitDesc, usage.MemtableLimit, tenant.Name)
			gauge(minorsDesc, usage.MinorFreezes, tenant.Name)
			gauge(filesDesc, usage.Files, tenant.Name)
			gauge(storedDesc, usage.Bytes, tenant.Name)
			out <- prometheus.MustNewConstMetric(throttledDesc, prometheus.CounterValue, float64(usage.ThrottledWrites), tenant.Name)
			gauge(replicasDesc, held[tenant.ID].leader, tenant.Name, "leader")
			gauge(replicasDesc, held[tenant.ID].follower, tenant.Name, "follower")
			gauge(replicasDesc, held[tenant.ID].leaderless, tenant.Name, "leaderless")
			return nil
		})
	}
}
