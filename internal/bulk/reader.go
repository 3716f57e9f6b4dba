package bulk

import (
	"context"
	"errors"
	"io"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/job"
	"github.com/shoaldb/shoal/internal/logstream"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/rows"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/shadow"
	"github.com/shoaldb/shoal/internal/sql"
	"github.com/shoaldb/shoal/internal/tabular"
)

// A reader is the holder's work on an import. Each pass over the file makes the same
// drafts, down to their AUTO_INCREMENT values and hidden keys.
type reader struct {
	*Service
	upload  *upload
	journal *journal
	job     string
	table   *catalog.Table
	codec   *schema.Codec
	file    *tabular.File
	workers int
	// bypass says that the feed is loaded, and triggered that each row fires a trigger.
	bypass, triggered bool
	// counting is the position of the AUTO_INCREMENT column, or -1.
	counting int
	// numbered holds, for each batch, how many rows before it lack a value there.
	numbered []uint64
}

func (s *Service) readImport(ctx context.Context, u *upload, record *journal, t *task) error {
	state, err := s.Catalog.Sync(ctx)
	if err != nil {
		return err
	}
	j, err := job.Get(state, t.Job)
	if err != nil {
		return err
	}
	spec, table, err := importOf(state, j)
	if err != nil {
		return err
	}
	def := table.Layout.Def
	r := &reader{
		Service: s, upload: u, journal: record, job: t.Job, table: table, workers: catalog.DDLParallelism.Of(state, table.Tenant),
		counting: def.Counting(),
	}
	r.triggered, _ = sql.InsertTriggers(def)
	r.bypass = slices.ContainsFunc(j.Steps, func(step job.Step) bool { return step.Name == stepLoad })
	if r.codec, err = table.Layout.Codec(); err != nil {
		return err
	}
	return u.read(sentFile, func(data *io.SectionReader) (err error) {
		if r.file, err = tabular.Open(data, def, spec.Options); err != nil {
			return err
		}
		switch t.Do {
		case stepRead:
			return r.stage(ctx)
		case stepValidate:
			return r.validate(ctx)
		case stepInsert:
			return r.insert(ctx)
		case stepAtOnce:
			return r.insertAtOnce(ctx)
		case stepParents:
			return r.findParents(ctx)
		}
		return problem.Unavailable("this node's version of Shoal has no import task %q", t.Do)
	})
}

func (r *reader) report(b *tabular.Batch, verb string) {
	detail := verb + " " + job.Count(b.First+int64(len(b.Lines)), "row")
	r.upload.latest.Store(&progress{b.Fraction, detail, r.journal.Committed})
}

