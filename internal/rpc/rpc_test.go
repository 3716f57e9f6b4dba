package rpc

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/shoaldb/shoal/internal/problem"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type note struct{ N uint64 }

var (
	add  = NewMethod[note, note]("test.add")
	echo = NewMethod[wrapperspb.BytesValue, wrapperspb.BytesValue]("test.echo")
)

func start(tb testing.TB, config Config, cluster string, id NodeID) *Peers {
	tb.Helper()
	listener, err := new(net.ListenConfig).Listen(tb.Context(), "tcp", "127.0.0.1:0")
	if err != nil {
		tb.Fatal(err)
	}
	config.Listener, config.Advertise = listener, listener.Addr().String()
	if config.Key == "" {
		config.Key = "key"
	}
	p, err := New(config)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(p.Close)
	p.Serve()
	p.Identify(cluster, id)
	add.Handle(p, func(ctx context.Context, req *note) (*note, error) { return &note{req.N + Caller(ctx)}, nil })
	echo.Handle(p, func(_ context.Context, req *wrapperspb.BytesValue) (*wrapperspb.BytesValue, error) { return req, nil })
	return p
}

func pair(tb testing.TB, config Config) (a, b *Peers) {
	a, b = start(tb, config, "c", 1), start(tb, Config{}, "c", 2)
	a.SetAddress(2, b.config.Advertise)
	return a, b
}

func wantProblem(t *testing.T, err error, code, words string) {
	t.Helper()
	if !problem.Is(err, code) || !strings.Contains(err.Error(), words) {
		t.Errorf("got %#v, want %s with %q", err, code, words)
	}
}

func TestConcurrentCallsOfAllSizes(t *testing.T) {
	a, b := pair(t, Config{})
	var callers sync.WaitGroup
	for i, size := range []int{0, 1, 100, partSize - 4, partSize, 2*partSize - 4, 3 << 20, 9 << 20} {
		callers.Go(func() {
			body := bytes.Repeat([]byte{byte(i)}, size)
			for range 1 + (1<<20)/(size+10000) {
				if resp, err := echo.Call(t.Context(), a, 2, wrapperspb.Bytes(body)); err != nil || !bytes.Equal(resp.Value, body) {
					t.Errorf("echo of %d bytes: %v", size, err)
				}
			}
		})
	}
	callers.Wait()
	// Node 2 was never told where node 1 is.
	if resp, err := add.Call(t.Context(), b, 1, &note{40}); err != nil || resp.N != 42 {
		t.Errorf("call back: %v, %v", resp, err)
	}
}

func TestErrorsAreTheSameNearAndFar(t *testing.T) {
	a, b := pair(t, Config{})
	want := problem.NotLeader(7, 9).WithErrno(1213)
	fail := NewMethod[note, note]("test.fail")
	for _, from := range []*Peers{a, b} {
		fail.Handle(b, nil)
		_, err := fail.Call(t.Context(), from, 2, &note{})
		wantProblem(t, err, problem.CodeUnreachable, "test.fail")
		fail.Handle(b, func(_ context.Context, req *note) (*note, error) {
			if req.N == 1 {
				panic("boom")
			}
			return nil, want
		})
		if _, err = fail.Call(t.Context(), from, 2, &note{}); *problem.From(err) != *want {
			t.Errorf("got %#v", err)
		}
		_, err = fail.Call(t.Context(), from, 2, &note{1})
		wantProblem(t, err, problem.CodeInternal, "boom")
	}
}

func TestCancellationAndClose(t *testing.T) {
	a, b := pair(t, Config{})
	entered, left, failed := make(chan struct{}), make(chan struct{}, 1), make(chan error)
	add.Handle(b, func(ctx context.Context, _ *note) (*note, error) {
		entered <- struct{}{}
		<-ctx.Done()
		left <- struct{}{}
		return nil, ctx.Err()
	})
	for i, from := range []*Peers{a, b, a} {
		ctx, cancel := context.WithCancel(t.Context())
		go func() {
			_, err := add.Call(ctx, from, 2, &note{})
			failed <- err
		}()
		<-entered
		if i < 2 {
			cancel()
		} else if b.Close(); len(left) == 0 {
			t.Error("Close returned before the handler")
		}
		<-left
		wantProblem(t, <-failed, problem.CodeUnknownOutcome, "test.add")
		cancel()
	}
	_, err := add.Call(t.Context(), a, 2, &note{})
	wantProblem(t, err, problem.CodeUnreachable, "node 2")

	a.SetAddress(2, start(t, Config{}, "c", 2).config.Advertise)
	if _, err := add.Call(t.Context(), a, 2, &note{}); err != nil {
		t.Errorf("at the new address: %v", err)
	}
}

