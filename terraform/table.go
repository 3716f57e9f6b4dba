package terraform

import (
	"context"
	"crypto/rand"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/hashicorp/terraform-plugin-framework/diag"

	"github.com/shoaldb/shoal/openapi/client"
)

type table struct {
	timed
	shape
	Tenant           string           `tfsdk:"tenant"`
	Database         string           `tfsdk:"database"`
	Name             string           `tfsdk:"name"`
	Weight           *int64           `tfsdk:"weight"`
	PartitionWeights map[string]int64 `tfsdk:"partition_weights"`
	AllowDataLoss    bool             `tfsdk:"allow_data_loss"`
}

var tableKind = kind[table]{
	name: "shoal_table", description: "A table. It is changed in place, under live writes.", key: []string{"tenant", "database", "name"},
	attributes: tableAttributes(),
	read:       (*table).read, write: (*table).write, remove: (*table).remove, holds: (*table).holds, preview: (*table).preview,
}

func (m *table) read(ctx context.Context, c *client.Client) error {
	found, err := c.GetTable(ctx, m.Tenant, m.Database, m.Name)
	if err != nil {
		return err
	}
	weights, err := c.GetWeights(ctx, m.Tenant, m.Database, m.Name)
	if err != nil {
		return err
	}
	m.shape, m.Weight, m.PartitionWeights = shapeOf(found), weights.Weight, emptyLike(weights.Partitions, m.PartitionWeights)
	return nil
}

func (m *table) write(ctx context.Context, c *client.Client, prior *table) error {
	params := &client.PutTableParams{IfNoneMatch: ifNew(prior)}
	if prior != nil {
		if err := prior.rename(ctx, c, m.Name); err != nil {
			return err
		}
		found, err := c.GetTable(ctx, m.Tenant, m.Database, m.Name)
		if err != nil {
			return err
		}
		// Consent covers the columns that the plan showed, not one that has been added since.
		for _, live := range found.Columns {
			same := func(known column) bool { return strings.EqualFold(known.Name, live.Name) }
			if m.AllowDataLoss && !slices.ContainsFunc(prior.Columns, same) && !slices.ContainsFunc(m.Columns, same) {
				return fmt.Errorf("column %s has been added since the plan was made; plan again", live.Name)
			}
		}
		params.AllowDataLoss = &m.AllowDataLoss
	}
	job, err := c.PutTable(ctx, m.Tenant, m.Database, m.Name, params, m.request())
	if err != nil {
		return err
	} else if err := finish(ctx, c, job); err != nil {
		return err
	} else if err := m.weigh(ctx, c); err != nil {
		return unfinished{err}
	}
	return nil
}

// rename changes m too, so that the state follows the table even if a later step fails.
func (m *table) rename(ctx context.Context, c *client.Client, name string) error {
	if strings.EqualFold(name, m.Name) {
		return nil // case does not tell tables apart
	}
	quoted := func(name string) string { return "`" + strings.ReplaceAll(name, "`", "``") + "`" }
	job, err := c.RunDDL(ctx, m.Tenant, &client.RunDDLParams{IdempotencyKey: new(rand.Text())},
		client.Statement{Database: &m.Database, SQL: "RENAME TABLE " + quoted(m.Name) + " TO " + quoted(name)})
	if err == nil {
		err = finish(ctx, c, job)
	}
	if err == nil {
		m.Name = name
	}
	return err
}

// weigh compares with the server and not with the state, as a rewrite clears the weights of partitions.
func (m *table) weigh(ctx context.Context, c *client.Client) error {
	found, err := c.GetWeights(ctx, m.Tenant, m.Database, m.Name)
	if err == nil && (*found.Weight != *m.Weight || !maps.Equal(found.Partitions, m.PartitionWeights)) {
		_, err = c.PutWeights(ctx, m.Tenant, m.Database, m.Name, nil, client.Weights{Weight: m.Weight, Partitions: m.PartitionWeights})
	}
	return err
}

func (m *table) remove(ctx context.Context, c *client.Client) error {
	job, err := c.DeleteTable(ctx, m.Tenant, m.Database, m.Name, &client.DeleteTableParams{AllowDataLoss: &m.AllowDataLoss})
	if err != nil {
		return err
	}
	return finish(ctx, c, job)
}

// estimate asks what it would take to give the table the shape of wanted.
func (m *table) estimate(ctx context.Context, c *client.Client, wanted *table) (estimate, error) {
	job, err := c.PutTable(ctx, m.Tenant, m.Database, m.Name, &client.PutTableParams{Plan: new(true), AllowDataLoss: &wanted.AllowDataLoss}, wanted.request())
	if err != nil {
		return estimate{}, err
	}
	return estimateOf(ctx, c, job)
}

// holds has to ask, since somebody's DDL may have been waiting behind ours.
func (m *table) holds(ctx context.Context, c *client.Client) bool {
	e, err := m.estimate(ctx, c, m)
	return err == nil && e.SQL == ""
}

func (m *table) preview(ctx context.Context, c *client.Client, wanted *table, diags *diag.Diagnostics) {
	subject, tablets := "table "+m.Database+"."+m.Name, client.ListTabletsParams{Database: &m.Database, Table: &m.Name}
	if wanted == nil || wanted.Tenant != m.Tenant || wanted.Database != m.Database {
		if m.AllowDataLoss {
			warnOfVolume(ctx, c, diags, m.Tenant, tablets, nil, "Destroying "+subject+" deletes its data", textOfLoss)
		} else if job, err := c.DeleteTable(ctx, m.Tenant, m.Database, m.Name, &client.DeleteTableParams{Plan: new(true), AllowDataLoss: new(false)}); err == nil {
			_, _ = estimateOf(ctx, c, job) // only a refusal is of interest
		} else if codeOf(err) == codeDataLoss {
			previewFailed(diags, subject, err)
		}
		return
	}

	e, err := m.estimate(ctx, c, wanted)
	if err != nil {
		previewFailed(diags, subject, err)
		return
	}
	// The state may be behind the table, so both must be found to be it.
	if e.SQL == "" && m.holds(ctx, c) {
		wanted.adopt(m.shape)
	}
	if work := map[string]string{"rewrite": "rewrites ", "build": "builds an index of ", "check": "checks every row of "}[e.Method]; work != "" {
		diags.AddWarning("This change "+work+subject,
			fmt.Sprintf("It reads %s (%s). Reads and writes go on meanwhile.\n\n%s", count(e.Rows, "row"), size(e.Bytes), e.SQL))
	}
	for _, warning := range e.Warnings {
		diags.AddWarning("This change of "+subject+" has a warning", warning)
	}
	if dropped := m.droppedBy(wanted); len(dropped) > 0 {
		diags.AddWarning("This change drops columns of "+subject, "The values of "+strings.Join(dropped, ", ")+" are deleted, as allow_data_loss is set.")
	}
	if !wanted.TableGroup.Equal(m.TableGroup) || *wanted.DuplicateScope != *m.DuplicateScope ||
		*wanted.Weight != *m.Weight || !maps.Equal(wanted.PartitionWeights, m.PartitionWeights) {
		warnOfVolume(ctx, c, diags, m.Tenant, tablets, nil, "This change of "+subject+" may move data later", textOfLaterMove)
	}
}

func (m *table) droppedBy(wanted *table) (names []string) {
	for _, old := range m.Columns {
		if !slices.ContainsFunc(wanted.Columns, func(c column) bool {
			return strings.EqualFold(c.Name, old.Name) || c.RenamedFrom != nil && strings.EqualFold(*c.RenamedFrom, old.Name)
		}) {
			names = append(names, old.Name)
		}
	}
	return names
}