// inOrder has workers turn batches into values, and takes those in the file's order. So the
// error that it returns is the first in the file.
func inOrder[T any](ctx context.Context, r *reader, work func(*tabular.Batch) (T, error), take func(*tabular.Batch, T) error) error {
	type outcome struct {
		batch *tabular.Batch
		value T
		err   error
	}
	queue := make(chan chan outcome, r.workers)
	group, ctx := errgroup.WithContext(ctx)
	start := func(fn func() outcome) error {
		done := make(chan outcome, 1)
		select {
		case queue <- done:
			group.Go(func() error { done <- fn(); return nil })
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	group.Go(func() error {
		defer close(queue)
		err := r.file.Scan(func(b *tabular.Batch) error {
			return start(func() (o outcome) {
				defer problem.Contain(&o.err)
				value, err := work(b)
				return outcome{b, value, err}
			})
		})
		if err != nil {
			return start(func() outcome { return outcome{err: err} })
		}
		return nil
	})
	group.Go(func() error {
		for done := range queue {
			o := <-done
			if o.err == nil {
				o.err = take(o.batch, o.value)
			}
			if o.err != nil {
				return o.err
			}
		}
		return nil
	})
	return group.Wait()
}

// errUnnumbered means that the file leaves AUTO_INCREMENT values to the table, and has yet to be numbered.
var errUnnumbered = errors.New("a row lacks its AUTO_INCREMENT value")

// drafts calls fn with each row of a batch. If reuse is set, all share one draft.
func (r *reader) drafts(b *tabular.Batch, reuse bool, fn func(line int, draft rows.Draft) error) error {
	def := r.codec.Table()
	var draft rows.Draft
	var numbered uint64
	for i, line := range b.Lines {
		if i == 0 || !reuse {
			draft = rows.NewDraft(def)
		}
		err := r.file.Convert(b, i, &draft)
		if at := r.counting; err == nil && at >= 0 && !draft.Given[at] {
			if r.numbered == nil {
				return errUnnumbered
			}
			draft.Row[at], err = def.Columns[at].Coerce(r.journal.FirstID + r.numbered[b.Number] + numbered)
			draft.Given[at], numbered = true, numbered+1
		}
		if def.Keyless() {
			draft.Row[len(draft.Row)-1] = schema.HiddenKey(r.journal.Unique, uint64(b.First)+uint64(i))
		}
		if err == nil {
			err = fn(line, draft)
		}
		if err != nil {
			return problem.AtLine(line, err)
		}
	}
	return nil
}

// A tally describes the AUTO_INCREMENT values of some rows.
type tally struct{ lacking, greatest uint64 }

func (t *tally) add(value any) {
	if value == nil {
		t.lacking++
	}
	t.greatest = max(t.greatest, schema.CounterValue(value))
}

// number counts the rows that lack an AUTO_INCREMENT value, and reserves values for them
// above all that the file has, unless an earlier pass did.
func (r *reader) number(ctx context.Context) error {
	var total tally
	err := inOrder(ctx, r, func(b *tabular.Batch) (t tally, _ error) {
		draft := rows.NewDraft(r.codec.Table())
		for i, line := range b.Lines {
			if err := r.file.Convert(b, i, &draft); err != nil {
				return t, problem.AtLine(line, err)
			}
			t.add(draft.Row[r.counting])
		}
		return t, nil
	}, func(_ *tabular.Batch, t tally) error {
		r.numbered = append(r.numbered, total.lacking)
		total = tally{total.lacking + t.lacking, max(total.greatest, t.greatest)}
		return nil
	})
	if err == nil && r.journal.FirstID == 0 {
		r.journal.FirstID, err = r.Txns.Advance(ctx, r.table, total.greatest, total.lacking)
	}
	return err
}

// withNumbers runs a pass, and runs it again with numbers if it meets a row that needs one.
func (r *reader) withNumbers(ctx context.Context, pass func() error) error {
	err := errUnnumbered
	if r.journal.FirstID == 0 {
		err = pass()
	}
	if !errors.Is(err, errUnnumbered) {
		return err
	}
	if err := r.number(ctx); err != nil {
		return err
	}
	return pass()
}

// stage converts and checks every row, and writes the feed.
func (r *reader) stage(ctx context.Context) (err error) {
	if r.journal.Feeds != nil {
		return nil
	}
	if r.journal.Unique, err = r.Catalog.Now(ctx); err != nil {
		return err
	}
	var feed shadow.Feed
	var greatest uint64
	// A pacer remembers the pause that it owes, so each must outlast many batches.
	pacers := make(chan *logstream.Pacer, r.workers)
	for range r.workers {
		pacers <- r.Streams.Pacer(ctx)
	}
	encode := func(b *tabular.Batch) (encoded, error) {
		pacer := <-pacers
		defer func() { pacers <- pacer }()
		if r.triggered && r.bypass {
			return r.fire(ctx, b, pacer)
		}
		return r.encode(b, pacer)
	}
	err = r.withNumbers(ctx, func() error {
		feed = shadow.Feed{Node: r.Peers.Self(), File: r.upload.name + feedFile, Table: r.table.ID}
		r.file.Rewind()
		return r.upload.write(feedFile, func(w io.Writer) error {
			return inOrder(ctx, r, encode, func(b *tabular.Batch, e encoded) error {
				r.report(b, "read")
				if feed.Rows, greatest = feed.Rows+int64(len(b.Lines)), max(greatest, e.greatest); len(e.chunk) == 0 {
					return nil
				}
				n, err := w.Write(e.chunk.Sealed())
				feed.End += int64(n)
				return err
			})
		})
	})
	if err == nil && greatest > 0 {
		_, err = r.Txns.Advance(ctx, r.table, greatest, 0)
	}
	if err != nil {
		return err
	}
	r.journal.Feeds, r.journal.Detected = []shadow.Feed{feed}, r.file.Detected()
	return r.upload.save(r.journal)
}

type encoded struct {
	chunk shadow.Chunk
	tally
}

// encode leaves out the rows of a table with triggers, which may change them before they are checked.
func (r *reader) encode(b *tabular.Batch, pacer *logstream.Pacer) (e encoded, _ error) {
	var row []byte
	err := r.drafts(b, true, func(line int, draft rows.Draft) (err error) {
		if r.counting >= 0 {
			e.add(draft.Row[r.counting])
		}
		if pacer.Row(); r.triggered {
			return nil
		}
		if err := rows.Complete(r.codec, draft); err != nil {
			return err
		}
		if row, err = r.codec.Encode(row[:0], draft.Row); err == nil {
			if e.chunk == nil {
				e.chunk = make(shadow.Chunk, 0, b.Size()+16*len(b.Lines))
			}
			e.chunk.Add(line, row)
		}
		return err
	})
	return e, err
}
