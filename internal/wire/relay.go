package wire

import (
	"encoding/json"
	"fmt"
	"math"

	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/route"
	"github.com/shoaldb/shoal/internal/sql"
)

// This file has the messages in which a proxy relays requests to a node.

// Carried is the state that goes with a session from node to node.
type Carried struct {
	sql.Standing
	// Variables is empty if the receiver has them already.
	Variables []byte
}

// An Outcome ends the answer to a relayed request.
type Outcome struct {
	Carried
	Status  Status
	Plan    route.PlanType
	Problem *problem.Problem
}

// The tags of arguments.
const (
	tagNull = iota
	tagInt
	tagUint
	tagFloat
	tagDecimal
	tagText
	tagBytes
)

func appendFlags(dst []byte, flags ...bool) []byte {
	var bits byte
	for i, set := range flags {
		if set {
			bits |= 1 << i
		}
	}
	return append(dst, bits)
}

func (c *cursor) flags(flags ...*bool) {
	bits := c.fixed(1)
	for i, flag := range flags {
		*flag = bits&(1<<i) != 0
	}
}

func (s *Carried) append(dst []byte) []byte {
	for _, n := range [...]int64{s.LastInsertID, s.RowCount, s.FoundRows} {
		dst = appendLength(dst, uint64(n))
	}
	return appendCounted(appendCounted(appendFlags(dst, s.Begun, s.ReadOnly, s.Bound, s.Locking), s.Database), s.Variables)
}

func (s *Carried) read(in *cursor) {
	s.LastInsertID, s.RowCount, s.FoundRows = int64(in.length()), int64(in.length()), int64(in.length())
	in.flags(&s.Begun, &s.ReadOnly, &s.Bound, &s.Locking)
	s.Database, s.Variables = string(in.counted()), in.counted()
}

// EncodeRequest returns the message of a request, with the state to run it in.
func EncodeRequest(r *Request, state Carried) []byte {
	m := state.append(make([]byte, 0, 96+len(r.Text)+len(state.Variables)))
	m = appendCounted(appendLength(appendFlags(append(m, byte(r.Kind)), r.More), uint64(r.Handle)), r.Text)
	for _, arg := range r.Args {
		switch v := arg.(type) {
		case nil:
			m = append(m, tagNull)
		case int64:
			m = appendLength(append(m, tagInt), uint64(v))
		case uint64:
			m = appendLength(append(m, tagUint), v)
		case float64:
			m = appendLength(append(m, tagFloat), math.Float64bits(v))
		case json.Number:
			m = appendCounted(append(m, tagDecimal), string(v))
		case string:
			m = appendCounted(append(m, tagText), v)
		case []byte:
			m = appendCounted(append(m, tagBytes), v)
		default:
			panic(fmt.Sprintf("wire: a request has an argument of type %T", arg))
		}
	}
	return m
}

// DecodeRequest reads what EncodeRequest wrote. The result shares the message's memory.
func DecodeRequest(message []byte) (r *Request, state Carried, _ error) {
	in := cursor{rest: message}
	state.read(&in)
	r = &Request{Kind: Kind(in.fixed(1))}
	in.flags(&r.More)
	r.Handle, r.Text = uint32(in.length()), string(in.counted())
	for len(in.rest) > 0 {
		var arg any
		switch in.fixed(1) {
		case tagInt:
			arg = int64(in.length())
		case tagUint:
			arg = in.length()
		case tagFloat:
			arg = math.Float64frombits(in.length())
		case tagDecimal:
			arg = json.Number(in.counted())
		case tagText:
			arg = string(in.counted())
		case tagBytes:
			arg = in.counted()
		}
		r.Args = append(r.Args, arg)
	}
	return r, state, in.err()
}

// An answer is one or more messages, each a list of packets. In the last, an empty
// packet and the Outcome follow.

// AppendPacket adds a packet to a message of an answer.
func AppendPacket(message, packet []byte) []byte { return appendCounted(message, packet) }

// AppendOutcome makes a message the last of its answer.
func AppendOutcome(message []byte, o *Outcome) []byte {
	m := appendFlags(o.append(append(message, 0)), o.Status.InTransaction, o.Status.Autocommit)
	m = append(appendCounted(appendCounted(m, o.Status.Charset), o.Status.Results), byte(o.Plan))
	if o.Problem != nil {
		encoded, _ := json.Marshal(o.Problem) // plain fields cannot fail
		m = append(m, encoded...)
	}
	return m
}

// ReadAnswer passes a message's packets to out. The Outcome is nil unless it was the last.
func ReadAnswer(message []byte, out Output) (*Outcome, error) {
	in := cursor{rest: message}
	for len(in.rest) > 0 {
		if packet := in.counted(); len(packet) > 0 {
			if err := out(packet); err != nil {
				return nil, err
			}
			continue
		}
		o := &Outcome{}
		o.read(&in)
		in.flags(&o.Status.InTransaction, &o.Status.Autocommit)
		o.Status.Charset, o.Status.Results, o.Plan = string(in.counted()), string(in.counted()), route.PlanType(in.fixed(1))
		if len(in.rest) > 0 {
			return o, json.Unmarshal(in.rest, &o.Problem)
		}
		return o, in.err()
	}
	return nil, nil
}
