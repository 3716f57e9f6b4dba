// Command bench measures Shoal beside MariaDB and etcd, as processes on loopback, and
// prints Markdown tables. It starts every server itself, in a temporary directory.
//
//	go run ./bench [flags] [ddl] [kv] [sysbench] [steady] [growth]
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"math"
	"os"
	"os/exec"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"
)

// A bench is one run of some suites.
type bench struct {
	ctx        context.Context
	shoal, dir string
	profiles   string
	rows       int
	duration   time.Duration
	// scale shrinks the counts of tablets, tenants and jobs.
	scale   float64
	alone   bool
	running []*process
}

var suites = []struct {
	name  string
	needs []string
	run   func(*bench)
}{
	{"ddl", []string{"mariadbd", "mariadb-install-db"}, (*bench).ddl},
	{"kv", []string{"etcd"}, (*bench).kv},
	{"sysbench", []string{"mariadbd", "mariadb-install-db", "sysbench"}, (*bench).sysbench},
	{"steady", nil, (*bench).steady},
	{"growth", nil, (*bench).growth},
}

func main() {
	log.SetFlags(0)
	b := &bench{}
	flag.StringVar(&b.shoal, "shoal", "bin/shoal", "the binary to measure")
	flag.IntVar(&b.rows, "rows", 2_000_000, "rows in the table that is indexed, rewritten and loaded")
	flag.DurationVar(&b.duration, "duration", 10*time.Second, "how long each throughput is measured")
	flag.Float64Var(&b.scale, "scale", 1, "multiplies the numbers of tablets, tenants and jobs")
	flag.BoolVar(&b.alone, "alone", false, "leave out what Shoal is compared with")
	flag.StringVar(&b.profiles, "profiles", "", "write CPU profiles of Shoal's first node to this directory")
	flag.Parse()
	if err := b.run(flag.Args()); err != nil {
		log.Fatal(err)
	}
}

func (b *bench) run(names []string) (err error) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	ctx, cancel := context.WithTimeout(ctx, 2*time.Hour)
	defer cancel()
	if b.dir, err = os.MkdirTemp("", "shoal-bench-"); err != nil {
		return err
	}
	b.ctx = ctx
	defer func() {
		failure := recover()
		b.stopAll()
		if stopped, ok := failure.(abort); ok {
			err = stopped.error
		} else if failure != nil {
			panic(failure)
		}
		err = errors.Join(err, os.RemoveAll(b.dir))
	}()
	check(os.Setenv("PATH", os.Getenv("PATH")+":/usr/sbin"))
	unknown := slices.Clone(names)
	for _, suite := range suites {
		unknown = slices.DeleteFunc(unknown, func(name string) bool { return name == suite.name })
	}
	if len(unknown) > 0 {
		return fmt.Errorf("there is no suite %q", unknown[0])
	}
	for _, suite := range suites {
		if len(names) > 0 && !slices.Contains(names, suite.name) {
			continue
		}
		for _, program := range suite.needs {
			if _, err := exec.LookPath(program); err != nil && (!b.alone || program == "sysbench") {
				return fmt.Errorf("%s needs %s: apt-get install mariadb-server etcd-server sysbench", suite.name, program)
			}
		}
		suite.run(b)
		b.stopAll()
	}
	return nil
}

// An abort ends the run from wherever a measurement has gone wrong.
type abort struct{ error }

func check(err error) {
	if err != nil {
		panic(abort{err})
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func (b *bench) scaled(n int) int { return max(2, int(float64(n)*b.scale)) }

func seconds(work func()) float64 {
	start := time.Now()
	work()
	return time.Since(start).Seconds()
}

func heading(title string, columns ...string) {
	fmt.Printf("\n%s\n\n| %s |\n|%s\n", title, strings.Join(columns, " | "), strings.Repeat("---|", len(columns)))
}

// line prints a row of a table. A figure that was not measured is NaN.
func line(cells ...any) {
	for _, cell := range cells {
		switch figure, ok := cell.(float64); {
		case !ok:
			fmt.Print("| ", cell, " ")
		case math.IsNaN(figure):
			fmt.Print("| ")
		case figure >= 100:
			fmt.Printf("| %.0f ", figure)
		default:
			fmt.Printf("| %.3g ", figure)
		}
	}
	fmt.Println("|")
}
