package shadow

import (
	"context"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/schema"
)

// GuardParents protects the rows that came to be children without locking their parents: loaded
// ones, and those from before their foreign key. It returns once whoever takes a parent away sees
// all of them that are there now. Older transactions are waited for if they have a parent table
// open. The rest, and those on nodes that are down, can no longer change its rows.
func (c *Copier) GuardParents(ctx context.Context, run *job.Run, keys []schema.ForeignKey) error {
	now, err := c.catalog.Now(ctx)
	if err != nil {
		return err
	}
	tenant := run.Job().TenantID
	var parents []uint64
	for _, key := range keys {
		if parent, _ := c.catalog.State().TableNamed(tenant, key.ParentDatabase, key.ParentTable); parent != nil {
			parents = append(parents, parent.ID)
		}
	}
	if len(parents) == 0 {
		return nil
	}
	if err := c.AwaitTransactions(ctx, run, tenant, parents...); err != nil {
		return err
	}
	return run.Update(ctx, func(tx *catalog.Tx, _ *job.Job) error {
		for _, id := range parents {
			if parent := catalog.Tables.Get(tx.State, tenant, id); parent != nil && parent.MinSnapshot < now {
				parent = catalog.Copy(parent)
				parent.MinSnapshot = now
				if err := tx.PutTable(parent); err != nil {
					return err
				}
			}
		}
		return nil
	})
}
