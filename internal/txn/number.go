package txn

import (
	"context"
	"errors"
	"slices"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/logstream"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
)

// errUnnumbered means that a derivation has noted a row whose number it must be told.
var errUnnumbered = errors.New("a row has yet to be numbered")

// numbers holds the entries of catalog.Numbers that a commit has learnt. They never change.
type numbers map[intentKey]uint64

// number returns the number of the row with a key in a partition of a layout. That is
// the layout that the table's new AUTO_INCREMENT column is being added to, or was.
func (d *derivation) number(table *catalog.Table, layout *catalog.Layout, partition schema.PartitionID, key []byte) (uint64, error) {
	place, ok := layout.NumbersOf(partition)
	if !ok {
		return 0, logstream.Conflict() // the column came by another way, or the numbers are gone
	}
	if n := d.numbers[intentKey{place.Span, string(key)}]; n != 0 {
		return n, nil
	}
	if d.unnumbered == nil {
		d.unnumbered = map[*catalog.Table][]lookup{}
	}
	d.unnumbered[table] = append(d.unnumbered[table], lookup{place: place, key: key})
	return 0, errUnnumbered
}

// beforeRewrite returns what is left of the layout that a table's latest rewrite replaced.
func beforeRewrite(state *catalog.State, table *catalog.Table) *catalog.Layout {
	if retired := catalog.Retirees.Get(state, table.Tenant, table.ID, table.Reshaped-1); retired != nil {
		return retired.Layout
	}
	return &catalog.Layout{}
}

// NumberRows makes sure that stored rows of a table have their entries in its catalog.Numbers.
func (s *Service) NumberRows(ctx context.Context, table *catalog.Table, rows [][]byte) error {
	var keys []lookup
	for _, row := range rows {
		entries, err := entriesOf(table.Layout, []schema.IndexID{schema.Primary}, row)
		if err != nil {
			return err
		}
		keys = append(keys, lookup{place: table.Layout.Of(catalog.Numbers)[entries[0].Leaf], key: entries[0].Key})
	}
	return s.learnNumbers(ctx, table, keys, numbers{})
}

// learnNumbers adds the numbers of some keys to known. Keys that have none take the next
// of the table's sequence, in order. That is a transaction of its own, so a race for
// a key is settled here, and never becomes a conflict of the application's.
func (s *Service) learnNumbers(ctx context.Context, table *catalog.Table, keys []lookup, known numbers) error {
	// offered outlasts a conflict, which so wastes only the numbers of the keys that were lost.
	offered := numbers{}
	err := s.Run(ctx, table.Tenant, func(t *Txn) error {
		t.SetLabel("the numbering of rows")
		if err := t.fetch(ctx, keys); err != nil {
			return err
		}
		lacking := slices.DeleteFunc(slices.Clone(keys), func(l lookup) bool { return l.value != nil })
		if len(lacking) > 0 && len(offered) == 0 {
			if err := s.offerNumbers(ctx, table, lacking, offered); err != nil {
				return err
			}
		}
		d := &derivation{txn: t, intents: map[intentKey]*intent{}}
		for _, l := range lacking {
			d.intent(l.place, l.key).added = catalog.EncodeNumber(offered[l.id()])
		}
		t.attempt.Add(1)
		err := t.try(ctx, d, true)
		if problem.Is(err, logstream.CodeLocked) || problem.Is(err, logstream.CodeAborted) {
			return logstream.Conflict()
		}
		return err
	})
	if problem.Is(err, problem.CodeUnknownOutcome) || Retryable(err) {
		return problem.Unavailable("rows of table %s could not be numbered for its new AUTO_INCREMENT column: %v", table.FullName(), err)
	} else if err != nil {
		return err
	}
	for _, l := range keys {
		if known[l.id()] = offered[l.id()]; l.value != nil {
			known[l.id()] = catalog.DecodeNumber(l.value)
		}
	}
	return nil
}

func (s *Service) offerNumbers(ctx context.Context, table *catalog.Table, keys []lookup, offered numbers) error {
	var distinct []intentKey
	for _, l := range keys {
		if _, seen := offered[l.id()]; !seen {
			offered[l.id()], distinct = 0, append(distinct, l.id())
		}
	}
	var below uint64
	if table.Shadow != nil {
		below = max(table.Shadow.Layout.Def.Options.AutoIncrement, 1) - 1
	}
	first, err := s.Advance(ctx, table, below, uint64(len(distinct)))
	if err != nil {
		clear(offered)
		return err
	}
	for i, id := range distinct {
		offered[id] = first + uint64(i)
	}
	return nil
}

func (l *lookup) id() intentKey { return intentKey{l.place.Span, string(l.key)} }
