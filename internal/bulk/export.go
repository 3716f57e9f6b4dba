package bulk

import (
	"context"
	"io"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/tabular"
)

const (
	// exportRows is about how many rows an export holds at a time.
	exportRows = 4096
	// writeBytes is how much is gathered for one write.
	writeBytes = 256 << 10
)

// Export writes a table's rows at one snapshot, in primary key order.
func (s *Service) Export(ctx context.Context, table *catalog.Table, format string, w io.Writer) error {
	t, err := s.Txns.Begin(ctx, table.Tenant)
	if err != nil {
		return err
	}
	defer t.Rollback()
	t.SetLabel("an export")
	open, err := s.rows.Open(t, table.Database, table.Name())
	if err != nil {
		return err
	}
	def := open.Codec().Table()
	text := tabular.AppendHeader(nil, format, def)
	var failure error
	err = open.InOrder(ctx, nil, exportRows, func(_ []byte, row schema.Row) bool {
		if text = tabular.AppendRow(text, format, def, row); len(text) >= writeBytes {
			_, failure = w.Write(text)
			text = text[:0]
		}
		return failure == nil
	})
	if err != nil {
		return err
	} else if failure != nil {
		return failure
	}
	_, err = w.Write(text)
	return err
}
