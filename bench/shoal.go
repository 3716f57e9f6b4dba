package main

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"
)

var (
	token, clusterKey = rand.Text(), rand.Text()
	client            = &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 256, DisableCompression: true}}
)

const (
	tenant = "/v1/tenants/bench"
	tables = tenant + "/databases/test/tables/"
)

// A node is one process of Shoal.
type node struct {
	*process
	b                *bench
	url, mysql, peer string
	args             []string
}

// cluster starts a node in each zone given.
func (b *bench) cluster(zones ...string) (nodes []*node) {
	for i, zone := range zones {
		addr := b.freeAddr()
		n := &node{b: b, url: "http://" + addr, mysql: b.freeAddr(), peer: b.freeAddr()}
		n.args = []string{"serve", "--dir", b.dataDir(), "--name", fmt.Sprint("n", i+1), "--zone", zone, "--http", addr, "--mysql", n.mysql, "--peer", n.peer, "--memory", "16GiB"}
		if i > 0 {
			n.args = append(n.args, "--join", nodes[0].peer)
		}
		n.start()
		n.awaitReady()
		nodes = append(nodes, n)
	}
	return nodes
}

func (n *node) start() {
	n.process = n.b.start([]string{"SHOAL_TOKEN=" + token, "SHOAL_CLUSTER_KEY=" + clusterKey}, n.b.shoal, n.args...)
}

func (n *node) awaitReady() {
	n.await(func() error { _, err := n.try(http.MethodGet, "/readyz", nil); return err })
}

func (b *bench) request(method, url, authorization string, body io.Reader) ([]byte, error) {
	req, err := http.NewRequestWithContext(b.ctx, method, url, body)
	if err != nil {
		return nil, err
	}
	if authorization != "" {
		req.Header.Set("Authorization", authorization)
	}
	resp, err := client.Do(req)
	if err != nil {
		return nil, err
	}
	defer func() { _ = resp.Body.Close() }() // it has been read
	text, err := io.ReadAll(resp.Body)
	if err == nil && resp.StatusCode >= 300 {
		err = fmt.Errorf("%s %s: %s: %s", method, url, resp.Status, text)
	}
	return text, err
}

func (n *node) try(method, path string, body io.Reader) ([]byte, error) {
	return n.b.request(method, n.url+path, "Bearer "+token, body)
}

func jsonOf(value any) io.Reader { return bytes.NewReader(must(json.Marshal(value))) }

// job runs a job to its success, and returns its result.
func (n *node) job(method, path string, body io.Reader) map[string]any {
	var j struct {
		State  string
		Result map[string]any
	}
	text := must(n.try(method, path+"?wait=1h", body))
	if check(json.Unmarshal(text, &j)); j.State != "succeeded" {
		check(fmt.Errorf("%s %s: %s", method, path, text))
	}
	return j.Result
}

func (n *node) putTenant(spec string) { n.job(http.MethodPut, tenant, strings.NewReader(spec)) }

func (n *node) sql(text string) []byte {
	return must(n.try(http.MethodPost, tenant+"/sql", jsonOf(map[string]string{"sql": text})))
}

func (n *node) load(table, path string) {
	file := must(os.Open(path))
	n.job(http.MethodPost, tables+table+"/imports", file) // the request closes it
}

// timed returns the seconds that work takes, and profiles the node meanwhile if that was asked for.
func (n *node) timed(name string, work func()) float64 {
	if n.b.profiles == "" {
		return seconds(work)
	}
	var profiling sync.WaitGroup
	defer profiling.Wait()
	done := make(chan struct{})
	defer close(done)
	profiling.Go(func() {
		for part := 0; ; part++ {
			profile, err := n.try(http.MethodGet, "/v1/profiles/cpu?seconds=1", nil)
			if err == nil {
				err = os.WriteFile(filepath.Join(n.b.profiles, fmt.Sprintf("%s-%02d.pprof", name, part)), profile, 0o600)
			}
			if err != nil {
				fmt.Fprintln(os.Stderr, "no profile:", err)
				return
			}
			select {
			case <-done:
				return
			case <-time.After(0):
			}
		}
	})
	return seconds(work)
}
