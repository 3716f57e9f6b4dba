// Package node assembles a Shoal server, or a demo cluster, from the packages below
// it, and starts and stops it. It is internal to Shoal.
package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"strings"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/pbnjay/memory"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/control"
	"github.com/shoaldb/shoal/internal/member"
	"github.com/shoaldb/shoal/internal/store"
)

// Config describes a node. Only Dir and the addresses are needed.
type Config struct {
	Dir        string
	Name, Zone string
	// HTTP, MySQL and Peer are the addresses to listen on. Port 0 picks a free one.
	HTTP, MySQL, Peer string
	// Advertise is the peer address that others dial, if that is not Peer.
	Advertise string
	Join      []string
	// Memory is what the node offers to units, as a size.
	Memory string
	// Token is the first admin token of a cluster that this node founds.
	Token      string
	ClusterKey string
	// TLSCert and TLSKey name PEM files. With them, HTTP and MySQL are served over TLS.
	TLSCert, TLSKey string
	// MaxConnections bounds MySQL connections, and StatementMemory, a size, what one statement holds.
	MaxConnections  int
	StatementMemory string
	Logger          *slog.Logger

	// FS, Clock, Dial and ElectionTimeout are for tests.
	FS              vfs.FS
	Clock           func() time.Time
	Dial            func(ctx context.Context, addr string) (net.Conn, error)
	ElectionTimeout time.Duration

	listenFirst time.Duration
}

func (c *Config) memory() (int64, error) {
	if c.Memory == "" {
		return int64(cmp.Or(memory.TotalMemory(), 4<<30) / 5 * 4), nil
	}
	bytes, err := catalog.ParseSize(c.Memory)
	if err != nil {
		return 0, fmt.Errorf("--memory: %w", err)
	}
	return bytes, nil
}

// The files in which a founder keeps the secrets that it was not given.
const (
	TokenFile = "admin.token"
	KeyFile   = "cluster.key"
)

func readSecret(dir *member.Directory, name string) (string, error) {
	text, err := dir.ReadFile(name)
	if errors.Is(err, fs.ErrNotExist) {
		return "", nil
	}
	return strings.TrimSpace(string(text)), err
}

// secret returns a secret that was given, else the one in the directory, else a new one if generate is set.
func (c *Config) secret(dir *member.Directory, given, name string, generate bool) (string, error) {
	if given != "" {
		return given, nil
	}
	secret, err := readSecret(dir, name)
	if secret != "" || err != nil || !generate {
		return secret, err
	}
	if err := dir.Claim(); err != nil {
		return "", err
	}
	secret, path := control.NewSecret(), dir.Path(name)
	err = store.ReplaceFile(c.FS, path, func(w io.Writer) error {
		// The mode is set before there is anything to read.
		if file, ok := w.(interface{ Chmod(os.FileMode) error }); ok {
			if err := file.Chmod(0o600); err != nil {
				return err
			}
		}
		_, err := fmt.Fprintln(w, secret)
		return err
	})
	c.Logger.Info("generated a secret", "file", path)
	return secret, err
}

// secrets settles the cluster key and the first token.
func (c *Config) secrets(dir *member.Directory) (err error) {
	founding := !dir.Joined() && len(c.Join) == 0
	if c.ClusterKey, err = c.secret(dir, c.ClusterKey, KeyFile, founding); err != nil {
		return err
	} else if c.ClusterKey == "" {
		return fmt.Errorf("this node needs the cluster's key: set SHOAL_CLUSTER_KEY to it (a founder that generated it keeps it in %s in its data directory)", KeyFile)
	}
	c.Token, err = c.secret(dir, c.Token, TokenFile, founding)
	return err
}
