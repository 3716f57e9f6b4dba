package member

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/shoaldb/shoal/internal/rpc"
	"github.com/shoaldb/shoal/internal/store"
)

// DirectoryFormat is the newest format of a data directory that this version opens.
const DirectoryFormat = 1

// The contents of a data directory.
const (
	identityFile = "node.json"
	lockFile     = "LOCK"
	raftDir      = "raft"
	unitsDir     = "units"
	scratchDir   = "scratch"
)

// An identity says whose data directory this is.
type identity struct {
	Format    int    `json:"format"`
	Directory string `json:"directory"`
	// Cluster and Node are empty until the node has founded or joined a cluster.
	Cluster string     `json:"cluster,omitempty"`
	Node    rpc.NodeID `json:"node,omitempty"`
	Name    string     `json:"name"`
	Zone    string     `json:"zone"`
	Founder bool       `json:"founder,omitempty"`
	// HasLog is set once the Raft log exists. A node that has lost it has forgotten its votes.
	HasLog bool `json:"has_log,omitempty"`
	// KeyCheck tells the cluster key from another, without giving it away.
	KeyCheck string `json:"key_check,omitempty"`
	// Peers are the members at the time of joining, for as long as there is no catalog here.
	Peers map[rpc.NodeID]string `json:"peers,omitempty"`
	// Join is the addresses that the node was last started with.
	Join []string `json:"join,omitempty"`
}

// A Directory is a node's data directory. Looking at one changes nothing in it.
type Directory struct {
	fs   vfs.FS
	path string
	id   identity
	lock io.Closer
}

// Inspect looks at a data directory, which need not exist, and refuses one that
// this version must not touch.
func Inspect(files vfs.FS, path string) (*Directory, error) {
	d := &Directory{fs: files, path: path, id: identity{Format: DirectoryFormat, Directory: rand.Text()}}
	names, err := files.List(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("data directory: %w", err)
	}
	if !slices.Contains(names, identityFile) {
		for _, name := range names {
			if name != lockFile && name != identityFile+".tmp" && name != "lost+found" && !strings.HasPrefix(name, ".") {
				return nil, fmt.Errorf("%s is not empty (it holds %q) and is not a Shoal data directory; name another with --dir", path, name)
			}
		}
		return d, nil
	}
	text, err := d.ReadFile(identityFile)
	if err == nil {
		err = json.Unmarshal(text, &d.id)
	}
	if err != nil {
		return nil, fmt.Errorf("read %s: %w", d.Path(identityFile), err)
	}
	if d.id.Format > DirectoryFormat {
		return nil, fmt.Errorf("%s has data format %d, and this version of Shoal reads up to %d; run a newer version", path, d.id.Format, DirectoryFormat)
	}
	return d, nil
}

// Joined reports whether the directory belongs to a member of a cluster.
func (d *Directory) Joined() bool { return d.id.Cluster != "" }

// Path names a file in the directory.
func (d *Directory) Path(name string) string { return d.fs.PathJoin(d.path, name) }

// ReadFile reads a file in the directory.
func (d *Directory) ReadFile(name string) ([]byte, error) {
	file, err := d.fs.Open(d.Path(name))
	if err != nil {
		return nil, err
	}
	text, err := io.ReadAll(file)
	return text, errors.Join(err, file.Close())
}

// Claim locks the directory, creating it if need be. It may be called again.
func (d *Directory) Claim() (err error) {
	if d.lock != nil {
		return nil
	}
	if err := store.MakeDir(d.fs, d.path); err != nil {
		return fmt.Errorf("data directory: %w", err)
	}
	if d.lock, err = d.fs.Lock(d.Path(lockFile)); err != nil {
		return fmt.Errorf("%s is in use by another Shoal process: %w", d.path, err)
	}
	if _, err := d.fs.Stat(d.Path(identityFile)); err == nil {
		return nil
	}
	return d.save()
}

// Release unlocks the directory.
func (d *Directory) Release() error {
	lock := d.lock
	if d.lock = nil; lock == nil {
		return nil
	}
	return lock.Close()
}

func (d *Directory) save() error {
	return store.ReplaceFile(d.fs, d.Path(identityFile), func(w io.Writer) error {
		out := json.NewEncoder(w)
		out.SetIndent("", "  ")
		return out.Encode(d.id)
	})
}
