package rpc

import (
	"context"
	"encoding/binary"
	"errors"
	"runtime"
	"sync"
	"sync/atomic"
)

// Calls share one stream per peer. Each message on it is a run of frames:
// a kind byte, the call's id, then a name and a body, each after its length.
const (
	kindRequest = iota + 1
	kindResponse
	kindFailure // the body is a problem in JSON
	kindCancel
	kindPing
	kindPart // the start of the body of a later frame with the same id
)

// partSize is how much of a large body may stand in the way of a small one.
const partSize = 128 << 10

var errMalformed = errors.New("the peer sent a malformed frame")

type frame struct {
	kind byte
	id   uint64
	name string
	body []byte
	// claim, on a request, is taken by whichever comes first: the writer, or
	// the caller giving up. That is how a caller knows that nothing was sent.
	claim *atomic.Bool
}

func (f *frame) appendTo(b []byte) []byte {
	b = binary.AppendUvarint(append(b, f.kind), f.id)
	b = append(binary.AppendUvarint(b, uint64(len(f.name))), f.name...)
	return append(binary.AppendUvarint(b, uint64(len(f.body))), f.body...)
}

// An outbox batches the frames that gather while the previous batch is written.
// Large bodies wait in a queue of their own, and go one part to a batch.
type outbox struct {
	wake  chan struct{}
	bytes atomic.Int64

	mu           sync.Mutex
	small, large []frame
}

func newOutbox() *outbox { return &outbox{wake: make(chan struct{}, 1)} }

func (o *outbox) put(f frame) { o.putBehind(f, len(f.body)) }

// putBehind queues f after every frame whose body has the given size.
func (o *outbox) putBehind(f frame, size int) {
	o.bytes.Add(int64(len(f.body)))
	o.mu.Lock()
	if size > partSize {
		o.large = append(o.large, f)
	} else {
		o.small = append(o.small, f)
	}
	o.mu.Unlock()
	select {
	case o.wake <- struct{}{}:
	default:
	}
}

// take moves the next batch of frames into batch, and says about how large it is.
func (o *outbox) take(batch []frame) ([]frame, int) {
	o.mu.Lock()
	defer o.mu.Unlock()
	size, taken := 0, 0
	add := func(f frame) {
		batch = append(batch, f)
		size += len(f.body) + len(f.name) + 16
	}
	for _, f := range o.small {
		if size > 2*partSize {
			break
		}
		taken++
		o.bytes.Add(-int64(len(f.body)))
		if f.claim == nil || f.claim.CompareAndSwap(false, true) {
			add(f)
		}
	}
	rest := copy(o.small, o.small[taken:])
	clear(o.small[rest:])
	o.small = o.small[:rest]
	for len(o.large) > 0 {
		f := &o.large[0]
		wanted := f.claim == nil || f.claim.CompareAndSwap(false, true)
		if wanted && len(f.body) > partSize {
			add(frame{kind: kindPart, id: f.id, body: f.body[:partSize]})
			o.bytes.Add(-partSize)
			f.body, f.claim = f.body[partSize:], nil
			break
		}
		if wanted {
			add(*f)
		}
		o.bytes.Add(-int64(len(f.body)))
		*f, o.large = frame{}, o.large[1:]
		if wanted {
			break
		}
	}
	return batch, size
}

// drain writes batches until ctx ends or the stream breaks.
func (o *outbox) drain(ctx context.Context, pipe *Pipe) error {
	var batch []frame
	for {
		var size int
		if batch, size = o.take(batch[:0]); len(batch) == 0 {
			select {
			case <-o.wake:
				runtime.Gosched() // let callers that are ready to run join the batch
				continue
			case <-ctx.Done():
				return ctx.Err()
			}
		}
		message := make([]byte, 0, size)
		for i := range batch {
			message = batch[i].appendTo(message)
		}
		clear(batch)
		if err := pipe.Send(message); err != nil {
			return err
		}
	}
}

// readFrames hands each whole frame to deliver until the stream breaks; parts
// are delivered empty, as a sign of life.
func readFrames(pipe *Pipe, deliver func(frame)) error {
	var partial []byte
	var partialID uint64
	for {
		message, err := pipe.Receive()
		if err != nil {
			return err
		}
		for len(message) > 0 {
			var f frame
			if f, message, err = parseFrame(message); err != nil {
				return err
			}
			if f.kind == kindPart || partial != nil && f.id == partialID {
				if len(partial)+len(f.body) > MaxMessage {
					return errMalformed
				}
				partial, partialID, f.body = append(partial, f.body...), f.id, nil
				if f.kind != kindPart {
					f.body, partial = partial, nil
				}
			}
			deliver(f)
		}
	}
}

func parseFrame(b []byte) (f frame, rest []byte, err error) {
	id, n := binary.Uvarint(b[1:])
	if n <= 0 {
		return f, nil, errMalformed
	}
	rest = b[1+n:]
	var fields [2][]byte
	for i := range fields {
		size, n := binary.Uvarint(rest)
		if n <= 0 || size > uint64(len(rest)-n) {
			return f, nil, errMalformed
		}
		fields[i], rest = rest[n:n+int(size)], rest[n+int(size):]
	}
	return frame{kind: b[0], id: id, name: string(fields[0]), body: fields[1]}, rest, nil
}
