package define

import (
	"fmt"
	"slices"

	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
)

// AddTrigger adds a trigger to a table. Triggers of one timing and event fire in
// the order of Table.Triggers, so the stored statement has no FOLLOWS or PRECEDES.
func AddTrigger(old *schema.Table, database string, statement *grammar.CreateTrigger) (*Change, error) {
	d := newDraft(database, old, old.Clone())
	name := statement.Trigger.Name
	if err := CheckName("trigger", name); err != nil {
		return nil, err
	}
	if statement.Definer != nil {
		d.warn("DEFINER has no effect: a trigger runs with the rights of the statement that fires it")
	}
	for row, event := range map[string]grammar.Keyword{"OLD": "INSERT", "NEW": "DELETE"} {
		if statement.Event == event && len(statement.Body.RowColumns(row)) > 0 {
			return nil, refuse(1363, "invalid_trigger", "there is no %s row in a trigger on %s", row, event)
		}
	}
	for _, column := range triggerColumns(statement) {
		if findColumn(old, column) == nil {
			return nil, refuse(1054, "unknown_column", "trigger %s names the column %s, which table %s lacks", name, column, old.Name)
		}
	}
	at := len(old.Triggers)
	if statement.Order != "" {
		var err error
		if at, err = triggerPosition(old, statement); err != nil {
			return nil, err
		}
	}
	d.Table.Triggers = slices.Insert(d.Table.Triggers, at, schema.Trigger{Name: name, Statement: triggerText(statement, old.Name)})
	return &d.Change, nil
}

func triggerPosition(t *schema.Table, statement *grammar.CreateTrigger) (int, error) {
	if at := named(t.Triggers, statement.Other, triggerName); at >= 0 {
		other, err := parseTrigger(t.Triggers[at])
		if err != nil {
			return 0, err
		}
		if other.Timing == statement.Timing && other.Event == statement.Event {
			if statement.Order == "FOLLOWS" {
				at++
			}
			return at, nil
		}
	}
	return 0, refuse(3011, "invalid_trigger", "table %s has no %s %s trigger named %s", t.Name, statement.Timing, statement.Event, statement.Other)
}

// HasTrigger reports whether a table has a trigger with the name.
func HasTrigger(t *schema.Table, name string) bool { return named(t.Triggers, name, triggerName) >= 0 }

// DropTrigger returns the table without a trigger.
func DropTrigger(old *schema.Table, name string) *schema.Table {
	t := old.Clone()
	t.Triggers, _ = without(t.Triggers, name, triggerName)
	return t
}

func triggerText(s *grammar.CreateTrigger, table string) string {
	return fmt.Sprintf("CREATE TRIGGER %s %s %s ON %s FOR EACH ROW %s",
		grammar.QuoteName(s.Trigger.Name), s.Timing, s.Event, grammar.QuoteName(table), s.Body)
}

func triggerColumns(s *grammar.CreateTrigger) []string {
	return append(s.Body.RowColumns("NEW"), s.Body.RowColumns("OLD")...)
}

func parseTrigger(trigger schema.Trigger) (*grammar.CreateTrigger, error) {
	statement, err := grammar.Parse(trigger.Statement)
	if create, ok := statement.(*grammar.CreateTrigger); ok {
		return create, nil
	}
	return nil, problem.From(fmt.Errorf("the stored trigger %s is not a CREATE TRIGGER statement: %w", trigger.Name, err))
}

// keepTriggers points the triggers at the table's new name, and refuses to take
// a column away from one.
func (d *draft) keepTriggers() error {
	for i, trigger := range d.Table.Triggers {
		statement, err := parseTrigger(trigger)
		if err != nil {
			return err
		}
		for _, name := range triggerColumns(statement) {
			if c := findColumn(d.old, name); c != nil {
				if err := d.keepColumn(c.ID, true, 1054, "trigger "+trigger.Name); err != nil {
					return err
				}
			}
		}
		d.Table.Triggers[i].Statement = triggerText(statement, d.Table.Name)
	}
	return nil
}
