package terraform

import (
	"context"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/hashicorp/terraform-plugin-framework/diag"

	"github.com/shoaldb/shoal/openapi/client"
)

const (
	codeDataLoss     = "data_loss"
	adviceOnDataLoss = "If that is meant, set allow_data_loss = true on the resource. To destroy or replace it, apply that setting first."
)

// unfinished is an error after which the resource may exist.
type unfinished struct{ error }

func (u unfinished) Unwrap() error { return u.error }

// finish waits for a job to succeed. One that somebody has paused is not done, so it waits for that too.
func finish(ctx context.Context, c *client.Client, job *client.Job) error {
	for {
		var err error
		if job, err = c.WaitForJob(ctx, job); err != nil {
			return unfinished{err}
		} else if job.State == client.JobStateSucceeded {
			return nil
		}
		if err := pause(ctx, time.Second); err != nil {
			return unfinished{fmt.Errorf("job %s is %s: %w", job.ID, job.State, err)}
		}
		job.State = client.JobStateRunning // so that it is read again
	}
}

// An estimate is the result of a planned job.
type estimate struct {
	SQL          string   `json:"sql"`
	Method       string   `json:"method"`
	Rows         int64    `json:"rows"`
	Bytes        int64    `json:"bytes"`
	Warnings     []string `json:"warnings"`
	TabletsMoved int64    `json:"tablets_moved"`
	BytesMoved   int64    `json:"bytes_moved"`
	Replicas     []struct {
		To    *string `json:"to"`
		Bytes int64   `json:"bytes"`
	} `json:"replicas"`
}

// estimateOf reads a planned job, and cancels it so that nobody applies it behind Terraform's back.
func estimateOf(ctx context.Context, c *client.Client, job *client.Job) (estimate, error) {
	_, _ = c.CancelJob(ctx, job.ID, nil) // a plan also expires by itself
	var e estimate
	text, err := json.Marshal(job.Result)
	if err == nil {
		err = json.Unmarshal(text, &e)
	}
	return e, err
}

// previewFailed fails a plan that would lose data. Any other refusal is only a
// warning, as the same apply may first create what the change needs.
func previewFailed(diags *diag.Diagnostics, subject string, err error) {
	if codeOf(err) == codeDataLoss {
		diags.AddError("This change of "+subject+" would lose data", err.Error()+"\n\n"+adviceOnDataLoss)
	} else {
		diags.AddWarning("No preview of this change of "+subject, "As things stand: "+err.Error())
	}
}

// A volume is the size of some tables.
type volume struct{ tablets, rows, bytes int64 }

func (v volume) String() string {
	return fmt.Sprintf("%s and %s in %s", count(v.rows, "row"), size(v.bytes), count(v.tablets, "tablet"))
}

// warnOfVolume measures the tablets that fit a filter, and warns with text, in which %s is their volume, if there are any.
func warnOfVolume(ctx context.Context, c *client.Client, diags *diag.Diagnostics, tenant string, filter client.ListTabletsParams,
	fits func(client.Tablet) bool, summary, text string,
) {
	var v volume
	for more := true; more; more = filter.Cursor != nil {
		page, err := c.ListTablets(ctx, tenant, &filter)
		if err != nil {
			diags.AddWarning(summary, "How much cannot be told: "+err.Error())
			return
		}
		for _, tablet := range page.Items {
			if fits != nil && !fits(tablet) {
				continue
			}
			v.tablets, v.bytes = v.tablets+1, v.bytes+tablet.Bytes
			if tablet.Index == nil {
				v.rows += tablet.Rows
			}
		}
		filter.Cursor = page.Next
	}
	if v.tablets > 0 {
		diags.AddWarning(summary, fmt.Sprintf(text, v))
	}
}

const (
	textOfLoss      = "It holds %s, and allow_data_loss is set."
	textOfLaterMove = "Nothing moves during apply. The tenant's next balance may move its %s."
)

func count(n int64, noun string) string {
	digits := strconv.FormatInt(n, 10)
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	if n != 1 {
		noun += "s"
	}
	return digits + " " + noun
}

func size(bytes int64) string {
	const units = " KMGTPE"
	power := 0
	for bytes>>(10*(power+1)) > 0 {
		power++
	}
	if power == 0 {
		return count(bytes, "byte")
	}
	return strings.Replace(fmt.Sprintf("%.1f%ciB", float64(bytes)/float64(int64(1)<<(10*power)), units[power]), ".0", "", 1)
}
