package route

import (
	"context"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/logstream"
	"github.com/shoaldb/shoal/internal/store"
)

// TabletSizes measures tablets at their leaders, by id. A tablet's rows are those of
// its table or global index; its bytes include its local indexes.
func (r *Router) TabletSizes(ctx context.Context, tenant uint64, tablets []catalog.Tablet) (map[uint64]store.Size, error) {
	byStream := map[uint32][]catalog.Tablet{}
	for _, t := range tablets {
		byStream[t.LS] = append(byStream[t.LS], t)
	}
	var mu sync.Mutex
	sizes := make(map[uint64]store.Size, len(tablets))
	calls, ctx := errgroup.WithContext(ctx)
	for stream, tablets := range byStream {
		calls.Go(func() error {
			var spans []store.SpanID
			for _, t := range tablets {
				spans = append(spans, t.Spans[t.Index])
				for index, span := range t.Spans {
					if index != t.Index {
						spans = append(spans, span)
					}
				}
			}
			d, err := r.Describe(ctx, &logstream.Address{Tenant: tenant, Stream: stream}, spans)
			if err != nil {
				return err
			}
			mu.Lock()
			defer mu.Unlock()
			for _, t := range tablets {
				size := d.Sizes[0]
				for _, local := range d.Sizes[1:len(t.Spans)] {
					size.Bytes += local.Bytes
				}
				sizes[t.ID], d.Sizes = size, d.Sizes[len(t.Spans):]
			}
			return nil
		})
	}
	return sizes, calls.Wait()
}
