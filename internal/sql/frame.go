package sql

import (
	"io"
	"sort"
	"strings"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/plan"
	"github.com/dolthub/go-mysql-server/sql/types"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"
)

// A rangeFrame is a window's RANGE frame, which is also the default under ORDER BY.
// The engine's own looks at the first key alone, and takes that to be ascending.
type rangeFrame struct{ gms.WindowFrame }

func mendFrames(node *plan.Window) {
	for _, e := range node.SelectExprs {
		if alias, ok := e.(*expression.Alias); ok {
			e = alias.Child
		}
		function, ok := e.(gms.WindowAdaptableExpression)
		if !ok || function.Window() == nil || len(function.Window().OrderBy) == 0 {
			continue
		}
		switch w := function.Window(); frame := w.Frame.(type) {
		case rangeFrame:
		case nil:
			w.Frame = rangeFrame{plan.NewRangeUnboundedPrecedingToCurrentRowFrame()}
		default:
			if strings.HasPrefix(frame.String(), "RANGE") {
				w.Frame = rangeFrame{frame}
			}
		}
	}
}

func (f rangeFrame) NewFramer(w *gms.WindowDefinition) (gms.WindowFramer, error) {
	if len(w.OrderBy) > 1 && f.hasOffset() {
		return nil, gms.ErrUnsupportedFeature.New("a RANGE frame with an offset, unless the window is ordered by one expression")
	}
	// edge returns the key of the rows at which the frame starts or ends, or nil for the row's own.
	edge := func(preceding, following gms.Expression) gms.Expression {
		key, back, forth := w.OrderBy[0], ast.MinusStr, ast.PlusStr
		if key.Order == gms.Descending {
			back, forth = forth, back
		}
		if preceding != nil {
			return expression.NewArithmetic(key.Expr, preceding, back)
		} else if following != nil {
			return expression.NewArithmetic(key.Expr, following, forth)
		}
		return nil
	}
	return &rangeFramer{frame: f, keys: w.OrderBy, from: edge(f.StartNPreceding(), f.StartNFollowing()), to: edge(f.EndNPreceding(), f.EndNFollowing())}, nil
}

func (f rangeFrame) hasOffset() bool {
	return f.StartNPreceding() != nil || f.StartNFollowing() != nil || f.EndNPreceding() != nil || f.EndNFollowing() != nil
}

type rangeFramer struct {
	frame    rangeFrame
	keys     gms.SortConditions
	from, to gms.Expression

	partition, current gms.WindowInterval
	// next is the row whose frame comes next, and peers the rows that sort as the one before it.
	next  int
	peers gms.WindowInterval
}

func (f *rangeFramer) NewFramer(partition gms.WindowInterval) (gms.WindowFramer, error) {
	return &rangeFramer{frame: f.frame, keys: f.keys, from: f.from, to: f.to, partition: partition, next: partition.Start}, nil
}

func (f *rangeFramer) FirstIdx() int                         { return f.current.Start }
func (f *rangeFramer) LastIdx() int                          { return f.current.End }
func (f *rangeFramer) Interval() (gms.WindowInterval, error) { return f.current, nil }

func (f *rangeFramer) Next(ctx *gms.Context, rows gms.WindowBuffer) (_ gms.WindowInterval, err error) {
	if f.next >= f.partition.End {
		return gms.WindowInterval{}, io.EOF
	}
	at := f.next
	if f.next++; at < f.peers.End {
		return f.current, nil
	}
	f.peers = gms.WindowInterval{Start: at, End: at + 1}
	for same := true; same && f.peers.End < f.partition.End; {
		for i := 0; same && i < len(f.keys); i++ {
			order, err := compareKeys(ctx, f.keys[i].Expr, rows[f.peers.End], f.keys[i].Expr, rows[at])
			if same = order == 0; err != nil {
				return f.current, err
			}
		}
		if same {
			f.peers.End++
		}
	}
	// seek returns the first row that sorts at an edge or after it; or only after it, if least is 1.
	seek := func(edge gms.Expression, least int) int {
		return f.partition.Start + sort.Search(f.partition.End-f.partition.Start, func(i int) bool {
			order, failure := compareKeys(ctx, f.keys[0].Expr, rows[f.partition.Start+i], edge, rows[at])
			if failure != nil {
				err = failure
			} else if f.keys[0].Order == gms.Descending {
				order = -order
			}
			return order >= least
		})
	}
	if f.current = f.peers; f.frame.UnboundedPreceding() {
		f.current.Start = f.partition.Start
	} else if f.from != nil {
		f.current.Start = seek(f.from, 0)
	}
	if f.frame.UnboundedFollowing() {
		f.current.End = f.partition.End
	} else if f.to != nil {
		f.current.End = max(f.current.Start, seek(f.to, 1))
	}
	return f.current, err
}

func compareKeys(ctx *gms.Context, a gms.Expression, ofA gms.Row, b gms.Expression, ofB gms.Row) (int, error) {
	left, err := a.Eval(ctx, ofA)
	if err != nil {
		return 0, err
	}
	right, err := b.Eval(ctx, ofB)
	if err != nil {
		return 0, err
	}
	typ := a.Type(ctx)
	if other := b.Type(ctx); !typ.Equals(other) {
		typ = types.GetCompareType(typ, other)
	}
	return compareNullFirst(ctx, typ, left, right)
}
