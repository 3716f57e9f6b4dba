package sql

import (
	"context"
	"fmt"
	"strings"

	gms "github.com/dolthub/go-mysql-server/sql"

	"github.com/shoaldb/shoal/internal/schema"
)

const systemDatabaseName = "oceanbase"

// IsSystemDatabase reports whether a name is that of a database which every tenant has, outside the catalog.
func IsSystemDatabase(name string) bool {
	return strings.EqualFold(name, systemDatabaseName) || strings.EqualFold(name, gms.InformationSchemaDatabaseName)
}

// A View is a read-only table of the database "oceanbase", which every tenant has.
type View interface {
	Name() string
	Columns() []Column
	// Rows returns what the caller may see. Values are converted to the columns'
	// types, so any Go integer serves an IntColumn; nil is NULL.
	Rows(ctx context.Context, caller Caller) ([][]any, error)
}

type systemDatabase struct{ session *Session }

func (systemDatabase) Name() string     { return systemDatabaseName }
func (systemDatabase) IsReadOnly() bool { return true }

func (d systemDatabase) GetTableNames(*gms.Context) (names []string, _ error) {
	for _, view := range d.session.engine.config.Views {
		names = append(names, view.Name())
	}
	return names, nil
}

func (d systemDatabase) GetTableInsensitive(_ *gms.Context, name string) (gms.Table, bool, error) {
	for _, view := range d.session.engine.config.Views {
		if strings.EqualFold(view.Name(), name) {
			return &viewTable{view: view, caller: d.session.Caller()}, true, nil
		}
	}
	return nil, false, nil
}

// A viewTable reads its view once, however often a join scans it.
type viewTable struct {
	view   View
	caller Caller
	rows   []gms.Row
}

func (t *viewTable) Name() string             { return t.view.Name() }
func (t *viewTable) String() string           { return t.view.Name() }
func (*viewTable) Collation() gms.CollationID { return schema.DefaultCollation.SQL() }

func (t *viewTable) Schema(*gms.Context) (columns gms.Schema) {
	for _, c := range t.view.Columns() {
		columns = append(columns, &gms.Column{Name: c.Name, Type: c.Type.SQL(), Nullable: true, Source: t.Name(), DatabaseSource: systemDatabaseName})
	}
	return columns
}

func (*viewTable) Partitions(*gms.Context) (gms.PartitionIter, error) {
	return gms.PartitionsToPartitionIter(access{}), nil
}

func (t *viewTable) PartitionRows(ctx *gms.Context, _ gms.Partition) (gms.RowIter, error) {
	if t.rows != nil {
		return gms.RowsToRowIter(t.rows...), nil
	}
	rows, err := t.view.Rows(ctx, t.caller)
	if err != nil {
		return nil, stored(err)
	}
	columns, converted := t.view.Columns(), make([]gms.Row, len(rows))
	for i, row := range rows {
		if len(row) != len(columns) {
			return nil, stored(fmt.Errorf("view %s has %d columns, but a row of %d values", t.Name(), len(columns), len(row)))
		}
		converted[i] = make(gms.Row, len(row))
		for j, v := range row {
			if text, ok := v.(string); ok {
				v = strings.ToValidUTF8(text, "\uFFFD")
			}
			column := schema.Column{Name: columns[j].Name, Type: columns[j].Type, Nullable: true}
			if converted[i][j], err = column.Coerce(v); err != nil {
				return nil, err
			}
		}
	}
	t.rows = converted
	return gms.RowsToRowIter(t.rows...), nil
}

// Warn adds a warning to the statement for which a View's Rows was given ctx.
func Warn(ctx context.Context, format string, args ...any) {
	statementOf(ctx).ctx.Warn(errnoUnknown, format, args...)
}
