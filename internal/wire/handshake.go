package wire

import (
	"bufio"
	"bytes"
	"context"
	"crypto/rand"
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/dolthub/vitess/go/mysql"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/control"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/sql"
)

const (
	loginWithin    = 10 * time.Second
	maxLoginPacket = 64 << 10

	capabilityMultiResults = 1 << 17
	capabilities           = mysql.CapabilityClientLongPassword | mysql.CapabilityClientFoundRows | mysql.CapabilityClientLongFlag |
		mysql.CapabilityClientConnectWithDB | mysql.CapabilityClientProtocol41 | mysql.CapabilityClientTransactions |
		mysql.CapabilityClientSecureConnection | mysql.CapabilityClientMultiStatements | capabilityMultiResults |
		mysql.CapabilityClientPluginAuth | mysql.CapabilityClientPluginAuthLenencClientData
)

func newNonce() []byte { return []byte(rand.Text()[:20]) }

func (c *conn) greeting(nonce []byte) []byte {
	offered := uint64(capabilities)
	if c.server.config.TLS != nil {
		offered |= mysql.CapabilityClientSSL
	}
	p := appendFixed([]byte("\x0a"+sql.Version+"\x00"), uint64(c.id), 4)
	p = appendFixed(append(append(p, nonce[:8]...), 0), offered, 2)
	p = appendFixed(appendFixed(append(p, utf8mb4Collation), mysql.ServerStatusAutocommit, 2), offered>>16, 2)
	p = append(append(p, byte(len(nonce)+1)), make([]byte, 10)...)
	return append(append(p, nonce[8:]...), "\x00"+control.NativePassword+"\x00"...)
}

// handshake greets the client and opens its session.
func (c *conn) handshake(ctx context.Context) error {
	c.nonce = newNonce()
	if err := c.send(c.greeting(c.nonce)); err != nil {
		return err
	}
	packet, err := c.read(maxLoginPacket)
	if err != nil {
		return err
	}
	if config := c.server.config.TLS; config != nil && (&cursor{rest: packet}).fixed(4)&mysql.CapabilityClientSSL != 0 {
		secure := tls.Server(bufferedConn{c.socket, c.in}, config)
		c.in, c.out = bufio.NewReaderSize(secure, bufferSize), bufio.NewWriterSize(patientWriter{secure}, bufferSize)
		if packet, err = c.read(maxLoginPacket); err != nil {
			return err
		}
	} else if from, ok := c.socket.RemoteAddr().(*net.TCPAddr); config != nil && (!ok || !from.IP.IsLoopback()) {
		return problem.New(http.StatusForbidden, "tls_required", "this server takes connections from other hosts over TLS only").WithErrno(3159)
	}
	in := cursor{rest: bytes.Clone(packet)}
	if c.capabilities = in.fixed(4) & capabilities; c.capabilities&mysql.CapabilityClientProtocol41 == 0 {
		return problem.Invalid("old_client", "the client must speak protocol 4.1").WithErrno(1043)
	}
	in.take(4)
	collation := in.fixed(1)
	in.take(23)
	user, response, database := in.terminated(), in.counted(), []byte(nil)
	if c.capabilities&mysql.CapabilityClientConnectWithDB != 0 {
		database = in.terminated()
	}
	if err := in.err(); err != nil {
		return err
	}
	return c.login(ctx, string(user), string(database), collation, control.Proof{Plugin: string(in.terminated()), Nonce: c.nonce, Response: response})
}

// changeUser is a new login on an open connection. If it fails, the connection ends.
func (c *conn) changeUser(ctx context.Context, in cursor) error {
	in.rest = bytes.Clone(in.rest)
	user, response, database, collation := in.terminated(), in.take(in.fixed(1)), in.terminated(), in.fixed(2)
	c.endSession()
	return c.login(ctx, string(user), string(database), collation, control.Proof{Plugin: string(in.terminated()), Nonce: c.nonce, Response: response})
}

func (c *conn) login(ctx context.Context, user, database string, collation uint64, proof control.Proof) error {
	if c.capabilities&mysql.CapabilityClientPluginAuth == 0 {
		proof.Plugin = control.NativePassword
	} else if known := proof.Plugin == control.NativePassword || proof.Plugin == control.CachingSHA2; !known || len(proof.Response) == 0 {
		if !known {
			proof.Plugin = control.NativePassword
		}
		if err := c.send([]byte("\xfe" + proof.Plugin + "\x00" + string(proof.Nonce) + "\x00")); err != nil {
			return err
		}
		response, err := c.read(maxLoginPacket)
		if err != nil {
			return err
		}
		proof.Response = bytes.Clone(response)
	}
	name, tenant, qualified := strings.Cut(user, "@")
	if name != "root" {
		return problem.New(http.StatusUnauthorized, "unauthorized", "access denied for user %q: log in as root@TENANT, with a token as the password", user).WithErrno(1045)
	} else if !qualified {
		tenant = catalog.SysTenant
	}
	login := &Login{
		ID: c.id, Tenant: tenant, Proof: proof, Charset: charsetOf(collation), Address: c.socket.RemoteAddr().String(),
		FoundRows: c.capabilities&mysql.CapabilityClientFoundRows != 0,
	}
	var err error
	if login.Database, err = decodeStatement(login.Charset, []byte(database)); err != nil {
		return err
	}
	bounded, cancel := context.WithTimeout(ctx, loginWithin)
	defer cancel()
	session, err := c.server.config.Backend.Open(bounded, login)
	if err != nil {
		return err
	}
	c.beginSession(session)
	if proof.Plugin == control.CachingSHA2 {
		if err := c.write([]byte{1, 3}); err != nil { // the fast path has succeeded
			return err
		}
	}
	return c.ok()
}

// A bufferedConn gives TLS the bytes that were read ahead.
type bufferedConn struct {
	net.Conn
	in io.Reader
}

func (b bufferedConn) Read(p []byte) (int, error) { return b.in.Read(p) }
