package wire

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"runtime/debug"
	"strings"
	"sync"
	"time"

	"github.com/dolthub/vitess/go/mysql"

	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/problem"
)

const (
	// writeWithin ends a connection whose client has stopped reading, as its statement holds a snapshot.
	writeWithin = 10 * time.Minute
	// watchAfter is how long a statement runs before its client is watched for hanging up.
	watchAfter = 100 * time.Millisecond

	comProcessKill = 0x0c
	comChangeUser  = 0x11
)

// A conn is one client's connection.
type conn struct {
	framer
	server       *Server
	socket       net.Conn
	id           uint32
	nonce        []byte
	capabilities uint64
	cancel       context.CancelFunc

	session    Session
	unwatch    chan struct{}
	statements map[uint32]*prepared
	lastHandle uint32
	// held counts the bytes of prepared statements and of arguments that were sent ahead.
	held int

	// mu guards idle, which is set while the connection may be closed without loss, and ending.
	mu           sync.Mutex
	idle, ending bool
}

type patientWriter struct{ net.Conn }

func (w patientWriter) Write(p []byte) (int, error) {
	_ = w.SetWriteDeadline(time.Now().Add(writeWithin)) // Write reports a closed socket
	return w.Conn.Write(p)
}

func newConn(s *Server, socket net.Conn) *conn {
	return &conn{
		framer: framer{in: bufio.NewReaderSize(socket, bufferSize), out: bufio.NewWriterSize(patientWriter{socket}, bufferSize)},
		server: s, socket: socket, id: s.config.Backend.NextID(), idle: true,
	}
}

func (c *conn) serve() {
	ctx, cancel := context.WithCancel(c.server.ctx)
	c.cancel = cancel
	context.AfterFunc(ctx, func() { _ = c.socket.Close() })
	defer cancel()
	defer c.endSession()
	defer func() {
		if failure := recover(); failure != nil {
			c.server.config.Logger.Error("a MySQL connection panicked", "panic", failure, "stack", string(debug.Stack()))
		}
	}()
	defer context.AfterFunc(c.server.stopping, c.endWhenIdle)()

	_ = c.socket.SetReadDeadline(time.Now().Add(loginWithin)) // reading reports a closed socket
	err := c.handshake(ctx)
	_ = c.socket.SetReadDeadline(time.Time{})
	for c.answer(err) && c.setIdle(!c.session.Status().InTransaction) {
		var packet []byte
		packet, err = c.read(MaxPacket)
		if !c.setIdle(false) || err != nil && !problem.Is(err, "packet_too_large") || len(packet) > 0 && packet[0] == mysql.ComQuit {
			return
		} else if len(packet) > 0 && packet[0] == comChangeUser {
			err = c.changeUser(ctx, cursor{rest: packet[1:]})
		} else if err == nil {
			err = c.watching(func() error { return c.command(ctx, packet) })
		}
	}
}

// answer ends a command's answer, and reports whether the connection goes on.
func (c *conn) answer(err error) bool {
	if err != nil {
		var results string
		if c.session != nil {
			results = c.session.Status().Results
		}
		_ = c.write(errorPacket(err, results)) // Flush reports it
	}
	if c.out.Flush() != nil || c.session == nil {
		return false
	}
	select {
	case <-c.session.Closed():
		return false
	default:
		return true
	}
}

func (c *conn) endWhenIdle() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ending = true; c.idle {
		c.cancel()
	}
}

// setIdle reports false if the connection was, or now is, idle and due to end.
func (c *conn) setIdle(idle bool) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	wasIdle := c.idle
	c.idle = idle
	return !c.ending || !wasIdle && !idle
}

func (c *conn) beginSession(session Session) {
	unwatch := make(chan struct{})
	c.session, c.unwatch, c.statements, c.held = session, unwatch, map[uint32]*prepared{}, 0
	go func() {
		select {
		case <-session.Closed():
			// A running statement gets a moment to send the error that says why.
			select {
			case <-time.After(watchAfter):
				c.cancel()
			case <-unwatch:
			}
		case <-unwatch:
		}
	}()
}

