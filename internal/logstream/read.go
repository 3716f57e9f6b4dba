package logstream

import (
	"bytes"
	"context"
	"encoding/binary"
	"slices"

	"github.com/shoaldb/shoal/internal/store"
)

// maxAnswer is the size at which the answer to a read is cut short.
const maxAnswer = 1 << 20

// view opens a view that holds every commit up to at, among the keys that blocker watches.
func (r *Replica) view(ctx context.Context, at store.Timestamp, anyReplica bool, blocker func() *holder) (*store.View, error) {
	r.served.Add(1)
	var err error
	if anyReplica && !r.group.Status().Leading {
		err = r.CatchUp(ctx, at)
	} else {
		err = r.settle(ctx, blocker)
	}
	if err != nil {
		return nil, err
	}
	return r.stream.View()
}

func (r *Replica) get(ctx context.Context, req *GetRequest) (*GetResponse, error) {
	view, err := r.view(ctx, req.At, req.AnyReplica, func() *holder { return r.locks.olderOn(req.Keys, req.At) })
	if err != nil {
		return nil, err
	}
	defer view.Close()
	answer, size := &GetResponse{Values: make([][]byte, 0, len(req.Keys))}, 0
	for _, k := range req.Keys {
		r.stream.NoteRead(k.Span, k.Key)
		value, _, err := view.Get(k.Span, k.Key, req.At)
		if err != nil {
			return nil, err
		}
		answer.Values = append(answer.Values, bytes.Clone(value))
		if size += len(value); size > maxAnswer {
			break
		}
	}
	return answer, nil
}

func (r *Replica) scan(ctx context.Context, req *ScanRequest) (*ScanResponse, error) {
	keys := req.Range.stored()
	view, err := r.view(ctx, req.At, req.AnyReplica, func() *holder { return r.locks.olderIn(&keys, req.At) })
	if err != nil {
		return nil, err
	}
	defer view.Close()
	r.stream.NoteRead(keys.Span, keys.Lo)
	answer, rows := &ScanResponse{}, uint32(0)
	err = view.Scan(keys, req.At, req.Reverse, func(key, value []byte) bool {
		if rows == req.MaxRows || len(answer.Rows) > maxAnswer {
			answer.More = true
			return false
		}
		if need := len(key) + len(value) + 2*binary.MaxVarintLen32; cap(answer.Rows)-len(answer.Rows) < need {
			answer.Rows = slices.Grow(answer.Rows, max(need, min(3*len(answer.Rows), maxAnswer/4))) // append would grow by a quarter
		}
		answer.Rows = appendField(appendField(answer.Rows, key), value)
		rows++
		return true
	})
	return answer, err
}
