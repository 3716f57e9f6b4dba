package bulk

import (
	"context"
	"fmt"
	"io"
	"slices"

	"github.com/shoaldb/shoal/balancer"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/shadow"
)

// Restore takes in a backup and starts the job that loads it into a tenant without tables.
// If there is no such tenant, the job creates one of the default shape. A damaged file is refused at once.
func (s *Service) Restore(ctx context.Context, name string, body io.Reader, o job.Options) (*job.Job, error) {
	state, err := s.Catalog.Sync(ctx)
	if err != nil {
		return nil, err
	}
	tenant, err := s.destination(state, name)
	if err != nil {
		return nil, err
	}
	return s.receive(func(u *upload) error {
		var j journal
		err := u.write(feedFile, func(w io.Writer) (err error) {
			j.Manifest, j.Feeds, err = unpack(body, w)
			return err
		})
		if err != nil {
			return err
		}
		for i := range j.Feeds {
			j.Feeds[i].Node, j.Feeds[i].File = s.Peers.Self(), u.name+feedFile
		}
		return u.save(&j)
	}, func(at address) (*job.Job, error) {
		return s.Jobs.Submit(ctx, job.Request{Kind: KindRestore, TenantID: tenant, Tenant: name, Spec: restoreSpec{at, tenant == 0}, Options: o})
	})
}

// destination returns the id of a tenant that can take a backup, or zero if it has yet to be created.
func (s *Service) destination(state *catalog.State, name string) (uint64, error) {
	tenant, err := state.TenantNamed(name)
	if err != nil {
		return 0, balancer.CheckTenant(state, name, balancer.TenantSpec{})
	}
	for table := range catalog.Tables.All(state, tenant.ID) {
		return 0, problem.Conflict("tenant_not_empty", "tenant %s holds tables, such as %s; restore into a new tenant", name, table.FullName())
	}
	return tenant.ID, nil
}

// A restoreSpec asks for a backup to be loaded. Its field tags are a stored format.
type restoreSpec struct {
	address
	// Create says that there was no such tenant when the request came, so one that appears is someone else's.
	Create bool `json:"create,omitempty"`
}

func errTenantAppeared(name string) error {
	return problem.Conflict("tenant_exists", "someone else has created tenant %s since this restore began; send the backup again to restore into it", name)
}

type restoreKind struct{ *Service }

// made is what a restore has created, in the arguments of its first step. Its field tags are a stored format.
type made struct {
	// TenantJob is the job that creates the tenant.
	TenantJob   string   `json:"tenant_job,omitempty"`
	Databases   []string `json:"databases,omitempty"`
	TableGroups []string `json:"table_groups,omitempty"`
	Tables      []uint64 `json:"tables,omitempty"`
}

func (k restoreKind) Plan(ctx context.Context, state *catalog.State, j *job.Job) (job.Plan, error) {
	at, err := job.Decode[restoreSpec](j.Spec)
	if err != nil {
		return job.Plan{}, err
	}
	upload, err := k.call(ctx, at.address, task{Do: doLook})
	if err != nil {
		return job.Plan{}, err
	}
	if j.TenantID, err = k.destination(state, j.Tenant); err != nil {
		return job.Plan{}, err
	} else if at.Create && j.TenantID != 0 {
		return job.Plan{}, errTenantAppeared(j.Tenant)
	}
	m := upload.Manifest
	plan := job.Plan{Summary: fmt.Sprintf("restore a backup of %s into tenant %s", m.Tenant, j.Tenant), Locks: []string{"restore/" + j.Tenant}}
	if plan.Holder = at.Node; j.TenantID == 0 {
		plan.Steps = []job.Step{{Name: stepTenant, Weight: 5}}
	}
	steps := loadSteps()
	if len(m.Tables) == 0 {
		steps = steps[:1]
	}
	plan.Steps = append(plan.Steps, steps...)
	var rows, bytes int64
	for _, feed := range upload.Feeds {
		rows, bytes = rows+feed.Rows, feed.End
	}
	for name, value := range map[string]any{
		"method": methodBypass, "rows": 0, "rows_in_file": rows, "bytes": bytes, "tables": len(m.Tables), "taken_at": m.TakenAt,
	} {
		plan.Result.Set(name, value)
	}
	return plan, nil
}

func (k restoreKind) Basis(state *catalog.State, j *job.Job) string {
	return fmt.Sprint(k.destination(state, j.Tenant))
}

func (k restoreKind) Step(ctx context.Context, run *job.Run) error {
	if err := k.awaitHolder(ctx, run); err != nil {
		return err
	}
	done, err := job.Decode[made](run.Job().Steps[0].Args)
	if err != nil {
		return err
	}
	switch run.Step().Name {
	case stepTenant:
		return k.createTenant(ctx, run, done)
	case stepPrepare, stepVerify:
		upload, err := k.ask(ctx, run, doLook)
		if err != nil {
			return err
		} else if run.Step().Name == stepPrepare {
			return k.prepare(ctx, run, upload, done)
		}
		for i, id := range done.Tables {
			table := catalog.Tables.Get(k.Catalog.State(), run.Job().TenantID, id)
			if last := upload.Manifest.Tables[i].LastID; last > 0 && table != nil {
				if _, err := k.Txns.Advance(ctx, table, last, 0); err != nil {
					return err
				}
			}
		}
	}
	return k.load(ctx, run)
}

