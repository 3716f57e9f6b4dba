package txn

import (
	"context"
	"errors"

	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/store"
)

// gone reports whether an index entry is that of a row which went with its partition.
// Such entries stay in a stale global index until it is purged, and count as absent.
// A partition's id is never used again, so an entry that is gone stays so.
func gone(codec *schema.Codec, index schema.IndexID, key, value []byte) bool {
	if index == schema.Primary {
		return false
	}
	_, _, err := codec.Locate(index, key, value)
	return errors.Is(err, schema.ErrPartitionGone)
}

// reclaim lets rows take the unique keys that only gone entries hold. Should another
// row take one after this read, the commit meets its version, and conflicts.
func (d *derivation) reclaim(ctx context.Context) error {
	var claims []*intent
	var keys []lookup
	for _, in := range d.intents {
		if in.place.Stale && in.exclusive && in.added != nil && in.removed == nil {
			claims, keys = append(claims, in), append(keys, lookup{place: in.place, key: in.key})
		}
	}
	if len(claims) == 0 {
		return nil
	}
	var since store.Timestamp
	for _, m := range d.tables {
		since = max(since, m.current.Layout.Since)
	}
	reader := d.txn
	if since > reader.snapshot { // the index may have moved, and has no past then
		fresh, err := reader.service.Begin(ctx, reader.tenant)
		if err != nil {
			return err
		}
		defer fresh.Rollback()
		reader = fresh
	}
	if err := reader.fetch(ctx, keys); err != nil {
		return err
	}
	for i, in := range claims {
		in.exclusive = keys[i].value == nil || !gone(in.codec, in.place.Index, in.key, keys[i].value)
	}
	return nil
}
