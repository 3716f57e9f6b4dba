package ddl

import (
	"strings"

	"github.com/shoaldb/shoal/ddl/define"
	"github.com/shoaldb/shoal/internal/problem"
)

// followShape works out the statement that gives a table the spec's shape, which is
// none if it has that shape. It does so anew whenever the job is planned, so a job
// that had to queue starts from the table as the jobs before it left it.
func (e *edit) followShape() error {
	database, err := e.database("")
	if err != nil {
		return err
	}
	table, _ := e.TableNamed(e.tenant, database.Name, e.Table)
	if table == nil {
		defaults := define.DatabaseOptions{Collation: database.Collation, TableGroup: database.TableGroup}
		e.SQL, err = define.CreateSQL(database.Name, e.Table, *e.Shape, defaults)
		return err
	}
	e.touch(table) // even a job with nothing to do yet must take its turn
	difference, err := define.Diff(table.Layout.Def, table.Database, *e.Shape)
	if len(difference.Dropped) > 0 && !e.AllowDataLoss {
		return problem.Conflict("data_loss", "table %s would lose the columns %s; set renamed_from to keep one under a new name, "+
			"or add allow_data_loss=true if that is meant", table.FullName(), strings.Join(difference.Dropped, ", "))
	}
	if len(difference.Overwritten) > 0 && !e.AllowDataLoss {
		return problem.Conflict("data_loss", "table %s would lose the values of the columns %s, which become generated; "+
			"add allow_data_loss=true if that is meant", table.FullName(), strings.Join(difference.Overwritten, ", "))
	}
	e.SQL = difference.SQL
	return err
}
