package admin

import (
	"context"
	"regexp"
	"strings"

	"github.com/shoaldb/shoal/internal/catalog"
	"github.com/shoaldb/shoal/internal/control"
	"github.com/shoaldb/shoal/internal/grammar"
	"github.com/shoaldb/shoal/internal/sql"
)

// setParameters sets those of the named tenants, else of the session's; in sys, the cluster's.
func (c command) setParameters(ctx context.Context, s *grammar.SetParameters) error {
	values := map[string]string{}
	for _, a := range s.Assignments {
		values[strings.ToLower(a.Name)] = a.Value
	}
	tenants := s.Tenants
	if len(tenants) == 0 && c.caller.TenantID != catalog.SysTenantID {
		tenants = []string{c.caller.Tenant}
	}
	if len(tenants) == 0 {
		if err := control.Require(ctx, control.Admin, control.Cluster); err != nil {
			return err
		}
	}
	for _, name := range tenants {
		if err := control.RequireIn(ctx, control.Admin, name); err != nil {
			return err
		}
	}
	return c.SetParameters(ctx, tenants, values, nil)
}

func (c command) showParameters(ctx context.Context, s *grammar.ShowParameters) (*sql.Result, error) {
	id := c.caller.TenantID
	if s.Tenant != "" {
		tenant, err := c.tenant(ctx, control.Reader, s.Tenant)
		if err != nil {
			return nil, err
		}
		id = tenant.ID
	}
	result := &sql.Result{Columns: textColumns("name", "value", "default_value", "scope", "info")}
	for _, p := range catalog.Parameters {
		scope := "TENANT"
		if p.ClusterOnly {
			scope = "CLUSTER"
		}
		if like(s.Like, p.Name) {
			result.Rows = append(result.Rows, []any{p.Name, p.Text(c.state, id), p.Default, scope, p.Doc})
		}
	}
	return result, nil
}

func textColumns(names ...string) []sql.Column {
	columns := make([]sql.Column, len(names))
	for i, name := range names {
		columns[i] = sql.TextColumn(name)
	}
	return columns
}

var likeToken = regexp.MustCompile(`(?s)\\.|.`)

// like matches a name against the LIKE pattern of a SHOW statement, if it has one.
func like(pattern *string, name string) bool {
	if pattern == nil {
		return true
	}
	expression := likeToken.ReplaceAllStringFunc(*pattern, func(token string) string {
		switch {
		case token == "%":
			return ".*"
		case token == "_":
			return "."
		case len(token) > 1 && token[0] == '\\':
			token = token[1:]
		}
		return regexp.QuoteMeta(token)
	})
	matches, _ := regexp.MatchString("(?is)^"+expression+"$", name) // a pattern that is not text matches nothing
	return matches
}
