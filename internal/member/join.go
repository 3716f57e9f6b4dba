package member

import (
	"cmp"
	"context"
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/rpc"
)

var validName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_.-]{0,62}$`)

// ErrRemoved stops a node that the cluster no longer has.
var ErrRemoved = errors.New("this node has been removed from its cluster; to add the machine again, give it an empty data directory")

const founderID rpc.NodeID = 1

type greeting struct {
	Cluster string `json:"cluster"`
	// Removed tells the caller that it is no longer a member.
	Removed bool `json:"removed,omitempty"`
}

type admission struct {
	Cluster string                `json:"cluster"`
	Node    rpc.NodeID            `json:"node"`
	Peers   map[rpc.NodeID]string `json:"peers"`
}

var (
	methodGreet = rpc.NewMethod[struct{}, greeting]("member.greet")
	methodJoin  = rpc.NewMethod[catalog.Node, admission]("member.join")
)

func keyCheck(key, salt string) (string, error) {
	sum, err := pbkdf2.Key(sha256.New, key, []byte(salt), 20000, 16)
	return hex.EncodeToString(sum), err
}

// establish gives the directory its place in a cluster, or checks that it belongs
// where it is being started. A directory that does not is left untouched.
func (m *Member) establish(ctx context.Context) error {
	d, cfg := m.cfg.Directory, &m.cfg
	check, err := keyCheck(cfg.ClusterKey, d.id.Directory)
	if err != nil {
		return err
	}
	if d.Joined() {
		if err := m.recognize(ctx, check); err != nil {
			return err
		}
		return d.Claim()
	}
	d.id.Name, d.id.Zone, d.id.KeyCheck = cmp.Or(cfg.Name, "n1"), cmp.Or(cfg.Zone, "z1"), check
	for _, name := range []string{d.id.Name, d.id.Zone} {
		if !validName.MatchString(name) || strings.EqualFold(name, "random") {
			return fmt.Errorf("%q cannot name a node or a zone: use up to 63 letters, digits, dots, dashes and underscores, and not RANDOM", name)
		}
	}
	if err := d.Claim(); err != nil {
		return err
	}
	if len(cfg.Join) == 0 && cfg.ListenFirst > 0 {
		listening, cancel := context.WithTimeout(ctx, cfg.ListenFirst)
		defer cancel()
		if addr := m.Peers.AwaitSeeker(listening); addr != "" {
			cfg.Logger.Warn("the data directory is empty, and a cluster expects a node at this address; joining it as a new node", "peer", addr)
			cfg.Join = []string{addr}
		} else if ctx.Err() != nil {
			return ctx.Err()
		}
	}
	if len(cfg.Join) == 0 {
		d.id.Cluster, d.id.Node, d.id.Founder = strings.ToLower(rand.Text()), founderID, true
		return d.save()
	}
	admitted, err := m.join(ctx)
	if err != nil {
		return err
	}
	d.id.Cluster, d.id.Node, d.id.Peers = admitted.Cluster, admitted.Node, admitted.Peers
	return d.save()
}

func (m *Member) recognize(ctx context.Context, check string) error {
	d, cfg := m.cfg.Directory, &m.cfg
	if check != d.id.KeyCheck {
		return fmt.Errorf("%s belongs to a cluster with another key; set SHOAL_CLUSTER_KEY to that cluster's, or use another directory", d.path)
	}
	if cmp.Or(cfg.Name, d.id.Name) != d.id.Name || cmp.Or(cfg.Zone, d.id.Zone) != d.id.Zone {
		return fmt.Errorf("%s belongs to node %s in zone %s; a node cannot change its name or zone", d.path, d.id.Name, d.id.Zone)
	}
	// One member of the right cluster is enough, and so is silence: all may be restarting.
	var stranger error
	for _, addr := range cfg.Join {
		if addr == cfg.Advertise {
			continue
		}
		asking, cancel := context.WithTimeout(ctx, time.Second)
		answer, err := methodGreet.CallAddr(asking, m.Peers, addr, &struct{}{})
		cancel()
		if err == nil && answer.Cluster == d.id.Cluster {
			return nil
		} else if err != nil && !problem.Is(err, rpc.CodeRefused) {
			continue
		}
		// An address that has been right before is no mistake in the command: what changed is over there.
		if slices.Contains(d.id.Join, addr) || slices.Contains(slices.Collect(maps.Values(d.id.Peers)), addr) {
			m.foundStranger(addr, cmp.Or(err, errors.New("it belongs to another cluster")))
		} else {
			stranger = fmt.Errorf("%s belongs to cluster %s, and %s is in another; correct --join or leave it out, or name another directory with --dir", d.path, d.id.Cluster, addr)
		}
	}
	return stranger
}

// join asks the given peers until one admits or refuses the node.
func (m *Member) join(ctx context.Context) (*admission, error) {
	for round := 0; ; round++ {
		for _, addr := range m.cfg.Join {
			if addr == m.cfg.Advertise && len(m.cfg.Join) > 1 {
				continue
			}
			asking, cancel := context.WithTimeout(ctx, 3*catalog.Patience)
			admitted, err := methodJoin.CallAddr(asking, m.Peers, addr, m.describe())
			cancel()
			if err == nil {
				return admitted, nil
			} else if !problem.Transient(err) {
				return nil, fmt.Errorf("join %s: %w", addr, err)
			} else if round%50 == 15 {
				m.cfg.Logger.Warn("still trying to join", "peer", addr, "error", err)
			}
		}
		select {
		case <-time.After(200 * time.Millisecond):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// describe returns this node's record, as far as the node itself decides it.
func (m *Member) describe() *catalog.Node {
	id, cfg := &m.cfg.Directory.id, &m.cfg
	return &catalog.Node{
		ID: id.Node, Name: id.Name, Zone: id.Zone, Directory: id.Directory, Memory: cfg.Memory, Version: cfg.Version,
		PeerAddr: cfg.Advertise, HTTPAddr: cfg.HTTPAddr, MySQLAddr: cfg.MySQLAddr, StartedAt: m.started,
	}
}

// admit adds a node. One that takes the name of a node that is down replaces it:
// the old one has lost its data, and must never vote again.
func (m *Member) admit(ctx context.Context, applicant *catalog.Node) (*admission, error) {
	if namesake, err := m.Catalog.State().NodeNamed(applicant.Name); err == nil && namesake.Directory != applicant.Directory {
		// Its death may be too recent to have been noticed.
		waiting, cancel := context.WithTimeout(ctx, 2*downAfter)
		_ = m.Catalog.Watch(waiting, time.Minute, func(s *catalog.State) bool { return !catalog.Nodes.Get(s, namesake.ID).Up() })
		cancel()
	}
	admitted := &admission{Cluster: m.cfg.Directory.id.Cluster}
	err := m.Catalog.Update(ctx, func(tx *catalog.Tx) error {
		if catalog.Clusters.Get(tx.State) == nil {
			return problem.Unavailable("the cluster is still being founded")
		}
		node := *applicant
		admitted.Peers = map[rpc.NodeID]string{}
		for _, other := range catalog.Nodes.List(tx.State) {
			switch {
			case other.Directory == node.Directory:
				node.ID = other.ID
			case other.Name != node.Name:
				admitted.Peers[other.ID] = other.PeerAddr
			case other.Up():
				return problem.Conflict("node_exists", "a node named %q is running in this cluster; choose another --name", node.Name)
			default:
				catalog.Nodes.Edit(tx, func(n *catalog.Node) { n.Lost, n.Name = true, fmt.Sprintf("%s~%d", n.Name, n.ID) }, other.ID)
			}
		}
		if node.ID == 0 {
			node.ID = tx.Allocate("node", founderID+1, 1)
		}
		admitted.Node = node.ID
		catalog.Nodes.Put(tx, &node)
		return nil
	})
	return admitted, err
}

func (m *Member) greet(ctx context.Context, _ *struct{}) (*greeting, error) {
	answer := &greeting{Cluster: m.cfg.Directory.id.Cluster}
	if caller := rpc.Caller(ctx); caller != 0 {
		state, err := m.Catalog.Sync(ctx)
		if err != nil {
			return nil, err
		}
		answer.Removed = removed(state, caller)
	}
	return answer, nil
}

func removed(state *catalog.State, id rpc.NodeID) bool {
	node := catalog.Nodes.Get(state, id)
	return node == nil || node.Lost
}

// register founds the cluster, or brings this node's record up to date.
func (m *Member) register(ctx context.Context) error {
	return m.Catalog.Update(ctx, func(tx *catalog.Tx) error {
		node := m.describe()
		if catalog.Clusters.Get(tx.State) == nil {
			catalog.Clusters.Put(tx, &catalog.Cluster{ID: m.cfg.Directory.id.Cluster, CreatedAt: time.Now().UTC().Truncate(time.Second)})
			catalog.Nodes.Put(tx, node)
			if m.cfg.Found != nil {
				return m.cfg.Found(tx)
			}
			return nil
		}
		if removed(tx.State, node.ID) {
			return ErrRemoved
		}
		node.Draining = catalog.Nodes.Get(tx.State, node.ID).Draining
		catalog.Nodes.Put(tx, node)
		return nil
	})
}
