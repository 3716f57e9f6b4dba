package ddl

import (
	"github.com/shoaldb/shoal/ddl/define"
	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/problem"
)

// systemDatabases are served by the SQL layer, and exist in every tenant.
var systemDatabases = map[string]bool{"oceanbase": true, "information_schema": true, "mysql": true, "performance_schema": true}

func (e *edit) createDatabase(s *grammar.CreateDatabase) error {
	if err := define.CheckName("database", s.Name); err != nil {
		return err
	}
	if existing, _ := e.DatabaseNamed(e.tenant, s.Name); existing != nil || systemDatabases[catalog.Fold(s.Name)] {
		return e.skipIf(s.IfNotExists, problem.Conflict("database_exists", "database %q exists already", s.Name).WithErrno(1007))
	}
	if err := checkRoom("databases", catalog.Databases.List(e.State, e.tenant)); err != nil {
		return err
	}
	return e.putDatabase(catalog.Database{Tenant: e.tenant, Name: s.Name}, s.Options)
}

func (e *edit) alterDatabase(s *grammar.AlterDatabase) error {
	database, err := e.database(s.Name)
	if err != nil {
		return err
	}
	return e.putDatabase(*database, s.Options)
}

func (e *edit) putDatabase(database catalog.Database, options []grammar.Option) error {
	defaults, err := define.DatabaseOptions{Collation: database.Collation, TableGroup: database.TableGroup}.With(options)
	if err != nil {
		return err
	}
	database.Collation, database.TableGroup = defaults.Collation, ""
	if defaults.TableGroup != "" {
		group, err := e.TableGroupNamed(e.tenant, defaults.TableGroup)
		if err != nil {
			return err
		}
		database.TableGroup = group.Name
	}
	catalog.Databases.Put(e.Tx, &database)
	return nil
}

func (e *edit) dropDatabase(s *grammar.DropDatabase) error {
	database, err := e.DatabaseNamed(e.tenant, s.Name)
	if err != nil {
		return e.skipIf(s.IfExists, problem.From(err).WithErrno(1008))
	}
	if err := e.drop(e.TablesIn(e.tenant, database.Name)); err != nil {
		return err
	}
	catalog.Databases.Delete(e.Tx, database)
	return nil
}
