package sql

import (
	"bytes"
	"container/heap"
	"context"
	"io"
	"slices"

	gms "github.com/dolthub/go-mysql-server/sql"
	"golang.org/x/sync/errgroup"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
	"github.com/shoaldb/shoal/internal/txn"
)

// parallelOpens bounds the first pages that a merging scan asks for at once.
const parallelOpens = 8

// A run is one key range of one leaf, standing on its current row.
type run struct {
	keyRange
	leaf int
	// cursor is nil for a run that is a single Get.
	cursor     *txn.Cursor
	key, value []byte
	fetched    bool
}

// A scan streams rows from runs: merged in key order, or else one run after another.
type scan struct {
	table   *table
	index   *index // nil for a scan of the whole table
	runs    []*run
	merge   bool
	reverse bool
	started bool
	// decoder yields the engine's rows, and keyDecoder the index's columns.
	decoder, keyDecoder *schema.Projection
	wanted              []int
	entry               schema.Entry
}

// runs lists what a lookup has to read, after pruning.
func (t *table) runs(ctx *gms.Context, lookup gms.IndexLookup) (runs []*run, err error) {
	codec := t.rows.Codec()
	id, ranges := schema.Primary, []keyRange{{}}
	ix, indexed := lookup.Index.(*index)
	if indexed {
		id = ix.def.ID
		if ranges, err = ix.keyRanges(ctx, codec, lookup); err != nil {
			return nil, err
		}
	}
	for _, k := range ranges {
		leaves, err := codec.Prune(id, k.where)
		if err != nil {
			return nil, err
		}
		for _, leaf := range leaves {
			if t.pruned.has(leaf) && (indexed && ix.def.Global || t.named.has(leaf)) {
				runs = append(runs, &run{keyRange: k, leaf: leaf})
			}
		}
	}
	return runs, nil
}

func (t *table) scan(ctx *gms.Context, lookup gms.IndexLookup) (gms.RowIter, error) {
	runs, err := t.runs(ctx, lookup)
	if err != nil {
		return nil, err
	}
	wanted := t.wanted
	if t.projected == nil {
		wanted = t.positions[:t.width()]
	}
	s := &scan{table: t, runs: runs, wanted: wanted, reverse: lookup.IsReverse, decoder: t.rows.Codec().Project(wanted)}
	spec := txn.Scan{Reverse: s.reverse, AsOf: t.st.start}
	if t.inTrigger {
		spec.AsOf = t.st.session.tx.txn.Savepoint()
	}
	if s.index, _ = lookup.Index.(*index); s.index != nil {
		spec.Index, s.merge = s.index.def.ID, s.index.ordered
	}
	if s.merge && len(runs) > 8 {
		spec.Expect = max(8, 1024/len(runs))
	}
	for _, r := range runs {
		// Get sees the latest writes, so it serves only until the statement has made one.
		// A merging scan reads all its first rows before that can change.
		if !r.whole || t.st.wrote || !s.merge && len(runs) > 1 {
			spec.Leaf, spec.Lo, spec.Hi = r.leaf, r.lo, r.hi
			r.cursor = t.rows.Scan(spec)
		}
	}
	return s, s.start(ctx)
}

func (s *scan) advance(ctx context.Context, r *run) (err error) {
	switch {
	case r.cursor != nil:
		r.key, r.value, err = r.cursor.Next(ctx)
	case r.fetched:
		r.value = nil
	default:
		r.key, r.fetched = r.lo, true
		r.value, err = s.table.rows.Get(ctx, r.leaf, r.lo)
	}
	return stored(err)
}

