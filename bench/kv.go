package main

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"math"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"
)

const kvClients = 64

// A register writes or reads one key through one of three servers.
type register func(server, key int) error

var value = func() (text string) {
	eachRow(8, func(_ int, _ int32, letters []byte) { text += string(letters[:32]) })
	return text
}()

func rowRegisters(nodes []*node) (put, get register) {
	nodes[0].sql("create table kv(k bigint primary key, v varchar(256)) partition by hash(k) partitions 6")
	put = func(server, key int) error {
		_, err := nodes[server].try(http.MethodPut, fmt.Sprint(tables, "kv/rows/", key), strings.NewReader(`{"v":"`+value+`"}`))
		return err
	}
	get = func(server, key int) error {
		text, err := nodes[server].try(http.MethodGet, fmt.Sprint(tables, "kv/rows/", key), nil)
		return holds(text, value, err)
	}
	return put, get
}

func holds(text []byte, want string, err error) error {
	if err == nil && !bytes.Contains(text, []byte(want)) {
		return fmt.Errorf("a read gave %s", text)
	}
	return err
}

// etcdRegisters read linearizably, as Shoal does.
func (b *bench) etcdRegisters(urls []string) (put, get register) {
	encoded := base64.StdEncoding.EncodeToString([]byte(value))
	keyOf := func(key int) string { return base64.StdEncoding.EncodeToString(fmt.Append(nil, key)) }
	put = func(server, key int) error {
		_, err := b.request(http.MethodPost, urls[server]+"/v3/kv/put", "", strings.NewReader(`{"key":"`+keyOf(key)+`","value":"`+encoded+`"}`))
		return err
	}
	get = func(server, key int) error {
		text, err := b.request(http.MethodPost, urls[server]+"/v3/kv/range", "", strings.NewReader(`{"key":"`+keyOf(key)+`"}`))
		return holds(text, encoded, err)
	}
	return put, get
}

// measureKV writes each key once, and then measures writes and reads of random keys, with the clients spread over the servers.
func (b *bench) measureKV(put, get register, timed func(string, func()) float64) (tallies []tally) {
	keys := b.scaled(10_000)
	var filling errgroup.Group
	filling.SetLimit(kvClients)
	for key := range keys {
		filling.Go(func() error { return put(key%3, key) })
	}
	check(filling.Wait())
	for i, r := range []register{put, get} {
		before := b.cpu()
		t := during(kvClients, func(c int, random *rand.Rand) error { return r(c%3, random.IntN(keys)) }, func() { timed([]string{"put", "get"}[i], b.pause) })
		check(t.failure)
		t.cpu = (b.cpu() - before) * 1e6 / float64(t.answered)
		tallies = append(tallies, t)
	}
	return tallies
}

// kv measures a tenant as it is by default, with a leader on each node, and one with a single Raft group like etcd.
func (b *bench) kv() {
	var ours [2][]tally
	for i, primary := range []string{"RANDOM", "z1"} {
		nodes := b.cluster("z1", "z2", "z3")
		nodes[0].putTenant(`{"memory": "2GiB", "primary_zone": "` + primary + `"}`)
		put, get := rowRegisters(nodes)
		ours[i] = b.measureKV(put, get, func(name string, work func()) float64 { return nodes[0].timed(name+"-"+primary, work) })
		b.stopAll()
	}
	theirs := slices.Repeat([]tally{{perSecond: math.NaN(), p99: math.NaN(), cpu: math.NaN()}}, 2)
	if !b.alone {
		put, get := b.etcdRegisters(b.etcd())
		theirs = b.measureKV(put, get, func(_ string, work func()) float64 { return seconds(work) })
	}
	heading("256-byte rows over HTTP: 3 nodes, 64 clients", "Request", "Log streams", "Shoal, per second", "p99, ms", "CPU, µs", "etcd, per second", "p99, ms", "CPU, µs", "Ratio")
	for i, name := range []string{"`PUT`", "`GET`"} {
		for tenant, streams := range []int{3, 1} {
			t, peer := ours[tenant][i], theirs[i]
			line(name, streams, t.perSecond, t.p99, t.cpu, peer.perSecond, peer.p99, peer.cpu, t.perSecond/peer.perSecond)
		}
	}
}