func (c *conn) endSession() {
	if c.session != nil {
		close(c.unwatch)
		c.session.Close()
		c.session = nil
	}
}

// watching cancels work if the client hangs up meanwhile. Quick work pays only for a timer.
func (c *conn) watching(work func() error) error {
	watched := make(chan struct{})
	timer := time.AfterFunc(watchAfter, func() {
		defer close(watched)
		if _, err := c.in.Peek(1); err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
			c.cancel()
		}
	})
	err := work()
	if !timer.Stop() {
		_ = c.socket.SetReadDeadline(time.Now()) // a closed socket ends the wait as well
		<-watched
		_ = c.socket.SetReadDeadline(time.Time{})
	}
	return err
}

func (c *conn) ok() error { return c.write(okPacket(nil, 0, 0, c.session.Status().flags(false), 0)) }

func (c *conn) command(ctx context.Context, packet []byte) error {
	in := cursor{rest: packet}
	switch command := in.fixed(1); command {
	case mysql.ComPing:
		return c.ok()
	case mysql.ComQuery:
		return c.query(ctx, in.rest)
	case mysql.ComInitDB:
		return c.named(in.rest, func(name string) error {
			return c.session.Do(ctx, &Request{Text: "USE " + quoteName(name)}, c.write)
		})
	case mysql.ComFieldList:
		return c.named(in.terminated(), func(name string) error { return c.session.Do(ctx, &Request{Kind: Fields, Text: name}, c.write) })
	case mysql.ComPrepare:
		return c.named(in.rest, func(text string) error { return c.prepare(ctx, text) })
	case mysql.ComStmtExecute, mysql.ComStmtSendLongData, mysql.ComStmtReset, mysql.ComStmtClose:
		return c.onPrepared(ctx, command, in)
	case mysql.ComResetConnection:
		c.statements, c.held = map[uint32]*prepared{}, 0
		return c.session.Do(ctx, &Request{Kind: Reset}, c.write)
	case mysql.ComSetOption:
		if c.capabilities &^= mysql.CapabilityClientMultiStatements; in.fixed(2) == 0 {
			c.capabilities |= mysql.CapabilityClientMultiStatements
		}
		return c.write(eofPacket(nil, c.session.Status().flags(false), 0))
	case comProcessKill:
		return c.query(ctx, fmt.Appendf(nil, "KILL %d", in.fixed(4)))
	default:
		return problem.Invalid("unknown_command", "command %#x of the MySQL protocol is not supported", command).WithErrno(1047)
	}
}

func quoteName(name string) string { return "`" + strings.ReplaceAll(name, "`", "``") + "`" }

// named calls fn with text of the client's, in UTF-8.
func (c *conn) named(raw []byte, fn func(string) error) error {
	text, err := decodeStatement(c.session.Status().Charset, raw)
	if err != nil {
		return err
	}
	return fn(text)
}

func (c *conn) query(ctx context.Context, raw []byte) error {
	script, err := decodeStatement(c.session.Status().Charset, raw)
	if err != nil {
		return err
	}
	statements, err := split(script, c.capabilities&mysql.CapabilityClientMultiStatements != 0)
	if err != nil {
		return err
	} else if len(statements) == 0 {
		return c.ok()
	}
	for i, text := range statements {
		if err := c.session.Do(ctx, &Request{Text: text, More: i+1 < len(statements)}, c.write); err != nil {
			return err
		}
	}
	return nil
}

// split returns no statement for a script of comments.
func split(script string, several bool) ([]string, error) {
	statements, err := grammar.Split(script)
	switch {
	case err != nil:
		return nil, err
	case len(statements) > 1 && !several:
		return nil, problem.Invalid("syntax_error", "there are %d statements where the client may send one", len(statements)).WithErrno(1064)
	case len(statements) == 0 && strings.Trim(script, "; \t\r\n") == "":
		return nil, problem.Invalid("empty_sql", "the query is empty").WithErrno(1065)
	}
	return statements, nil
}
