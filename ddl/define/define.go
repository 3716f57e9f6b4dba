// Package define holds the rules of table definitions, as pure functions: what a
// CREATE or ALTER statement means, whether it is allowed, by which method it is
// carried out, and how a table reads as SQL and as JSON. It is internal to Shoal.
//
// No function changes its arguments, and only the default of a new column reads
// the clock. Every table that it returns compiles, and
// the text that it prints for a table creates the same table.
package define

import (
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
)

// The limits of a table, which docs/ddl.md states.
const (
	maxNameLength   = 64
	maxIndexes      = 64
	maxKeyParts     = 32
	maxCommentBytes = 2048
)

// A Method is the way in which a change is carried out.
type Method string

// The methods, from the lightest to the heaviest.
const (
	// Instant changes the catalog alone.
	Instant Method = "instant"
	// Check reads every row to see that it meets a new rule.
	Check Method = "check"
	// Build writes new indexes.
	Build Method = "build"
	// Rewrite copies the table and all its indexes.
	Rewrite Method = "rewrite"
)

// A Change is what a statement does to a table.
type Change struct {
	// Table is the new definition.
	Table *schema.Table
	// Database holds the table afterwards.
	Database string
	Method   Method
	// Discard lists the leaves whose rows go. A truncated partition has new leaves.
	Discard []schema.PartitionID
	// Warnings name what was accepted but has no effect.
	Warnings []string
}

// refuse reports a statement that breaks a rule, with MySQL's number for it.
func refuse(errno int, code, format string, args ...any) error {
	return problem.Invalid(code, format, args...).WithErrno(errno)
}

// breaks refuses a change for the sake of an object that depends on what it changes.
func breaks(errno int, format string, args ...any) error {
	return problem.Conflict("dependent_object", format, args...).WithErrno(errno)
}

// within says where a problem arose, keeping its code and number.
func within(place string, err error) error {
	p := *problem.From(err)
	p.Detail = place + ": " + p.Detail
	return &p
}

var badNameErrno = map[string]int{"database": 1102, "table": 1103, "column": 1166, "partition": 1567}

// CheckName refuses a name that cannot be given to a kind of object, such as "table".
func CheckName(kind, name string) error {
	if utf8.RuneCountInString(name) > maxNameLength {
		return refuse(1059, "invalid_name", "the %s name %q is longer than %d characters", kind, name, maxNameLength)
	}
	if name != "" && utf8.ValidString(name) && !strings.HasSuffix(name, " ") && !strings.ContainsRune(name, 0) {
		return nil
	}
	errno, ok := badNameErrno[kind]
	if !ok {
		errno = 1280
	}
	return refuse(errno, "invalid_name", "%q cannot name a %s: a name is UTF-8 text that is not empty, holds no NUL and does not end in a space", name, kind)
}

func checkComment(errno int, comment string) error {
	if len(comment) > maxCommentBytes || !utf8.ValidString(comment) {
		return refuse(errno, "invalid_comment", "a comment is UTF-8 text of at most %d bytes", maxCommentBytes)
	}
	return nil
}

// named returns the position of the item with a name, in any letter case, or -1.
func named[T any](items []T, name string, nameOf func(T) string) int {
	return slices.IndexFunc(items, func(item T) bool { return strings.EqualFold(nameOf(item), name) })
}

func columnName(c schema.Column) string {
	if c.Hidden {
		return "\x00" // which no user can write as a name
	}
	return c.Name
}
func indexName(i schema.Index) string           { return i.Name }
func checkName(c schema.Check) string           { return c.Name }
func foreignKeyName(f schema.ForeignKey) string { return f.Name }
func triggerName(t schema.Trigger) string       { return t.Name }

// repeatedName returns a name that two items share.
func repeatedName[T any](items []T, nameOf func(T) string) (string, bool) {
	seen := make(map[string]bool, len(items))
	for _, item := range items {
		name := strings.ToLower(nameOf(item))
		if seen[name] {
			return nameOf(item), true
		}
		seen[name] = true
	}
	return "", false
}

// findColumn returns the visible column with a name, or nil.
func findColumn(t *schema.Table, name string) *schema.Column {
	if i := named(t.Columns, name, columnName); i >= 0 && !t.Columns[i].Hidden {
		return &t.Columns[i]
	}
	return nil
}

// columnByID returns the column with an id, or nil.
func columnByID(t *schema.Table, id schema.ColumnID) *schema.Column {
	if i := t.Position(id); i >= 0 {
		return &t.Columns[i]
	}
	return nil
}

func columnNames(t *schema.Table, ids []schema.ColumnID) []string {
	return mapped(ids, func(id schema.ColumnID) string { return columnByID(t, id).Name })
}

func keyColumns(index schema.Index) []schema.ColumnID {
	return mapped(index.Columns, func(c schema.IndexColumn) schema.ColumnID { return c.ID })
}

// mapped never returns nil, so that an empty list is spelled out in JSON.
func mapped[T, U any](items []T, f func(T) U) []U {
	out := make([]U, len(items))
	for i, item := range items {
		out[i] = f(item)
	}
	return out
}

// firstError runs steps until one fails.
func firstError(steps ...func() error) error {
	for _, step := range steps {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}
