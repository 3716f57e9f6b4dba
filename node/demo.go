package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"sync"
)

// DemoConfig describes a demo cluster.
type DemoConfig struct {
	// Dir keeps the cluster between runs. Without it, the cluster is temporary.
	Dir string
	// HTTP and MySQL are the first node's addresses. The others take free ports on loopback.
	HTTP, MySQL string
	Token       string
	Logger      *slog.Logger
	// Out gets what the user needs to know.
	Out io.Writer
}

const (
	demoZones, demoNodes = 3, 6
	anyLoopbackPort      = "127.0.0.1:0"
)

// Demo runs three zones of two nodes in this process, with a sample tenant, until ctx ends.
func Demo(ctx context.Context, cfg DemoConfig) (err error) {
	if cfg.Dir == "" {
		if cfg.Dir, err = os.MkdirTemp("", "shoal-demo-"); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, os.RemoveAll(cfg.Dir)) }()
	} else if err := os.MkdirAll(cfg.Dir, 0o700); err != nil {
		return err
	}
	nodes, err := startDemo(ctx, cfg)
	if err == nil {
		err = seedDemo(ctx, nodes[0])
	}
	if err == nil {
		err = printDemo(cfg.Out, nodes[0])
	}
	if err != nil {
		for _, n := range nodes {
			err = errors.Join(err, n.Close())
		}
		if ctx.Err() != nil {
			return nil
		}
		return err
	}
	// A node that is drained stops, and the rest go on.
	var running sync.WaitGroup
	errs := make([]error, len(nodes))
	for i, n := range nodes {
		running.Go(func() {
			select {
			case <-ctx.Done():
			case <-n.member.Failed():
				n.cfg.Logger.Warn("the node has stopped", "reason", n.member.Err())
			}
			errs[i] = n.Close()
		})
	}
	running.Wait()
	return errors.Join(errs...)
}

func startDemo(ctx context.Context, cfg DemoConfig) (nodes []*Node, err error) {
	for i := range demoNodes {
		name := fmt.Sprint("n", i+1)
		node := Config{
			Dir: filepath.Join(cfg.Dir, name), Name: name, Zone: fmt.Sprint("z", i%demoZones+1), Memory: "2GiB",
			HTTP: anyLoopbackPort, MySQL: anyLoopbackPort, Peer: anyLoopbackPort, Logger: cfg.Logger.With("node", name),
		}
		if i == 0 {
			node.HTTP, node.MySQL, node.Token = cfg.HTTP, cfg.MySQL, cfg.Token
		} else {
			node.Join, node.ClusterKey = []string{nodes[0].PeerAddr}, nodes[0].cfg.ClusterKey
		}
		n, err := Start(ctx, node)
		if err != nil {
			return nodes, fmt.Errorf("node %s: %w", name, err)
		}
		nodes = append(nodes, n)
	}
	// The ports are new at each start, and a node learns another's only from a call or from the root.
	for _, n := range nodes {
		for _, other := range nodes {
			n.member.Peers.SetAddress(other.member.Peers.Self(), other.PeerAddr)
		}
	}
	for _, n := range nodes {
		if err := n.AwaitReady(ctx); err != nil {
			return nodes, err
		}
	}
	return nodes, nil
}

func printDemo(out io.Writer, n *Node) error {
	host, port, _ := net.SplitHostPort(n.MySQLAddr) // it came from a listener
	// A browser sends no fragment to any server.
	dashboard := n.URL + "/"
	if n.cfg.Token != "" {
		dashboard += "#token=" + url.QueryEscape(n.cfg.Token)
	}
	_, err := fmt.Fprintf(out, `Shoal is running: 3 zones of 2 nodes, and a tenant "shop" with sample rows.

  Dashboard  %[5]s
  Address    %[1]s
  Token      %[2]s
  API docs   %[1]s/docs
  MySQL      mysql -h %[3]s -P %[4]s -u root@shop -p"$TOKEN" test

Try, in another terminal:

  export TOKEN=%[2]s

  # Query.
  curl -H "Authorization: Bearer $TOKEN" %[1]s/v1/tenants/shop/sql \
    -d '{"sql": "SELECT status, COUNT(*), SUM(total) FROM orders GROUP BY status"}'

  # The tablets of orders crowd one log stream. Preview the moves that spread them.
  curl -H "Authorization: Bearer $TOKEN" -X POST '%[1]s/v1/tenants/shop/balance?plan=true'

  # Grow the tenant from three nodes to six, while it stays writable.
  curl -H "Authorization: Bearer $TOKEN" -X PUT '%[1]s/v1/tenants/shop?wait=60s' \
    -d '{"zones": {"z1": 2, "z2": 2, "z3": 2}}'

Press Ctrl-C to stop.
`, n.URL, cmp.Or(n.cfg.Token, "(the one that this directory was first started with)"), host, port, dashboard)
	return err
}
