package main

import (
	"fmt"
	"net/http"
	"strings"
)

// growth measures each cost at two sizes, ten times apart.
func (b *bench) growth() {
	heading("Growth", "Cost", "Size", "Figure", "Size", "Figure", "Growth")
	for _, subject := range []struct {
		size    int
		costs   []string
		measure func(size int) []float64
	}{
		{b.rows * 5, []string{"Rows: load, s", "Rows: index build on c2, s", "Rows: peak memory of that build, MiB", "Rows: restart, s"}, b.growRows},
		{b.scaled(10_000), []string{"Tablets: create, s", "Tablets: write a row, ms", "Tablets: list, s", "Tablets: major, s", "Tablets: restart, s"}, b.growTablets},
		{b.scaled(100), []string{"Tenants: create, s", "Tenants: idle CPU of a node, % of a core", "Tenants: memory of a node, MiB", "Tenants: restart, s"}, b.growTenants},
		{b.scaled(10_000), []string{"Jobs: run, s", "Jobs: list 100, ms", "Jobs: list the failed, ms", "Jobs: restart, s"}, b.growJobs},
	} {
		smaller := max(1, subject.size/10)
		small := subject.measure(smaller)
		b.stopAll()
		large := subject.measure(subject.size)
		b.stopAll()
		for i, cost := range subject.costs {
			line(cost, smaller, small[i], subject.size, large[i], large[i]/small[i])
		}
	}
}

// restart kills nodes, and returns the seconds until they answer a query again.
func restart(query string, nodes ...*node) float64 {
	for _, n := range nodes {
		n.kill()
	}
	return seconds(func() {
		for _, n := range nodes {
			n.start()
		}
		for _, n := range nodes {
			n.await(func() error {
				_, err := n.try(http.MethodPost, tenant+"/sql", jsonOf(map[string]string{"sql": query}))
				return err
			})
		}
	})
}

// milliseconds is the mean time of a short piece of work.
func milliseconds(work func(i int)) float64 {
	const times = 100
	return seconds(func() {
		for i := range times {
			work(i)
		}
	}) * 1000 / times
}

func (b *bench) growRows(rows int) []float64 {
	n, load := b.filled(b.csv(rows))
	back := restart("select * from t1 limit 1", n)
	build := n.timed(fmt.Sprint("rows", rows), func() { n.sql("create index i1 on t1(c2) global") })
	return []float64{load, build, n.peakMemory(), back}
}

func (b *bench) growTablets(tablets int) []float64 {
	nodes := b.cluster("z1", "z2", "z3")
	n, each := nodes[0], min(tablets, 100)
	n.putTenant(`{"memory": "1GiB"}`)
	create := n.timed(fmt.Sprint("tablets", tablets), func() {
		for t := range tablets / each {
			n.sql(fmt.Sprintf("create table t%d(k int primary key) partition by hash(k) partitions %d", t, each))
		}
	})
	write := milliseconds(func(i int) { n.sql(fmt.Sprintf("insert into t0 values (%d)", i)) })
	list := seconds(func() { n.sql("select count(*) from oceanbase.DBA_OB_TABLE_LOCATIONS") })
	major := seconds(func() { n.job(http.MethodPost, tenant+"/freezes", strings.NewReader(`{"type": "major"}`)) })
	return []float64{create, write, list, major, restart("select count(*) from t0", nodes...)}
}

func (b *bench) growTenants(tenants int) []float64 {
	nodes := b.cluster("z1", "z2", "z3")
	n := nodes[0]
	create := n.timed(fmt.Sprint("tenants", tenants), func() {
		for t := range tenants - 1 {
			n.job(http.MethodPut, fmt.Sprint(tenant, t), strings.NewReader(`{"memory": "64MiB"}`))
		}
		n.putTenant(`{"memory": "64MiB"}`)
	})
	n.sql("create table t(k int primary key) partition by hash(k) partitions 3")
	before := b.cpu()
	elapsed := n.timed(fmt.Sprint("idle", tenants), b.pause)
	idle := 100 * (b.cpu() - before) / elapsed / float64(len(nodes))
	return []float64{create, idle, n.peakMemory(), restart("select count(*) from t", nodes...)}
}

func (b *bench) growJobs(jobs int) []float64 {
	n := b.cluster("z1")[0]
	n.putTenant(`{}`)
	run := n.timed(fmt.Sprint("jobs", jobs), func() {
		for j := range jobs {
			n.sql([]string{"create database d", "drop database d"}[j%2])
		}
	})
	list := func(query string) float64 {
		return milliseconds(func(int) { must(n.try(http.MethodGet, "/v1/jobs?"+query, nil)) })
	}
	return []float64{run, list("limit=100"), list("state=failed"), restart("show databases", n)}
}
