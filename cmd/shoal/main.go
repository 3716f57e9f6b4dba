// Command shoal runs a node of Shoal, a multi-tenant, replicated SQL table store.
package main

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/alecthomas/kong"

	"github.com/shoaldb/shoal/node"
)

type commands struct {
	Serve      serve      `cmd:"" help:"Run a node. An empty directory founds a cluster, or joins one with --join."`
	Proxy      proxy      `cmd:"" help:"Run a proxy, which sends each request to the node that leads its rows."`
	Demo       demo       `cmd:"" help:"Run three zones of two nodes in one process, with sample data."`
	AdminToken adminToken `cmd:"" help:"Have a running node issue a new admin token, on the strength of the cluster key."`
	Version    version    `cmd:"" help:"Print the version."`
}

type logging struct {
	LogLevel  string `default:"${level}" enum:"debug,info,warn,error" help:"The least level to log: ${enum}."`
	LogFormat string `default:"text" enum:"text,json" help:"How to log: ${enum}."`
}

func (l logging) logger() *slog.Logger {
	var level slog.Level
	_ = level.UnmarshalText([]byte(l.LogLevel)) // the flag admits no other
	options := &slog.HandlerOptions{Level: level}
	if l.LogFormat == "json" {
		return slog.New(slog.NewJSONHandler(os.Stderr, options))
	}
	return slog.New(slog.NewTextHandler(os.Stderr, options))
}

type addresses struct {
	HTTP  string `name:"http" default:"127.0.0.1:8480" help:"The address of the REST API and the dashboard."`
	MySQL string `name:"mysql" default:"127.0.0.1:2881" help:"The address of the MySQL protocol."`
}

type serve struct {
	Dir             string    `default:"shoal-data" help:"The data directory."`
	Name            string    `help:"The node's name; n1 for a new directory."`
	Zone            string    `help:"The node's zone; z1 for a new directory."`
	Addresses       addresses `embed:""`
	Peer            string    `default:"127.0.0.1:2882" help:"The address that other nodes call."`
	Advertise       string    `help:"The peer address that others dial, if that is not --peer."`
	Join            []string  `placeholder:"PEER" help:"Peer addresses of nodes in the cluster to join."`
	Memory          string    `placeholder:"SIZE" help:"What the node offers to units; 80% of the machine's by default."`
	Token           string    `help:"The first admin token of a new cluster. Prefer the variable: others can see a flag."`
	ClusterKey      string    `help:"The secret that a cluster's nodes share. Prefer the variable: others can see a flag."`
	TLSCert         string    `name:"tls-cert" placeholder:"FILE" help:"A PEM certificate, to serve HTTP and MySQL over TLS."`
	TLSKey          string    `name:"tls-key" placeholder:"FILE" help:"Its key."`
	MaxConnections  uint16    `default:"4096" help:"The most MySQL connections to keep open."`
	StatementMemory string    `default:"256MiB" placeholder:"SIZE" help:"The most memory that one statement may hold."`
	Logging         logging   `embed:"" set:"level=info"`
}

func (c *serve) Run(ctx context.Context) error {
	return node.Serve(ctx, node.Config{
		Dir: c.Dir, Name: c.Name, Zone: c.Zone, HTTP: c.Addresses.HTTP, MySQL: c.Addresses.MySQL, Peer: c.Peer, Advertise: c.Advertise,
		Join: c.Join, Memory: c.Memory, Token: c.Token, ClusterKey: c.ClusterKey, TLSCert: c.TLSCert, TLSKey: c.TLSKey, Logger: c.Logging.logger(),
		MaxConnections: int(c.MaxConnections), StatementMemory: c.StatementMemory,
	})
}

type demo struct {
	Dir       string    `help:"Keep the cluster here between runs; by default it is temporary."`
	Addresses addresses `embed:""`
	Token     string    `help:"The admin token; by default a random one."`
	Logging   logging   `embed:"" set:"level=warn"`
}

func (c *demo) Run(ctx context.Context) error {
	return node.Demo(ctx, node.DemoConfig{
		Dir: c.Dir, HTTP: c.Addresses.HTTP, MySQL: c.Addresses.MySQL, Token: c.Token, Logger: c.Logging.logger(), Out: os.Stdout,
	})
}

type adminToken struct {
	Peer       string `default:"127.0.0.1:2882" help:"The node's peer address."`
	ClusterKey string `help:"The cluster's key; by default the one in the data directory."`
	Dir        string `default:"shoal-data" help:"The data directory of the founder, if that generated the key."`
}

func (c *adminToken) Run(ctx context.Context) error {
	token, err := node.RescueToken(ctx, c.Peer, c.ClusterKey, c.Dir)
	if err == nil {
		_, err = fmt.Println(token)
	}
	return err
}

type version struct{}

func (version) Run() error {
	_, err := fmt.Println("shoal", node.Version())
	return err
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	command := kong.Parse(&commands{}, kong.Name("shoal"), kong.Description("A multi-tenant, replicated SQL table store."),
		kong.DefaultEnvars("SHOAL"), kong.ShortUsageOnError(), kong.BindTo(ctx, (*context.Context)(nil)))
	command.FatalIfErrorf(command.Run())
}
