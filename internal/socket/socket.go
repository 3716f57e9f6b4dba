// Package socket makes TCP connections whose small reads and writes keep their thread.
//
// Go's sockets never block, yet the runtime treats each read and write as a call that
// might: its monitor thread wakes every 20 µs and hands the caller's processor to another
// thread. With many small messages that churn costs more than the messages do.
package socket

import (
	"context"
	"net"
)

// Listen listens on a TCP address.
func Listen(ctx context.Context, addr string) (net.Listener, error) {
	inner, err := new(net.ListenConfig).Listen(ctx, "tcp", addr)
	if err != nil {
		return nil, err
	}
	return listener{inner}, nil
}

type listener struct{ net.Listener }

func (l listener) Accept() (net.Conn, error) { return direct(l.Listener.Accept()) }

// Dial connects to a TCP address.
func Dial(ctx context.Context, addr string) (net.Conn, error) {
	return direct(new(net.Dialer).DialContext(ctx, "tcp", addr))
}
