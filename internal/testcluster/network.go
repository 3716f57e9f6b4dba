package testcluster

import (
	"cmp"
	"context"
	"errors"
	"net"
	"sync"
)

// A network is one node's connections. Nodes advertise their names, which dial
// resolves, so a restart can take any free port.
type network struct {
	mu       sync.Mutex
	addr     string
	isolated bool
	conns    []net.Conn
	// alias, if set, is advertised in place of the node's name.
	alias string
}

// Address is what the node advertises to its peers.
func (n *Node) Address() string {
	n.network.mu.Lock()
	defer n.network.mu.Unlock()
	return cmp.Or(n.network.alias, n.Name)
}

// Move gives a stopped node another address, and the peers to name when it starts.
func (n *Node) Move(address string, join ...string) {
	n.network.mu.Lock()
	defer n.network.mu.Unlock()
	n.network.alias, n.join = address, join
}

func (w *network) listen(ctx context.Context) (net.Listener, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err == nil {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.addr, w.isolated = listener.Addr().String(), false
	}
	return listener, err
}

// cut breaks the node's connections, and refuses new ones.
func (w *network) cut() {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, conn := range w.conns {
		_ = conn.Close() // the other end may have closed it first
	}
	w.isolated, w.conns = true, nil
}

var errCut = errors.New("the network is cut")

func (w *network) address() (string, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.isolated {
		return "", errCut
	}
	return w.addr, nil
}

func (w *network) track(conn net.Conn) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.isolated {
		return errors.Join(errCut, conn.Close())
	}
	w.conns = append(w.conns, conn)
	return nil
}

func (n *Node) dial(ctx context.Context, name string) (net.Conn, error) {
	for _, other := range n.cluster.Nodes() {
		if other.Address() != name {
			continue
		}
		addr, err := other.network.address()
		if err != nil {
			return nil, err
		}
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
		if err != nil {
			return nil, err
		}
		return conn, errors.Join(n.network.track(conn), other.network.track(conn))
	}
	return nil, errCut
}

// Isolate cuts the node off from all others, and leaves it running.
func (n *Node) Isolate() { n.network.cut() }

// Reconnect undoes Isolate.
func (n *Node) Reconnect() {
	n.network.mu.Lock()
	defer n.network.mu.Unlock()
	n.network.isolated = false
}
