package node

import (
	"context"
	"fmt"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/shoaldb/shoal/internal/control"
	"github.com/shoaldb/shoal/internal/member"
	"github.com/shoaldb/shoal/internal/rpc"
)

// RescueToken has the running node at a peer address issue a new admin token. It
// takes the cluster key: the one given, or else the one in a data directory.
func RescueToken(ctx context.Context, peer, key, dir string) (string, error) {
	if key == "" {
		directory, err := member.Inspect(vfs.Default, dir)
		if err != nil {
			return "", err
		}
		if key, err = readSecret(directory, KeyFile); err != nil {
			return "", err
		} else if key == "" {
			return "", fmt.Errorf("there is no %s; set SHOAL_CLUSTER_KEY, or name the founder's directory with --dir", directory.Path(KeyFile))
		}
	}
	peers, err := rpc.New(rpc.Config{Key: key})
	if err != nil {
		return "", err
	}
	defer peers.Close()
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	return control.Rescue(ctx, peers, peer)
}