func TestStrangersAreRefused(t *testing.T) {
	a := start(t, Config{}, "c", 1)
	for _, c := range []struct {
		callee    *Peers
		words     string
		byAddress bool
	}{
		{start(t, Config{Key: "other"}, "c", 2), "cluster key", false},
		{start(t, Config{}, "d", 2), `cluster "d"`, false},
		{start(t, Config{}, "c", 3), "it is node 3, not node 2", true},
		{start(t, Config{}, "", 0), "has not joined", true},
	} {
		a.SetAddress(2, c.callee.config.Advertise)
		_, err := add.Call(t.Context(), a, 2, &note{})
		wantProblem(t, err, problem.CodeUnreachable, c.words)
		if _, err = add.CallAddr(t.Context(), a, c.callee.config.Advertise, &note{}); !c.byAddress {
			wantProblem(t, err, CodeRefused, c.words)
		} else if err != nil {
			t.Error(err)
		}
	}
	wantProblem(t, (&hello{Version: 2}).admit(&identity{}), CodeRefused, "version 1, not 2")
}

func TestServerChecksTheCallersKey(t *testing.T) {
	a, b := pair(t, Config{Key: "other"})
	a.tls = a.tls.Clone()
	a.tls.VerifyConnection = nil
	if _, err := add.CallAddr(t.Context(), a, b.config.Advertise, &note{}); !problem.Is(err, problem.CodeUnreachable) {
		t.Errorf("got %v", err)
	}
}

// A muted connection loses what is written to it, as in a partition.
type mutedConn struct {
	net.Conn
	muted *atomic.Bool
}

func (c mutedConn) Write(b []byte) (int, error) {
	if c.muted.Load() {
		return len(b), nil
	}
	return c.Conn.Write(b)
}

func TestSilentPeerIsGivenUpAndFoundAgain(t *testing.T) {
	var muted atomic.Bool
	a, _ := pair(t, Config{Dial: func(ctx context.Context, addr string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
		return mutedConn{conn, &muted}, err
	}})
	if _, err := add.Call(t.Context(), a, 2, &note{}); err != nil {
		t.Fatal(err)
	}
	muted.Store(true)
	_, err := add.Call(t.Context(), a, 2, &note{})
	wantProblem(t, err, problem.CodeUnknownOutcome, "no answer came")
	muted.Store(false)
	for deadline := time.Now().Add(20 * time.Second); err != nil; {
		if _, err = add.Call(t.Context(), a, 2, &note{}); err != nil && time.Now().After(deadline) {
			t.Fatal(err)
		}
	}
}

func TestStream(t *testing.T) {
	a, b := pair(t, Config{})
	const stream Stream = "test.stream"
	_, err := stream.Open(t.Context(), a, 2)
	wantProblem(t, err, problem.CodeUnreachable, "does not serve")
	stream.Handle(b, func(_ context.Context, pipe *Pipe) error {
		message, err := pipe.Receive()
		if err == nil && len(message) > 0 {
			err = problem.Conflict("busy", "%s", message)
		}
		return err
	})
	for _, message := range []string{"", "größe"} {
		pipe, err := stream.Open(t.Context(), a, 2)
		if err != nil {
			t.Fatal(err)
		}
		if err := pipe.Send([]byte(message)); err != nil {
			t.Fatal(err)
		}
		if _, err = pipe.Receive(); message != "" {
			wantProblem(t, err, "busy", message)
		} else if !errors.Is(err, io.EOF) {
			t.Errorf("got %v, want EOF", err)
		}
	}
}

func BenchmarkCall(b *testing.B) {
	a, _ := pair(b, Config{})
	req := wrapperspb.Bytes(make([]byte, 256))
	b.SetParallelism(32)
	b.ReportAllocs()
	b.RunParallel(func(pb *testing.PB) {
		for pb.Next() {
			if _, err := echo.Call(b.Context(), a, 2, req); err != nil {
				b.Error(err)
			}
		}
	})
}

func TestMostAreMissing(t *testing.T) {
	a, b := pair(t, Config{})
	if _, err := add.Call(t.Context(), a, 2, &note{}); err != nil {
		t.Fatal(err)
	}
	if a.MostAreMissing(1, 2, 3) || a.MostAreMissing(1, 3) || a.MostAreMissing() || !a.MostAreMissing(1, 3, 4) {
		t.Error("only the nodes without an address are missing, and it takes over half")
	}
	b.Close()
	for deadline := time.Now().Add(time.Minute); !a.MostAreMissing(1, 2, 3); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("a node that has closed is not missing")
		}
	}
}
