package txn

import (
	"context"

	"golang.org/x/sync/errgroup"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/logstream"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/route"
	"github.com/shoaldb/shoal/internal/rpc"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/store"
)

// A lookup is a key to read, and then its value: nil if it has none.
type lookup struct {
	place      catalog.Place
	key, value []byte
}

// buffered returns the transaction's own write of a key, or nil.
func (t *Txn) buffered(span store.SpanID, key []byte) *pending {
	t.mu.Lock()
	defer t.mu.Unlock()
	if p := t.writes.get(span, key); p != nil && p.written {
		return p
	}
	return nil
}

// readsHere reports whether this node's replica of a log stream serves reads without leading it.
func (t *Txn) readsHere(stream uint32) bool {
	if stream != catalog.BroadcastStream {
		return false
	}
	leader, _ := t.service.router.Local(t.address(stream))
	return leader != 0
}

// read makes a call at the leader of a log stream, or at this node's replica if here is set.
func read[Req, Resp any](ctx context.Context, t *Txn, to *logstream.Address, here bool, method rpc.Method[Req, Resp], req *Req) (*Resp, error) {
	router := t.service.router
	if here {
		if resp, err := method.Call(ctx, router.Peers, router.Peers.Self(), req); !problem.Transient(err) {
			return resp, err
		}
	}
	return route.Read(ctx, router, to, method, req)
}

// fetch reads keys from the snapshot, with one call to each log stream.
func (t *Txn) fetch(ctx context.Context, lookups []lookup) error {
	if len(lookups) == 1 {
		return t.fetchFrom(ctx, []*lookup{&lookups[0]})
	}
	byStream := map[uint32][]*lookup{}
	for i := range lookups {
		byStream[lookups[i].place.LS] = append(byStream[lookups[i].place.LS], &lookups[i])
	}
	var calls errgroup.Group
	for _, some := range byStream {
		if len(byStream) == 1 {
			return t.fetchFrom(ctx, some)
		}
		calls.Go(func() error { return t.fetchFrom(ctx, some) })
	}
	return calls.Wait()
}

func (t *Txn) fetchFrom(ctx context.Context, lookups []*lookup) error {
	keys := make([]*logstream.Key, len(lookups))
	for i, l := range lookups {
		keys[i] = &logstream.Key{Span: l.place.Span, Key: l.key}
	}
	stream := lookups[0].place.LS
	to, here := t.address(stream), t.readsHere(stream)
	for len(keys) > 0 {
		resp, err := read(ctx, t, to, here, logstream.MethodGet, &logstream.GetRequest{To: to, At: t.snapshot, Keys: keys, AnyReplica: here})
		if err != nil {
			return err
		}
		for i, value := range resp.Values {
			if len(value) > 0 {
				lookups[i].value = value
			}
		}
		keys, lookups = keys[len(resp.Values):], lookups[len(resp.Values):]
	}
	return nil
}

// Get returns the encoded row with a primary key in a leaf partition, or nil.
func (t *Table) Get(ctx context.Context, leaf int, key []byte) ([]byte, error) {
	place := t.meta.Layout.Of(schema.Primary)[leaf]
	t.txn.touch(place, t.txn.readsHere(place.LS))
	if p := t.txn.buffered(place.Span, key); p != nil {
		return p.value, nil
	}
	l := lookup{place: place, key: key}
	err := t.txn.fetchFrom(ctx, []*lookup{&l})
	return l.value, err
}

// Find returns the row that has the primary key of the given one, or nil. Only the
// key's columns need be set.
func (t *Table) Find(ctx context.Context, row schema.Row) (schema.Row, error) {
	def := t.meta.Layout.Def
	values := make([]any, len(def.PrimaryKey))
	for i, id := range def.PrimaryKey {
		values[i] = row[def.Position(id)]
	}
	key, err := t.codec.Key(nil, schema.Primary, values)
	if err != nil {
		return nil, err
	}
	leaf, err := t.codec.LeafOf(schema.Primary, row)
	if err != nil {
		if problem.From(err).Errno == errnoNoPartition {
			err = nil
		}
		return nil, err
	}
	value, err := t.Get(ctx, leaf, key)
	if value == nil {
		return nil, err
	}
	return t.codec.Decode(value)
}

const errnoNoPartition = 1526
