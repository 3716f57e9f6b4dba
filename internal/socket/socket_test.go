package socket

import (
	"errors"
	"net"
	"testing"

	"golang.org/x/net/nettest"
)

func TestConnectionsBehaveAsAnyOther(t *testing.T) {
	nettest.TestConn(t, func() (dialled, accepted net.Conn, stop func(), err error) {
		l, err := Listen(t.Context(), "127.0.0.1:0")
		if err != nil {
			return nil, nil, nil, err
		}
		if dialled, err = Dial(t.Context(), l.Addr().String()); err == nil {
			accepted, err = l.Accept()
		}
		return dialled, accepted, func() { _, _ = dialled.Close(), accepted.Close() }, errors.Join(err, l.Close())
	})
}