// start puts every run of a merging scan on its first row.
func (s *scan) start(ctx context.Context) error {
	if len(s.runs) == 0 {
		return nil
	}
	if !s.merge || len(s.runs) == 1 {
		return s.advance(ctx, s.runs[0])
	}
	var opens errgroup.Group
	opens.SetLimit(parallelOpens)
	for _, r := range s.runs {
		opens.Go(func() (err error) {
			defer s.table.st.session.recoverPanic(&err)
			return s.advance(ctx, r)
		})
	}
	if err := opens.Wait(); err != nil {
		return err
	}
	s.runs = slices.DeleteFunc(s.runs, func(r *run) bool { return r.value == nil })
	heap.Init(s)
	return nil
}

// step moves to the next row, which the first run then stands on. It reads no further
// than that, so a LIMIT costs no page beyond its last row.
func (s *scan) step(ctx context.Context) error {
	for moved := !s.started; len(s.runs) > 0; moved = false {
		s.started = true
		if !moved {
			if err := s.advance(ctx, s.runs[0]); err != nil {
				return err
			}
		}
		switch exhausted := s.runs[0].value == nil; {
		case !exhausted && s.merge:
			heap.Fix(s, 0)
			return nil
		case !exhausted:
			return nil
		case s.merge:
			if heap.Pop(s); len(s.runs) > 0 {
				return nil
			}
		default:
			s.runs[0], s.runs = nil, s.runs[1:]
		}
	}
	return io.EOF
}

func (s *scan) Next(ctx *gms.Context) (gms.Row, error) {
	for {
		s.table.st.budget.pace(ctx)
		if err := s.step(ctx); err != nil {
			return nil, err
		}
		r := s.runs[0]
		if ok, err := s.admits(ctx, r); err != nil {
			return nil, err
		} else if !ok {
			continue
		}
		if err := s.lock(r.value); err != nil {
			return nil, err
		}
		row, err := s.decoder.Decode(r.value)
		return shiftRow(ctx, s.table.def, row, s.wanted, s.table.zone), err
	}
}

// admits applies what the keys alone could not.
func (s *scan) admits(ctx *gms.Context, r *run) (bool, error) {
	codec := s.table.rows.Codec()
	if s.table.named != nil && s.index != nil && s.index.def.Global {
		if err := codec.Entry(schema.Primary, r.value, &s.entry); err != nil || !s.table.named.has(s.entry.Leaf) {
			return false, err
		}
	}
	if r.recheck == nil {
		return true, nil
	}
	if s.keyDecoder == nil {
		s.keyDecoder = codec.Project(s.index.positions)
	}
	values, err := s.keyDecoder.Decode(r.value)
	if err != nil {
		return false, err
	}
	shiftRow(ctx, s.table.def, values, s.index.positions, s.table.zone)
	for _, within := range r.recheck {
		if ok, err := contains(ctx, within, values); ok || err != nil {
			return ok, err
		}
	}
	return false, nil
}

// lock serves FOR UPDATE. A read that is its own transaction has nothing to protect.
func (s *scan) lock(value []byte) error {
	st := s.table.st
	if st.lock == noLock || st.autocommit && !st.writes {
		return nil
	}
	row, err := s.table.rows.Codec().Decode(value)
	if err != nil {
		return err
	}
	return stored(s.table.rows.Lock(row, st.lock == sharedLock))
}

func (*scan) Close(*gms.Context) error { return nil }

func (s *scan) Len() int      { return len(s.runs) }
func (s *scan) Swap(i, j int) { s.runs[i], s.runs[j] = s.runs[j], s.runs[i] }
func (s *scan) Push(r any)    { s.runs = append(s.runs, r.(*run)) }

func (s *scan) Less(i, j int) bool {
	if s.reverse {
		i, j = j, i
	}
	return bytes.Compare(s.runs[i].key, s.runs[j].key) < 0
}

func (s *scan) Pop() any {
	last := s.runs[len(s.runs)-1]
	s.runs = s.runs[:len(s.runs)-1]
	return last
}

func errTableChanged(meta *catalog.Table) error {
	return problem.Conflict(txn.CodeTableChanged, "table %s changed during the statement; run it again", meta.FullName()).WithErrno(1412)
}
