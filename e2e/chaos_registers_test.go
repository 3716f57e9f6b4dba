package e2e

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/shoaldb/shoal/node/nodetest"
)

const (
	// A window is a set of fresh rows, which take so many requests and are then checked.
	// No later window uses them, so a write of unknown outcome may stay open for ever.
	windowRows, windowRequests = 12, 1200
	// maxAtOnce bounds the requests under way on a row, since the check's cost is exponential in that.
	maxAtOnce = 8
	// absent is what a row reads as before its first write. No write repeats a value.
	absent = "absent"
)

// registers reads and overwrites single rows, whose histories must be linearizable.
type registers struct {
	*chaos
	requests int
	open     *window
	checks   sync.WaitGroup

	historyMu sync.Mutex
	histories map[int][]porcupine.Operation
}

type window struct {
	sync.WaitGroup
	atOnce [windowRows]atomic.Int32
}

type access struct {
	write       bool
	value, door string
}

var registerModel = porcupine.Model{
	Init: func() any { return absent },
	Step: func(state, input, _ any) (bool, any) {
		a := input.(access)
		return a.write || a.value == state, a.value
	},
}

func newRegisters(c *chaos) *registers {
	c.proxy.SQL("shop", "CREATE TABLE registers (id INT PRIMARY KEY, v VARCHAR(20), n INT) PARTITION BY HASH(id) PARTITIONS 6")
	return &registers{chaos: c, histories: map[int][]porcupine.Operation{}, open: new(window)}
}

func (w *registers) now() int64 { return int64(time.Since(w.started)) }

func (w *registers) next(r *rand.Rand) func() {
	first, open := w.requests/windowRequests*windowRows, w.open
	id, door, write, bySQL, value := first+r.IntN(windowRows), w.door(r), r.IntN(5) < 2, r.IntN(4) == 0, fmt.Sprint("v", w.requests)
	open.Add(1)
	if w.requests++; w.requests%windowRequests == 0 {
		w.open = new(window)
		w.checks.Go(func() {
			open.Wait()
			for id := range windowRows {
				w.check(first + id)
			}
		})
	}
	return func() {
		defer open.Done()
		defer open.atOnce[id-first].Add(-1)
		if open.atOnce[id-first].Add(1) > maxAtOnce {
			return
		} else if write {
			w.write(door, id, value, bySQL)
		} else {
			w.read(door, id)
		}
	}
}

func (w *registers) write(door *process, id int, value string, bySQL bool) {
	method, path, body := "PUT", fmt.Sprint(tables, "registers/rows/", id), map[string]any{"v": value}
	if bySQL {
		method, path, body = "POST", shop+"/sql", nodetest.Script("REPLACE INTO registers (id, v) VALUES (?, ?)", id, value)
	}
	op := porcupine.Operation{Input: access{true, value, door.name}, Call: w.now()}
	r, err := door.Try(method, path, body)
	result := w.judge(door, r, err)
	if op.Return = w.now(); result == unknown {
		op.Return = math.MaxInt64
	}
	if w.count("register writes", result); result != refused {
		w.record(id, op)
	}
}

func (w *registers) read(door *process, id int) {
	call := w.now()
	r, err := door.Try("GET", fmt.Sprint(tables, "registers/rows/", id), nil)
	value := r.String("v")
	if r.String("code") == "row_not_found" {
		value = absent
	} else if w.judge(door, r, err) != acknowledged {
		w.count("register reads failed")
		return
	}
	w.count("register reads answered")
	w.record(id, porcupine.Operation{Input: access{false, value, door.name}, Call: call, Return: w.now()})
}

func (w *registers) record(id int, op porcupine.Operation) {
	w.historyMu.Lock()
	defer w.historyMu.Unlock()
	w.histories[id] = append(w.histories[id], op)
}

func (w *registers) check(id int) {
	w.historyMu.Lock()
	history := slices.Clone(w.histories[id])
	w.historyMu.Unlock()
	if result := linearizable(history); result != porcupine.Ok {
		text := ""
		for _, op := range history {
			text += fmt.Sprintf("\n%s to %v: %+v", w.started.Add(time.Duration(op.Call)).Format("15:04:05.000"), time.Duration(op.Return-op.Call), op.Input)
		}
		w.errorf("the history of register %d is not linearizable (%s):%s", id, result, text)
	}
}

// linearizable leaves out the writes of unknown outcome that nobody read.
// They could always be ordered last, and would only slow the search.
func linearizable(history []porcupine.Operation) porcupine.CheckResult {
	read := map[string]bool{}
	for _, op := range history {
		if a := op.Input.(access); !a.write {
			read[a.value] = true
		}
	}
	history = slices.DeleteFunc(slices.Clone(history), func(op porcupine.Operation) bool {
		return op.Return == math.MaxInt64 && !read[op.Input.(access).value]
	})
	return porcupine.CheckOperationsTimeout(registerModel, history, time.Minute)
}

// verify ends each history with one more read, which finds a write that was lost after its window.
func (w *registers) verify() {
	w.checks.Wait()
	call, final := w.now(), map[string]string{}
	for _, row := range w.rows("SELECT id, v FROM registers") {
		final[row[0]] = row[1]
	}
	for id := range (w.requests/windowRequests + 1) * windowRows {
		value, ok := final[fmt.Sprint(id)]
		if !ok {
			value = absent
		}
		w.record(id, porcupine.Operation{Input: access{false, value, "the end"}, Call: call, Return: w.now()})
		w.check(id)
		w.count("register histories checked")
	}
}

func TestRegisterChecker(t *testing.T) {
	op := func(write bool, value string, call, end int64) porcupine.Operation {
		return porcupine.Operation{Input: access{write: write, value: value}, Call: call, Return: end}
	}
	a, b, maybeB := op(true, "a", 1, 2), op(true, "b", 3, 4), op(true, "b", 3, math.MaxInt64)
	readA, readB := op(false, "a", 5, 6), op(false, "b", 7, 8)
	for name, c := range map[string]struct {
		history []porcupine.Operation
		want    porcupine.CheckResult
	}{
		"a lost write":                   {[]porcupine.Operation{a, op(false, absent, 5, 6)}, porcupine.Illegal},
		"a stale read":                   {[]porcupine.Operation{a, b, readA}, porcupine.Illegal},
		"a refused write that was made":  {[]porcupine.Operation{a, readB}, porcupine.Illegal},
		"an unknown write, never made":   {[]porcupine.Operation{a, maybeB, readA}, porcupine.Ok},
		"an unknown write, made late":    {[]porcupine.Operation{a, maybeB, readA, readB}, porcupine.Ok},
		"an unknown write, seen and not": {[]porcupine.Operation{a, maybeB, readB, op(false, "a", 9, 10)}, porcupine.Illegal},
	} {
		if got := linearizable(c.history); got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}
