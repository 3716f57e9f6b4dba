package main

import (
	"fmt"
	"math"
	"net"
	"regexp"
	"strconv"
)

var (
	workloads    = []string{"oltp_point_select", "oltp_read_write"}
	transactions = regexp.MustCompile(`transactions: +\d+ +\(([\d.]+) per sec`)
)

func (b *bench) runSysbench(addr, user, password string, timed func(string, func()) float64) (rates []float64) {
	host, port, _ := net.SplitHostPort(addr)
	run := func(workload, command string) string {
		return b.output("sysbench", workload, "--mysql-host="+host, "--mysql-port="+port, "--mysql-user="+user, "--mysql-password="+password,
			"--mysql-db=test", "--tables=4", fmt.Sprint("--table-size=", b.scaled(100_000)), "--threads=16",
			fmt.Sprint("--time=", max(1, int(b.duration.Seconds()))), command)
	}
	run(workloads[1], "prepare")
	for _, workload := range workloads {
		var out string
		timed(workload, func() { out = run(workload, "run") })
		m := transactions.FindStringSubmatch(out)
		if m == nil {
			check(fmt.Errorf("sysbench printed:\n%s", out))
		}
		rates = append(rates, must(strconv.ParseFloat(m[1], 64)))
	}
	return rates
}

func (b *bench) sysbench() {
	n := b.cluster("z1")[0]
	n.putTenant(`{"memory": "4GiB"}`)
	ours, theirs := b.runSysbench(n.mysql, "root@bench", token, n.timed), []float64{math.NaN(), math.NaN()}
	if b.stopAll(); !b.alone {
		theirs = b.runSysbench(b.mariadb().addr, "root", "", func(_ string, work func()) float64 { return seconds(work) })
	}
	heading("sysbench: one node, 16 threads, transactions per second", "Workload", "Shoal", "MariaDB", "Ratio")
	for i, workload := range workloads {
		line("`"+workload+"`", ours[i], theirs[i], ours[i]/theirs[i])
	}
}