func (k restoreKind) createTenant(ctx context.Context, run *job.Run, done made) error {
	creation, err := k.creation(ctx, run.Job())
	if err != nil {
		return err
	}
	done.TenantJob = creation.Name()
	record := func(_ *catalog.Tx, j *job.Job) error {
		j.TenantID, j.Steps[0].Args = creation.TenantID, job.Encode(done)
		return nil
	}
	if err := run.Update(ctx, record); err != nil {
		return err
	}
	run.Block("waiting for job " + creation.Name() + ", which creates the tenant")
	if creation, err = k.Finish(ctx, creation); err != nil {
		return err
	}
	// A job that had to queue got its tenant's id only when it started.
	return run.Commit(ctx, record)
}

// creation returns the job that creates a restore's tenant, and starts it unless an earlier try did.
// That is known by its actor, since it cannot be recorded in the same change.
func (k restoreKind) creation(ctx context.Context, restore *job.Job) (*job.Job, error) {
	actor := fmt.Sprintf("%s, through job %s", restore.Actor, restore.Name())
	state, err := k.Catalog.Sync(ctx)
	if err != nil {
		return nil, err
	}
	for j := range job.Before(state, 0) {
		if j.ID <= restore.ID {
			break
		} else if j.Kind == balancer.KindTenant && j.Actor == actor {
			return j, nil
		}
	}
	return k.Balancer.PutTenant(ctx, restore.Tenant, balancer.TenantSpec{}, job.Options{Actor: actor, Precondition: func(state *catalog.State) error {
		rival := slices.ContainsFunc(job.Unfinished(state), func(j *job.Job) bool {
			return j.Kind == balancer.KindTenant && j.Tenant == restore.Tenant && j.State != job.Planned
		})
		if tenant, _ := state.TenantNamed(restore.Tenant); tenant != nil || rival {
			return errTenantAppeared(restore.Tenant)
		}
		return nil
	}})
}

// prepare creates the schema, and begins the load of all tables.
func (k restoreKind) prepare(ctx context.Context, run *job.Run, upload *journal, before made) error {
	return run.Commit(ctx, func(tx *catalog.Tx, j *job.Job) error {
		if id, err := k.destination(tx.State, j.Tenant); err != nil {
			return err
		} else if id != j.TenantID {
			return problem.NotFound("tenant_not_found", "tenant %s has been deleted", j.Tenant)
		}
		m, done := catalog.Copy(upload.Manifest), before
		for _, group := range m.TableGroups {
			if group.Tenant = j.TenantID; catalog.TableGroups.Get(tx.State, j.TenantID, catalog.Fold(group.Name)) == nil {
				done.TableGroups = append(done.TableGroups, group.Name)
			}
			catalog.TableGroups.Put(tx, group)
		}
		for _, database := range m.Databases {
			if database.Tenant = j.TenantID; catalog.Databases.Get(tx.State, j.TenantID, catalog.Fold(database.Name)) == nil {
				done.Databases = append(done.Databases, database.Name)
			}
			catalog.Databases.Put(tx, database)
		}
		for i, saved := range m.Tables {
			table := &catalog.Table{
				Tenant: j.TenantID, Database: saved.Database, Layout: tx.NewLayout(saved.Def), Weight: saved.Weight, PartitionWeights: saved.PartitionWeights,
			}
			if err := balancer.Place(tx, table, table.Layout); err != nil {
				return err
			}
			if err := tx.PutTable(table); err != nil {
				return err
			}
			feed := upload.Feeds[i]
			feed.Table, done.Tables = table.ID, append(done.Tables, table.ID)
			if err := beginLoad(tx, j, table, feed); err != nil {
				return err
			}
		}
		j.Steps[0].Args = job.Encode(done)
		return nil
	})
}

// Undo removes what the restore created, but for what has come to hold other tables.
func (k restoreKind) Undo(ctx context.Context, run *job.Run) error {
	done, err := job.Decode[made](run.Job().Steps[0].Args)
	if err != nil {
		return err
	}
	if _, err := k.closeUpload(ctx, run); err != nil {
		return err
	}
	return run.Update(ctx, func(tx *catalog.Tx, j *job.Job) error {
		if err := shadow.Abandon(tx, j.TenantID, j); err != nil {
			return err
		}
		for _, id := range done.Tables {
			if table := catalog.Tables.Get(tx.State, j.TenantID, id); table != nil {
				tx.DropTable(table)
			}
		}
		tenant := catalog.Tenants.Get(tx.State, j.TenantID)
		if tenant == nil || len(catalog.Tables.List(tx.State, tenant.ID)) > 0 {
			return nil
		} else if done.TenantJob != "" {
			tx.RemoveTenant(tenant)
			j.TenantID = 0
			return nil
		}
		for _, name := range done.Databases {
			catalog.Databases.Delete(tx, &catalog.Database{Tenant: tenant.ID, Name: name})
		}
		for _, name := range done.TableGroups {
			catalog.TableGroups.Delete(tx, &catalog.TableGroup{Tenant: tenant.ID, Name: name})
		}
		for _, database := range catalog.Databases.List(tx.State, tenant.ID) {
			if database.TableGroup != "" && catalog.TableGroups.Get(tx.State, tenant.ID, catalog.Fold(database.TableGroup)) == nil {
				catalog.Databases.Edit(tx, func(d *catalog.Database) { d.TableGroup = "" }, tenant.ID, catalog.Fold(database.Name))
			}
		}
		return nil
	})
}
