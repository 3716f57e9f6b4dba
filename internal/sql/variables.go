package sql

import (
	"fmt"
	"slices"
	"strings"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/mysql_db"
	"github.com/dolthub/go-mysql-server/sql/variables"

	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
)

// The engine's global variables belong to the process, and so to all tenants. They
// are given Shoal's defaults before anything can read them, and then frozen.
func init() {
	collation := string(schema.DefaultCollation)
	err := gms.SystemVariables.AssignValues(map[string]any{
		"collation_connection": collation, "collation_database": collation, "collation_server": collation,
		"time_zone": "+00:00", "version_comment": "Shoal",
	})
	if err != nil {
		panic(fmt.Sprintf("sql: the engine refuses its defaults: %v", err))
	}
	gms.SystemVariables = frozenGlobals{gms.SystemVariables}
	variables.InitStatusVariables()
}

// allPrivileges makes information_schema show all that the tenant has. Roles are checked elsewhere.
var allPrivileges = mysql_db.NewPrivilegeSetWithAllPrivileges()

type frozenGlobals struct{ gms.SystemVariableRegistry }

func (frozenGlobals) SetGlobal(*gms.Context, string, any) error { return errGlobal() }

func errGlobal() error {
	return problem.Unsupported("SET GLOBAL and SET PERSIST are not supported; use SET SESSION, or ALTER SYSTEM SET for a parameter")
}

// sessionVariables is the engine's side of a session. It refuses the settings that
// would promise what Shoal does not do.
type sessionVariables struct{ *gms.BaseSession }

func (v sessionVariables) SetSessionVariable(ctx *gms.Context, name string, value any) error {
	text := strings.ToUpper(fmt.Sprint(value))
	switch strings.ToLower(name) {
	case "time_zone":
		if !slices.Contains([]string{"+00:00", "+0:00", "-00:00", "UTC"}, text) {
			return problem.Unsupported("time_zone %q is not supported: sessions run in '+00:00'; use CONVERT_TZ", value)
		}
	case "transaction_isolation", "tx_isolation":
		if text == "SERIALIZABLE" {
			return problem.Unsupported("SERIALIZABLE is not supported: transactions have snapshot isolation; lock rows with FOR UPDATE")
		}
	case "sql_mode":
		if strings.Contains(text, "NO_BACKSLASH_ESCAPES") {
			return problem.Unsupported("the SQL mode NO_BACKSLASH_ESCAPES is not supported")
		}
	}
	return v.BaseSession.SetSessionVariable(ctx, name, value)
}

// enabled reads a boolean variable.
func (v sessionVariables) enabled(name string) bool {
	value, err := v.GetSessionVariable(nil, name)
	return err == nil && value != int8(0) && value != false
}
