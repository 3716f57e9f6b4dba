package rows

import (
	"context"
	"encoding/json"
	"slices"
	"strings"

	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
)

// HasDependents reports whether writes must go through the SQL engine, for triggers or foreign keys.
func (t *Table) HasDependents() bool { return t.engine.HasDependents(t.Meta()) }

// Complete fills in a draft's defaults and generated columns, and checks it. A
// generated column may be given, as in a row that was read, but not contradicted.
func Complete(codec *schema.Codec, draft Draft) error {
	def, claimed := codec.Table(), map[int]any{}
	for at := range def.Columns {
		if def.Columns[at].Generated != "" && draft.Given[at] {
			claimed[at], draft.Given[at] = draft.Row[at], false
		}
	}
	if err := codec.Complete(draft.Row, draft.Given); err != nil {
		return err
	}
	for at, value := range claimed {
		if column := &def.Columns[at]; column.Text(value) != column.Text(draft.Row[at]) {
			return problem.Invalid("generated_column", "column %q is generated, and comes out as %s; leave it out", column.Name, column.Text(draft.Row[at])).WithErrno(3105)
		}
	}
	return nil
}

// InsertAll inserts drafts. blame names the draft at a position in its error. It
// returns the first value that it gave an AUTO_INCREMENT column, or zero.
func (t *Table) InsertAll(ctx context.Context, drafts []Draft, blame func(int, error) error) (firstID uint64, err error) {
	if firstID, err = t.number(ctx, drafts); err != nil {
		return 0, err
	}
	t.txn.DeferChecks(true)
	for i, draft := range drafts {
		if err := t.write(ctx, nil, draft); err != nil {
			return 0, blame(i, err)
		}
	}
	return firstID, nil
}

// number gives the drafts that lack one a value for the AUTO_INCREMENT column, above those that the others have.
func (t *Table) number(ctx context.Context, drafts []Draft) (first uint64, err error) {
	at := t.def.Counting()
	if at < 0 {
		return 0, nil
	}
	var lacking []Draft
	for _, draft := range drafts {
		if draft.Given[at] {
			t.Observe(draft.Row)
		} else {
			lacking = append(lacking, draft)
		}
	}
	if len(lacking) == 0 {
		return 0, nil
	}
	if first, err = t.NextAutoIncrement(ctx, uint64(len(lacking))); err != nil {
		return 0, err
	}
	for i, draft := range lacking {
		if draft.Row[at], err = t.def.Columns[at].Coerce(first + uint64(i)); err != nil {
			return 0, err
		}
		draft.Given[at] = true
	}
	return first, nil
}

// replace writes a draft in place of old, which may be nil, and returns the row as stored.
func (t *Table) replace(ctx context.Context, old schema.Row, draft Draft) (schema.Row, error) {
	if _, err := t.number(ctx, []Draft{draft}); err != nil {
		return nil, err
	}
	t.txn.DeferChecks(true)
	if err := t.write(ctx, old, draft); err != nil || !t.HasDependents() {
		return draft.Row, err
	}
	row, err := t.Find(ctx, draft.Row)
	if row == nil && err == nil {
		err = problem.Conflict("key_mismatch", "a trigger changed the row's primary key; use SQL for this table")
	}
	return row, err
}

func (t *Table) write(ctx context.Context, old schema.Row, draft Draft) error {
	if t.HasDependents() {
		return t.writeAsSQL(ctx, old, draft)
	}
	if err := Complete(t.Codec(), draft); err != nil {
		return err
	} else if old == nil {
		return t.Insert(ctx, draft.Row)
	}
	return t.Update(ctx, old, draft.Row)
}

func (t *Table) remove(ctx context.Context, old schema.Row) error {
	if !t.HasDependents() {
		return t.Delete(ctx, old)
	}
	where, args := t.whereKey(old)
	return t.engine.Within(ctx, t.txn, t.Meta(), "DELETE FROM "+grammar.QuoteName(t.def.Name)+where, args)
}

// writeAsSQL leaves defaults and checks to the engine, since a trigger may change the row before they apply.
func (t *Table) writeAsSQL(ctx context.Context, old schema.Row, draft Draft) error {
	var names, values, assignments []string
	var args []any
	for at := range t.def.Columns {
		column := &t.def.Columns[at]
		if column.Generated != "" && draft.Given[at] {
			if err := Complete(t.Codec(), Draft{slices.Clone(draft.Row), slices.Clone(draft.Given)}); err != nil {
				return err
			}
		}
		name := grammar.QuoteName(column.Name)
		switch {
		case column.Hidden || column.Generated != "":
		case draft.Given[at]:
			names, values, assignments = append(names, name), append(values, "?"), append(assignments, name+" = ?")
			args = append(args, argument(column, draft.Row[at]))
		default:
			assignments = append(assignments, name+" = DEFAULT")
		}
	}
	table := grammar.QuoteName(t.def.Name)
	text := "INSERT INTO " + table + " (" + strings.Join(names, ", ") + ") VALUES (" + strings.Join(values, ", ") + ")"
	if old != nil {
		where, keys := t.whereKey(old)
		text, args = "UPDATE "+table+" SET "+strings.Join(assignments, ", ")+where, append(args, keys...)
	}
	return t.engine.Within(ctx, t.txn, t.Meta(), text, args)
}

func (t *Table) whereKey(row schema.Row) (where string, args []any) {
	var terms []string
	for _, id := range t.def.PrimaryKey {
		at := t.def.Position(id)
		terms, args = append(terms, grammar.QuoteName(t.def.Columns[at].Name)+" = ?"), append(args, argument(&t.def.Columns[at], row[at]))
	}
	return " WHERE " + strings.Join(terms, " AND "), args
}

// argument turns a column's value into an argument of a statement.
func argument(column *schema.Column, value any) any {
	switch raw, binary := value.([]byte); {
	case value == nil:
		return nil
	case binary:
		return raw
	case column.Type.Kind == schema.JSON:
		return column.Text(value)
	case column.Type.Kind == schema.Decimal:
		return json.Number(column.Text(value))
	}
	return json.RawMessage(column.AppendJSON(nil, value))
}
