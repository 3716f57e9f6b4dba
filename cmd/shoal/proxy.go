package main

import (
	"context"

	"github.com/shoaldb/shoal/node"
)

type proxy struct {
	Join           []string `required:"" placeholder:"PEER" help:"Peer addresses of nodes in the cluster."`
	HTTP           string   `name:"http" default:"127.0.0.1:8483" help:"The address of the REST API and the dashboard."`
	MySQL          string   `name:"mysql" default:"127.0.0.1:2883" help:"The address of the MySQL protocol."`
	ClusterKey     string   `help:"The secret that a cluster's nodes share. Prefer the variable: others can see a flag."`
	TLSCert        string   `name:"tls-cert" placeholder:"FILE" help:"A PEM certificate, to serve HTTP and MySQL over TLS."`
	TLSKey         string   `name:"tls-key" placeholder:"FILE" help:"Its key."`
	MaxConnections uint16   `default:"4096" help:"The most MySQL connections to keep open."`
	Logging        logging  `embed:"" set:"level=info"`
}

func (c *proxy) Run(ctx context.Context) error {
	return node.ServeProxy(ctx, node.Config{
		HTTP: c.HTTP, MySQL: c.MySQL, Join: c.Join, ClusterKey: c.ClusterKey, TLSCert: c.TLSCert, TLSKey: c.TLSKey,
		MaxConnections: int(c.MaxConnections), Logger: c.Logging.logger(),
	})
}
