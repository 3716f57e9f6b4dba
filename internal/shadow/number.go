package shadow

import (
	"cmp"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/store"
)

// sweep reads a piece of a span. If its rows are to gain an AUTO_INCREMENT column, it
// sets the image's Number before each, from the catalog.Numbers in the same tablet.
func (s *scan) sweep(stream *store.Stream, p piece, image *catalog.Image, visit func(key, value []byte) bool) error {
	numbers, numbered := s.Work.Tables[p.Table].Layout.NumbersOf(p.Partition)
	if !numbered || p.Into != 0 {
		return s.rows(stream, p.keys, visit)
	}
	view, err := stream.View()
	if err != nil {
		return err
	}
	defer view.Close()
	var failure error
	err = s.rows(stream, p.keys, func(key, value []byte) bool {
		var number []byte
		number, _, failure = view.Get(numbers.Span, key, s.At)
		image.Number = catalog.DecodeNumber(number)
		return failure == nil && visit(key, value)
	})
	return cmp.Or(err, failure)
}
