package main

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"strings"
)

const steadyClients = 4

// steady measures clients that insert into the very table that a job works on, each right after a spell without the job.
func (b *bench) steady() {
	nodes := b.cluster("z1", "z2", "z3")
	n := nodes[0]
	n.putTenant(`{"memory": "2GiB"}`)
	n.sql(createT1)
	n.load("t1", b.csv(b.rows))
	insert := func(c int, random *rand.Rand) error {
		_, err := nodes[c%3].try(http.MethodPost, tables+"t1/rows", strings.NewReader(fmt.Sprintf(`{"rows":[{"c1":%d,"c2":"%s"}]}`, random.Int32(), value[:64])))
		return err
	}
	heading(fmt.Sprintf("%d clients inserting into a table of %d rows on 3 nodes", steadyClients, b.rows),
		"During", "Seconds", "Rows per second", "Alone", "Share", "p99, ms", "Alone", "Longest gap, ms", "Errors")
	for i, job := range []struct {
		name       string
		work, undo func()
	}{
		{"An index build", func() { n.sql("create index i1 on t1(c2)") }, func() { n.sql("drop index i1 on t1") }},
		{"A rewrite", func() { n.sql("alter table t1 modify c1 bigint") }, func() {}},
		{"A rebalance from 3 log streams to 2", func() { n.putTenant(`{"primary_zone": "z1,z2"}`) }, func() {}},
		{"A full major", func() {
			n.job(http.MethodPost, tenant+"/freezes", strings.NewReader(`{"type": "major", "mode": "full"}`))
		}, func() {}},
	} {
		alone := during(steadyClients, insert, b.pause)
		var took float64
		t := during(steadyClients, insert, func() { took = n.timed(fmt.Sprint("steady", i), job.work) })
		line(job.name, took, t.perSecond, alone.perSecond, t.perSecond/alone.perSecond, t.p99, alone.p99, t.gap, t.errors+alone.errors)
		if t.failure != nil {
			fmt.Fprintln(os.Stderr, t.failure)
		}
		job.undo()
	}
}
