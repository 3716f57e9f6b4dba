//go:build !linux || race

package socket

import "net"

// The race detector learns from the usual calls that a write comes before its read.
func direct(conn net.Conn, err error) (net.Conn, error) { return conn, err }
