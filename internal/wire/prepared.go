package wire

import (
	"context"
	"encoding/json"
	"fmt"
	"math"
	"net/http"
	"unicode/utf8"

	"github.com/dolthub/vitess/go/mysql"

	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/sql"
)

// maxPrepared bounds the prepared statements of a connection.
const maxPrepared = 16382

// A prepared is a statement that a client holds a handle of.
type prepared struct {
	text      string
	arguments uint64
	// types has two bytes for each argument. A client sends them only when they change.
	types []byte
	// ahead has the arguments that were sent in pieces, and overflow is set if they were too large.
	ahead    map[uint64][]byte
	overflow bool
}

func (c *conn) prepare(ctx context.Context, text string) error {
	statements, err := split(text, false)
	switch {
	case err != nil:
		return err
	case len(statements) == 0:
		return problem.Invalid("empty_sql", "the query is empty").WithErrno(1065)
	case len(c.statements) >= maxPrepared || c.held+len(text) > MaxPacket:
		return problem.Invalid("too_many_prepared", "a connection holds at most %d prepared statements, of %d MiB together; close some",
			maxPrepared, MaxPacket>>20).WithErrno(1461)
	}
	c.lastHandle++
	p, first := &prepared{text: statements[0]}, true
	err = c.session.Do(ctx, &Request{Kind: Prepare, Text: p.text, Handle: c.lastHandle}, func(packet []byte) error {
		if first {
			p.arguments, first = (&cursor{rest: packet[7:]}).fixed(2), false
		}
		return c.write(packet)
	})
	if err == nil {
		c.statements[c.lastHandle] = p
		c.held += len(p.text)
	}
	return err
}

// onPrepared runs a command that names a prepared statement. Closing it and sending it data have no answer.
func (c *conn) onPrepared(ctx context.Context, command uint64, in cursor) error {
	handle := uint32(in.fixed(4))
	p := c.statements[handle]
	switch {
	case p == nil && (command == mysql.ComStmtClose || command == mysql.ComStmtSendLongData):
		return nil
	case p == nil:
		return problem.New(http.StatusNotFound, "unknown_statement", "there is no prepared statement %d", handle).WithErrno(1243)
	case command == mysql.ComStmtSendLongData:
		if position := in.fixed(2); c.held+len(in.rest) > MaxPacket {
			p.overflow = true
		} else {
			if p.ahead == nil {
				p.ahead = map[uint64][]byte{}
			}
			p.ahead[position] = append(p.ahead[position], in.rest...)
			c.held += len(in.rest)
		}
		return nil
	}
	defer func() {
		for _, data := range p.ahead {
			c.held -= len(data)
		}
		p.ahead, p.overflow = nil, false
	}()
	switch command {
	case mysql.ComStmtClose:
		delete(c.statements, handle)
		c.held -= len(p.text)
		return nil
	case mysql.ComStmtReset:
		return c.ok()
	}
	// A request for a cursor is declined, as the protocol allows: the status flags show none, and all rows follow.
	in.take(5)
	args, err := p.bind(&in, c.session.Status().Charset)
	if err != nil {
		return err
	}
	return c.session.Do(ctx, &Request{Kind: Execute, Text: p.text, Args: args}, c.write)
}

func (p *prepared) bind(in *cursor, charset string) ([]any, error) {
	if p.overflow {
		return nil, errTooLarge(MaxPacket)
	} else if p.arguments == 0 {
		return nil, nil
	}
	nulls := in.take((p.arguments + 7) / 8)
	if in.fixed(1) == 1 {
		p.types = append(p.types[:0], in.take(2*p.arguments)...)
	}
	if in.short || len(p.types) == 0 {
		return nil, errMalformed()
	}
	args := make([]any, p.arguments)
	for i := range p.arguments {
		typ, unsigned := p.types[2*i], p.types[2*i+1]&0x80 != 0
		if data, ok := p.ahead[i]; ok {
			args[i] = stringArgument(typ, data, charset)
		} else if nulls[i/8]&(1<<(i%8)) == 0 {
			args[i] = readArgument(in, typ, unsigned, charset)
		}
	}
	return args, in.err()
}

func readArgument(in *cursor, typ byte, unsigned bool, charset string) any {
	if size := integerSize(typ); size > 0 {
		n, spare := in.fixed(uint64(size)), 64-8*size
		if unsigned {
			return n
		}
		return int64(n<<spare) >> spare
	}
	switch typ {
	case mysql.TypeNull:
		return nil
	case mysql.TypeFloat:
		return float64(math.Float32frombits(uint32(in.fixed(4))))
	case mysql.TypeDouble:
		return math.Float64frombits(in.fixed(8))
	case mysql.TypeDate, mysql.TypeDateTime, mysql.TypeTimestamp:
		t := cursor{rest: in.counted()} // trailing zeros are left out
		text := fmt.Sprintf("%04d-%02d-%02d", t.fixed(2), t.fixed(1), t.fixed(1))
		if typ == mysql.TypeDate {
			return text
		}
		return text + " " + clock(&t, 0)
	case mysql.TypeTime:
		t, sign := cursor{rest: in.counted()}, ""
		if t.fixed(1) == 1 {
			sign = "-"
		}
		return sign + clock(&t, t.fixed(4))
	}
	return stringArgument(typ, in.counted(), charset)
}

func clock(t *cursor, days uint64) string {
	text := fmt.Sprintf("%02d:%02d:%02d", 24*days+t.fixed(1), t.fixed(1), t.fixed(1))
	if micros := t.fixed(4); micros > 0 {
		return fmt.Sprintf("%s.%06d", text, micros)
	}
	return text
}

// stringArgument takes for binary what is not valid text: some drivers send both as one type.
func stringArgument(typ byte, data []byte, charset string) any {
	switch typ {
	case mysql.TypeDecimal, mysql.TypeNewDecimal:
		return json.Number(data)
	case mysql.TypeTinyBlob, mysql.TypeMediumBlob, mysql.TypeLongBlob, mysql.TypeBlob, mysql.TypeBit:
	default:
		if text, ok := sql.DecodeText(charset, string(data)); ok && utf8.ValidString(text) {
			return text
		}
	}
	return append([]byte{}, data...)
}

func integerSize(typ byte) int {
	switch typ {
	case mysql.TypeTiny:
		return 1
	case mysql.TypeShort, mysql.TypeYear:
		return 2
	case mysql.TypeLong, mysql.TypeInt24:
		return 4
	case mysql.TypeLongLong:
		return 8
	}
	return 0
}
