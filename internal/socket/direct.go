//go:build linux && !race

package socket

import (
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"unsafe"
)

// small bounds the bytes of one call, since nothing can preempt it.
const small = 128 << 10

type conn struct {
	*net.TCPConn
	raw     syscall.RawConn
	in, out transfer
}

// A transfer is the read or the write that is under way. Keeping it here spares each an allocation.
type transfer struct {
	mu    sync.Mutex
	data  []byte
	n     int
	errno syscall.Errno
	try   func(fd uintptr) (done bool)
}

func direct(inner net.Conn, err error) (net.Conn, error) {
	tcp, ok := inner.(*net.TCPConn)
	if !ok {
		return inner, err
	}
	c := &conn{TCPConn: tcp}
	if c.raw, err = tcp.SyscallConn(); err != nil {
		return nil, errors.Join(err, tcp.Close())
	}
	c.in.try = func(fd uintptr) bool { return c.in.call(syscall.SYS_READ, fd) != syscall.EAGAIN }
	c.out.try = func(fd uintptr) bool {
		for c.out.call(syscall.SYS_WRITE, fd) == 0 && c.out.n < len(c.out.data) {
		}
		return c.out.errno != syscall.EAGAIN
	}
	return c, nil
}

func (t *transfer) call(trap, fd uintptr) syscall.Errno {
	for rest := t.data[t.n:]; ; {
		n, _, errno := syscall.RawSyscall(trap, fd, uintptr(unsafe.Pointer(&rest[0])), uintptr(min(len(rest), small)))
		if t.errno = errno; errno == 0 {
			t.n += int(n)
		}
		if errno != syscall.EINTR {
			return errno
		}
	}
}

// run moves data. wait is the raw connection's Read or Write, which honours deadlines and Close.
func (c *conn) run(t *transfer, op string, data []byte, wait func(syscall.RawConn, func(uintptr) bool) error) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.data, t.n = data, 0
	err := wait(c.raw, t.try)
	if t.data = nil; err == nil && t.errno == 0 {
		return t.n, nil
	}
	if failure, ok := errors.AsType[*net.OpError](err); ok {
		err = failure.Err
	} else if err == nil {
		err = os.NewSyscallError(op, t.errno)
	}
	return t.n, &net.OpError{Op: op, Net: "tcp", Source: c.LocalAddr(), Addr: c.RemoteAddr(), Err: err}
}

func (c *conn) Read(data []byte) (int, error) {
	if len(data) == 0 {
		return 0, nil
	}
	n, err := c.run(&c.in, "read", data, syscall.RawConn.Read)
	if n == 0 && err == nil {
		err = io.EOF
	}
	return n, err
}

func (c *conn) Write(data []byte) (int, error) {
	if len(data) == 0 || len(data) > small {
		c.out.mu.Lock()
		defer c.out.mu.Unlock()
		return c.TCPConn.Write(data)
	}
	return c.run(&c.out, "write", data, syscall.RawConn.Write)
}
