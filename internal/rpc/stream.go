package rpc

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/mem"
	"google.golang.org/grpc/status"

	"github.com/shoaldb/shoal/internal/problem"
)

const (
	serviceName = "shoal.Peer"
	streamName  = "Open"
	// A stream may fill only a small part of its connection's window, so one
	// that is busy or stalled does not hold up the others.
	streamWindow = 2 << 20
	connWindow   = 64 << 20
)

// A Stream is a named, ordered, flow-controlled exchange of byte messages.
type Stream string

// A StreamHandler serves one stream. Its error reaches the opener's Receive.
type StreamHandler func(ctx context.Context, pipe *Pipe) error

// Handle makes fn serve the stream on p; nil withdraws it.
func (s Stream) Handle(p *Peers, fn StreamHandler) {
	if fn == nil {
		p.streams.Delete(string(s))
		return
	}
	p.streams.Store(string(s), fn)
}

// Open starts the stream at another node. It lasts until ctx ends, which the
// caller must see to, or the handler returns, or the connection breaks.
func (s Stream) Open(ctx context.Context, p *Peers, to NodeID) (*Pipe, error) {
	l, err := p.node(to).connect(ctx)
	if err != nil {
		return nil, err
	}
	pipe, err := l.open(ctx, string(s))
	if err != nil {
		return nil, problem.Unreachable("cannot open %s at %s: %v", s, l.name, err)
	}
	return pipe, nil
}

// A Pipe is one end of a stream. One goroutine may send while another receives.
type Pipe struct {
	stream interface {
		SendMsg(any) error
		RecvMsg(any) error
	}
}

// Send queues a message, which must not be changed afterwards. After an error,
// Receive tells the cause.
func (p *Pipe) Send(message []byte) error {
	if len(message) > MaxMessage {
		return errTooLarge("a stream's message", len(message))
	}
	if err := p.stream.SendMsg(message); err != nil {
		return problem.UnknownOutcome("the stream has ended")
	}
	return nil
}

// Receive returns the next message, or io.EOF once the handler has returned nil.
func (p *Pipe) Receive() ([]byte, error) {
	var message []byte
	switch err := p.stream.RecvMsg(&message); {
	case err == nil:
		return message, nil
	case errors.Is(err, io.EOF):
		return nil, io.EOF
	case status.Code(err) == codes.Aborted:
		return nil, decodeProblem([]byte(status.Convert(err).Message()))
	default:
		return nil, problem.UnknownOutcome("the stream broke: %s", status.Convert(err).Message())
	}
}

// open sends the hello and waits to be admitted, so that a refusal always
// comes before anything of the caller's was sent.
func (l *link) open(ctx context.Context, name string) (*Pipe, error) {
	h := l.hello
	h.Stream = name
	greeting, err := json.Marshal(h)
	if err != nil {
		return nil, err
	}
	stream, err := l.conn.NewStream(ctx, &grpc.StreamDesc{ServerStreams: true, ClientStreams: true}, "/"+serviceName+"/"+streamName)
	if err != nil {
		return nil, errors.New(status.Convert(err).Message())
	}
	pipe := &Pipe{stream}
	_ = pipe.Send(greeting) // Receive reports the cause
	if _, err := pipe.Receive(); err != nil {
		return nil, err
	}
	return pipe, nil
}

func encodeProblem(err error) []byte {
	encoded, _ := json.Marshal(problem.From(err)) // plain fields cannot fail
	return encoded
}

func decodeProblem(encoded []byte) error {
	p := new(problem.Problem)
	if err := json.Unmarshal(encoded, p); err != nil {
		return problem.UnknownOutcome("the peer's error cannot be read: %v", err)
	}
	return p
}

// rawCodec passes byte slices through gRPC as they are.
type rawCodec struct{}

func (rawCodec) Name() string { return "shoal" }

func (rawCodec) Marshal(v any) (mem.BufferSlice, error) {
	message, ok := v.([]byte)
	if !ok {
		return nil, fmt.Errorf("cannot send a %T", v)
	}
	return mem.BufferSlice{mem.SliceBuffer(message)}, nil
}

func (rawCodec) Unmarshal(data mem.BufferSlice, v any) error {
	message, ok := v.(*[]byte)
	if !ok {
		return fmt.Errorf("cannot receive into a %T", v)
	}
	*message = data.Materialize()
	return nil
}
