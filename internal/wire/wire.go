// Package wire speaks the MySQL client/server protocol, for nodes and proxies alike.
//
// A Server owns the sockets: login, TLS, framing, character sets and the handles of
// prepared statements. It hands each statement to a Session, which writes the packets
// of the result. An error never ends a connection unless its session has ended, even
// in the middle of a result. No packet is read that is larger than a stated limit.
package wire

import (
	"context"

	"github.com/shoaldb/shoal/internal/control"
)

// A Login is what a client said in its handshake.
type Login struct {
	// ID is the connection's id, as the client was told it.
	ID       uint32        `json:"id"`
	Tenant   string        `json:"tenant"`
	Proof    control.Proof `json:"proof"`
	Database string        `json:"database"`
	Charset  string        `json:"charset"`
	Address  string        `json:"address"`
	// FoundRows makes an UPDATE report the rows that it matched, changed or not.
	FoundRows bool `json:"found_rows"`
}

// A Kind is what a Request asks for.
type Kind byte

// The numbers are part of the protocol between proxies and nodes.
const (
	// Query runs one statement and answers in the text protocol.
	Query Kind = iota
	// Execute runs one statement with arguments and answers in the binary protocol.
	Execute
	// Prepare checks a statement and describes its arguments and columns.
	Prepare
	// Fields describes the columns of the table that Text names.
	Fields
	// Reset makes the session as it was after the login, but for its database.
	Reset
)

// A Request is one piece of work for a Session. Its text is UTF-8.
type Request struct {
	Kind Kind
	Text string
	// Args holds nil, int64, uint64, float64, json.Number, string and []byte.
	Args []any
	// More says that another result will follow this one.
	More bool
	// Handle is the id that Prepare tells the client.
	Handle uint32
}

// A Status is what a Server must know of a session between requests.
type Status struct {
	InTransaction bool
	Autocommit    bool
	// Charset is that of the client's statements, and Results the one that it wants back.
	Charset, Results string
}

// An Output takes the payload of a packet, and does not keep it.
type Output func(payload []byte) error

// A Session runs the requests of one connection, one at a time.
type Session interface {
	// Do writes all of a request's answer but an error.
	Do(ctx context.Context, request *Request, out Output) error
	Status() Status
	// Closed is closed when the session has ended by itself, as by KILL.
	Closed() <-chan struct{}
	Close()
}

// A Backend opens sessions.
type Backend interface {
	// NextID returns an id for a new connection.
	NextID() uint32
	Open(ctx context.Context, login *Login) (Session, error)
}
