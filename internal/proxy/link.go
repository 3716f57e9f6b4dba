package proxy

import (
	"context"
	"encoding/json"

	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/rpc"
	"github.com/shoaldb/shoal/internal/wire"
)

// A link is a client's session on one node.
type link struct {
	station *station
	pipe    *rpc.Pipe
	cancel  context.CancelFunc
	// messages is closed when the stream ends, after err is set.
	messages chan []byte
	err      error
	// version is that of the variables which the node has.
	version int
}

// openLink logs in on a node. It calls killed if the node later ends the session for good.
func openLink(ctx context.Context, s *station, login *wire.Login, killed func()) (*link, *wire.Outcome, error) {
	life, cancel := context.WithCancel(s.ctx)
	defer context.AfterFunc(ctx, cancel)()
	pipe, err := streamSession.Open(life, s.roster.peers, s.id)
	if err != nil {
		cancel()
		return nil, nil, err
	}
	l := &link{station: s, pipe: pipe, cancel: cancel, messages: make(chan []byte, 1)}
	go func() {
		defer close(l.messages)
		defer cancel()
		for {
			message, err := pipe.Receive()
			if err != nil {
				if l.err = err; problem.Is(err, codeSessionClosed) {
					killed()
				}
				return
			}
			select {
			case l.messages <- message:
			case <-life.Done():
				l.err = life.Err()
				return
			}
		}
	}()
	message, _ := json.Marshal(login) // plain fields cannot fail
	_ = pipe.Send(message)            // receiving tells the cause
	outcome, err := l.receive(ctx, nil)
	return l, outcome, err
}

// broken reports whether the stream is known to have ended. No answer may be under way.
func (l *link) broken() bool {
	select {
	case <-l.messages:
		return true
	default:
		return l.station.ctx.Err() != nil
	}
}

// receive passes an answer on. After an error the link is closed.
func (l *link) receive(ctx context.Context, out wire.Output) (outcome *wire.Outcome, err error) {
	for outcome == nil && err == nil {
		select {
		case message, ok := <-l.messages:
			if ok {
				outcome, err = wire.ReadAnswer(message, out)
			} else {
				err = l.err
			}
		case <-ctx.Done():
			err = ctx.Err()
		}
	}
	if err != nil {
		l.cancel()
	}
	return outcome, err
}
