package proxy

import (
	"bytes"
	"cmp"
	"encoding/json"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/locate"
	"github.com/shoaldb/shoal/internal/schema"
)

// routeHTTP chooses a request's node from its path and the start of its body, and
// reports whether the request changes nothing. What it cannot read is for the node to refuse.
func (p *Proxy) routeHTTP(r *http.Request, body []byte) (_ choice, harmless bool) {
	ctx, harmless := r.Context(), r.Method == http.MethodGet || r.Method == http.MethodHead
	rest, inTenant := strings.CutPrefix(r.URL.EscapedPath(), "/v1/tenants/")
	path := strings.Split(rest, "/")
	if !inTenant || len(path) < 2 || r.Header.Get("Authorization") == "" {
		return choice{}, harmless
	}
	if r.Body != nil {
		body = nil // only a part is held
	}
	body = bytes.TrimPrefix(body, []byte("\uFEFF"))
	name := unescape(path[0])
	tenant := p.cache.Tenant(name)
	var find func() locate.Route
	switch {
	case len(path) == 2 && (path[1] == "sql" || path[1] == "routes") && r.Method == http.MethodPost:
		var script script
		script, harmless = readScript(r, body)
		harmless = harmless || path[1] == "routes"
		find = func() locate.Route { return script.route(tablesOf(ctx, tenant)) }
	case len(path) >= 6 && path[1] == "databases" && path[3] == "tables" && path[5] == "rows" && (len(path) == 7 || r.Method == http.MethodPost):
		find = func() locate.Route {
			table := tenant.Table(ctx, unescape(path[2]), unescape(path[4]))
			if table == nil {
				return locate.Route{}
			} else if len(path) == 7 {
				return locate.RowRoute(table, !harmless, keyValues(table.Layout.Def, path[6]))
			}
			return locate.RowRoute(table, true, firstRowValues(body))
		}
	default:
		return choice{tenant: tenant, units: tenant.Units(ctx)}, harmless
	}
	return p.choose(ctx, name, tenant, find), harmless
}

func unescape(part string) string {
	text, _ := url.PathUnescape(part) // EscapedPath is well formed
	return text
}

// A script is the body of a request to /sql.
type script struct {
	SQL      string            `json:"sql"`
	Database string            `json:"database"`
	Args     []json.RawMessage `json:"args"`

	statements []*locate.Statement
}

func readScript(r *http.Request, body []byte) (s script, harmless bool) {
	if strings.HasPrefix(r.Header.Get("Content-Type"), "application/sql") {
		s.SQL = string(body)
	} else if json.Unmarshal(body, &s) != nil {
		return script{}, false
	}
	s.Database = cmp.Or(s.Database, r.URL.Query().Get("database"), catalog.DefaultDatabase)
	texts, _ := grammar.Split(s.SQL) // none, on an error
	harmless = len(texts) > 0
	for _, text := range texts {
		statement, _ := locate.Parse(text)
		s.statements = append(s.statements, statement)
		harmless = harmless && slices.Contains([]locate.Effect{locate.Reads, locate.Rollback, locate.Commits}, statement.Effect)
	}
	return s, harmless
}

// route is that of the first statement whose partition is known: a request is one session, on one node.
func (s script) route(tables locate.Tables) (r locate.Route) {
	args := make([]any, len(s.Args))
	for i, arg := range s.Args {
		args[i] = arg
	}
	for _, statement := range s.statements {
		s.Database = cmp.Or(statement.Database, s.Database)
		next := statement.Route(tables, s.Database, args)
		if next.Stream != 0 {
			return next
		}
		r.Uncalculated, args = cmp.Or(r.Uncalculated, next.Uncalculated), args[min(len(args), statement.Placeholders):]
	}
	return r
}

// keyValues reads the key in a row's address.
func keyValues(def *schema.Table, key string) func(*schema.Column) (any, bool) {
	parts := strings.Split(key, ",")
	return func(column *schema.Column) (any, bool) {
		at := slices.Index(def.PrimaryKey, column.ID)
		if at < 0 || at >= len(parts) {
			return nil, false
		}
		value, err := column.FromText(unescape(parts[at]))
		return value, err == nil
	}
}

// firstRowValues reads the first of the rows to insert.
func firstRowValues(body []byte) func(*schema.Column) (any, bool) {
	decoder := json.NewDecoder(bytes.NewReader(body))
	for range 3 { // {"rows": [
		_, _ = decoder.Token() // Decode meets the same error
	}
	var row map[string]json.RawMessage
	_ = decoder.Decode(&row) // then no column is known
	return func(column *schema.Column) (any, bool) {
		for name, raw := range row {
			if strings.EqualFold(name, column.Name) {
				value, err := column.FromJSON(raw)
				return value, err == nil
			}
		}
		return nil, false
	}
}
