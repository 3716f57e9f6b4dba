package main

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sync/errgroup"
)

const createT1 = "create table t1(c1 int, c2 varchar(755)) partition by hash(c1) partitions 10"

var (
	indexes  = []string{"c1", "c2", "c1, c2", "c2, c1"}
	rewrites = []string{"modify c1 bigint", "partition by hash(c1) partitions 16"}
)

// eachRow makes the same rows each time: a random c1, and 32 to 96 random letters.
func eachRow(rows int, fn func(i int, c1 int32, c2 []byte)) {
	const letters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
	random, c2 := rand.New(rand.NewPCG(1, 2)), make([]byte, 96)
	for i := range rows {
		c2 = c2[:32+random.IntN(65)]
		for at := range c2 {
			c2[at] = letters[random.IntN(len(letters))]
		}
		fn(i, random.Int32(), c2)
	}
}

func (b *bench) csv(rows int) string {
	file := must(os.Create(filepath.Join(b.dir, fmt.Sprint(rows, ".csv"))))
	w := bufio.NewWriter(file)
	must(w.WriteString("c1,c2\n"))
	eachRow(rows, func(_ int, c1 int32, c2 []byte) { must(fmt.Fprintf(w, "%d,%s\n", c1, c2)) })
	check(errors.Join(w.Flush(), file.Sync(), file.Close()))
	return file.Name()
}

// filled starts one node with t1 loaded, and returns the seconds that the load took.
func (b *bench) filled(csv string) (*node, float64) {
	n := b.cluster("z1")[0]
	n.putTenant(`{"memory": "4GiB"}`)
	n.sql(createT1)
	return n, n.timed("load", func() { n.load("t1", csv) })
}

func (b *bench) ddl() {
	csv := b.csv(b.rows)
	names := []string{"Load the CSV"}
	n, load := b.filled(csv)
	ours, theirs := []float64{load}, []float64{}
	for i, columns := range indexes {
		names = append(names, "Index on "+columns)
		ours = append(ours, n.timed(fmt.Sprint("index", i), func() { n.sql("create index i1 on t1(" + columns + ") global") }))
		n.sql("drop index i1 on t1")
	}
	for i, clause := range rewrites {
		names = append(names, "`"+clause+"`")
		ours = append(ours, n.timed(fmt.Sprint("rewrite", i), func() { n.sql("alter table t1 " + clause) }))
	}
	byInserts := math.NaN()
	if !b.alone && b.rows <= 2_000_000 { // it takes minutes on more
		byInserts = b.indexByInserts(n)
	}
	b.stopAll()

	if !b.alone {
		m := b.mariadb()
		m.sql(createT1)
		theirs = append(theirs, seconds(func() { m.sql("load data infile '" + csv + "' into table t1 fields terminated by ',' ignore 1 lines") }))
		for _, columns := range indexes {
			theirs = append(theirs, seconds(func() { m.sql("create index i1 on t1(" + columns + ")") }))
			m.sql("drop index i1 on t1")
		}
		for _, clause := range rewrites {
			theirs = append(theirs, seconds(func() { m.sql("alter table t1 " + clause) }))
		}
	}
	heading(fmt.Sprintf("Schema changes on %d rows, in seconds", b.rows), "Work", "Shoal", "MariaDB", "Ratio")
	mean := 1.0
	for i, name := range names {
		theirs = append(theirs, math.NaN())
		if line(name, ours[i], theirs[i], theirs[i]/ours[i]); strings.HasPrefix(name, "Index") {
			mean *= math.Pow(theirs[i]/ours[i], 1/float64(len(indexes)))
		}
	}
	line("The four indexes, geometric mean", "", "", mean)
	line("Index on c1 by batched inserts, against the build", byInserts, "", byInserts/ours[1])
}

// indexByInserts writes the entries of the index on c1 as the rows of a table, 1,000 to a
// transaction from four clients. It does not even read t1: the requests are made beforehand.
func (b *bench) indexByInserts(n *node) float64 {
	const batch = 1000
	n.sql("create table entries(c1 int, id bigint, primary key (c1, id))")
	bodies := make([][]byte, (b.rows+batch-1)/batch)
	eachRow(b.rows, func(i int, c1 int32, _ []byte) {
		bodies[i/batch] = fmt.Appendf(bodies[i/batch], `,{"c1":%d,"id":%d}`, c1, i)
	})
	return n.timed("inserts", func() {
		var clients errgroup.Group
		clients.SetLimit(4)
		for _, rows := range bodies {
			clients.Go(func() error {
				_, err := n.try(http.MethodPost, tables+"entries/rows", bytes.NewReader(fmt.Appendf(nil, `{"rows":[%s]}`, rows[1:])))
				return err
			})
		}
		check(clients.Wait())
	})
}
