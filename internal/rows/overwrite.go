package rows

import (
	"context"

	"github.com/shoaldb/shoal/internal/control"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/txn"
)

// overwrite is Put without reading the old row. Its catalog may be out of date, so it
// refuses nothing itself: at any obstacle it returns txn.ErrMustRead.
func (s *Service) overwrite(ctx context.Context, name Name, key []string, object []byte) (stored []byte, created bool, err error) {
	tenant, err := control.ReadyTenant(s.txns.Catalog().State(), name.Tenant)
	if err != nil {
		return nil, false, txn.ErrMustRead
	}
	replaced, err := s.txns.Overwrite(ctx, tenant.ID, func(t *txn.Txn) (*txn.Table, schema.Row) {
		if same, _ := mayUse(ctx, t, name.Tenant, tenant.ID); !same {
			return nil, nil
		}
		table, err := s.Open(t, name.Database, name.Table)
		if err != nil || !table.Overwritable() || table.HasDependents() {
			return nil, nil
		}
		keyed, err := table.parseKey(key)
		if err != nil {
			return nil, nil
		}
		draft, err := ParseObject(table.def, object)
		if err != nil || table.setKey(draft, keyed) != nil {
			return nil, nil
		}
		if _, err := table.number(ctx, []Draft{draft}); err != nil || Complete(table.Codec(), draft) != nil {
			return nil, nil
		}
		stored = AppendObject(make([]byte, 0, len(object)+64), table.def, draft.Row)
		return table.Table, draft.Row
	})
	return stored, !replaced, err
}
