package sql

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/mysql_db"
	"github.com/dolthub/go-mysql-server/sql/types"
	"github.com/dolthub/go-mysql-server/sql/variables"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/shoaldb/shoal/internal/problem"
	"github.com/shoaldb/shoal/internal/schema"
)

// The engine's global variables belong to the process, and so to all tenants. They
// are given Shoal's defaults before anything can read them, and then frozen.
func init() {
	collation := string(schema.DefaultCollation)
	err := gms.SystemVariables.AssignValues(map[string]any{
		"collation_connection": collation, "collation_database": collation, "collation_server": collation,
		"time_zone": "+00:00", "version_comment": "Shoal", "version": Version, "max_allowed_packet": 64 << 20,
		"lower_case_table_names": 2,
	})
	if err != nil {
		panic(fmt.Sprintf("sql: the engine refuses its defaults: %v", err))
	}
	gms.SystemVariables = frozenGlobals{gms.SystemVariables}
	variables.InitStatusVariables()
}

// fact returns a variable that describes the node.
func (e *Engine) fact(name string) (value int64, ok bool) {
	if strings.EqualFold(name, "port") {
		return int64(e.config.Port), true
	}
	return int64(e.config.MaxConnections), strings.EqualFold(name, "max_connections")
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
type sessionVariables struct {
	*gms.BaseSession
	// charsets has the variables about the client's character sets. The engine is not
	// told of them, as it gets and gives UTF-8 whatever they say.
	charsets map[string]any
	// settings names the system variables that have been set, oldest first, and users the others.
	settings []string
	users    map[string]bool
	// named has the statements of PREPARE, and zone is time_zone.
	named map[string]string
	zone  zone
	// offset stands for time_zone during a call; see zoned.
	offset string
	engine *Engine
	// anyGrouping hides ONLY_FULL_GROUP_BY from the planner.
	anyGrouping bool
	// changed is set by every assignment.
	changed bool
	options *ast.ParserOptions
}

func (v *sessionVariables) SetSessionVariable(ctx *gms.Context, name string, value any) error {
	name = strings.ToLower(name)
	if err := v.set(ctx, name, value); err != nil {
		return err
	}
	v.settings = append(slices.DeleteFunc(v.settings, func(other string) bool { return other == name }), name)
	v.changed, v.options = true, nil
	return nil
}

func (v *sessionVariables) SetUserVariable(ctx *gms.Context, name string, value any, typ gms.Type) error {
	if v.users == nil {
		v.users = map[string]bool{}
	}
	v.users[strings.ToLower(name)], v.changed = true, true
	if types.IsTextOnly(typ) {
		typ = types.CreateLongText(v.GetCollation()) // the engine's choice is binary
	}
	return v.BaseSession.SetUserVariable(ctx, name, value, typ)
}

func (v *sessionVariables) GetSessionVariable(ctx *gms.Context, name string) (any, error) {
	if value, ok := v.charsets[strings.ToLower(name)]; ok {
		return value, nil
	}
	switch value, own := v.engine.fact(name); {
	case own:
		return value, nil
	case name == "time_zone" && v.offset != "":
		return v.offset, nil
	case name == gms.DisableMergeJoin && v.zone.rules != nil:
		return int8(1), nil // an index is in the order of instants, which clocks may not be
	}
	value, err := v.BaseSession.GetSessionVariable(ctx, name)
	if mode, ok := value.(string); ok && v.anyGrouping && strings.EqualFold(name, "sql_mode") {
		value = strings.Trim(strings.ReplaceAll(","+mode+",", ",ONLY_FULL_GROUP_BY,", ","), ",")
	}
	return value, err
}

func (v *sessionVariables) GetAllSessionVariables() map[string]any {
	all := v.BaseSession.GetAllSessionVariables()
	maps.Copy(all, v.charsets)
	return all
}

func (v *sessionVariables) charset(name string) string {
	value, set := v.charsets[name]
	if !set {
		return "utf8mb4"
	}
	charset, _ := value.(string)
	return charset
}

func (v *sessionVariables) setCharset(ctx *gms.Context, name string, value any) error {
	if v.charsets == nil {
		v.charsets = map[string]any{}
	}
	if name == "character_set_results" && (value == nil || value == "") {
		v.charsets[name] = nil
		return nil
	}
	text := strings.ToLower(fmt.Sprint(value))
	charset, rest, _ := strings.Cut(text, "_")
	if charset == "utf8" {
		charset = "utf8mb3"
	}
	collation, ok := clientCharsets[charset]
	switch {
	case !ok || rest != "" && name != "collation_connection":
		return problem.Invalid("unknown_charset", "a client cannot use %q; use utf8mb4, utf8mb3, latin1, gbk, ascii or binary", text).WithErrno(1115)
	case name == "character_set_client" || name == "character_set_results":
		v.charsets[name] = charset
		return nil
	case rest != "":
		collation = charset + "_" + rest
	}
	literals := string(schema.DefaultCollation)
	if charset == "utf8mb4" {
		literals = collation
	} else if charset == "binary" || rest == "bin" {
		literals = "utf8mb4_bin"
	}
	if err := v.BaseSession.SetSessionVariable(ctx, "collation_connection", literals); err != nil {
		return err
	}
	v.charsets["character_set_connection"], v.charsets["collation_connection"] = charset, collation
	return nil
}

func (v *sessionVariables) parserOptions() ast.ParserOptions {
	if v.options == nil {
		v.options = new(gms.LoadSqlMode(&gms.Context{Context: context.Background(), Session: v}).ParserOptions())
	}
	return *v.options
}

func (v *sessionVariables) set(ctx *gms.Context, name string, value any) error {
	text := strings.ToUpper(fmt.Sprint(value))
	switch name {
	case "character_set_client", "character_set_results", "character_set_connection", "collation_connection":
		return v.setCharset(ctx, name, value)
	case "time_zone":
		z, spelled, err := parseZone(value)
		if err != nil {
			return err
		}
		v.zone, value = z, spelled
	case "transaction_isolation", "tx_isolation":
		if text == "SERIALIZABLE" {
			return problem.Unsupported("SERIALIZABLE is not supported: transactions have snapshot isolation; lock rows with FOR UPDATE")
		}
	case "auto_increment_increment", "auto_increment_offset":
		if text != "1" {
			return problem.Unsupported("%s is always 1: AUTO_INCREMENT values are unique across all nodes without it", name)
		}
	case "sql_safe_updates", "timestamp", "insert_id":
		if !slices.Contains([]string{"0", "OFF", "FALSE"}, text) {
			return problem.Unsupported("setting %s is not supported", name)
		}
	case "sql_mode":
		if strings.Contains(text, "NO_BACKSLASH_ESCAPES") {
			return problem.Unsupported("the SQL mode NO_BACKSLASH_ESCAPES is not supported")
		}
	}
	return v.BaseSession.SetSessionVariable(ctx, name, value)
}

// enabled reads a boolean variable.
func (v *sessionVariables) enabled(name string) bool {
	value, err := v.GetSessionVariable(nil, name)
	return err == nil && value != int8(0) && value != false
}
