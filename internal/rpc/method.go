package rpc

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"

	"google.golang.org/protobuf/proto"

	"github.com/shoaldb/shoal/internal/problem"
)

// A Method is a named call. Its request and its response each travel as
// protobuf if they are protobuf messages, and otherwise as JSON.
type Method[Req, Resp any] struct{ name string }

type handler struct {
	local  any // func(context.Context, *Req) (*Resp, error)
	remote func(context.Context, []byte) ([]byte, error)
}

// NewMethod declares a method. The name is part of the protocol.
func NewMethod[Req, Resp any](name string) Method[Req, Resp] { return Method[Req, Resp]{name} }

// Handle makes fn answer the method on p, in place of any earlier handler; nil
// withdraws it. A nil response reaches the caller as an empty one.
func (m Method[Req, Resp]) Handle(p *Peers, fn func(context.Context, *Req) (*Resp, error)) {
	if fn == nil {
		p.methods.Delete(m.name)
		return
	}
	local := func(ctx context.Context, req *Req) (resp *Resp, err error) {
		defer p.contain(m.name, &err)
		if resp, err = fn(ctx, req); err != nil {
			return nil, problem.From(err)
		} else if resp == nil {
			resp = new(Resp)
		}
		return resp, nil
	}
	p.methods.Store(m.name, &handler{local: local, remote: func(ctx context.Context, body []byte) ([]byte, error) {
		req, err := decode[Req](m.name, body)
		if err != nil {
			return nil, err
		}
		resp, err := local(ctx, req)
		if err != nil {
			return nil, err
		}
		return encode(m.name, resp)
	}})
}

// Call runs the method on a node. On this node itself it calls the handler
// directly, which then shares req and the response with the caller.
func (m Method[Req, Resp]) Call(ctx context.Context, p *Peers, to NodeID, req *Req) (*Resp, error) {
	if to == 0 {
		return nil, problem.Unreachable("no node is known to send %s to", m.name)
	}
	if to != p.Self() {
		return m.send(ctx, p.node(to), req)
	}
	h := p.handler(m.name)
	if h == nil {
		return nil, errUnhandled(m.name)
	}
	local, ok := h.local.(func(context.Context, *Req) (*Resp, error))
	if !ok {
		return nil, problem.From(fmt.Errorf("%s is declared twice, with different types", m.name))
	}
	if err := m.ended(ctx); err != nil {
		return nil, err
	}
	if !p.enter() {
		return nil, errClosed()
	}
	defer p.running.Done()
	bounded := Until(context.WithValue(ctx, callerKey{}, to), p.ctx)
	defer bounded.End()
	if req == nil {
		req = new(Req)
	}
	resp, err := local(bounded, req)
	if problem.Is(err, problem.CodeUnavailable) && bounded.Err() != nil {
		// As from another node: a handler that was cut short may have had an effect.
		return nil, problem.UnknownOutcome("%s ended before it was answered: %v", m.name, bounded.Err())
	}
	return resp, err
}

// CallAddr runs the method on whichever node listens at addr. Either side may
// still be without a cluster.
func (m Method[Req, Resp]) CallAddr(ctx context.Context, p *Peers, addr string, req *Req) (*Resp, error) {
	return m.send(ctx, p.address(addr), req)
}

func (m Method[Req, Resp]) send(ctx context.Context, to *peer, req *Req) (*Resp, error) {
	if err := m.ended(ctx); err != nil {
		return nil, err
	}
	body, err := encode(m.name, req)
	if err != nil {
		return nil, err
	}
	l, err := to.connect(ctx)
	if err != nil {
		return nil, err
	}
	if body, err = l.call(ctx, m.name, body); err != nil {
		return nil, err
	}
	return decode[Resp](m.name, body)
}

func (m Method[Req, Resp]) ended(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return problem.Unreachable("the request ended before %s was sent: %v", m.name, err)
	}
	return nil
}

func (p *Peers) handler(name string) *handler {
	found, _ := p.methods.Load(name)
	h, _ := found.(*handler)
	return h
}

func encode(name string, v any) (body []byte, err error) {
	if message, ok := v.(proto.Message); ok {
		body, err = proto.Marshal(message)
	} else {
		body, err = json.Marshal(v)
	}
	if err != nil {
		return nil, problem.From(fmt.Errorf("encode a message of %s: %w", name, err))
	}
	if len(body) > MaxMessage {
		return nil, errTooLarge("a message of "+name, len(body))
	}
	return body, nil
}

func decode[T any](name string, body []byte) (v *T, err error) {
	v = new(T)
	if message, ok := any(v).(proto.Message); ok {
		err = proto.Unmarshal(body, message)
	} else {
		err = json.Unmarshal(body, v)
	}
	if err != nil {
		return nil, problem.From(fmt.Errorf("decode a message of %s: %w", name, err))
	}
	return v, nil
}

func errTooLarge(what string, size int) error {
	return problem.New(http.StatusRequestEntityTooLarge, "message_too_large",
		"%s has %d bytes; nodes exchange at most %d MiB at once", what, size, MaxMessage>>20).WithErrno(1153)
}
