package bulk

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/rpc"
	"github.com/shoaldb/shoal/internal/shadow"
	"github.com/shoaldb/shoal/internal/tabular"
)

// A journal is what a holder knows of an upload. Its field tags are a stored format.
type journal struct {
	// Feeds are set once the file has been read: one for an import, and one for each table of a backup.
	Feeds    []shadow.Feed    `json:"feeds,omitempty"`
	Manifest *manifest        `json:"manifest,omitempty"`
	Detected tabular.Detected `json:"detected,omitzero"`
	// Unique makes the hidden keys of a keyless table. FirstID is the first AUTO_INCREMENT value to give.
	Unique  uint64 `json:"unique,omitempty"`
	FirstID uint64 `json:"first_id,omitempty"`
	// Batches and Committed count what has been inserted. InDoubt says that the next batch may have been.
	Batches   int   `json:"batches,omitempty"`
	Committed int64 `json:"committed,omitempty"`
	InDoubt   bool  `json:"in_doubt,omitempty"`
	// Before is a timestamp from before the first try at that batch, and is no transaction's snapshot.
	Before uint64 `json:"before,omitempty"`
	// Closed refuses all further work.
	Closed bool `json:"closed,omitempty"`
}

// A task asks a holder for the work of a step, or for one of the two below.
type task struct {
	Upload string `json:"upload"`
	Job    string `json:"job"`
	Do     string `json:"do"`
}

const (
	doLook  = "look"
	doClose = "close"
)

type progress struct {
	Fraction  float64 `json:"fraction"`
	Detail    string  `json:"detail"`
	Committed int64   `json:"committed"`
}

var (
	methodTask     = rpc.NewMethod[task, journal]("bulk.task")
	methodProgress = rpc.NewMethod[string, progress]("bulk.progress")
)

func (us *uploads) progress(_ context.Context, name *string) (*progress, error) {
	u, err := us.find(*name)
	if err != nil {
		return nil, err
	}
	return u.latest.Load(), nil
}

// serveTask does a task, after any that an earlier leader of the root has left running.
func (s *Service) serveTask(ctx context.Context, t *task) (*journal, error) {
	u, err := s.uploads.find(t.Upload)
	if err != nil {
		return nil, err
	}
	select {
	case u.turn <- struct{}{}:
		defer func() { <-u.turn }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	j, err := u.load()
	switch {
	case err != nil:
		return nil, err
	case t.Do == doClose:
		j.Closed = true
		_ = u.save(j) // on a full disk too the job must end, which frees the space
		return j, nil
	case j.Closed:
		return nil, errUploadGone()
	case t.Do == doLook:
		return j, nil
	}
	defer u.latest.Store(&progress{})
	return j, s.readImport(ctx, u, j, t)
}

// ask has the holder do a task, and shows its progress.
func (s *Service) ask(ctx context.Context, run *job.Run, do string) (*journal, error) {
	at, err := job.Decode[address](run.Job().Spec)
	if err != nil {
		return nil, err
	}
	var poller sync.WaitGroup
	defer poller.Wait()
	polling, stop := context.WithCancel(ctx)
	defer stop()
	poller.Go(func() {
		for ticker := time.Tick(200 * time.Millisecond); ; {
			select {
			case <-polling.Done():
				return
			case <-ticker:
			}
			if p, err := methodProgress.Call(polling, s.Peers, at.Node, &at.Upload); err == nil && p.Detail != "" {
				run.Report(p.Fraction, p.Detail)
				run.SetResult("rows", p.Committed)
			}
		}
	})
	return s.call(ctx, at, task{Job: run.Job().Name(), Do: do})
}

func (s *Service) call(ctx context.Context, at address, t task) (*journal, error) {
	t.Upload = at.Upload
	return shadow.CallNode(ctx, s.Copier, at.Node, methodTask, &t)
}

// awaitHolder waits while the node that has the job's file is down.
func (s *Service) awaitHolder(ctx context.Context, run *job.Run) error {
	at, err := job.Decode[address](run.Job().Spec)
	if err != nil || run.Step().Name == stepSwap {
		return err
	}
	return run.Wait(ctx, func() (string, error) {
		switch node := catalog.Nodes.Get(s.Catalog.State(), at.Node); {
		case node == nil:
			return "", problem.Conflict("upload_gone", "the node that held the uploaded file has left the cluster; send it again")
		case !node.Up():
			return fmt.Sprintf("waiting for node %s, which holds the uploaded file", node.Name), nil
		}
		return "", nil
	})
}

// closeUpload ends the work on a job's file. It returns nil if the holder cannot say how far it came.
func (s *Service) closeUpload(ctx context.Context, run *job.Run) (*journal, error) {
	at, err := job.Decode[address](run.Job().Spec)
	if err != nil {
		return nil, err
	}
	j, err := s.call(ctx, at, task{Do: doClose})
	if problem.Transient(err) && catalog.Nodes.Get(s.Catalog.State(), at.Node).Up() {
		return nil, err
	}
	return j, nil
}
